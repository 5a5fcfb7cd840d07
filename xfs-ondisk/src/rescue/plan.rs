//! Turns the chosen files into jobs, in the order in which they will be done.

use super::abilities::Abilities;
use super::job::{Job, Reached};
use super::layout::Layout;
use crate::format::inode::FileType;
use crate::format::{Geometry, Ino};
use crate::inventory::HarmKind;
use crate::inventory::chosen::Chosen;
use crate::inventory::facts::Item;
use crate::inventory::loss::Harms;
use crate::inventory::take::Inventory;
use crate::sorter::Sorter;
use crate::volume::file::contents::Run;
use crate::{Error, Result};
use foldhash::HashMap;
use rangemap::RangeSet;
use std::path::Path;

pub(super) struct Plan {
    /// Everything but directories, by where their contents start on the disk.
    pub files: Sorter,
    /// The deepest first.
    pub directories: Sorter,
    /// For the few files that have any: their harms, and the bytes that earlier runs have dealt with.
    pub details: HashMap<Ino, (Harms, RangeSet<u64>)>,
    pub bytes_to_read: u64,
    /// Without sharing.
    pub needed_room: u64,
}

pub(super) fn job_of(item: &Item<'_>) -> Job {
    let mut links = Vec::new();
    item.links.iter().for_each(|link| link.pack(&mut links));
    Job {
        links,
        ..Job::new(item.inode, item.record.bytes.into(), item.harms().cloned().unwrap_or_default())
    }
}

/// The parts of a file that are still to be read. Bytes that are known to be lost are not.
pub(super) fn runs_of(job: &Job, handled: &RangeSet<u64>, geometry: &Geometry) -> Vec<Run> {
    let record = job.record();
    let contents = record.contents();
    if matches!(job.reached, Reached::Stored | Reached::Named)
        || job.harms.has(HarmKind::NotWritten)
    {
        return Vec::new();
    }
    if handled.is_empty() && job.harms.is_empty() {
        return contents.runs(geometry, 0..record.stat.size).collect();
    }
    let skipped = handled | job.harms.lost_bytes();
    skipped.gaps(&(0..record.stat.size)).flat_map(|bytes| contents.runs(geometry, bytes)).collect()
}

/// The room that a job's copy takes in the destination.
pub(super) fn room_for(job: &Job, runs: &[Run], abilities: &Abilities) -> u64 {
    if abilities.size_without_holes.is_some() && !runs.is_empty() {
        return job.record().stat.size.next_multiple_of(abilities.block_size);
    }
    let own = if job.record().stat.is(FileType::Directory) { abilities.block_size } else { 0 };
    runs.iter()
        .fold(own, |sum, run| sum.saturating_add(run.length.next_multiple_of(abilities.block_size)))
}

impl Plan {
    /// `take_up` sets how far a job has come, and returns the bytes that need no more work.
    pub(super) fn new(
        inventory: &Inventory,
        chosen: &Chosen<'_>,
        layout: &Layout<'_>,
        (abilities, temporary_folder): (&Abilities, &Path),
        mut take_up: impl FnMut(&mut Job) -> Result<RangeSet<u64>>,
    ) -> Result<Self> {
        let [files, directories] = [(); 2].map(|()| Sorter::new(temporary_folder));
        let (mut file_batch, mut directory_batch) = (files.batch(), directories.batch());
        let mut details = HashMap::default();
        let (mut bytes_to_read, mut needed_room) = (0u64, 0u64);
        chosen.each(|item| {
            if inventory.volume().data().is_cancelled() {
                return Err(Error::Cancelled);
            }
            let mut job = job_of(&item);
            let mut handled = RangeSet::new();
            let mut runs = Vec::new();
            match inventory.facts.directories.get(&item.inode) {
                Some(_) if !layout.has_directory(item.inode) => return Ok(()),
                Some(directory) => {
                    directory_batch.push(u64::from(!directory.depth), |record| job.pack(record))
                }
                None => {
                    let stat = job.record().stat;
                    if abilities
                        .size_without_holes
                        .is_some_and(|most| stat.is(FileType::Regular) && stat.size > most)
                    {
                        job.harms.add(
                            HarmKind::NotWritten,
                            "it is longer than the whole destination, which cannot store holes",
                        );
                    }
                    handled = take_up(&mut job)?;
                    runs = runs_of(&job, &handled, inventory.volume().geometry());
                    let start = runs
                        .iter()
                        .map(|run| (run.section as u64) << 62 | run.on_device >> 2)
                        .min();
                    file_batch.push(start.unwrap_or(0), |record| job.pack(record));
                }
            }
            bytes_to_read =
                runs.iter().fold(bytes_to_read, |sum, run| sum.saturating_add(run.length));
            needed_room = needed_room.saturating_add(room_for(&job, &runs, abilities));
            if !job.harms.is_empty() || job.reached == Reached::Begun {
                details.insert(job.inode, (job.harms, handled));
            }
            Ok(())
        })?;
        file_batch.finish().and(directory_batch.finish()).map_err(Error::Write)?;
        Ok(Self { files, directories, details, bytes_to_read, needed_room })
    }

    /// A job from one of the sorters, with the bytes of it that need no more work.
    pub(super) fn unpack(&self, packed: &[u8]) -> (Job, RangeSet<u64>) {
        let job = Job::unpack(packed).expect("the sorters hold only what `Job::pack` wrote");
        let (harms, handled) = self.details.get(&job.inode).cloned().unwrap_or_default();
        (Job { harms, ..job }, handled)
    }
}
