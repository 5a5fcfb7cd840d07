//! Turns many small reads into few large ones, in disk order, into a buffer that is reused.

use super::Device;
use std::io;
use std::ops::Range;

#[derive(Default)]
pub(crate) struct ReadAhead {
    wanted: Vec<Range<u64>>,
    /// What the buffer holds, in disk order, and where in the buffer.
    held: Vec<(Range<u64>, usize)>,
    buffer: Vec<u8>,
    single: Vec<u8>,
}

impl ReadAhead {
    /// How much callers should load at once: enough to stream from a disk, and little enough to
    /// stay in the processor's cache.
    pub(crate) const WINDOW: usize = 256 << 10;

    /// Reads `ranges` in place of what was held. Failures wait for [`get`](Self::get), which
    /// tries again with just the part that is asked for.
    pub(crate) fn load(&mut self, device: &dyn Device, ranges: impl Iterator<Item = Range<u64>>) {
        self.wanted.clear();
        self.wanted.extend(ranges);
        if self.wanted.iter().all(|range| self.find(range.clone()).is_some()) {
            return;
        }
        self.wanted.sort_unstable_by_key(|range| range.start);
        self.wanted.dedup_by(|next, run| {
            let touches = next.start <= run.end;
            if touches {
                run.end = run.end.max(next.end);
            }
            touches
        });
        self.held.clear();
        let mut used = 0;
        for range in self.wanted.drain(..) {
            let end = used + (range.end - range.start) as usize;
            if self.buffer.len() < end {
                self.buffer.resize(end, 0);
            }
            if device.read_at(range.start, &mut self.buffer[used..end]).is_ok() {
                self.held.push((range, used));
                used = end;
            }
        }
    }

    #[inline]
    fn find(&self, range: Range<u64>) -> Option<Range<usize>> {
        let (run, at) = self.held.get(self.held.partition_point(|(run, _)| run.end < range.end))?;
        let start = at + range.start.checked_sub(run.start)? as usize;
        Some(start..start + (range.end - range.start) as usize)
    }

    /// The bytes at `offset`: from what was loaded, or else from the device.
    #[inline]
    pub(crate) fn get(
        &mut self,
        device: &dyn Device,
        offset: u64,
        length: usize,
    ) -> io::Result<&[u8]> {
        if let Some(held) = self.find(offset..offset.saturating_add(length as u64)) {
            return Ok(&self.buffer[held]);
        }
        self.single.resize(length, 0);
        device.read_at(offset, &mut self.single)?;
        Ok(&self.single)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::Mutex;

    /// Each byte is its own offset, and byte 50 cannot be read.
    #[derive(Default)]
    struct Recorder(Mutex<Vec<(u64, usize)>>);

    impl Device for Recorder {
        fn size(&self) -> u64 {
            256
        }

        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
            self.0.lock().unwrap().push((offset, buffer.len()));
            buffer.iter_mut().zip(offset..).for_each(|(byte, at)| *byte = at as u8);
            if buffer.contains(&50) { Err(io::Error::other("bad sector")) } else { Ok(()) }
        }
    }

    #[test]
    fn neighbours_merge_and_a_failure_costs_only_its_own_part() {
        let (device, mut ahead) = (Recorder::default(), ReadAhead::default());
        ahead.load(&device, [100..104, 10..20, 48..52, 0..10, 44..48].into_iter());
        assert_eq!(*device.0.lock().unwrap(), [(0, 20), (44, 8), (100, 4)]);
        assert_eq!(ahead.get(&device, 101, 2).unwrap(), [101, 102]);
        assert_eq!(device.0.lock().unwrap().len(), 3);
        assert_eq!(ahead.get(&device, 44, 4).unwrap(), [44, 45, 46, 47]);
        assert!(ahead.get(&device, 48, 4).is_err());
    }
}
