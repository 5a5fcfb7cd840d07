//! Reads the inodes in the order of the disk, and then those that they lead to, until none is left.
//!
//! On a sound disk the inode btrees list them all, and there is one round. Where a btree is lost, each
//! round reads the clusters that the entries of the one before have named, and their neighbours.

use super::blocks::groups::Listed;
use super::facts::Facts;
use super::file::File;
use super::inode_set::InodeSet;
use super::options::Options;
use super::progress::{Progress, Step};
use super::read::Sources;
use super::record::{Harvest, Recorder, Trail};
use crate::device::{Blocks, Device, SlidingWindow, Sweep};
use crate::format::{Group, Ino};
use crate::volume::walk::btree::Leaves;
use crate::volume::walk::inode_sweep::{InodeRun, Need};
use crate::volume::{Lenient, Section, Span};
use crate::{Error, Result, Volume, workers};
use rangemap::RangeSet;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Between chunks that are further apart than this, a seek is cheap beside the reading.
pub(crate) const WIDEST_GAP: u64 = 4 << 20;
const PIECE: u64 = 256 << 10;
/// Fewer spans are not worth starting a thread for.
const SPANS_FOR_A_THREAD: usize = 64;
/// The most inodes that wait for blocks far away from them.
const MOST_WAITING: usize = 1 << 15;

/// Gets each file as it is read, with the blocks around it that have been read too.
pub(crate) type Passenger<'a> = &'a mut dyn FnMut(Ino, &File, &Blocks);

pub(super) struct Rounds<'a> {
    pub sources: &'a Sources,
    pub options: &'a Options<'a>,
    trail: Option<Trail<'a>>,
    /// What the next round will read, with the rest of each cluster.
    pub wanted: InodeSet,
    done: AtomicU64,
    total: u64,
}

/// A leaf of a reverse-map btree: its offset, its tree, and its position among that one's leaves.
type Leaf<'a> = (u64, &'a Leaves, usize);

impl<'a> Rounds<'a> {
    pub(super) fn new(
        sources: &'a Sources,
        options: &'a Options<'a>,
        trail: Option<Trail<'a>>,
    ) -> Self {
        Self { sources, options, trail, wanted: InodeSet::default(), done: 0.into(), total: 0 }
    }

    fn recorder<'r>(&'r self, facts: &'r Facts) -> Recorder<'r> {
        Recorder::new(self.sources, facts, self.trail.as_ref(), self.options.keeps_contents)
    }

    pub(super) fn read_listed(
        &mut self,
        facts: &mut Facts,
        listed: &Listed,
        passenger: Option<Passenger<'_>>,
    ) -> Result<()> {
        let volume = self.sources.volume();
        let mut spans = Vec::with_capacity(listed.spans.len());
        for &span in &listed.spans {
            // Damage can make two chunks overlap.
            let present = span.present & !facts.slots.listed.bits_from(span.first);
            facts.slots.listed.insert_bits(span.first, present);
            facts.slots.listed_in_use.insert_bits(span.first, span.in_use & present);
            spans.push(Span { present, ..span });
        }
        let mut leaves: Vec<Leaf<'_>> = listed
            .leaves
            .iter()
            .flat_map(|tree| tree.offsets(volume).map(move |(index, offset)| (offset, tree, index)))
            .collect();
        leaves.sort_unstable_by_key(|leaf| leaf.0);
        self.announce(facts, &spans);
        let harvests = match passenger
            .filter(|_| volume.data().is_slow() && !volume.readers.devices.is_dump)
        {
            Some(passenger) => vec![self.stream(facts, &spans, &leaves, passenger)],
            None => self.sweep(facts, &spans, &leaves),
        };
        self.gather(facts, harvests)
    }

    /// Reads what is wanted, and what that leads to.
    pub(super) fn read_wanted(&mut self, facts: &mut Facts) -> Result<()> {
        let geometry = self.sources.volume().geometry();
        let (size, mask) = if self.trail.is_some() {
            (1, 1)
        } else {
            (geometry.cluster_inodes(), geometry.cluster_mask())
        };
        loop {
            let wanted = std::mem::take(&mut self.wanted).without(&facts.slots.visited);
            let is_inside = |first: &Ino| {
                [first.0, first.0 + u64::from(size) - 1]
                    .into_iter()
                    .all(|it| geometry.is_valid_inode(Ino(it)))
            };
            let span = |first| Span {
                first,
                present: mask & !facts.slots.visited.bits_from(first),
                in_use: mask,
            };
            let spans: Vec<_> = wanted.groups_of(size).filter(is_inside).map(span).collect();
            if spans.is_empty() {
                return Ok(());
            }
            self.read_spans(facts, &spans)?;
            // A chunk can have several clusters, and nothing need lead to each.
            for &Span { first, .. } in spans.iter().filter(|_| self.trail.is_none()) {
                let group = Group::Ag(geometry.split_inode(first).0);
                if !facts.group(group).lists_all_inodes
                    && facts.slots.recognised.bits_from(first) & mask != 0
                {
                    self.wanted.insert(Ino(first.0.saturating_sub(size.into())));
                    self.wanted.insert(Ino(first.0 + u64::from(size)));
                }
            }
        }
    }

    pub(super) fn read_spans(&mut self, facts: &mut Facts, spans: &[Span]) -> Result<()> {
        self.announce(facts, spans);
        let harvests = self.sweep(facts, spans, &[]);
        self.gather(facts, harvests)
    }

    /// Records what stands in for each of these lost inodes.
    pub(super) fn rebuild(
        &mut self,
        facts: &mut Facts,
        lost: impl Iterator<Item = Ino>,
    ) -> Result<()> {
        let mut recorder = self.recorder(facts);
        let mut blocks = self.sources.volume().blocks();
        for number in lost {
            recorder.take_lost(number, &mut blocks)?;
        }
        let harvest = recorder.finish();
        self.gather(facts, vec![harvest])
    }

    fn announce(&mut self, facts: &mut Facts, spans: &[Span]) {
        for span in spans {
            facts.slots.visited.insert_bits(span.first, span.present);
            self.total += u64::from(span.present.count_ones());
        }
    }

    fn count(&self, run: &InodeRun) -> Result<()> {
        let done = self.done.fetch_add(run.count.into(), Relaxed) + u64::from(run.count);
        (self.options.progress)(Progress { step: Step::Inodes, done, total: self.total });
        if self.sources.volume().data().is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }

    fn sweep(&self, facts: &Facts, spans: &[Span], leaves: &[Leaf<'_>]) -> Vec<Result<Harvest>> {
        let volume = self.sources.volume();
        let offsets: Vec<u64> = leaves.iter().map(|leaf| leaf.0).collect();
        let sweep = volume.inode_sweep(spans, &offsets, Need::metadata).in_any_order();
        workers::in_parallel(
            self.options.threads.min(spans.len().div_ceil(SPANS_FOR_A_THREAD)),
            || {
                let mut recorder = self.recorder(facts);
                let mut blocks = volume.blocks();
                while let Some(stretch) = sweep.next(&mut blocks) {
                    for &(_, tree, index) in &leaves[stretch.others] {
                        recorder.take_leaf(tree, index, &mut blocks)?;
                    }
                    volume.read_spans(
                        &spans[stretch.spans],
                        &mut blocks,
                        &Lenient,
                        |_, run, blocks| {
                            recorder.take_run(run, blocks, |_, _, _| true, |_, _, _| {})?;
                            self.count(run)
                        },
                    )?;
                }
                recorder.finish()
            },
        )
    }

    /// Small files lie between the chunks of inodes. A hard disk passes over them anyway, so they are
    /// read on the way, and not in a second pass that would take as long again.
    fn stream(
        &self,
        facts: &Facts,
        spans: &[Span],
        leaves: &[Leaf<'_>],
        passenger: Passenger<'_>,
    ) -> Result<Harvest> {
        let volume = self.sources.volume();
        let mut recorder = self.recorder(facts);
        let mut window = SlidingWindow::new(volume.data(), plan(volume, spans, leaves));
        let mut blocks = volume.blocks();
        let mut leaves = leaves.iter().peekable();
        // Inodes whose other blocks lie far away wait for a sweep of their own, which sorts those reads.
        let mut waiting = Vec::new();
        for span in spans.iter().map(Some).chain([None]) {
            let offset = span.map_or(u64::MAX, |span| volume.geometry().inode_offset(span.first));
            while let Some(&(start, tree, index)) = leaves.next_if(|leaf| leaf.0 < offset) {
                window.advance(start, &mut blocks);
                recorder.take_leaf(tree, index, &mut blocks)?;
            }
            window.advance(offset, &mut blocks);
            volume.read_spans(
                span.map_or(&[], std::slice::from_ref),
                &mut blocks,
                &Lenient,
                |_, run, blocks| {
                    let is_near = |number, bytes: &[u8], blocks: &mut Blocks| {
                        let is_near = blocks.has_all_for(|it| {
                            volume.scout_inode(number, bytes, it, &Need::metadata)
                        });
                        waiting.extend((!is_near).then(|| InodeRun {
                            first: number,
                            count: 1,
                            in_use: 1,
                            bytes: Some(bytes.to_vec().into()),
                        }));
                        is_near
                    };
                    recorder.take_run(run, blocks, is_near, |number, reader, blocks| {
                        passenger(number, &reader.file, blocks)
                    })?;
                    self.count(run)
                },
            )?;
            if span.is_none() || waiting.len() >= MOST_WAITING {
                read_waiting(volume, std::mem::take(&mut waiting), &mut recorder)?;
            }
        }
        recorder.finish()
    }

    fn gather(&mut self, facts: &mut Facts, harvests: Vec<Result<Harvest>>) -> Result<()> {
        if self.sources.volume().data().is_cancelled() {
            return Err(Error::Cancelled);
        }
        for harvest in harvests {
            let harvest = harvest?;
            facts.slots.add_all(&harvest.slots);
            self.wanted.add_all(&harvest.wanted);
            facts.directories.extend(harvest.directories);
            facts.irregular.extend(harvest.irregular);
            facts.internal.extend(harvest.internal);
            facts.ruins.extend(harvest.ruins);
            facts.contested_names.extend(harvest.duplicate_names);
            for group in harvest.damaged_reverse_maps {
                let state = facts.groups.entry(group).or_default();
                (state.has_reverse_maps, state.is_consistent) = (false, false);
            }
            self.trail
                .iter_mut()
                .for_each(|trail| trail.inodes.extend(harvest.trail.iter().copied()));
        }
        Ok(())
    }
}

fn read_waiting(
    volume: &Volume,
    waiting: Vec<InodeRun>,
    recorder: &mut Recorder<'_>,
) -> Result<()> {
    let scout = |run: &InodeRun, blocks: &mut Blocks| {
        volume.scout_inode(
            run.first,
            run.bytes.as_deref().unwrap_or_default(),
            blocks,
            &Need::metadata,
        )
    };
    let sweep = Sweep::new(volume.data(), waiting.into_iter(), scout);
    let mut blocks = volume.blocks();
    while let Some(run) = sweep.next(&mut blocks) {
        recorder.take_run(&run, &mut blocks, |_, _, _| true, |_, _, _| {})?;
    }
    Ok(())
}

/// The inodes and the leaves, and what is in use between inodes that are close together, in short pieces.
fn plan(
    volume: &Volume,
    spans: &[Span],
    leaves: &[Leaf<'_>],
) -> impl Iterator<Item = Range<u64>> + use<> {
    let geometry = volume.geometry();
    let inodes: Vec<_> =
        spans.iter().flat_map(|span| volume.runs_in(span)).map(|(_, bytes)| bytes).collect();
    let gaps = inodes.windows(2).map(|pair| pair[0].end..pair[1].start);
    let mut wanted: RangeSet<u64> =
        gaps.filter(|gap| !gap.is_empty() && gap.end - gap.start <= WIDEST_GAP).collect();
    let mut ags: Vec<u32> = spans.iter().map(|span| geometry.split_inode(span.first).0).collect();
    ags.dedup();
    let free = ags.into_iter().flat_map(|ag| volume.free_bytes(ag).unwrap_or_default());
    // Going over a little free space is quicker than another request.
    let skipped = free.filter(|free| free.end - free.start > PIECE / 8).chain([volume.log_bytes()]);
    skipped.filter(|it| !it.is_empty()).for_each(|it| wanted.remove(it));
    wanted.extend(
        inodes.into_iter().chain(leaves.iter().map(|leaf| leaf.0..leaf.0 + geometry.bytes(1))),
    );
    let unreadable = volume.readers.devices.known_bad(Section::Data).into_iter();
    unreadable
        .chain(std::iter::once(volume.data().size()..u64::MAX))
        .for_each(|it| wanted.remove(it));
    wanted.into_iter().flat_map(|whole| {
        whole.clone().step_by(PIECE as usize).map(move |start| start..whole.end.min(start + PIECE))
    })
}
