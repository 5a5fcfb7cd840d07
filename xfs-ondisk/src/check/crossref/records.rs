//! The facts behind the cross-reference sums, in full. Only the recheck keeps them.

use super::claims::Claim;
use super::sums::BucketNumber;
use crate::Name;
use crate::format::inode::FileType;
use crate::format::{Group, Ino};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// What keeping and comparing one entry takes, in bytes. A name is counted besides.
pub(crate) const MEMORY_FOR_LINK_RECORD: u64 = 112;
pub(crate) const MEMORY_FOR_RUN: u64 = 160;

/// What an inode says of itself.
#[derive(Clone, Copy)]
pub(crate) struct InodeFacts {
    pub inode: Ino,
    pub file_type: FileType,
    pub links: u32,
    pub metadata: bool,
}

/// A name in a directory, as an entry or a parent pointer gives it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct EntryName {
    pub directory: Ino,
    pub name: Name,
    /// The directory's generation.
    pub generation: u32,
}

/// One thing that is said of an inode.
pub(crate) enum LinkRecord {
    InodeFacts(InodeFacts),
    /// An entry leads to it: with the type that it gives, and whether its directory is metadata.
    Entry(EntryName, Option<FileType>, bool),
    ParentPointer(EntryName),
    /// Its own `..` leads there.
    Parent(Ino),
    /// The `..` of another directory leads to it.
    Child,
}

/// The buckets that one round of the recheck is about.
pub(crate) struct Batch<'a> {
    pub buckets: &'a [BucketNumber],
    pub memory: u64,
    pub used: AtomicU64,
}

impl Batch<'_> {
    /// Says whether there is room for so many more bytes.
    pub(crate) fn take(&self, bytes: u64) -> bool {
        self.used.fetch_add(bytes, Relaxed) + bytes <= self.memory
    }

    pub(crate) fn has_overflowed(&self) -> bool {
        self.used.load(Relaxed) > self.memory
    }
}

#[derive(Default)]
pub(crate) struct KeptRecords {
    pub link_records: Vec<(Ino, LinkRecord)>,
    pub claims: Vec<(Group, Claim)>,
    pub mappings: Vec<(Group, Claim)>,
    /// What keeping all entries would have taken, those of other buckets too: a measure of the work done.
    pub effort: u64,
}

impl KeptRecords {
    pub(crate) fn absorb(&mut self, other: Self) {
        append(&mut self.link_records, other.link_records);
        append(&mut self.claims, other.claims);
        append(&mut self.mappings, other.mappings);
        self.effort += other.effort;
    }
}

/// The order is lost, so that the longer list need not be copied.
fn append<T>(list: &mut Vec<T>, mut other: Vec<T>) {
    if other.len() > list.len() {
        std::mem::swap(list, &mut other);
    }
    list.append(&mut other);
}
