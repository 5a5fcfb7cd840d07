//! The entries of the books in full, which only a second look keeps.

use super::books::PageNumber;
use super::claims::Claim;
use crate::Name;
use crate::format::inode::FileType;
use crate::format::{Group, Ino};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// What keeping and comparing one entry takes, in bytes. A name is counted besides.
pub(super) const MEMORY_FOR_REMARK: u64 = 112;
pub(super) const MEMORY_FOR_RUN: u64 = 160;

/// What an inode says of itself.
#[derive(Clone, Copy)]
pub(super) struct Facts {
    pub inode: Ino,
    pub file_type: FileType,
    pub links: u32,
    pub metadata: bool,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Naming {
    pub directory: Ino,
    pub name: Name,
    /// The directory's generation.
    pub generation: u32,
}

/// One thing that is said of an inode.
pub(super) enum Remark {
    Facts(Facts),
    /// An entry leads to it: with the type that it gives, and whether its directory is metadata.
    Entry(Naming, Option<FileType>, bool),
    ParentPointer(Naming),
    /// Its own `..` leads there.
    Parent(Ino),
    /// The `..` of another directory leads to it.
    Child,
}

/// The pages that one round of the second look is about.
pub(super) struct Batch<'a> {
    pub pages: &'a [PageNumber],
    pub memory: u64,
    pub used: AtomicU64,
}

impl Batch<'_> {
    /// Says whether there is room for so many more bytes.
    pub(super) fn take(&self, bytes: u64) -> bool {
        self.used.fetch_add(bytes, Relaxed) + bytes <= self.memory
    }

    pub(super) fn has_overflowed(&self) -> bool {
        self.used.load(Relaxed) > self.memory
    }
}

#[derive(Default)]
pub(super) struct Details {
    pub remarks: Vec<(Ino, Remark)>,
    pub claims: Vec<(Group, Claim)>,
    pub mappings: Vec<(Group, Claim)>,
    /// What keeping all entries would have taken, those of other pages too: a measure of the work done.
    pub effort: u64,
}

impl Details {
    pub(super) fn absorb(&mut self, other: Self) {
        append(&mut self.remarks, other.remarks);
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
