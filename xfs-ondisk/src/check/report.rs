//! What a check returns.

use crate::format::{Code, Ino};
use crate::log::{Obstacle, TouchedFile};
use crate::{Name, Place};
use std::fmt;

/// The answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
pub enum Verdict {
    /// All metadata was checked, and none is damaged.
    Healthy,
    /// Something is damaged.
    Damaged,
    /// No damage was found, but not everything could be checked.
    Unknown,
}

/// The result of a check. It is the same at any number of threads.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
#[must_use]
pub struct Report {
    /// The answer.
    pub verdict: Verdict,
    /// What is wrong: damage first, then by place.
    pub findings: Vec<Finding>,
    /// How many faults were left out, past the limit on findings.
    pub omitted: u64,
    /// What could not be checked.
    pub not_checked: Vec<NotChecked>,
    /// What was checked.
    pub covered: Coverage,
    /// What was done about the log, if it needed replay. The findings are about the result.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub replay: Option<Replayed>,
}

/// The replay of the log, in memory, that came before a check. [`log`](crate::log) tells more.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Replayed {
    /// The committed transactions in the log. `xfs_repair -L` would lose them.
    pub transactions: u64,
    /// How much of the log they fill.
    pub bytes: u64,
    /// The records that were left out, because the crash tore them or one before them.
    pub torn_records: u64,
    /// The pieces of work that the next mount will finish. The check has allowed for each.
    pub unfinished_intents: u64,
    /// How many files the transactions change.
    pub files_changed: u64,
    /// Why the log cannot be replayed, if so.
    pub obstacle: Option<Obstacle>,
    /// If it cannot: the 64 newest of those files.
    pub files_at_risk: Vec<TouchedFile>,
}

/// How much was checked. File contents never are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Coverage {
    /// Allocation groups.
    pub allocation_groups: u32,
    /// Realtime groups.
    pub realtime_groups: u32,
    /// Inodes in use.
    pub inodes: u64,
    /// Directories among them.
    pub directories: u64,
    /// Headers and blocks of other metadata.
    pub metadata_blocks: u64,
}

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Severity {
    /// The file system needs repair.
    Damage,
    /// Unusual, but a healthy kernel can leave it so. It does not change the verdict.
    Warning,
}

/// Something that is wrong. Faults of one kind in one structure make one finding.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Finding {
    /// The kind of damage.
    pub code: Code,
    /// How much it matters.
    pub severity: Severity,
    /// Where the first fault is.
    pub place: Place,
    /// The field that is wrong there.
    pub field: String,
    /// What it should hold.
    pub expected: String,
    /// What it holds.
    pub found: String,
    /// How many faults this stands for.
    pub occurrences: u64,
    /// The files that are hurt: up to 64.
    pub files: Vec<HurtFile>,
    /// Whether more files are hurt than are listed.
    pub more_files: bool,
    /// The commands of `db`, or of xfs_db, that show the structure.
    pub db_commands: Vec<String>,
}

/// A file that a finding affects.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct HurtFile {
    /// Its number.
    pub inode: Ino,
    /// Up to 16 of its hard links. None if it is free, or no path to it survives.
    pub paths: Vec<Name>,
}

/// Why a part was not checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Gap {
    /// The log holds changes that the metadata does not have yet, and they were not replayed.
    DirtyLog,
    /// The external log was not given, or another one was.
    LogDevice,
    /// The realtime device was not given, or another one was.
    RealtimeDevice,
    /// The caller cancelled the check.
    Cancelled,
    /// Damage stands in the way.
    Unreachable,
    /// A metadump does not hold it.
    NotCaptured,
    /// The device failed a read that worked later, or gave other bytes the second time.
    Unsteady,
    /// It would take more than [`Check::memory`](super::Check::memory) allows.
    Memory,
}

/// A part that was not checked.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct NotChecked {
    /// Why.
    pub reason: Gap,
    /// Which part, in words.
    pub what: String,
}

impl fmt::Display for NotChecked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "not checked: {}", self.what)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { code, place, field, expected, found, .. } = self;
        let severity = if self.severity == Severity::Damage { "damage" } else { "warning" };
        write!(f, "{severity} [{code}]: {place}: {field}: expected {expected}, found {found}")?;
        if self.occurrences > 1 {
            write!(f, " (and {} more like it)", self.occurrences - 1)?;
        }
        for file in &self.files {
            file.paths.iter().try_for_each(|path| write!(f, "\n  hurts {path}"))?;
            if file.paths.is_empty() && Some(file.inode) != place.inode {
                write!(f, "\n  hurts inode {}, which has no known path", file.inode)?;
            }
        }
        if self.more_files {
            f.write_str("\n  and more files")?;
        }
        f.write_str("\n  see: db")?;
        self.db_commands.iter().try_for_each(|command| write!(f, " -c '{command}'"))
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} AGs, ", self.allocation_groups)?;
        if self.realtime_groups > 0 {
            write!(f, "{} realtime groups, ", self.realtime_groups)?;
        }
        write!(
            f,
            "{} inodes ({} directories) and {} other metadata blocks",
            self.inodes, self.directories, self.metadata_blocks
        )
    }
}

impl fmt::Display for Replayed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { transactions, files_changed, .. } = self;
        match &self.obstacle {
            None => write!(f, "log: replayed in memory: ")?,
            Some(obstacle) => {
                write!(f, "log: cannot be replayed: {obstacle}\nlog: `xfs_repair -L` would lose ")?
            }
        }
        write!(
            f,
            "{transactions} transactions ({} KiB), which change {files_changed} files",
            self.bytes >> 10
        )?;
        if self.unfinished_intents > 0 {
            write!(f, "; {} intents are unfinished", self.unfinished_intents)?;
        }
        if self.torn_records > 0 {
            write!(f, "; {} records are left out after a torn write", self.torn_records)?;
        }
        self.files_at_risk.iter().try_for_each(|file| write!(f, "\n  changes {file}"))?;
        if self.obstacle.is_some() && *files_changed > self.files_at_risk.len() as u64 {
            f.write_str("\n  and more files")?;
        }
        Ok(())
    }
}

/// The findings, the gaps and the verdict, a line each.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.replay.iter().try_for_each(|replay| writeln!(f, "{replay}"))?;
        self.findings.iter().try_for_each(|finding| writeln!(f, "{finding}"))?;
        if self.omitted > 0 {
            writeln!(f, "left out: {} more faults", self.omitted)?;
        }
        self.not_checked.iter().try_for_each(|gap| writeln!(f, "{gap}"))?;
        if self.covered.allocation_groups > 0 {
            writeln!(f, "covered: {}; not file contents", self.covered)?;
        }
        f.write_str(match self.verdict {
            Verdict::Healthy => "healthy",
            Verdict::Damaged => "damaged",
            Verdict::Unknown => "could not tell",
        })
    }
}
