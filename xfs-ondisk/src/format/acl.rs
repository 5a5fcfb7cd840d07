//! POSIX access control lists, which are stored as two trusted attributes.

use super::attr::{Attr, Namespace};
use super::basics::field::{array, split};
use super::verify::fault::{Refine, Verified, at_most, equal, require};
use super::{Be16, Be32, Code};

const OWNER: u32 = 0x01;
const USER: u32 = 0x02;
const OWNING_GROUP: u32 = 0x04;
const GROUP: u32 = 0x08;
const MASK: u32 = 0x10;
const OTHER: u32 = 0x20;

/// The trusted attributes that hold a file's own list, and the one that a directory hands down.
pub(crate) const NAMES: [&[u8]; 2] = [b"SGI_ACL_FILE", b"SGI_ACL_DEFAULT"];

layout! {
    /// What one user or group may do.
    #[doc(alias = "xfs_acl_entry")]
    AclEntry (12) {
        tag: Be32 = "tag" Hex,
        id: Be32 = "id" Decimal,
        permissions: Be16 = "perm" Octal,
        pad: Be16 = "pad" Padding,
    }
}

/// Whether an attribute holds an ACL.
#[inline]
pub fn is_acl(attr: &Attr<'_>) -> bool {
    attr.namespace == Namespace::Trusted && NAMES.contains(&attr.name)
}

/// Verifies the value of such an attribute.
pub fn parse(value: &[u8]) -> Verified<&[AclEntry]> {
    parse_entries(value).code(Code::BadAcl)
}

fn parse_entries(value: &[u8]) -> Verified<&[AclEntry]> {
    let (count, rest) = split::<Be32>(value)?;
    let entries: &[AclEntry] = array("acl.count", rest, count.get() as usize)?;
    equal("valuelen", value.len(), size_of::<Be32>().saturating_add(size_of_val(entries)))?;
    let mut seen = 0;
    for (index, entry) in entries.iter().enumerate() {
        let tag = entry.tag.get();
        // Only named users and groups may have several entries.
        let fresh = seen & tag == 0 || tag == USER || tag == GROUP;
        require(
            tag.is_power_of_two() && tag <= OTHER && fresh,
            "acl[].tag",
            tag,
            "a known tag, used once",
        )
        .at(index)?;
        at_most("acl[].perm", entry.permissions, 7u8).at(index)?;
        seen |= tag;
    }
    // POSIX requires the three classic entries, and a mask as soon as anyone else is named.
    let needed = OWNER | OWNING_GROUP | OTHER | if seen & (USER | GROUP) != 0 { MASK } else { 0 };
    require(
        entries.is_empty() || seen & needed == needed,
        "acl.count",
        *count,
        "entries for owner, group, other and any mask",
    )?;
    Ok(entries)
}
