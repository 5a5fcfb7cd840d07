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

/// Records those that damage has touched after all, and those that a recorded entry leads to.
/// Says whether the proof still holds.
pub(super) fn record_needed(rounds: &mut Rounds<'_>, facts: &mut Facts) -> Result<bool> {
    let mut needed = InodeSet::default();
    let left_out = &facts.slots.left_out;
    if !left_out.is_empty() {
        let mut need = |inode| needed.insert_bits(inode, left_out.contains(inode).into());
        facts.irregular.keys().copied().for_each(&mut need);
        facts.records.each_entry(|inode, _| need(inode))?;
    }
    // A second reading replaces what is known of a file, but this one only adds its record.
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

/// Whether the files that are still left out are neither cut off, nor may share a name with another file.
pub(super) fn are_unaffected(facts: &Facts) -> bool {
    let proved = &facts.records.proof.directories;
    proved.iter().all(|inode| facts.directories.get(&inode).is_some_and(|it| !it.is_blocked))
        && uncertain_names(facts).all(|(_, link)| !proved.contains(link.directory))
}
