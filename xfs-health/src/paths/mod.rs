//! From inodes to paths.

mod parents;
mod walk;

use crate::inodes::Lookup;
use crate::mount::Root;
use crate::{Features, Inode, Mount, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::PathBuf;

/// Where a file is.
///
/// It displays its paths in quotes, with control characters and invalid UTF-8 escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(tag = "state", content = "paths", rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Location {
    /// At these paths: up to 4,096 of its hard links, sorted. Each serializes as `{"text": …}`,
    /// with `"hex"` beside it if it is not UTF-8.
    Found(#[cfg_attr(feature = "serde", serde(with = "path_list"))] Vec<PathBuf>),
    /// It was deleted. Its inode number may have gone to another file.
    Gone,
    /// It exists, and no path to it was found: it is metadata, or deleted but still open, or
    /// hidden by damage or by another mount, or outside the folder that is mounted.
    Unknown,
}

impl Location {
    /// The paths that were found.
    pub fn paths(&self) -> &[PathBuf] {
        if let Self::Found(paths) = self { paths } else { &[] }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Found(paths) => paths.iter().enumerate().try_for_each(|(at, path)| {
                write!(f, "{}{path:?}", if at == 0 { "" } else { " and " })
            }),
            Self::Gone => f.write_str("a file that is gone"),
            Self::Unknown => f.write_str("a file with no known path"),
        }
    }
}

#[cfg(feature = "serde")]
mod path_list {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};
    use std::path::PathBuf;

    #[derive(Serialize, Deserialize)]
    struct Item(#[serde(with = "crate::path_text")] PathBuf);

    pub(super) fn serialize<S: Serializer>(
        paths: &[PathBuf],
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(paths.iter().cloned().map(Item))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Vec<PathBuf>, D::Error> {
        Ok(Vec::<Item>::deserialize(deserializer)?.into_iter().map(|item| item.0).collect())
    }
}

impl Mount {
    /// Finds the paths of files.
    ///
    /// Parent pointers answer at once. Without them, or where they are damaged, one walk of the
    /// directories serves all of `inodes`, so ask for many at a time.
    ///
    /// ```no_run
    /// let fs = xfs_health::Mount::open("/data")?;
    /// for (inode, location) in fs.locate(fs.inode(xfs_health::Ino(131))?)? {
    ///     println!("{inode} is {location}");
    /// }
    /// # Ok::<(), xfs_health::Error>(())
    /// ```
    #[doc(alias = "XFS_IOC_GETPARENTS")]
    pub fn locate(
        &self,
        inodes: impl IntoIterator<Item = Inode>,
    ) -> Result<BTreeMap<Inode, Location>> {
        self.root()?.locate(inodes)
    }
}

impl Root {
    pub(crate) fn locate(
        &self,
        inodes: impl IntoIterator<Item = Inode>,
    ) -> Result<BTreeMap<Inode, Location>> {
        let mut located = BTreeMap::new();
        let mut climber = parents::Climber::new(self)?;
        let mut to_walk = BTreeSet::new();
        for inode in inodes.into_iter().collect::<BTreeSet<_>>() {
            if self.is_gone(inode)? {
                located.insert(inode, Location::Gone);
            } else if let Some(paths) =
                self.geometry.has(Features::PARENT).then(|| climber.paths(inode)).flatten()
            {
                located.insert(inode, found(paths));
            } else {
                to_walk.insert(inode);
            }
        }
        let by_number = walk::find(self, to_walk.iter().map(|inode| inode.number.0))?;
        for inode in to_walk {
            // The number may have gone to a new file during the walk.
            let location = if self.is_gone(inode)? {
                Location::Gone
            } else {
                found(by_number[&inode.number.0].clone())
            };
            located.insert(inode, location);
        }
        Ok(located)
    }

    fn is_gone(&self, inode: Inode) -> Result<bool> {
        let Some(lookup) = self.look_up_if_allowed(inode.number)? else { return Ok(false) };
        Ok(match lookup {
            Lookup::Loaded(now) => inode.generation.is_some() && now.inode != inode,
            Lookup::Unloadable(_) => false,
            // The kernel hides the superblock's own files, which have no generation in our hands.
            Lookup::Absent => inode.generation.is_some(),
        })
    }
}

fn found(mut paths: Vec<PathBuf>) -> Location {
    paths.sort();
    paths.dedup();
    paths.truncate(parents::MOST_LINKS);
    if paths.is_empty() { Location::Unknown } else { Location::Found(paths) }
}
