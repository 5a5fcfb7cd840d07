//! A rescue from its start to its end.

use super::abilities::Abilities;
use super::copy::Copier;
use super::finisher::{self, Finisher, places_of};
use super::job::Job;
use super::journal::History;
use super::layout::Layout;
use super::outcome::{Outcome, Room, Shortage, Tally};
use super::plan::{Plan, job_of, room_for, runs_of};
use super::properties::SetProject;
use super::refusals::ends_the_rescue;
use super::resume;
use super::writer::{Writer, cannot_write};
use crate::device::Blocks;
use crate::format::inode::{FileType, Flags};
use crate::format::v5::checksum::crc_append;
use crate::format::{Ino, Lsn};
use crate::inventory::chosen::Chosen;
use crate::inventory::file::{File, Marks};
use crate::inventory::options::Options;
use crate::inventory::rounds::WIDEST_GAP;
use crate::inventory::selection::Selection;
use crate::inventory::start::Start;
use crate::inventory::take::Inventory;
use crate::volume::Section;
use crate::{Devices, Error, Result, Volume};
use foldhash::HashMap;
use rangemap::RangeSet;
use std::io;
use std::path::Path;

/// All that the caller has chosen.
pub(super) struct Request<'a> {
    pub devices: Devices,
    pub selection: Selection,
    pub drops_ancestors: bool,
    pub options: Options<'a>,
    pub set_project: Option<SetProject>,
    pub on_shortage: &'a (dyn Fn(Shortage) + Sync),
}

fn doubts_and_notes(
    start: &Start,
    inventory: &Inventory,
    chosen: &Chosen<'_>,
) -> (Vec<String>, Vec<String>) {
    (
        [start.doubts(), inventory.doubts.clone(), chosen.doubts.clone()].concat(),
        [start.notes(), inventory.notes.clone()].concat(),
    )
}

/// Changes whenever other sectors are known to be bad.
fn fingerprint_of_bad_sectors(volume: &Volume) -> u32 {
    let ranges = [Section::Data, Section::Log, Section::Realtime]
        .into_iter()
        .flat_map(|it| volume.readers.devices.known_bad(it));
    ranges
        .flat_map(|it| [it.start, it.end])
        .fold(0, |sum, number| crc_append(sum, &number.to_le_bytes()))
}

impl Request<'_> {
    /// How many bytes cloning saves. For some paths alone it is not known which files share with which.
    fn saved_by_cloning(&self, inventory: &Inventory) -> u64 {
        if self.selection.is_all() {
            inventory.volume().geometry().bytes(inventory.shared_blocks)
        } else {
            0
        }
    }

    pub(super) fn dry_run(&self) -> Result<Outcome> {
        let start = Start::new(self.devices.clone(), self.options.cancel)?;
        let inventory = Inventory::take(&start, &self.selection, &self.options, None)?;
        let chosen = Chosen::new(&inventory, &self.selection)?;
        let volume = inventory.volume();
        let mut tally = Tally::default();
        let mut needed = 0u64;
        chosen.each(|item| {
            let mut job = job_of(&item);
            let runs = runs_of(&job, &RangeSet::new(), volume.geometry());
            needed = needed.saturating_add(room_for(&job, &runs, &Abilities::USUAL));
            for run in &runs {
                volume.device(run.section).err().inspect(|missing| {
                    job.harms.lose(run.file_range(&run.device_range()), missing.to_string())
                });
            }
            tally.add(&inventory, job);
            Ok(())
        })?;
        let (doubts, notes) = doubts_and_notes(&start, &inventory, &chosen);
        let mut outcome = tally.finish(doubts, notes);
        outcome.room = Some(Room {
            needed,
            needed_with_cloning: needed.saturating_sub(self.saved_by_cloning(&inventory)),
        });
        Ok(outcome)
    }

    pub(super) fn run(&self, folder: &Path) -> Result<Outcome> {
        let failed = |error: io::Error| cannot_write(folder, &error);
        let start = Start::new(self.devices.clone(), self.options.cancel)?;
        let state = (
            start.opened.volume().superblock().uuid,
            *start.opened.head.as_ref().unwrap_or(&Lsn::NONE),
        );
        let (mut writer, history) =
            Writer::open(folder, state, &self.options.temporary_folder, self.set_project)
                .map_err(failed)?;
        match self.copy(&start, &mut writer, history, &failed) {
            Ok((mut outcome, top)) => {
                outcome.notes.extend(
                    finisher::close(writer, top.as_ref(), self.selection.is_all())
                        .map_err(failed)?,
                );
                Ok(outcome)
            }
            Err(error) => {
                writer.abandon();
                Err(error)
            }
        }
    }

    /// Also returns the directory that the destination stands for.
    fn copy(
        &self,
        start: &Start,
        writer: &mut Writer,
        mut history: History,
        failed: &dyn Fn(io::Error) -> Error,
    ) -> Result<(Outcome, Option<Job>)> {
        let temporary_folder = &*self.options.temporary_folder;
        let bad_sectors = fingerprint_of_bad_sectors(start.opened.volume());
        let has_other_bad_sectors = history.sources.iter().any(|&it| it != bad_sectors);
        writer.journal.append(format_args!("source {bad_sectors}")).map_err(failed)?;
        let inventory = self.take_inventory(start, writer, &mut history, failed)?;
        let chosen = Chosen::new(&inventory, &self.selection)?;
        let abilities = writer.properties.abilities;
        let mut layout =
            Layout::new(&inventory, &chosen, self.drops_ancestors, &writer.staging.name);
        layout.adapt_to(&abilities, temporary_folder)?;

        inventory.volume().readers.cancelling_on(self.options.cancel, || {
            resume::find_folders(writer, &history, &inventory, &layout).map_err(failed)?;
            let mut earlier_files = history.files().map_err(Error::Write)?;
            let plan =
                Plan::new(&inventory, &chosen, &layout, (&abilities, temporary_folder), |job| {
                    let Some(earlier) = earlier_files.of(job.inode).map_err(Error::Write)? else {
                        return Ok(RangeSet::new());
                    };
                    resume::take_up(
                        writer,
                        job,
                        earlier,
                        &places_of(job, &layout),
                        has_other_bad_sectors,
                    )
                    .map_err(failed)
                })?;
            resume::withdraw_folders(writer, &inventory, &layout).map_err(failed)?;

            let saved = if abilities.can_clone { self.saved_by_cloning(&inventory) } else { 0 };
            let shortage = Shortage {
                needed: plan.needed_room.saturating_sub(saved),
                available: writer.room().map_err(failed)?,
            };
            if shortage.needed > shortage.available {
                (self.on_shortage)(shortage);
            }
            let (tally, top) = self.follow_plan(&inventory, &layout, &plan, writer, failed)?;
            let (doubts, mut notes) = doubts_and_notes(start, &inventory, &chosen);
            notes.extend(abilities.notes());
            Ok((tally.finish(doubts, notes), top))
        })
    }

    /// On a slow disk, small files are copied as the inodes beside them are read. `history` then has them too.
    fn take_inventory(
        &self,
        start: &Start,
        writer: &mut Writer,
        history: &mut History,
        failed: &dyn Fn(io::Error) -> Error,
    ) -> Result<Inventory> {
        let volume = start.opened.volume();
        let superblock = volume.superblock();
        // If room may be short, the warning comes before anything is copied.
        let in_use = volume.geometry().bytes(
            superblock
                .data_blocks
                .get()
                .saturating_sub(superblock.free_blocks.get())
                .saturating_sub(volume.geometry().log_blocks.into()),
        );
        let may_copy = self.selection.is_all()
            && !history.has_files
            && writer.room().map_err(failed)? >= in_use;
        let mut copied = Ok(());
        let mut passenger = |inode: Ino, file: &File, blocks: &Blocks| {
            if copied.is_ok() {
                copied = copy_if_at_hand(volume, writer, inode, file, blocks);
            }
        };
        let inventory = Inventory::take(
            start,
            &self.selection,
            &self.options,
            may_copy.then_some(&mut passenger),
        )?;
        // A file that has failed is tried again with the rest, when the finished ones can get their names.
        _ = writer.wait_for_whole();
        writer.finished.clear();
        if may_copy && writer.has_work {
            writer.commit().map_err(failed)?;
            *history = writer
                .journal
                .read(&self.options.temporary_folder, |_| Ok(Vec::new()))
                .map_err(failed)?;
        }
        Ok(inventory)
    }

    fn follow_plan(
        &self,
        inventory: &Inventory,
        layout: &Layout<'_>,
        plan: &Plan,
        writer: &mut Writer,
        failed: &dyn Fn(io::Error) -> Error,
    ) -> Result<(Tally, Option<Job>)> {
        let mut not_made = HashMap::default();
        for (inode, place) in resume::planned_folders(inventory, layout) {
            writer.has_work = true;
            match writer.folders.make(inode, place, &writer.staging, &mut writer.journal) {
                Err(error) if ends_the_rescue(&error) => return Err(failed(error)),
                Err(error) => {
                    writer.folders.places.remove(&inode);
                    not_made.insert(inode, error);
                }
                Ok(()) => {}
            }
        }
        let mut finisher = Finisher::new(writer, inventory, layout);
        let copied = Copier {
            volume: inventory.volume(),
            finisher: &mut finisher,
            report: self.options.progress,
            cannot_write: failed,
        }
        .run(plan);
        if copied.is_err() {
            finisher.writer.staging.release_reserve();
        }
        copied.and(finisher.catch_up().map_err(failed))?;

        let mut top = None;
        let mut directories = plan.directories.cursor().map_err(Error::Write)?;
        while let Some((_, packed)) = directories.current() {
            let (job, _) = plan.unpack(packed);
            if Some(job.inode) == layout.top {
                top = Some(plan.unpack(packed).0);
            }
            let failure = not_made.remove(&job.inode);
            finisher.finish_directory(job, failure).map_err(failed)?;
            directories.advance().map_err(Error::Write)?;
        }
        Ok((finisher.tally, top))
    }
}

fn copy_if_at_hand(
    volume: &Volume,
    writer: &mut Writer,
    inode: Ino,
    file: &File,
    blocks: &Blocks,
) -> io::Result<()> {
    let stat = &file.stat;
    let is_cloned = writer.properties.abilities.can_clone && stat.flags().contains(Flags::REFLINK);
    if !stat.is(FileType::Regular)
        || stat.links == 0
        || stat.has(Marks::INTERNAL)
        || !file.harms.is_empty()
        || is_cloned
    {
        return Ok(());
    }
    let parts = file.data.runs(volume.geometry(), 0..stat.size).map(|run| {
        let is_near = run.section == Section::Data && run.length <= WIDEST_GAP;
        Some((run.in_file, is_near.then(|| blocks.at_hand(run.device_range()))??))
    });
    let Some(parts) = parts.collect() else { return Ok(()) };
    let mut record = Vec::new();
    file.write_record(true, &mut record);
    writer.write_whole(Job::new(inode, record, Default::default()), parts)?;
    // The journal has them, and they get their names when those are known.
    writer.finished.clear();
    if writer.journal.is_long_pending() { writer.commit() } else { Ok(()) }
}
