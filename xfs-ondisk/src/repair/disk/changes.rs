//! All that a repair changes, on each of the devices.

use crate::device::{Overlay, Section};
use crate::format::log::SECTOR;
use crate::format::log::clean::CleanLog;
use crate::format::superblock::Superblock;
use crate::format::v5::offsets::V5FieldOffsets;
use crate::log::replay::clean::with_log;
use crate::repair::source::{self, SECTIONS, in_pieces};
use crate::{Devices, Error, Result, Structure};
use rangemap::RangeSet;
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use zerocopy::IntoBytes;

/// Gets bytes, with the device and the offset that they are for.
pub(super) type Visit<'a> = &'a mut dyn FnMut(Section, u64, &[u8]) -> Result<()>;

pub(in crate::repair) struct Changes {
    overlays: BTreeMap<Section, Arc<Overlay>>,
    /// A log can have two gigabytes, so a new one is made only as it is written.
    pub new_log: Option<NewLog>,
}

#[derive(Clone, Copy)]
pub(in crate::repair) struct NewLog {
    pub section: Section,
    pub start: u64,
    pub log: CleanLog,
}

impl NewLog {
    fn bytes(&self) -> Range<u64> {
        self.start..self.start + u64::from(self.log.sectors) * SECTOR as u64
    }
}

/// The whole sector of a superblock. `edit` may put something into its unused rest.
pub(super) fn sector_of(superblock: &Superblock, edit: impl FnOnce(&mut [u8])) -> Vec<u8> {
    let mut sector = superblock.as_bytes().to_vec();
    sector.resize(superblock.sector_size.get().into(), 0);
    edit(&mut sector);
    if superblock.is_v5() {
        V5FieldOffsets::SUPERBLOCK.close(&mut sector, 0);
    }
    sector
}

impl Changes {
    pub(in crate::repair) fn over(devices: &Devices, temporary_folder: &Path) -> Self {
        let mut devices = devices.clone();
        let overlay = |section| {
            Some((
                section,
                Arc::new(Overlay::spilling(devices.slot(section)?.clone(), temporary_folder)),
            ))
        };
        Self { overlays: SECTIONS.into_iter().filter_map(overlay).collect(), new_log: None }
    }

    pub(in crate::repair) fn overlay(&self, section: Section) -> Result<&Arc<Overlay>> {
        self.overlays.get(&section).ok_or(Error::MissingDevice(Structure::device(section)))
    }

    /// Without a new log.
    pub(in crate::repair) fn written(&self, section: Section) -> RangeSet<u64> {
        self.overlays.get(&section).map(|it| it.written()).unwrap_or_default()
    }

    pub(in crate::repair) fn stage_superblock(
        &self,
        offset: u64,
        superblock: &Superblock,
    ) -> Result<()> {
        self.overlay(Section::Data)?
            .write_at(offset, &sector_of(superblock, |_| {}))
            .map_err(Error::Write)
    }

    /// `devices`, as they will be.
    pub(in crate::repair) fn devices(&self, devices: &Devices) -> Devices {
        let mut devices = devices.clone();
        for (&section, overlay) in &self.overlays {
            devices.slot(section).into_iter().for_each(|device| *device = overlay.clone());
        }
        self.new_log
            .into_iter()
            .fold(devices, |devices, new| with_log(devices, new.section, new.start, new.log))
    }

    /// What the overlays hold, in pieces, from the byte `from` of the data device on.
    pub(super) fn pieces(&self, from: u64) -> Vec<(Section, Range<u64>)> {
        let of_section = |&section: &Section| {
            let mut written = self.written(section);
            self.new_log
                .iter()
                .filter(|it| it.section == section)
                .for_each(|it| written.remove(it.bytes()));
            if section == Section::Data && from > 0 {
                written.remove(0..from);
            }
            written.into_iter().flat_map(in_pieces).map(move |piece| (section, piece))
        };
        self.overlays.keys().flat_map(of_section).collect()
    }

    pub(super) fn each_staged(&self, from: u64, visit: Visit<'_>) -> Result<()> {
        self.pieces(from).into_iter().try_for_each(|(section, piece)| {
            visit(section, piece.start, &source::read(&**self.overlay(section)?, section, &piece)?)
        })
    }

    /// As [`each_staged`](Self::each_staged), and then a new log.
    pub(super) fn each(&self, from: u64, visit: Visit<'_>) -> Result<()> {
        self.each_staged(from, visit)?;
        let Some(new) = self.new_log else { return Ok(()) };
        in_pieces(new.bytes()).try_for_each(|piece| {
            let mut bytes = vec![0; (piece.end - piece.start) as usize];
            new.log.fill(((piece.start - new.start) / SECTOR as u64) as u32, &mut bytes);
            visit(new.section, piece.start, &bytes)
        })
    }
}
