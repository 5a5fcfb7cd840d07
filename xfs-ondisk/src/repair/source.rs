//! The two ways in which a plan reads the caller's devices.

use crate::device::{Device, Devices, Section, known_bad_set};
use crate::{Error, Hindrance, Result, Structure, words};
use rangemap::RangeSet;
use std::io;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub(super) const SECTIONS: [Section; 3] = [Section::Data, Section::Log, Section::Realtime];

/// Remembers the first read that a device fails, whichever step has made it and has gone on without it.
#[derive(Clone, Default)]
pub(super) struct Watch(Arc<OnceLock<String>>);

struct Watched {
    beneath: Arc<dyn Device>,
    section: Section,
    known_bad: RangeSet<u64>,
    /// Whether what a ddrescue map lists as unread gives zeroes, and not an error.
    fills_gaps: bool,
    watch: Watch,
}

impl Watch {
    /// For the inventory, which must learn which sectors a copy lacks.
    pub(super) fn as_given(&self, devices: &Devices) -> Devices {
        self.wrap(devices, false)
    }

    /// For staging. The copy will be used as a disk, and then has bytes in every sector.
    pub(super) fn without_gaps(&self, devices: &Devices) -> Devices {
        self.wrap(devices, true)
    }

    fn wrap(&self, devices: &Devices, fills_gaps: bool) -> Devices {
        let mut devices = devices.clone();
        for section in SECTIONS {
            if let Some(device) = devices.slot(section) {
                *device = Arc::new(Watched {
                    beneath: device.clone(),
                    section,
                    known_bad: known_bad_set(device),
                    fills_gaps,
                    watch: self.clone(),
                });
            }
        }
        devices
    }

    pub(super) fn failure(&self) -> Option<Error> {
        self.0.get().map(|what| Hindrance::FailingReads.error(format_args!("{what}. A failing disk gets worse with use, so copy it with ddrescue, and repair the copy with ddrescue's map of it")))
    }
}

impl Watched {
    fn read_beneath(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let bytes = offset..offset.saturating_add(buffer.len() as u64);
        self.beneath.read_at(offset, buffer).inspect_err(|error| {
            if bytes.end <= self.size() && !bytes.is_empty() && !self.known_bad.overlaps(&bytes) {
                _ = self.watch.0.set(format!(
                    "the {} has failed to read {} ({error})",
                    Structure::device(self.section),
                    words::sectors(&bytes)
                ));
            }
        })
    }
}

impl Device for Watched {
    fn size(&self) -> u64 {
        self.beneath.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let bytes = offset..offset.saturating_add(buffer.len() as u64);
        if !self.fills_gaps || bytes.is_empty() || !self.known_bad.overlaps(&bytes) {
            return self.read_beneath(offset, buffer);
        }
        buffer.fill(0);
        self.known_bad.gaps(&bytes).try_for_each(|part| {
            self.read_beneath(
                part.start,
                &mut buffer[(part.start - offset) as usize..(part.end - offset) as usize],
            )
        })
    }

    fn sector_size(&self) -> u32 {
        self.beneath.sector_size()
    }

    fn known_bad(&self) -> Vec<Range<u64>> {
        self.known_bad.iter().filter(|_| !self.fills_gaps).cloned().collect()
    }

    fn next_data(&self, offset: u64) -> u64 {
        self.beneath.next_data(offset)
    }
}

/// Cuts a range into pieces that are read or written at once.
pub(super) fn in_pieces(bytes: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    bytes
        .clone()
        .step_by(LONGEST_PIECE as usize)
        .map(move |start| start..bytes.end.min(start + LONGEST_PIECE))
}

pub(super) const LONGEST_PIECE: u64 = 1 << 20;

pub(super) fn read(device: &dyn Device, section: Section, bytes: &Range<u64>) -> Result<Vec<u8>> {
    use crate::locate::Locate;
    crate::device::read_vec(device, bytes.start, (bytes.end - bytes.start) as usize)
        .in_place(crate::Place::new(Structure::device(section)).at(bytes.start))
}
