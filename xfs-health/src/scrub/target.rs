//! The objects that can be scrubbed.

use super::{AgCheck, Check, FsCheck, InodeCheck, PathCheck, RtGroupCheck};
use crate::{Ag, Inode, RtGroup};
use std::fmt;
use xfs_health_sys::*;

/// The file system as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileSystem;

/// A path in the metadata directory, which must lead to the inode that the kernel is using.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum MetadataPath {
    /// No path: asks whether the kernel has this check.
    Probe,
    /// `/quota`.
    QuotaDirectory,
    /// `/quota/user`.
    UserQuota,
    /// `/quota/group`.
    GroupQuota,
    /// `/quota/project`.
    ProjectQuota,
    /// `/rtgroups`.
    RtDirectory,
    /// `/rtgroups/N.bitmap`.
    RtBitmap(RtGroup),
    /// `/rtgroups/N.summary`.
    RtSummary(RtGroup),
    /// `/rtgroups/N.rmap`.
    RtReverseMaps(RtGroup),
    /// `/rtgroups/N.refcount`.
    RtRefcounts(RtGroup),
}

impl MetadataPath {
    /// Its number, its realtime group, and its name with or without that group's.
    fn describe(self) -> (u64, Option<RtGroup>, &'static str) {
        match self {
            Self::Probe => (XFS_SCRUB_METAPATH_PROBE, None, "/"),
            Self::QuotaDirectory => (XFS_SCRUB_METAPATH_QUOTADIR, None, "/quota"),
            Self::UserQuota => (XFS_SCRUB_METAPATH_USRQUOTA, None, "/quota/user"),
            Self::GroupQuota => (XFS_SCRUB_METAPATH_GRPQUOTA, None, "/quota/group"),
            Self::ProjectQuota => (XFS_SCRUB_METAPATH_PRJQUOTA, None, "/quota/project"),
            Self::RtDirectory => (XFS_SCRUB_METAPATH_RTDIR, None, "/rtgroups"),
            Self::RtBitmap(group) => (XFS_SCRUB_METAPATH_RTBITMAP, Some(group), "bitmap"),
            Self::RtSummary(group) => (XFS_SCRUB_METAPATH_RTSUMMARY, Some(group), "summary"),
            Self::RtReverseMaps(group) => (XFS_SCRUB_METAPATH_RTRMAPBT, Some(group), "rmap"),
            Self::RtRefcounts(group) => (XFS_SCRUB_METAPATH_RTREFCOUNTBT, Some(group), "refcount"),
        }
    }
}

impl fmt::Display for MetadataPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.describe() {
            (_, Some(group), suffix) => write!(f, "/rtgroups/{}.{suffix}", group.0),
            (_, None, path) => f.write_str(path),
        }
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for MetadataPath {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for MetadataPath {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        use MetadataPath::*;
        let text = String::deserialize(deserializer)?;
        let group = RtGroup(
            text.trim_matches(|letter: char| !letter.is_ascii_digit()).parse().unwrap_or(0),
        );
        let fixed = [Probe, QuotaDirectory, UserQuota, GroupQuota, ProjectQuota, RtDirectory];
        let per_group = [RtBitmap, RtSummary, RtReverseMaps, RtRefcounts].map(|path| path(group));
        let found = fixed.into_iter().chain(per_group).find(|path| path.to_string() == text);
        found.ok_or_else(|| serde::de::Error::custom(format_args!("{text:?} is no metadata path")))
    }
}

/// Any object that can be scrubbed. They sort in the order in which they depend on each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(tag = "type", content = "id", rename_all = "snake_case")
)]
#[non_exhaustive]
pub enum Object {
    /// An allocation group.
    Ag(Ag),
    /// A realtime group.
    RtGroup(RtGroup),
    /// A file.
    Inode(Inode),
    /// A path in the metadata directory.
    MetadataPath(MetadataPath),
    /// The file system as a whole.
    FileSystem,
}

impl Object {
    /// The fields by which the kernel finds it.
    pub(super) fn address(self) -> xfs_scrub_vec_head {
        let (svh_ino, svh_gen, svh_agno) = match self {
            Self::FileSystem => (0, 0, 0),
            Self::Ag(Ag(number)) | Self::RtGroup(RtGroup(number)) => (0, 0, number),
            Self::Inode(inode) => (inode.number.0, inode.generation.unwrap_or(0), 0),
            Self::MetadataPath(path) => {
                (path.describe().0, 0, path.describe().1.map_or(0, |group| group.0))
            }
        };
        xfs_scrub_vec_head { svh_ino, svh_gen, svh_agno, ..Default::default() }
    }

    /// The file, if it is one.
    pub fn inode(self) -> Option<Inode> {
        if let Self::Inode(inode) = self { Some(inode) } else { None }
    }
}

impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FileSystem => f.write_str("the file system"),
            Self::Ag(group) => group.fmt(f),
            Self::RtGroup(group) => group.fmt(f),
            Self::Inode(inode) => inode.fmt(f),
            Self::MetadataPath(path) => write!(f, "metadata path {path}"),
        }
    }
}

mod private {
    pub trait Sealed {}
}

/// An object that [`Mount::scrub`](crate::Mount::scrub) takes, with the checks that fit it.
pub trait Target: Into<Object> + private::Sealed {
    /// Those checks.
    type Check: Into<Check> + Copy;
}

macro_rules! targets {
    ($($type:ty: $check:ty = |$target:pat_param| $object:expr;)*) => {$(
        impl private::Sealed for $type {}

        impl Target for $type {
            type Check = $check;
        }

        impl From<$type> for Object {
            fn from($target: $type) -> Self {
                $object
            }
        }
    )*};
}

targets! {
    FileSystem: FsCheck = |_| Self::FileSystem;
    Ag: AgCheck = |group| Self::Ag(group);
    RtGroup: RtGroupCheck = |group| Self::RtGroup(group);
    Inode: InodeCheck = |inode| Self::Inode(inode);
    MetadataPath: PathCheck = |path| Self::MetadataPath(path);
}
