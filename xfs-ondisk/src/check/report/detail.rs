//! Each kind of finding, with its facts and its sentence.

use crate::Name;
use crate::check::crossref::claims::owner_name;
use crate::check::crossref::records::EntryName;
use crate::device::failure::{MissingReason, ReadFailure};
use crate::format::inode::{FileType, MetadataKind};
use crate::format::quota::QuotaKind;
use crate::format::reverse_map::{ATTR_FORK, MAP_BLOCK, OFFSET_MASK, UNWRITTEN, has_offset};
use crate::format::{Code, Fault, Ino};
use crate::words::{self, Count};
use std::ops::Range;

/// What is wrong at a place. Block numbers count from the start of the place's group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Detail {
    /// One block breaks a rule by itself.
    Fault(Fault),

    /// `run` is the whole run of bad sectors in bytes, if the failure has been narrowed down.
    Unreadable {
        run: Option<Range<u64>>,
        why: ReadFailure,
    },
    /// All that a device is known to lack, summed up.
    MissingRanges {
        reason: MissingReason,
        bytes: u64,
        ranges: usize,
        within: Range<u64>,
    },
    Truncated {
        needed: u64,
        size: u64,
    },
    NeedsRepair,

    /// The first record in which the second of two btrees differs. `None` is the end of a tree.
    TreesDisagree {
        expected: Option<TreeRecord>,
        found: Option<TreeRecord>,
    },
    LeakedBlocks(Range<u64>),
    DoublyOwned {
        blocks: Range<u64>,
        owners: Vec<u64>,
    },
    /// `owner` and `offset` are as in a reverse map. It is missing, or else it is one too many.
    ReverseMap {
        blocks: Range<u64>,
        owner: u64,
        offset: u64,
        is_missing: bool,
    },
    /// A count of 0 stands for no record.
    Refcount {
        blocks: Range<u64>,
        real: i64,
        recorded: i64,
    },

    WrongAllocation {
        is_listed_in_use: bool,
    },
    /// The link of an unlinked list, in the AGI's bucket or else in an inode.
    BrokenUnlinkedList {
        bucket: Option<u32>,
        next: u32,
    },
    LinkedButOnUnlinkedList {
        next: u32,
    },
    MissingFromUnlinkedList,
    /// A directory has no links, and so many entries.
    DeletedWithEntries(u64),

    DanglingEntry {
        name: Name,
        inode: Ino,
    },
    EntryType {
        name: Name,
        said: FileType,
        real: FileType,
    },
    /// An entry leads out of the metadata directory, or into it.
    EntryCrossesTrees {
        name: Name,
        from_metadata: bool,
    },
    SecondEntryForDirectory(Name),
    WrongDotDot {
        holder: Ino,
        said: Ino,
    },
    DirectoryLoop,
    NoEntry,
    LinkCount {
        real: u64,
        recorded: u64,
    },
    ParentGeneration {
        real: u32,
        said: u32,
    },
    ParentPointer {
        entry: Option<EntryName>,
        pointer: Option<EntryName>,
    },

    /// A field of the superblock names an inode that is not in use.
    DanglingField {
        field: &'static str,
        inode: Ino,
    },
    MissingMetadataFile {
        kind: MetadataKind,
        group: u32,
    },
    QuotaRecord {
        kind: QuotaKind,
        id: u32,
        fault: Fault,
    },
    MissingQuotaRecord {
        kind: QuotaKind,
        id: u32,
        inodes: u64,
    },
    QuotasWillBeRecounted(QuotaKind),
    BitmapPastEnd {
        extents: u64,
        last: u64,
    },

    /// An intent removes an extent, or else a reverse map, that is not there.
    NothingToRemove {
        blocks: Range<u64>,
        owner: u64,
        is_extent: bool,
    },
    BtreeSwapInLog,
    GrowthInLog,
    DamagedBeforeReplay,
    TornBeforeReplay,
    /// Inodes on the unlinked lists, although the log is clean.
    LeftUnlinked(u64),
}

/// A record of the free-space btrees or of the inode btrees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TreeRecord {
    Free { start: u32, blocks: u32 },
    Chunk { first: u32, free: u64 },
}

/// A finding in words: the sentence for people, and the three parts that programs get.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Wording {
    pub sentence: String,
    pub field: String,
    pub expected: String,
    pub found: String,
}

fn say(
    sentence: impl ToString,
    field: impl ToString,
    expected: impl ToString,
    found: impl ToString,
) -> Wording {
    Wording {
        sentence: sentence.to_string(),
        field: field.to_string(),
        expected: expected.to_string(),
        found: found.to_string(),
    }
}

impl Detail {
    pub(crate) fn code(&self) -> Code {
        use Detail::*;
        match self {
            Fault(fault) | QuotaRecord { fault, .. } => fault.code,
            Unreadable { .. } | MissingRanges { .. } => Code::Unreadable,
            Truncated { .. } => Code::Truncated,
            NeedsRepair => Code::NeedsRepair,
            TreesDisagree { .. } => Code::TreesDisagree,
            LeakedBlocks(_) => Code::LeakedSpace,
            DoublyOwned { .. } => Code::DoublyOwned,
            ReverseMap { .. } | NothingToRemove { .. } => Code::WrongReverseMap,
            Refcount { .. } => Code::WrongRefcount,
            WrongAllocation { .. } => Code::WrongAllocation,
            BrokenUnlinkedList { .. }
            | LinkedButOnUnlinkedList { .. }
            | DeletedWithEntries(_)
            | MissingFromUnlinkedList => Code::BadUnlinkedList,
            DanglingEntry { .. } | DanglingField { .. } => Code::DanglingEntry,
            EntryType { .. } | EntryCrossesTrees { .. } => Code::WrongFileType,
            SecondEntryForDirectory(_)
            | WrongDotDot { .. }
            | ParentGeneration { .. }
            | ParentPointer { .. } => Code::WrongParent,
            DirectoryLoop | NoEntry => Code::Disconnected,
            LinkCount { .. } => Code::WrongLinkCount,
            MissingMetadataFile { .. } => Code::MissingMetadataFile,
            MissingQuotaRecord { .. } | QuotasWillBeRecounted(_) => Code::WrongQuota,
            BitmapPastEnd { .. } => Code::BadField,
            BtreeSwapInLog | GrowthInLog => Code::BadLog,
            DamagedBeforeReplay | TornBeforeReplay => Code::BadChecksum,
            LeftUnlinked(_) => Code::BadUnlinkedList,
        }
    }

    /// Why the bytes that it is about were left out of a copy, if they were.
    pub(crate) fn missing_reason(&self) -> Option<MissingReason> {
        match self {
            Self::Unreadable { why: ReadFailure::Missing(reason), .. }
            | Self::MissingRanges { reason, .. } => Some(*reason),
            _ => None,
        }
    }

    pub(crate) fn breaks(&self, rule: crate::format::verify::fault::Rule) -> bool {
        matches!(self, Self::Fault(fault) if fault.rule == rule)
    }

    pub(crate) fn wording(&self) -> Wording {
        use Detail::*;
        let entry = |name: &Name| format!("entry {name}");
        match self {
            Fault(fault) => say(fault, fault.field_path(), fault.expected, fault.found),
            Unreadable { run, why } => {
                let what = run.as_ref().map_or("it".into(), words::sectors);
                let found = run.as_ref().map_or(why.to_string(), |_| format!("bad {what}: {why}"));
                match why {
                    ReadFailure::Missing(_) => {
                        say(format!("this copy lacks {what} ({why})"), "read", "data", found)
                    }
                    ReadFailure::Device(_) => say(
                        format!("the device failed to read {what} ({why})"),
                        "read",
                        "data",
                        found,
                    ),
                }
            }
            MissingRanges { reason, bytes, ranges, within } => {
                let amount = format!(
                    "{}, in {} within {}",
                    words::size(*bytes),
                    Count(*ranges, "range"),
                    words::sectors(within)
                );
                let sentence = match reason {
                    MissingReason::NotRescued => {
                        format!("the ddrescue map lists as unread {amount}")
                    }
                    _ => format!("this copy lacks {amount} ({reason})"),
                };
                say(sentence, "missing bytes", "none", amount)
            }
            Truncated { needed, size } => say(
                format!(
                    "it has {size} bytes, but the superblock says that it needs {needed}, so {} are missing",
                    words::size(needed - size)
                ),
                "size",
                format!("{needed} bytes"),
                format!("{size}, which is {} bytes short", needed - size),
            ),
            NeedsRepair => say(
                "it is marked as needing repair, so no kernel will mount it",
                "features_incompat",
                "no NEEDSREPAIR flag",
                "the flag",
            ),

            TreesDisagree { expected, found } => {
                let [expected, found] = [expected, found].map(describe_record);
                say(
                    format!("it has {found}, where the btree that it must match has {expected}"),
                    "recs",
                    expected,
                    found,
                )
            }
            LeakedBlocks(blocks) => {
                let blocks = words::run("block", blocks);
                say(
                    format!(
                        "no file or btree uses {blocks}, but the free-space btrees do not list that as free"
                    ),
                    blocks,
                    "free space or an owner",
                    "neither",
                )
            }
            DoublyOwned { blocks, owners } => {
                let blocks = words::run("block", blocks);
                let owners =
                    owners.iter().copied().map(owner_name).collect::<Vec<_>>().join(" and ");
                say(
                    format!("{owners} each claim {blocks}, and only one of them can be right"),
                    blocks,
                    "one owner",
                    owners,
                )
            }
            ReverseMap { blocks, owner, offset, is_missing } => {
                let blocks = words::run("block", blocks);
                let owner = describe_mapping(*owner, *offset);
                let mapping = format!("a mapping to {owner}");
                if *is_missing {
                    say(
                        format!(
                            "it has no record that gives {blocks} to {owner}, which uses that space"
                        ),
                        blocks,
                        mapping,
                        "no such mapping",
                    )
                } else {
                    say(
                        format!("it gives {blocks} to {owner}, which does not use that space"),
                        blocks,
                        "no such mapping",
                        mapping,
                    )
                }
            }
            Refcount { blocks, real, recorded } => {
                let blocks = words::run("block", blocks);
                let count = |count: &i64| {
                    if *count == 0 { "no record".into() } else { format!("a count of {count}") }
                };
                let users = if *real == 0 {
                    "that space is not shared".into()
                } else {
                    format!("{real} extents share that space")
                };
                say(
                    format!("it has {} for {blocks}, but {users}", count(recorded)),
                    blocks,
                    count(real),
                    count(recorded),
                )
            }

            WrongAllocation { is_listed_in_use: true } => say(
                "the inode btree lists it as in use, but the inode itself is free",
                "mode",
                "an inode in use, as the inode btree says",
                "a free one",
            ),
            WrongAllocation { is_listed_in_use: false } => say(
                "the inode btree lists it as free, but the inode itself is in use",
                "mode",
                "a free inode, as the inode btree says",
                "one in use",
            ),
            BrokenUnlinkedList { bucket, next } => say(
                format!(
                    "a list of deleted inodes goes on to inode {next} of this AG, which does not belong on it"
                ),
                bucket.map_or("next_unlinked".into(), |bucket| format!("unlinked[{bucket}]")),
                "null, or a further unlinked inode of this bucket",
                next,
            ),
            LinkedButOnUnlinkedList { next } => say(
                "it still has links, but is marked as being on a list of deleted inodes",
                "next_unlinked",
                "null",
                next,
            ),
            DeletedWithEntries(count) => say(
                format_args!(
                    "it is marked as deleted, but still has {}, which no path reaches",
                    Count(*count, "entry")
                ),
                "nlinkv2",
                "at least 2",
                0,
            ),
            MissingFromUnlinkedList => say(
                "it has no links, and is on no list of deleted inodes, so nothing will ever free it",
                "nlinkv2",
                "links, or a place on an unlinked list",
                "neither",
            ),

            DanglingEntry { name, inode } => say(
                format!("the entry {name} leads to inode {inode}, which is not in use"),
                entry(name),
                "an inode in use",
                format!("inode {inode}, which is not"),
            ),
            EntryType { name, said, real } => say(
                format!(
                    "the entry {name} says that it is {}, but its inode is {}",
                    said.name(),
                    real.name()
                ),
                entry(name),
                real.name(),
                said.name(),
            ),
            EntryCrossesTrees { name, from_metadata } => {
                let kind = |metadata| if metadata { "a metadata file" } else { "a user's file" };
                let [expected, found] = [kind(*from_metadata), kind(!from_metadata)];
                say(
                    format!(
                        "the entry {name} leads to {found}, but only {expected} may be in this directory"
                    ),
                    entry(name),
                    expected,
                    found,
                )
            }
            SecondEntryForDirectory(name) => say(
                format!("the entry {name} leads to a directory that already has a name elsewhere"),
                entry(name),
                "one entry for a directory",
                "another",
            ),
            WrongDotDot { holder, said } => say(
                format!(
                    "its entry \"..\" leads to inode {said}, but its parent directory is inode {holder}"
                ),
                "entry \"..\"",
                holder,
                said,
            ),
            DirectoryLoop => say(
                "its parent directories lead round in a loop, so no path from the root reaches it",
                "entry \"..\"",
                "a way up to the root",
                "a loop",
            ),
            NoEntry => say(
                "it is in use, but no directory has an entry for it",
                "nlinkv2",
                "an entry for each link",
                "none",
            ),
            LinkCount { real, recorded } => say(
                format!(
                    "its link count is {recorded}, but the directories have {} for it",
                    Count(*real, "entry")
                ),
                "nlinkv2",
                real,
                recorded,
            ),
            ParentGeneration { real, said } => say(
                format!(
                    "it has generation {real}, but the parent pointer of a file in it says {said}"
                ),
                "generation in a parent pointer",
                real,
                said,
            ),
            ParentPointer { entry, pointer } => {
                let describe = |name: &Option<EntryName>| {
                    name.as_ref().map_or("none".into(), |it| {
                        format!(
                            "{} in directory {} of generation {}",
                            it.name, it.directory, it.generation
                        )
                    })
                };
                let [expected, found] = [entry, pointer].map(describe);
                let sentence = match (entry, pointer) {
                    (Some(_), None) => format!("it has no parent pointer for its name {expected}"),
                    (None, _) => {
                        format!("it has a parent pointer to {found}, but there is no such entry")
                    }
                    _ => format!("its parent pointer says {found}, but its name is {expected}"),
                };
                say(sentence, "parent pointer", expected, found)
            }

            DanglingField { field, inode } => say(
                format!("its field {field} names inode {inode}, which is not in use"),
                field,
                "an inode in use",
                format!("inode {inode}, which is not"),
            ),
            MissingMetadataFile { kind, group } => {
                let of_group = if *kind >= MetadataKind::RealtimeBitmap {
                    format!(" of realtime group {group}")
                } else {
                    String::new()
                };
                say(
                    format!("the file that holds the {}{of_group} is missing", kind.name()),
                    kind.field(),
                    format!("a file for group {group}"),
                    "none",
                )
            }
            QuotaRecord { kind, id, fault } => say(
                format!("the record of {} {id} is wrong ({fault})", kind.name()),
                format!("{} of {} {id}", fault.field, kind.name()),
                fault.expected,
                fault.found,
            ),
            MissingQuotaRecord { kind, id, inodes } => say(
                format!(
                    "{} {id} owns {}, but has no quota record",
                    kind.name(),
                    Count(*inodes, "inode")
                ),
                format!("icount of {} {id}", kind.name()),
                inodes,
                "no record",
            ),
            QuotasWillBeRecounted(kind) => say(
                format!(
                    "the crash came while the {} quotas were being counted or turned off, so the next mount will count them again",
                    kind.name()
                ),
                format!("{} quotas", kind.name()),
                "records that can be checked",
                "records that a mount will count anew",
            ),
            BitmapPastEnd { extents, last } => say(
                format!("it marks extent {last} as free, but the group has only {extents} extents"),
                "last free extent",
                format!("one of the group's {extents}"),
                last,
            ),

            NothingToRemove { blocks, owner, is_extent } => {
                let blocks = words::run("block", blocks);
                let what = format!(
                    "{} of {}",
                    if *is_extent { "an extent" } else { "a reverse map" },
                    owner_name(*owner)
                );
                say(
                    format!(
                        "an unfinished intent in the log removes {what} at {blocks}, but there is none"
                    ),
                    blocks,
                    format!("{what}, which the log removes"),
                    "none",
                )
            }
            BtreeSwapInLog => say(
                "the log holds a swap of two bmap btrees by xfs_fsr. It is sound, but Linux 6.1 and 7.2 refuse to replay it",
                "log",
                "what every kernel can replay",
                "xfs_fsr's swap of two btrees",
            ),
            GrowthInLog => say(
                "it holds a growth of the file system. That is sound, but Linux 5.10 and 6.1 refuse to replay it, so mount it with a newer kernel",
                "log",
                "what every kernel can replay",
                "a growth",
            ),
            TornBeforeReplay => say(
                "the crash tore a write of this block, and the log makes that write again",
                "crc",
                "a block that was written whole",
                "a torn one",
            ),
            LeftUnlinked(count) => say(
                format!(
                    "its unlinked lists still hold {}, although the log is clean. No mount will free that space, but a repair will",
                    Count(*count, "deleted file")
                ),
                "unlinked",
                "empty lists",
                count,
            ),
            DamagedBeforeReplay => say(
                "this block had a wrong checksum before the log was replayed, and the log rewrites only a part of it. A mount would give it a new checksum, and so hide any wrong bytes in the rest",
                "crc",
                "a sound block for the log to change",
                "a torn or damaged one",
            ),
        }
    }
}

fn describe_record(record: &Option<TreeRecord>) -> String {
    match record {
        Some(TreeRecord::Free { start, blocks }) => {
            format!("{} free at block {start}", Count(*blocks, "block"))
        }
        Some(TreeRecord::Chunk { first, free }) => {
            format!("the chunk at inode {first} with free mask {free:#x}")
        }
        None => "no further record".into(),
    }
}

/// The owner in a reverse map, with the place in its file.
fn describe_mapping(owner: u64, offset: u64) -> String {
    let mut text = owner_name(owner);
    if has_offset(owner, offset) {
        text += &format!(" at file block {}", offset & OFFSET_MASK);
    }
    for (flag, name) in
        [(ATTR_FORK, "attribute fork"), (MAP_BLOCK, "bmap btree"), (UNWRITTEN, "unwritten")]
    {
        if offset & flag != 0 {
            text += &format!(" ({name})");
        }
    }
    text
}
