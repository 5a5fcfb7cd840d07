//! Takes out of the cross-reference sums what sound metadata says about unknown inodes.
//!
//! A destroyed inode adds nothing to the sums, but its directory entry and its reverse maps still
//! subtract. A destroyed directory subtracts nothing for the files in it. Their buckets are then
//! unbalanced, although a recheck would blame nothing for that. So this step reads the sound side of
//! each such pair once more, and enters what the other side would have. That costs far less than the recheck.

use super::claims::{Claim, inode_of};
use super::recorder::{Link, Purpose, SumRecorder};
use super::sums::BucketNumber;
use crate::Result;
use crate::check::context::Context;
use crate::check::first_pass::{FirstPass, touching};
use crate::check::inodes::scan::ScanList;
use crate::check::inodes::unknown::UnknownInodes;
use crate::device::Blocks;
use crate::format::inode::{FileType, Flags, Fork, Inode};
use crate::format::{Features, Group, Ino};
use crate::inventory::inode_set::InodeSet;
use crate::place::Structure;
use crate::volume::Span;
use crate::volume::walk::inode_sweep::Need;

/// Returns those of the `unbalanced` buckets that the unknown inodes do not explain, and the unknown
/// inodes that may be directories.
pub(super) fn run(
    context: &Context<'_>,
    first_pass: &FirstPass,
    unbalanced: &[BucketNumber],
) -> (Vec<BucketNumber>, InodeSet) {
    let FirstPass { sums, totals, scan_list, .. } = first_pass;
    if totals.unknown.is_empty() {
        return (unbalanced.to_vec(), InodeSet::default());
    }
    let unexplained = || {
        // An inode that was read in part has made some of its claims, and those now count twice.
        let mut buckets = sums.unbalanced();
        buckets.retain(|bucket| unbalanced.binary_search(bucket).is_ok());
        buckets
    };
    let again = context.muted();

    let wanted = ScanList {
        spans: first_pass.directories_touching(unbalanced).map(Span::of_inode).collect(),
        leaves: touching(unbalanced, &scan_list.leaves, &first_pass.touched_by_leaves).0,
    };
    let no_directories =
        sweep(&again, first_pass, &wanted, context.volume.entries_only(), Discount::directory);
    let possible_directories = totals.unknown.hiding_entries.without(&no_directories);

    if context.geometry.has(Features::PARENT)
        && !possible_directories.is_empty()
        && !totals.unknown.has_partly_read_directories()
    {
        let wanted =
            ScanList { spans: spans_for_pointers(first_pass, &unexplained()), leaves: Vec::new() };
        let need = |_: &Inode<'_>, fork| {
            if fork == Fork::Data { Need::Nothing } else { Need::BlocksBefore(u64::MAX) }
        };
        sweep(&again, first_pass, &wanted, need, |discount, inode, blocks| {
            discount.pointers(inode, &possible_directories, blocks)
        });
    }
    context.collector.adopt_new_read_errors(again.collector);
    (unexplained(), possible_directories)
}

/// The spans in `buckets`, without those that the recheck will read anyway for the sake of their blocks.
fn spans_for_pointers(first_pass: &FirstPass, buckets: &[BucketNumber]) -> Vec<Span> {
    let sums = &first_pass.sums;
    let (of_blocks, of_inodes) =
        buckets.split_at(buckets.partition_point(|&it| !sums.is_for_inodes(it)));
    let is_in_buckets =
        |span: &Span| of_inodes.binary_search(&sums.bucket_of_inode(span.first).0).is_ok();
    let spans = first_pass.scan_list.spans.iter().zip(&first_pass.touched_by_spans);
    spans
        .filter(|(span, touched)| is_in_buckets(span) && !touched.touches(of_blocks))
        .map(|(span, _)| *span)
        .collect()
}

/// Discounts the leaves of `wanted`, and has `visit` do so for its sound inodes. Returns the unknown
/// inodes that an entry shows to be no directories.
///
/// What cannot be read this time, or reads differently, leaves its buckets unbalanced for the recheck.
/// So an inode's checksum need not be verified again.
fn sweep<'a>(
    context: &'a Context<'a>,
    first_pass: &'a FirstPass,
    wanted: &ScanList,
    need: impl Fn(&Inode<'_>, Fork) -> Need + Sync,
    visit: impl Fn(&mut Discount<'a>, &Inode<'_>, &mut Blocks) -> Result<()> + Sync,
) -> InodeSet {
    let (volume, geometry) = (context.volume, context.geometry);
    let unknown = &first_pass.totals.unknown;
    let offsets: Vec<u64> = wanted.leaves.iter().map(|leaf| leaf.offset).collect();
    let sweep = volume.inode_sweep(&wanted.spans, &offsets, need).in_any_order();
    let by_thread = context.in_parallel(|| {
        let recorder = SumRecorder::new(context, &first_pass.sums, Purpose::Sum);
        let mut discount =
            Discount { context, unknown, recorder, no_directories: InodeSet::default() };
        let mut blocks = volume.blocks();
        while !context.is_cancelled()
            && let Some(stretch) = sweep.next(&mut blocks)
        {
            // Only a cancellation ends it early, and the caller looks for that.
            _ = volume.read_spans(
                &wanted.spans[stretch.spans],
                &mut blocks,
                context,
                |_, run, blocks| {
                    run.inodes()
                        .filter(|&(number, in_use, _)| {
                            in_use && !unknown.was_not_read_whole(number)
                        })
                        .filter_map(|(number, _, bytes)| Inode::view(bytes?, geometry, number).ok())
                        .filter(|inode| inode.verify_shape(geometry).is_ok())
                        .try_for_each(|inode| visit(&mut discount, &inode, blocks))
                },
            );
            for leaf in &wanted.leaves[stretch.others] {
                first_pass.rmap_trees.walk(context, leaf, &mut blocks, |mapping| {
                    discount.mapping(Group::Ag(leaf.ag), mapping)
                });
            }
        }
        discount.recorder.finish();
        discount.no_directories
    });
    let mut no_directories = InodeSet::default();
    by_thread.iter().for_each(|part| no_directories.add_all(part));
    no_directories
}

/// One thread's work.
struct Discount<'a> {
    context: &'a Context<'a>,
    unknown: &'a UnknownInodes,
    recorder: SumRecorder<'a>,
    no_directories: InodeSet,
}

impl Discount<'_> {
    #[inline]
    fn is_unknown(&self, inode: Ino) -> bool {
        self.unknown.covers(self.context.geometry, inode)
    }

    fn mapping(&mut self, group: Group, mapping: Claim) {
        if inode_of(mapping.owner).is_some_and(|owner| self.is_unknown(owner)) {
            self.recorder.assume_claim(group, mapping);
        }
    }

    /// Discounts the entries that lead to unknown inodes.
    fn directory(&mut self, inode: &Inode<'_>, blocks: &mut Blocks) -> Result<()> {
        if inode.file_type() != Some(FileType::Directory) {
            return Ok(());
        }
        let context = self.context;
        let (directory, generation) = (inode.number(), inode.core().generation.get());
        let metadata = inode.has(Flags::METADATA);
        let parent =
            context.volume.with_fork(inode, Structure::Directory, blocks, context, |reader| {
                reader.walk_entries(inode, |entry| {
                    if self.is_unknown(entry.inode) {
                        let link =
                            Link::new(context, entry.inode, directory, generation, entry.name);
                        self.entry(link, entry.file_type, metadata);
                    }
                })
            })?;
        if let Some(parent) = parent.filter(|&it| self.is_unknown(it)) {
            self.recorder.assume_parent(parent, metadata);
        }
        Ok(())
    }

    fn entry(&mut self, link: Link<'_>, file_type: Option<FileType>, metadata: bool) {
        self.recorder.assume_inode_of(link, file_type, metadata);
        match file_type {
            Some(FileType::Directory) if self.unknown.hiding_entries.contains(link.inode) => {
                self.recorder.assume_subdirectory(link.directory, metadata)
            }
            Some(FileType::Directory) | None => {}
            Some(_) => self.no_directories.insert(link.inode),
        }
    }

    /// Discounts the parent pointers that lead to `possible_directories`.
    fn pointers(
        &mut self,
        inode: &Inode<'_>,
        possible_directories: &InodeSet,
        blocks: &mut Blocks,
    ) -> Result<()> {
        let context = self.context;
        context
            .volume
            .with_fork(inode, Structure::Attributes, blocks, context, |reader| {
                reader.walk_attributes(inode, |attr| {
                    if let Some(parent) = attr
                        .parent()
                        .filter(|it| possible_directories.contains(Ino(it.inode.get())))
                    {
                        let (directory, generation) =
                            (Ino(parent.inode.get()), parent.generation.get());
                        let link =
                            Link::new(context, inode.number(), directory, generation, attr.name);
                        self.recorder.assume_entry(
                            link,
                            inode.file_type(),
                            inode.has(Flags::METADATA),
                        );
                    }
                    Ok(())
                })
            })
            .map(drop)
    }
}
