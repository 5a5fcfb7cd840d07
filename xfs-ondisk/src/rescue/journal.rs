//! What a rescue has done so far, so that the next run can go on from there.
//!
//! It is text. The first line names the file system and the head of its log, and each further line is
//! one of these. Names are in hexadecimal.
//!
//! ```text
//! source FINGERPRINT              this run has this set of known bad sectors
//! folder INODE PARENT NAME        this directory is ours, and lies there
//! began INODE FINGERPRINT         this file is being written
//! wrote INODE START END           these bytes of it are stored
//! lost INODE START END REASON     these could not be read, and are not tried again
//! done INODE FINGERPRINT          all of it is stored
//! refused INODE BITS              the destination has refused these things of it
//! name INODE PARENT NAME          it is about to get this name
//! renamed INODE PARENT NAME       that name was refused, so it gets a safe one
//! anew INODE                      the lines above no longer hold for this file
//! ```
//!
//! Format 1 has no fingerprints and no places, and `harm INODE REASON` for a refused attribute.

use super::abilities::Abilities;
use super::refusals::Refusals;
use crate::format::{Ino, Lsn, Uuid};
use crate::sorter::{Cursor, Sorter};
use foldhash::HashMap;
use rangemap::RangeSet;
use std::fmt::{Arguments, Write as _};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// A directory of the destination, and a name in it.
pub(super) type Place = (Ino, Vec<u8>);

pub(super) struct Journal {
    file: File,
    length: u64,
    /// Lines that may be written only once the data that they speak of is stored.
    pending: String,
}

/// All that the journal says.
pub(super) struct History {
    /// The lines about files, by inode. Each record starts with its line's number.
    files: Sorter,
    /// Our directories. Format 1 does not say where they are.
    pub folders: HashMap<Ino, Option<Place>>,
    /// The fingerprints of the bad sectors that the runs have known.
    pub sources: Vec<u32>,
    pub has_files: bool,
    pub is_format_1: bool,
}

/// What earlier runs have done for one file.
#[derive(Default)]
pub(super) struct Earlier {
    pub fingerprint: Option<u32>,
    /// The bytes that were written or lost.
    pub handled: RangeSet<u64>,
    pub lost: Vec<(Range<u64>, String)>,
    pub refusals: Refusals,
    pub is_done: bool,
    pub names: Vec<Place>,
    pub renamed: Vec<Place>,
}

pub(super) struct HexName<'a>(pub &'a [u8]);

impl std::fmt::Display for HexName<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

fn place_in(words: &str) -> Option<Place> {
    let (parent, name) = words.split_once(' ')?;
    let name = hex::decode(name)
        .ok()
        .filter(|it| !matches!(&it[..], b"" | b"." | b"..") && !it.contains(&b'/'))?;
    Some((Ino(parent.parse().ok()?), name))
}

fn split_line(line: &str) -> Option<(&str, Ino, &str)> {
    let (verb, rest) = line.split_once(' ')?;
    let (inode, rest) = rest.split_once(' ').unwrap_or((rest, ""));
    Some((verb, Ino(inode.parse().ok()?), rest))
}

impl Journal {
    /// `Ok(None)` if `file` is the journal of another state of the file system. A mount would have moved the log's head.
    pub(super) fn open(file: File, uuid: Uuid, log_head: Lsn) -> io::Result<Option<Self>> {
        let mut first = String::new();
        BufReader::new(&file).read_line(&mut first)?;
        let mut journal = Self { file, length: 0, pending: String::new() };
        let Some(title) = first.strip_suffix('\n') else {
            return journal
                .append(format_args!("xfs-health rescue 2 {uuid} {log_head}"))
                .map(|()| Some(journal));
        };
        let head = ["1", "2"]
            .iter()
            .find_map(|format| title.strip_prefix(&format!("xfs-health rescue {format} {uuid} ")));
        // The log may have been among the sectors that only one of the two runs could read.
        Ok(head
            .is_some_and(|head| {
                log_head == Lsn::NONE
                    || [log_head, Lsn::NONE].iter().any(|it| it.to_string() == head)
            })
            .then_some(journal))
    }

    /// Must come before anything is added. `more` are lines that the journal should have had.
    pub(super) fn read(
        &mut self,
        temporary_folder: &Path,
        more: impl FnOnce(&History) -> io::Result<Vec<String>>,
    ) -> io::Result<History> {
        let files = Sorter::new(temporary_folder);
        let mut history = History {
            files,
            folders: HashMap::default(),
            sources: Vec::new(),
            has_files: false,
            is_format_1: false,
        };
        self.file.rewind()?;
        self.length = 0;
        let mut reader = BufReader::new(&self.file);
        let lines = std::iter::from_fn(|| {
            let mut line = Vec::new();
            let read = reader.read_until(b'\n', &mut line);
            // The last line may have been cut off.
            read.map(|_| (line.pop() == Some(b'\n')).then_some(line)).transpose()
        });
        self.length = history.take_in(lines, 0)?;
        self.file.set_len(self.length)?;
        let more = more(&history)?.into_iter().map(|line| Ok(line.into_bytes()));
        history.take_in(more, self.length).map(|_| history)
    }

    /// For what must be known before it happens.
    pub(super) fn append(&mut self, line: Arguments<'_>) -> io::Result<()> {
        self.write(&format!("{line}\n"))
    }

    fn write(&mut self, lines: &str) -> io::Result<()> {
        self.file.write_all_at(lines.as_bytes(), self.length)?;
        self.length += lines.len() as u64;
        Ok(())
    }

    /// For what is true only after the next [`commit`](Self::commit).
    pub(super) fn note(&mut self, line: Arguments<'_>) {
        _ = writeln!(self.pending, "{line}");
    }

    pub(super) fn is_long_pending(&self) -> bool {
        self.pending.len() > 2 << 20
    }

    /// Stores the data, and then says so. After a failure, the pending lines are never written.
    pub(super) fn commit(&mut self, abilities: &Abilities) -> io::Result<()> {
        let lines = std::mem::take(&mut self.pending);
        if lines.is_empty() {
            return Ok(());
        }
        if abilities.has_reliable_syncfs {
            rustix::fs::syncfs(&self.file)?;
        }
        self.write(&lines).and_then(|()| abilities.flush(&self.file))
    }

    pub(super) fn forget_pending(&mut self) {
        self.pending.clear();
    }
}

impl History {
    /// Returns where the lines end. A line that makes no sense only means that some work is done again.
    fn take_in(
        &mut self,
        lines: impl Iterator<Item = io::Result<Vec<u8>>>,
        mut position: u64,
    ) -> io::Result<u64> {
        let mut batch = self.files.batch();
        for line in lines {
            let bytes = line?;
            position += bytes.len() as u64 + 1;
            let line = String::from_utf8_lossy(&bytes);
            self.is_format_1 |= line.starts_with("xfs-health rescue 1 ");
            match split_line(&line) {
                None => {}
                Some(("source", fingerprint, _)) => self.sources.push(fingerprint.0 as u32),
                Some(("folder", inode, place)) => _ = self.folders.insert(inode, place_in(place)),
                Some((_, inode, _)) => {
                    self.has_files = true;
                    batch.push(inode.0, |record| {
                        record.extend([&position.to_be_bytes()[..], line.as_bytes()].concat())
                    });
                }
            }
        }
        batch.finish().map(|()| position)
    }

    pub(super) fn files(&self) -> io::Result<EarlierFiles<'_>> {
        self.files.cursor().map(EarlierFiles)
    }
}

pub(super) struct EarlierFiles<'a>(Cursor<'a>);

impl EarlierFiles<'_> {
    /// Inodes must be asked for in the order of their numbers.
    pub(super) fn of(&mut self, inode: Ino) -> io::Result<Option<Earlier>> {
        let mut lines = Vec::new();
        self.0.visit_through(inode.0, |key, record| {
            lines.extend((key == inode.0).then(|| record.to_vec()))
        })?;
        lines.sort_unstable();
        let mut earlier = None;
        for line in &lines {
            match split_line(&String::from_utf8_lossy(&line[8..])) {
                Some(("anew", ..)) => earlier = None,
                Some((verb, _, rest)) => {
                    _ = earlier.get_or_insert_with(Earlier::default).take_in(verb, rest)
                }
                None => {}
            }
        }
        Ok(earlier)
    }
}

impl Earlier {
    fn take_in(&mut self, verb: &str, rest: &str) -> Option<()> {
        match verb {
            "began" => *self = Self { fingerprint: rest.parse().ok(), ..Self::default() },
            "done" => (self.is_done, self.fingerprint) = (true, rest.parse().ok()),
            "harm" => self.refusals |= Refusals::ATTRIBUTES,
            "refused" => self.refusals |= Refusals::from_bits_truncate(rest.parse().ok()?),
            "name" => self.names.push(place_in(rest)?),
            "renamed" => self.renamed.push(place_in(rest)?),
            "wrote" | "lost" => {
                let mut words = rest.splitn(3, ' ');
                let bytes = words.next()?.parse().ok()?..words.next()?.parse::<u64>().ok()?;
                self.handled.insert(Some(bytes.clone()).filter(|it| !it.is_empty())?);
                self.lost.extend(words.next().map(|reason| (bytes, reason.into())));
            }
            _ => {}
        }
        Some(())
    }
}
