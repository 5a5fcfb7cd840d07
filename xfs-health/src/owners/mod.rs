//! From sectors to the files and structures that they belong to.
//!
//! With reverse maps the kernel answers at once. Without them, every inode's extents are walked,
//! once for all ranges, and the btrees cannot be told apart.
//!
//! ```no_run
//! use xfs_health::{Device, Mount, Sector, SectorRange};
//!
//! let fs = Mount::open("/data")?;
//! for owner in fs.owners(SectorRange::new(Device::Data, Sector(9000)..Sector(9008)))? {
//!     println!("{owner}");
//! }
//! # Ok::<(), xfs_health::Error>(())
//! ```

mod search;
mod space_map;

use crate::inodes::Lookup;
use crate::mount::Root;
use crate::units::SECTOR_BYTES;
use crate::{Ag, Device, Error, Ino, Inode, Location, Mount, Result, SectorRange};
use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

/// Sectors, and one thing that they belong to.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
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
    derive(serde::Serialize),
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
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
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
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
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
struct Unnamed {
    range: SectorRange,
    raw: Raw,
    doubt: Option<String>,
}

#[derive(Clone, Copy)]
enum Raw {
    File { number: Ino, part: FilePart, offset: u64 },
    Metadata(Structure),
    Log,
    Free,
}

impl Mount {
    /// The owners of `range`, in the order of the device. Shared sectors come once for each file.
    #[doc(alias = "FS_IOC_GETFSMAP")]
    pub fn owners(&self, range: SectorRange) -> Result<Vec<Owner>> {
        self.owners_of_all(&[range])
    }

    /// [`owners`](Self::owners) for many ranges, with at most one walk of the inodes and one of
    /// the directories.
    pub fn owners_of_all(&self, ranges: &[SectorRange]) -> Result<Vec<Owner>> {
        self.root()?.owners(ranges)
    }
}

impl Root {
    pub(crate) fn owners(&self, ranges: &[SectorRange]) -> Result<Vec<Owner>> {
        let mut ranges: Vec<SectorRange> =
            ranges.iter().copied().filter(|range| range.sectors() > 0).collect();
        if ranges.is_empty() {
            return Ok(Vec::new());
        }
        // Old kernels map whole groups, so ranges of one group should come together.
        ranges.sort();
        let mut map = space_map::SpaceMap::new(self, &ranges);
        let mut found = Vec::new();
        let mut unidentified = Vec::new();
        for &range in &ranges {
            let extent =
                self.geometry.extent_on(range.device).ok_or(Error::NoSuchDevice(range.device))?;
            // The gaps between zones can push a realtime device's end out.
            if range.start < extent.start
                || range.end > extent.end && range.device != Device::Realtime
            {
                return Err(Error::InvalidRequest(format!(
                    "{range} is outside the file system, which has {extent}"
                )));
            }
            // What the kernel does not map, for whatever reason, is searched for.
            let mapped = map.owners(range)?;
            unidentified.extend(uncovered(range, mapped.iter().map(|(part, _)| part.raw())));
            found.extend(mapped.into_iter().map(|(range, raw)| Unnamed {
                range,
                raw,
                doubt: None,
            }));
        }
        let doubt = map.failure.map(|errno| {
            format!("the kernel's map of the device failed, so it may be free space too: {errno}")
        });
        for mut owner in self.search_owners(unidentified)? {
            if matches!(owner.raw, Raw::Metadata(Structure::Unidentified)) {
                owner.doubt = owner.doubt.or_else(|| doubt.clone());
            }
            found.push(owner);
        }
        found.sort_by_key(|owner| owner.range);
        self.name_files(found)
    }

    fn name_files(&self, found: Vec<Unnamed>) -> Result<Vec<Owner>> {
        let mut files = BTreeMap::new();
        for Unnamed { raw, .. } in &found {
            if let Raw::File { number, .. } = *raw
                && !files.contains_key(&number)
            {
                let lookup = self.look_up_if_allowed(number)?.unwrap_or(Lookup::Absent);
                let kind =
                    if let Lookup::Loaded(stat) = lookup { stat.kind } else { libc::S_IFREG };
                files.insert(
                    number,
                    (lookup.inode(number).unwrap_or(Inode { number, generation: None }), kind),
                );
            }
        }
        let locations = self.locate(files.values().map(|&(inode, _)| inode))?;
        let name = |Unnamed { range, raw, doubt }| {
            let holder = match raw {
                Raw::File { number, part, offset } => {
                    let (inode, kind) = files[&number];
                    let part = match (part, kind) {
                        (FilePart::Data, libc::S_IFDIR) => FilePart::Directory,
                        (FilePart::Data, libc::S_IFLNK) => FilePart::Symlink,
                        _ => part,
                    };
                    let bytes = (part != FilePart::BlockMap)
                        .then(|| offset..offset + range.sectors() * SECTOR_BYTES);
                    Holder::File { inode, location: locations[&inode].clone(), part, bytes }
                }
                Raw::Metadata(structure) => Holder::Metadata {
                    structure,
                    group: (range.device == Device::Data)
                        .then(|| self.geometry.ag_of_sector(range.start.0)),
                },
                Raw::Log => Holder::Log,
                Raw::Free => Holder::Free,
            };
            Owner { range, holder, doubt }
        };
        Ok(found.into_iter().map(name).collect())
    }
}

/// The part of `sectors` that lies in `range`.
fn overlap(range: SectorRange, sectors: &Range<u64>) -> Option<SectorRange> {
    Some(SectorRange::of(
        range.device,
        range.start.0.max(sectors.start)..range.end.0.min(sectors.end),
    ))
    .filter(|part| part.sectors() > 0)
}

/// The parts of `range` that none of `covered` holds, which come in the order of their starts.
fn uncovered(range: SectorRange, covered: impl Iterator<Item = Range<u64>>) -> Vec<SectorRange> {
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
