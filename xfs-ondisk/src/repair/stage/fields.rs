//! The fixed fields of an inode that is written anew. Each keeps its value if that is valid.

use super::draft::Draft;
use crate::format::inode::timestamp::NANOS_PER_SECOND;
use crate::format::inode::{self, Core, Extension, FileType, Flags, Inode, MetadataKind};
use crate::format::{Be32, Be64, Features, Geometry, NULL32};
use zerocopy::FromZeros;

/// They keep users and old kernels from changing a file of the metadata directory.
const OF_METADATA: Flags = Flags::METADATA
    .union(Flags::IMMUTABLE)
    .union(Flags::SYNC)
    .union(Flags::NOATIME)
    .union(Flags::NODUMP)
    .union(Flags::NODEFRAG);
/// 1970, as a big timestamp. Those count from 1901.
const BIG_EPOCH: u64 = (1 << 31) * NANOS_PER_SECOND;

pub(super) fn of(
    draft: &Draft,
    old: Option<&Inode<'_>>,
    geometry: &Geometry,
) -> (Core, Option<Extension>, Flags) {
    let stat = &draft.file.stat;
    let mut core = old.map_or_else(Core::new_zeroed, |it| *it.core());
    let mut extension =
        old.and_then(Inode::extension).copied().unwrap_or_else(Extension::new_zeroed);
    let version = geometry.by_version(if geometry.has(Features::NLINK32) { 2 } else { 1 }, 3);
    let project = if version == 1 { 0 } else { stat.project };
    core = Core {
        magic: inode::MAGIC.into(),
        version,
        mode: stat.mode.into(),
        generation: stat.generation.into(),
        next_unlinked: NULL32.into(),
        project_low: (project as u16).into(),
        project_high: (if geometry.has(Features::PROJID32) { (project >> 16) as u16 } else { 0 })
            .into(),
        old_links: 0.into(),
        big_extents: 0.into(),
        ..core
    };
    match draft.file_type() {
        FileType::Regular => core.size = stat.size.into(),
        FileType::Directory | FileType::Symlink => {}
        _ => core.size = 0.into(),
    }
    extension = Extension {
        lsn: 0.into(),
        pad: [0; 12],
        inode: draft.number.0.into(),
        uuid: geometry.metadata_uuid,
        ..extension
    };

    let mut flags = wanted_flags(draft, old, geometry);
    let wanted = Inode { number: draft.number, core: &core, extension: None, flags, forks: &[] };
    flags = wanted.valid_flags(geometry, draft.file_type());
    let valid = Inode { flags, ..wanted };
    let mut hint = |value: Be32, of_hint: Flags| {
        let is_valid = flags.intersects(of_hint) && valid.allows_hint(geometry, value.get());
        flags -= if is_valid { Flags::empty() } else { of_hint };
        if is_valid { value } else { 0.into() }
    };
    let hints = (
        hint(core.extent_size_hint, Flags::EXTENT_SIZE | Flags::EXTENT_SIZE_INHERIT),
        hint(extension.cow_extent_size_hint, Flags::COW_EXTENT_SIZE),
    );
    (core.extent_size_hint, extension.cow_extent_size_hint) = hints;

    for time in [&mut core.accessed, &mut core.modified, &mut extension.created] {
        *time = valid_time(*time, flags, old.is_none());
    }
    if let Some(kind) = draft.kind {
        (core.uid, core.gid, core.dm_event_mask, core.dm_state) = Default::default();
        core.mode &= !0o7777;
        core.old_links = (if flags.contains(Flags::METADATA) { kind as u16 } else { 0 }).into();
    }
    // The realtime bitmap keeps the number of the next extent to try there.
    if flags.contains(Flags::NEW_RT_BITMAP) {
        core.accessed = 0.into();
    }
    (core, geometry.is_v5().then_some(extension), flags)
}

fn wanted_flags(draft: &Draft, old: Option<&Inode<'_>>, geometry: &Geometry) -> Flags {
    // Those two say how other fields are stored. A new inode gets them where the file system has them.
    let of_format = old.map_or(Flags::all(), Inode::flags) & (Flags::BIGTIME | Flags::NREXT64);
    match draft.kind {
        None => {
            let mut flags =
                (old.map_or(of_format, Inode::flags)) - Flags::METADATA - Flags::NEW_RT_BITMAP;
            flags.set(Flags::REALTIME, draft.file.data.is_realtime);
            // Nothing says whether a lost inode had the flag, and it does no harm where nothing is shared.
            flags
                | if draft.shares_blocks || old.is_none() { Flags::REFLINK } else { Flags::empty() }
        }
        Some(_) if geometry.has(Features::METADIR) => of_format | OF_METADATA | Flags::NO_SYMLINKS,
        Some(MetadataKind::RealtimeBitmap) => of_format | Flags::NEW_RT_BITMAP,
        Some(_) => of_format,
    }
}

fn valid_time(time: Be64, flags: Flags, is_lost: bool) -> Be64 {
    match flags.contains(Flags::BIGTIME) {
        true if is_lost => BIG_EPOCH.into(),
        false if time.get() & u64::from(u32::MAX) >= NANOS_PER_SECOND => {
            time & !u64::from(u32::MAX)
        }
        _ => time,
    }
}
