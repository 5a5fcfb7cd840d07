//! Tells the inventory which names and reverse maps the cross-reference sums have proved right.

use super::sums::BucketNumber;
use crate::check::context::Context;
use crate::check::first_pass::FirstPass;
use crate::format::{Features, Group, Ino};
use crate::inventory::inode_set::InodeSet;
use crate::inventory::proof::Proof;

/// What follows from the buckets that balance, which are all but the `unexplained` ones. Returns `None`
/// without parent pointers, or if some inodes were not found or not seen as they are on the disk.
pub(crate) fn of(
    context: &Context<'_>,
    first_pass: &FirstPass,
    unexplained: &[BucketNumber],
) -> Option<Proof> {
    let FirstPass { sums, totals, scan_list, groups, .. } = first_pass;
    // The sums count parent pointers as they will be after the log's unfinished work, and faults in a
    // block that replay had to guess are not reported.
    let is_unsettled = context
        .replay
        .is_some_and(|it| !it.summary().unfinished.is_empty() || !it.notes.guessed.is_empty());
    if !context.geometry.has(Features::PARENT) || totals.unknown.has_lost_groups() || is_unsettled {
        return None;
    }
    let mut inodes = InodeSet::default();
    for span in &scan_list.spans {
        if unexplained.binary_search(&sums.bucket_of_inode(span.first).0).is_err() {
            inodes.insert_bits(span.first, span.in_use & span.present);
        }
    }
    let inodes = context.collector.faultless_among(&totals.unknown.whole_among(&inodes));
    let mut ags = groups.iter().filter(|it| matches!(it.group, Group::Ag(_)));
    let includes_reverse_maps = ags.all(|it| it.is_mapped && it.is_complete)
        && unexplained.iter().all(|&it| sums.is_for_inodes(it));
    let directories = directories_below(context.volume.root(), &totals.directories, &inodes);
    Some(Proof { inodes, directories, includes_reverse_maps })
}

/// The directories that `root` reaches through `sound` ones alone. `all` has each directory with its parent.
fn directories_below(root: Ino, all: &[(Ino, Ino)], sound: &InodeSet) -> InodeSet {
    let mut children: Vec<_> = all
        .iter()
        .filter(|(it, _)| *it != root && sound.contains(*it))
        .map(|&(it, parent)| (parent, it))
        .collect();
    children.sort_unstable();
    let mut reached = InodeSet::default();
    let mut waiting = Vec::from_iter(sound.contains(root).then_some(root));
    while let Some(parent) = waiting.pop() {
        let from = &children[children.partition_point(|it| it.0 < parent)..];
        for &(_, child) in from.iter().take_while(|it| it.0 == parent) {
            reached.insert(child);
            waiting.push(child);
        }
    }
    reached
}
