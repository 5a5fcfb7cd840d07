//! Per-thread buffer that adds to the [cross-reference sums](super::sums).
//!
//! Each amount is a keyed hash, so a bucket balances only if every detail agrees.
//!
//! - An inode adds its link count and its parent pointers. Each entry that leads to it subtracts the same.
//! - A run of blocks adds the hash of its start, and subtracts that of its end. The pieces of a run
//!   therefore add up to the whole run, however each btree has cut it into records. Both amounts are
//!   multiplied by the hash of an [`ExtentKey`](super::claims::ExtentKey), which says whose run it is.

use super::claims::{Claim, FREE, run_of};
use super::records::{
    Batch, EntryName, InodeFacts, KeptRecords, LinkRecord, MEMORY_FOR_LINK_RECORD, MEMORY_FOR_RUN,
};
use super::sums::{BucketDelta, BucketNumber, CrossrefSums};
use super::touched::{TouchedBuckets, has_any};
use crate::check::context::Context;
use crate::check::report::unchecked::Unchecked;
use crate::format::inode::FileType;
use crate::format::refcount::Refcount;
use crate::format::reverse_map::Owner;
use crate::format::{Features, Group, Ino};
use std::ops::Range;

/// A name for an inode in a directory, as an entry or a parent pointer gives it.
#[derive(Clone, Copy)]
pub(crate) struct Link<'a> {
    pub inode: Ino,
    pub directory: Ino,
    /// The directory's generation.
    pub generation: u32,
    pub name: &'a [u8],
    /// The name's fingerprint.
    pub fingerprint: u64,
}

impl<'a> Link<'a> {
    #[inline]
    pub(crate) fn new(
        context: &Context<'_>,
        inode: Ino,
        directory: Ino,
        generation: u32,
        name: &'a [u8],
    ) -> Self {
        Self { inode, directory, generation, name, fingerprint: context.fingerprint(name) }
    }

    fn naming(&self) -> EntryName {
        EntryName { directory: self.directory, name: self.name.into(), generation: self.generation }
    }
}

/// Entries in a row mostly go to one bucket, so they are added up before the shared sums are touched.
#[derive(Default)]
struct OpenBucket {
    number: BucketNumber,
    /// The inode numbers or positions that it covers.
    keys: Range<u64>,
    delta: BucketDelta,
}

/// What a recorder does with the facts that it is given.
#[derive(Clone, Copy)]
pub(crate) enum Purpose<'a> {
    /// It adds them to the sums.
    Sum,
    /// It keeps those of this batch, and leaves the sums as they are.
    Keep(&'a Batch<'a>),
}

pub(crate) struct SumRecorder<'a> {
    context: &'a Context<'a>,
    sums: &'a CrossrefSums,
    purpose: Purpose<'a>,
    pub kept: KeptRecords,
    inode_bucket: OpenBucket,
    block_bucket: OpenBucket,
    touched: TouchedBuckets,
    /// The multiplier that counts each block's owners.
    ownership: u64,
}

impl<'a> SumRecorder<'a> {
    pub(crate) fn new(
        context: &'a Context<'a>,
        sums: &'a CrossrefSums,
        purpose: Purpose<'a>,
    ) -> Self {
        Self {
            context,
            sums,
            purpose,
            kept: KeptRecords::default(),
            inode_bucket: OpenBucket::default(),
            block_bucket: OpenBucket::default(),
            touched: TouchedBuckets::default(),
            ownership: context.fingerprint("ownership") | 1,
        }
    }

    /// Adds what has been buffered to the shared sums. Returns the buckets touched since the last call.
    pub(crate) fn finish(&mut self) -> TouchedBuckets {
        for bucket in
            [std::mem::take(&mut self.inode_bucket), std::mem::take(&mut self.block_bucket)]
        {
            self.close(bucket);
        }
        std::mem::take(&mut self.touched)
    }

    fn close(&mut self, bucket: OpenBucket) {
        if !bucket.keys.is_empty() {
            self.touched.note_buckets(bucket.number..=bucket.number);
            self.kept.effort += bucket.delta.memory;
            if matches!(self.purpose, Purpose::Sum) {
                self.sums.add(bucket.number, bucket.delta);
            }
        }
    }

    fn keeps(&self, first: BucketNumber, last: BucketNumber, memory: u64) -> bool {
        matches!(self.purpose, Purpose::Keep(batch) if has_any(batch.buckets, first..=last) && batch.take(memory))
    }
}

/// Links.
impl SumRecorder<'_> {
    #[inline]
    fn add_for_inode(&mut self, inode: Ino, amount: u64, memory: u64) {
        if !self.inode_bucket.keys.contains(&inode.0) {
            let (number, keys) = self.sums.bucket_of_inode(inode);
            let before = std::mem::replace(
                &mut self.inode_bucket,
                OpenBucket { number, keys, delta: BucketDelta::default() },
            );
            self.close(before);
        }
        self.inode_bucket.delta.balance = self.inode_bucket.delta.balance.wrapping_add(amount);
        self.inode_bucket.delta.memory += memory;
        self.touched.note_amount(amount);
    }

    #[inline]
    fn record(
        &mut self,
        inode: Ino,
        amount: u64,
        name: &[u8],
        record: impl FnOnce() -> LinkRecord,
    ) {
        let memory = MEMORY_FOR_LINK_RECORD + name.len() as u64;
        self.add_for_inode(inode, amount, memory);
        if self.keeps(self.inode_bucket.number, self.inode_bucket.number, memory) {
            self.kept.link_records.push((inode, record()));
        }
    }

    #[inline]
    fn one_link(&self, inode: Ino, file_type: Option<FileType>, metadata: bool) -> u64 {
        let has_types = self.context.geometry.has(Features::FILE_TYPE);
        let file_type = file_type.filter(|_| has_types).map_or(0, |file_type| file_type as u8);
        // Odd, so that no multiple of it by a link count is zero.
        self.context.fingerprint((inode.0, file_type << 1 | u8::from(metadata))) | 1
    }

    #[inline]
    fn one_name(&self, link: Link<'_>) -> u64 {
        self.context.fingerprint((
            link.inode.0,
            link.directory.0,
            link.fingerprint,
            link.generation,
        ))
    }

    /// That a directory lies in another. Without file types an entry cannot subtract this, and so every
    /// directory gets a recheck.
    #[inline]
    fn placement(&self, directory: Ino, parent: Ino) -> u64 {
        self.context.fingerprint((directory.0, parent.0, u8::MAX))
    }

    #[inline]
    pub(crate) fn inode(&mut self, facts: InodeFacts) {
        let link = self.one_link(facts.inode, Some(facts.file_type), facts.metadata);
        self.record(facts.inode, link.wrapping_mul(facts.links.into()), b"", || {
            LinkRecord::InodeFacts(facts)
        });
    }

    #[inline]
    pub(crate) fn parent_pointer(&mut self, link: Link<'_>) {
        self.record(link.inode, self.one_name(link), link.name, || {
            LinkRecord::ParentPointer(link.naming())
        });
    }

    /// The amount that an entry subtracts from the sum of the inode that it leads to.
    #[inline]
    fn one_entry(&self, link: Link<'_>, file_type: Option<FileType>, metadata: bool) -> u64 {
        let mut amount = self.one_link(link.inode, file_type, metadata);
        if self.context.geometry.has(Features::PARENT) {
            amount = amount.wrapping_add(self.one_name(link));
        }
        if file_type == Some(FileType::Directory) {
            amount = amount.wrapping_add(self.placement(link.inode, link.directory));
        }
        amount
    }

    /// An entry other than `.` and `..`, in a directory that is `metadata` or not.
    #[inline]
    pub(crate) fn entry(&mut self, link: Link<'_>, file_type: Option<FileType>, metadata: bool) {
        let amount = self.one_entry(link, file_type, metadata);
        self.record(link.inode, amount.wrapping_neg(), link.name, || {
            LinkRecord::Entry(link.naming(), file_type, metadata)
        });
    }

    /// A directory's `.` and `..`.
    pub(crate) fn dots(&mut self, directory: Ino, parent: Ino, metadata: bool) {
        let [to_itself, to_parent] = [directory, parent]
            .map(|target| self.one_link(target, Some(FileType::Directory), metadata));
        self.record(
            directory,
            self.placement(directory, parent).wrapping_sub(to_itself),
            b"",
            || LinkRecord::Parent(parent),
        );
        self.record(parent, to_parent.wrapping_neg(), b"", || LinkRecord::Child);
    }

    /// Subtracts a link that no directory entry makes: one from the superblock.
    pub(crate) fn anchor(&mut self, inode: Ino) {
        self.add_for_inode(
            inode,
            self.one_link(inode, Some(FileType::Regular), false).wrapping_neg(),
            0,
        );
    }

    /// Takes back what a root's `..` says, since no entry leads to a root.
    pub(crate) fn root(&mut self, root: Ino) {
        self.add_for_inode(root, self.placement(root, root).wrapping_neg(), 0);
    }
}

/// Space.
impl SumRecorder<'_> {
    #[inline]
    fn step(&mut self, position: u64, extent_key: u64) -> BucketNumber {
        if !self.block_bucket.keys.contains(&position) {
            let (number, keys) = self.sums.bucket_of_block(position);
            let before = std::mem::replace(
                &mut self.block_bucket,
                OpenBucket { number, keys, delta: BucketDelta::default() },
            );
            self.close(before);
        }
        let amount = extent_key.wrapping_mul(self.context.fingerprint(position));
        self.block_bucket.delta.balance = self.block_bucket.delta.balance.wrapping_add(amount);
        self.block_bucket.delta.carried = self.block_bucket.delta.carried.wrapping_add(extent_key);
        self.touched.note_amount(amount);
        self.block_bucket.number
    }

    /// Enters a run, and says whether a recheck wants it kept.
    #[inline]
    fn run(&mut self, group: Group, blocks: Range<u64>, extent_key: u64, memory: u64) -> bool {
        let Some(start) = self.sums.start_of(group) else { return false };
        let first = self.step(start.saturating_add(blocks.start), extent_key);
        self.block_bucket.delta.memory += memory;
        let last = self.step(start.saturating_add(blocks.end), extent_key.wrapping_neg());
        if first != last {
            self.touched.note_buckets(first..=last);
        }
        self.keeps(first, last, memory)
    }

    /// The multiplier under which a claim and its reverse map cancel.
    #[inline]
    fn hash_of(&self, claim: &Claim) -> u64 {
        self.context.fingerprint(claim.extent_key()) | 1
    }

    /// Adds an owner of some blocks. The group's refcounts must have been entered.
    #[inline]
    pub(crate) fn claim(&mut self, group: Group, claim: Claim) {
        match self.context.intents.in_group(group) {
            None => self.enter_claim(group, claim),
            Some(work) => work
                .claims
                .remains_of(claim)
                .into_iter()
                .for_each(|part| self.enter_claim(group, part)),
        }
    }

    /// The same, for a claim that the log's unfinished work will leave as it is.
    #[inline]
    pub(crate) fn enter_claim(&mut self, group: Group, claim: Claim) {
        let mut extent_key = self.ownership;
        if claim.owner != FREE && self.context.geometry.has_reverse_maps(group) {
            extent_key = extent_key.wrapping_add(self.hash_of(&claim));
        }
        if !claim.shareable && is_shared(self.sums.refcounts(group).unwrap_or_default(), &claim) {
            // The count of owners may well be right. Nothing cancels this, so the buckets are rechecked.
            extent_key =
                extent_key.wrapping_add(self.context.fingerprint("must not be shared") | 1);
        }
        if self.run(group, claim.blocks(), extent_key, MEMORY_FOR_RUN) {
            self.kept.claims.push((group, claim));
        }
    }

    /// Subtracts a reverse map.
    #[inline]
    pub(crate) fn mapping(&mut self, group: Group, mapping: Claim) {
        match self.context.intents.in_group(group) {
            None => self.enter_mapping(group, mapping),
            Some(work) => work
                .remains_of_mapping(mapping)
                .into_iter()
                .for_each(|part| self.enter_mapping(group, part)),
        }
    }

    /// The same, for one that the log's unfinished work will leave as it is.
    #[inline]
    pub(crate) fn enter_mapping(&mut self, group: Group, mapping: Claim) {
        if self.run(group, mapping.blocks(), self.hash_of(&mapping).wrapping_neg(), MEMORY_FOR_RUN)
        {
            self.kept.mappings.push((group, mapping));
        }
    }

    /// Subtracts so many owners for each of `blocks`. Free space counts as one.
    pub(crate) fn expect_owners(&mut self, group: Group, blocks: Range<u64>, owners: u64) {
        self.run(group, blocks, self.ownership.wrapping_mul(owners).wrapping_neg(), 0);
    }

    /// Enters a sound refcount btree: the further owners of shared blocks, and staged blocks.
    pub(crate) fn refcounts(&mut self, group: Group, records: Vec<Refcount>) {
        let (records, freed) = self.context.intents.refcounts_after(group, records);
        for blocks in freed {
            self.claim(group, Claim::new(FREE, blocks));
        }
        let staged: Vec<_> =
            records.iter().filter(|record| record.is_staging()).map(run_of).collect();
        for record in records.iter().filter(|record| !record.is_staging()) {
            self.expect_owners(group, run_of(record), u64::from(record.count.get()) - 1);
        }
        if !self.sums.keep_refcounts(group, records) {
            self.context.collector.skip(Unchecked::RefcountsChanged(group));
        }
        for blocks in staged {
            self.claim(group, Claim::new(Owner::CowStaging.encode(), blocks));
        }
    }
}

/// The amounts that unknown inodes would have entered in the sums, for the [`discount`](super::discount).
impl SumRecorder<'_> {
    /// Adds the link and the parent pointer that an unknown inode would have had for this entry.
    pub(super) fn assume_inode_of(
        &mut self,
        link: Link<'_>,
        file_type: Option<FileType>,
        metadata: bool,
    ) {
        self.add_for_inode(link.inode, self.one_entry(link, file_type, metadata), 0);
    }

    /// Subtracts the entry that an unknown directory would have had for this parent pointer.
    pub(super) fn assume_entry(
        &mut self,
        link: Link<'_>,
        file_type: Option<FileType>,
        metadata: bool,
    ) {
        self.add_for_inode(link.inode, self.one_entry(link, file_type, metadata).wrapping_neg(), 0);
    }

    /// Adds the link that an unknown `parent` would have counted for the `..` of a subdirectory.
    pub(super) fn assume_parent(&mut self, parent: Ino, metadata: bool) {
        self.add_for_inode(parent, self.one_link(parent, Some(FileType::Directory), metadata), 0);
    }

    /// Subtracts the `..` of an unknown subdirectory of `parent`.
    pub(super) fn assume_subdirectory(&mut self, parent: Ino, metadata: bool) {
        let to_parent = self.one_link(parent, Some(FileType::Directory), metadata);
        self.add_for_inode(parent, to_parent.wrapping_neg(), 0);
    }

    /// Adds the claim that an unknown inode would have made for this reverse map.
    pub(super) fn assume_claim(&mut self, group: Group, mapping: Claim) {
        let work = self.context.intents.in_group(group);
        let mut assume = |part: Claim| {
            self.run(group, part.blocks(), self.ownership.wrapping_add(self.hash_of(&part)), 0);
        };
        match work {
            None => assume(mapping),
            Some(work) => work.remains_of_mapping(mapping).into_iter().for_each(assume),
        }
    }
}

/// Records of staged blocks come after all others.
#[inline]
fn is_shared(records: &[Refcount], claim: &Claim) -> bool {
    let next =
        records.partition_point(|record| !record.is_staging() && run_of(record).end <= claim.start);
    records
        .get(next)
        .is_some_and(|record| !record.is_staging() && run_of(record).start < claim.end())
}
