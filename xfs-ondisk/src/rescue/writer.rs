//! The life of a copy in the staging folder: begun, filled, stored, and entered in the journal.

use super::abilities::Abilities;
use super::folders::Folders;
use super::format_1;
use super::job::{Job, Reached};
use super::journal::{History, Journal};
use super::layout::TOP;
use super::properties::{Properties, SetProject, Target};
use super::refusals::{Refusals, ends_the_rescue, of_storing};
use super::small_files::{Parts, SmallFile, SmallFiles, Written};
use super::staging_dir::{Staged, StagingDir, names_in};
use crate::format::inode::FileType;
use crate::format::{Ino, Lsn, Uuid};
use crate::inventory::HarmKind;
use crate::inventory::file::FileRecord;
use crate::{Error, Name};
use foldhash::HashMap;
use rustix::fd::AsFd;
use rustix::fs::{self, Mode};
use rustix::io::Errno;
use std::collections::hash_map::Entry;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

const MOST_OPEN: usize = 128;

pub(super) struct Writer {
    pub folders: Folders,
    pub staging: Arc<StagingDir>,
    pub journal: Journal,
    pub properties: Properties,
    /// Unfinished regular files.
    open: HashMap<Ino, File>,
    small_files: SmallFiles,
    /// The files that need no more writing, whether they are stored or have failed.
    pub finished: Vec<Job>,
    /// Whether the destination holds anything that a later run can use.
    pub has_work: bool,
}

pub(super) fn cannot_write(path: &Path, error: &io::Error) -> Error {
    let is_full = matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded);
    let advice = if is_full { "It is full. Make room" } else { "Put that right" };
    Error::Write(io::Error::new(
        error.kind(),
        format!("{path:?}: {error}. {advice}, and run the same rescue again to go on"),
    ))
}

/// A failure that concerns only one file becomes a harm to it. Says whether all went well.
pub(super) fn settle(job: &mut Job, result: io::Result<()>) -> io::Result<bool> {
    let Err(error) = result else { return Ok(true) };
    let record = job.record();
    let reason = match error.kind() {
        _ if ends_the_rescue(&error) => return Err(error),
        io::ErrorKind::AlreadyExists => {
            "the destination has something else of that name; move that away, and run this again"
                .into()
        }
        _ if record.stat.is(FileType::Symlink) => {
            format!("{error}; it is a symlink to {}", Name::from(record.body))
        }
        _ => error.to_string(),
    };
    job.harms.add(HarmKind::NotWritten, reason);
    Ok(false)
}

impl Writer {
    /// The UUID and the log's head name the state of the file system.
    pub(super) fn open(
        path: &Path,
        (uuid, log_head): (Uuid, Lsn),
        temporary_folder: &Path,
        set_project: Option<SetProject>,
    ) -> io::Result<(Self, History)> {
        std::fs::create_dir_all(path)?;
        let top = File::open(path)?.into();
        let name = format!(".xfs-health-rescue-{uuid}");
        let was_empty = names_in(&top)?.iter().all(|it| it.as_bytes() == name.as_bytes());
        let staging = Arc::new(StagingDir::open(&top, path, name)?);
        let mut journal = Journal::open(staging.journal()?, uuid, log_head)?.ok_or_else(|| {
            io::Error::other(format!("it holds an unfinished rescue from another state of this file system; choose another folder, or remove {:?}", staging.name))
        })?;
        let mut history =
            journal.read(temporary_folder, |history| format_1::missing_lines(history, &top))?;
        if was_empty && history.folders.insert(TOP, None).is_none() {
            journal.append(format_args!("folder {TOP}"))?;
        }
        let properties = Properties { abilities: Abilities::try_out(&staging)?, set_project };
        let writer = Self {
            folders: Folders::new(top),
            small_files: SmallFiles::new(staging.clone(), properties),
            staging,
            journal,
            properties,
            open: HashMap::default(),
            finished: Vec::new(),
            has_work: history.has_files || history.folders.len() > 1,
        };
        Ok((writer, history))
    }

    /// How many bytes the destination has free.
    pub(super) fn room(&self) -> io::Result<u64> {
        let space = fs::fstatvfs(self.staging.folder())?;
        Ok(space.f_bavail.saturating_mul(space.f_frsize))
    }

    pub(super) fn file(&mut self, job: &mut Job) -> io::Result<&File> {
        if self.open.len() >= MOST_OPEN && !self.open.contains_key(&job.inode) {
            for (_, file) in self.open.drain() {
                let stored =
                    self.properties.abilities.flush(&file).and_then(|()| Abilities::close(file));
                stored.inspect_err(|_| self.journal.forget_pending())?;
            }
        }
        self.has_work = true;
        Ok(match self.open.entry(job.inode) {
            Entry::Occupied(open) => open.into_mut(),
            Entry::Vacant(place) if job.reached == Reached::Begun => {
                place.insert(self.staging.entry(job.inode)?.reopen()?)
            }
            Entry::Vacant(place) => {
                let file = self.staging.entry(job.inode)?.create()?;
                self.journal.note(format_args!("began {} {}", job.inode, job.fingerprint));
                job.reached = Reached::Begun;
                place.insert(file)
            }
        })
    }

    pub(super) fn write(&mut self, job: &mut Job, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let written =
            self.file(job).and_then(|file| file.write_all_at(bytes, offset).map_err(of_storing));
        settle(job, written).map(drop)
    }

    /// These bytes need not be read again, if the rescue is stopped before the file is finished.
    pub(super) fn note_written(&mut self, job: &Job, bytes: Range<u64>) {
        self.journal.note(format_args!("wrote {} {} {}", job.inode, bytes.start, bytes.end));
    }

    pub(super) fn lose(
        &mut self,
        job: &mut Job,
        bytes: Range<u64>,
        reason: &str,
    ) -> io::Result<()> {
        let begun = self.file(job).map(drop);
        settle(job, begun)?;
        let reason = reason.replace('\n', " ");
        self.journal
            .note(format_args!("lost {} {} {} {reason}", job.inode, bytes.start, bytes.end));
        job.harms.lose(bytes, reason);
        Ok(())
    }

    /// Takes a file that is not begun, with all of its contents.
    pub(super) fn write_whole(&mut self, job: Job, parts: Parts) -> io::Result<()> {
        self.has_work = true;
        let written = self.small_files.add(SmallFile { job, parts });
        self.conclude_batches(written)
    }

    /// Waits for the files that [`write_whole`](Self::write_whole) has taken.
    pub(super) fn wait_for_whole(&mut self) -> io::Result<()> {
        let written = self.small_files.finish();
        self.conclude_batches(written)
    }

    /// After a failure the others are still concluded, so that the next run need not write them again.
    fn conclude_batches(&mut self, batches: Vec<Written>) -> io::Result<()> {
        let results: Vec<_> =
            batches.into_iter().flatten().map(|(job, stored)| self.conclude(job, stored)).collect();
        results.into_iter().collect()
    }

    /// Gives a file of any type but a directory what it still lacks.
    pub(super) fn finish(&mut self, mut job: Job) -> io::Result<()> {
        let stored = match job.record().stat.is(FileType::Regular) {
            _ if job.harms.has(HarmKind::NotWritten) => Ok(()),
            true => self.file(&mut job).map(drop).and_then(|()| self.store(&mut job)),
            false => self
                .staging
                .entry(job.inode)
                .and_then(|staged| make_special(&staged, &job.record(), &self.properties))
                .map(|refusals| job.refusals = refusals),
        };
        self.open.remove(&job.inode);
        self.conclude(job, stored)
    }

    fn store(&mut self, job: &mut Job) -> io::Result<()> {
        let Some(file) = self.open.remove(&job.inode) else { return Ok(()) };
        let record = job.record();
        file.set_len(record.stat.size).map_err(of_storing)?;
        self.properties.abilities.flush(&file)?;
        job.refusals = self.properties.apply(Target::Open(file.as_fd()), &record)?;
        Abilities::close(file)
    }

    fn conclude(&mut self, mut job: Job, stored: io::Result<()>) -> io::Result<()> {
        if stored.is_err() || job.harms.has(HarmKind::NotWritten) {
            // What the journal says of its bytes may not hold, and without the file it counts for nothing.
            let discarded = self.staging.entry(job.inode).and_then(|staged| staged.discard());
            discarded
                .inspect_err(|_| self.journal.forget_pending())
                .and(settle(&mut job, stored))?;
        } else if !job.refusals.contains(Refusals::DEVICE) {
            job.reached = Reached::Stored;
            self.journal.note(format_args!("done {} {}", job.inode, job.fingerprint));
            if !job.refusals.is_empty() {
                self.journal.note(format_args!("refused {} {}", job.inode, job.refusals.bits()));
            }
        }
        self.finished.push(job);
        Ok(())
    }

    /// Stores all that has been written, and says so in the journal.
    pub(super) fn commit(&mut self) -> io::Result<()> {
        let flushed = self.open.values().try_for_each(|file| self.properties.abilities.flush(file));
        flushed.inspect_err(|_| self.journal.forget_pending())?;
        self.journal.commit(&self.properties.abilities)
    }

    /// Keeps what the next run can use, and leaves no trace if there is nothing.
    pub(super) fn abandon(mut self) {
        self.staging.release_reserve();
        _ = self.wait_for_whole();
        _ = self.commit();
        if !self.has_work {
            drop(self.journal);
            _ = self.staging.remove(&self.folders.top, false);
        }
    }
}

/// Makes a symlink, a device node, a FIFO or a socket.
pub(super) fn make_special(
    staged: &Staged<'_>,
    record: &FileRecord<'_>,
    properties: &Properties,
) -> io::Result<Refusals> {
    let stat = &record.stat;
    let device = fs::makedev(stat.device >> 18, stat.device & 0x3ffff);
    let made = staged.replace(|shelf, name| {
        Ok(match stat.is(FileType::Symlink) {
            true => fs::symlinkat(record.body, shelf, name),
            false => fs::mknodat(
                shelf,
                name,
                fs::FileType::from_raw_mode(stat.mode.into()),
                Mode::RUSR | Mode::WUSR,
                device,
            ),
        }?)
    });
    let is_device = stat.is(FileType::CharDevice) || stat.is(FileType::BlockDevice);
    let made = made.or_else(|error| match Errno::from_io_error(&error) {
        // exFAT under FUSE makes a regular file of any node, which the kernel then rejects.
        Some(Errno::IO)
            if !stat.is(FileType::Symlink) && !properties.abilities.has_reliable_syncfs =>
        {
            staged.discard().and(Err(Errno::NOTSUP.into()))
        }
        _ => Err(error),
    });
    match made {
        Err(error) if is_device && error.kind() == io::ErrorKind::PermissionDenied => {
            Ok(Refusals::DEVICE)
        }
        made => made.and_then(|()| properties.apply(Target::At(&staged.path()), record)),
    }
}
