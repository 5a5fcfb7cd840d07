//! Writes small files on other threads, while the caller goes on reading.
//!
//! Such a file costs the destination's kernel more than it costs the disk. If reading and writing took
//! turns, the disk would stand idle half of the time.

use super::catalog::Found;
use super::properties::{self, Denied, Refusal, Target};
use super::staging_dir::StagingDir;
use crate::format::Ino;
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
    pub inode: Ino,
    pub found: Arc<Found>,
    pub parts: Parts,
}

type Batch = Vec<SmallFile>;

/// What became of a batch.
#[derive(Default)]
pub(super) struct Written {
    pub files: Vec<(Ino, io::Result<Refusal>)>,
    pub denied: Denied,
}

pub(super) struct SmallFiles {
    stage: Arc<StagingDir>,
    batch: Batch,
    batch_bytes: usize,
    /// Started when the first batch is full.
    crew: Option<Crew>,
}

struct Crew {
    to_write: Sender<Batch>,
    written: Receiver<Written>,
    threads: Vec<JoinHandle<()>>,
}

impl SmallFiles {
    pub(super) fn new(stage: Arc<StagingDir>) -> Self {
        Self { stage, batch: Vec::new(), batch_bytes: 0, crew: None }
    }

    /// Waits only if the threads are behind. Returns the batches that have been written meanwhile.
    pub(super) fn add(&mut self, file: SmallFile) -> Vec<Written> {
        self.batch_bytes += file.parts.iter().map(|(_, bytes)| bytes.len()).sum::<usize>();
        self.batch.push(file);
        if self.batch.len() < BATCH_FILES && self.batch_bytes < BATCH_BYTES {
            return Vec::new();
        }
        let batch = self.take_batch();
        let crew = self.crew.get_or_insert_with(|| Crew::start(&self.stage));
        match crew.to_write.send(batch) {
            Ok(()) => crew.written.try_iter().collect(),
            // A container may allow no more threads.
            Err(SendError(batch)) => vec![write_batch(&self.stage, &batch)],
        }
    }

    /// Writes all that has been added. No thread runs after this.
    pub(super) fn finish(&mut self) -> Vec<Written> {
        let rest = self.take_batch();
        let mut written = vec![write_batch(&self.stage, &rest)];
        if let Some(crew) = self.crew.take() {
            written.extend(crew.finish());
        }
        written
    }

    fn take_batch(&mut self) -> Batch {
        self.batch_bytes = 0;
        std::mem::take(&mut self.batch)
    }
}

impl Crew {
    fn start(stage: &Arc<StagingDir>) -> Self {
        let (to_write, waiting) = crossbeam_channel::bounded::<Batch>(WAITING_BATCHES);
        let (done, written) = crossbeam_channel::unbounded();

        let mut threads = Vec::new();
        for _ in 0..workers::default_threads().min(MOST_THREADS) {
            let stage = stage.clone();
            let waiting = waiting.clone();
            let done = done.clone();

            let work = move || {
                for batch in waiting {
                    _ = done.send(write_batch(&stage, &batch));
                }
            };
            threads.extend(thread::Builder::new().spawn(work));
        }
        Self { to_write, written, threads }
    }

    fn finish(self) -> impl Iterator<Item = Written> {
        // The threads end when the queue is empty, and nothing more can come.
        drop(self.to_write);
        for thread in self.threads {
            if let Err(panic) = thread.join() {
                std::panic::resume_unwind(panic);
            }
        }
        self.written.into_iter()
    }
}

fn write_batch(stage: &StagingDir, batch: &[SmallFile]) -> Written {
    let mut written = Written::default();
    for file in batch {
        written.files.push((file.inode, write_file(stage, file, &mut written.denied)));
    }
    written
}

fn write_file(stage: &StagingDir, file: &SmallFile, denied: &mut Denied) -> io::Result<Refusal> {
    let copy = stage.create(file.inode)?;
    let mut end = 0;
    for (offset, bytes) in &file.parts {
        copy.write_all_at(bytes, *offset)?;
        end = offset + bytes.len() as u64;
    }
    // It may end in a hole.
    if end < file.found.metadata.size {
        copy.set_len(file.found.metadata.size)?;
    }
    properties::apply(Target::Open(copy.as_fd()), &file.found, denied)
}
