//! What a superblock's copies must agree with it on.

use super::Superblock;
use crate::format::v5::stamp::same_uuid;
use crate::format::verify::fault::{Refine, Rule, Verified, equal, equal_bits};
use crate::format::{Code, Features, Layout};
use zerocopy::IntoBytes;

/// Growing changes these, and writes the copies after the primary.
const SIZES: [&str; 8] =
    ["dblocks", "agcount", "rblocks", "rextents", "rextsize", "rbmblocks", "rextslog", "rgcount"];

/// Nothing changes these. The kernel lets every field that is not listed go stale.
const FIXED: [&str; 18] = [
    "blocksize",
    "logstart",
    "agblocks",
    "logblocks",
    "sectsize",
    "inodesize",
    "inoalignmt",
    "dirblklog",
    "logsectlog",
    "logsectsize",
    "logsunit",
    "features_compat",
    "features_ro_compat",
    "spino_align",
    "rgextents",
    "rgblklog",
    "rtstart",
    "rtreserved",
];

impl Superblock {
    fn same_fields(&self, other: &Self, names: &[&'static str]) -> Verified {
        let mut fields = names.iter().filter_map(|name| Self::field(name));
        fields.try_for_each(|field| {
            let [own, others] = [self, other].map(|sb| field.read(sb.as_bytes()).unwrap_or(0));
            equal(field.name, own, others).code(Code::SuperblockMismatch)
        })
    }

    /// Verifies that this describes the same file system as `other`, at whatever size.
    pub(crate) fn same_shape(&self, other: &Self) -> Verified {
        self.same_fields(other, &FIXED)?;
        // The version bits come last: a caller may tolerate them, and that must hide nothing else.
        same_uuid("uuid", &self.metadata_uuid(), &other.metadata_uuid())?;
        let mut set_in_use = Features::ATTRIBUTES | Features::QUOTA | Features::NEEDS_REPAIR;
        if !self.is_v5() {
            set_in_use |=
                Features::NLINK32 | Features::MORE_BITS | Features::ATTR2 | Features::PROJID32;
        }
        let [own, others] = [self, other].map(|sb| sb.features().difference(set_in_use).words());
        let same_word = |field, word: usize| {
            equal_bits(field, own[word], others[word]).code(Code::SuperblockMismatch)
        };
        same_word("features_incompat", 3)?;
        same_word("features2", 1)?;
        same_word("versionnum", 0).breaks(Rule::SameVersionBits)
    }

    pub(crate) fn same_size(&self, other: &Self) -> Verified {
        self.same_fields(other, &SIZES)
    }

    pub(crate) fn same_as(&self, other: &Self) -> Verified {
        self.same_shape(other).and_then(|()| self.same_size(other))
    }

    /// Whether the two agree on those features of version 4 that mkfs fixes for good.
    pub(crate) fn has_layout_of(&self, other: &Self) -> bool {
        let later = Features::LOG_V2 | Features::ATTRIBUTES | Features::NLINK32 | Features::QUOTA;
        (self.features() ^ other.features()).difference(later).words()[0] == 0
    }
}
