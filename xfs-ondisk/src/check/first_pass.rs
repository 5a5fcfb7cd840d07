//! What the first reading leaves behind, for all that comes after it.

use super::ag::rmap_leaves::RmapTrees;
use super::crossref::sums::CrossrefSums;
use super::crossref::touched::TouchedBuckets;
use super::inodes::scan::ScanList;
use super::inodes::totals::InodeTotals;
use super::metafiles::files::MetadataFiles;
use crate::format::Group;

pub(crate) struct FirstPass {
    pub sums: CrossrefSums,
    pub files: MetadataFiles,
    /// The AGs, and then the realtime groups.
    pub groups: Vec<GroupSpace>,
    pub rmap_trees: RmapTrees,
    /// All inodes and leaves that were found, and the buckets that each of them has touched.
    pub scan_list: ScanList,
    pub touched_by_spans: Vec<TouchedBuckets>,
    pub touched_by_leaves: Vec<TouchedBuckets>,
    pub totals: InodeTotals,
}

/// How much a group's own metadata has said about its blocks.
#[derive(Clone, Copy)]
pub(crate) struct GroupSpace {
    pub group: Group,
    pub touched: TouchedBuckets,
    /// Whether free space and the group's own metadata have all their claims.
    pub is_complete: bool,
    /// Whether it has reverse maps, and all were read.
    pub is_mapped: bool,
}
