//! A device that is made of stretches of a disk: a partition, or a logical volume.

use super::{Device, known_bad_set};
use std::io;
use std::ops::Range;
use std::sync::Arc;

/// However deeply such devices are nested, each knows its place on the whole disk.
pub(crate) struct Slices {
    disk: Arc<dyn Device>,
    /// In order, each starting where the one before it ends.
    slices: Vec<Slice>,
}

#[derive(Clone, Copy)]
struct Slice {
    start: u64,
    length: u64,
    /// `None` for bytes that the disk does not have.
    on_disk: Option<u64>,
}

impl Slices {
    pub(crate) fn whole(disk: Arc<dyn Device>) -> Self {
        Self { slices: vec![Slice { start: 0, length: disk.size(), on_disk: Some(0) }], disk }
    }

    /// No bytes yet, on the same disk.
    pub(crate) fn empty(&self) -> Self {
        Self { disk: self.disk.clone(), slices: Vec::new() }
    }

    /// `range` of this device, as far as it has it.
    pub(crate) fn part(&self, range: Range<u64>) -> Self {
        let mut part = self.empty();
        part.append(self, range);
        part
    }

    /// Adds `range` of `other`, as far as that has it. Both must be on the same disk.
    pub(crate) fn append(&mut self, other: &Self, range: Range<u64>) {
        other.within(range).for_each(|slice| self.push(slice.length, slice.on_disk));
    }

    /// Adds bytes that cannot be read.
    pub(crate) fn append_missing(&mut self, length: u64) {
        self.push(length, None);
    }

    fn push(&mut self, length: u64, on_disk: Option<u64>) {
        let start = self.size();
        self.slices.push(Slice { start, length: length.min(u64::MAX - start), on_disk });
    }

    pub(crate) fn slice_count(&self) -> usize {
        self.slices.len()
    }

    /// Where on the disk it starts, if it is one stretch of it.
    pub(crate) fn only_start(&self) -> Option<u64> {
        self.disk_offset(0).filter(|_| self.slices.len() == 1)
    }

    /// Its bytes on the disk, if it is one stretch of it.
    pub(crate) fn only_stretch(&self) -> Option<Range<u64>> {
        self.only_start().map(|start| start..start + self.size())
    }

    pub(crate) fn disk_size(&self) -> u64 {
        self.disk.size()
    }

    /// Where on the disk the byte at `offset` is.
    pub(crate) fn disk_offset(&self, offset: u64) -> Option<u64> {
        self.within(offset..offset.checked_add(1)?).next()?.on_disk
    }

    /// Where on the disk each piece of `range` starts, and its length. `None` if the disk lacks any.
    #[cfg(feature = "change")]
    pub(super) fn pieces_on_disk(&self, range: Range<u64>) -> Option<Vec<(u64, u64)>> {
        (range.end <= self.size()).then(|| {
            self.within(range).map(|slice| Some((slice.on_disk?, slice.length))).collect()
        })?
    }

    /// The slices that hold `range`, cut to it.
    fn within(&self, range: Range<u64>) -> impl Iterator<Item = Slice> {
        let first = self.slices.partition_point(|slice| slice.start + slice.length <= range.start);
        self.slices[first..].iter().map_while(move |slice| {
            let start = slice.start.max(range.start);
            let end = range.end.min(slice.start + slice.length);
            let on_disk = slice.on_disk.map(|offset| offset + (start - slice.start));
            (start < range.end).then(|| Slice { start, length: end - start, on_disk })
        })
    }
}

impl Device for Slices {
    fn size(&self) -> u64 {
        self.slices.last().map_or(0, |last| last.start + last.length)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let end = offset.checked_add(buffer.len() as u64).filter(|&end| end <= self.size());
        self.within(offset..end.ok_or(io::ErrorKind::UnexpectedEof)?).try_for_each(|slice| {
            let on_disk = slice.on_disk.ok_or_else(|| io::Error::other("it is not on the disk"))?;
            let part = &mut buffer[(slice.start - offset) as usize..][..slice.length as usize];
            self.disk.read_at(on_disk, part)
        })
    }

    fn sector_size(&self) -> u32 {
        self.disk.sector_size()
    }

    fn is_backed_by(&self, file: &std::fs::Metadata) -> bool {
        self.disk.is_backed_by(file)
    }

    fn known_bad(&self) -> Vec<Range<u64>> {
        let on_disk = known_bad_set(&*self.disk);
        let mut found = Vec::new();
        for &Slice { start, length, on_disk: first } in &self.slices {
            let Some(first) = first else {
                found.push(start..start + length);
                continue;
            };
            let end = first + length;
            let here = |offset: u64| start + (offset.clamp(first, end) - first);
            found.extend(on_disk.overlapping(first..end).map(|bad| here(bad.start)..here(bad.end)));
        }
        found
    }

    fn next_data(&self, offset: u64) -> u64 {
        let in_slice = |slice: Slice| {
            let zeroes = slice.on_disk.map_or(0, |at| self.disk.next_data(at).saturating_sub(at));
            (zeroes < slice.length).then(|| slice.start + zeroes)
        };
        self.within(offset..u64::MAX).find_map(in_slice).unwrap_or(self.size().max(offset))
    }

    #[cfg(feature = "change")]
    fn writable(&self) -> Option<Arc<dyn crate::device::WritableDevice>> {
        let disk = self.disk.writable()?;
        let slices = Self { disk: disk.clone(), slices: self.slices.clone() };
        Some(Arc::new(WritableSlices { slices, disk }))
    }
}

/// A partition or a logical volume of a disk that can be written to.
#[cfg(feature = "change")]
struct WritableSlices {
    slices: Slices,
    disk: Arc<dyn super::WritableDevice>,
}

#[cfg(feature = "change")]
impl Device for WritableSlices {
    fn size(&self) -> u64 {
        self.slices.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.slices.read_at(offset, buffer)
    }

    fn sector_size(&self) -> u32 {
        self.slices.sector_size()
    }
}

#[cfg(feature = "change")]
impl super::WritableDevice for WritableSlices {
    fn write_at(&self, offset: u64, mut bytes: &[u8]) -> io::Result<()> {
        let pieces = self.slices.pieces_on_disk(offset..offset.saturating_add(bytes.len() as u64));
        for (start, length) in
            pieces.ok_or_else(|| io::Error::other("it lies outside the volume"))?
        {
            let piece;
            (piece, bytes) = bytes.split_at(length as usize);
            self.disk.write_at(start, piece)?;
        }
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        self.disk.sync()
    }
}
