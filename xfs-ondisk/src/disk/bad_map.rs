//! GNU ddrescue's map file, which says what a copy really holds.
//!
//! After comments comes one line on the state of the run, and then a line for each stretch of the
//! disk: its start, its length, and a sign. Only `+` means that it was read.

use crate::device::WrongMap;
use crate::device::failure::MissingReason;
use crate::{Device, Error, Result};
use rangemap::RangeSet;
use std::io::{self, BufRead, Read};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

const LONGEST_LINE: u64 = 64 << 10;

/// Which bytes of a disk were rescued. All others count as unreadable, those past the map's end too.
///
/// ```
/// use xfs_ondisk::disk::BadMap;
///
/// let map = BadMap::read("0 + 1\n0 0x1000 +\n0x1000 0x200 -\n0x1200 0xE00 +\n".as_bytes())?;
/// assert_eq!(map.bad_ranges(8192), [4096..4608]);
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BadMap {
    rescued: RangeSet<u64>,
    end: u64,
}

impl BadMap {
    /// Reads a map file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::read(
            std::fs::File::open(path)
                .map_err(|source| Error::Open { path: path.into(), source })?,
        )
    }

    /// Reads the text of a map file.
    pub fn read(text: impl Read) -> Result<Self> {
        let mut text = io::BufReader::new(text);
        let mut map = Self { rescued: RangeSet::new(), end: 0 };
        let mut line = Vec::new();
        let mut is_first = true;
        for number in 1u64.. {
            let wrong =
                |why: &dyn std::fmt::Display| Error::BadMap(format!("line {number}: {why}"));
            line.clear();
            match text
                .by_ref()
                .take(LONGEST_LINE)
                .read_until(b'\n', &mut line)
                .map_err(|it| wrong(&it))?
            {
                0 => break,
                length if length as u64 == LONGEST_LINE => return Err(wrong(&"it is too long")),
                _ => {}
            }
            let line = String::from_utf8_lossy(&line);
            let words: Vec<_> =
                line.split_whitespace().take_while(|it| !it.starts_with('#')).collect();
            let is_skipped =
                words.is_empty() || std::mem::take(&mut is_first) && is_state_of_run(&words);
            if !is_skipped {
                map.add(&words).map_err(|why| wrong(&why))?;
            }
        }
        if map.end == 0 {
            return Err(Error::BadMap("it lists no part of the disk".into()));
        }
        Ok(map)
    }

    fn add(&mut self, words: &[&str]) -> Result<(), &'static str> {
        let &[start, length, sign] = words else {
            return Err("expected a position, a size and a sign");
        };
        let (start, length) = number(start).zip(number(length)).ok_or("expected two numbers")?;
        if start < self.end {
            return Err("it starts before the line above ends");
        }
        self.end = start.checked_add(length).ok_or("its size is too large")?;
        match sign {
            "+" if length > 0 => self.rescued.insert(start..self.end),
            "+" | "?" | "*" | "/" | "-" => {}
            _ => return Err("expected one of the signs + ? * / -"),
        }
        Ok(())
    }

    /// The bytes of a disk of this size that were not rescued.
    pub fn bad_ranges(&self, size: u64) -> Vec<Range<u64>> {
        self.rescued.gaps(&(0..size)).collect()
    }

    pub(super) fn end(&self) -> u64 {
        self.end
    }

    /// Whether it is the map of a file of this size. ddrescue does not lengthen a copy over a tail that it could not read.
    pub(super) fn fits(&self, size: u64) -> bool {
        self.end == size || self.rescued.last().is_some_and(|last| last.end == size)
    }

    /// A copy may lack an unreadable tail, but it has all that was rescued.
    pub(super) fn misfit(&self, disk_size: u64) -> Option<WrongMap> {
        let rescued_end = self.rescued.last()?.end;
        (rescued_end > disk_size).then_some(WrongMap { rescued_end, disk_size })
    }

    pub(super) fn over(&self, device: Arc<dyn Device>) -> Arc<dyn Device> {
        let bad = self.bad_ranges(device.size()).into_iter().chain(device.known_bad());
        Arc::new(Mapped { bad: bad.filter(|range| !range.is_empty()).collect(), device })
    }
}

/// A position, what ddrescue was doing there, and in newer versions the number of the pass.
fn is_state_of_run(words: &[&str]) -> bool {
    // Each version of ddrescue may add a sign for a new phase, so any that is no number counts.
    let is_state = |word: &str| word.len() == 1 && number(word).is_none();
    matches!(words, [at, state] | [at, state, _] if number(at).is_some() && is_state(state))
}

/// As in C: hexadecimal after `0x`, and octal after `0`.
fn number(word: &str) -> Option<u64> {
    match word.strip_prefix("0x").or(word.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => u64::from_str_radix(word, if word.starts_with('0') { 8 } else { 10 }).ok(),
    }
}

struct Mapped {
    device: Arc<dyn Device>,
    bad: RangeSet<u64>,
}

impl Device for Mapped {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if !buffer.is_empty()
            && self.bad.overlaps(&(offset..offset.saturating_add(buffer.len() as u64)))
        {
            return Err(io::Error::other(MissingReason::NotRescued));
        }
        self.device.read_at(offset, buffer)
    }

    fn sector_size(&self) -> u32 {
        self.device.sector_size()
    }

    fn is_backed_by(&self, file: &std::fs::Metadata) -> bool {
        self.device.is_backed_by(file)
    }

    fn known_bad(&self) -> Vec<Range<u64>> {
        self.bad.iter().cloned().collect()
    }

    fn next_data(&self, offset: u64) -> u64 {
        let next_bad = self.bad.overlapping(offset..u64::MAX).next();
        self.device.next_data(offset).min(next_bad.map_or(u64::MAX, |bad| bad.start.max(offset)))
    }

    /// The map is of the disk that this is a copy of, so the copy itself has no bad sectors.
    #[cfg(feature = "change")]
    fn writable(&self) -> Option<Arc<dyn crate::device::WritableDevice>> {
        self.device.writable()
    }
}
