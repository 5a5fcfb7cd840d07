//! Which blocks and inodes are in use after the repair, and the groups that are rebuilt to say so.

use super::chunks::Layout;
use super::conflicts::{self, positions_of};
use super::draft::Draft;
use super::metadata_files::FIRST_NEW;
use super::staged::Staged;
use crate::device::Section;
use crate::format::extent::Extent;
use crate::format::inode::Fork;
use crate::format::inode_chunk::Chunk;
use crate::format::reverse_map::Mapping;
use crate::format::{Features, FsBlock, Geometry, Group, Ino};
use crate::inventory::blocks::claim::{Claim, Kind, offset_of};
use crate::inventory::file::Faulty;
use crate::inventory::inode_set::InodeSet;
use crate::inventory::names::tree::NEW_LOST_AND_FOUND;
use crate::inventory::record::claims_of;
use crate::inventory::take::Inventory;
use crate::repair::source::{self, in_pieces};
use crate::write::rebuild::{RealtimeSpace, Rebuilder};
use crate::{Error, Result};
use rangemap::RangeSet;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

pub(super) struct Space<'a> {
    inventory: &'a Inventory,
    geometry: &'a Geometry,
    /// Those that are rebuilt.
    pub groups: BTreeSet<Group>,
    pub in_use: InodeSet,
    /// The blocks that files give up.
    dropped: Vec<Claim>,
    chunks: BTreeMap<u32, Vec<Chunk>>,
}

/// The files' claims in each group that is rebuilt.
type Claims = BTreeMap<Group, Vec<Claim>>;

impl<'a> Space<'a> {
    pub(super) fn new(inventory: &'a Inventory, groups: &BTreeSet<Group>) -> Self {
        let geometry = inventory.volume().geometry();
        let groups =
            groups.iter().copied().filter(|&group| geometry.group_blocks(group) > 0).collect();
        Self {
            inventory,
            geometry,
            groups,
            in_use: inventory.facts.slots.in_use.clone(),
            dropped: Vec::new(),
            chunks: BTreeMap::new(),
        }
    }

    pub(super) fn free(&mut self, inode: Ino, old: Option<&Draft>) {
        self.in_use.remove(inode);
        old.iter()
            .flat_map(|it| claims_of(&it.file, inode, self.geometry))
            .for_each(|claim| self.drop_blocks(claim));
    }

    pub(super) fn rewrite(&mut self, draft: &Draft) {
        if draft.number != NEW_LOST_AND_FOUND && draft.number.0 < FIRST_NEW {
            self.in_use.insert(draft.number);
        }
        claims_of(&draft.file, draft.number, self.geometry)
            .filter(|claim| draft.drops(claim))
            .for_each(|claim| self.drop_blocks(claim));
    }

    /// Only blocks that have one owner can be freed in an AG that is otherwise left alone.
    fn drop_blocks(&mut self, claim: Claim) {
        if claim.kind != Kind::Exclusive || claim.is_realtime() {
            self.groups.insert(self.geometry.split_position(claim.start).0);
        }
        self.dropped.push(claim);
    }

    pub(super) fn add_groups_whose_inodes_change(&mut self) {
        let listed = &self.inventory.facts.slots.listed_in_use;
        let changed = self
            .in_use
            .without(listed)
            .groups_of(64)
            .chain(listed.without(&self.in_use).groups_of(64));
        self.groups.extend(changed.map(|inode| Group::Ag(self.geometry.split_inode(inode).0)));
    }

    /// Makes every AG agree with the files. Returns what the realtime groups' files must then say.
    pub(super) fn write(
        &mut self,
        rebuilder: &mut Rebuilder,
        staged: &mut Staged,
    ) -> Result<BTreeMap<u32, RealtimeSpace>> {
        let geometry = self.geometry;
        let mut claims = self.claims_that_stay(staged)?;
        let immovable = self.place_chunks(&claims, staged);
        staged.lost_bytes = conflicts::settle(&mut staged.drafts, &immovable, geometry);
        for draft in staged.drafts.values().filter(|it| it.relists_extents()) {
            draft
                .file
                .data
                .extents
                .iter()
                .for_each(|extent| self.add_claim(&mut claims, draft, extent));
        }
        self.copy_realtime_extents(&mut claims, staged)?;

        let mut realtime = BTreeMap::from([(
            0,
            RealtimeSpace::new(geometry, Group::Realtime(0), Vec::new(), &[]),
        )]);
        for (group, mut claims) in claims {
            let blocks_of = |claim: &Claim| {
                let start = geometry.split_position(claim.start).1;
                start..start + u64::from(claim.blocks)
            };
            claims.sort_by_key(|claim| claim.start);
            let mapping = |claim: &Claim| Mapping {
                start: (blocks_of(claim).start as u32).into(),
                blocks: claim.blocks.into(),
                owner: claim.owner.into(),
                offset: claim.offset.into(),
            };
            let mappings = claims.iter().map(mapping).collect();
            match group {
                Group::Ag(ag) => {
                    drop(claims);
                    rebuilder.rebuild_ag(ag, mappings, self.chunks[&ag].clone())?;
                    staged.rebuilt_ags.insert(ag);
                }
                Group::Realtime(number) => {
                    _ = realtime.insert(
                        number,
                        RealtimeSpace::new(
                            geometry,
                            group,
                            mappings,
                            &claims.iter().map(blocks_of).collect::<Vec<_>>(),
                        ),
                    )
                }
            }
        }
        for claim in self.dropped.iter().filter(|it| !it.is_realtime() && it.blocks > 0) {
            let start = geometry.block_offset(FsBlock(claim.start));
            staged.released.insert(start..start + geometry.bytes(claim.blocks.into()));
            if !self.groups.contains(&geometry.split_position(claim.start).0) {
                rebuilder.release(
                    FsBlock(claim.start),
                    claim.blocks,
                    claim.inode(),
                    claim.offset,
                )?;
            }
        }
        Ok(realtime)
    }

    fn claims_that_stay(&self, staged: &Staged) -> Result<Claims> {
        let mut claims: Claims = self.groups.iter().map(|&group| (group, Vec::new())).collect();
        if claims.is_empty() {
            return Ok(claims);
        }
        self.inventory.facts.records.each_claim(|claim| {
            let Some(of_group) = claims
                .get_mut(&self.geometry.split_position(claim.start).0)
                .filter(|_| claim.is_of_file())
            else {
                return;
            };
            let is_rewritten = staged
                .drafts
                .get(&claim.inode())
                .is_some_and(|it| it.parts.contains(Faulty::of(claim.fork())));
            if !is_rewritten && !staged.freed.contains_key(&claim.inode()) {
                of_group.push(claim);
            }
        })?;
        Ok(claims)
    }

    fn add_claim(&self, claims: &mut Claims, draft: &Draft, extent: &Extent) {
        let start = positions_of(extent, draft.file.data.is_realtime).start;
        let claim = Claim::new(Kind::Exclusive, start, extent.blocks)
            .of(draft.number.0, offset_of(Fork::Data, extent));
        claims.entry(self.geometry.split_position(start).0).and_modify(|it| it.push(claim));
    }

    /// Returns the blocks that no file can have: those of the inodes, the headers and the log.
    fn place_chunks(&mut self, claims: &Claims, staged: &Staged) -> RangeSet<u64> {
        let (geometry, volume) = (self.geometry, self.inventory.volume());
        let positions = |group, blocks: Range<u64>| {
            geometry.join_position(group, blocks.start)
                ..geometry.join_position(group, 0) + blocks.end
        };
        let mut immovable = RangeSet::new();
        for &group in &self.groups {
            let log = if let Group::Ag(ag) = group { volume.log_blocks(ag) } else { None };
            immovable.extend(
                std::iter::once(0..geometry.header_blocks(group))
                    .chain(log)
                    .filter(|it| !it.is_empty())
                    .map(|it| positions(group, it)),
            );
        }
        let relisted = staged.drafts.values().filter(|it| it.relists_extents());
        let relisted = relisted.flat_map(|draft| {
            draft.file.data.extents.iter().map(|it| positions_of(it, draft.file.data.is_realtime))
        });
        let mut taken = immovable.clone();
        taken.extend(
            claims
                .values()
                .flatten()
                .map(Claim::positions)
                .chain(relisted)
                .filter(|it| !it.is_empty()),
        );

        let layout = Layout {
            geometry,
            slots: &self.inventory.facts.slots,
            in_use: &self.in_use,
            root: self.inventory.root,
            taken: &taken,
        };
        let clusters: Vec<Ino> = self.in_use.groups_of(geometry.cluster_inodes()).collect();
        for &group in &self.groups {
            let Group::Ag(ag) = group else { continue };
            let [first, end] = [ag, ag + 1]
                .map(|ag| clusters.partition_point(|&it| geometry.split_inode(it).0 < ag));
            let chunks = layout.chunks(&clusters[first..end]);
            immovable.extend(
                chunks
                    .iter()
                    .flat_map(|chunk| chunk.blocks(geometry))
                    .map(|it| positions(group, it)),
            );
            self.chunks.insert(ag, chunks);
        }
        immovable
    }

    /// The free inodes that are not as the kernel needs them. `freed` are in use until now, or malformed.
    pub(super) fn unusable_slots(&self, freed: impl Iterator<Item = Ino>) -> InodeSet {
        let slots = &self.inventory.facts.slots;
        let mut present = InodeSet::default();
        for (&ag, chunks) in &self.chunks {
            chunks.iter().for_each(|chunk| {
                present
                    .insert_bits(self.geometry.join_inode(ag, chunk.first.get()), chunk.present())
            });
        }
        let mut unusable =
            present.without(&slots.recognised.without(&slots.ruined).without(&slots.malformed));
        for inode in freed {
            let is_left_alone =
                !self.groups.contains(&Group::Ag(self.geometry.split_inode(inode).0));
            if present.contains(inode) || is_left_alone && slots.listed.contains(inode) {
                unusable.insert(inode);
            }
        }
        unusable.without(&self.in_use)
    }

    /// A file on the data device gets its copies as it is written. Realtime space has no allocator here.
    fn copy_realtime_extents(&self, claims: &mut Claims, staged: &mut Staged) -> Result<()> {
        let geometry = self.geometry;
        for draft in staged.drafts.values_mut().filter(|it| it.file.data.is_realtime) {
            for original in std::mem::take(&mut draft.copies) {
                let (group, block) = geometry.split_block(original.start, true);
                // A zone is written only from its start to its end.
                let room = claims
                    .get(&group)
                    .filter(|_| !geometry.has(Features::ZONED))
                    .and_then(|claims| realtime_room(geometry, group, claims, &original));
                let Some(target) = room else {
                    staged.lost_bytes.extend(conflicts::contents_of(draft, &original, geometry));
                    continue;
                };
                let (overlay, [from, to]) = (
                    staged.changes.overlay(Section::Realtime)?,
                    [block, target].map(|it| geometry.group_offset(group, it)),
                );
                for piece in in_pieces(from..from + geometry.bytes(original.blocks)) {
                    overlay
                        .write_at(
                            piece.start - from + to,
                            &source::read(&**overlay, Section::Realtime, &piece)?,
                        )
                        .map_err(Error::Write)?;
                }
                let copy = Extent { start: geometry.join_block(group, target), ..original };
                self.add_claim(claims, draft, &copy);
                draft.file.data.extents.push(copy);
            }
            draft.file.data.extents.sort_by_key(|it| it.file_block);
        }
        Ok(())
    }
}

/// A free place for `extent`, which must lie in a realtime extent as it does in its file.
fn realtime_room(
    geometry: &Geometry,
    group: Group,
    claims: &[Claim],
    extent: &Extent,
) -> Option<u64> {
    let unit = u64::from(geometry.realtime.extent_blocks);
    let start_of = |claim: &Claim| geometry.split_position(claim.start).1;
    let used: RangeSet<u64> = claims
        .iter()
        .map(|it| start_of(it) / unit..(start_of(it) + u64::from(it.blocks)).div_ceil(unit))
        .collect();
    let skipped = extent.file_block % unit;
    let all = geometry.header_blocks(group) / unit..geometry.group_blocks(group) / unit;
    // From the end, where the blocks that the file has lost track of are least likely to lie.
    let needed = (skipped + extent.blocks).div_ceil(unit);
    used.gaps(&all)
        .filter(|gap| gap.end - gap.start >= needed)
        .last()
        .map(|gap| (gap.end - needed) * unit + skipped)
}
