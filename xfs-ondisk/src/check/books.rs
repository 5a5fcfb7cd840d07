//! Sums that prove links and space right, in a megabyte or two for a disk of any size.
//!
//! Whatever XFS records twice is entered twice, once as a credit and once as a debit: a link count
//! against the entries that lead to the inode, an extent against its reverse map. The books have a
//! page for each *region* of blocks and for each *account* of inodes. A page that comes to zero is
//! right. Any other gets a [second look](super::second_look).

use crate::format::refcount::Refcount;
use crate::format::{Geometry, Group, Ino};
use crate::volume::Span;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(super) type PageNumber = u16;

/// For each of the two devices. With the accounts, all pages can be numbered in 16 bits.
const MOST_REGIONS: u64 = 16_000;
const SMALLEST_REGION: u64 = 256;
const MOST_ACCOUNTS: usize = 32_000;

/// What is added to a page. The sums wrap around.
#[derive(Clone, Copy, Default)]
pub(super) struct Line {
    pub balance: u64,
    /// The runs of blocks that start on this page, less those that end on it.
    pub carried: u64,
    /// The bytes that a second look at these entries would need.
    pub memory: u64,
}

#[derive(Default)]
struct Page {
    balance: AtomicU64,
    carried: AtomicU64,
    memory: AtomicU64,
}

/// One device's groups, laid end to end and cut into regions. A block's *position* counts along them.
struct Regions {
    positions: Range<u64>,
    group_blocks: u64,
    region_blocks: u64,
    first_page: PageNumber,
    /// Each group's refcount records. Unset if its btree is damaged.
    refcounts: Vec<OnceLock<Vec<Refcount>>>,
}

impl Regions {
    /// Regions are whole units of allocation.
    fn new(start: u64, first_page: PageNumber, groups: u32, group_blocks: u64, unit: u64) -> Self {
        let blocks = group_blocks.saturating_mul(groups.into());
        Self {
            positions: start..start.saturating_add(blocks).saturating_add(1),
            group_blocks,
            region_blocks: blocks
                .div_ceil(MOST_REGIONS)
                .max(SMALLEST_REGION)
                .next_multiple_of(unit.max(1)),
            first_page,
            refcounts: (0..groups).map(|_| OnceLock::new()).collect(),
        }
    }

    fn end_page(&self) -> PageNumber {
        self.page_at(self.positions.end - 1) + 1
    }

    fn page_at(&self, position: u64) -> PageNumber {
        self.first_page + ((position - self.positions.start) / self.region_blocks) as PageNumber
    }

    fn positions_of(&self, page: PageNumber) -> Range<u64> {
        let start = self.positions.start + u64::from(page - self.first_page) * self.region_blocks;
        start..start.saturating_add(self.region_blocks).min(self.positions.end)
    }
}

pub(super) struct Books {
    pages: Vec<Page>,
    data: Regions,
    realtime: Regions,
    /// The lowest inode number of each account.
    accounts: Vec<u64>,
}

impl Books {
    /// Books for so many of the first AGs and realtime groups. They have no accounts yet.
    pub(super) fn new(geometry: &Geometry, ags: u32, realtime_groups: u32) -> Self {
        let data = Regions::new(0, 0, ags, geometry.ag_blocks.into(), 1);
        let realtime = Regions::new(
            data.positions.end,
            data.end_page(),
            realtime_groups,
            geometry.group_blocks(Group::Realtime(0)),
            geometry.realtime.extent_blocks.into(),
        );
        let pages = (0..realtime.end_page()).map(|_| Page::default()).collect();
        Self { pages, data, realtime, accounts: Vec::new() }
    }

    /// Shares all inode numbers out, so that each account has as many of `spans` as the next.
    pub(super) fn open_accounts(&mut self, spans: &[Span]) {
        let firsts = spans.iter().step_by(spans.len().div_ceil(MOST_ACCOUNTS).max(1));
        self.accounts = [0].into_iter().chain(firsts.skip(1).map(|span| span.first.0)).collect();
        self.pages.resize_with(self.pages.len() + self.accounts.len(), Page::default);
    }

    /// An inode's page, and the numbers of all inodes that share it.
    pub(super) fn account_of(&self, inode: Ino) -> (PageNumber, Range<u64>) {
        let next = self.accounts.partition_point(|&first| first <= inode.0);
        let page = self.pages.len() - self.accounts.len() + next - 1;
        (
            page as PageNumber,
            self.accounts[next - 1]..self.accounts.get(next).copied().unwrap_or(u64::MAX),
        )
    }

    /// A position's page, and all positions that share it.
    pub(super) fn region_of(&self, position: u64) -> (PageNumber, Range<u64>) {
        let regions = if position < self.data.positions.end { &self.data } else { &self.realtime };
        let page = regions.page_at(position.min(regions.positions.end - 1));
        (page, regions.positions_of(page))
    }

    #[inline]
    fn device_of(&self, group: Group) -> (&Regions, usize) {
        match group {
            Group::Ag(number) => (&self.data, number as usize),
            Group::Realtime(number) => (&self.realtime, number as usize),
        }
    }

    /// The position of a group's first block, if these books cover it.
    #[inline]
    pub(super) fn start_of(&self, group: Group) -> Option<u64> {
        let (regions, number) = self.device_of(group);
        let before = regions.group_blocks.saturating_mul(number as u64);
        (number < regions.refcounts.len()).then(|| regions.positions.start.saturating_add(before))
    }

    /// The runs of a group's blocks that lie on `pages`, which must be sorted.
    pub(super) fn blocks_on(
        &self,
        pages: &[PageNumber],
        group: Group,
        length: u64,
    ) -> Vec<Range<u64>> {
        let (regions, _) = self.device_of(group);
        let Some(start) = self.start_of(group).filter(|_| length > 0) else { return Vec::new() };
        let end = start.saturating_add(length);
        let first = self.region_of(start).0;
        let last = self.region_of(end - 1).0;
        let pages = &pages[pages.partition_point(|&page| page < first)
            ..pages.partition_point(|&page| page <= last)];
        let to_blocks = |run: &[PageNumber]| {
            let positions =
                regions.positions_of(run[0]).start..regions.positions_of(run[run.len() - 1]).end;
            positions.start.max(start) - start..positions.end.min(end) - start
        };
        pages.chunk_by(|page, next| page + 1 == *next).map(to_blocks).collect()
    }

    /// The first records that are given for a group stay. Says whether these are the same.
    pub(super) fn keep_refcounts(&self, group: Group, records: Vec<Refcount>) -> bool {
        let (regions, number) = self.device_of(group);
        let Some(slot) = regions.refcounts.get(number) else { return true };
        slot.set(records).err().is_none_or(|refused| slot.get() == Some(&refused))
    }

    #[inline]
    pub(super) fn refcounts(&self, group: Group) -> Option<&[Refcount]> {
        let (regions, number) = self.device_of(group);
        regions.refcounts.get(number)?.get().map(Vec::as_slice)
    }

    pub(super) fn add(&self, page: PageNumber, line: Line) {
        let page = &self.pages[usize::from(page)];
        page.balance.fetch_add(line.balance, Relaxed);
        page.memory.fetch_add(line.memory, Relaxed);
        if line.carried != 0 {
            page.carried.fetch_add(line.carried, Relaxed);
        }
    }

    /// The pages that are not proved right, in order.
    pub(super) fn unbalanced(&self) -> Vec<PageNumber> {
        // A run that is wrong leaves no entry on the pages between its two ends.
        let mut crossing = 0u64;
        let mut is_wrong = |page: &Page| {
            let is_wrong = page.balance.load(Relaxed) != 0 || crossing != 0;
            crossing = crossing.wrapping_add(page.carried.load(Relaxed));
            is_wrong
        };
        (0..)
            .zip(&self.pages)
            .filter(|(_, page)| is_wrong(page))
            .map(|(number, _)| number)
            .collect()
    }

    /// What a second look at a page needs, in bytes.
    pub(super) fn memory_for(&self, page: PageNumber) -> u64 {
        self.pages[usize::from(page)].memory.load(Relaxed)
    }

    pub(super) fn memory_for_all(&self) -> u64 {
        self.pages.iter().map(|page| page.memory.load(Relaxed)).sum()
    }

    pub(super) fn is_account(&self, page: PageNumber) -> bool {
        page >= self.realtime.end_page()
    }
}
