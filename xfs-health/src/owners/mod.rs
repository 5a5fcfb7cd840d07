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

mod owner;
mod search;
mod space_map;

pub use owner::{FilePart, Holder, Owner, Structure};

use crate::Mistake;
use crate::inodes::Lookup;
use crate::mount::Root;
use crate::units::SECTOR_BYTES;
use crate::{Device, Error, Inode, Mount, Result, SectorRange};
use owner::{Raw, Unnamed, uncovered};
use std::collections::BTreeMap;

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
                return Err(Mistake::RangeOutside.error(&[&range, &extent]));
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
