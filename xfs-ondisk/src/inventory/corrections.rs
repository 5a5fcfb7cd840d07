//! Puts single flipped bits right, in memory.
//!
//! A CRC does not only show that a block is wrong: if just one bit is, it also shows which. Random
//! damage to 4 KiB looks like one flipped bit once in 131,000 times, so a correction counts only if the
//! block then passes its verifier. The cross-checks that follow hold it to the rest as well.

use crate::device::{Blocks, Overlay, read_vec};
use crate::format::quota::QuotaRecord;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::v5::{any_block, checksum};
use crate::format::verify::fault::Rule;
use crate::format::{Code, Fault, Geometry, Ino, Sector};
use crate::volume::{Observer, Section};
use crate::{Error, Place, Result, Structure, Volume};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

/// One for each level of the deepest tree, and some for siblings.
const MOST_RETRIES: usize = 16;
const MOST_ERRORS: usize = 4096;

/// A bit that was put right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Correction {
    pub place: Place,
    /// Its byte on the device.
    pub byte: u64,
    pub bit: u32,
}

impl fmt::Display for Correction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { place, byte, bit } = self;
        write!(
            f,
            "{place} had one flipped bit (bit {bit} of byte {byte} of the device), and its checksum shows which. It is read as it was before"
        )
    }
}

pub(crate) struct Corrections {
    /// It reads through the overlay.
    pub volume: Volume,
    pub overlay: Arc<Overlay>,
    /// By where their structures start.
    made: Mutex<BTreeMap<u64, Correction>>,
}

/// Whether the bytes are not what XFS has written there. Any other fault has a right checksum.
pub(super) fn is_foreign(fault: &Fault) -> bool {
    matches!(
        fault.code,
        Code::BadMagic
            | Code::BadChecksum
            | Code::WrongUuid
            | Code::WrongAddress
            | Code::WrongOwner
    )
}

/// Flips the one bit of `bytes` back that explains their checksum, and returns its byte and number.
fn correct_bytes(
    bytes: &mut [u8],
    structure: Structure,
    start: u64,
    geometry: &Geometry,
) -> Option<(usize, u32)> {
    let fixed = match structure {
        Structure::Inode => Some(V5FieldOffsets::INODE),
        Structure::Quota => Some(V5FieldOffsets::QUOTA_RECORD),
        _ => None,
    };
    // The bit may be in the magic number, so the place of the UUID says where the checksum is.
    let is_near = |offsets: &V5FieldOffsets| {
        let pairs = offsets.uuid(bytes).0.into_iter().zip(geometry.metadata_uuid.0);
        pairs.map(|(found, ours)| (found ^ ours).count_ones()).sum::<u32>() <= 1
    };
    let layouts = V5FieldOffsets::of_all_blocks().filter(|_| fixed.is_none()).chain(fixed);
    // Some layouts differ only in the place of the checksum.
    let candidates: Vec<_> = layouts.filter(is_near).collect();
    candidates.into_iter().find_map(|offsets| {
        let (byte, bit) = checksum::flipped_bit(bytes, offsets.crc)?;
        bytes[byte] ^= 1 << bit;
        let is_valid = offsets.uuid(bytes) == geometry.metadata_uuid
            && (fixed.is_some()
                || V5FieldOffsets::of_any_block(bytes) == Some(offsets)
                    && any_block::verify(bytes, geometry, Sector::containing(start)).is_ok());
        bytes[byte] ^= u8::from(!is_valid) << bit;
        is_valid.then_some((byte, bit))
    })
}

impl Corrections {
    pub(super) fn over(volume: &Volume) -> Self {
        let mut devices = volume.readers.devices.clone();
        let overlay = Arc::new(Overlay::new(devices.data.clone()));
        devices.data = overlay.clone();
        Self { volume: volume.on_devices(devices), overlay, made: Mutex::default() }
    }

    pub(crate) fn made(&self) -> Vec<Correction> {
        self.made.lock().unwrap_or_else(PoisonError::into_inner).values().copied().collect()
    }

    /// `bytes` were read from `pieces` of the device. Returns them with a bit put right, if one is wrong.
    pub(super) fn correct(
        &self,
        place: Place,
        bytes: &[u8],
        pieces: &[Range<u64>],
    ) -> Option<Vec<u8>> {
        let geometry = self.volume.geometry();
        let start = pieces.first().filter(|_| geometry.is_v5())?.start;
        let mut bytes = bytes.to_vec();
        let (index, bit) = correct_bytes(&mut bytes, place.structure, start, geometry)?;
        let byte = pieces.iter().flat_map(Clone::clone).nth(index)?;
        self.overlay.write_at(byte, &bytes[index..=index]).ok()?;
        let mut made = self.made.lock().unwrap_or_else(PoisonError::into_inner);
        made.insert(start, Correction { place, byte, bit });
        Some(bytes)
    }

    /// The bytes of the device that the structure at `place` takes, if it is a header or one block.
    fn extent_of(&self, place: &Place) -> Option<Range<u64>> {
        let geometry = self.volume.geometry();
        let length = match place.structure {
            Structure::Superblock | Structure::Agf | Structure::Agi | Structure::Agfl => {
                geometry.sector_size
            }
            _ => geometry.block_size,
        };
        place
            .offset
            .filter(|_| place.device == Section::Data)
            .map(|start| start..start + u64::from(length))
    }

    fn correct_at(&self, place: Place) -> bool {
        let Some(whole) = self.extent_of(&place) else { return false };
        let length = whole.end - whole.start;
        let record = size_of::<QuotaRecord>() as u64;
        // Each quota record has its own checksum, and a symlink has one for an extent of up to two blocks.
        let candidates: Vec<Range<u64>> = match place.structure {
            Structure::Quota => (0..length / record)
                .map(|index| whole.start + index * record)
                .map(|start| start..start + record)
                .collect(),
            Structure::Symlink => vec![whole.clone(), whole.start..whole.end + length],
            _ => vec![whole],
        };
        candidates.into_iter().any(|range| {
            let bytes = read_vec(&*self.overlay, range.start, (range.end - range.start) as usize);
            bytes.is_ok_and(|bytes| self.correct(place, &bytes, &[range]).is_some())
        })
    }
}

/// Steps over damage, and keeps it.
#[derive(Default)]
pub(super) struct Errors {
    errors: RefCell<Vec<Error>>,
    met_half_written: Cell<bool>,
}

impl Observer for Errors {
    fn failed(&self, error: Error) -> Result<()> {
        let mut errors = self.errors.borrow_mut();
        match error {
            Error::Cancelled => return Err(error),
            _ if errors.len() < MOST_ERRORS => errors.push(error),
            _ => {}
        }
        Ok(())
    }

    fn passes_over_half_written(&self, _: Ino, fault: &Fault) -> bool {
        self.met_half_written.set(fault.rule == Rule::CompleteAttribute);
        true
    }
}

/// One thread's way of reading: it corrects what it can, and remembers where the rest of the damage is.
pub(super) struct Correcting<'a> {
    pub corrections: &'a Corrections,
    /// The bytes of the device where metadata should be, and something else is.
    pub ruins: Vec<Range<u64>>,
    /// The reader clears these when it has taken note of them.
    pub has_corrected: bool,
    pub met_half_written: bool,
}

impl<'a> Correcting<'a> {
    pub(super) fn new(corrections: &'a Corrections) -> Self {
        Self { corrections, ruins: Vec::new(), has_corrected: false, met_half_written: false }
    }

    /// Runs `walk`, and again for as long as that leads to a correction. Returns the damage that is left.
    pub(super) fn walk<T>(
        &mut self,
        blocks: &mut Blocks,
        mut walk: impl FnMut(&mut Blocks, &Errors) -> Result<T>,
    ) -> Result<(T, Vec<Error>)> {
        let mut observer = Errors::default();
        let mut result = walk(blocks, &observer)?;
        let foreign = |error: &Error| match error {
            Error::Corrupt(it) if is_foreign(&it.fault) => Some(it.place),
            _ => None,
        };
        for _ in 0..MOST_RETRIES {
            let places = observer.errors.get_mut().iter().filter_map(foreign);
            if places.filter(|&place| self.corrections.correct_at(place)).count() == 0 {
                break;
            }
            self.has_corrected = true;
            observer = Errors::default();
            // What was read ahead still has the wrong bit.
            result = walk(&mut self.corrections.volume.blocks(), &observer)?;
        }
        self.met_half_written |= observer.met_half_written.get();
        let errors = observer.errors.into_inner();
        self.ruins
            .extend(errors.iter().filter_map(|error| self.corrections.extent_of(&foreign(error)?)));
        Ok((result, errors))
    }
}
