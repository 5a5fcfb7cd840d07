//! What every round starts from: the disk, with its log replayed and its flipped bits put right.

use crate::device::{Overlay, Section};
use crate::format::{FsBlock, Sector};
use crate::inventory::facts::Role;
use crate::inventory::start::Start;
use crate::inventory::take::Inventory;
use crate::log::Obstacle;
use crate::repair::Action;
use crate::repair::disk::changes::Changes;
use crate::repair::source::{self, in_pieces};
use crate::{Devices, Error, Result};
use rangemap::RangeSet;
use std::path::Path;

pub(in crate::repair) struct Base<'a> {
    pub start: &'a Start,
    pub inventory: &'a Inventory,
    /// As they are now.
    pub(super) devices: Devices,
    temporary_folder: &'a Path,
    /// The bytes in which the inventory's view differs from the data device.
    recovered: RangeSet<u64>,
}

impl<'a> Base<'a> {
    pub(in crate::repair) fn new(
        start: &'a Start,
        inventory: &'a Inventory,
        devices: Devices,
        temporary_folder: &'a Path,
    ) -> Result<Self> {
        let geometry = inventory.volume().geometry();
        let mut recovered = inventory.sources.corrections.overlay.written();
        recovered.extend(start.correction.map(|_| 0..u64::from(geometry.sector_size)));
        if let Some(replay) = &start.opened.replay {
            recovered.extend(replay.notes.changed.iter().cloned());
            // A lost record may have said that a block was freed. A file may have it by now, and its bytes are newer than the log's.
            if matches!(replay.summary().obstacle, Some(Obstacle::DamagedLog(_))) {
                let facts = &inventory.facts;
                facts.records.each_claim(|claim| {
                    if claim.content_sectors > 0
                        && !claim.is_realtime()
                        && facts
                            .irregular
                            .get(&claim.inode())
                            .is_none_or(|it| it.role == Role::Kept && it.harms.is_empty())
                    {
                        let first = geometry.block_offset(FsBlock(claim.start));
                        recovered.remove(
                            first..first + u64::from(claim.content_sectors) * Sector::BYTES,
                        );
                    }
                })?;
            }
        }
        Ok(Self { start, inventory, devices, temporary_folder, recovered })
    }

    pub(super) fn changes(&self) -> Result<Changes> {
        let changes = Changes::over(&self.devices, self.temporary_folder);
        let data: &Overlay = changes.overlay(Section::Data)?;
        for piece in self.recovered.iter().cloned().flat_map(in_pieces) {
            let bytes =
                source::read(&*self.inventory.sources.corrections.overlay, Section::Data, &piece)?;
            data.write_at(piece.start, &bytes).map_err(Error::Write)?;
        }
        Ok(changes)
    }

    pub(super) fn actions(&self) -> Vec<Action> {
        let replay = self.start.opened.replay.as_ref();
        let bits = self.inventory.sources.corrections.made().len() as u64
            + u64::from(self.start.correction.is_some());
        let replays =
            replay.map(|it| Action::ReplayLog { transactions: it.summary().transactions });
        replays.into_iter().chain((bits > 0).then_some(Action::CorrectBits { bits })).collect()
    }
}
