//! What the first reading leaves behind, for all that comes after it.

use super::books::Books;
use super::map_leaves::MapTrees;
use super::metadata_files::MetadataFiles;
use super::scan::Route;
use super::tally::Tally;
use super::trace::Trace;
use crate::format::Group;

pub(super) struct Survey {
    pub books: Books,
    pub files: MetadataFiles,
    /// The AGs, and then the realtime groups.
    pub groups: Vec<GroupSpace>,
    pub map_trees: MapTrees,
    /// All inodes and leaves that were found, and a trace for each of the two lists' items.
    pub route: Route,
    pub span_traces: Vec<Trace>,
    pub leaf_traces: Vec<Trace>,
    pub tally: Tally,
}

/// How much a group's own metadata has said about its blocks.
#[derive(Clone, Copy)]
pub(super) struct GroupSpace {
    pub group: Group,
    pub trace: Trace,
    /// Whether free space and the group's own metadata have all their claims.
    pub is_complete: bool,
    /// Whether it has reverse maps, and all were read.
    pub is_mapped: bool,
}
