//! One thread's pen for the [books](super::books): what is a credit, what a debit, and how much.
//!
//! Amounts are keyed fingerprints, so a page balances only if all details agree.
//!
//! - An inode credits its link count and its parent pointers. Each entry that leads to it debits the same.
//! - A run of blocks credits its start and debits its end, so the pieces of a run add up to the whole
//!   run. Both are multiplied by a *lane*, which says what kind of run it is.

use super::books::{Books, Line, PageNumber};
use super::claims::{Claim, FREE, run_of};
use super::context::Context;
use super::details::{Batch, Details, Facts, MEMORY_FOR_REMARK, MEMORY_FOR_RUN, Naming, Remark};
use super::trace::{Trace, has_any};
use crate::format::inode::FileType;
use crate::format::refcount::Refcount;
use crate::format::reverse_map::Owner;
use crate::format::{Features, Group, Ino};
use std::ops::Range;

/// A name for an inode in a directory, as an entry or a parent pointer gives it.
#[derive(Clone, Copy)]
pub(super) struct Link<'a> {
    pub inode: Ino,
    pub directory: Ino,
    /// The directory's generation.
    pub generation: u32,
    pub name: &'a [u8],
    /// The name's fingerprint.
    pub fingerprint: u64,
}

impl Link<'_> {
    fn naming(&self) -> Naming {
        Naming { directory: self.directory, name: self.name.into(), generation: self.generation }
    }
}

/// Entries in a row mostly go to one page, so they are added up before the shared books are touched.
#[derive(Default)]
struct OpenPage {
    number: PageNumber,
    /// The inode numbers or positions that it covers.
    keys: Range<u64>,
    line: Line,
}

pub(super) struct Ledger<'a> {
    context: &'a Context<'a>,
    books: &'a Books,
    /// In a second look the books stay as they are, and the entries of this batch are kept instead.
    batch: Option<&'a Batch<'a>>,
    pub details: Details,
    account: OpenPage,
    region: OpenPage,
    trace: Trace,
    /// The lane that counts each block's owners.
    ownership: u64,
}

impl<'a> Ledger<'a> {
    pub(super) fn new(
        context: &'a Context<'a>,
        books: &'a Books,
        batch: Option<&'a Batch<'a>>,
    ) -> Self {
        Self {
            context,
            books,
            batch,
            details: Details::default(),
            account: OpenPage::default(),
            region: OpenPage::default(),
            trace: Trace::default(),
            ownership: context.fingerprint("ownership") | 1,
        }
    }

    /// Writes out all entries since the last call, and returns their trace.
    pub(super) fn finish(&mut self) -> Trace {
        for page in [std::mem::take(&mut self.account), std::mem::take(&mut self.region)] {
            self.close(page);
        }
        std::mem::take(&mut self.trace)
    }

    fn close(&mut self, page: OpenPage) {
        if !page.keys.is_empty() {
            self.trace.note_pages(page.number..=page.number);
            self.details.effort += page.line.memory;
            if self.batch.is_none() {
                self.books.add(page.number, page.line);
            }
        }
    }

    fn keeps(&self, first: PageNumber, last: PageNumber, memory: u64) -> bool {
        self.batch.is_some_and(|batch| has_any(batch.pages, first..=last) && batch.take(memory))
    }
}

/// Links.
impl Ledger<'_> {
    #[inline]
    fn credit(&mut self, inode: Ino, amount: u64, memory: u64) {
        if !self.account.keys.contains(&inode.0) {
            let (number, keys) = self.books.account_of(inode);
            let before = std::mem::replace(
                &mut self.account,
                OpenPage { number, keys, line: Line::default() },
            );
            self.close(before);
        }
        self.account.line.balance = self.account.line.balance.wrapping_add(amount);
        self.account.line.memory += memory;
        self.trace.note_amount(amount);
    }

    #[inline]
    fn remark(&mut self, inode: Ino, amount: u64, name: &[u8], remark: impl FnOnce() -> Remark) {
        let memory = MEMORY_FOR_REMARK + name.len() as u64;
        self.credit(inode, amount, memory);
        if self.keeps(self.account.number, self.account.number, memory) {
            self.details.remarks.push((inode, remark()));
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

    /// That a directory lies in another. Without file types an entry cannot debit it, and so every
    /// directory gets a second look.
    #[inline]
    fn placement(&self, directory: Ino, parent: Ino) -> u64 {
        self.context.fingerprint((directory.0, parent.0, u8::MAX))
    }

    #[inline]
    pub(super) fn inode(&mut self, facts: Facts) {
        let link = self.one_link(facts.inode, Some(facts.file_type), facts.metadata);
        self.remark(facts.inode, link.wrapping_mul(facts.links.into()), b"", || {
            Remark::Facts(facts)
        });
    }

    #[inline]
    pub(super) fn parent_pointer(&mut self, link: Link<'_>) {
        self.remark(link.inode, self.one_name(link), link.name, || {
            Remark::ParentPointer(link.naming())
        });
    }

    /// An entry other than `.` and `..`, in a directory that is `metadata` or not.
    #[inline]
    pub(super) fn entry(&mut self, link: Link<'_>, file_type: Option<FileType>, metadata: bool) {
        let mut amount = self.one_link(link.inode, file_type, metadata);
        if self.context.geometry.has(Features::PARENT) {
            amount = amount.wrapping_add(self.one_name(link));
        }
        if file_type == Some(FileType::Directory) {
            amount = amount.wrapping_add(self.placement(link.inode, link.directory));
        }
        self.remark(link.inode, amount.wrapping_neg(), link.name, || {
            Remark::Entry(link.naming(), file_type, metadata)
        });
    }

    /// A directory's `.` and `..`.
    pub(super) fn dots(&mut self, directory: Ino, parent: Ino, metadata: bool) {
        let [to_itself, to_parent] = [directory, parent]
            .map(|target| self.one_link(target, Some(FileType::Directory), metadata));
        self.remark(
            directory,
            self.placement(directory, parent).wrapping_sub(to_itself),
            b"",
            || Remark::Parent(parent),
        );
        self.remark(parent, to_parent.wrapping_neg(), b"", || Remark::Child);
    }

    /// Debits a reference that no entry makes: one from the superblock.
    pub(super) fn anchor(&mut self, inode: Ino) {
        self.credit(inode, self.one_link(inode, Some(FileType::Regular), false).wrapping_neg(), 0);
    }

    /// Takes back what a root's `..` says, since no entry leads to a root.
    pub(super) fn root(&mut self, root: Ino) {
        self.credit(root, self.placement(root, root).wrapping_neg(), 0);
    }
}

/// Space.
impl Ledger<'_> {
    #[inline]
    fn step(&mut self, position: u64, lane: u64) -> PageNumber {
        if !self.region.keys.contains(&position) {
            let (number, keys) = self.books.region_of(position);
            let before = std::mem::replace(
                &mut self.region,
                OpenPage { number, keys, line: Line::default() },
            );
            self.close(before);
        }
        let amount = lane.wrapping_mul(self.context.fingerprint(position));
        self.region.line.balance = self.region.line.balance.wrapping_add(amount);
        self.region.line.carried = self.region.line.carried.wrapping_add(lane);
        self.trace.note_amount(amount);
        self.region.number
    }

    /// Enters a run, and says whether a second look wants it kept.
    #[inline]
    fn run(&mut self, group: Group, blocks: Range<u64>, lane: u64, memory: u64) -> bool {
        let Some(start) = self.books.start_of(group) else { return false };
        let first = self.step(start.saturating_add(blocks.start), lane);
        self.region.line.memory += memory;
        let last = self.step(start.saturating_add(blocks.end), lane.wrapping_neg());
        if first != last {
            self.trace.note_pages(first..=last);
        }
        self.keeps(first, last, memory)
    }

    /// The lane in which a claim and its reverse map cancel.
    #[inline]
    fn lane_of(&self, claim: &Claim) -> u64 {
        self.context.fingerprint(claim.lane()) | 1
    }

    /// Credits an owner of some blocks. The group's refcounts must have been entered.
    #[inline]
    pub(super) fn claim(&mut self, group: Group, claim: Claim) {
        match self.context.pending.in_group(group) {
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
    pub(super) fn enter_claim(&mut self, group: Group, claim: Claim) {
        let mut lane = self.ownership;
        if claim.owner != FREE && self.context.geometry.has_reverse_maps(group) {
            lane = lane.wrapping_add(self.lane_of(&claim));
        }
        if !claim.shareable && is_shared(self.books.refcounts(group).unwrap_or_default(), &claim) {
            // The count of owners may well be right. Nothing cancels this, so the pages get a look.
            lane = lane.wrapping_add(self.context.fingerprint("must not be shared") | 1);
        }
        if self.run(group, claim.blocks(), lane, MEMORY_FOR_RUN) {
            self.details.claims.push((group, claim));
        }
    }

    /// Debits a reverse map.
    #[inline]
    pub(super) fn mapping(&mut self, group: Group, mapping: Claim) {
        match self.context.pending.in_group(group) {
            None => self.enter_mapping(group, mapping),
            Some(work) => work
                .remains_of_mapping(mapping)
                .into_iter()
                .for_each(|part| self.enter_mapping(group, part)),
        }
    }

    /// The same, for one that the log's unfinished work will leave as it is.
    #[inline]
    pub(super) fn enter_mapping(&mut self, group: Group, mapping: Claim) {
        if self.run(group, mapping.blocks(), self.lane_of(&mapping).wrapping_neg(), MEMORY_FOR_RUN)
        {
            self.details.mappings.push((group, mapping));
        }
    }

    /// Debits so many owners for each of `blocks`. Free space counts as one.
    pub(super) fn expect_owners(&mut self, group: Group, blocks: Range<u64>, owners: u64) {
        self.run(group, blocks, self.ownership.wrapping_mul(owners).wrapping_neg(), 0);
    }

    /// Enters a sound refcount btree: the further owners of shared blocks, and staged blocks.
    pub(super) fn refcounts(&mut self, group: Group, records: Vec<Refcount>) {
        let (records, freed) = self.context.pending.refcounts_after(group, records);
        for blocks in freed {
            self.claim(group, Claim::new(FREE, blocks));
        }
        let staged: Vec<_> =
            records.iter().filter(|record| record.is_staging()).map(run_of).collect();
        for record in records.iter().filter(|record| !record.is_staging()) {
            self.expect_owners(group, run_of(record), u64::from(record.count.get()) - 1);
        }
        if !self.books.keep_refcounts(group, records) {
            let what = format!(
                "the shared blocks of {group}: the device did not give the same metadata twice"
            );
            self.context.collector.skip(super::Gap::Unsteady, what);
        }
        for blocks in staged {
            self.claim(group, Claim::new(Owner::CowStaging.encode(), blocks));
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
