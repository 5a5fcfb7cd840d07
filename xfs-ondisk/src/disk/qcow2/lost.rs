//! Which parts of the virtual disk an image cannot give: those that lie past its end or in its bad
//! sectors, those whose table does, and those that its backing file cannot give.

use super::{COMPRESSED, OFFSET_BITS, Qcow2, Source, word};
use crate::device::{Device, known_bad_set};
use rangemap::RangeSet;
use std::ops::Range;

impl Qcow2 {
    pub(super) fn find_lost(&self) -> Vec<Range<u64>> {
        let in_image = known_bad_set(&*self.image);
        let in_backing = self.backing.as_deref().map(known_bad_set).unwrap_or_default();
        let is_sound = in_image.is_empty() && in_backing.is_empty();
        let mut lost = RangeSet::new();
        for (index, &table) in (0..).zip(&self.top) {
            // Most tables pass this glance, which is far quicker than locating each cluster.
            if is_sound && (table == 0 || self.stays_in_image(table)) {
                continue;
            }
            let mut offset = index * self.table_reach();
            let last = self.size().min(offset.saturating_add(self.table_reach()));
            while offset < last {
                let Ok((source, length)) = self.locate(offset) else {
                    lost.insert(offset..last);
                    break;
                };
                let bytes = offset..last.min(offset.saturating_add(length));
                offset = bytes.end;
                lost.extend(self.lost_of(bytes, source, &in_image, &in_backing));
            }
        }
        lost.into_iter().collect()
    }

    fn stays_in_image(&self, table: u64) -> bool {
        let Ok(table) = self.table(table) else { return false };
        let size = self.image.size();
        let indexes = (0..table.len() / 8).step_by(self.words_per_entry() as usize);
        indexes.map(|index| word(&table, index)).all(|entry| match entry & COMPRESSED {
            0 => (entry & OFFSET_BITS) + self.cluster_size() <= size,
            _ => self.packed_bytes(entry).end <= size,
        })
    }

    /// What is lost of these `bytes` of the virtual disk, which all come from `source`.
    fn lost_of(
        &self,
        bytes: Range<u64>,
        source: Source,
        in_image: &RangeSet<u64>,
        in_backing: &RangeSet<u64>,
    ) -> Vec<Range<u64>> {
        let (start, bad, end_of_file) = match source {
            Source::Zeroes => return Vec::new(),
            Source::Compressed(packed) => {
                // A last cluster need not fill its last sector, so only unpacking it can tell.
                let size = self.image.size();
                let is_lost = in_image.overlaps(&packed)
                    || packed.start >= size
                    || packed.end > size && self.unpack(packed).is_err();
                return if is_lost { vec![bytes] } else { Vec::new() };
            }
            // Past its end, a backing file reads as zeroes.
            Source::Backing => (bytes.start, in_backing, u64::MAX),
            Source::Plain(start) => (start, in_image, self.image.size()),
        };
        let end = start + (bytes.end - bytes.start);
        let on_disk = |at: u64| bytes.start + (at.clamp(start, end) - start);
        let lost = bad.overlapping(start..end).cloned().chain(std::iter::once(end_of_file..end));
        lost.map(|it| on_disk(it.start)..on_disk(it.end)).filter(|it| !it.is_empty()).collect()
    }
}
