//! The result of one round.

use super::draft::Draft;
use crate::format::Ino;
use crate::format::superblock::Superblock;
use crate::repair::Action;
use crate::repair::disk::apply::Writes;
use crate::repair::disk::changes::Changes;
use crate::repair::disk::journal::Journal;
use crate::{Devices, Result, Volume};
use rangemap::RangeSet;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

pub(in crate::repair) struct Staged {
    /// They show the result.
    pub devices: Devices,
    pub changes: Changes,
    pub actions: Vec<Action>,
    pub drafts: BTreeMap<Ino, Draft>,
    pub freed: BTreeMap<Ino, Option<Box<Draft>>>,
    pub inodes_in_use: u64,
    /// What the round costs beyond the inventory's list.
    pub lost_bytes: Vec<(Ino, Range<u64>)>,
    pub doubts: Vec<String>,
    /// Version 4 mounts with a log of zeroes, so that is no damage.
    pub keeps_blank_log: bool,
    /// What the first sector holds while the repair is under way, but for the mark.
    pub(super) interim: Superblock,
    pub(super) rebuilt_ags: BTreeSet<u32>,
    /// The bytes of the blocks that files have given up.
    pub(super) released: RangeSet<u64>,
}

impl Staged {
    /// `disk` has the devices as they are now.
    pub(in crate::repair) fn into_writes(self, disk: &Devices, costs: String) -> Result<Writes> {
        let volume = Volume::open_uncached(self.devices)?;
        let mut avoided = self.released;
        avoided.extend(self.changes.written(crate::device::Section::Data));
        // Of a sound AG it is certain what was free before.
        let (sound, rebuilt): (Vec<_>, Vec<_>) =
            (0..volume.geometry().ag_count).partition(|ag| !self.rebuilt_ags.contains(ag));
        let journal = Journal::find_room(
            &volume,
            disk,
            sound.into_iter().chain(rebuilt),
            &avoided,
            &self.changes,
            costs,
        )?;
        Writes::new(self.changes, journal, self.interim, &volume)
    }
}
