//! Double-entry bookkeeping for links, with no memory for each inode.
//!
//! An inode credits its link count and its parent pointers; each entry that leads to it debits
//! the same. Amounts are keyed fingerprints, so accounts balance only if all details agree. Inodes
//! share accounts, and a second scan sorts out those that do not balance.

use super::context::Context;
use super::group::GroupState;
use crate::format::inode::FileType;
use crate::format::{Features, Ino};

/// What an inode says of itself.
#[derive(Clone, Copy)]
pub(super) struct Facts {
    pub inode: Ino,
    pub file_type: FileType,
    pub links: u32,
    pub metadata: bool,
}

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

pub(super) trait Ledger: Send {
    fn inode(&mut self, context: &Context<'_>, facts: Facts);

    fn parent_pointer(&mut self, context: &Context<'_>, link: Link<'_>);

    /// An entry other than `.` and `..`, in a directory that is `metadata` or not.
    fn entry(
        &mut self,
        context: &Context<'_>,
        link: Link<'_>,
        file_type: Option<FileType>,
        metadata: bool,
    );

    /// A directory's `.` and `..`.
    fn dots(&mut self, context: &Context<'_>, directory: Ino, parent: Ino, metadata: bool);
}

/// The balance of each account.
pub(super) struct Sums(Vec<u64>);

impl Sums {
    pub(super) fn new(groups: &[GroupState]) -> Self {
        let chunks: usize = groups.iter().map(|group| group.chunks.len()).sum();
        Self(vec![0; chunks.next_power_of_two().clamp(2, 1 << 16)])
    }

    pub(super) fn merge(all: Vec<Self>) -> Option<Self> {
        all.into_iter().reduce(|mut total, other| {
            total
                .0
                .iter_mut()
                .zip(other.0)
                .for_each(|(total, part)| *total = total.wrapping_add(part));
            total
        })
    }

    #[inline]
    fn account(&self, inode: Ino) -> usize {
        // Neighbours share an account, which keeps it in the cache; the factor spreads the AGs.
        ((inode.0 / 64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - self.0.len().ilog2())) as usize
    }

    #[inline]
    fn credit(&mut self, inode: Ino, amount: u64) {
        let account = self.account(inode);
        self.0[account] = self.0[account].wrapping_add(amount);
    }

    pub(super) fn all_balance(&self) -> bool {
        self.0.iter().all(|&balance| balance == 0)
    }

    pub(super) fn balances(&self, inode: Ino) -> bool {
        self.0[self.account(inode)] == 0
    }

    /// Debits a reference that no entry makes: one from the superblock.
    pub(super) fn anchor(&mut self, context: &Context<'_>, inode: Ino) {
        self.credit(inode, one_link(context, inode, Some(FileType::Regular), false).wrapping_neg());
    }

    /// Takes back what a root's `..` says, since no entry leads to a root.
    pub(super) fn root(&mut self, context: &Context<'_>, root: Ino) {
        self.credit(root, placement(context, root, root).wrapping_neg());
    }
}

#[inline]
fn one_link(context: &Context<'_>, inode: Ino, file_type: Option<FileType>, metadata: bool) -> u64 {
    let file_type = file_type
        .filter(|_| context.geometry.has(Features::FILE_TYPE))
        .map_or(0, |file_type| file_type as u8);
    // Odd, so that no multiple of it by a link count is zero.
    context.fingerprint((inode.0, file_type << 1 | u8::from(metadata))) | 1
}

#[inline]
fn one_name(context: &Context<'_>, link: Link<'_>) -> u64 {
    context.fingerprint((link.inode.0, link.directory.0, link.fingerprint, link.generation))
}

/// That a directory lies in another. Without file types an entry cannot debit it, and so every
/// directory gets the second scan.
#[inline]
fn placement(context: &Context<'_>, directory: Ino, parent: Ino) -> u64 {
    context.fingerprint((directory.0, parent.0, u8::MAX))
}

impl Ledger for Sums {
    #[inline]
    fn inode(&mut self, context: &Context<'_>, facts: Facts) {
        let link = one_link(context, facts.inode, Some(facts.file_type), facts.metadata);
        self.credit(facts.inode, link.wrapping_mul(facts.links.into()));
    }

    #[inline]
    fn parent_pointer(&mut self, context: &Context<'_>, link: Link<'_>) {
        self.credit(link.inode, one_name(context, link));
    }

    #[inline]
    fn entry(
        &mut self,
        context: &Context<'_>,
        link: Link<'_>,
        file_type: Option<FileType>,
        metadata: bool,
    ) {
        let mut amount = one_link(context, link.inode, file_type, metadata);
        if context.geometry.has(Features::PARENT) {
            amount = amount.wrapping_add(one_name(context, link));
        }
        if file_type == Some(FileType::Directory) {
            amount = amount.wrapping_add(placement(context, link.inode, link.directory));
        }
        self.credit(link.inode, amount.wrapping_neg());
    }

    fn dots(&mut self, context: &Context<'_>, directory: Ino, parent: Ino, metadata: bool) {
        for target in [directory, parent] {
            self.credit(
                target,
                one_link(context, target, Some(FileType::Directory), metadata).wrapping_neg(),
            );
        }
        self.credit(directory, placement(context, directory, parent));
    }
}
