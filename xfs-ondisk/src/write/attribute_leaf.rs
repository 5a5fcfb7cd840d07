//! The two forms in which attributes are stored: in the inode, and in the leaves of a hash tree.

use super::hash_tree::Leaves;
use super::transaction::put;
use crate::Structure;
use crate::format::attr::{self, Attr, AttrValue, Namespace};
use crate::format::attr_leaf::{
    self, AttrLeaf, FreeRun, Header, IndexEntry, LocalHeader, RemoteHeader,
};
use crate::format::hash_tree::{self, Links};
use crate::format::verify::fault::Verified;
use crate::format::{Geometry, Origin, attr_short};
use bytes::Bytes;
use std::ops::Range;
use zerocopy::IntoBytes;

/// One attribute. Those of one block share its bytes.
#[derive(Clone)]
pub(super) struct Stored {
    pub hash: u32,
    pub namespace: Namespace,
    pub name: Bytes,
    pub value: Value,
}

#[derive(Clone)]
pub(super) enum Value {
    Local(Bytes),
    /// In blocks of its own, from this one of the fork on.
    Remote {
        block: u32,
        length: u32,
    },
}

impl Stored {
    /// `attr` must point into `whole`.
    pub(super) fn of(attr: &Attr<'_>, hash: u32, whole: &Bytes) -> Self {
        let value = match attr.value {
            AttrValue::Local(bytes) => Value::Local(whole.slice_ref(bytes)),
            AttrValue::Remote { block, length } => Value::Remote { block, length },
        };
        Self { hash, namespace: attr.namespace, name: whole.slice_ref(attr.name), value }
    }

    fn flags(&self) -> u8 {
        match self.namespace {
            Namespace::Trusted => attr::TRUSTED,
            Namespace::Security => attr::SECURITY,
            Namespace::Parent => attr::PARENT,
            _ => 0,
        }
    }

    /// Its name and value in a leaf, without its entry in the index.
    pub(super) fn body_size(&self) -> usize {
        // The C structure of a remote one is two bytes longer than its fields.
        let unpadded = match &self.value {
            Value::Local(value) => size_of::<LocalHeader>() + value.len(),
            Value::Remote { .. } => size_of::<RemoteHeader>() + 2,
        };
        (unpadded + self.name.len()).next_multiple_of(4)
    }
}

/// The form for an inode, if each of them can have it.
pub(super) fn short_form(attributes: &[Stored]) -> Option<Vec<u8>> {
    let mut bytes = vec![0; size_of::<attr_short::Header>()];
    // A length of 255 is not allowed there.
    let length = |bytes: &[u8]| u8::try_from(bytes.len()).ok().filter(|&length| length < u8::MAX);
    for it in attributes {
        let Value::Local(value) = &it.value else { return None };
        let header = attr_short::EntryHeader {
            name_length: length(&it.name)?,
            value_length: length(value)?,
            flags: it.flags(),
        };
        bytes.extend([header.as_bytes(), &it.name, value].concat());
    }
    let header = attr_short::Header {
        total_size: u16::try_from(bytes.len()).ok()?.into(),
        count: attributes.len().try_into().ok()?,
        pad: 0,
    };
    put(&mut bytes, 0, &header);
    Some(bytes)
}

pub(super) struct AttributeLeaves;

impl Leaves for AttributeLeaves {
    type Item = Stored;
    const STRUCTURE: Structure = Structure::Attributes;

    fn hash(item: &Stored) -> u32 {
        item.hash
    }

    fn size(item: &Stored) -> usize {
        size_of::<IndexEntry>() + item.body_size()
    }

    fn room(geometry: &Geometry) -> usize {
        geometry.block_size as usize - hash_tree::entries_offset::<Header>(geometry)
    }

    fn territory(_: &Geometry) -> (Range<u64>, u64) {
        (0..u32::MAX.into(), 1)
    }

    fn decode(bytes: &[u8], geometry: &Geometry, origin: Origin) -> Verified<(Links, Vec<Stored>)> {
        let whole = Bytes::copy_from_slice(bytes);
        let leaf = AttrLeaf::parse(&whole, geometry, origin)?;
        Ok((
            leaf.links,
            leaf.iter()
                .zip(leaf.index)
                .map(|(it, entry)| Stored::of(&it, entry.hash.get(), &whole))
                .collect(),
        ))
    }

    fn verify(bytes: &[u8], geometry: &Geometry, origin: Origin) -> Verified {
        AttrLeaf::parse(bytes, geometry, origin).map(drop)
    }

    /// The index grows from the front, and the names and values from the back.
    fn encode(items: &[Stored], bytes: &mut [u8], geometry: &Geometry) -> [u16; 2] {
        let mut front = hash_tree::entries_offset::<Header>(geometry);
        let mut back = bytes.len();
        for item in items {
            back -= item.body_size();
            let name_length = item.name.len() as u8;
            let mut flags = item.flags();
            let name_at = match &item.value {
                Value::Local(value) => {
                    flags |= attr::LOCAL;
                    put(
                        bytes,
                        back,
                        &LocalHeader { value_length: (value.len() as u16).into(), name_length },
                    );
                    put(bytes, back + size_of::<LocalHeader>() + item.name.len(), &value[..]);
                    back + size_of::<LocalHeader>()
                }
                &Value::Remote { block, length } => {
                    put(
                        bytes,
                        back,
                        &RemoteHeader {
                            block: block.into(),
                            value_length: length.into(),
                            name_length,
                        },
                    );
                    back + size_of::<RemoteHeader>()
                }
            };
            put(bytes, name_at, &item.name[..]);
            put(
                bytes,
                front,
                &IndexEntry { hash: item.hash.into(), offset: (back as u16).into(), flags, pad: 0 },
            );
            front += size_of::<IndexEntry>();
        }
        let run = |base: usize, size: usize| FreeRun {
            base: (base as u16).into(),
            size: (size as u16).into(),
        };
        let header = Header {
            count: (items.len() as u16).into(),
            used_bytes: ((bytes.len() - back) as u16).into(),
            first_used: (back as u16).into(),
            holes: 0,
            pad: 0,
            free: [
                if back > front { run(front, back - front) } else { run(0, 0) },
                run(0, 0),
                run(0, 0),
            ],
        };
        put(bytes, hash_tree::header_size(geometry), &header);
        attr_leaf::MAGIC
    }
}
