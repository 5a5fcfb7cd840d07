//! Finishes the work that a crash has left half done, as the next mount would.
//!
//! Only the intents that change a file matter here. Those for free space, reverse maps and reference
//! counts only explain why these do not agree with the files yet.

use super::blocks::claim::position;
use super::extent_list;
use crate::Volume;
use crate::format::Ino;
use crate::format::extent::Extent;
use crate::format::inode::{FileType, Fork};
use crate::format::reverse_map::{ATTR_FORK, OFFSET_MASK, UNWRITTEN};
use crate::log::{MapChange, Obstacle, Replay, Work};
use crate::volume::walk::fork::clip;
use foldhash::{HashMap, HashSet};
use rangemap::RangeSet;

#[derive(Default)]
pub(crate) struct Pending {
    pub(super) files: HashMap<Ino, FileChanges>,
    /// The blocks that some intent is about, by [`position`].
    pub blocks: RangeSet<u64>,
    /// Every inode that the log changes.
    pub(super) logged: HashSet<Ino>,
    /// The files that the log leaves in doubt, each with the reason.
    pub(super) doubts: Vec<(Ino, String)>,
}

#[derive(Default)]
pub(super) struct FileChanges {
    /// All of its data extents, as they will be.
    pub extents: Option<Vec<Extent>>,
    pub size: Option<u64>,
    pub attributes: Vec<Work>,
}

impl Pending {
    pub(super) fn new(volume: &Volume, replay: Option<&Replay>) -> Self {
        let Some(replay) = replay else { return Self::default() };
        let (summary, notes) = (replay.summary(), &replay.notes);
        let mut pending = Self {
            logged: summary.files.iter().map(|file| file.inode).collect(),
            ..Self::default()
        };
        let reasons = [
            (
                notes.doubtful.values().flatten().collect::<Vec<_>>(),
                "its metadata had a wrong checksum before the log was replayed",
            ),
            (notes.not_replayed.iter().collect(), "a change to it is in a damaged part of the log"),
        ];
        for (inodes, reason) in reasons {
            pending.doubts.extend(inodes.into_iter().map(|&inode| (inode, reason.into())));
        }
        // A lost transaction may have said that the work is done.
        let is_certain = notes.is_complete_despite_damage
            || !matches!(summary.obstacle, Some(Obstacle::DamagedLog(_)));
        for work in summary.unfinished.iter().flat_map(|intent| &intent.work) {
            if let Some(blocks) = work.blocks().filter(|it| it.count > 0) {
                let start = position(blocks.start, blocks.realtime);
                pending.blocks.insert(start..start + u64::from(blocks.count));
            }
            if !is_certain || pending.finish(volume, work).is_none() {
                let reason = format!("the crash left this unfinished: {work}");
                pending.doubts.extend(work.inodes().iter().map(|&inode| (inode, reason.clone())));
            }
        }
        pending
    }

    fn extents_of(&mut self, volume: &Volume, inode: Ino) -> Option<&mut Vec<Extent>> {
        let extents = &mut self.files.entry(inode).or_default().extents;
        if extents.is_none() {
            let file = volume.file(inode).ok().filter(|it| it.file_type() == FileType::Regular)?;
            *extents = file.extents(Fork::Data).ok();
        }
        extents.as_mut()
    }

    /// `None` for work that only the kernel's online repair leaves, or on a damaged file.
    fn finish(&mut self, volume: &Volume, work: &Work) -> Option<()> {
        match *work {
            Work::Mapping { offset, .. } if offset & ATTR_FORK != 0 => return None,
            Work::Mapping { change, blocks, inode, offset } => {
                let extent = Extent {
                    file_block: offset & OFFSET_MASK,
                    start: blocks.start,
                    blocks: blocks.count.into(),
                    unwritten: offset & UNWRITTEN != 0,
                };
                let extents = self.extents_of(volume, inode)?;
                extent_list::remove(extents, &extent_list::covered([&extent]));
                extent_list::fill_holes(extents, (change == MapChange::Add).then_some(&extent));
            }
            Work::Attribute { inode, .. } => {
                self.files.entry(inode).or_default().attributes.push(work.clone())
            }
            Work::Exchange { attributes: true, .. } => return None,
            Work::Exchange { inodes, offsets, count, sizes, only_written, .. } => {
                self.exchange(volume, inodes, offsets, count, only_written)?;
                for (inode, size) in inodes.into_iter().zip(sizes.into_iter().flatten()) {
                    self.files.entry(inode).or_default().size = Some(size);
                }
            }
            _ => {}
        }
        Some(())
    }

    fn exchange(
        &mut self,
        volume: &Volume,
        inodes: [Ino; 2],
        offsets: [u64; 2],
        count: u64,
        only_written: bool,
    ) -> Option<()> {
        offsets.iter().all(|&offset| offset.saturating_add(count) <= OFFSET_MASK).then_some(())?;
        // The ranges to exchange, counted from each file's offset.
        let mut ranges: Vec<_> = std::iter::once(0..count).filter(|it| !it.is_empty()).collect();
        if only_written {
            let parts = clip(self.extents_of(volume, inodes[0])?, offsets[0]..offsets[0] + count);
            ranges = parts
                .filter(|it| !it.unwritten && it.blocks > 0)
                .map(|it| it.file_block - offsets[0]..it.file_end() - offsets[0])
                .collect();
        }
        let mut taken = [Vec::new(), Vec::new()];
        for side in 0..2 {
            let blocks: RangeSet<u64> =
                ranges.iter().map(|it| it.start + offsets[side]..it.end + offsets[side]).collect();
            let extents = self.extents_of(volume, inodes[side])?;
            let parts = blocks.iter().flat_map(|range| clip(extents, range.clone()));
            let moved = |part: Extent| Extent {
                file_block: part.file_block - offsets[side] + offsets[1 - side],
                ..part
            };
            taken[side] = parts.map(moved).collect();
            extent_list::remove(extents, &blocks);
        }
        for side in 0..2 {
            extent_list::fill_holes(self.extents_of(volume, inodes[side])?, &taken[1 - side]);
            for extent in taken[side].iter().filter(|it| it.blocks > 0) {
                let is_realtime = volume.file(inodes[side]).ok()?.inode().is_realtime(Fork::Data);
                let start = position(extent.start, is_realtime);
                self.blocks.insert(start..start + extent.blocks);
            }
        }
        Some(())
    }
}
