//! Makes up for the files and entries that a [`Proof`](super::proof::Proof) has kept out of the records.
//!
//! The inventory knows more than the check, and a failing disk can change between the two. Where either
//! makes the proof useless, the inventory starts again without it.

use super::facts::Facts;
use super::inode_set::InodeSet;
use super::names::rivals::uncertain_names;
use super::rounds::Rounds;
use crate::Result;
use crate::volume::Span;

/// Reads again and records each unrecorded file that damage has touched after all, or that a recorded entry leads to.
/// Returns whether all proved inodes were read as the check has seen them.
pub(super) fn record_needed(rounds: &mut Rounds<'_>, facts: &mut Facts) -> Result<bool> {
    let mut needed = InodeSet::default();
    let unrecorded = &facts.slots.unrecorded;
    if !unrecorded.is_empty() {
        let mut need = |inode| needed.insert_bits(inode, unrecorded.contains(inode).into());
        facts.irregular.keys().copied().for_each(&mut need);
        facts.records.each_entry(|inode, _| need(inode))?;
    }
    // `forget` drops a file's harms, so they are saved and restored.
    let known: Vec<_> = needed.iter().filter_map(|it| facts.irregular.remove_entry(&it)).collect();
    needed.iter().for_each(|inode| facts.forget(inode));
    rounds.read_spans(facts, &needed.iter().map(Span::of_inode).collect::<Vec<_>>())?;
    let is_unchanged = needed.iter().all(|it| !facts.irregular.contains_key(&it));
    facts.irregular.extend(known);

    let proved = &facts.records.proof.inodes;
    let are_sound =
        facts.irregular.iter().all(|(&inode, it)| it.faulty.is_empty() || !proved.contains(inode));
    Ok(is_unchanged && are_sound && proved.without(&facts.slots.in_use).is_empty())
}

/// Whether the files that are still unrecorded are neither cut off, nor may share a name with another file.
pub(super) fn are_all_reachable_by_their_names(facts: &Facts) -> bool {
    let proved = &facts.records.proof.directories;
    proved.iter().all(|inode| facts.directories.get(&inode).is_some_and(|it| !it.is_blocked))
        && uncertain_names(facts).all(|(_, link)| !proved.contains(link.directory))
}
