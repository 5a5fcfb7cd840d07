//! Who owns a run of blocks.

use super::walk::inode_sweep::Need;
use super::{Strict, Volume};
use crate::format::free_space::{ByBlock, BySize};
use crate::format::inode::{Fork, Inode};
use crate::format::inode_chunk::{AllChunks, Chunk, ChunksWithRoom};
use crate::format::refcount::Refcounts;
use crate::format::reverse_map::Owner;
use crate::format::{Features, FsBlock, Geometry, Group};
use crate::locate::Locate;
use crate::{Result, Structure};
use std::ops::Range;

/// One owner of some blocks of a group.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ownership {
    /// The blocks, within the group.
    pub blocks: Range<u64>,
    /// Who owns them.
    pub owner: Owner,
    /// For a file: the fork, and the block in it. `None` for the blocks of its block-map btree.
    pub position: Option<(Fork, u64)>,
}

impl Chunk {
    /// The blocks of the AG that its inodes lie in. Where a block holds several chunks, it counts
    /// with the first.
    pub(crate) fn blocks(&self, geometry: &Geometry) -> impl Iterator<Item = Range<u64>> + use<> {
        let first = u64::from(self.first.get());
        let per_block = 1 << geometry.inodes_per_block_log;
        let block = move |index: u32| (first + u64::from(index)).div_ceil(per_block);
        self.runs()
            .map(move |(start, length)| block(start)..block(start + length))
            .filter(|blocks| !blocks.is_empty())
    }
}

impl Volume {
    /// The owners of `blocks` of a group, in the order of the disk. Free blocks have none.
    ///
    /// Without reverse maps, this reads every inode.
    pub fn owners(&self, group: Group, blocks: Range<u64>) -> Result<Vec<Ownership>> {
        let mut found = Vec::new();
        let mut keep = |within: Group, run: Range<u64>, owner, position: Option<(Fork, u64)>| {
            let part = run.start.max(blocks.start)..run.end.min(blocks.end);
            if within == group && !part.is_empty() {
                let position = position.map(|(fork, block)| (fork, block + part.start - run.start));
                found.push(Ownership { blocks: part, owner, position });
            }
        };
        let grouped = matches!(group, Group::Ag(_)) || self.geometry().has(Features::METADIR);
        if grouped && self.geometry().has(Features::REVERSE_MAP) {
            for mapping in self.reverse_maps(group)? {
                let Some(owner) = Owner::decode(mapping.owner.get()) else { continue };
                let fork = if mapping.is_attr_fork() { Fork::Attributes } else { Fork::Data };
                let position = (matches!(owner, Owner::Inode(_)) && !mapping.is_map_block())
                    .then(|| (fork, mapping.file_block()));
                let start = u64::from(mapping.start.get());
                keep(group, start..start + u64::from(mapping.blocks.get()), owner, position);
            }
        } else {
            keep(group, 0..self.geometry().header_blocks(group), Owner::Headers, None);
            if let Group::Ag(ag) = group {
                self.group_metadata(ag, |run, owner| keep(group, run, owner, None))?;
            }
            self.file_blocks(&mut keep)?;
        }
        found.sort_by_key(|ownership| (ownership.blocks.start, ownership.owner.encode()));
        Ok(found)
    }

    /// The blocks of an AG that are the log's.
    pub(crate) fn log_blocks(&self, ag: u32) -> Option<Range<u64>> {
        let (group, start) = self.geometry().split_block(self.geometry().log_start?, false);
        (group == Group::Ag(ag)).then(|| start..start + u64::from(self.geometry().log_blocks))
    }

    fn group_metadata(&self, ag: u32, mut keep: impl FnMut(Range<u64>, Owner)) -> Result<()> {
        let geometry = self.geometry();
        let blocks = &mut self.blocks();
        let agf = self.agf(ag)?;
        let agi = self.agi(ag)?;
        if let Some(run) = self.log_blocks(ag) {
            keep(run, Owner::Log);
        }
        self.free_list(ag)?
            .into_iter()
            .map(u64::from)
            .for_each(|block| keep(block..block + 1, Owner::SpaceBtrees));
        let chunks = self.walk_tree::<AllChunks>(agi.all_chunks(), blocks, &Strict, |chunk| {
            chunk.blocks(geometry).for_each(|run| keep(run, Owner::Inodes))
        })?;
        let mut trees = vec![
            (chunks, Owner::InodeBtrees),
            (
                self.walk_tree::<ByBlock>(agf.by_block(), blocks, &Strict, |_| {})?,
                Owner::SpaceBtrees,
            ),
            (self.walk_tree::<BySize>(agf.by_size(), blocks, &Strict, |_| {})?, Owner::SpaceBtrees),
        ];
        if geometry.has(Features::FREE_INODE_BTREE) {
            trees.push((
                self.walk_tree::<ChunksWithRoom>(agi.chunks_with_room(), blocks, &Strict, |_| {})?,
                Owner::InodeBtrees,
            ));
        }
        if geometry.has(Features::REFLINK) {
            let walked =
                self.walk_tree::<Refcounts>(agf.refcounts(), blocks, &Strict, |record| {
                    let start = u64::from(record.start());
                    if record.is_staging() {
                        keep(start..start + u64::from(record.blocks.get()), Owner::CowStaging);
                    }
                })?;
            trees.push((walked, Owner::RefcountBtree));
        }
        for (walked, owner) in trees {
            walked
                .blocks
                .iter()
                .map(|&block| geometry.split_block(block, false).1)
                .for_each(|block| keep(block..block + 1, owner));
        }
        Ok(())
    }

    fn file_blocks(
        &self,
        keep: &mut impl FnMut(Group, Range<u64>, Owner, Option<(Fork, u64)>),
    ) -> Result<()> {
        let geometry = self.geometry();
        self.sweep_inodes(
            &self.all_spans(&Strict)?,
            |_, _| Need::Extents,
            &Strict,
            |run, blocks| {
                for (number, _, bytes) in run.inodes().filter(|(_, in_use, _)| *in_use) {
                    let place = self.inode_place(Structure::Inode, number);
                    let inode = Inode::parse(bytes.unwrap_or_default(), geometry, number)
                        .in_place(place)?;
                    inode.verify_shape(geometry).in_place(place)?;
                    let mut keep_run = |start: FsBlock, length, realtime, position| {
                        let (group, block) = geometry.split_block(start, realtime);
                        keep(group, block..block + length, Owner::Inode(number), position);
                    };
                    for fork in [Fork::Data, Fork::Attributes] {
                        let walked =
                            self.walk_extents(&inode, fork, blocks, &Strict, |extent| {
                                keep_run(
                                    extent.start,
                                    extent.blocks,
                                    inode.is_realtime(fork),
                                    Some((fork, extent.file_block)),
                                )
                            })?;
                        for block in walked.blocks {
                            keep_run(block, 1, false, None);
                        }
                    }
                }
                Ok(())
            },
        )
    }
}
