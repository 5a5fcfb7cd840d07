//! Applies one transaction: chooses the order of its items, and which of them still count.

use super::buffer::ReplayBuffer;
use super::notes::ReplayNotes;
use super::plan::Plan;
use super::{blocks, inodes};
use crate::Result;
use crate::log::{Item, Transaction};

pub(super) fn transaction(
    transaction: &Transaction,
    plan: &mut Plan,
    staged: &mut ReplayBuffer<'_>,
    notes: &mut ReplayNotes,
) -> Result<()> {
    let items = transaction.items()?;
    let lsn = transaction.lsn;
    for item in (0..4).flat_map(|turn| items.iter().filter(move |item| turn_of(item) == turn)) {
        let is_off = |kind| notes.quotas_off.contains(&kind);
        let applied = match item {
            Item::Buffer(buffer) if buffer.is_cancellation() => {
                plan.pass_cancellation(&buffer.block);
                continue;
            }
            // A freed block may hold a file's data by now, and that is never in the log.
            Item::Buffer(buffer) if plan.is_freed_later(&buffer.block) => continue,
            Item::Buffer(buffer) if buffer.quota_kind().is_some_and(is_off) => continue,
            Item::Buffer(buffer) if buffer.has_only_unlinked_lists() => {
                let verified = staged.verify_cluster(&buffer.block);
                verified.and(inodes::link_unlinked(staged, buffer))
            }
            Item::Buffer(buffer) => blocks::apply(staged, buffer, lsn),
            Item::Inode(inode) if plan.is_freed_later(&inode.cluster) => continue,
            Item::Inode(inode) if plan.is_outdated(inode, lsn) => continue,
            // The kernel would stop at a bad cluster. The inode is changed all the same, for recovery.
            Item::Inode(inode) => {
                let verified = staged.verify_cluster(&inode.cluster);
                verified.and(inodes::apply(staged, inode, lsn))
            }
            Item::InodeChunk(chunk) => inodes::create(staged, plan, chunk, transaction.place),
            Item::Quota(quota) => blocks::apply_quota(staged, quota, lsn, is_off),
            // These change no block. The plan has taken note of them.
            Item::QuotaOff(_) | Item::Intent(_) | Item::Done(..) | Item::Unknown(_) => continue,
        };
        notes.note(applied)?;
        if staged.exceeded_limit().is_some() {
            break;
        }
    }
    Ok(())
}

/// The kernel's order within a transaction: an inode's cluster must be there before the inode, an
/// inode must not undo its cluster's unlinked list, and a block is freed only after its last change.
fn turn_of(item: &Item<'_>) -> u8 {
    match item {
        Item::Buffer(buffer) if buffer.is_cancellation() => 3,
        Item::Buffer(buffer) if buffer.has_only_unlinked_lists() => 2,
        Item::Buffer(_) | Item::InodeChunk(_) => 0,
        _ => 1,
    }
}
