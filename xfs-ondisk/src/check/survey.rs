//! What the first reading leaves behind, for all that comes after it.

use super::books::Books;
use super::metadata_files::MetadataFiles;
use super::tally::Tally;
use super::trace::Trace;
use crate::format::Group;
use crate::volume::inode_sweep::Span;

pub(super) struct Survey {
    pub books: Books,
    pub files: MetadataFiles,
    /// The AGs, and then the realtime groups.
    pub groups: Vec<GroupSpace>,
    /// All inodes that were found, in order, and a trace for each span.
    pub spans: Vec<Span>,
    pub traces: Vec<Trace>,
    pub tally: Tally,
}

/// How much a group's own metadata has said about its blocks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct GroupSpace {
    pub group: Group,
    pub trace: Trace,
    /// Whether free space and the group's own metadata have all their claims.
    pub is_complete: bool,
    /// Whether it has reverse maps, and all were read.
    pub is_mapped: bool,
}
