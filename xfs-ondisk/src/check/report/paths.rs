//! Finds the paths of the hurt files, and reads few directories for it.
//!
//! The first pass has noted which inodes added to each bucket. Only the directories among those that
//! added to a file's bucket can hold an entry for it.

use crate::Name;
use crate::check::context::Context;
use crate::check::first_pass::FirstPass;
use crate::format::Ino;
use crate::inventory::loss::MOST_PATHS;
use crate::volume::Span;
use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

pub(crate) fn hurt_files(
    context: &Context<'_>,
    first_pass: Option<&FirstPass>,
) -> BTreeMap<Ino, Vec<Name>> {
    // Where inodes were not found, nobody knows what they hold.
    let first_pass = first_pass.filter(|first_pass| !first_pass.totals.unknown.has_lost_groups());
    // Beyond this many directories, one walk from the root is cheaper.
    let allowance =
        Cell::new(first_pass.map_or(0, |first_pass| first_pass.totals.directories.len()));
    context.volume.paths_among(context.collector.hurt_inodes(), MOST_PATHS, &|inodes| {
        let directories = possible_holders(first_pass?, inodes, allowance.get())?;
        allowance.set(allowance.get() - directories.len());
        Some(directories.into_iter().map(Span::of_inode).collect())
    })
}

/// `None` if there are more than `most`.
fn possible_holders(
    first_pass: &FirstPass,
    inodes: &BTreeSet<Ino>,
    most: usize,
) -> Option<Vec<Ino>> {
    let mut buckets: Vec<_> =
        inodes.iter().map(|&inode| first_pass.sums.bucket_of_inode(inode).0).collect();
    buckets.dedup();
    let sound = first_pass.directories_touching(&buckets);
    let mut holders: Vec<Ino> =
        sound.chain(first_pass.totals.unknown.damaged_directories.iter()).take(most + 1).collect();
    holders.sort_unstable();
    (holders.len() <= most).then_some(holders)
}
