//! What all forms of extended attribute share, and parent pointers, which are attributes.

use super::verify::fault::{Fault, Rule, Verified, at_least, equal, require};
use super::{Be32, Be64, Features, Geometry, Ino, Layout, dir, hash_tree};
use crate::format::basics::convert::halves;

pub(crate) const LOCAL: u8 = 1;
pub(crate) const TRUSTED: u8 = 1 << 1;
pub(crate) const SECURITY: u8 = 1 << 2;
pub(crate) const PARENT: u8 = 1 << 3;
pub(crate) const INCOMPLETE: u8 = 1 << 7;
/// The longest value.
pub(crate) const MAX_VALUE: u32 = 1 << 16;

/// Who may see an attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Namespace {
    /// `user.`
    User,
    /// `trusted.`, which also holds ACLs.
    Trusted,
    /// `security.`
    Security,
    /// Parent pointers, which only the kernel sees.
    Parent,
}

impl Namespace {
    #[inline]
    pub(crate) fn decode(field: &'static str, flags: u8) -> Verified<Self> {
        match flags {
            0 => Ok(Self::User),
            TRUSTED => Ok(Self::Trusted),
            SECURITY => Ok(Self::Security),
            PARENT => Ok(Self::Parent),
            _ if flags & INCOMPLETE != 0 => {
                Err(Fault::text(field, "a half-written attribute", "a complete one")
                    .breaks(Rule::CompleteAttribute))
            }
            _ => Err(Fault::rule(field, flags, "the flag of one namespace")),
        }
    }
}

/// Where an attribute's value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttrValue<'a> {
    /// Beside its name.
    Local(&'a [u8]),
    /// In blocks of its own.
    Remote {
        /// The first of them, in the attribute fork.
        block: u32,
        /// The value's length in bytes.
        length: u32,
    },
}

layout! {
    /// The value of a parent pointer, whose name is the file's name in that directory.
    #[doc(alias = "xfs_parent_rec")]
    ParentPointer (12) {
        inode: Be64 = "inumber" Pointer,
        generation: Be32 = "gen" Decimal,
    }
}

/// An extended attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attr<'a> {
    /// Its namespace.
    pub namespace: Namespace,
    /// Its name, without the namespace's prefix.
    pub name: &'a [u8],
    /// Its value.
    pub value: AttrValue<'a>,
}

impl<'a> Attr<'a> {
    /// The directory that it points to, if it is a parent pointer.
    #[inline]
    pub fn parent(&self) -> Option<&'a ParentPointer> {
        match (self.namespace, self.value) {
            (Namespace::Parent, AttrValue::Local(value)) => ParentPointer::view(value).ok(),
            _ => None,
        }
    }

    /// The hash by which it is indexed.
    #[inline]
    pub fn hash(&self, geometry: &Geometry) -> u32 {
        match self.parent() {
            Some(parent) => {
                // Hard links often share a name, so the directory's number goes into the hash too.
                let [high, low] = halves(parent.inode.get());
                geometry.dir_hash(self.name) ^ high ^ low
            }
            None => hash_tree::name_hash(self.name),
        }
    }

    #[inline]
    pub(super) fn verify(&self, geometry: &Geometry) -> Verified {
        if self.namespace != Namespace::Parent {
            at_least("list[].namelen", self.name.len(), 1u8)?;
            return require(!self.name.contains(&0), "list[].name", 0u8, "no NUL byte");
        }
        require(
            geometry.has(Features::PARENT),
            "list[].parent",
            1u8,
            "no parent pointer without the feature",
        )?;
        dir::verify_name("list[].name", self.name)?;
        let AttrValue::Local(value) = self.value else {
            return Err(Fault::text(
                "list[].local",
                "a remote value",
                "a parent pointer beside its name",
            ));
        };
        equal("list[].valuelen", value.len(), size_of::<ParentPointer>())?;
        geometry.verify_inode_number(
            "list[].parent_dir.inumber",
            Ino(ParentPointer::view(value)?.inode.get()),
        )
    }
}
