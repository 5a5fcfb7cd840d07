//! What sectors can belong to.

use crate::{Ag, Ino, Inode, Location, SectorRange};
use std::fmt;
use std::ops::Range;

/// Sectors, and one thing that they belong to.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Owner {
    /// The sectors: a part of the range that was asked about.
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub range: SectorRange,
    /// What they hold.
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub holder: Holder,
    /// Why the search did not see everything, if what it missed may own these sectors.
    pub doubt: Option<String>,
}

/// What sectors hold.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(tag = "owner", rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Holder {
    /// A part of a file, directory or symlink.
    #[non_exhaustive]
    File {
        /// Which.
        inode: Inode,
        /// Where it is.
        location: Location,
        /// Which part.
        part: FilePart,
        /// The bytes of that part. A block map has none.
        bytes: Option<Range<u64>>,
    },
    /// Metadata that is no file's.
    #[non_exhaustive]
    Metadata {
        /// Which.
        structure: Structure,
        /// The allocation group that it lies in, on the data device.
        group: Option<Ag>,
    },
    /// The log.
    Log,
    /// Nothing.
    Free,
}

/// A part of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum FilePart {
    /// Its contents.
    Data,
    /// Space that is allocated to it but not written, and so holds nothing yet.
    Unwritten,
    /// A directory's entries or their index.
    Directory,
    /// A symlink's target.
    Symlink,
    /// Its extended attributes.
    Attributes,
    /// The btree that lists its extents.
    BlockMap,
}

/// Metadata that is no file's, as finely as the kernel tells it apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Structure {
    /// A superblock, AGF, AGI or AGFL.
    Headers,
    /// The free-space btrees, the reverse-map btree, or a block on the free list.
    SpaceBtrees,
    /// The inode btrees.
    InodeBtrees,
    /// Inodes.
    Inodes,
    /// The refcount btree.
    RefcountBtree,
    /// Space that is set aside for copy-on-write.
    CowStaging,
    /// Without readable reverse maps: in use, and in no extent that could be listed. That leaves
    /// the btrees, symlink targets, quota files, and files too damaged to open.
    Unidentified,
}

/// An owner whose file is not looked up yet.
pub(super) struct Unnamed {
    pub(super) range: SectorRange,
    pub(super) raw: Raw,
    pub(super) doubt: Option<String>,
}

#[derive(Clone, Copy)]
pub(super) enum Raw {
    File { number: Ino, part: FilePart, offset: u64 },
    Metadata(Structure),
    Log,
    Free,
}

/// The part of `sectors` that lies in `range`.
pub(super) fn overlap(range: SectorRange, sectors: &Range<u64>) -> Option<SectorRange> {
    Some(SectorRange::of(
        range.device,
        range.start.0.max(sectors.start)..range.end.0.min(sectors.end),
    ))
    .filter(|part| part.sectors() > 0)
}

/// The parts of `range` that none of `covered` holds, which come in the order of their starts.
pub(super) fn uncovered(
    range: SectorRange,
    covered: impl Iterator<Item = Range<u64>>,
) -> Vec<SectorRange> {
    let mut next = range.start.0;
    let gaps = covered.chain(std::iter::once(range.end.0..range.end.0)).filter_map(|part| {
        let gap = next..part.start;
        next = next.max(part.end);
        overlap(range, &gap)
    });
    gaps.collect()
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.holder, self.range)?;
        self.doubt.iter().try_for_each(|why| write!(f, "; the search was not complete: {why}"))
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File { inode, location, part, bytes } => {
                if location.paths().is_empty() {
                    write!(f, "{inode}, {location}")
                } else {
                    location.fmt(f)
                }?;
                f.write_str(match part {
                    FilePart::Data => "",
                    FilePart::Unwritten => ", unwritten space",
                    FilePart::Directory => ", directory block",
                    FilePart::Symlink => ", symlink target",
                    FilePart::Attributes => ", attribute block",
                    FilePart::BlockMap => ", block-map btree",
                })?;
                bytes
                    .iter()
                    .try_for_each(|bytes| write!(f, ", bytes {} to {}", bytes.start, bytes.end - 1))
            }
            Self::Metadata { structure, group } => {
                f.write_str(match structure {
                    Structure::Headers => "the headers",
                    Structure::SpaceBtrees => "a free-space or reverse-map btree, or the free list",
                    Structure::InodeBtrees => "an inode btree",
                    Structure::Inodes => "inodes",
                    Structure::RefcountBtree => "the refcount btree",
                    Structure::CowStaging => "copy-on-write staging",
                    Structure::Unidentified => {
                        "a btree or other metadata, which only reverse maps could name,"
                    }
                })?;
                group.iter().try_for_each(|group| write!(f, " in {group}"))
            }
            Self::Log => f.write_str("the log"),
            Self::Free => f.write_str("free space"),
        }
    }
}
