//! Changes that go to every superblock, or to the whole log.

use super::Editor;
use crate::db::{Inspector, Kind, Object, invalid};
use crate::format::log::clean::CleanLog;
use crate::format::log::{MAX_RECORD, SECTOR};
use crate::format::realtime::RealtimeSuperblock;
use crate::format::superblock::Superblock;
use crate::format::v5::checksum;
use crate::format::{Features, Layout, NULL64, Uuid};
use crate::volume::Section;
use crate::{Error, Result, Volume};
use zerocopy::IntoBytes;

/// What can be added to a v4 file system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum V4Feature {
    /// Extents that are allocated but read as zeroes.
    UnwrittenExtents,
    /// Version 2 of the log.
    LogV2,
    /// Extended attributes.
    Attributes,
    /// Extended attributes that share an inode's space flexibly.
    Attributes2,
    /// Project IDs of 32 bits.
    ProjectIds32,
}

impl V4Feature {
    pub(in crate::db) fn bits(self) -> Features {
        match self {
            Self::UnwrittenExtents => Features::UNWRITTEN,
            Self::LogV2 => Features::LOG_V2,
            Self::Attributes => Features::ATTRIBUTES,
            Self::Attributes2 => Features::ATTRIBUTES | Features::MORE_BITS | Features::ATTR2,
            Self::ProjectIds32 => Features::MORE_BITS | Features::PROJID32,
        }
    }
}

/// `object` with its header changed, and sealed again. One that is damaged is refused.
fn changed<H: Layout + IntoBytes>(
    mut object: Object,
    change: impl FnOnce(&mut H),
) -> Result<Object> {
    let name = object.type_name();
    let sector = object.sector();
    let header = object.fault().map_or_else(|| H::view(&object.bytes).copied(), Err);
    let mut header = header.map_err(|fault| {
        invalid!("the {name} at sector {sector} is damaged ({fault}); nothing was changed")
    })?;
    change(&mut header);
    object.bytes[..size_of::<H>()].copy_from_slice(header.as_bytes());
    if let Some(at) = object.checksum_offset() {
        let sum = checksum::compute(&object.bytes, at);
        checksum::store(&mut object.bytes, at, sum);
    }
    Ok(object)
}

/// What the kernel does to any superblock that it writes.
fn normalize(sb: &mut Superblock) {
    let count = match sb.features() {
        features if features.contains(Features::METADIR) => 0,
        features if features.contains(Features::V5) => 3,
        _ => 2,
    };
    let quota_files =
        [&mut sb.user_quota_inode, &mut sb.group_quota_inode, &mut sb.project_quota_inode];
    quota_files
        .into_iter()
        .take(count)
        .filter(|inode| inode.get() == 0)
        .for_each(|inode| inode.set(NULL64));
    sb.features2 |= sb.bad_features2;
    sb.bad_features2 = sb.features2;
}

fn clean_cycle(volume: &Volume) -> Result<u32> {
    let state = volume.log_state()?;
    if state.clean {
        Ok(state.head.cycle())
    } else {
        Err(Error::DirtyLog("writing it anew would lose its changes"))
    }
}

impl Editor {
    /// Every superblock with `change` made to it, so that nothing is written unless all can be.
    fn prepare(
        &self,
        inspector: &Inspector,
        change: impl Fn(&mut Superblock),
    ) -> Result<Vec<Object>> {
        let geometry = inspector.geometry();
        let mut primary = *inspector.volume.superblock();
        let copies = (0..geometry.ag_count).map(|ag| {
            changed(inspector.superblock(ag)?, |sb| {
                normalize(sb);
                change(sb);
            })
        });
        let mut all = copies.collect::<Result<Vec<Object>>>()?;
        change(&mut primary);
        if geometry.has_realtime_superblock() {
            all.push(changed(
                inspector.at(Section::Realtime, 0, Kind::RealtimeSuperblock)?,
                |own: &mut RealtimeSuperblock| {
                    (own.label, own.uuid, own.meta_uuid) =
                        (primary.label, primary.uuid, primary.metadata_uuid());
                },
            )?);
        }
        Ok(all)
    }

    fn store_all(&self, objects: &[Object]) -> Result<()> {
        objects.iter().try_for_each(|object| self.store(object))
    }

    /// Sets the label, which has up to 12 bytes.
    pub fn set_label(&self, label: &[u8]) -> Result<()> {
        let mut padded = [0; 12];
        padded
            .get_mut(..label.len())
            .ok_or_else(|| invalid!("a label has up to 12 bytes, not {}", label.len()))?
            .copy_from_slice(label);
        self.store_all(&self.prepare(&self.inspect()?, |sb| sb.label = padded)?)
    }

    /// Sets the UUID, and writes the log anew with it. On v5, the metadata keeps the first UUID.
    pub fn set_uuid(&self, uuid: Uuid) -> Result<()> {
        let inspector = self.inspect()?;
        let volume = &inspector.volume;
        let first = inspector.geometry().metadata_uuid;
        let cycle = clean_cycle(volume)?;
        if volume.geometry().has(Features::NEEDS_REPAIR) {
            return Err(invalid!(
                "the file system is marked as needing repair, so repair it first"
            ));
        }
        let superblocks = self.prepare(&inspector, |sb| {
            sb.uuid = uuid;
            if sb.is_v5() {
                let flag = (Features::META_UUID.bits() >> 96) as u32;
                let differs = uuid != first;
                sb.features_incompat
                    .set(sb.features_incompat.get() & !flag | if differs { flag } else { 0 });
                sb.meta_uuid = if differs { first } else { Uuid::default() };
            }
        })?;
        // On v5 the log must stay ahead of the metadata.
        self.write_log(
            volume,
            &volume.clean_log(volume.geometry().by_version(1, cycle.saturating_add(1)), uuid),
        )?;
        self.store_all(&superblocks)
    }

    /// Adds a feature to a v4 file system.
    pub fn add_feature(&self, feature: V4Feature) -> Result<()> {
        let inspector = self.inspect()?;
        let primary = inspector.volume.superblock();
        if primary.is_v5() {
            return Err(invalid!("the features of a v5 file system cannot be changed here"));
        }
        let bits = feature.bits().bits();
        let version = primary.version.get() | bits as u16;
        let features2 = primary.features2.get() | (bits >> 32) as u32;
        self.store_all(&self.prepare(&inspector, |sb| {
            (sb.version, sb.features2, sb.bad_features2) =
                (version.into(), features2.into(), features2.into())
        })?)
    }

    /// Writes a clean log anew, in pass `cycle`, with records of `stripe_unit` bytes or the superblock's.
    ///
    /// The kernel refuses a v5 file system unless `cycle` is past that of all its metadata.
    #[doc(alias = "logformat")]
    pub fn format_log(&self, cycle: u32, stripe_unit: Option<u32>) -> Result<()> {
        let inspector = self.inspect()?;
        let volume = &inspector.volume;
        clean_cycle(volume)?;
        if cycle == 0 || cycle == crate::format::log::MAGIC {
            return Err(invalid!("invalid cycle {cycle}"));
        }
        let mut log = volume.clean_log(cycle, volume.superblock().uuid);
        if let Some(bytes) = stripe_unit {
            if log.version != 2
                || !(1..=MAX_RECORD).contains(&bytes)
                || !bytes.is_multiple_of(SECTOR as u32)
            {
                return Err(invalid!(
                    "invalid stripe unit {bytes}: it needs a version 2 log, and whole sectors up to 256 KiB"
                ));
            }
            log.first_length = (bytes / SECTOR as u32).max(2);
        }
        self.write_log(volume, &CleanLog { filler_length: log.first_length, ..log })
    }

    fn write_log(&self, volume: &Volume, log: &CleanLog) -> Result<()> {
        const STEP: u32 = 2048;
        let (section, start) = volume.log_position();
        let device = self.device(section)?;
        let mut buffer = vec![0; STEP as usize * SECTOR];
        if start + u64::from(log.sectors) * SECTOR as u64 > device.size() {
            return Err(invalid!("the device ends before the log does; nothing was changed"));
        }
        for first in (0..log.sectors).step_by(STEP as usize) {
            let part = &mut buffer[..STEP.min(log.sectors - first) as usize * SECTOR];
            log.fill(first, part);
            device
                .write_at(start + u64::from(first) * SECTOR as u64, part)
                .map_err(Error::Write)?;
        }
        device.sync().map_err(Error::Write)
    }
}
