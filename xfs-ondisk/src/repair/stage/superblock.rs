//! The superblock as a repair leaves it.

use super::metadata_files::quota_kind;
use crate::Volume;
use crate::format::inode::MetadataKind;
use crate::format::quota::{self, QuotaKind};
use crate::format::realtime::{RealtimeSuperblock, SUPERBLOCK_MAGIC};
use crate::format::superblock::Superblock;
use crate::format::v5::checksum;
use crate::format::{Features, Geometry, Group, Ino, NULL64};
use crate::probe::superblock_at;
use crate::volume::MetadataFile;
use zerocopy::{FromZeros, IntoBytes};

/// What mkfs gives a file system of up to a terabyte.
const DEFAULT_INODE_PERCENT: u8 = 25;

/// The superblock that `volume` goes by, with a valid value in each field. The counters are left as they are.
pub(super) fn mended(volume: &Volume, root: Ino) -> Superblock {
    let (mut sb, geometry) = (*volume.superblock(), volume.geometry());
    (sb.in_progress, sb.flags, sb.shared_version, sb.pad) = Default::default();
    sb.set_feature(Features::NEEDS_REPAIR, false);
    if sb.max_inode_percent > 100 {
        sb.max_inode_percent = DEFAULT_INODE_PERCENT;
    }
    // Old kernels wrote this word in the wrong place, and on version 4 either counts.
    sb.features2 |= if sb.is_v5() { 0.into() } else { sb.bad_features2 };
    sb.bad_features2 = sb.features2;
    sb.quota_flags &= quota::known_flags(sb.is_v5());
    if volume.primary_error().is_some() {
        // A copy does not learn of these when they change.
        sb.quota_flags = 0.into();
        sb.set_feature(Features::ATTRIBUTES, true);
    }
    sb.root_inode = root.0.into();
    if geometry.has(Features::METADIR) {
        sb.metadir_inode = (root.0 + 1).into();
        [
            sb.rt_bitmap_inode,
            sb.rt_summary_inode,
            sb.user_quota_inode,
            sb.group_quota_inode,
            sb.project_quota_inode,
        ] = [0.into(); 5];
    } else {
        (sb.rt_bitmap_inode, sb.rt_summary_inode) = ((root.0 + 1).into(), (root.0 + 2).into());
    }
    if geometry.realtime.blocks == 0 || geometry.has(Features::ZONED) {
        sb.free_rt_extents = 0.into();
    }
    take_alignments_from_a_copy(&mut sb, volume);
    let used = sb.used_bytes();
    sb.as_mut_bytes()[used..].fill(0);
    sb
}

fn take_alignments_from_a_copy(sb: &mut Superblock, volume: &Volume) {
    let geometry = volume.geometry();
    let copy_that = |is_valid: &dyn Fn(&Superblock) -> bool| {
        let copies = (1..geometry.ag_count).filter_map(|ag| {
            superblock_at::read(volume.data(), geometry.group_offset(Group::Ag(ag), 0)).ok()
        });
        copies
            .map(|it| it.superblock)
            .find(|it| it.metadata_uuid() == geometry.metadata_uuid && is_valid(it))
    };
    if sb.verify_stripes().is_err() {
        let copy = copy_that(&|it| it.verify_stripes().is_ok());
        // Stripes only guide the allocator, so without a copy it does without them.
        sb.set_feature(
            Features::STRIPE_ALIGN,
            copy.is_some_and(|it| it.features().contains(Features::STRIPE_ALIGN)),
        );
        (sb.stripe_unit, sb.stripe_width) =
            copy.map(|it| (it.stripe_unit, it.stripe_width)).unwrap_or_default();
        if let Some(copy) = copy {
            (sb.log_sector_log, sb.log_sector_size, sb.log_stripe_unit) =
                (copy.log_sector_log, copy.log_sector_size, copy.log_stripe_unit);
        }
    }
    if sb.verify_inode_alignment(geometry).is_err()
        && let Some(copy) = copy_that(&|it| it.verify_inode_alignment(geometry).is_ok())
    {
        (sb.inode_alignment, sb.sparse_inode_alignment) =
            (copy.inode_alignment, copy.sparse_inode_alignment);
    }
}

pub(super) fn name_quota_files(sb: &mut Superblock, files: &[MetadataFile]) {
    let inode_of = |kind: QuotaKind| {
        files.iter().find(|it| it.kind == MetadataKind::from(kind)).map(|it| it.inode.0)
    };
    if files.iter().any(|it| quota_kind(it).is_some()) {
        sb.set_feature(Features::QUOTA, true);
    }
    if sb.features().contains(Features::METADIR) {
        return;
    }
    let [user, group, project] = QuotaKind::ALL.map(inode_of);
    // Version 4 has one field for the last two.
    let (group, project) =
        if sb.is_v5() { (group, project.unwrap_or(NULL64)) } else { (group.or(project), 0) };
    (sb.user_quota_inode, sb.group_quota_inode, sb.project_quota_inode) =
        (user.unwrap_or(NULL64).into(), group.unwrap_or(NULL64).into(), project.into());
}

/// Whether the copy in an AG is one that can stand in for `primary`.
pub(super) fn has_sound_copy(volume: &Volume, ag: u32, primary: &Superblock) -> bool {
    let copy = superblock_at::read(volume.data(), volume.geometry().group_offset(Group::Ag(ag), 0));
    copy.is_ok_and(|it| {
        it.superblock.metadata_uuid() == primary.metadata_uuid()
            && it.superblock.same_size(primary).is_ok()
    })
}

pub(super) fn realtime_block(sb: &Superblock, geometry: &Geometry) -> Vec<u8> {
    let own = RealtimeSuperblock {
        magic: SUPERBLOCK_MAGIC.into(),
        label: sb.label,
        uuid: sb.uuid,
        meta_uuid: sb.metadata_uuid(),
        ..RealtimeSuperblock::new_zeroed()
    };
    let mut block = own.as_bytes().to_vec();
    block.resize(geometry.block_size as usize, 0);
    let crc = std::mem::offset_of!(RealtimeSuperblock, crc);
    let sum = checksum::compute(&block, crc);
    checksum::store(&mut block, crc, sum);
    block
}
