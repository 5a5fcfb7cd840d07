//! Picks files at random and reads them, with bounded effort on any tree.

use super::read::{self, CHUNK};
use super::root::{RootFault, retry_once};
use super::tally::{Sore, Tally};
use rustix::fd::OwnedFd;
use rustix::fs::{AtFlags, FileType, Mode, OFlags, RawDir, ResolveFlags};
use rustix::io::{Errno, Result};
use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::mem::MaybeUninit;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, PathBuf};
use std::time::{Duration, Instant};

/// How much of a directory is looked at, how many are opened for one file, and for how long.
const MOST_ENTRIES: usize = 512;
const MOST_STEPS: u32 = 128;
const MOST_DEPTH: usize = 64;
const TIME_FOR_PASS: Duration = Duration::from_secs(20);
/// How much is read of a sample, and of the file that caused the check.
const SAMPLE_BYTES: u64 = 4 << 20;
const OFFENDER_BYTES: u64 = 256 << 20;
/// How the names start that the write probe uses. Its files are no sample of the mountpath's own.
pub(super) const PROBE: &str = ".fshc-probe";

type Listing = Vec<(OsString, FileType)>;

pub(super) struct Sampler<'a> {
    root: &'a OwnedFd,
    /// The inodes that were read, and the paths that were spent, so that no error counts twice.
    inodes: HashSet<u64>,
    spent: HashSet<PathBuf>,
    steps_left: u32,
}

/// Opens one name in a directory: never through a symlink, and never on another mount.
pub(super) fn open_in(directory: &OwnedFd, name: &OsStr, flags: OFlags) -> Result<OwnedFd> {
    let open = |flags| match rustix::fs::openat2(
        directory,
        name,
        flags,
        Mode::empty(),
        ResolveFlags::NO_XDEV,
    ) {
        Err(Errno::NOSYS | Errno::PERM) => {
            let file = rustix::fs::openat(directory, name, flags, Mode::empty())?;
            if rustix::fs::fstat(&file)?.st_dev == rustix::fs::fstat(directory)?.st_dev {
                Ok(file)
            } else {
                Err(Errno::XDEV)
            }
        }
        opened => opened,
    };
    let flags = flags | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    // Only its owner may leave a file's access time alone.
    open(flags | OFlags::NOATIME)
        .or_else(|errno| if errno == Errno::PERM { open(flags) } else { Err(errno) })
}

/// The first entries of a directory.
pub(super) fn list(directory: &OwnedFd) -> Result<Listing> {
    let mut buffer = [MaybeUninit::uninit(); 16 << 10];
    let mut entries = RawDir::new(directory, &mut buffer);
    let mut listing = Vec::new();
    while listing.len() < MOST_ENTRIES
        && let Some(entry) = entries.next().transpose()?
    {
        let name = OsStr::from_bytes(entry.file_name().to_bytes());
        listing.extend((name != "." && name != "..").then(|| (name.into(), entry.file_type())));
    }
    Ok(listing)
}

impl<'a> Sampler<'a> {
    pub(super) fn new(root: &'a OwnedFd) -> Self {
        Self { root, inodes: HashSet::new(), spent: HashSet::new(), steps_left: 0 }
    }

    /// Tries a path that was reported, or that has failed before: the same bytes, if those are known.
    pub(super) fn revisit(&mut self, sore: &Sore, tally: &mut Tally<'_>) {
        let names: Option<Vec<&OsStr>> = sore
            .path
            .components()
            .map(|part| if let Component::Normal(name) = part { Some(name) } else { None })
            .collect();
        let Some((name, folders)) = names.as_ref().and_then(|names| names.split_last()) else {
            return;
        };
        let mut directory = None;
        let mut path = PathBuf::new();
        for folder in folders {
            path.push(folder);
            let opened =
                open_in(directory.as_ref().unwrap_or(self.root), folder, OFlags::DIRECTORY);
            let Some(opened) = self.judge(opened, Sore::folder(&path), tally) else { return };
            directory = Some(opened);
        }
        let directory = directory.as_ref().unwrap_or(self.root);
        let mut sore = sore.clone();
        if !sore.is_folder {
            let read = self.read(directory, name, OFFENDER_BYTES, &mut sore.bytes, tally);
            if self.judge(read, sore.clone(), tally) != Some(false) {
                return;
            }
        }
        // A server reports folders too. For anything else, this fails in a way that does not count.
        let listed = open_in(directory, name, OFlags::DIRECTORY).and_then(|inner| list(&inner));
        if listed != Err(Errno::NOTDIR) {
            self.judge(listed, Sore::folder(&sore.path), tally);
        }
    }

    fn judge<T>(&mut self, result: Result<T>, place: Sore, tally: &mut Tally<'_>) -> Option<T> {
        tally.context.keep_alive();
        if let Err(errno) = result {
            self.spent.insert(place.path.clone());
            tally.read_failed(place, errno);
        }
        result.ok()
    }

    /// Reads up to `count` files that were not read yet.
    pub(super) fn read_some(
        &mut self,
        count: u32,
        tally: &mut Tally<'_>,
    ) -> std::result::Result<(), RootFault> {
        let open_top =
            || open_in(self.root, ".".as_ref(), OFlags::DIRECTORY).and_then(|top| list(&top));
        let mut top = retry_once(tally.context, || {
            open_top().map_err(|errno| RootFault::Failed("list", errno))
        })?;
        top.retain(|(name, _)| !name.as_bytes().starts_with(PROBE.as_bytes()));
        let started = Instant::now();
        for _ in 0..count {
            self.steps_left = MOST_STEPS;
            if tally.has_seen_enough() || started.elapsed() > TIME_FOR_PASS {
                break;
            }
            self.descend(self.root, &mut top, &mut PathBuf::new(), tally);
        }
        Ok(())
    }

    /// Goes down by random turns, and back out of dead ends. Says whether it came to a file.
    fn descend(
        &mut self,
        directory: &OwnedFd,
        listing: &mut Listing,
        path: &mut PathBuf,
        tally: &mut Tally<'_>,
    ) -> bool {
        fastrand::shuffle(listing);
        for (name, listed_type) in listing.iter().filter(|(_, kind)| {
            matches!(kind, FileType::Directory | FileType::RegularFile | FileType::Unknown)
        }) {
            if self.steps_left == 0 || tally.has_seen_enough() {
                return false;
            }
            path.push(name);
            let found = !self.spent.contains(path)
                && self.visit(directory, name, *listed_type, path, tally);
            path.pop();
            if found {
                return true;
            }
        }
        false
    }

    fn visit(
        &mut self,
        directory: &OwnedFd,
        name: &OsStr,
        listed_type: FileType,
        path: &mut PathBuf,
        tally: &mut Tally<'_>,
    ) -> bool {
        self.steps_left -= 1;
        if listed_type != FileType::Directory {
            let mut place = Sore::file(path);
            let read = self.read(directory, name, SAMPLE_BYTES, &mut place.bytes, tally);
            // A file that may not be read is no sample, and the search goes on.
            let has_failed = read.is_err_and(crate::kind::is_io_error);
            let counted = self.judge(read, place, tally).unwrap_or(has_failed);
            if counted || listed_type == FileType::RegularFile {
                self.spent.insert(path.clone());
                return counted;
            }
        }
        let opened = open_in(directory, name, OFlags::DIRECTORY)
            .and_then(|inner| Ok((list(&inner)?, inner)));
        let Some((mut listing, inner)) = self.judge(opened, Sore::folder(path), tally) else {
            return false;
        };
        let found =
            path.iter().count() < MOST_DEPTH && self.descend(&inner, &mut listing, path, tally);
        if !found && self.steps_left > 0 {
            self.spent.insert(path.clone());
        }
        found
    }

    /// Reads `bytes`, or chooses up to `most` and leaves them there. Says whether it was a regular
    /// file with contents that is new to us.
    fn read(
        &mut self,
        directory: &OwnedFd,
        name: &OsStr,
        most: u64,
        bytes: &mut Option<Range<u64>>,
        tally: &mut Tally<'_>,
    ) -> Result<bool> {
        let is_worth_reading = |stat: &rustix::fs::Stat| {
            FileType::from_raw_mode(stat.st_mode) == FileType::RegularFile && stat.st_size > 0
        };
        if !is_worth_reading(&rustix::fs::statat(
            directory,
            name,
            AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT,
        )?) {
            return Ok(false);
        }
        let file = open_in(directory, name, OFlags::RDONLY)?;
        let stat = rustix::fs::fstat(&file)?;
        let is_new = self.inodes.insert(stat.st_ino);
        if !is_worth_reading(&stat) || !is_new && bytes.is_none() {
            return Ok(false);
        }
        let size = stat.st_size as u64;
        let start =
            fastrand::u64(..=size.saturating_sub(most).div_ceil(CHUNK as u64)) * CHUNK as u64;
        let bytes = bytes.get_or_insert(start..size.min(start + most)).clone();
        let from_device = read::uncached(&file, bytes, tally, |_| {})?;
        tally.read_a_file(from_device);
        Ok(true)
    }
}
