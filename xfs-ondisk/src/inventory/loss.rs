//! What damage has done to one file.

use crate::Name;
use crate::format::Ino;
use crate::format::inode::FileType;
use crate::words::{self, Count};
use rangemap::RangeSet;
use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

/// A file that is not whole, or may not be.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Loss {
    /// Its number.
    pub inode: Ino,
    /// Up to 16 of its hard links, as a rescue or a repair names them. None if nothing of it survives,
    /// not even a name. A path of more than 128 levels starts at a listed directory, as `<inode 131>/name`.
    pub paths: Vec<Name>,
    /// The bytes of its contents that are lost, in order.
    pub ranges: Vec<Range<u64>>,
    /// What has happened to it: each kind once, with the first reason.
    pub harms: Vec<Harm>,
    /// Its type, if that is known.
    pub file_type: Option<FileType>,
    /// Its owner, if that is known.
    pub uid: Option<u32>,
    /// Its group, if that is known.
    pub gid: Option<u32>,
    /// Its length in bytes, if it is a regular file and that is known.
    pub size: Option<u64>,
    /// When its contents last changed, in seconds since 1970, if that is known.
    pub modified: Option<i64>,
}

/// One thing that has happened to a file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Harm {
    /// What.
    pub kind: HarmKind,
    /// Why, in words.
    pub reason: String,
}

/// What can happen to a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum HarmKind {
    /// Its inode is lost, with its owner, mode and times. The reason says whether its contents were found.
    Gone,
    /// Some of its contents are lost: see [`Loss::ranges`].
    Contents,
    /// It is a directory, and some of its entries may be lost.
    Entries,
    /// Some of its extended attributes or ACLs are lost, or the destination of a rescue cannot keep its properties.
    Attributes,
    /// All of it could be read, but what was read may be wrong.
    InDoubt,
    /// One of its names is lost, or cannot be used.
    Name,
    /// A rescue could not write it.
    NotWritten,
    /// It is whole, but damage on its path keeps a mount from reaching it.
    CutOff,
}

/// A [`Loss`] in the making. It costs nothing while there is none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Harms {
    ranges: RangeSet<u64>,
    reasons: Vec<(HarmKind, Cow<'static, str>)>,
}

pub(crate) const MOST_PATHS: usize = 16;

impl Harms {
    pub(crate) fn add(&mut self, kind: HarmKind, reason: impl Into<Cow<'static, str>>) {
        if !self.has(kind) {
            self.reasons.reserve_exact(1);
            self.reasons.push((kind, reason.into()));
        }
    }

    pub(crate) fn lose(&mut self, bytes: Range<u64>, reason: impl Into<Cow<'static, str>>) {
        if !bytes.is_empty() {
            self.add(HarmKind::Contents, reason);
            self.ranges.insert(bytes);
        }
    }

    pub(crate) fn remove(&mut self, kind: HarmKind) {
        self.reasons.retain(|(known, _)| *known != kind);
    }

    pub(crate) fn has(&self, kind: HarmKind) -> bool {
        self.reasons.iter().any(|(known, _)| *known == kind)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.reasons.is_empty()
    }

    /// The bytes of the contents that are lost.
    pub(crate) fn lost_bytes(&self) -> &RangeSet<u64> {
        &self.ranges
    }

    /// The paths and the properties are for the caller to add.
    pub(crate) fn to_loss(&self, inode: Ino) -> Loss {
        let harm = |(kind, reason): &(HarmKind, Cow<'_, str>)| Harm {
            kind: *kind,
            reason: reason.to_string(),
        };
        let mut harms: Vec<_> = self.reasons.iter().map(harm).collect();
        harms.sort_by_key(|harm| harm.kind);
        let ranges = self.ranges.iter().cloned().collect();
        Loss {
            inode,
            paths: Vec::new(),
            ranges,
            harms,
            file_type: None,
            uid: None,
            gid: None,
            size: None,
            modified: None,
        }
    }
}

impl Loss {
    /// What has happened, and what is known of the file, without its name.
    pub(crate) fn describe(&self, most_ranges: usize) -> String {
        let describe = |Harm { kind, reason }: &Harm| match kind {
            HarmKind::Gone => format!("its inode is lost ({reason})"),
            HarmKind::Contents => {
                let ranges = self.ranges.iter().take(most_ranges);
                let ranges: Vec<_> =
                    ranges.map(|it| format!("{} to {}", it.start, it.end - 1)).collect();
                let more = if self.ranges.len() > most_ranges { " and more" } else { "" };
                format!("bytes {}{more} are lost ({reason})", ranges.join(", "))
            }
            HarmKind::Entries => format!("this directory may have lost entries ({reason})"),
            HarmKind::Attributes => format!("attributes are lost ({reason})"),
            HarmKind::InDoubt => format!("it may be wrong ({reason})"),
            HarmKind::Name => format!("one of its names is lost or may be wrong ({reason})"),
            HarmKind::NotWritten => format!("it was not written ({reason})"),
            HarmKind::CutOff => reason.clone(),
        };
        self.harms.iter().map(describe).collect::<Vec<_>>().join("; ") + &self.describe_properties()
    }

    /// Its owner, size and time in brackets after a space, as far as they are known.
    pub(crate) fn describe_properties(&self) -> String {
        let owner = self.uid.zip(self.gid).map(|(uid, gid)| format!("owner {uid}:{gid}"));
        let size = self.size.map(|size| words::size(size).to_string());
        let time = self.modified.and_then(words::time).map(|time| format!("modified {time}"));
        match [owner, size, time].into_iter().flatten().collect::<Vec<_>>() {
            known if known.is_empty() => String::new(),
            known => format!(" [{}]", known.join(", ")),
        }
    }

    /// Whether nothing of it is known but its inode number.
    pub(crate) fn is_nameless(&self) -> bool {
        self.paths.is_empty() && self.ranges.is_empty()
    }

    pub(crate) fn has(&self, kind: HarmKind) -> bool {
        self.harms.iter().any(|harm| harm.kind == kind)
    }
}

/// One line, and one more for each further hard link.
impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let prefix = if self.has(HarmKind::CutOff) { "cut off" } else { "hurts" };
        match self.paths.first() {
            Some(path) => write!(f, "{prefix} {path}")?,
            None => write!(f, "{prefix} inode {}, which has no known path", self.inode)?,
        }
        write!(f, ": {}", self.describe(usize::MAX))?;
        self.paths.iter().skip(1).try_for_each(|path| write!(f, "\n  also named {path}"))
    }
}

/// Orders a list for a reader: by path, and those without one last.
pub(crate) fn sort(losses: &mut [Loss]) {
    losses.sort_unstable_by(|one, other| {
        (one.paths.is_empty(), &one.paths, one.inode).cmp(&(
            other.paths.is_empty(),
            &other.paths,
            other.inode,
        ))
    });
}

/// A line for each loss. Those that have no name are counted in one line.
pub(crate) fn write_list<'a>(
    text: &mut impl fmt::Write,
    losses: impl IntoIterator<Item = &'a Loss>,
) -> fmt::Result {
    let mut nameless = 0u64;
    for loss in losses {
        if loss.is_nameless() { nameless += 1 } else { writeln!(text, "{loss}")? }
    }
    if nameless > 0 {
        writeln!(
            text,
            "hurts {} of which nothing is left, not even a name",
            Count(nameless, "inode")
        )?;
    }
    Ok(())
}

/// A number of files, and their size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Tally {
    /// How many there are, with directories.
    pub files: u64,
    /// The lengths of the regular ones together, as far as they are known.
    pub bytes: u64,
}

/// What damage costs, in short. A file counts once, under the first of these that applies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Totals {
    /// Those that have lost their inode, or some of their contents, entries or attributes.
    pub lost: Tally,
    /// Those that may be wrong.
    pub in_doubt: Tally,
    /// Those that are whole, but have lost a name.
    pub renamed: Tally,
    /// Those that are whole, but that a mount cannot reach.
    pub cut_off: Tally,
    /// How many of the lost ones are directories that may have lost entries. A file that has gone with
    /// its entry is in no list and no count.
    pub incomplete_directories: u64,
}

impl Totals {
    pub(crate) fn count(&mut self, loss: &Loss) {
        let tally = match loss.harms.first().map(|harm| harm.kind) {
            Some(HarmKind::InDoubt) => &mut self.in_doubt,
            Some(HarmKind::Name) => &mut self.renamed,
            Some(HarmKind::CutOff) => &mut self.cut_off,
            _ => &mut self.lost,
        };
        tally.add(loss.size);
        self.incomplete_directories += u64::from(loss.has(HarmKind::Entries));
    }
}

impl Tally {
    pub(crate) fn add(&mut self, size: Option<u64>) {
        self.files += 1;
        self.bytes = self.bytes.saturating_add(size.unwrap_or(0));
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all = [
            (self.lost, "lost in whole or in part"),
            (self.in_doubt, "in doubt"),
            (self.renamed, "whole, but with a name lost"),
            (self.cut_off, "whole, but cut off from the root directory"),
        ];
        let describe = |(Tally { files, bytes }, what): (Tally, &str)| match bytes {
            0 => format!("{} {what}", Count(files, "file")),
            _ => format!("{} ({}) {what}", Count(files, "file"), words::size(bytes)),
        };
        match all.into_iter().filter(|(tally, _)| tally.files > 0).map(describe).collect::<Vec<_>>()
        {
            parts if parts.is_empty() => f.write_str("no file is lost, in doubt or cut off"),
            parts => f.write_str(&parts.join("; ")),
        }?;
        match self.incomplete_directories {
            0 => Ok(()),
            count => write!(
                f,
                ". More files may be gone from {}, so compare with a backup",
                Count(count, "damaged directory")
            ),
        }
    }
}
