//! One thread's part in reading the inodes: it turns each into records for the sorters.

use super::blocks::claim::{Claim, Kind, fork_flag, offset_of, position};
use super::blocks::realtime::claim_of_mapping;
use super::facts::{Directory, Facts, Irregular};
use super::file::{File, Marks, unpack_attributes};
use super::inode_set::InodeSet;
use super::link::Link;
use super::loss::HarmKind;
use super::read::{Reader, Slot, Sources};
use super::selection::{Selection, Wanted};
use super::slots::Slots;
use crate::device::Blocks;
use crate::format::extent::Extent;
use crate::format::inode::{FileType, Flags, Fork};
use crate::format::reverse_map::{MAP_BLOCK, Mapping, Owner, ReverseMaps};
use crate::format::{Features, FsBlock, Geometry, Group, Ino, Sector};
use crate::sorter::Batch;
use crate::volume::MetadataFile;
use crate::volume::walk::btree::Leaves;
use crate::volume::walk::inode_sweep::InodeRun;
use crate::{Error, Result};
use foldhash::HashMap;
use std::ops::Range;

/// The inodes on the way to some paths and below them, if no others are read.
pub(super) struct Trail<'a> {
    pub selection: &'a Selection,
    pub inodes: HashMap<Ino, Wanted>,
}

/// What a thread has learnt, besides its records.
#[derive(Default)]
pub(super) struct Harvest {
    pub slots: Slots,
    /// The inodes that something leads to, and that may not have been read.
    pub wanted: InodeSet,
    pub trail: Vec<(Ino, Wanted)>,
    pub directories: Vec<(Ino, Directory)>,
    pub irregular: Vec<(Ino, Irregular)>,
    pub internal: Vec<MetadataFile>,
    pub ruins: Vec<Range<u64>>,
    pub duplicate_names: Vec<u64>,
    pub damaged_reverse_maps: Vec<Group>,
}

pub(super) struct Recorder<'a> {
    pub reader: Reader<'a>,
    links: LinkRecorder<'a>,
    geometry: &'a Geometry,
    sources: &'a Sources,
    keeps_contents: bool,
    files: Batch<'a>,
    claims: Batch<'a>,
    /// Files that follow each other mostly have one parent, which need be noted only once.
    last_parent: Ino,
}

/// The part that a reader calls for each entry.
struct LinkRecorder<'a> {
    facts: &'a Facts,
    trail: Option<&'a Trail<'a>>,
    batch: Batch<'a>,
    harvest: Harvest,
}

impl LinkRecorder<'_> {
    #[inline]
    fn add(&mut self, inode: Ino, link: Link<'_>) {
        if self.facts.records.proof.may_omit_entry(inode, &link) {
            return;
        }
        if let Some(Trail { selection, inodes }) = self.trail {
            let Some(wanted) =
                inodes.get(&link.directory).and_then(|&it| selection.step(it, &link.name))
            else {
                return;
            };
            self.harvest.trail.push((inode, wanted));
        }
        let revision = self.facts.records.revision(link.directory);
        self.batch.push(inode.0, |record| {
            record.push(revision);
            link.pack(record);
        });
        self.refer(inode, link.is_certain(), link.file_type);
    }

    #[inline]
    fn refer(&mut self, inode: Ino, is_certain: bool, file_type: Option<FileType>) {
        let Harvest { slots, wanted, .. } = &mut self.harvest;
        if !self.facts.slots.listed_in_use.contains(inode) {
            wanted.insert(inode);
            if is_certain {
                slots.referenced.insert(inode);
            }
        }
        match file_type {
            Some(FileType::Directory) => slots.called_directory.insert(inode),
            Some(FileType::Symlink) => slots.called_symlink.insert(inode),
            _ => {}
        }
    }
}

impl<'a> Recorder<'a> {
    pub(super) fn new(
        sources: &'a Sources,
        facts: &'a Facts,
        trail: Option<&'a Trail<'a>>,
        keeps_contents: bool,
    ) -> Self {
        Self {
            reader: Reader::new(sources),
            links: LinkRecorder {
                facts,
                trail,
                batch: facts.records.links.batch(),
                harvest: Harvest::default(),
            },
            geometry: sources.volume().geometry(),
            sources,
            keeps_contents,
            files: facts.records.files.batch(),
            claims: facts.records.claims.batch(),
            last_parent: Ino(0),
        }
    }

    pub(super) fn finish(self) -> Result<Harvest> {
        for batch in [self.files, self.claims, self.links.batch] {
            batch.finish().map_err(Error::Write)?;
        }
        let mut harvest = self.links.harvest;
        harvest.ruins.extend(self.reader.correcting.ruins);
        harvest.duplicate_names = self.reader.duplicate_names;
        Ok(harvest)
    }

    /// Reads the inodes of `run` that `is_ready` lets through, and hands each file to `on_file`.
    pub(super) fn take_run(
        &mut self,
        run: &InodeRun,
        blocks: &mut Blocks,
        mut is_ready: impl FnMut(Ino, &[u8], &mut Blocks) -> bool,
        mut on_file: impl FnMut(Ino, &Reader<'_>, &Blocks),
    ) -> Result<()> {
        let [mut recognised, mut in_use, mut unrecorded, mut ruined, mut malformed] = [0u64; 5];
        let records = &self.links.facts.records;
        let proved = records.proof.inodes.bits_from(run.first);
        for ((number, _, bytes), index) in run.inodes().zip(0..) {
            let bit = 1 << index;
            let Some(bytes) = bytes else {
                self.links.harvest.slots.unreadable.insert(number);
                ruined |= bit;
                continue;
            };
            if !is_ready(number, bytes, blocks) {
                continue;
            }
            self.reader.is_proved = proved & bit != 0 && records.revision(number) == 0;
            let found = self.links.facts.found.get(&number).map(Box::as_ref);
            let links = &mut self.links;
            let slot = self
                .reader
                .read(number, bytes, found, blocks, &mut |inode, link| links.add(inode, link))?;
            recognised |= if slot == Slot::Foreign { 0 } else { bit };
            match slot {
                Slot::InUse => {
                    in_use |= bit;
                    if self.reader.is_proved && records.proof.may_omit_file(&self.reader.file) {
                        unrecorded |= bit;
                        self.record_claims(number, 0, records.proof.includes_reverse_maps);
                    } else {
                        self.record(number);
                    }
                    on_file(number, &self.reader, blocks);
                }
                Slot::Free => {}
                Slot::Malformed => malformed |= bit,
                Slot::Unusable | Slot::Foreign => ruined |= bit,
            }
        }
        let slots = &mut self.links.harvest.slots;
        slots.recognised.insert_bits(run.first, recognised);
        slots.in_use.insert_bits(run.first, in_use);
        slots.unrecorded.insert_bits(run.first, unrecorded);
        slots.ruined.insert_bits(run.first, ruined);
        slots.malformed.insert_bits(run.first, malformed);
        Ok(())
    }

    /// Records what stands in for a lost inode.
    pub(super) fn take_lost(&mut self, number: Ino, blocks: &mut Blocks) -> Result<()> {
        let facts = self.links.facts;
        let (called, found) = facts.clues_to_lost(self.geometry, number);
        let links = &mut self.links;
        self.reader
            .rebuild(number, called, found, blocks, &mut |inode, link| links.add(inode, link))?;
        if self.reader.file.stat.mode == 0 {
            let has_place = facts.slots.has_place_for(self.geometry, number);
            let reason = match (facts.slots.unreadable.contains(number), has_place) {
                (true, _) => "it cannot be read, and nothing else says what the file held",
                (_, true) => "it is destroyed, and nothing else says what the file held",
                _ => "its entry leads to no inode that is in use",
            };
            self.reader.file.harms.remove(HarmKind::Gone);
            self.reader.file.harms.add(HarmKind::Gone, reason);
        }
        self.record(number);
        Ok(())
    }

    #[inline]
    fn record(&mut self, number: Ino) {
        let revision = self.links.facts.records.revision(number);
        let file = &self.reader.file;
        self.files.push(number.0, |record| {
            record.push(revision);
            file.write_record(self.keeps_contents, record);
        });
        if !file.stat.has(Marks::INTERNAL) && self.links.trail.is_none() {
            let parents = unpack_attributes(&file.attributes).filter_map(|it| Some(it.parent()?.0));
            // The `..` of a deleted directory means nothing.
            for parent in parents
                .chain(file.dot_dot)
                .filter(|_| file.stat.links > 0 || file.stat.has(Marks::LOST))
            {
                if std::mem::replace(&mut self.last_parent, parent) != parent {
                    self.links.refer(parent, true, Some(FileType::Directory));
                }
            }
        }
        let harvest = &mut self.links.harvest;
        if file.stat.is(FileType::Directory) {
            let directory = Directory {
                generation: file.stat.generation,
                links: file.stat.links,
                dot_dot: file.dot_dot,
                is_hurt: file.harms.has(HarmKind::Entries),
                is_blocked: file.is_damaged,
                is_lost: file.stat.has(Marks::LOST),
                is_internal: file.stat.has(Marks::INTERNAL),
                ..Directory::default()
            };
            harvest.directories.push((number, directory));
        }
        if !file.harms.is_empty() || !file.faulty.is_empty() {
            let irregular = Irregular {
                harms: file.harms.clone(),
                faulty: file.faulty,
                lost_maps: file.lost_maps,
                ..Irregular::default()
            };
            harvest.irregular.push((number, irregular));
        }
        harvest.internal.extend(file.metadata_kind.map(|kind| MetadataFile {
            kind,
            group: file.stat.project,
            inode: number,
        }));
        let omits_maps = self.links.facts.records.proof.may_omit_reverse_maps(number);
        self.record_claims(number, revision, omits_maps);
    }

    #[inline]
    fn record_claims(&mut self, number: Ino, revision: u8, omits_maps: bool) {
        for claim in claims_of(&self.reader.file, number, self.geometry) {
            let implies_reverse_map = omits_maps && !claim.is_realtime();
            Claim { revision, implies_reverse_map, ..claim }.push_to(&mut self.claims);
        }
    }

    pub(super) fn take_leaf(
        &mut self,
        leaves: &Leaves,
        index: usize,
        blocks: &mut Blocks,
    ) -> Result<()> {
        let (volume, group) = (self.sources.volume(), leaves.group());
        let mut records = Vec::<Mapping>::new();
        let (walked, _) = self.reader.correcting.walk(blocks, |blocks, errors| {
            records.clear();
            volume.walk_leaf::<ReverseMaps>(leaves, index, blocks, errors, |record| {
                records.push(*record)
            })
        })?;
        let harvest = &mut self.links.harvest;
        harvest.damaged_reverse_maps.extend((!walked.sound).then_some(group));
        walked
            .blocks
            .iter()
            .for_each(|block| Claim::new(Kind::GroupBtree, block.0, 1).push_to(&mut self.claims));
        let lists_all_inodes = self.links.facts.group(group).lists_all_inodes;
        let proof = &self.links.facts.records.proof;
        for record in &records {
            claim_of_mapping(self.geometry, group, record)
                .iter()
                .filter(|claim| !proof.may_omit_reverse_maps(claim.inode()))
                .for_each(|claim| claim.push_to(&mut self.claims));
            if !lists_all_inodes && record.owner == Owner::Inodes.encode() {
                let first = self.geometry.join_block(group, record.start.get().into()).0
                    << self.geometry.inodes_per_block_log;
                // A wrong record must not set the length of this loop.
                let count = (u64::from(record.blocks.get()) << self.geometry.inodes_per_block_log)
                    .min(1 << 24);
                for cluster in
                    (first..first + count).step_by(self.geometry.cluster_inodes() as usize)
                {
                    harvest.slots.listed.insert_bits(Ino(cluster), self.geometry.cluster_mask());
                    harvest.wanted.insert(Ino(cluster));
                }
            }
        }
        Ok(())
    }
}

/// The blocks of both forks, and of their btrees.
#[inline]
pub(crate) fn claims_of<'a>(
    file: &'a File,
    number: Ino,
    geometry: &'a Geometry,
) -> impl Iterator<Item = Claim> + 'a {
    let stat = &file.stat;
    let is_unlinked = stat.links == 0 && !stat.has(Marks::LOST | Marks::HAS_ENTRIES);
    let has_contents = stat.is(FileType::Regular) && !stat.has(Marks::INTERNAL);
    // Nothing says whether a lost inode had the flag.
    let may_share = stat.flags().contains(Flags::REFLINK)
        || stat.has(Marks::LOST) && geometry.has(Features::REFLINK);
    [Fork::Data, Fork::Attributes]
        .into_iter()
        .flat_map(move |fork| {
            let of_extent = move |extent: &Extent| {
                let is_contents = has_contents && fork == Fork::Data && !extent.unwritten;
                let kind = if is_contents && may_share { Kind::Shareable } else { Kind::Exclusive };
                let start = position(extent.start, fork == Fork::Data && file.data.is_realtime);
                let mut claim =
                    Claim::new(kind, start, extent.blocks).of(number.0, offset_of(fork, extent));
                let bytes = stat
                    .size
                    .saturating_sub(geometry.bytes(extent.file_block))
                    .min(geometry.bytes(extent.blocks));
                claim.content_sectors =
                    if is_contents { bytes.div_ceil(Sector::BYTES) as u32 } else { 0 };
                claim
            };
            let of_map_block = move |block: &FsBlock| {
                Claim::new(Kind::Exclusive, block.0, 1).of(number.0, MAP_BLOCK | fork_flag(fork))
            };
            file.extents(fork)
                .iter()
                .map(of_extent)
                .chain(file.map_blocks[fork as usize].iter().map(of_map_block))
        })
        .map(move |claim| Claim { is_unlinked, ..claim })
}
