//! The first reading of the log, which changes nothing.

use super::notes::ReplayNotes;
use crate::format::inode::{FileType, Fork};
use crate::format::log::SECTOR;
use crate::format::superblock::Superblock;
use crate::format::{Group, Ino, Layout, Lsn};
use crate::log::transactions::{Transactions, Trust};
use crate::log::{
    InodeItem, Intent, IntentKind, Item, Log, Obstacle, Summary, TouchedFile, Transaction,
};
use crate::workers::one_ahead;
use crate::{Device, Error, Result, Volume};
use foldhash::HashMap;
use rangemap::RangeSet;
use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::Range;

/// With the largest inodes, in bytes.
pub(super) const LARGEST_CLUSTER: u64 = 64 << 10;

/// What the second reading must know of the future.
#[derive(Default)]
pub(super) struct Plan {
    /// How often each block is still going to be freed.
    cancellations: HashMap<Range<u64>, u64>,
    /// The bytes whose present contents replay will ask for.
    pub needed: RangeSet<u64>,
    /// The last transaction that has each inode. Left empty if the log is damaged.
    last_change: HashMap<Ino, Lsn>,
    /// The inode clusters that the kernel verifies as it reads them for replay.
    pub clusters: RangeSet<u64>,
    pub directories: BTreeSet<Ino>,
    /// The btrees that one inode took over from another.
    pub new_owners: Vec<(Ino, Fork)>,
}

impl Plan {
    pub(super) fn is_freed_later(&self, block: &Range<u64>) -> bool {
        self.cancellations.get(block).is_some_and(|&left| left > 0)
    }

    /// Whether a later item will overwrite all that this one says.
    pub(super) fn is_outdated(&self, item: &InodeItem<'_>, lsn: Lsn) -> bool {
        let has_only_fields = item.forks == [None; 2] && item.device_number.is_none();
        has_only_fields && self.last_change.get(&item.inode).is_some_and(|&last| last > lsn)
    }

    pub(super) fn pass_cancellation(&mut self, block: &Range<u64>) {
        if let Some(left) = self.cancellations.get_mut(block) {
            *left = left.saturating_sub(1);
        }
    }
}

struct Reading<'a> {
    volume: &'a Volume,
    plan: Plan,
    summary: Summary,
    notes: ReplayNotes,
    /// The inode chunks that the log makes, whose old contents do not matter.
    created: RangeSet<u64>,
    /// Each with the number of the item that last named it.
    files: HashMap<Ino, (u64, TouchedFile)>,
    intents: HashMap<(IntentKind, u64), (u64, Intent)>,
    items_read: u64,
    unknown_item: Option<u16>,
    /// The file system's size in the last superblock in the log.
    logged_blocks: u64,
}

pub(super) fn read(volume: &Volume, log: &Log) -> Result<(Plan, Summary, ReplayNotes)> {
    let mut reading = Reading::new(volume, log);
    // The torn records too, to count the transactions that they cut short.
    let mut transactions = Transactions::new(log, log.written);
    one_ahead(&mut transactions, log.is_long(), |mut all| {
        (&mut all).try_for_each(|found| reading.take_in(found))
    })?;
    reading.summary.records = transactions.records_read;
    reading.summary.cut_short += transactions.unfinished();
    let blocks_present = volume.data().size() / volume.geometry().bytes(1);
    let outgrows_dump = volume.readers.devices.is_dump && reading.logged_blocks > blocks_present;
    reading.notes.corrected_records = transactions.corrected_records();
    // Items that cannot be understood look malformed too, so that is looked for first.
    reading.summary.obstacle = match (reading.unknown_item, reading.notes.errors.first()) {
        _ if transactions.has_other_byte_order() => Some(Obstacle::ByteOrder),
        (Some(kind), _) => Some(Obstacle::UnknownItem(kind)),
        (_, Some(Error::NotCaptured(_))) => Some(Obstacle::NotCaptured),
        (_, None) if outgrows_dump => Some(Obstacle::NotCaptured),
        (_, error) => error.map(|error| Obstacle::DamagedLog(error.to_string())),
    };
    Ok(reading.conclude())
}

impl<'a> Reading<'a> {
    fn new(volume: &'a Volume, log: &Log) -> Self {
        let summary = Summary {
            clean: log.is_clean(),
            tail: log.tail(),
            head: log.head(),
            bytes: (log.head - log.tail) * SECTOR as u64,
            records: 0,
            torn_records: log.torn_records,
            transactions: 0,
            cut_short: 0,
            items: Default::default(),
            unfinished: Vec::new(),
            files: Vec::new(),
            obstacle: None,
        };
        Self {
            volume,
            plan: Plan::default(),
            summary,
            notes: ReplayNotes::default(),
            created: RangeSet::new(),
            files: HashMap::default(),
            intents: HashMap::default(),
            items_read: 0,
            unknown_item: None,
            logged_blocks: 0,
        }
    }

    fn take_in(&mut self, found: Result<Transaction>) -> Result<()> {
        let Ok(transaction) = found else { return self.notes.note(found.map(drop)) };
        let mut items = Vec::new();
        let parsed = transaction.parse_into(&mut items);
        // Under a wrong checksum, an unknown kind of item is only a wrong byte.
        if let (Trust::Sound, Some(&Item::Unknown(kind))) = (transaction.trust, items.last()) {
            self.unknown_item.get_or_insert(kind);
        }
        if transaction.trust == Trust::Torn {
            self.summary.cut_short += 1;
            return Ok(());
        }
        self.summary.transactions += 1;
        for item in &items {
            self.count(item, transaction.lsn);
        }
        if transaction.trust == Trust::Spoiled {
            let inodes = items.iter().filter_map(|item| {
                if let Item::Inode(item) = item { Some(item.inode) } else { None }
            });
            self.notes.not_replayed.extend(inodes);
            return Ok(());
        }
        items.into_iter().filter(|_| parsed.is_ok()).for_each(|item| self.foresee(item));
        self.notes.note(parsed)
    }

    fn count(&mut self, item: &Item<'_>, lsn: Lsn) {
        self.items_read += 1;
        *self.summary.items.entry(item.kind()).or_default() += 1;
        if let Item::Inode(item) = item {
            let file =
                TouchedFile { inode: item.inode, lsn, deleted: item.mode() == 0, path: None };
            self.files.insert(item.inode, (self.items_read, file));
        }
    }

    fn foresee(&mut self, item: Item<'_>) {
        let geometry = self.volume.geometry();
        self.items_read += 1;
        match item {
            Item::Buffer(item) if item.is_cancellation() => {
                // What the log has said of it so far will not be applied.
                self.plan.needed.remove(item.block.clone());
                self.plan.clusters.remove(item.block.clone());
                *self.plan.cancellations.entry(item.block).or_default() += 1;
            }
            Item::Buffer(item) => {
                if let (0, Some(&(0, bytes))) = (item.block.start, item.changes.first()) {
                    self.notes.changed_superblock = true;
                    let sizes = |sb: &Superblock| (sb.data_blocks.get(), sb.rt_blocks.get());
                    let (data, realtime) = Superblock::view(bytes).map_or((0, 0), sizes);
                    self.logged_blocks = data;
                    self.notes.grew |=
                        data > geometry.data_blocks || realtime > geometry.realtime.blocks;
                }
                if item.has_only_unlinked_lists() {
                    self.need_verified(item.block.clone());
                }
                self.need(item.block);
            }
            Item::Inode(item) => {
                let start = item.cluster.start + u64::from(item.offset_in_cluster);
                self.need(start..start + u64::from(geometry.inode_size));
                self.need_verified(item.cluster.clone());
                if FileType::from_mode(item.mode()) == Some(FileType::Directory) {
                    self.plan.directories.insert(item.inode);
                }
                let forks = [Fork::Data, Fork::Attributes].into_iter().zip(item.has_new_owner);
                let taken_over = forks.filter(|(_, is_new)| *is_new);
                self.plan.new_owners.extend(taken_over.map(|(fork, _)| (item.inode, fork)));
            }
            Item::InodeChunk(item) if item.blocks > 0 && item.ag < geometry.ag_count => {
                let start = geometry.group_offset(Group::Ag(item.ag), item.start.into());
                self.created.insert(start..start + geometry.bytes(item.blocks.into()));
            }
            Item::Quota(item) => self.need(item.block(geometry)),
            Item::QuotaOff(kinds) => self.notes.quotas_off.extend(kinds),
            Item::Intent(it) => _ = self.intents.insert((it.kind, it.id), (self.items_read, it)),
            Item::Done(kind, id) => _ = self.intents.remove(&(kind, id)),
            Item::InodeChunk(_) | Item::Unknown(_) => {}
        }
    }

    fn need_verified(&mut self, cluster: Range<u64>) {
        let is_plausible = (1..=LARGEST_CLUSTER).contains(&(cluster.end - cluster.start));
        if is_plausible
            && !self.plan.clusters.contains(&cluster.start)
            && !self.created.contains(&cluster.start)
        {
            self.plan.clusters.insert(cluster);
        }
    }

    fn need(&mut self, bytes: Range<u64>) {
        let is_known = self.plan.needed.get(&bytes.start).is_some_and(|run| run.end >= bytes.end);
        if !is_known && !self.created.contains(&bytes.start) {
            let sector = SECTOR as u64;
            let sectors = bytes.start - bytes.start % sector..bytes.end.next_multiple_of(sector);
            self.plan.needed.insert(sectors);
        }
    }

    fn conclude(mut self) -> (Plan, Summary, ReplayNotes) {
        let mut files: Vec<_> = self.files.into_values().collect();
        files.sort_unstable_by_key(|(number, _)| Reverse(*number));
        self.summary.files = files.into_iter().map(|(_, file)| file).collect();
        if self.summary.obstacle.is_none() {
            self.plan.last_change =
                self.summary.files.iter().map(|file| (file.inode, file.lsn)).collect();
        }
        let mut intents: Vec<_> = self.intents.into_values().collect();
        intents.sort_unstable_by_key(|(number, _)| *number);
        self.summary.unfinished = intents.into_iter().map(|(_, intent)| intent).collect();
        (self.plan, self.summary, self.notes)
    }
}
