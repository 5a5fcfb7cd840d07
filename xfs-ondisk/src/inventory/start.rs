//! Opens a file system for an inventory, and says what is odd about it as a whole.

use super::corrections::Correction;
use crate::device::{Overlay, Readers, read_vec};
use crate::format::superblock::Superblock;
use crate::format::v5::checksum;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::format::{Features, Layout, Sector};
use crate::log::{Opened, Replaying};
use crate::words::Count;
use crate::{Devices, Place, Result, Structure};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use zerocopy::IntoBytes;

pub(crate) struct Start {
    pub opened: Opened,
    /// A bit of the primary superblock that was put right before anything else was read.
    pub correction: Option<Correction>,
    /// The read-only-compatible features that this version does not know. Any reader may ignore them.
    pub unknown_features: u32,
}

/// The primary superblock's sector, and the bit that was put right in it.
fn primary_sector(devices: &Devices) -> Option<(Vec<u8>, Option<Correction>)> {
    let start = read_vec(&*devices.data, 0, Sector::LEN).ok()?;
    let named = Superblock::view(&start).ok()?;
    // The size of the sector is stored twice, and the flipped bit may be in either.
    let sizes = [usize::from(named.sector_size.get()), 1 << named.sector_log.min(15)];
    sizes.into_iter().filter(|&size| size >= Sector::LEN).find_map(|size| {
        let mut sector = read_vec(&*devices.data, 0, size).ok()?;
        if Superblock::parse(&sector).is_ok_and(Superblock::is_v5) {
            return Some((sector, None));
        }
        let (byte, bit) = checksum::flipped_bit(&mut sector, V5FieldOffsets::SUPERBLOCK.crc)?;
        sector[byte] ^= 1 << bit;
        let correction =
            Correction { place: Place::new(Structure::Superblock).at(0), byte: byte as u64, bit };
        Superblock::parse(&sector)
            .is_ok_and(Superblock::is_v5)
            .then_some((sector, Some(correction)))
    })
}

/// Takes the unknown read-only-compatible features out of a superblock, and returns them.
fn hide_unknown_features(sector: &mut [u8]) -> u32 {
    let Ok(mut superblock) = Superblock::view(sector).copied() else { return 0 };
    let unknown = superblock.features_ro_compat.get() & !Features::all().words()[2];
    superblock.features_ro_compat ^= unknown;
    sector[..size_of::<Superblock>()].copy_from_slice(superblock.as_bytes());
    V5FieldOffsets::SUPERBLOCK.close(sector, 0);
    unknown
}

impl Start {
    pub(crate) fn new(devices: Devices, cancel: Option<&AtomicBool>) -> Result<Self> {
        let mut devices = Readers::new(devices).devices;
        let (mut sector, correction) = primary_sector(&devices).unwrap_or_default();
        let unknown_features = hide_unknown_features(&mut sector);
        let overlay = Overlay::new(devices.data.clone());
        if (correction.is_some() || unknown_features != 0) && overlay.write_at(0, &sector).is_ok() {
            devices.data = Arc::new(overlay);
        }
        let readers = Readers::new(devices);
        let opened =
            readers.cancelling_on(cancel, || Opened::new(&readers, Replaying::Correcting))?;
        Ok(Self { opened, correction, unknown_features })
    }

    /// For a file system that has opened without trouble.
    pub(crate) fn of(opened: Opened) -> Self {
        Self { opened, correction: None, unknown_features: 0 }
    }

    /// What may have made any file wrong or absent.
    pub(crate) fn doubts(&self) -> Vec<String> {
        let Opened { on_disk, head, replay, .. } = &self.opened;
        let consequence = "so the last changes before a crash may be missing";
        let obstacle = replay.as_ref().and_then(|it| {
            it.summary().obstacle.as_ref().filter(|_| !it.notes.is_complete_despite_damage)
        });
        let all = [
            // File contents have no checksums, so what was written over them looks like any other data.
            on_disk.label_over_start().map(|label| format!("{} was written over the start, so whatever else it has written may be in the files", label.name)),
            on_disk.readers.devices.context.wrong_map.map(|wrong| wrong.to_string()),
            head.as_ref().err().map(|error| format!("the log could not be read ({error}), {consequence}")),
            obstacle.map(|obstacle| format!("the log could not be replayed in full, because {obstacle}, {consequence}")),
        ];
        all.into_iter().flatten().collect()
    }

    /// What is worth knowing, and has cost nothing.
    pub(crate) fn notes(&self) -> Vec<String> {
        let corrected = self.opened.replay.as_ref().map_or(0, |it| it.notes.corrected_records);
        let all = [
            self.correction.map(|it| it.to_string()),
            self.opened.on_disk.primary_error().map(|it| format!("a copy of the superblock was used, because the first one is damaged ({it})")),
            (corrected > 0).then(|| format!("{} of the log had one flipped bit, and the checksum shows which. It is read as it was before", Count(corrected, "record"))),
            (self.unknown_features != 0).then(|| format!("the file system has the read-only-compatible features {:#x}, which this version does not know. They do not change how files are read", self.unknown_features)),
        ];
        all.into_iter().flatten().collect()
    }
}
