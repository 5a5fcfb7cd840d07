//! Takes each finished file through the journal to its names, and into the outcome.

use super::job::{Job, Reached};
use super::journal::{HexName, Place};
use super::layout::{Layout, TOP, safe_name};
use super::naming::{give_flags, give_names, note_renamed};
use super::outcome::Tally;
use super::properties::{Target, flags_of, set_flags, set_times, unfinished};
use super::refusals::is_accepted;
use super::staging_dir::{ACL_NAMES, exists};
use super::writer::{Writer, settle};
use crate::inventory::HarmKind;
use crate::inventory::file::Stat;
use crate::inventory::take::Inventory;
use rustix::fd::AsFd;
use rustix::fs;
use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

/// The most work that a crash of this machine can undo.
const LONGEST_INTERVAL: Duration = Duration::from_secs(5);
/// Where a sync is cheap, files get their names while others are read, and not all at the end.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);
/// The most files that wait for their names.
const MOST_WAITING: usize = 1 << 15;

pub(super) struct Finisher<'a> {
    pub writer: &'a mut Writer,
    pub tally: Tally,
    inventory: &'a Inventory,
    layout: &'a Layout<'a>,
    next_commit: Instant,
    /// The files that the journal has as stored, and so may get their names.
    nameable: VecDeque<Job>,
}

pub(super) fn places_of(job: &Job, layout: &Layout<'_>) -> Vec<Place> {
    job.links().iter().map(|link| layout.place(job.inode, link)).collect()
}

impl<'a> Finisher<'a> {
    pub(super) fn new(
        writer: &'a mut Writer,
        inventory: &'a Inventory,
        layout: &'a Layout<'a>,
    ) -> Self {
        Self {
            writer,
            tally: Tally::default(),
            inventory,
            layout,
            next_commit: Instant::now() + SHORTEST_INTERVAL,
            nameable: VecDeque::new(),
        }
    }

    /// Names a few files at a time, or the reading and writing would stop for it.
    pub(super) fn go_on(&mut self, most: usize) -> io::Result<()> {
        let is_due = Instant::now() >= self.next_commit
            || self.writer.finished.len() >= MOST_WAITING
            || self.writer.journal.is_long_pending();
        if is_due {
            self.commit()?;
        }
        self.name(most.max(self.nameable.len().saturating_sub(MOST_WAITING)))
    }

    /// Names all that is finished. After a failure elsewhere, that is still worth doing.
    pub(super) fn catch_up(&mut self) -> io::Result<()> {
        let written = self.writer.wait_for_whole();
        if written.is_err() {
            self.writer.staging.release_reserve();
        }
        written.and(self.commit().and_then(|()| self.name(usize::MAX)))
    }

    fn commit(&mut self) -> io::Result<()> {
        let mut finished = std::mem::take(&mut self.writer.finished);
        // Neighbours by number are mostly in one directory.
        finished.sort_unstable_by_key(|job| job.inode);
        for job in finished.iter().filter(|job| job.reached == Reached::Stored) {
            for (directory, name) in places_of(job, self.layout) {
                self.writer.journal.note(format_args!(
                    "name {} {directory} {}",
                    job.inode,
                    HexName(&name)
                ));
            }
        }
        let started = Instant::now();
        self.writer.commit()?;
        // So syncs take a twentieth of the time, unless that would leave too much at risk.
        self.next_commit =
            Instant::now() + (started.elapsed() * 20).clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL);
        self.nameable.extend(finished);
        Ok(())
    }

    fn name(&mut self, most: usize) -> io::Result<()> {
        for _ in 0..most {
            let Some(mut job) = self.nameable.pop_front() else { break };
            let mut places = places_of(&job, self.layout);
            let named = match job.reached {
                Reached::Stored => give_names(self.writer, &mut job, &mut places),
                Reached::Named => self.find_names(&job, &mut places),
                _ => {
                    places.clear();
                    Ok(())
                }
            };
            let flagged = named.and_then(|()| give_flags(self.writer, &mut job, &places));
            settle(&mut job, flagged)?;
            self.conclude(job);
        }
        Ok(())
    }

    /// An earlier run may have given it safe names.
    fn find_names(&mut self, job: &Job, places: &mut Vec<Place>) -> io::Result<()> {
        if unfinished(&job.record().stat).is_empty() {
            places.clear();
        }
        for (directory, name) in places {
            let safe = safe_name(job.inode, name);
            if exists(&*self.writer.folders.open(*directory)?, &safe)? {
                *name = safe;
            }
        }
        Ok(())
    }

    fn conclude(&mut self, mut job: Job) {
        let refused = job
            .links()
            .iter()
            .find(|link| self.layout.refuses(link))
            .map(|link| link.name.to_vec());
        if let Some(name) = refused.filter(|_| job.record().stat.mode != 0) {
            note_renamed(&mut job, &name);
        }
        self.tally.add(self.inventory, job);
    }

    /// Gives a directory of ours its properties, once nothing more changes in it. `failure` is why it was not made.
    pub(super) fn finish_directory(
        &mut self,
        mut job: Job,
        failure: Option<io::Error>,
    ) -> io::Result<()> {
        let folder = if Some(job.inode) == self.layout.top { TOP } else { job.inode };
        let planned = places_of(&job, self.layout).pop().filter(|_| folder != TOP);
        if let Some((_, name)) = planned.filter(|planned| {
            self.writer.folders.places.get(&folder).is_some_and(|place| place != planned)
        }) {
            note_renamed(&mut job, &name);
        }
        settle(&mut job, failure.map_or(Ok(()), Err))?;
        if self.writer.folders.ours.contains(&folder) && !job.harms.has(HarmKind::NotWritten) {
            let applied = self.writer.folders.open(folder).and_then(|open| {
                // It may have inherited them.
                ACL_NAMES
                    .iter()
                    .try_for_each(|name| is_accepted(fs::fremovexattr(&open, *name)).map(drop))?;
                let record = job.record();
                let refusals = self.writer.properties.apply(Target::Open(open.as_fd()), &record)?;
                // The staging folder has yet to be removed from the top.
                let flags =
                    if folder == TOP { fs::IFlags::empty() } else { flags_of(&record.stat) };
                Ok(refusals
                    | self.writer.properties.finish(open.as_fd(), record.stat.project, flags)?)
            });
            let applied = applied.map(|refusals| job.refusals = refusals);
            settle(&mut job, applied)?;
        }
        self.conclude(job);
        Ok(())
    }
}

/// Removes the staging folder, which changes the top's time once more. Says why, if that cannot be done.
pub(super) fn close(
    writer: Writer,
    top: Option<&Job>,
    is_complete: bool,
) -> io::Result<Option<String>> {
    let Writer { folders, staging, journal, properties, .. } = writer;
    // The journal goes only when all is stored.
    if properties.abilities.has_reliable_syncfs {
        fs::syncfs(&folders.top)?;
    }
    drop(journal);
    let now = fs::fstat(&folders.top)?;
    let mode = fs::Mode::from_raw_mode(now.st_mode);
    // An earlier run may have been stopped just after it had removed its journal.
    let was_finished = |stat: &Stat| {
        is_complete
            && folders.ours.is_empty()
            && !folders.places.is_empty()
            && (now.st_mode, now.st_uid) == (stat.mode.into(), stat.uid)
    };
    let top = top
        .map(|job| job.record().stat)
        .filter(|stat| folders.ours.contains(&TOP) || was_finished(stat));
    if top.is_some() && !mode.contains(fs::Mode::RWXU) {
        is_accepted(fs::fchmod(&folders.top, mode | fs::Mode::RWXU))?;
    }
    let removed = staging.remove(&folders.top, is_complete).and_then(|is_removed| {
        let Some(stat) = top.filter(|_| is_removed) else { return Ok(()) };
        is_accepted(fs::fchmod(&folders.top, mode))?;
        set_times(Target::Open(folders.top.as_fd()), &stat)
            .and_then(|_| set_flags(&folders.top, flags_of(&stat)))
            .map(drop)
    });
    Ok(removed.err().map(|error| format!("all files are copied, but the clearing up failed ({error}). If the folder {:?} is left, remove it", staging.name)))
}
