//! The changed blocks, in memory. Each is sealed and verified as it comes in.

use crate::Device;
use crate::device::{Overlay, read_vec};
use crate::format::Features;
use crate::format::Group;
use crate::format::agf::Agf;
use crate::format::agi::Agi;
use crate::format::superblock::Superblock;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::verify::fault::Verified;
use crate::format::{Code, Fault, Geometry, Layout};
use crate::locate::Locate;
use crate::{Devices, Error, Place, Result, Structure, Volume};
use rangemap::RangeSet;
use std::ops::Range;
use std::sync::Arc;
use zerocopy::{Immutable, IntoBytes};

pub(super) struct Transaction {
    /// It reads through the overlay.
    pub volume: Volume,
    pub geometry: Geometry,
    /// With the counters as they now are.
    pub superblock: Superblock,
    pub changed: RangeSet<u64>,
    overlay: Arc<Overlay>,
    /// What the step in hand has overwritten, oldest first, and where. Only the first time counts.
    undo: Vec<(u64, Vec<u8>)>,
    /// `None` outside [`attempt`](Self::attempt).
    saved: Option<foldhash::HashSet<Range<u64>>>,
    /// The blocks that must not be allocated, because they have bad sectors.
    pub avoided: RangeSet<u64>,
}

/// For what is sound block by block, but does not agree with the rest.
pub(super) fn contradiction(
    place: Place,
    field: &'static str,
    found: &'static str,
    expected: &'static str,
) -> Error {
    place.corrupt(Fault::text(field, found, expected).code(Code::TreesDisagree))
}

/// Copies `value` into `block` from byte `at` on.
pub(super) fn put(block: &mut [u8], at: usize, value: &(impl IntoBytes + Immutable + ?Sized)) {
    block[at..][..size_of_val(value)].copy_from_slice(value.as_bytes());
}

/// Adds to a counter on the disk. One that would leave its range was wrong before.
pub(super) fn adjusted<T: Into<u64> + TryFrom<u64>>(count: T, by: i64, place: Place) -> Result<T> {
    let sum = count.into().checked_add_signed(by).and_then(|sum| T::try_from(sum).ok());
    sum.ok_or_else(|| {
        contradiction(place, "count", "one that leaves no room for this change", "the true count")
    })
}

impl Transaction {
    pub(super) fn new(mut devices: Devices) -> Result<Self> {
        let known_bad = devices.data.known_bad();
        let overlay = Arc::new(Overlay::new(devices.data.clone()));
        devices.data = overlay.clone();
        let volume = Volume::open_uncached(devices)?;
        if let Some(error) = volume.primary_error() {
            return Err(Error::InvalidRequest(format!("the first superblock is damaged: {error}")));
        }
        Ok(Self::over(volume, overlay, &known_bad))
    }

    /// `volume` must read through `overlay`.
    pub(super) fn over(volume: Volume, overlay: Arc<Overlay>, known_bad: &[Range<u64>]) -> Self {
        let (geometry, superblock) = (*volume.geometry(), *volume.superblock());
        let block_at = |offset| {
            let (ag, block) = geometry.split_offset(offset);
            geometry.join_block(Group::Ag(ag), block).0
        };
        let avoided = known_bad
            .iter()
            .filter(|it| !it.is_empty())
            .map(|bytes| block_at(bytes.start)..block_at(bytes.end - 1).saturating_add(1))
            .filter(|it| !it.is_empty())
            .collect();
        Self {
            volume,
            geometry,
            superblock,
            changed: RangeSet::new(),
            overlay,
            undo: Vec::new(),
            saved: None,
            avoided,
        }
    }

    /// Runs one step of a change, and takes all of it back if it fails.
    pub(super) fn attempt<T>(&mut self, step: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let superblock = self.superblock;
        self.saved = Some(Default::default());
        let result = step(self);
        let undo = std::mem::take(&mut self.undo);
        self.saved = None;
        if result.is_ok() {
            self.changed
                .extend(undo.iter().map(|(offset, old)| *offset..offset + old.len() as u64));
        } else {
            self.superblock = superblock;
            // These bytes are in memory, so this reads nothing and cannot fail.
            undo.iter().rev().for_each(|(offset, old)| _ = self.overlay.write_at(*offset, old));
        }
        result
    }

    pub(super) fn pending_bytes(&self) -> u64 {
        self.overlay.held()
    }

    pub(super) fn read(&self, bytes: Range<u64>, place: Place) -> Result<Vec<u8>> {
        read_vec(&*self.overlay, bytes.start, (bytes.end - bytes.start) as usize).in_place(place)
    }

    /// Seals a structure, has `verify` look at it, and stages it in `pieces` of the device.
    pub(super) fn write(
        &mut self,
        pieces: impl IntoIterator<Item = Range<u64>>,
        mut bytes: Vec<u8>,
        place: Place,
        verify: impl FnOnce(&[u8], &Geometry) -> Verified,
    ) -> Result<()> {
        let seal = match place.structure {
            Structure::Inode => Some(V5FieldOffsets::INODE),
            Structure::Quota => Some(V5FieldOffsets::QUOTA_RECORD),
            Structure::FileData => None,
            Structure::RealtimeBitmap | Structure::RealtimeSummary
                if !self.geometry.has(Features::METADIR) =>
            {
                None
            }
            _ => V5FieldOffsets::of_any_block(&bytes),
        };
        if let Some(seal) = seal
            && self.geometry.is_v5()
        {
            seal.close(&mut bytes, 0);
        }
        verify(&bytes, &self.geometry).in_place(place)?;
        let mut rest = &bytes[..];
        for piece in pieces {
            let part;
            (part, rest) = rest.split_at((piece.end - piece.start) as usize);
            if self.saved.as_mut().is_some_and(|saved| saved.insert(piece.clone())) {
                self.undo.push((piece.start, self.read(piece.clone(), place)?));
            }
            self.overlay.write_at(piece.start, part).map_err(Error::Write)?;
        }
        Ok(())
    }

    /// As [`write`](Self::write), for what lies in one piece from the offset of `place` on.
    pub(super) fn write_at(
        &mut self,
        place: Place,
        bytes: Vec<u8>,
        verify: impl FnOnce(&[u8], &Geometry) -> Verified,
    ) -> Result<()> {
        let start = place.offset.unwrap_or(0);
        self.write(std::iter::once(start..start + bytes.len() as u64), bytes, place, verify)
    }

    pub(super) fn header_sector(&self, structure: Structure, ag: u32) -> Result<(Place, Vec<u8>)> {
        let place = self.volume.header_place(structure, ag);
        let start = place.offset.unwrap_or(0);
        Ok((place, self.read(start..start + u64::from(self.geometry.sector_size), place)?))
    }

    pub(super) fn agf(&self, ag: u32) -> Result<Agf> {
        let (place, sector) = self.header_sector(Structure::Agf, ag)?;
        Agf::parse(&sector, &self.geometry, ag).copied().in_place(place)
    }

    pub(super) fn agi(&self, ag: u32) -> Result<Agi> {
        let (place, sector) = self.header_sector(Structure::Agi, ag)?;
        Agi::parse(&sector, &self.geometry, ag).copied().in_place(place)
    }

    pub(super) fn set_agf(&mut self, agf: &Agf) -> Result<()> {
        let ag = agf.ag.get();
        let (place, mut sector) = self.header_sector(Structure::Agf, ag)?;
        put(&mut sector, 0, agf);
        self.write_at(place, sector, |bytes, geometry| Agf::parse(bytes, geometry, ag).map(drop))
    }

    pub(super) fn set_agi(&mut self, agi: &Agi) -> Result<()> {
        let ag = agi.ag.get();
        let (place, mut sector) = self.header_sector(Structure::Agi, ag)?;
        put(&mut sector, 0, agi);
        self.write_at(place, sector, |bytes, geometry| Agi::parse(bytes, geometry, ag).map(drop))
    }

    /// The record that `bytes` hold. They are as long as one.
    pub(super) fn record<R: Layout + Copy>(bytes: &[u8], place: Place) -> Result<R> {
        R::view(bytes).copied().in_place(place)
    }
}
