//! Writes files in a private folder, syncs them, and reads them back.

use super::read::{self, CHUNK};
use super::sample::{FOLDER, list, open_in};
use super::tally::Tally;
use rustix::fd::OwnedFd;
use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::{Errno, Result};

const PREFIX: &str = "probe-";

pub(super) fn probe(root: &OwnedFd, files: u32, tally: &mut Tally<'_>) {
    let mut contents = vec![0; CHUNK];
    for _ in 0..files {
        if tally.has_seen_enough() {
            break;
        }
        fastrand::fill(&mut contents);
        // Another process's check may remove the folder between our making and using it.
        let created = (0..8)
            .map(|_| create(root))
            .find(|created| !matches!(created, Err(Errno::NOENT)))
            .unwrap_or(Err(Errno::NOENT));
        match created.and_then(|file| write_and_compare(&file, &contents, tally)) {
            Ok(true) => tally.wrote(),
            Ok(false) => tally.count("a probe file read back differently from how it was written"),
            Err(errno) => tally.write_failed(errno),
        }
        tally.context.keep_alive();
    }
    clean_up(root);
}

/// The file loses its name at once, so that little can be left behind.
fn create(root: &OwnedFd) -> Result<OwnedFd> {
    rustix::fs::mkdirat(root, FOLDER, Mode::RWXU)
        .or_else(|errno| if errno == Errno::EXIST { Ok(()) } else { Err(errno) })?;
    let folder = open_in(root, FOLDER.as_ref(), OFlags::DIRECTORY)?;
    let name = format!("{PREFIX}{:016x}", fastrand::u64(..));
    let file = rustix::fs::openat(
        &folder,
        &name,
        OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC,
        Mode::RUSR | Mode::WUSR,
    )?;
    rustix::fs::unlinkat(&folder, &name, AtFlags::empty()).map(|()| file)
}

fn write_and_compare(file: &OwnedFd, contents: &[u8], tally: &mut Tally<'_>) -> Result<bool> {
    let mut rest = contents;
    while !rest.is_empty() {
        rest = &rest[Some(rustix::io::write(file, rest)?)
            .filter(|&written| written > 0)
            .ok_or(Errno::NOSPC)?..];
    }
    rustix::fs::fsync(file)?;
    tally.context.keep_alive();
    let mut read_back = Vec::with_capacity(contents.len());
    read::uncached(file, 0..contents.len() as u64, tally, |bytes| {
        read_back.extend_from_slice(bytes)
    })?;
    Ok(read_back == contents)
}

/// Removes what a crash left, and then the folder, unless someone else has put something in it.
fn clean_up(root: &OwnedFd) {
    let Ok(folder) = open_in(root, FOLDER.as_ref(), OFlags::DIRECTORY) else { return };
    let is_ours = |name: &str| {
        name.strip_prefix(PREFIX)
            .is_some_and(|id| id.len() == 16 && id.bytes().all(|digit| digit.is_ascii_hexdigit()))
    };
    for (name, _) in list(&folder)
        .unwrap_or_default()
        .into_iter()
        .filter(|(name, _)| name.to_str().is_some_and(is_ours))
    {
        _ = rustix::fs::unlinkat(&folder, name, AtFlags::empty());
    }
    _ = rustix::fs::unlinkat(root, FOLDER, AtFlags::REMOVEDIR);
}
