//! Each kind of thing that a check can fail to cover, with its sentence.

use super::{Gap, NotChecked};
use crate::device::{Section, WrongMap};
use crate::format::inode::MetadataKind;
use crate::format::{Fault, Group, Ino};
use crate::log::Obstacle;
use crate::words::{self, Count};
use crate::{Error, Foreign, Place, Structure};
use std::fmt;
use std::ops::Range;

pub(crate) enum Unchecked<'a> {
    // The whole file system.
    NoSuperblock,
    ShiftedStart(Foreign),
    ReplayTurnedOff,
    NoLogTail,
    LogNotGiven,
    WrongLog(Fault),
    LogNotInDump,
    UnreadableLog,
    LogNotReplayed(&'a Obstacle),
    Cancelled,
    CancelledDiagnosis,

    // Devices.
    RealtimeNotGiven,
    WrongRealtime,
    WrongMap(WrongMap),
    NotInDump(Place),
    PastEndOfDevice,
    AgsPastEnd(Range<u32>),
    FailedOnce(Section, Range<u64>),
    NoAnswer(Section, String),
    RefcountsChanged(Group),
    MetadataChanged,

    // What damage hides.
    BehindError(&'a Error),
    StaleSuperblockFields,
    /// So many bytes of the device lie behind the size that a copy of the superblock gives.
    MayHaveGrown(u64),
    SummaryCounter(&'static str),
    SpaceBtrees(Group),
    InodeBtrees(Group),
    UnlistedInodes(Group),
    DamagedInodes,
    ReverseMaps(Group),
    /// In one group, or in all.
    LeakedBlocks(Option<Group>),
    NamesBehindLostDirectory,
    NamesOfMetadataFiles,
    MetadataFiles,
    MetadataFile(MetadataKind),
    QuotaUsage,
    RealtimeGroupsFrom(u32),
    RealtimeFreeSpace,
    RealtimeBtree(Group),
    RealtimeSummary(Group),
    OnlineRepair(Ino),
    Losses(&'a Error),
    DamagedBeforeReplay,
    UnexplainedSums,

    // What the allowed memory, in bytes, is too little for.
    LinksOverMemory {
        inodes: u64,
        memory: u64,
    },
    OwnersOverMemory {
        blocks: u64,
        memory: u64,
    },
}

impl From<Unchecked<'_>> for NotChecked {
    fn from(part: Unchecked<'_>) -> Self {
        use Unchecked::*;
        let reason = match part {
            LogNotReplayed(Obstacle::DamagedLog(_)) => Gap::Unreachable,
            LogNotReplayed(Obstacle::NotCaptured) | LogNotInDump | NotInDump(_) => Gap::NotCaptured,
            ReplayTurnedOff | LogNotReplayed(_) | OnlineRepair(_) => Gap::DirtyLog,
            LogNotGiven | WrongLog(_) => Gap::LogDevice,
            RealtimeNotGiven | WrongRealtime => Gap::RealtimeDevice,
            Cancelled | CancelledDiagnosis => Gap::Cancelled,
            DamagedBeforeReplay | UnexplainedSums => Gap::Unverifiable,
            WrongMap(_) => Gap::WrongMap,
            FailedOnce(..) | NoAnswer(..) | RefcountsChanged(_) | MetadataChanged => Gap::Unsteady,
            LinksOverMemory { .. } | OwnersOverMemory { .. } => Gap::Memory,
            _ => Gap::Unreachable,
        };
        Self { reason, what: part.to_string() }
    }
}

/// Each reads as the rest of a line that starts with "not checked:".
impl fmt::Display for Unchecked<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use Unchecked::*;
        let (what, why): (String, String) = match self {
            NoSuperblock => ("anything".into(), "no superblock is usable".into()),
            ShiftedStart(shift) => ("anything".into(), shift.to_string()),
            ReplayTurnedOff => (ALL.into(), "the log needs replay, and replay was turned off".into()),
            NoLogTail => (ALL.into(), "the log needs replay, and its oldest record cannot be found".into()),
            LogNotGiven => (ALL.into(), "the external log was not given, and it may need replay".into()),
            WrongLog(fault) => (ALL.into(), format!("the log device that was given is damaged, or is not this file system's log: {fault}")),
            LogNotInDump => (ALL.into(), "the metadump does not hold the log, which may need replay. The dump may be truncated".into()),
            UnreadableLog => (ALL.into(), "the log cannot be read, and it may need replay".into()),
            LogNotReplayed(Obstacle::DamagedLog(_)) => (ALL.into(), "the log needs replay, but it is damaged".into()),
            LogNotReplayed(obstacle) => (ALL.into(), format!("the log needs replay, but {obstacle}")),
            Cancelled => ("the rest of the file system".into(), "the check was cancelled".into()),
            CancelledDiagnosis => ("the likely cause of the damage".into(), "the check was cancelled".into()),

            RealtimeNotGiven => ("the realtime device".into(), "it was not given".into()),
            WrongRealtime => ("the realtime device".into(), "the one that was given belongs to another file system".into()),
            WrongMap(wrong) => ("which files lie on bad sectors".into(), wrong.to_string()),
            NotInDump(place) => (place.to_string(), "it was not captured by the metadump".into()),
            PastEndOfDevice => ("some metadata".into(), "it lies past the end of the device".into()),
            AgsPastEnd(ags) => (words::run("AG", &(ags.start.into()..ags.end.into())), "the device ends before that".into()),
            FailedOnce(section, bytes) => (format!("whether the {} is reliable", Structure::device(*section)), format!("a read of {} failed, and then worked", words::sectors(bytes))),
            NoAnswer(section, error) => ("the rest of the file system".into(), format!("the {} did not answer ({error})", Structure::device(*section))),
            RefcountsChanged(group) => (format!("the shared blocks of {group}"), CHANGED.into()),
            MetadataChanged => ("some link counts and owners of blocks, which do not add up".into(), CHANGED.into()),

            BehindError(error) => ("some metadata".into(), error.to_string()),
            Losses(error) => ("which files the damage affects".into(), error.to_string()),
            StaleSuperblockFields => ("the counters of free space and inodes, and whether quotas are on".into(), "only the primary superblock keeps those up to date, and it is damaged".into()),
            MayHaveGrown(bytes) => (format!("the last {} of the device", words::size(*bytes)), "a copy of the superblock was used, and the file system may have grown since that was written".into()),
            SummaryCounter(field) => (format!("the superblock's counter {field}"), "some of what it counts could not be read".into()),
            SpaceBtrees(group) => (format!("the AGFL and the free-space btrees of {group}"), "its AGF header is damaged".into()),
            InodeBtrees(group) => (format!("the inode btrees of {group}"), "its AGI header is damaged".into()),
            UnlistedInodes(group) => (format!("some or all inodes of {group}"), "the inode btree that lists them is damaged or out of reach".into()),
            DamagedInodes => ("the blocks and names of the damaged files and directories".into(), "the damage keeps those from being read whole".into()),
            ReverseMaps(group) => (format!("whether the reverse maps of {group} match the files"), "the reverse-map btree could not be read whole".into()),
            LeakedBlocks(None) => ("whether any blocks are leaked or have a wrong reference count".into(), "the damaged inodes may still use some".into()),
            LeakedBlocks(Some(group)) => (format!("whether any blocks of {group} are leaked or have a wrong reference count"), "some of its btrees could not be read".into()),
            NamesBehindLostDirectory => (NAMES.into(), "some directories could not be read".into()),
            NamesOfMetadataFiles => (NAMES.into(), "quota and realtime files need no entry, and the damage hides which inodes those are".into()),
            MetadataFiles => ("the files that hold quota records and realtime metadata".into(), "the damage hides which inodes those are".into()),
            MetadataFile(kind) => (format!("the {}", kind.name()), "the inode of that file is damaged".into()),
            QuotaUsage => ("whether the quota records match the real usage".into(), "some inodes could not be read".into()),
            RealtimeGroupsFrom(first) => (format!("realtime group {first} and those after it"), "their metadata files were not found".into()),
            RealtimeFreeSpace => ("the free space of the realtime device".into(), "its bitmap file was not found".into()),
            RealtimeBtree(group) => (format!("whether a btree of {group} matches the files"), "that btree could not be read whole".into()),
            RealtimeSummary(group) => (format!("the free-space summary of {group}"), "its file could not be read".into()),
            DamagedBeforeReplay => ("whether some blocks that the log changes are right".into(), "their checksums were wrong before the replay".into()),
UnexplainedSums => ("whether all link counts and owners of blocks are right".into(), "some do not add up, and reading them again did not show which".into()),
OnlineRepair(inode) => (format!("inode {inode}"), "the crash interrupted an online repair of it, which the next mount will finish".into()),

            LinksOverMemory { inodes, memory } => (format!("which of {} have wrong link counts", Count(*inodes, "inode")), too_little(*memory)),
            OwnersOverMemory { blocks, memory } => (format!("which of {} have wrong owners", Count(*blocks, "block")), too_little(*memory)),
        };
        write!(f, "{what}, because {why}")
    }
}

const ALL: &str = "any metadata";
const NAMES: &str = "whether every inode has all of its directory entries";
const CHANGED: &str = "the device gave different bytes when the same metadata was read twice";

fn too_little(memory: u64) -> String {
    format!(
        "some do not add up, and the limit of {} of memory is too low to find out which",
        words::size(memory)
    )
}
