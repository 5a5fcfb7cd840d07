//! Tells the forms of directory and attribute blocks apart, also where the magic number is damaged.

use crate::format::hash_tree::{BlockInfo, BlockStamp};
use crate::format::{
    Geometry, Layout, attr_leaf, dir, dir_data, dir_free, dir_leaf, hash_tree, remote,
};
use core::mem::offset_of;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    DirSingle,
    DirData,
    DirSingleLeaf,
    DirLeaf,
    DirFree,
    Node,
    AttrLeaf,
    AttrValue,
}

impl Form {
    const DIRECTORY: [Self; 6] = [
        Self::DirSingle,
        Self::DirData,
        Self::DirFree,
        Self::DirSingleLeaf,
        Self::DirLeaf,
        Self::Node,
    ];
    const ATTRIBUTES: [Self; 3] = [Self::AttrValue, Self::AttrLeaf, Self::Node];

    /// How many bits of its magic number a block gets wrong.
    fn distance(self, block: &[u8], geometry: &Geometry) -> u32 {
        let version = usize::from(geometry.is_v5());
        let long = |magic: u32| {
            (u32::from_be_bytes([block[0], block[1], block[2], block[3]]) ^ magic).count_ones()
        };
        let short = |magic: [u16; 2]| {
            BlockInfo::view(block)
                .map_or(16, |info| (info.magic.get() ^ magic[version]).count_ones())
        };
        match self {
            Self::DirSingle => long(dir_data::SINGLE_MAGIC[version]),
            Self::DirData => long(dir_data::MAGIC[version]),
            Self::DirFree => long(dir_free::MAGIC[version]),
            Self::DirSingleLeaf => short(dir_leaf::SINGLE_MAGIC),
            Self::DirLeaf => short(dir_leaf::MAGIC),
            Self::Node => short(hash_tree::MAGIC),
            Self::AttrLeaf => short(attr_leaf::MAGIC),
            Self::AttrValue if geometry.is_v5() => long(remote::ATTR_MAGIC),
            Self::AttrValue => u32::MAX,
        }
    }

    pub(crate) fn has_magic(self, block: &[u8], geometry: &Geometry) -> bool {
        self.distance(block, geometry) == 0
    }

    /// Where a v5 block has its checksum, and where its UUID.
    pub(crate) fn stamp(self) -> (usize, usize) {
        match self {
            Self::DirSingle | Self::DirData | Self::DirFree => {
                (offset_of!(dir::BlockHeader, crc), offset_of!(dir::BlockHeader, uuid))
            }
            Self::AttrValue => (offset_of!(remote::Header, crc), offset_of!(remote::Header, uuid)),
            _ => (
                const { size_of::<BlockInfo>() + offset_of!(BlockStamp, crc) },
                const { size_of::<BlockInfo>() + offset_of!(BlockStamp, uuid) },
            ),
        }
    }

    /// The nearest of `forms` that has its magic number, give or take a bit, or else the UUID in its place.
    fn among(forms: &[Self], block: &[u8], geometry: &Geometry) -> Option<Self> {
        let distance = |form: &Self| form.distance(block, geometry);
        let stamped = |form: &Self| geometry.stamps(block, form.stamp().1);
        let forms = forms.iter().copied();
        let exact = forms.clone().find(|form| form.has_magic(block, geometry));
        let near = || {
            forms
                .clone()
                .filter(|form| !geometry.is_v5() && distance(form) == 1)
                .min_by_key(distance)
        };
        exact.or_else(|| forms.clone().filter(stamped).min_by_key(distance)).or_else(near)
    }

    /// `None` if nothing shows that it is a block of a directory.
    pub(crate) fn of_directory(block: &[u8], geometry: &Geometry) -> Option<Self> {
        Self::among(&Self::DIRECTORY, block, geometry)
    }

    /// `None` if nothing shows that it holds attributes, as with a value on v4.
    pub(crate) fn of_attributes(block: &[u8], geometry: &Geometry) -> Option<Self> {
        Self::among(&Self::ATTRIBUTES, block, geometry)
    }
}

impl Geometry {
    /// Whether a block has this file system's UUID at byte `at`.
    pub(crate) fn stamps(&self, block: &[u8], at: usize) -> bool {
        self.is_v5() && block.get(at..).is_some_and(|rest| rest.starts_with(&self.metadata_uuid.0))
    }
}
