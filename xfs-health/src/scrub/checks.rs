//! The kinds of check, by the object that they fit.

use std::fmt;
use xfs_health_sys as sys;

macro_rules! checks {
    ($($(#[$meta:meta])* $name:ident as $family:ident { $($variant:ident = $raw:ident, $words:literal;)* })*) => {
        $(
            $(#[$meta])*
            #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
            #[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
            #[non_exhaustive]
            pub enum $name {
                $(#[doc = concat!("Checks the ", $words, "; `", stringify!($raw), "` in C.")] $variant,)*
            }

            impl $name {
                /// Every such check, each after those that it depends on.
                pub const ALL: &'static [Self] = &[$(Self::$variant),*];
            }

            impl From<$name> for Check {
                fn from(check: $name) -> Self {
                    Self::$family(check)
                }
            }
        )*

        /// A check of any kind of object.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize), serde(untagged))]
        #[non_exhaustive]
        pub enum Check {
            $($(#[$meta])* $family($name),)*
        }

        impl Check {
            pub(super) fn raw(self) -> u32 {
                match self { $($(Self::$family($name::$variant) => sys::$raw,)*)* }
            }
        }

        impl fmt::Display for Check {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self { $($(Self::$family($name::$variant) => $words,)*)* })
            }
        }
    };
}

checks! {
    /// A check of the whole file system.
    FsCheck as FileSystem {
        Probe = XFS_SCRUB_TYPE_PROBE, "presence of scrub";
        UserQuota = XFS_SCRUB_TYPE_UQUOTA, "user quotas";
        GroupQuota = XFS_SCRUB_TYPE_GQUOTA, "group quotas";
        ProjectQuota = XFS_SCRUB_TYPE_PQUOTA, "project quotas";
        LinkCounts = XFS_SCRUB_TYPE_NLINKS, "link counts";
        QuotaCounts = XFS_SCRUB_TYPE_QUOTACHECK, "quota counts";
        Counters = XFS_SCRUB_TYPE_FSCOUNTERS, "summary counters";
    }

    /// A check of an allocation group.
    AgCheck as Ag {
        Superblock = XFS_SCRUB_TYPE_SB, "superblock";
        Agf = XFS_SCRUB_TYPE_AGF, "AGF";
        Agfl = XFS_SCRUB_TYPE_AGFL, "AGFL";
        Agi = XFS_SCRUB_TYPE_AGI, "AGI";
        FreeSpaceByBlock = XFS_SCRUB_TYPE_BNOBT, "free-space btree by block";
        FreeSpaceBySize = XFS_SCRUB_TYPE_CNTBT, "free-space btree by size";
        InodeBtree = XFS_SCRUB_TYPE_INOBT, "inode btree";
        FreeInodeBtree = XFS_SCRUB_TYPE_FINOBT, "free inode btree";
        ReverseMaps = XFS_SCRUB_TYPE_RMAPBT, "reverse-map btree";
        Refcounts = XFS_SCRUB_TYPE_REFCNTBT, "refcount btree";
    }

    /// A check of a realtime group.
    RtGroupCheck as RtGroup {
        Superblock = XFS_SCRUB_TYPE_RGSUPER, "superblock";
        Bitmap = XFS_SCRUB_TYPE_RTBITMAP, "bitmap";
        Summary = XFS_SCRUB_TYPE_RTSUM, "summary";
        ReverseMaps = XFS_SCRUB_TYPE_RTRMAPBT, "reverse-map btree";
        Refcounts = XFS_SCRUB_TYPE_RTREFCBT, "refcount btree";
    }

    /// A check of a file.
    InodeCheck as Inode {
        Core = XFS_SCRUB_TYPE_INODE, "inode record";
        DataMap = XFS_SCRUB_TYPE_BMBTD, "data block map";
        AttributeMap = XFS_SCRUB_TYPE_BMBTA, "attribute block map";
        CowMap = XFS_SCRUB_TYPE_BMBTC, "copy-on-write block map";
        Directory = XFS_SCRUB_TYPE_DIR, "directory entries";
        Attributes = XFS_SCRUB_TYPE_XATTR, "attributes";
        Symlink = XFS_SCRUB_TYPE_SYMLINK, "symlink target";
        Parent = XFS_SCRUB_TYPE_PARENT, "parent pointers";
        DirectoryTree = XFS_SCRUB_TYPE_DIRTREE, "place in the directory tree";
    }

    /// A check of a path in the metadata directory.
    PathCheck as MetadataPath {
        Link = XFS_SCRUB_TYPE_METAPATH, "link";
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn raw<C: Copy + Into<Check>>(checks: &[C]) -> Vec<u32> {
        checks.iter().map(|&check| check.into().raw()).collect()
    }

    #[test]
    fn every_type_but_healthy_has_one_check() {
        let mut types = [
            raw(FsCheck::ALL),
            raw(AgCheck::ALL),
            raw(RtGroupCheck::ALL),
            raw(InodeCheck::ALL),
            raw(PathCheck::ALL),
        ]
        .concat();
        types.sort_unstable();
        assert!(
            types
                .into_iter()
                .eq((0..sys::XFS_SCRUB_TYPE_NR).filter(|&raw| raw != sys::XFS_SCRUB_TYPE_HEALTHY))
        );
    }
}
