//! What a check returns.

pub(crate) mod collector;
pub(crate) mod db_commands;
pub(crate) mod detail;
pub(crate) mod paths;
pub(crate) mod space_map;
pub(crate) mod text;
pub(crate) mod unchecked;

use super::{Diagnosis, SpaceMap, Step};
use crate::Structure;
use crate::device::failure::MissingReason;
use crate::format::Group;
use crate::format::verify::fault::Rule;
use crate::format::{Code, Ino};
use crate::inventory::Totals;
use crate::log::{Obstacle, TouchedFile};
use crate::volume::Loss;
use crate::{Name, Place};

/// The answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
pub enum Verdict {
    /// All metadata was checked, and none is damaged.
    Healthy,
    /// Something is damaged.
    Damaged,
    /// No damage was found, but not everything could be checked.
    Unknown,
}

/// The result of a check. It is the same at any number of threads.
///
/// One that is read back from JSON prints and serializes as before, but has no [`map`](Self::map),
/// and its steps have no typed [`command`](Step::command).
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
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
    /// What is no damage but worth knowing, such as why a sound file system will not mount.
    #[cfg_attr(feature = "serde", serde(default))]
    pub notes: Vec<String>,
    /// What was checked.
    pub covered: Coverage,
    /// What was done about the log, if it needed replay. The findings are about the result.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub replay: Option<Replayed>,
    /// Every file that is not whole or may not be, even after all that a rescue or a repair can recover.
    #[cfg_attr(feature = "serde", serde(default))]
    pub losses: Vec<Loss>,
    /// The files that are whole, but that damage on their paths keeps a mount from reaching.
    #[cfg_attr(feature = "serde", serde(default))]
    pub cut_off: Vec<Loss>,
    /// Both lists in short. `None` if they were not made, as on a healthy disk.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub totals: Option<Totals>,
    /// What may have made any file wrong, besides those that are listed.
    #[cfg_attr(feature = "serde", serde(default))]
    pub doubts: Vec<String>,
    /// The likely causes, the likeliest first. None if the evidence is thin.
    #[cfg_attr(feature = "serde", serde(default))]
    pub diagnoses: Vec<Diagnosis>,
    /// What to do, in this order: what loses nothing comes before what may.
    #[cfg_attr(feature = "serde", serde(default))]
    pub next_steps: Vec<Step>,
    /// What lies where, if [`Check::map`](super::Check::map) asked for it.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub map: Option<SpaceMap>,
}

/// The replay of the log, in memory, that came before a check. [`log`](crate::log) tells more.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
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
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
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
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Severity {
    /// The file system needs repair.
    Damage,
    /// Unusual, but a healthy kernel can leave it so. It does not change the verdict.
    Warning,
}

/// Something that is wrong. Faults of one kind in one structure make one finding.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Finding {
    /// The kind of damage.
    pub code: Code,
    /// How much it matters.
    pub severity: Severity,
    /// Where the first fault is.
    pub place: Place,
    /// The same as a sector of the whole disk, of 512 bytes, if the file system is a
    /// [`Part`](crate::disk::Part) of one. The kernel's log and SMART count so.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub disk_sector: Option<u64>,
    /// What is wrong there, in a sentence.
    #[cfg_attr(feature = "serde", serde(default))]
    pub message: String,
    /// The field that is wrong, or the nearest thing to one.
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
    /// `None` if it was read from JSON.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(crate) detail: Option<detail::Detail>,
}

impl Finding {
    pub(crate) fn missing_reason(&self) -> Option<MissingReason> {
        self.detail.as_ref()?.missing_reason()
    }

    pub(crate) fn breaks(&self, rule: Rule) -> bool {
        self.detail.as_ref().is_some_and(|detail| detail.breaks(rule))
    }
}

/// A file that a finding affects.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct HurtFile {
    /// Its number.
    pub inode: Ino,
    /// Up to 16 of its hard links. None if it is free, or no path to it survives.
    pub paths: Vec<Name>,
}

/// Why a part was not checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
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
    /// The device timed out, failed a read that worked later, or gave other bytes the second time.
    Unsteady,
    /// It would take more than [`Check::memory`](super::Check::memory) allows.
    Memory,
    /// The map of bad sectors is longer than the disk, and so most likely of another.
    WrongMap,
    /// Something shows that metadata may be wrong, and nothing shows whether it is.
    Unverifiable,
}

/// A part that was not checked.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct NotChecked {
    /// Why.
    pub reason: Gap,
    /// Which part, in words.
    pub what: String,
}

impl Report {
    /// Whether there is damage, and all of it is in the spare copies of the superblock, which no mount reads.
    pub fn is_damaged_only_in_spares(&self) -> bool {
        let is_spare = |it: &Finding| {
            it.place.structure == Structure::Superblock
                && it.place.group.is_some_and(|group| group != Group::Ag(0))
        };
        self.verdict == Verdict::Damaged
            && self.omitted == 0
            && self.not_checked.is_empty()
            && self.findings.iter().filter(|it| it.severity == Severity::Damage).all(is_spare)
    }

    /// Every step in it: the [`next_steps`](Self::next_steps), and that of each diagnosis.
    pub fn steps_mut(&mut self) -> impl Iterator<Item = &mut Step> {
        self.next_steps.iter_mut().chain(self.diagnoses.iter_mut().map(|it| &mut it.next))
    }
}
