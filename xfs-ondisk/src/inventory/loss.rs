//! What damage has done to one file.

use crate::Name;
use crate::format::Ino;
use rangemap::RangeSet;
use std::fmt;
use std::ops::Range;

/// A file that is not whole, or may not be.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Loss {
    /// Its number.
    pub inode: Ino,
    /// Up to 16 of its hard links. None if no path to it survives.
    pub paths: Vec<Name>,
    /// The bytes of its contents that are lost, in order.
    pub ranges: Vec<Range<u64>>,
    /// What has happened to it: each kind once, with the first reason.
    pub harms: Vec<Harm>,
}

/// One thing that has happened to a file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Harm {
    /// What.
    pub kind: HarmKind,
    /// Why, in words.
    pub reason: String,
}

/// What can happen to a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum HarmKind {
    /// Its inode is lost, and with it all that was known of it.
    Gone,
    /// Some of its contents are lost: see [`Loss::ranges`].
    Contents,
    /// It is a directory, and some of its entries may be lost.
    Entries,
    /// Some of its extended attributes or ACLs are lost.
    Attributes,
    /// All of it could be read, but what was read may be wrong.
    InDoubt,
    /// One of its names is lost, or cannot be used.
    Name,
    /// A rescue could not write it.
    NotWritten,
}

/// A [`Loss`] in the making. It costs nothing while there is none.
#[derive(Clone, Debug, Default)]
pub(crate) struct Harms(Option<Box<(RangeSet<u64>, Vec<Harm>)>>);

pub(crate) const MOST_PATHS: usize = 16;

impl Harms {
    pub(crate) fn add(&mut self, kind: HarmKind, reason: impl fmt::Display) {
        if !self.has(kind) {
            self.0.get_or_insert_default().1.push(Harm { kind, reason: reason.to_string() });
        }
    }

    pub(crate) fn lose(&mut self, bytes: Range<u64>, reason: impl fmt::Display) {
        if !bytes.is_empty() {
            self.add(HarmKind::Contents, reason);
            self.0.get_or_insert_default().0.insert(bytes);
        }
    }

    pub(crate) fn has(&self, kind: HarmKind) -> bool {
        self.0.iter().flat_map(|all| &all.1).any(|harm| harm.kind == kind)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The paths are for the caller to add.
    pub(crate) fn into_loss(self, inode: Ino) -> Option<Loss> {
        let (ranges, mut harms) = *self.0?;
        harms.sort_by_key(|harm| harm.kind);
        Some(Loss { inode, paths: Vec::new(), ranges: ranges.into_iter().collect(), harms })
    }
}

impl Loss {
    /// What has happened, without the file's name.
    pub(crate) fn describe(&self, most_ranges: usize) -> String {
        let describe = |Harm { kind, reason }: &Harm| match kind {
            HarmKind::Gone => format!("all of it is lost ({reason})"),
            HarmKind::Contents => {
                let ranges: Vec<_> =
                    self.ranges.iter().take(most_ranges).map(|it| format!("{it:?}")).collect();
                let more = if self.ranges.len() > most_ranges { " and more" } else { "" };
                format!("bytes {}{more} are lost ({reason})", ranges.join(", "))
            }
            HarmKind::Entries => format!("entries may be lost ({reason})"),
            HarmKind::Attributes => format!("attributes are lost ({reason})"),
            HarmKind::InDoubt => format!("it may be wrong ({reason})"),
            HarmKind::Name => format!("a name of it is lost ({reason})"),
            HarmKind::NotWritten => format!("it was not written ({reason})"),
        };
        self.harms.iter().map(describe).collect::<Vec<_>>().join("; ")
    }
}

/// One line, and one more for each further hard link. A range ends before its second number.
impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.paths.first() {
            Some(path) => write!(f, "hurts {path}")?,
            None => write!(f, "hurts inode {}, which has no known path", self.inode)?,
        }
        write!(f, ": {}", self.describe(usize::MAX))?;
        self.paths.iter().skip(1).try_for_each(|path| write!(f, "\n  also named {path}"))
    }
}
