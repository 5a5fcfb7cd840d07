//! Sorts more records than fit in memory.
//!
//! A record is a key and any bytes. Each thread collects records in a [`Batch`], which is sorted when
//! it is full, and becomes a *run*. The first few runs stay in memory, and the others go to a
//! temporary file. A [`Cursor`] merges all runs, and any number of cursors can do so.

use crate::device::failure::NoTemporaryRoom;
use bytes::Bytes;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

const BATCH_BYTES: usize = 2 << 20;
/// So a small disk needs no temporary file.
const BYTES_IN_MEMORY: usize = 8 << 20;
/// What a cursor holds of each run in the file.
const READ_BYTES: usize = 32 << 10;
/// A record starts with its key and its length.
const HEADER: usize = 12;

pub(crate) struct Sorter {
    folder: PathBuf,
    runs: Mutex<Runs>,
}

#[derive(Default)]
struct Runs {
    in_memory: Vec<Bytes>,
    in_file: Vec<Range<u64>>,
    file: Option<File>,
}

fn temporary_file_error(folder: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), NoTemporaryRoom(folder.into(), error))
}

impl Sorter {
    /// Its temporary file, if it needs one, is made in `folder` and has no name.
    pub(crate) fn new(folder: &Path) -> Self {
        Self { folder: folder.into(), runs: Mutex::default() }
    }

    fn runs(&self) -> MutexGuard<'_, Runs> {
        self.runs.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn batch(&self) -> Batch<'_> {
        Batch {
            sorter: self,
            bytes: Vec::new(),
            index: Vec::new(),
            sorted: Vec::new(),
            failure: None,
        }
    }

    fn add_run(&self, run: &[u8]) -> io::Result<()> {
        let runs = &mut *self.runs();
        if runs.in_memory.iter().map(Bytes::len).sum::<usize>() + run.len() <= BYTES_IN_MEMORY {
            runs.in_memory.push(Bytes::copy_from_slice(run));
            return Ok(());
        }
        let file = match &mut runs.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile_in(&self.folder)?),
        };
        let start = file.seek(SeekFrom::End(0))?;
        file.write_all(run)?;
        runs.in_file.push(start..start + run.len() as u64);
        Ok(())
    }

    fn read(&self, start: u64, buffer: &mut [u8]) -> io::Result<()> {
        let runs = self.runs();
        let mut file = runs.file.as_ref().ok_or(io::ErrorKind::NotFound)?;
        let read = file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(buffer));
        read.map_err(|error| temporary_file_error(&self.folder, error))
    }

    /// All records of the finished batches, by their keys. Those with one key come in any order.
    pub(crate) fn cursor(&self) -> io::Result<Cursor<'_>> {
        let runs = self.runs();
        let in_memory = runs.in_memory.iter().map(|run| (run.clone(), 0..0));
        let in_file = runs.in_file.iter().map(|run| (Bytes::new(), run.clone()));
        let mut readers: Vec<_> = in_memory
            .chain(in_file)
            .map(|(buffer, unread)| RunReader { buffer, record: 0..0, unread })
            .collect();
        drop(runs);
        let mut heads = BinaryHeap::new();
        for (number, reader) in readers.iter_mut().enumerate() {
            heads.extend(reader.advance(self)?.map(|key| Reverse((key, number))));
        }
        Ok(Cursor { sorter: self, readers, heads })
    }
}

/// The records of one thread. They count only once it is [finished](Self::finish).
pub(crate) struct Batch<'a> {
    sorter: &'a Sorter,
    bytes: Vec<u8>,
    /// The key of each record, and where that starts.
    index: Vec<(u64, usize)>,
    sorted: Vec<u8>,
    failure: Option<io::Error>,
}

fn record_at(bytes: &[u8], start: usize) -> Option<(u64, Range<usize>)> {
    let (key, rest) = bytes.get(start..)?.split_first_chunk()?;
    let length = u32::from_le_bytes(*rest.first_chunk()?) as usize;
    Some((u64::from_le_bytes(*key), start + HEADER..start + HEADER + length))
}

impl Batch<'_> {
    /// `write` appends the record's bytes.
    #[inline]
    pub(crate) fn push(&mut self, key: u64, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        self.index.push((key, start));
        self.bytes.extend_from_slice(&key.to_le_bytes());
        self.bytes.extend_from_slice(&[0; 4]);
        write(&mut self.bytes);
        match u32::try_from(self.bytes.len() - start - HEADER) {
            Ok(length) => self.bytes[start + 8..][..4].copy_from_slice(&length.to_le_bytes()),
            Err(_) => self.failure = Some(io::Error::other("a record is longer than 4 GiB")),
        }
        if self.bytes.len() >= BATCH_BYTES {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let mut run = &self.bytes;
        if !self.index.is_sorted() {
            // The stable sort is quick on stretches that are in order already, as most are.
            self.index.sort_by_key(|&(key, _)| key);
            self.sorted.clear();
            for &(_, start) in &self.index {
                let end = record_at(&self.bytes, start).map_or(start, |(_, record)| record.end);
                self.sorted.extend_from_slice(&self.bytes[start..end]);
            }
            run = &self.sorted;
        }
        if !run.is_empty() && self.failure.is_none() {
            self.failure = self.sorter.add_run(run).err();
        }
        self.bytes.clear();
        self.index.clear();
    }

    pub(crate) fn finish(mut self) -> io::Result<()> {
        self.flush();
        self.failure.map_or(Ok(()), |error| Err(temporary_file_error(&self.sorter.folder, error)))
    }
}

struct RunReader {
    buffer: Bytes,
    /// The current record's bytes in `buffer`.
    record: Range<usize>,
    /// The rest of the run, in the file.
    unread: Range<u64>,
}

impl RunReader {
    /// Returns the next record's key.
    #[inline]
    fn advance(&mut self, sorter: &Sorter) -> io::Result<Option<u64>> {
        loop {
            match record_at(&self.buffer, self.record.end) {
                Some((key, record)) if record.end <= self.buffer.len() => {
                    self.record = record;
                    return Ok(Some(key));
                }
                _ if self.unread.is_empty() => return Ok(None),
                next => self.refill(next.map_or(0, |(_, record)| record.len()), sorter)?,
            }
        }
    }

    fn refill(&mut self, needed: usize, sorter: &Sorter) -> io::Result<()> {
        let kept = &self.buffer[self.record.end..];
        let length = (self.unread.end - self.unread.start).min(needed.max(READ_BYTES) as u64);
        let mut buffer = vec![0; kept.len() + length as usize];
        buffer[..kept.len()].copy_from_slice(kept);
        sorter.read(self.unread.start, &mut buffer[kept.len()..])?;
        self.unread.start += length;
        (self.buffer, self.record) = (buffer.into(), 0..0);
        Ok(())
    }
}

pub(crate) struct Cursor<'a> {
    sorter: &'a Sorter,
    readers: Vec<RunReader>,
    /// The current key of each run that has not ended, with the run's number.
    heads: BinaryHeap<Reverse<(u64, usize)>>,
}

impl Cursor<'_> {
    #[inline]
    pub(crate) fn current(&self) -> Option<(u64, &[u8])> {
        let &Reverse((key, number)) = self.heads.peek()?;
        let reader = &self.readers[number];
        Some((key, &reader.buffer[reader.record.clone()]))
    }

    #[inline]
    pub(crate) fn advance(&mut self) -> io::Result<()> {
        let Some(mut head) = self.heads.peek_mut() else { return Ok(()) };
        match self.readers[head.0.1].advance(self.sorter)? {
            Some(key) => head.0.0 = key,
            None => _ = PeekMut::pop(head),
        }
        Ok(())
    }

    /// Visits the records whose keys are at most `last`.
    #[inline]
    pub(crate) fn visit_through(
        &mut self,
        last: u64,
        mut visit: impl FnMut(u64, &[u8]),
    ) -> io::Result<()> {
        while let Some((key, record)) = self.current().filter(|&(key, _)| key <= last) {
            visit(key, record);
            self.advance()?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_of_any_length_come_back_in_order_from_memory_and_from_the_file() {
        let sorter = Sorter::new(&std::env::temp_dir());
        let record = |number: u64| {
            (
                number.wrapping_mul(0x9e37_79b9_7f4a_7c15),
                vec![
                    number as u8;
                    if number.is_multiple_of(500) { 100_000 } else { number as usize % 700 }
                ],
            )
        };
        let mut expected: Vec<_> = (0..30_000).map(record).collect();
        let mut batch = sorter.batch();
        for (key, bytes) in &expected {
            batch.push(*key, |record| record.extend_from_slice(bytes));
        }
        batch.finish().unwrap();
        assert!(sorter.runs().in_file.len() > 1 && !sorter.runs().in_memory.is_empty());

        let mut found = Vec::new();
        sorter
            .cursor()
            .unwrap()
            .visit_through(u64::MAX, |key, bytes| found.push((key, bytes.to_vec())))
            .unwrap();
        expected.sort();
        assert!(found == expected);
    }

    #[test]
    fn a_missing_folder_is_named() {
        let sorter = Sorter::new(Path::new("/no/such/folder"));
        let mut batch = sorter.batch();
        batch.push(0, |record| record.resize(BYTES_IN_MEMORY + 1, 0));
        assert!(batch.finish().unwrap_err().to_string().contains("/no/such/folder"));
    }
}
