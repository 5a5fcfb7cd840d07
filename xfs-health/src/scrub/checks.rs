//! The kinds of check, by the object that they fit.

use std::fmt;
use xfs_health_sys as sys;

macro_rules! checks {
    ($($(#[$meta:meta])* $name:ident as $family:ident { $($(#[$alias:meta])* $variant:ident = $raw:ident, $words:literal;)* })*) => {
        $(
            $(#[$meta])*
            #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
            #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "snake_case"))]
            #[non_exhaustive]
            pub enum $name {
                $(#[doc = concat!("Checks the ", $words, "; `", stringify!($raw), "` in C.")] $(#[$alias])* $variant,)*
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
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(untagged))]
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
        #[doc(alias = "XFS_SCRUB_TYPE_PROBE")]
        Probe = XFS_SCRUB_TYPE_PROBE, "presence of scrub";
        #[doc(alias = "XFS_SCRUB_TYPE_UQUOTA")]
        UserQuota = XFS_SCRUB_TYPE_UQUOTA, "user quotas";
        #[doc(alias = "XFS_SCRUB_TYPE_GQUOTA")]
        GroupQuota = XFS_SCRUB_TYPE_GQUOTA, "group quotas";
        #[doc(alias = "XFS_SCRUB_TYPE_PQUOTA")]
        ProjectQuota = XFS_SCRUB_TYPE_PQUOTA, "project quotas";
        #[doc(alias = "XFS_SCRUB_TYPE_NLINKS")]
        LinkCounts = XFS_SCRUB_TYPE_NLINKS, "link counts";
        #[doc(alias = "XFS_SCRUB_TYPE_QUOTACHECK")]
        QuotaCounts = XFS_SCRUB_TYPE_QUOTACHECK, "quota counts";
        #[doc(alias = "XFS_SCRUB_TYPE_FSCOUNTERS")]
        Counters = XFS_SCRUB_TYPE_FSCOUNTERS, "summary counters";
    }

    /// A check of an allocation group.
    AgCheck as Ag {
        #[doc(alias = "XFS_SCRUB_TYPE_SB")]
        Superblock = XFS_SCRUB_TYPE_SB, "superblock";
        #[doc(alias = "XFS_SCRUB_TYPE_AGF")]
        Agf = XFS_SCRUB_TYPE_AGF, "AGF";
        #[doc(alias = "XFS_SCRUB_TYPE_AGFL")]
        Agfl = XFS_SCRUB_TYPE_AGFL, "AGFL";
        #[doc(alias = "XFS_SCRUB_TYPE_AGI")]
        Agi = XFS_SCRUB_TYPE_AGI, "AGI";
        #[doc(alias = "XFS_SCRUB_TYPE_BNOBT")]
        FreeSpaceByBlock = XFS_SCRUB_TYPE_BNOBT, "free-space btree by block";
        #[doc(alias = "XFS_SCRUB_TYPE_CNTBT")]
        FreeSpaceBySize = XFS_SCRUB_TYPE_CNTBT, "free-space btree by size";
        #[doc(alias = "XFS_SCRUB_TYPE_INOBT")]
        InodeBtree = XFS_SCRUB_TYPE_INOBT, "inode btree";
        #[doc(alias = "XFS_SCRUB_TYPE_FINOBT")]
        FreeInodeBtree = XFS_SCRUB_TYPE_FINOBT, "free inode btree";
        #[doc(alias = "XFS_SCRUB_TYPE_RMAPBT")]
        ReverseMaps = XFS_SCRUB_TYPE_RMAPBT, "reverse-map btree";
        #[doc(alias = "XFS_SCRUB_TYPE_REFCNTBT")]
        Refcounts = XFS_SCRUB_TYPE_REFCNTBT, "refcount btree";
    }

    /// A check of a realtime group.
    RtGroupCheck as RtGroup {
        #[doc(alias = "XFS_SCRUB_TYPE_RGSUPER")]
        Superblock = XFS_SCRUB_TYPE_RGSUPER, "superblock";
        #[doc(alias = "XFS_SCRUB_TYPE_RTBITMAP")]
        Bitmap = XFS_SCRUB_TYPE_RTBITMAP, "bitmap";
        #[doc(alias = "XFS_SCRUB_TYPE_RTSUM")]
        Summary = XFS_SCRUB_TYPE_RTSUM, "summary";
        #[doc(alias = "XFS_SCRUB_TYPE_RTRMAPBT")]
        ReverseMaps = XFS_SCRUB_TYPE_RTRMAPBT, "reverse-map btree";
        #[doc(alias = "XFS_SCRUB_TYPE_RTREFCBT")]
        Refcounts = XFS_SCRUB_TYPE_RTREFCBT, "refcount btree";
    }

    /// A check of a file.
    InodeCheck as Inode {
        #[doc(alias = "XFS_SCRUB_TYPE_INODE")]
        Core = XFS_SCRUB_TYPE_INODE, "inode record";
        #[doc(alias = "XFS_SCRUB_TYPE_BMBTD")]
        DataMap = XFS_SCRUB_TYPE_BMBTD, "data block map";
        #[doc(alias = "XFS_SCRUB_TYPE_BMBTA")]
        AttributeMap = XFS_SCRUB_TYPE_BMBTA, "attribute block map";
        #[doc(alias = "XFS_SCRUB_TYPE_BMBTC")]
        CowMap = XFS_SCRUB_TYPE_BMBTC, "copy-on-write block map";
        #[doc(alias = "XFS_SCRUB_TYPE_DIR")]
        Directory = XFS_SCRUB_TYPE_DIR, "directory entries";
        #[doc(alias = "XFS_SCRUB_TYPE_XATTR")]
        Attributes = XFS_SCRUB_TYPE_XATTR, "attributes";
        #[doc(alias = "XFS_SCRUB_TYPE_SYMLINK")]
        Symlink = XFS_SCRUB_TYPE_SYMLINK, "symlink target";
        #[doc(alias = "XFS_SCRUB_TYPE_PARENT")]
        Parent = XFS_SCRUB_TYPE_PARENT, "parent pointers";
        #[doc(alias = "XFS_SCRUB_TYPE_DIRTREE")]
        DirectoryTree = XFS_SCRUB_TYPE_DIRTREE, "place in the directory tree";
    }

    /// A check of a path in the metadata directory.
    PathCheck as MetadataPath {
        #[doc(alias = "XFS_SCRUB_TYPE_METAPATH")]
        Link = XFS_SCRUB_TYPE_METAPATH, "link";
    }
}

impl Check {
    pub(super) fn is_of_quota_records(self) -> bool {
        matches!(
            self,
            Self::FileSystem(FsCheck::UserQuota | FsCheck::GroupQuota | FsCheck::ProjectQuota)
        )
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
