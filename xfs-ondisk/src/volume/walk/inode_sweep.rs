//! Reads many inodes in the order of the disk, with the blocks that they lead to.

use super::fork::{clip, pieces};
use super::salvage::Reach;
use crate::device::{Blocks, Sweep};
use crate::format::inode::{Fork, ForkFormat, Inode};
use crate::format::inode_chunk::runs_of;
use crate::format::{Ino, Sector, inode};
use crate::locate::Locate;
use crate::volume::{Lenient, Observer, Span, Volume};
use crate::{Result, Structure};
use bytes::Bytes;
use std::ops::Range;

/// From memory, spans are handed out this many at a time, so that threads seldom meet.
const SPANS_AT_ONCE: usize = 64;
const OTHERS_AT_ONCE: usize = 32;
/// The most blocks of one extent that are asked for as one range.
const LONGEST_PIECE: u64 = 256 << 10;

/// One step of a sweep, as indexes into its two lists.
pub(crate) struct Stretch {
    pub spans: Range<usize>,
    pub others: Range<usize>,
}

/// What a sweep's user will read of a fork.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    Nothing,
    /// The btree that lists its extents, if it has one.
    Extents,
    /// That, and its blocks before this one.
    BlocksBefore(u64),
}

impl Need {
    /// All metadata: everything but the contents of regular files.
    pub(crate) fn metadata(inode: &Inode<'_>, fork: Fork) -> Self {
        let is_contents = fork == Fork::Data && inode.file_type() == Some(inode::FileType::Regular);
        if is_contents { Self::Extents } else { Self::BlocksBefore(u64::MAX) }
    }
}

/// Inodes that follow each other on disk.
pub(crate) struct InodeRun {
    pub first: Ino,
    pub count: u32,
    /// A bit for each, from the lowest.
    pub in_use: u64,
    /// `None` if they could not be read.
    pub bytes: Option<Bytes>,
}

impl InodeRun {
    /// Each one's number, whether it is in use, and its bytes.
    pub(crate) fn inodes(&self) -> impl Iterator<Item = (Ino, bool, Option<&[u8]>)> {
        (0..self.count as usize).map(|index| {
            let bytes = self.bytes.as_deref().map(|all| {
                let size = all.len() / self.count as usize;
                &all[index * size..][..size]
            });
            (Ino(self.first.0 + index as u64), self.in_use >> index & 1 == 1, bytes)
        })
    }
}

impl Volume {
    /// A sweep over `spans`, for [`read_spans`](Self::read_spans). It also fetches the blocks that start
    /// at `others` as it passes them. Both lists must be in the order of the disk.
    pub(crate) fn inode_sweep<'a>(
        &'a self,
        spans: &'a [Span],
        others: &'a [u64],
        need: impl Fn(&Inode<'_>, Fork) -> Need + Sync + 'a,
    ) -> Sweep<'a, Stretch> {
        let mut next_span = 0;
        let mut next_other = 0;
        let stretches = std::iter::from_fn(move || {
            let count = if self.data().is_slow() { 1 } else { SPANS_AT_ONCE };
            let end = spans.len().min(next_span + count);
            let end_offset =
                spans.get(end).map_or(u64::MAX, |span| self.geometry().inode_offset(span.first));
            let passed = others[next_other..].partition_point(|&offset| offset < end_offset);
            // Where many other blocks come first, the spans wait.
            let stretch = Stretch {
                spans: next_span..if passed > OTHERS_AT_ONCE { next_span } else { end },
                others: next_other..next_other + passed.min(OTHERS_AT_ONCE),
            };
            (next_span, next_other) = (stretch.spans.end, stretch.others.end);
            Some(stretch).filter(|stretch| !(stretch.spans.is_empty() && stretch.others.is_empty()))
        });
        let scout = move |stretch: &Stretch, blocks: &mut Blocks| {
            blocks.load(
                others[stretch.others.clone()]
                    .iter()
                    .map(|&offset| offset..offset + self.geometry().bytes(1)),
            );
            for span in &spans[stretch.spans.clone()] {
                self.scout_span(span, blocks, &need);
            }
        };
        Sweep::new(self.data(), stretches, scout)
    }

    /// Visits the runs of `spans` on this thread, in order.
    pub(crate) fn sweep_inodes(
        &self,
        spans: &[Span],
        need: impl Fn(&Inode<'_>, Fork) -> Need + Sync,
        observer: &impl Observer,
        mut visit: impl FnMut(&InodeRun, &mut Blocks) -> Result<()>,
    ) -> Result<()> {
        let sweep = self.inode_sweep(spans, &[], need);
        let mut blocks = self.blocks();
        while let Some(stretch) = sweep.next(&mut blocks) {
            self.read_spans(&spans[stretch.spans], &mut blocks, observer, |_, run, blocks| {
                visit(run, blocks)
            })?;
        }
        Ok(())
    }

    /// The runs of a span, unread, each with its bytes on the device.
    pub(crate) fn runs_in(&self, span: &Span) -> impl Iterator<Item = (InodeRun, Range<u64>)> {
        runs_of(span.present).map(move |(start, count)| {
            let first = Ino(span.first.0 + u64::from(start));
            let offset = self.geometry().inode_offset(first);
            let end = offset.saturating_add(u64::from(count * self.geometry().inode_size));
            (InodeRun { first, count, in_use: span.in_use >> start, bytes: None }, offset..end)
        })
    }

    /// Visits each run with the index of its span. A bad sector costs only the inodes in it.
    pub(crate) fn read_spans(
        &self,
        spans: &[Span],
        blocks: &mut Blocks,
        observer: &impl Observer,
        mut visit: impl FnMut(usize, &InodeRun, &mut Blocks) -> Result<()>,
    ) -> Result<()> {
        let per_window =
            (LONGEST_PIECE / (64 * u64::from(self.geometry().inode_size))).max(1) as usize;
        let mut runs = Vec::new();
        for (first_index, window) in (0..).step_by(per_window).zip(spans.chunks(per_window)) {
            blocks.load(window.iter().flat_map(|span| self.runs_in(span)).map(|(_, range)| range));
            // The visits load other things, so the whole window is taken first.
            for (index, span) in (first_index..).zip(window) {
                runs.extend(self.runs_in(span).map(|(run, range)| {
                    (index, InodeRun { bytes: blocks.get(range).ok(), ..run })
                }));
            }
            for (index, run) in runs.drain(..) {
                if run.bytes.is_some() {
                    visit(index, &run, blocks)?;
                } else {
                    self.read_by_sectors(&run, blocks, observer, |part, blocks| {
                        visit(index, part, blocks)
                    })?;
                }
            }
        }
        Ok(())
    }

    fn read_by_sectors(
        &self,
        run: &InodeRun,
        blocks: &mut Blocks,
        observer: &impl Observer,
        mut visit: impl FnMut(&InodeRun, &mut Blocks) -> Result<()>,
    ) -> Result<()> {
        let size = self.geometry().inode_size;
        let per_sector = (Sector::BYTES as u32 / size).max(1);
        for start in (0..run.count).step_by(per_sector as usize) {
            let first = Ino(run.first.0 + u64::from(start));
            let mut part = InodeRun {
                first,
                count: per_sector.min(run.count - start),
                in_use: run.in_use >> start,
                bytes: None,
            };
            let offset = self.geometry().inode_offset(first);
            let range = offset..offset.saturating_add(u64::from(part.count * size));
            // Each inode of a bad sector is a loss of its own.
            for number in first.0..first.0 + u64::from(part.count) {
                match blocks
                    .get(range.clone())
                    .in_place(self.inode_place(Structure::Inode, Ino(number)))
                {
                    Ok(bytes) => {
                        part.bytes = Some(bytes);
                        break;
                    }
                    Err(error) => observer.failed(error)?,
                }
            }
            visit(&part, blocks)?;
        }
        Ok(())
    }

    fn scout_span(
        &self,
        span: &Span,
        blocks: &mut Blocks,
        need: &impl Fn(&Inode<'_>, Fork) -> Need,
    ) {
        for (run, range) in self.runs_in(span) {
            let run = InodeRun { bytes: blocks.get(range).ok(), ..run };
            for (number, in_use, bytes) in run.inodes() {
                if let Some(bytes) = bytes.filter(|_| in_use) {
                    self.scout_inode(number, bytes, blocks, need);
                }
            }
        }
    }

    /// Asks, in a rehearsal, for the blocks that an inode leads to.
    #[inline]
    pub(crate) fn scout_inode(
        &self,
        number: Ino,
        bytes: &[u8],
        blocks: &mut Blocks,
        need: &impl Fn(&Inode<'_>, Fork) -> Need,
    ) {
        let inode = Inode::view(bytes, self.geometry(), number).ok();
        let Some(inode) = inode.filter(|inode| inode.core().magic.get() == inode::MAGIC) else {
            return;
        };
        for fork in [Fork::Data, Fork::Attributes] {
            if inode.extent_count(fork) > 0 || inode.format(fork) == Some(ForkFormat::MetadataBtree)
            {
                self.scout_fork(&inode, fork, need(&inode, fork), blocks);
            }
        }
    }

    fn scout_fork(&self, inode: &Inode<'_>, fork: Fork, need: Need, blocks: &mut Blocks) {
        let end = match need {
            Need::Nothing => return,
            Need::Extents => {
                return self
                    .fork_tree(inode, fork)
                    .into_iter()
                    .for_each(|(shape, tree)| self.scout_tree(&shape, tree, Reach::Whole, blocks));
            }
            Need::BlocksBefore(end) => end,
        };
        let mut extents = Vec::new();
        _ = self.salvage_extents(inode, fork, blocks, &Lenient, &mut extents, |_, _| Ok(()));
        _ = self.keep_usable(inode, fork, &mut extents, &Lenient);
        for extent in clip(&extents, 0..end).filter(|_| !inode.is_realtime(fork)) {
            for whole in pieces(&[extent], self.geometry(), 0..end) {
                for start in whole.clone().step_by(LONGEST_PIECE as usize) {
                    if blocks.has_rehearsed_enough() {
                        return;
                    }
                    blocks.load(std::iter::once(start..whole.end.min(start + LONGEST_PIECE)));
                }
            }
        }
    }
}
