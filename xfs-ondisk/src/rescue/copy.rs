//! Copies the contents of all files together, in the order of the disk.

use super::catalog::Catalog;
use super::tree::Tree;
use super::writer::Writer;
use super::{Progress, Step};
use crate::device::{Blocks, Scheduler, Sweep};
use crate::format::Ino;
use crate::inventory::recover::Body;
use crate::volume::HarmKind;
use crate::volume::file::contents::Run;
use crate::{Error, Result, Volume};
use foldhash::HashMap;
use std::ops::Range;

/// The most bytes that are asked for at once, and the most runs.
const PIECE: u64 = 256 << 10;
const RUNS_AT_ONCE: usize = 64;

type Job = (Run, Ino);

struct Copier<'a> {
    tree: &'a Tree,
    catalog: &'a mut Catalog,
    writer: &'a mut Writer,
    /// How many bytes each unfinished file still waits for.
    waiting: HashMap<Ino, u64>,
}

pub(super) fn run(
    volume: &Volume,
    tree: &Tree,
    catalog: &mut Catalog,
    writer: &mut Writer,
    report: &(dyn Fn(Progress) + Sync),
) -> Result<()> {
    let mut copier = Copier { tree, catalog, writer, waiting: HashMap::default() };
    let mut jobs = copier.list_jobs(volume)?;
    jobs.sort_unstable();
    let total = jobs.iter().fold(0, |sum: u64, (run, _)| sum.saturating_add(run.length));
    let mut progress = Progress { step: Step::Contents, done: 0, total };
    for jobs in jobs.chunk_by(|one, other| one.0.section == other.0.section) {
        let device = match volume.device(jobs[0].0.section) {
            Ok(device) => device,
            Err(missing) => {
                for job in jobs {
                    copier.lose_whole(job, &missing.to_string())?;
                }
                continue;
            }
        };
        let ask = |batch: &Vec<Job>, blocks: &mut Blocks| {
            blocks.load(batch.iter().map(|(run, _)| whole_blocks(volume, run)))
        };
        let sweep = Sweep::new(device, batches(jobs), ask);
        let mut blocks = Blocks::new(device);
        while let Some(batch) = sweep.next(&mut blocks) {
            ask(&batch, &mut blocks);
            for job in &batch {
                copier.copy(job, device, &mut blocks)?;
                progress.done += job.0.length;
            }
            report(progress);
            copier.name_some()?;
        }
        if device.is_cancelled() {
            return Err(Error::Cancelled);
        }
    }
    Ok(())
}

/// With the rest of its last block, a small file touches its neighbour, and the two make one read.
fn whole_blocks(volume: &Volume, run: &Run) -> Range<u64> {
    let Range { start, end } = run.device_range();
    start..end.checked_next_multiple_of(volume.geometry().block_size.into()).unwrap_or(end)
}

/// Cuts long runs into pieces, and puts short ones together.
fn batches(jobs: &[Job]) -> impl Iterator<Item = Vec<Job>> + Send {
    let pieces = jobs.iter().flat_map(|&(run, inode)| {
        (0..run.length).step_by(PIECE as usize).map(move |skipped| {
            let on_device = run.on_device.saturating_add(skipped);
            let in_file = run.in_file + skipped;
            (Run { on_device, in_file, length: PIECE.min(run.length - skipped), ..run }, inode)
        })
    });
    let mut pieces = pieces.peekable();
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

impl Copier<'_> {
    /// What has no contents to wait for is finished on the way.
    fn list_jobs(&mut self, volume: &Volume) -> Result<Vec<Job>> {
        let mut jobs = Vec::new();
        for inode in self.tree.inodes() {
            if volume.data().is_cancelled() {
                return Err(Error::Cancelled);
            }
            let node = self
                .catalog
                .nodes
                .get_mut(&inode)
                .filter(|it| it.file.is_some() && !it.is_directory());
            let Some(node) = node else { continue };
            let Some(handled) = self.writer.resume(self.tree, inode, node)? else { continue };
            let first = jobs.len();
            if let Some(file) = &node.file
                && let Body::Contents(map) = &file.body
            {
                let all = 0..file.metadata.size;
                let runs = handled.gaps(&all).flat_map(|bytes| map.runs(volume.geometry(), bytes));
                jobs.extend(runs.map(|run| (run, inode)));
            }
            match jobs[first..].iter().map(|(run, _)| run.length).sum() {
                0 => self.writer.finish(inode, node)?,
                bytes => _ = self.waiting.insert(inode, bytes),
            }
            self.name_some()?;
        }
        Ok(jobs)
    }

    /// A few at a time, or the reading and writing would stop for it.
    fn name_some(&mut self) -> Result<()> {
        self.writer.commit_if_due()?;
        self.writer.name_finished(RUNS_AT_ONCE, self.tree, self.catalog)
    }

    fn copy(
        &mut self,
        job @ &(run, inode): &Job,
        device: &Scheduler,
        blocks: &mut Blocks,
    ) -> Result<()> {
        let read = blocks.get(run.device_range());
        if let Ok(bytes) = &read
            && self.waiting.get(&inode) == Some(&run.length)
            && self.writer.is_new(inode)
            && self.catalog.nodes.get(&inode).is_some_and(|node| node.harms.is_empty())
        {
            return self.writer.write_whole(
                inode,
                vec![(run.in_file, bytes.clone())],
                self.catalog,
            );
        }
        let node = self.catalog.nodes.entry(inode).or_default();
        let writer = &mut *self.writer;
        match read {
            _ if node.harms.has(HarmKind::NotWritten) => {}
            Ok(bytes) => writer.write(inode, node, run.in_file, &bytes)?,
            Err(_) => device.read_around_damage(run.device_range(), |part, read| match read {
                Ok(bytes) => writer.write(inode, node, run.file_range(&part).start, &bytes),
                Err(_) if device.is_cancelled() => Err(Error::Cancelled),
                Err(error) => {
                    let is_past_end = error.kind() == std::io::ErrorKind::UnexpectedEof;
                    let reason = if is_past_end {
                        "past the end of the device".into()
                    } else {
                        error.to_string()
                    };
                    writer.lose(inode, node, run.file_range(&part), &reason);
                    Ok(())
                }
            })?,
        }
        self.count(job)
    }

    fn lose_whole(&mut self, job @ &(run, inode): &Job, reason: &str) -> Result<()> {
        let node = self.catalog.nodes.entry(inode).or_default();
        self.writer.lose(inode, node, run.file_range(&run.device_range()), reason);
        self.count(job)
    }

    fn count(&mut self, &(run, inode): &Job) -> Result<()> {
        let node = self.catalog.nodes.entry(inode).or_default();
        let waiting = self.waiting.entry(inode).or_default();
        *waiting -= run.length;
        if *waiting == 0 {
            return self.writer.finish(inode, node);
        }
        if !node.harms.has(HarmKind::NotWritten) {
            self.writer.note_written(inode, run.in_file..run.in_file + run.length);
        }
        Ok(())
    }
}
