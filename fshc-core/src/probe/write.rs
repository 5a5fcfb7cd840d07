//! Writes files that have no name, syncs them, and reads them back.
//!
//! No folder is made for them, because some servers refuse to start beside one that they do not know.

use super::no_space::{self, Refused};
use super::read::{self, CHUNK};
use super::sample::{PROBE, list, open_in};
use super::tally::Tally;
use rustix::fd::OwnedFd;
use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::{Errno, Result};

pub(super) fn probe(root: &OwnedFd, files: u32, tally: &mut Tally<'_>) {
    let mut contents = vec![0; CHUNK];
    for _ in 0..files {
        if tally.has_seen_enough() {
            break;
        }
        fastrand::fill(&mut contents);
        let created = create(root);
        let step = if created.is_ok() { Refused::Data } else { Refused::Inode };
        match created.and_then(|file| write_and_compare(&file, &contents, tally)) {
            Ok(true) => tally.wrote(),
            Ok(false) => tally.count("a probe file read back differently from how it was written"),
            Err(errno) => {
                tally.write_failed(errno);
                if let Some(cause) = no_space::explain(root, errno, step) {
                    tally.note(cause);
                }
            }
        }
        tally.context.keep_alive();
    }
    clean_up(root);
}

/// Where the file system cannot make a file without a name, as on NFS, the file loses its name at once.
fn create(root: &OwnedFd) -> Result<OwnedFd> {
    let open = |name: &str, flags: OFlags| {
        rustix::fs::openat(
            root,
            name,
            flags | OFlags::RDWR | OFlags::CLOEXEC,
            Mode::RUSR | Mode::WUSR,
        )
    };
    match open(".", OFlags::TMPFILE) {
        Err(Errno::OPNOTSUPP | Errno::ISDIR) => {}
        opened => return opened,
    }
    let name = format!("{PROBE}-{:016x}", fastrand::u64(..));
    let file = open(&name, OFlags::CREATE | OFlags::EXCL)?;
    match rustix::fs::unlinkat(root, &name, AtFlags::empty()) {
        // Another process's check may have cleaned up meanwhile.
        Ok(()) | Err(Errno::NOENT) => Ok(file),
        Err(errno) => Err(errno),
    }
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

/// Removes what a crash has left: files in the root, and the folder that earlier versions made.
fn clean_up(root: &OwnedFd) {
    remove_numbered(root, &format!("{PROBE}-"));
    if let Ok(folder) = open_in(root, PROBE.as_ref(), OFlags::DIRECTORY) {
        remove_numbered(&folder, "probe-");
        // This fails if someone else has put something in it.
        _ = rustix::fs::unlinkat(root, PROBE, AtFlags::REMOVEDIR);
    }
}

fn remove_numbered(folder: &OwnedFd, prefix: &str) {
    let is_ours = |name: &str| {
        name.strip_prefix(prefix)
            .is_some_and(|id| id.len() == 16 && id.bytes().all(|digit| digit.is_ascii_hexdigit()))
    };
    let listing = open_in(folder, ".".as_ref(), OFlags::DIRECTORY).and_then(|opened| list(&opened));
    for (name, _) in
        listing.into_iter().flatten().filter(|(name, _)| name.to_str().is_some_and(is_ours))
    {
        _ = rustix::fs::unlinkat(folder, name, AtFlags::empty());
    }
}
