//! Writes small files on other threads, while the caller goes on reading.
//!
//! Such a file costs the destination's kernel more than it costs the disk. If reading and writing took
//! turns, the disk would stand idle half of the time.

use super::abilities::Abilities;
use super::job::Job;
use super::properties::{Properties, Target};
use super::refusals::of_storing;
use super::staging_dir::StagingDir;
use crate::workers;
use bytes::Bytes;
use crossbeam_channel::{Receiver, SendError, Sender};
use rustix::fd::AsFd;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

/// A batch is handed to a thread when it has so many files, or bytes.
const BATCH_FILES: usize = 256;
const BATCH_BYTES: usize = 4 << 20;
const WAITING_BATCHES: usize = 4;
/// The one thread that reads and names the files cannot keep more busy.
const MOST_THREADS: usize = 4;

/// Pieces of a file, each with its offset.
pub(super) type Parts = Vec<(u64, Bytes)>;

/// A file with all of its contents.
pub(super) struct SmallFile {
    pub job: Job,
    pub parts: Parts,
}

type Batch = Vec<SmallFile>;

/// Each file of a batch, and whether it is stored.
pub(super) type Written = Vec<(Job, io::Result<()>)>;

/// Where the threads write, and how.
#[derive(Clone)]
struct Destination {
    staging: Arc<StagingDir>,
    properties: Properties,
}

pub(super) struct SmallFiles {
    destination: Destination,
    batch: Batch,
    batch_bytes: usize,
    /// Started when the first batch is full.
    threads: Option<Threads>,
}

struct Threads {
    to_write: Sender<Batch>,
    written: Receiver<Written>,
    handles: Vec<JoinHandle<()>>,
}

impl SmallFiles {
    pub(super) fn new(staging: Arc<StagingDir>, properties: Properties) -> Self {
        Self {
            destination: Destination { staging, properties },
            batch: Vec::new(),
            batch_bytes: 0,
            threads: None,
        }
    }

    /// Waits only if the threads are behind. Returns the batches that have been written meanwhile.
    pub(super) fn add(&mut self, file: SmallFile) -> Vec<Written> {
        self.batch_bytes +=
            file.parts.iter().map(|(_, bytes)| bytes.len()).sum::<usize>() + file.job.record.len();
        self.batch.push(file);
        if self.batch.len() < BATCH_FILES && self.batch_bytes < BATCH_BYTES {
            return Vec::new();
        }
        let batch = self.take_batch();
        let threads = self.threads.get_or_insert_with(|| Threads::start(&self.destination));
        match threads.to_write.send(batch) {
            Ok(()) => threads.written.try_iter().collect(),
            // A container may allow no more threads.
            Err(SendError(batch)) => vec![self.destination.write_batch(batch)],
        }
    }

    /// Writes all that has been added. No thread runs after this.
    pub(super) fn finish(&mut self) -> Vec<Written> {
        let rest = self.take_batch();
        let mut written = vec![self.destination.write_batch(rest)];
        if let Some(threads) = self.threads.take() {
            written.extend(threads.finish());
        }
        written
    }

    fn take_batch(&mut self) -> Batch {
        self.batch_bytes = 0;
        std::mem::take(&mut self.batch)
    }
}

impl Threads {
    fn start(destination: &Destination) -> Self {
        let (to_write, waiting) = crossbeam_channel::bounded::<Batch>(WAITING_BATCHES);
        let (done, written) = crossbeam_channel::unbounded();

        let mut handles = Vec::new();
        for _ in 0..workers::default_threads().min(MOST_THREADS) {
            let destination = destination.clone();
            let waiting = waiting.clone();
            let done = done.clone();

            let work = move || {
                for batch in waiting {
                    _ = done.send(destination.write_batch(batch));
                }
            };
            handles.extend(thread::Builder::new().spawn(work));
        }
        Self { to_write, written, handles }
    }

    fn finish(self) -> impl Iterator<Item = Written> {
        // The threads end when the queue is empty, and nothing more can come.
        drop(self.to_write);
        for thread in self.handles {
            if let Err(panic) = thread.join() {
                std::panic::resume_unwind(panic);
            }
        }
        self.written.into_iter()
    }
}

impl Destination {
    fn write_batch(&self, batch: Batch) -> Written {
        let write = |SmallFile { mut job, parts }| {
            let written = self.write_file(&mut job, &parts);
            (job, written)
        };
        batch.into_iter().map(write).collect()
    }

    fn write_file(&self, job: &mut Job, parts: &Parts) -> io::Result<()> {
        let copy = self.staging.entry(job.inode)?.create()?;
        let record = job.record();
        let mut end = 0;
        for (offset, bytes) in parts {
            copy.write_all_at(bytes, *offset).map_err(of_storing)?;
            end = offset + bytes.len() as u64;
        }
        // It may end in a hole.
        if end < record.stat.size {
            copy.set_len(record.stat.size).map_err(of_storing)?;
        }
        // A write that is sent later would change the time again.
        self.properties.abilities.flush(&copy)?;
        job.refusals = self.properties.apply(Target::Open(copy.as_fd()), &record)?;
        Abilities::close(copy)
    }
}
