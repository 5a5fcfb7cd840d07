//! Holds what earlier runs have done against what this one would do, and takes back what differs.
//!
//! The two differ when this run knows other bad sectors: a file has then lost other bytes, or has
//! found its true name. But if the disk itself has only got worse, the earlier copy is the better one, and stays.

use super::job::{Job, Reached};
use super::journal::{Earlier, History, Place};
use super::layout::{Layout, TOP, safe_name};
use super::naming::note_renamed;
use super::properties::unlock;
use super::refusals::is_accepted;
use super::staging_dir::exists;
use super::writer::Writer;
use crate::format::Ino;
use crate::format::inode::FileType;
use crate::inventory::take::Inventory;
use rangemap::RangeSet;
use rustix::fs::{self, AtFlags, Mode, OFlags};
use std::io;

/// Where the directories are now: as the journal says, or else where this run would put them.
pub(super) fn find_folders(
    writer: &mut Writer,
    history: &History,
    inventory: &Inventory,
    layout: &Layout<'_>,
) -> io::Result<()> {
    writer.folders.ours.extend(history.folders.keys());
    if history.folders.len() <= 1 && !history.has_files {
        return Ok(());
    }
    writer.folders.places.extend(planned_folders(inventory, layout));
    writer
        .folders
        .places
        .extend(history.folders.iter().filter_map(|(inode, place)| Some((*inode, place.clone()?))));
    let ours = [TOP]
        .into_iter()
        .chain(inventory.order.iter().copied())
        .filter(|it| history.folders.contains_key(it));
    ours.collect::<Vec<_>>()
        .into_iter()
        .try_for_each(|inode| writer.folders.reopen_for_writing(inode))
}

/// Each after its parent.
pub(super) fn planned_folders<'a>(
    inventory: &'a Inventory,
    layout: &'a Layout<'_>,
) -> impl Iterator<Item = (Ino, Place)> + 'a {
    let wanted = inventory
        .order
        .iter()
        .filter(|&&inode| layout.has_directory(inode) && Some(inode) != layout.top);
    wanted.filter_map(|&inode| {
        Some((inode, layout.place(inode, inventory.facts.directories[&inode].link.as_ref()?)))
    })
}

/// Takes our directories out of their places, if they now belong elsewhere or nowhere.
pub(super) fn withdraw_folders(
    writer: &mut Writer,
    inventory: &Inventory,
    layout: &Layout<'_>,
) -> io::Result<()> {
    let folders = &mut writer.folders;
    let mut moved = Vec::new();
    for (&inode, (parent, name)) in
        folders.places.iter().filter(|(inode, _)| folders.ours.contains(*inode))
    {
        let link = inventory.facts.directories.get(&inode).and_then(|it| it.link.as_ref());
        let planned = link.map(|link| layout.place(inode, link));
        let is_in_place = planned.as_ref().is_some_and(|it| {
            it.0 == *parent && (it.1 == *name || safe_name(inode, &it.1) == *name)
        });
        // One that another selection of paths has made is left alone.
        if !is_in_place && (planned.is_none() || layout.has_directory(inode)) {
            let above = std::iter::successors(Some(*parent), |it| Some(folders.places.get(it)?.0));
            moved.push((
                std::cmp::Reverse(above.take(folders.places.len()).count()),
                inode,
                planned.is_some(),
            ));
        }
    }
    moved.sort_unstable();
    moved.into_iter().try_for_each(|(_, inode, is_kept)| {
        folders.withdraw(inode, is_kept.then_some(&writer.staging))
    })
}

/// Sets how far `job` has come. Returns the bytes that need no more work, if it is begun.
pub(super) fn take_up(
    writer: &mut Writer,
    job: &mut Job,
    earlier: Earlier,
    places: &[Place],
    has_other_bad_sectors: bool,
) -> io::Result<RangeSet<u64>> {
    let staging = writer.staging.clone();
    let staged = staging.entry(job.inode)?;
    let is_staged = staged.exists()?;
    let is_same = match earlier.fingerprint {
        Some(fingerprint) => {
            fingerprint == job.fingerprint && (earlier.lost.is_empty() || !has_other_bad_sectors)
        }
        None => earlier.lost.is_empty() && job.harms.lost_bytes().is_empty(),
    };
    let has_got_worse = earlier.is_done
        && earlier.fingerprint.is_some()
        && !has_other_bad_sectors
        && !job.harms.is_empty();
    let mut planned = if earlier.names.is_empty() && earlier.fingerprint.is_none() {
        places.to_vec()
    } else {
        earlier.names.clone()
    };
    planned.sort_unstable();
    planned.dedup();
    let has_its_places = planned.len() == places.len()
        && places.iter().all(|place| planned.binary_search(place).is_ok());
    let is_regular = job.record().stat.is(FileType::Regular);
    let mut given = Vec::new();
    for place in planned.iter().filter(|_| earlier.is_done) {
        let name = if earlier.renamed.contains(place) {
            safe_name(job.inode, &place.1)
        } else {
            place.1.clone()
        };
        let Some(folder) = writer.folders.open_if_there(place.0)? else { continue };
        if if is_staged { staged.equals(&folder, &name)? } else { exists(&folder, &name)? } {
            given.push((folder, name));
        }
    }

    job.reached = match (earlier.is_done, is_staged) {
        (true, false) if has_got_worse && !given.is_empty() => Reached::Named,
        _ if !is_same && !has_got_worse => Reached::Nothing,
        (true, true) if has_its_places || given.is_empty() => Reached::Stored,
        (true, false) if has_its_places && given.len() == places.len() => Reached::Named,
        (false, true) if is_accepted(staged.reopen())? => Reached::Begun,
        _ => Reached::Nothing,
    };
    if job.reached == Reached::Nothing {
        for (folder, name) in given {
            let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
            is_regular
                .then(|| fs::openat(&folder, &name[..], flags, Mode::empty()).ok())
                .flatten()
                .into_iter()
                .try_for_each(unlock)?;
            is_accepted(fs::unlinkat(&folder, &name[..], AtFlags::empty()))?;
        }
        return writer.journal.append(format_args!("anew {}", job.inode)).map(|()| RangeSet::new());
    }
    job.refusals = earlier.refusals;
    for (bytes, reason) in earlier.lost {
        job.harms.lose(bytes, reason);
    }
    let is_named = job.reached == Reached::Named;
    for (_, name) in earlier.renamed.iter().filter(|_| is_named) {
        note_renamed(job, name);
    }
    Ok(earlier.handled)
}
