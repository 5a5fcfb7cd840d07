//! The extents of an inode's two forks: from its own lists, and from what the reverse maps or a search have found.

use super::reader::Reader;
use crate::device::Blocks;
use crate::format::inode::{FileType, Fork, ForkFormat, Inode, MetadataKind};
use crate::format::refcount::RealtimeRefcounts;
use crate::format::reverse_map::RealtimeReverseMaps;
use crate::format::verify::fault::counted;
use crate::format::{Code, FsBlock};
use crate::inventory::corrections::is_foreign;
use crate::inventory::extent_list::{self, covered, total_blocks};
use crate::inventory::file::Faulty;
use crate::inventory::found::{Found, FoundInFork};
use crate::inventory::loss::HarmKind;
use crate::volume::{Lenient, Strict};
use crate::{Error, Result};

const FORKS: [Fork; 2] = [Fork::Data, Fork::Attributes];

impl Reader<'_> {
    /// `is_sound` says that the inode's own bytes can be believed.
    #[inline]
    pub(super) fn read_maps(
        &mut self,
        inode: &Inode<'_>,
        is_sound: bool,
        found: Option<&Found>,
        blocks: &mut Blocks,
    ) -> Result<()> {
        for fork in FORKS {
            if !is_sound {
                self.salvage_map(inode, fork, blocks)?;
            } else if inode.extent_count(fork) > 0 {
                self.read_map(inode, fork, blocks)?;
            } else if inode.format(fork) == Some(ForkFormat::MetadataBtree) {
                self.read_realtime_tree(inode, blocks)?;
            }
        }
        if self.file.lost_maps.is_empty()
            && let Err(fault) = counted("nblocks", inode.core().blocks, self.owned_blocks())
        {
            self.doubt_fields(fault);
        }
        if let Some(found) = found {
            self.take_found(inode, is_sound, found);
        }
        Ok(())
    }

    fn owned_blocks(&self) -> u64 {
        let of_fork = |fork: Fork| {
            total_blocks(self.file.extents(fork)) + self.file.map_blocks[fork as usize].len() as u64
        };
        of_fork(Fork::Data) + of_fork(Fork::Attributes)
    }

    fn read_map(&mut self, inode: &Inode<'_>, fork: Fork, blocks: &mut Blocks) -> Result<()> {
        let (volume, extents) = (self.volume, self.file.extents_mut(fork));
        // A list in the inode has no block that could need a correction.
        if inode.format(fork) == Some(ForkFormat::Extents)
            && volume.walk_extents(inode, fork, blocks, &Strict, |it| extents.push(it)).is_ok()
        {
            return Ok(());
        }
        let (walked, errors) = self.correcting.walk(blocks, |blocks, errors| {
            extents.clear();
            volume.walk_extents(inode, fork, blocks, errors, |extent| extents.push(extent))
        })?;
        self.file.map_blocks[fork as usize] = walked.blocks;
        if walked.sound {
            return Ok(());
        }
        // A block that is gone leaves the others as they were. A wrong key or record may mean that they are wrong.
        let is_harmless = |error: &Error| match error {
            Error::Corrupt(it) => is_foreign(&it.fault) || it.fault.code == Code::BadSibling,
            _ => true,
        };
        if let Some(error) = errors.iter().find(|error| !is_harmless(error)) {
            self.file
                .harms
                .add(HarmKind::InDoubt, format!("its list of extents is damaged: {error}"));
        }
        self.file.faulty |= Faulty::of(fork);
        self.file.is_damaged = true;
        if self.file.extents(fork).len() as u64 == inode.extent_count(fork) {
            Ok(())
        } else {
            self.salvage_map(inode, fork, blocks)
        }
    }

    /// Takes each extent at its word, if it lies on the device.
    #[cold]
    fn salvage_map(&mut self, inode: &Inode<'_>, fork: Fork, blocks: &mut Blocks) -> Result<()> {
        let has_extents = matches!(
            inode.file_type(),
            Some(FileType::Regular | FileType::Directory | FileType::Symlink)
        );
        self.file.faulty |= Faulty::of(fork);
        if fork == Fork::Data && !has_extents {
            return Ok(());
        }
        // A wrong flag or format must not make the extents unreadable.
        let mut core = *inode.core();
        if self.file.stat.is(FileType::Regular)
            && !matches!(inode.format(Fork::Data), Some(ForkFormat::Extents | ForkFormat::Btree))
        {
            core.format = ForkFormat::Extents as u8;
        }
        let inode = &Inode { core: &core, flags: self.file.stat.flags(), ..*inode };
        self.file.lost_maps |= Faulty::of(fork);
        if fork == Fork::Data {
            self.file.data = self.volume.salvage_contents(inode, blocks)?;
        } else {
            let extents = &mut self.file.attribute_extents;
            self.volume.salvage_extents(inode, fork, blocks, &Lenient, extents, |_, _| Ok(()))?;
            extents.retain(|extent| extent.blocks > 0);
            self.volume.keep_usable(inode, fork, extents, &Lenient)?;
        }
        let most_blocks = 1 << 63 >> self.volume.geometry().block_log;
        self.file.extents_mut(fork).retain(|extent| extent.file_end() <= most_blocks);
        Ok(())
    }

    fn read_realtime_tree(&mut self, inode: &Inode<'_>, blocks: &mut Blocks) -> Result<()> {
        let (volume, tree) = (self.volume, self.volume.realtime_tree(inode));
        let (walked, _) =
            self.correcting.walk(blocks, |blocks, errors| match inode.metadata_kind() {
                Some(MetadataKind::RealtimeReverseMaps) => {
                    volume.walk_tree::<RealtimeReverseMaps>(tree, blocks, errors, |_| {})
                }
                _ => volume.walk_tree::<RealtimeRefcounts>(tree, blocks, errors, |_| {}),
            })?;
        self.file.faulty.set(Faulty::DATA, !walked.sound);
        self.file.map_blocks[0] = walked.blocks;
        Ok(())
    }

    #[cold]
    fn take_found(&mut self, inode: &Inode<'_>, is_sound: bool, found: &Found) {
        let geometry = self.volume.geometry();
        let end_before = self.file.written_end(geometry);
        // Blocks on another device than the inode's flag says cannot be put into its list.
        let is_on_its_device =
            found.is_realtime == self.file.data.is_realtime || self.file.data.extents.is_empty();
        for (fork, finds) in FORKS
            .into_iter()
            .zip(&found.forks)
            .filter(|(fork, _)| *fork == Fork::Attributes || is_on_its_device)
        {
            let FoundInFork { unclaimed, contested, unconfirmed } = finds;
            let is_lost = self.file.lost_maps.contains(Faulty::of(fork));
            let extents = self.file.extents_mut(fork);
            if is_lost {
                extent_list::remove(extents, &covered(unconfirmed));
                extent_list::fill_holes(extents, unclaimed.iter().chain(contested));
            } else if [unclaimed, contested, unconfirmed].iter().any(|it| !it.is_empty()) {
                // Either may be the stale one. The reverse maps win only where the free space agrees with them.
                extent_list::remove(extents, &(&covered(unconfirmed) & &covered(unclaimed)));
                extent_list::fill_holes(extents, unclaimed);
                self.file.faulty |=
                    if unclaimed.is_empty() { Faulty::empty() } else { Faulty::of(fork) };
                self.file.harms.add(HarmKind::InDoubt, "its inode and the reverse maps disagree about its blocks, as after a lost write");
            }
        }
        if found.is_realtime && is_on_its_device {
            self.file.data.is_realtime = true;
            self.file.stat.set_flags(crate::format::inode::Flags::REALTIME, true);
        }
        let end = self.file.written_end(geometry);
        if self.file.lost_maps.is_empty() && end > end_before {
            self.file.stat.size = self.file.stat.size.max(end);
        }
        // The inode counts its blocks and its extents. If either is met, nothing is missing.
        let has_all_extents =
            |fork| self.file.extents(fork).len() as u64 == inode.extent_count(fork);
        let has_all = self.owned_blocks() + found.map_blocks == inode.core().blocks.get()
            || FORKS.into_iter().all(has_all_extents);
        if is_sound && has_all {
            self.file.data.uncertain.clear();
            self.file.lost_maps = Faulty::empty();
        }
    }

    /// Where `blocks` of the file system lie on the device, each with `length` bytes.
    pub(super) fn bytes_of<'b>(
        &self,
        blocks: &'b [FsBlock],
        length: u32,
    ) -> impl Iterator<Item = std::ops::Range<u64>> + use<'b> {
        let geometry = *self.volume.geometry();
        blocks
            .iter()
            .map(move |&block| geometry.block_offset(block))
            .map(move |start| start..start + u64::from(length))
    }
}
