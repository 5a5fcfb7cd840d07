//! Gives a stored file its names, with whatever the destination allows.

use super::abilities::Abilities;
use super::job::Job;
use super::journal::{HexName, Place};
use super::layout::safe_name;
use super::properties::{Target, flags_of, unfinished};
use super::refusals::{Refusals, ends_the_rescue, of_storing};
use super::staging_dir::{Staged, exists};
use super::writer::{Writer, make_special};
use crate::Name;
use crate::format::inode::FileType;
use crate::inventory::HarmKind;
use rustix::fd::{AsFd, OwnedFd};
use rustix::fs::{self, Mode, OFlags};
use rustix::io::Errno;
use std::io;

pub(super) fn note_renamed(job: &mut Job, name: &[u8]) {
    let [old, new] = [name.to_vec(), safe_name(job.inode, name)].map(Name::from);
    job.harms.add(HarmKind::Name, format!("the destination cannot keep the name {old} apart from others, or refuses it, so it is saved as {new}"));
}

/// `places` becomes where it really is. With its last name it leaves the staging folder.
pub(super) fn give_names(
    writer: &mut Writer,
    job: &mut Job,
    places: &mut [Place],
) -> io::Result<()> {
    let staging = writer.staging.clone();
    let staged = staging.entry(job.inode)?;
    let count = places.len();
    let mut outcome = Ok(());
    for (index, (directory, name)) in places.iter_mut().enumerate() {
        let give = |writer: &mut Writer, job: &mut Job, name: &[u8]| {
            let folder = writer.folders.open(*directory)?;
            give_name(writer, job, &staged, (&folder, name), index + 1 == count)
        };
        let mut named = give(writer, job, name);
        // What is in the way in a directory of ours is a file of ours, whose name the destination takes for this one.
        let may_rename = |error: &io::Error| {
            !ends_the_rescue(error)
                && (error.kind() != io::ErrorKind::AlreadyExists
                    || writer.folders.ours.contains(directory))
        };
        if named.as_ref().is_err_and(may_rename)
            && writer.folders.open_if_there(*directory)?.is_some()
        {
            writer.journal.append(format_args!(
                "renamed {} {directory} {}",
                job.inode,
                HexName(name)
            ))?;
            note_renamed(job, name);
            *name = safe_name(job.inode, name);
            named = give(writer, job, name);
        }
        match named {
            Err(error) if ends_the_rescue(&error) => return Err(error),
            named => outcome = outcome.and(named),
        }
    }
    if outcome.is_err() {
        // Or the next run would take what is in the way for our copy.
        writer.journal.append(format_args!("anew {}", job.inode))?;
        staged.discard()?;
    }
    outcome
}

fn give_name(
    writer: &mut Writer,
    job: &mut Job,
    staged: &Staged<'_>,
    (folder, name): (&OwnedFd, &[u8]),
    is_last: bool,
) -> io::Result<()> {
    let error = match if is_last { staged.move_to(folder, name) } else { staged.link(folder, name) }
    {
        Err(error) if !ends_the_rescue(&error) => error,
        named => return named,
    };
    if exists(folder, name)? {
        return match staged.equals(folder, name)? {
            true if is_last => staged.discard(),
            true => Ok(()),
            false => Err(Errno::EXIST.into()),
        };
    }
    let cannot_link = matches!(
        Errno::from_io_error(&error),
        Some(
            Errno::MLINK | Errno::PERM | Errno::NOTSUP | Errno::NOSYS | Errno::ACCESS | Errno::XDEV
        )
    );
    if is_last || !cannot_link {
        return Err(error);
    }
    let twin = make_twin(writer, job, staged)?;
    if !job.refusals.contains(Refusals::HARD_LINK) {
        job.refusals |= Refusals::HARD_LINK;
        writer.journal.append(format_args!("refused {} {}", job.inode, job.refusals.bits()))?;
    }
    if error.kind() != io::ErrorKind::TooManyLinks {
        return twin.move_to(folder, name);
    }
    // The twin takes its place, so that the further names can share that one.
    fs::renameat(twin.shelf, &twin.name, staged.shelf, &staged.name)?;
    staged.link(folder, name)
}

fn make_twin<'a>(writer: &Writer, job: &Job, staged: &Staged<'a>) -> io::Result<Staged<'a>> {
    let (twin, record) = (staged.twin(), job.record());
    if !record.stat.is(FileType::Regular) {
        return make_special(&twin, &record, &writer.properties).map(|_| twin);
    }
    let file = twin.create()?;
    staged.copy_to(&file, record.stat.size).and_then(|()| file.sync_data()).map_err(of_storing)?;
    writer.properties.apply(Target::Open(file.as_fd()), &record)?;
    Abilities::close(file).map(|()| twin)
}

/// Sets the project ID and the flags of a file that has all of its names.
pub(super) fn give_flags(writer: &mut Writer, job: &mut Job, places: &[Place]) -> io::Result<()> {
    let stat = job.record().stat;
    for (directory, name) in places.iter().filter(|_| !unfinished(&stat).is_empty()) {
        let open = |folder: &OwnedFd| {
            fs::openat(
                folder,
                &name[..],
                OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC,
                Mode::empty(),
            )
        };
        // Opening a device could set it going.
        let opened = if stat.is(FileType::Regular) {
            open(&*writer.folders.open(*directory)?)
        } else {
            Err(Errno::NOTSUP)
        };
        job.refusals |= match opened.map_err(io::Error::from) {
            Ok(file) => writer.properties.finish(file.as_fd(), stat.project, flags_of(&stat))?,
            Err(error) if ends_the_rescue(&error) => return Err(error),
            Err(_) => unfinished(&stat),
        };
    }
    Ok(())
}
