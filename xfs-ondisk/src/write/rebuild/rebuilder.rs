//! Starts and finishes a rebuild, and changes what needs no file of its own.

use crate::device::Overlay;
use crate::format::agf::Agf;
use crate::format::free_space::{ByBlock, BySize};
use crate::format::inode::{Fork, Inode};
use crate::format::quota::{MAGIC, QuotaKind, QuotaRecord};
use crate::format::superblock::Superblock;
use crate::format::{Features, FsBlock, Geometry, Ino, Lsn};
use crate::locate::Locate;
use crate::volume::Strict;
use crate::write::reverse_maps::Owned;
use crate::write::transaction::{Transaction, put};
use crate::write::{inodes, quota, space};
use crate::{Devices, Place, Result, Structure, Volume};
use std::ops::Range;
use std::sync::Arc;
use zerocopy::FromZeros;

pub(crate) struct Rebuilder(pub(super) Transaction);

impl Rebuilder {
    /// It goes by `superblock`, whatever the first sector says, and allocates nothing in `known_bad`.
    pub(crate) fn new(
        overlay: Arc<Overlay>,
        superblock: Superblock,
        known_bad: &[Range<u64>],
    ) -> Result<Self> {
        let geometry = Geometry::new(&superblock).in_place(Place::new(Structure::Superblock))?;
        let volume = Volume::assume(Devices::new(overlay.clone()), superblock, geometry);
        let mut transaction = Transaction::over(volume, overlay, known_bad);
        // The counters are unknown until `finish`, and must not overflow before. The limit on inodes is for users.
        let sb = &mut transaction.superblock;
        [sb.free_blocks, sb.inode_count, sb.free_inodes] = [(u64::MAX / 2).into(); 3];
        sb.max_inode_percent = 0;
        Ok(Self(transaction))
    }

    /// Frees blocks that have one owner, in an AG that is sound. `owner` and `offset` are as in a reverse map.
    pub(crate) fn release(
        &mut self,
        start: FsBlock,
        blocks: u32,
        owner: Ino,
        offset: u64,
    ) -> Result<()> {
        space::release(&mut self.0, start, blocks, Owned { owner: owner.0, offset })
    }

    /// Makes a slot that of a free inode. The inode btrees must say so already.
    pub(crate) fn clear_inode(&mut self, number: Ino) -> Result<()> {
        inodes::write_blank(&mut self.0, number, fastrand::u32(..))
    }

    /// The caller must [write](Self::write_inode) it.
    pub(crate) fn allocate_inode(&mut self) -> Result<Ino> {
        inodes::allocate(&mut self.0, 0)
    }

    /// Takes a deleted file off its owners' quotas.
    pub(crate) fn refund(&mut self, inode: &Inode<'_>) -> Result<()> {
        let file =
            quota::Charged { number: inode.number(), core: inode.core(), flags: inode.flags() };
        quota::charge(&mut self.0, file, (inode.core().blocks.get() as i64).wrapping_neg(), -1)
    }

    /// Makes every record of a quota file valid. Returns how many were beyond that, and have lost their limits.
    pub(crate) fn mend_quota_records(&mut self, number: Ino, kind: QuotaKind) -> Result<u64> {
        let transaction = &mut self.0;
        let geometry = transaction.geometry;
        let (per_block, size) = (QuotaRecord::per_block(&geometry), size_of::<QuotaRecord>());
        let mut lost = 0;
        for extent in transaction.volume.file(number)?.extents(Fork::Data)? {
            for (block, slot) in
                (0..extent.blocks).flat_map(|block| (0..per_block).map(move |slot| (block, slot)))
            {
                let id = ((extent.file_block + block) * per_block + slot) as u32;
                let start = geometry.block_offset(extent.start)
                    + geometry.bytes(block)
                    + slot * size as u64;
                let place = Place::in_inode(Structure::Quota, number).at(start);
                let mut bytes = transaction.read(start..start + size as u64, place)?;
                let old = QuotaRecord::parse(&bytes, &geometry, kind, id).copied();
                let uuid = geometry.by_version(Default::default(), geometry.metadata_uuid);
                let mut record = old.unwrap_or(QuotaRecord {
                    magic: MAGIC.into(),
                    version: 1,
                    kind: kind as u8,
                    id: id.into(),
                    uuid,
                    ..QuotaRecord::new_zeroed()
                });
                lost += u64::from(old.is_err());
                record.lsn = Lsn(0).0.into();
                for (soft, hard) in [
                    (&mut record.block_soft_limit, record.block_hard_limit),
                    (&mut record.inode_soft_limit, record.inode_hard_limit),
                    (&mut record.rt_soft_limit, record.rt_hard_limit),
                ] {
                    *soft = if hard != 0 { (*soft).min(hard) } else { *soft };
                }
                put(&mut bytes, 0, &record);
                transaction.write_at(place, bytes, |bytes, geometry| {
                    QuotaRecord::parse(bytes, geometry, kind, id).map(drop)
                })?;
            }
        }
        Ok(lost)
    }

    /// Brings the counters and the features of `superblock` up to date.
    pub(crate) fn finish(self, superblock: &mut Superblock) -> Result<()> {
        let Self(transaction) = self;
        let [mut blocks, mut inodes, mut free_inodes] = [0u64; 3];
        for ag in 0..transaction.geometry.ag_count {
            let (agf, agi) = (transaction.agf(ag)?, transaction.agi(ag)?);
            blocks += u64::from(agf.free_blocks)
                + u64::from(agf.list_count)
                + btree_blocks(&transaction, &agf)?;
            inodes += u64::from(agi.inode_count);
            free_inodes += u64::from(agi.free_inodes);
        }
        (superblock.free_blocks, superblock.inode_count, superblock.free_inodes) =
            (blocks.into(), inodes.into(), free_inodes.into());
        if transaction.superblock.features().contains(Features::ATTRIBUTES) {
            superblock.set_feature(Features::ATTRIBUTES, true);
        }
        Ok(())
    }
}

/// The blocks of the free-space and reverse-map btrees besides their roots, which the superblock counts as free.
fn btree_blocks(transaction: &Transaction, agf: &Agf) -> Result<u64> {
    if transaction.geometry.has(Features::LAZY_COUNTERS) {
        return Ok(agf.btree_blocks.into());
    }
    let volume = &transaction.volume;
    let by_block =
        volume.walk_tree::<ByBlock>(agf.by_block(), &mut volume.blocks(), &Strict, |_| {})?;
    let by_size =
        volume.walk_tree::<BySize>(agf.by_size(), &mut volume.blocks(), &Strict, |_| {})?;
    Ok((by_block.blocks.len() + by_size.blocks.len()).saturating_sub(2) as u64)
}
