//! What a rescue has done so far, so that the next run can go on from there.
//!
//! It is text. The first line names the file system and its state, and each further line is one of:
//!
//! ```text
//! folder INODE                    this directory is ours: it was not there before
//! wrote INODE START END           these bytes of an unfinished file are safe
//! lost INODE START END REASON     these could not be read, and are not tried again
//! harm INODE REASON               the destination refused some of its attributes
//! done INODE                      the file is finished
//! anew INODE                      the lines above no longer hold for this file
//! ```

use crate::format::Ino;
use crate::inventory::loss::Harms;
use crate::volume::HarmKind;
use foldhash::{HashMap, HashSet};
use rangemap::RangeSet;
use std::fmt::{Arguments, Write as _};
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;

pub(super) struct Journal {
    file: File,
    length: u64,
    /// Lines that may be written only once the data that they speak of is safe.
    pending: String,
    pub folders: HashSet<Ino>,
    /// What earlier runs did for each file.
    pub earlier: HashMap<Ino, Earlier>,
}

#[derive(Default)]
pub(super) struct Earlier {
    /// The bytes that were written or lost.
    pub handled: RangeSet<u64>,
    lost: Vec<(Range<u64>, String)>,
    refused: Option<String>,
    pub is_done: bool,
}

impl Earlier {
    pub(super) fn restore(&self, harms: &mut Harms) {
        for (bytes, reason) in &self.lost {
            harms.lose(bytes.clone(), reason);
        }
        if let Some(reason) = &self.refused {
            harms.add(HarmKind::Attributes, reason);
        }
    }
}

impl Journal {
    /// `Ok(None)` if `file` is the journal of something else than `title` names.
    pub(super) fn open(mut file: File, title: &str) -> io::Result<Option<Self>> {
        let mut text = Vec::new();
        file.read_to_end(&mut text)?;
        // The last line may have been cut off.
        text.truncate(text.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1));
        file.set_len(text.len() as u64)?;
        let mut journal = Self {
            file,
            length: text.len() as u64,
            pending: String::new(),
            folders: HashSet::default(),
            earlier: HashMap::default(),
        };
        let text = String::from_utf8_lossy(&text);
        let mut lines = text.lines();
        match lines.next() {
            None => journal.append(&format!("{title}\n"))?,
            Some(first) if first == title => lines.for_each(|line| _ = journal.take_in(line)),
            Some(_) => return Ok(None),
        }
        Ok(Some(journal))
    }

    /// A line that makes no sense only means that some work is done again.
    fn take_in(&mut self, line: &str) -> Option<()> {
        let (verb, rest) = line.split_once(' ')?;
        let (inode, rest) = rest.split_once(' ').unwrap_or((rest, ""));
        let inode = Ino(inode.parse().ok()?);
        match verb {
            "folder" => _ = self.folders.insert(inode),
            "anew" => _ = self.earlier.remove(&inode),
            "done" => self.earlier.entry(inode).or_default().is_done = true,
            "harm" => self.earlier.entry(inode).or_default().refused = Some(rest.into()),
            "wrote" | "lost" => {
                let mut words = rest.splitn(3, ' ');
                let bytes = words.next()?.parse().ok()?..words.next()?.parse::<u64>().ok()?;
                let earlier = self.earlier.entry(inode).or_default();
                earlier.handled.insert(Some(bytes.clone()).filter(|it| !it.is_empty())?);
                earlier.lost.extend(words.next().map(|reason| (bytes, reason.into())));
            }
            _ => {}
        }
        Some(())
    }

    fn append(&mut self, lines: &str) -> io::Result<()> {
        self.file.write_all_at(lines.as_bytes(), self.length)?;
        self.length += lines.len() as u64;
        Ok(())
    }

    /// To be called before the directory is made.
    pub(super) fn claim_folder(&mut self, inode: Ino) -> io::Result<()> {
        self.folders.insert(inode);
        self.append(&format!("folder {inode}\n"))
    }

    /// The copy of this file has gone, or is about to.
    pub(super) fn forget(&mut self, inode: Ino) -> io::Result<()> {
        self.earlier.remove(&inode);
        self.append(&format!("anew {inode}\n"))
    }

    pub(super) fn note(&mut self, line: Arguments<'_>) {
        _ = writeln!(self.pending, "{line}");
    }

    /// Makes the data safe, and then says so.
    pub(super) fn commit(&mut self) -> io::Result<()> {
        if !self.pending.is_empty() {
            rustix::fs::syncfs(&self.file)?;
            let lines = self.pending.clone();
            self.append(&lines)?;
            self.pending.clear();
        }
        Ok(())
    }

    /// Whether it records any work.
    pub(super) fn is_blank(&self) -> bool {
        self.earlier.is_empty() && self.folders.len() <= 1
    }
}
