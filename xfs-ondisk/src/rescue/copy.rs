//! Copies the contents of many files together, in the order of the disk.

use super::finisher::Finisher;
use super::job::{Job, Reached};
use super::plan::{Plan, runs_of};
use super::sharing::SharedBlocks;
use super::writer::settle;
use crate::device::{Blocks, Sweep};
use crate::format::inode::{FileType, Flags};
use crate::inventory::contents::read_run;
use crate::inventory::{HarmKind, Progress, Step};
use crate::volume::file::contents::Run;
use crate::{Error, Result, Volume};
use std::io;
use std::ops::Range;

/// The most bytes that are asked for at once, and the most runs.
const PIECE: u64 = 256 << 10;
const RUNS_AT_ONCE: usize = 64;
/// About how many bytes of memory the files may take whose runs are sorted together.
const GROUP_BYTES: usize = 24 << 20;

/// A run, and the index of its file in the group.
type Part = (Run, usize);

pub(super) struct Copier<'a, 'f> {
    pub volume: &'a Volume,
    pub finisher: &'a mut Finisher<'f>,
    pub report: &'a (dyn Fn(Progress) + Sync),
    /// Makes an error of a failure of the destination.
    pub cannot_write: &'a dyn Fn(io::Error) -> Error,
}

/// Files whose contents start near each other.
#[derive(Default)]
struct Group {
    /// Each with the number of bytes that it still waits for.
    jobs: Vec<(Option<Job>, u64)>,
    parts: Vec<Part>,
    bytes: usize,
}

impl Copier<'_, '_> {
    pub(super) fn run(&mut self, plan: &Plan) -> Result<()> {
        let mut progress = Progress { step: Step::Contents, done: 0, total: plan.bytes_to_read };
        let mut shared = SharedBlocks::default();
        let mut files = plan.files.cursor().map_err(Error::Write)?;
        let mut group = Group::default();
        while let Some((_, packed)) = files.current() {
            if self.volume.data().is_cancelled() {
                return Err(Error::Cancelled);
            }
            let (job, handled) = plan.unpack(packed);
            let runs = runs_of(&job, &handled, self.volume.geometry());
            if runs.is_empty() {
                self.finish_without_reading(job).map_err(self.cannot_write)?;
            } else {
                group.bytes +=
                    packed.len() + size_of::<(Job, u64)>() + runs.len() * size_of::<Part>();
                group.parts.extend(runs.iter().map(|&run| (run, group.jobs.len())));
                group.jobs.push((Some(job), runs.iter().map(|run| run.length).sum()));
            }
            files.advance().map_err(Error::Write)?;
            if group.bytes >= GROUP_BYTES || files.current().is_none() {
                self.copy_group(std::mem::take(&mut group), &mut shared, &mut progress)?;
            }
        }
        Ok(())
    }

    fn finish_without_reading(&mut self, job: Job) -> io::Result<()> {
        let writer = &mut *self.finisher.writer;
        let stat = job.record().stat;
        match job.reached {
            Reached::Stored | Reached::Named => writer.finished.push(job),
            _ if stat.mode == 0 || job.harms.has(HarmKind::NotWritten) => writer.finished.push(job),
            Reached::Nothing if stat.is(FileType::Regular) => {
                writer.write_whole(job, Vec::new())?
            }
            _ => writer.finish(job)?,
        }
        self.finisher.go_on(2)
    }

    fn copy_group(
        &mut self,
        Group { mut jobs, mut parts, .. }: Group,
        shared: &mut SharedBlocks,
        progress: &mut Progress,
    ) -> Result<()> {
        let volume = self.volume;
        parts.sort_unstable();
        for parts in parts.chunk_by(|one, other| one.0.section == other.0.section) {
            // If the device was not given, each read fails and says so.
            let device = volume.device(parts[0].0.section).ok();
            let ask = |batch: &Vec<Part>, blocks: &mut Blocks| {
                blocks.load(
                    batch
                        .iter()
                        .filter(|_| device.is_some())
                        .map(|(run, _)| whole_blocks(volume, run)),
                )
            };
            let scheduler = device.unwrap_or(volume.data());
            let sweep = Sweep::new(scheduler, batches(parts), ask);
            let mut blocks = Blocks::new(scheduler);
            while let Some(batch) = sweep.next(&mut blocks) {
                ask(&batch, &mut blocks);
                for &(run, index) in &batch {
                    let read = device.and_then(|_| blocks.get(whole_blocks(volume, &run)).ok());
                    self.copy(&mut jobs[index], run, read, shared)?;
                    progress.done += run.length;
                }
                (self.report)(*progress);
                self.finisher.go_on(RUNS_AT_ONCE).map_err(self.cannot_write)?;
            }
            if scheduler.is_cancelled() {
                return Err(Error::Cancelled);
            }
        }
        Ok(())
    }

    /// `read` has the run and the rest of its last block, if that could be read at once.
    fn copy(
        &mut self,
        (slot, waiting): &mut (Option<Job>, u64),
        run: Run,
        read: Option<bytes::Bytes>,
        shared: &mut SharedBlocks,
    ) -> Result<()> {
        let writer = &mut *self.finisher.writer;
        let Some(mut job) = slot.take() else { return Ok(()) };
        *waiting -= run.length;
        let abilities = writer.properties.abilities;
        let block_size = self.volume.geometry().bytes(1);
        let may_clone = abilities.can_clone
            && block_size.is_multiple_of(abilities.block_size)
            && job.harms.lost_bytes().is_empty();
        match read {
            _ if job.harms.has(HarmKind::NotWritten) => Ok(()),
            Some(blocks)
                if may_clone
                    && run.on_device.is_multiple_of(block_size)
                    && job.record().stat.flags().contains(Flags::REFLINK) =>
            {
                let staging = writer.staging.clone();
                let cloned = writer.file(&mut job).and_then(|copy| {
                    shared.clone_into(
                        &staging,
                        (run.section, run.on_device),
                        &blocks,
                        copy,
                        run.in_file,
                    )
                });
                settle(&mut job, cloned).map(drop)
            }
            Some(blocks) if *waiting == 0 && job.reached == Reached::Nothing => {
                return writer
                    .write_whole(job, vec![(run.in_file, blocks.slice(..run.length as usize))])
                    .map_err(self.cannot_write);
            }
            Some(blocks) => writer.write(&mut job, run.in_file, &blocks[..run.length as usize]),
            None => {
                read_run(self.volume, run, |bytes, read| {
                    match read {
                        Ok(read) => writer.write(&mut job, bytes.start, &read),
                        Err(reason) => writer.lose(&mut job, bytes, &reason),
                    }
                    .map_err(self.cannot_write)
                })?;
                Ok(())
            }
        }
        .map_err(self.cannot_write)?;
        if *waiting == 0 {
            return writer.finish(job).map_err(self.cannot_write);
        }
        if !job.harms.has(HarmKind::NotWritten) {
            writer.note_written(&job, run.in_file..run.in_file + run.length);
        }
        *slot = Some(job);
        Ok(())
    }
}

/// With the rest of its last block, a small file touches its neighbour, and the two make one read.
fn whole_blocks(volume: &Volume, run: &Run) -> Range<u64> {
    let Range { start, end } = run.device_range();
    start..end.checked_next_multiple_of(volume.geometry().block_size.into()).unwrap_or(end)
}

/// Cuts long runs into pieces, and puts short ones together.
fn batches(parts: &[Part]) -> impl Iterator<Item = Vec<Part>> + Send {
    let mut pieces = parts
        .iter()
        .flat_map(|&(run, index)| run.in_pieces(PIECE).map(move |piece| (piece, index)))
        .peekable();
    std::iter::from_fn(move || {
        let mut batch = Vec::new();
        let mut bytes = 0;
        while batch.len() < RUNS_AT_ONCE
            && let Some(piece) = pieces.next_if(|(run, _)| bytes + run.length <= PIECE)
        {
            bytes += piece.0.length;
            batch.push(piece);
        }
        Some(batch).filter(|batch| !batch.is_empty())
    })
}
