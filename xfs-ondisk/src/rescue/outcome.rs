//! What a rescue returns.

use super::job::Job;
use super::refusals::Refusals;
use crate::format::Ino;
use crate::format::inode::FileType;
use crate::inventory::loss::{self, Loss};
use crate::inventory::names::tree::NEW_LOST_AND_FOUND;
use crate::inventory::take::Inventory;
use crate::inventory::{HarmKind, Totals};
use crate::words::{self, Count};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

/// A destination can refuse something of every file. Beyond so many, those are only counted.
const MOST_REFUSED: usize = 10_000;
const MOST_REFUSED_IN_TEXT: usize = 5;

/// What came out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[must_use]
pub struct Outcome {
    /// Whether everything came out whole: there are no losses and no doubts.
    pub whole: bool,
    /// How many files were copied, besides directories. Hard links count once.
    pub files: u64,
    /// How many directories were.
    pub directories: u64,
    /// The length of the regular files together, with their holes.
    pub bytes: u64,
    /// The files that did not come out whole, or may not have. Of those that lack only what the
    /// destination has refused, it has the first 10,000, and a note counts them all.
    pub losses: Vec<Loss>,
    /// The same in short.
    #[cfg_attr(feature = "serde", serde(default))]
    pub totals: Totals,
    /// What may have made any file wrong or absent, such as a log that could not be replayed.
    pub doubts: Vec<String>,
    /// What cost no data, such as owners that only root can set.
    pub notes: Vec<String>,
    /// Set by a [dry run](super::Rescue::dry_run), which has copied nothing.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub room: Option<Room>,
    /// Those of the losses that lack only what the destination has refused.
    #[cfg_attr(feature = "serde", serde(skip))]
    only_refused: BTreeSet<Ino>,
}

/// The room that a rescue needs, on a destination with blocks of 4 KiB.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Room {
    /// In bytes. Holes take none.
    pub needed: u64,
    /// The same on a destination that can clone, and so keeps shared extents shared.
    pub needed_with_cloning: u64,
}

/// A destination has less room than a rescue needs. It may still do, if it compresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shortage {
    /// In bytes.
    pub needed: u64,
    /// In bytes.
    pub available: u64,
}

impl fmt::Display for Shortage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [needed, available] = [self.needed, self.available].map(words::size);
        write!(
            f,
            "the rescue needs {needed}, and the destination has only {available} free. It goes on, since the destination may compress"
        )
    }
}

/// An [`Outcome`] in the making.
#[derive(Default)]
pub(super) struct Tally {
    outcome: Outcome,
    only_refused: BTreeMap<Ino, Loss>,
    /// How many files have each refusal, by its bit.
    refusals: BTreeMap<u16, u64>,
}

impl Tally {
    pub(super) fn add(&mut self, inventory: &Inventory, mut job: Job) {
        let stat = job.record().stat;
        let outcome = &mut self.outcome;
        let is_written = !job.harms.has(HarmKind::NotWritten)
            && !job.refusals.contains(Refusals::DEVICE)
            && job.inode != NEW_LOST_AND_FOUND;
        match stat.file_type().filter(|_| is_written) {
            Some(FileType::Directory) => outcome.directories += 1,
            Some(file_type) => {
                outcome.files += 1;
                outcome.bytes = outcome.bytes.saturating_add(if file_type == FileType::Regular {
                    stat.size
                } else {
                    0
                });
            }
            None => {}
        }
        job.refusals
            .iter()
            .for_each(|refusal| *self.refusals.entry(refusal.bits()).or_default() += 1);
        let is_only_refused = job.harms.is_empty();
        (job.refusals & Refusals::LISTED)
            .iter()
            .for_each(|refusal| job.harms.add(Refusals::HARM, refusal.describe()));
        let would_be_dropped = self.only_refused.len() >= MOST_REFUSED
            && self.only_refused.last_key_value().is_some_and(|(last, _)| *last < job.inode);
        if job.harms.is_empty() || is_only_refused && would_be_dropped {
            return;
        }
        let loss = inventory.loss(job.inode, &stat, &job.links(), &job.harms);
        if is_only_refused {
            // Keeping the lowest numbers gives the same list in whichever order the files come.
            self.only_refused.insert(job.inode, loss);
            if self.only_refused.len() > MOST_REFUSED {
                self.only_refused.pop_last();
            }
        } else {
            outcome.totals.count(&loss);
            outcome.losses.push(loss);
        }
    }

    pub(super) fn finish(self, doubts: Vec<String>, mut notes: Vec<String>) -> Outcome {
        let count = |(bits, files): (u16, u64)| {
            format!("for {}, {}", Count(files, "file"), Refusals::from_bits_retain(bits).describe())
        };
        notes.extend(self.refusals.into_iter().map(count));
        let mut outcome = Outcome {
            doubts,
            notes,
            only_refused: self.only_refused.keys().copied().collect(),
            ..self.outcome
        };
        outcome.losses.extend(self.only_refused.into_values());
        loss::sort(&mut outcome.losses);
        Outcome { whole: outcome.losses.is_empty() && outcome.doubts.is_empty(), ..outcome }
    }
}

impl Outcome {
    /// Adds a doubt that only the caller knows of, such as a volume of the same disk that could not be opened.
    pub fn add_doubt(&mut self, doubt: impl Into<String>) {
        self.doubts.push(doubt.into());
        self.whole = false;
    }
}

/// The losses, a line each, and then the totals. Of the files that lack only what the destination has
/// refused, it names five.
impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (refused, damaged): (Vec<_>, Vec<_>) =
            self.losses.iter().partition(|it| self.only_refused.contains(&it.inode));
        loss::write_list(
            f,
            damaged.into_iter().chain(refused.into_iter().take(MOST_REFUSED_IN_TEXT)),
        )?;
        for doubt in &self.doubts {
            writeln!(f, "doubt: {doubt}")?;
        }
        for note in &self.notes {
            writeln!(f, "note: {note}")?;
        }
        if let Some(Room { needed, needed_with_cloning }) = self.room {
            write!(f, "the destination needs {} of room", words::size(needed))?;
            if needed_with_cloning < needed {
                write!(
                    f,
                    ", or {} if it can clone, as XFS and Btrfs can",
                    words::size(needed_with_cloning)
                )?;
            }
            writeln!(f)?;
        }
        let verb = if self.room.is_some() { "would copy" } else { "copied" };
        write!(
            f,
            "{verb} {} and {}: ",
            Count(self.files, "file"),
            Count(self.directories, "directory")
        )?;
        match self.totals == Totals::default() {
            _ if self.whole => f.write_str("all are whole"),
            true if self.doubts.is_empty() => f.write_str(
                "all have their contents, but some lack what the destination has refused",
            ),
            true => f.write_str("some may not be whole"),
            false => write!(f, "{}", self.totals),
        }
    }
}
