//! Finds the paths of the hurt files, and reads few directories for it.
//!
//! The traces tell which inodes made entries in a file's account, so only their directories can hold it.

use super::context::Context;
use super::survey::Survey;
use crate::Name;
use crate::format::Ino;
use crate::format::inode_chunk::CHUNK_INODES;
use crate::volume::Span;
use crate::volume::loss::MOST_PATHS;
use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

pub(super) fn hurt_files(
    context: &Context<'_>,
    survey: Option<&Survey>,
) -> BTreeMap<Ino, Vec<Name>> {
    // Where inodes were not found, nobody knows what they hold.
    let survey = survey.filter(|survey| !survey.tally.doubts.has_lost_groups());
    // Beyond this many directories, one walk from the root is cheaper.
    let allowance = Cell::new(survey.map_or(0, |survey| survey.tally.directories.len()));
    context.volume.paths_among(context.collector.hurt_inodes(), MOST_PATHS, &|inodes| {
        let directories = possible_holders(survey?, inodes, allowance.get())?;
        allowance.set(allowance.get() - directories.len());
        Some(directories.into_iter().map(Span::of_inode).collect())
    })
}

/// `None` if there are more than `most`.
fn possible_holders(survey: &Survey, inodes: &BTreeSet<Ino>, most: usize) -> Option<Vec<Ino>> {
    let mut accounts: Vec<_> =
        inodes.iter().map(|&inode| survey.books.account_of(inode).0).collect();
    accounts.dedup();
    let directories = &survey.tally.directories;
    let directories_in = |span: &Span| {
        let end = span.first.0 + u64::from(CHUNK_INODES);
        let from =
            &directories[directories.partition_point(|(directory, _)| *directory < span.first)..];
        from.iter().map(|(directory, _)| *directory).take_while(move |directory| directory.0 < end)
    };
    let spans = survey
        .route
        .spans
        .iter()
        .zip(&survey.span_traces)
        .filter(|(_, trace)| trace.touches(&accounts));
    let sound = spans.flat_map(|(span, _)| directories_in(span));
    let mut holders: Vec<Ino> =
        sound.chain(survey.tally.doubts.hiding_entries()).take(most + 1).collect();
    holders.sort_unstable();
    (holders.len() <= most).then_some(holders)
}
