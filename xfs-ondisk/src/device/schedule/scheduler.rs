//! Decides the order, the depth and the joining of all reads of one device.
//!
//! A device that is as quick as memory is read by the thread that asks. For any other, requests wait
//! in one queue, and threads that do nothing else keep many in flight.

use super::buffers::Buffers;
use super::cache::Cache;
use super::pace::{Gauge, Rate};
use super::queue::{Joined, Queue};
use crate::device::Devices;
use crate::device::failure::{Cancelled, Unreadable};
use crate::device::no_answer::NoAnswer;
use crate::device::{Device, failure};
use bytes::Bytes;
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// Reads in flight. A SATA disk sorts this many, and it hides a network's latency.
const DEPTH: usize = 32;
/// Reading across a gap costs its bytes, and saves a request. At this width that is still a gain on
/// a cloud volume, which charges most for bytes; on a hard disk, the gap passes under the head anyway.
const WIDEST_GAP: u64 = 32 << 10;
/// How long a reading thread waits for more work before it ends.
const IDLE_TIME: Duration = Duration::from_secs(1);

/// Bytes of a device that were asked for ahead of their use.
#[derive(Clone, Debug)]
pub(crate) struct Piece {
    pub range: Range<u64>,
    /// `None` if the read failed. Who needs the bytes reads again, and learns why.
    pub bytes: Option<Bytes>,
}

/// Takes the answers to requests, on any thread and in any order.
pub(crate) trait Recipient: Send + Sync {
    fn deliver(&self, tag: u64, piece: Piece);
}

type Request = (Arc<dyn Recipient>, u64);

struct Work {
    queue: Queue<Request>,
    threads: usize,
    idle_threads: usize,
}

/// Cloning it gives another handle to the same one.
#[derive(Clone)]
pub(crate) struct Scheduler {
    shared: Arc<Shared>,
    /// Serves the reads that are made at once. Queued ones are part of a sweep, which would only flush it.
    cache: Option<Arc<Cache>>,
    /// Threads that are waiting for work must not keep the device open.
    _last_handle: Arc<EndsThreads>,
}

struct Shared {
    device: Mutex<Option<Arc<dyn Device>>>,
    size: u64,
    sector: u64,
    buffers: Arc<Buffers>,
    gauge: Gauge,
    rate: Option<Rate>,
    no_answer: Option<NoAnswer>,
    is_cancelled: AtomicBool,
    work: Mutex<Work>,
    has_work: Condvar,
    /// The runs of bad sectors that someone needed, by their start.
    needed_and_bad: Mutex<BTreeMap<u64, Unreadable>>,
}

struct EndsThreads(Arc<Shared>);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Scheduler {
    /// `device` is one of `devices`.
    pub(crate) fn new(device: Arc<dyn Device>, devices: &Devices) -> Self {
        let sector = device
            .sector_size()
            .clamp(crate::device::source::SMALLEST_SECTOR, 64 << 10)
            .next_power_of_two();
        let shared = Arc::new(Shared {
            size: device.size(),
            sector: sector.into(),
            buffers: Buffers::new(sector as usize),
            device: Some(device).into(),
            gauge: Gauge::default(),
            rate: devices.rate.map(Rate::new),
            no_answer: devices.no_answer.clone(),
            is_cancelled: false.into(),
            work: Work { queue: Queue::new(), threads: 0, idle_threads: 0 }.into(),
            has_work: Condvar::new(),
            needed_and_bad: Mutex::default(),
        });
        Self { _last_handle: EndsThreads(shared.clone()).into(), shared, cache: None }
    }

    /// A handle whose small reads are cached, and read ahead.
    pub(crate) fn with_cache(self) -> Self {
        Self { cache: Some(Arc::new(Cache::new(self.size()))), ..self }
    }

    pub(crate) fn has_cache(&self) -> bool {
        self.cache.is_some()
    }

    /// `None` if the device itself must be asked for exactly this range.
    #[inline]
    fn cached(&self, range: Range<u64>) -> Option<io::Result<Bytes>> {
        self.cache.as_ref()?.read(range, |offset, buffer| self.shared.read_into(offset, buffer))
    }

    /// Whether it pays to ask ahead.
    #[inline]
    pub(crate) fn is_slow(&self) -> bool {
        self.shared.gauge.is_slow()
    }

    /// From now on every read fails at once.
    pub(crate) fn cancel(&self) {
        self.shared.is_cancelled.store(true, Relaxed);
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.shared.is_cancelled()
    }

    /// Every run of bad sectors that has made a read fail. Gaps that were bridged do not count.
    pub(crate) fn needed_and_bad(&self) -> Vec<Unreadable> {
        lock(&self.shared.needed_and_bad).values().cloned().collect()
    }

    /// Reads what can be read of `range`, and hands over each part in order. A part that fails is
    /// no longer than the run of bad sectors that is to blame.
    pub(crate) fn read_around_damage<E>(
        &self,
        range: Range<u64>,
        mut visit: impl FnMut(Range<u64>, io::Result<Bytes>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut start = range.start;
        let mut end = range.end;
        while start < range.end {
            let read = self.read(start..end);
            let bad = match read.as_ref().err() {
                Some(_) if end > self.size() => self.size()..end,
                Some(error) => {
                    failure::cause::<Unreadable>(error).map_or(start..end, |it| it.run.clone())
                }
                None => start..end,
            };
            if bad.start > start && bad.start < end {
                end = bad.start;
                continue;
            }
            let done = if bad.end > start { bad.end.min(end) } else { end };
            visit(start..done, read)?;
            (start, end) = (done, range.end);
        }
        Ok(())
    }

    /// Reads now, on this thread, and only once.
    pub(crate) fn read_ahead(&self, range: Range<u64>) -> Piece {
        let read =
            self.cached(range.clone()).unwrap_or_else(|| self.shared.read_shared(range.clone()));
        Piece { bytes: read.ok(), range }
    }

    /// Reads what is needed now, on this thread.
    pub(crate) fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        self.cached(range.clone())
            .unwrap_or_else(|| self.insist(|| self.shared.read_shared(range.clone())))
    }

    /// The first failure only says that something in the range is bad. The second says what.
    fn insist<T>(&self, mut read: impl FnMut() -> io::Result<T>) -> io::Result<T> {
        let result = read()
            .or_else(|error| if failure::needs_narrowing(&error) { read() } else { Err(error) });
        if let Some(bad) = result.as_ref().err().and_then(failure::cause::<Unreadable>) {
            lock(&self.shared.needed_and_bad).insert(bad.run.start, bad.clone());
        }
        result
    }

    /// Queues reads. Each is delivered once, with `tag`.
    pub(crate) fn request(
        &self,
        ranges: impl IntoIterator<Item = Range<u64>>,
        recipient: &Arc<dyn Recipient>,
        tag: u64,
    ) {
        let mut work = lock(&self.shared.work);
        for range in ranges {
            work.queue.push(range, (recipient.clone(), tag));
        }
        // Each thread that finds more work than it takes calls the next.
        if !self.shared.call_a_thread(&mut work) {
            drop(work);
            self.shared.serve_until_empty();
        }
    }
}

impl Shared {
    #[inline]
    fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Relaxed)
            || self.no_answer.as_ref().is_some_and(NoAnswer::has_happened)
    }

    fn read_into(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let is_cancelled = || self.is_cancelled();
        if let Some(rate) = &self.rate {
            rate.wait(buffer.len(), is_cancelled);
        }
        let device = lock(&self.device).clone().filter(|_| !is_cancelled());
        let device = device.ok_or_else(|| io::Error::other(Cancelled))?;
        let started = Instant::now();
        // The read itself can end the job, by getting no answer.
        device
            .read_at(offset, buffer)
            .map_err(|error| if is_cancelled() { io::Error::other(Cancelled) } else { error })?;
        self.gauge.note(buffer.len(), started.elapsed());
        Ok(())
    }

    /// Whole sectors are read, since direct I/O could otherwise not use our buffer.
    fn read_shared(&self, range: Range<u64>) -> io::Result<Bytes> {
        if range.end > self.size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let start = range.start - range.start % self.sector;
        let end =
            range.end.checked_next_multiple_of(self.sector).unwrap_or(u64::MAX).min(self.size);
        let mut buffer = self.buffers.take((end - start) as usize);
        self.read_into(start, buffer.as_mut())?;
        Ok(buffer.share().slice((range.start - start) as usize..(range.end - start) as usize))
    }

    /// Says whether any thread will come to the queue. If not, the system has refused us one.
    fn call_a_thread(self: &Arc<Self>, work: &mut Work) -> bool {
        if work.queue.len() == 0 {
            return true;
        }
        if work.idle_threads > 0 {
            self.has_work.notify_one();
        } else if work.threads < DEPTH {
            let shared = self.clone();
            let spawned =
                std::thread::Builder::new().name("xfs-read".into()).spawn(move || shared.serve());
            work.threads += usize::from(spawned.is_ok());
        }
        work.threads > 0
    }

    /// Where bytes are rationed, none is spent on a gap.
    fn widest_gap(&self) -> u64 {
        if self.rate.is_some() { 0 } else { WIDEST_GAP }
    }

    fn serve(self: Arc<Self>) {
        let mut work = lock(&self.work);
        loop {
            if let Some(joined) = work.queue.pop(self.widest_gap()) {
                self.call_a_thread(&mut work);
                drop(work);
                self.answer(joined);
                work = lock(&self.work);
                continue;
            }
            work.idle_threads += 1;
            let waited;
            (work, waited) =
                self.has_work.wait_timeout(work, IDLE_TIME).unwrap_or_else(PoisonError::into_inner);
            work.idle_threads -= 1;
            if waited.timed_out() && work.queue.len() == 0 {
                work.threads -= 1;
                return;
            }
        }
    }

    fn serve_until_empty(&self) {
        loop {
            let Some(joined) = lock(&self.work).queue.pop(self.widest_gap()) else { return };
            self.answer(joined);
        }
    }

    fn answer(&self, Joined { range: whole, requests }: Joined<Request>) {
        // A device that panics must not leave others waiting. It will again, on the thread that asked.
        let read = std::panic::AssertUnwindSafe(|| self.read_shared(whole.clone()).ok());
        let read = std::panic::catch_unwind(read).unwrap_or(None);
        // A part keeps the whole buffer alive, which is too much where that is mostly gaps.
        let wanted: u64 = requests.iter().map(|(range, _)| range.end - range.start).sum();
        let is_mostly_gaps = 2 * wanted < whole.end - whole.start;
        for (range, (recipient, tag)) in requests {
            let within = (range.start - whole.start) as usize..(range.end - whole.start) as usize;
            let bytes = read.as_ref().map(|all| {
                if is_mostly_gaps { self.copy(&all[within]) } else { all.slice(within) }
            });
            recipient.deliver(tag, Piece { range, bytes });
        }
    }

    fn copy(&self, bytes: &[u8]) -> Bytes {
        let mut buffer = self.buffers.take(bytes.len());
        buffer.as_mut().copy_from_slice(bytes);
        buffer.share()
    }
}

impl Drop for EndsThreads {
    fn drop(&mut self) {
        self.0.is_cancelled.store(true, Relaxed);
        lock(&self.0.device).take();
    }
}

impl Device for Scheduler {
    fn size(&self) -> u64 {
        self.shared.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match self.cached(offset..offset.saturating_add(buffer.len() as u64)) {
            Some(read) => read.map(|bytes| buffer.copy_from_slice(&bytes)),
            None => self.insist(|| self.shared.read_into(offset, buffer)),
        }
    }

    fn sector_size(&self) -> u32 {
        self.shared.sector as u32
    }

    fn next_data(&self, offset: u64) -> u64 {
        lock(&self.shared.device).clone().map_or(offset, |device| device.next_data(offset))
    }
}
