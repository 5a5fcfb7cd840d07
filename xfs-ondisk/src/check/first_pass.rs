//! What the first reading leaves behind, for all that comes after it.

use super::ag::rmap_leaves::RmapTrees;
use super::crossref::sums::{BucketNumber, CrossrefSums};
use super::crossref::touched::TouchedBuckets;
use super::inodes::scan::ScanList;
use super::inodes::totals::InodeTotals;
use super::metafiles::files::MetadataFiles;
use crate::format::inode_chunk::CHUNK_INODES;
use crate::format::{Group, Ino};
use crate::volume::Span;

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

impl FirstPass {
    /// The sound directories that may have added to any of `buckets`, which must be sorted. They come in order.
    pub(crate) fn directories_touching(
        &self,
        buckets: &[BucketNumber],
    ) -> impl Iterator<Item = Ino> {
        let all = &self.totals.directories;
        let directories_in = |span: &Span| {
            let end = span.first.0 + u64::from(CHUNK_INODES);
            let from = &all[all.partition_point(|(directory, _)| *directory < span.first)..];
            from.iter().map(|(directory, _)| *directory).take_while(move |it| it.0 < end)
        };
        let spans = self.scan_list.spans.iter().zip(&self.touched_by_spans);
        spans
            .filter(|(_, touched)| touched.touches(buckets))
            .flat_map(move |(span, _)| directories_in(span))
    }
}

/// The items that may have written to `buckets`, which must be sorted, and the buckets that each has touched.
pub(crate) fn touching<'a, T: Copy>(
    buckets: &[BucketNumber],
    items: &[T],
    touched_lists: impl IntoIterator<Item = &'a TouchedBuckets>,
) -> (Vec<T>, Vec<TouchedBuckets>) {
    items
        .iter()
        .copied()
        .zip(touched_lists.into_iter().copied())
        .filter(|(_, touched)| touched.touches(buckets))
        .unzip()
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
