//! One node of a btree in memory, and how it is read and written.

use crate::format::basics::field::big_endian;
use crate::format::btree::{self, Key, LongHeader, NO_SIBLING, ShortHeader, Tree};
use crate::format::unverified::tree_shape::{Parts, TreeShape};
use crate::format::{FsBlock, Geometry, Group, Origin, Sector};
use crate::locate::Locate;
use crate::write::transaction::{Transaction, contradiction, put};
use crate::{Place, Result};
use zerocopy::Immutable;
use zerocopy::IntoBytes;

pub(in crate::write) trait Editable:
    Tree<Record: Copy + IntoBytes + Immutable, Keys: Copy + IntoBytes + Immutable> + Sized
{
    /// The keys of a leaf that starts with `record`.
    fn keys_of(record: &Self::Record) -> Self::Keys;

    /// Where records overlap, keys also say how far those below them reach.
    fn reaching(keys: Self::Keys, _highest: Key) -> Self::Keys {
        keys
    }
}

/// Where a tree's root is kept.
pub(in crate::write) enum Root<'a, T: Editable> {
    /// In a block, which has this number and level.
    Block(u64, u16),
    /// In an inode, which has room for so many records, or so many children.
    Inode(&'a mut Node<T>, [usize; 2]),
}

/// What a tree needs from its owner in order to be changed.
pub(in crate::write) trait TreeOwner<T: Editable>: TreeSpace<T> {
    fn root(&mut self) -> Root<'_, T>;
    /// Only for a root in a block.
    fn move_root(&mut self, _number: u64, _level: u16) {}

    fn give_block(&mut self, transaction: &mut Transaction, number: u64) -> Result<()>;
}

/// Where a btree lies, and where its new blocks come from. That is enough to build one from its leaves.
pub(in crate::write) trait TreeSpace<T: Editable> {
    fn place(&self) -> Place;
    fn group(&self) -> Group;
    fn take_block(&mut self, transaction: &mut Transaction) -> Result<u64>;
}

/// A leaf has only records, and any other node only children.
pub(in crate::write) struct Node<T: Editable> {
    pub level: u16,
    pub records: Vec<T::Record>,
    pub children: Vec<(T::Keys, u64)>,
    pub(super) siblings: [u64; 2],
}

impl<T: Editable> Node<T> {
    pub(in crate::write) fn empty(level: u16) -> Self {
        Self { level, records: Vec::new(), children: Vec::new(), siblings: [NO_SIBLING; 2] }
    }

    pub(in crate::write) fn len(&self) -> usize {
        self.records.len() + self.children.len()
    }

    /// How many entries a block has room for at this node's level.
    pub(super) fn capacity(&self, geometry: &Geometry) -> usize {
        TreeShape::of::<T>().capacity(geometry, self.level)
    }

    /// How many entries come before `key`, or have it.
    pub(super) fn count_up_to(&self, key: Key) -> usize {
        self.records.partition_point(|it| T::record_key(it) <= key)
            + self.children.partition_point(|(it, _)| T::child_key(it) <= key)
    }

    /// What its parent says of it. It must not be empty.
    pub(super) fn keys(&self) -> T::Keys {
        let highs = self.records.iter().map(T::record_high_key);
        let highest = highs
            .chain(self.children.iter().map(|(keys, _)| T::child_high_key(keys)))
            .max()
            .flatten();
        let first = self.records.first().map_or_else(|| self.children[0].0, T::keys_of);
        highest.map_or(first, |highest| T::reaching(first, highest))
    }

    /// Moves the entries from `at` on into a new node.
    pub(super) fn split_off(&mut self, at: usize) -> Self {
        let mut right = Self::empty(self.level);
        match self.level {
            0 => right.records = self.records.split_off(at),
            _ => right.children = self.children.split_off(at),
        }
        right
    }

    pub(super) fn append(&mut self, other: &mut Self) {
        self.records.append(&mut other.records);
        self.children.append(&mut other.children);
    }

    pub(in crate::write) fn decode(bytes: &[u8], parts: &Parts, place: Place) -> Result<Self> {
        let shape = TreeShape::of::<T>();
        let mut node = Self::empty(parts.level);
        let items = &bytes[parts.items.clone()];
        if parts.level == 0 {
            node.records = items
                .chunks_exact(shape.record_size)
                .map(|it| Transaction::record(it, place))
                .collect::<Result<_>>()?;
        } else {
            for (keys, pointer) in
                items.chunks_exact(shape.key_size).zip(shape.children(bytes, parts))
            {
                node.children.push((Transaction::record(keys, place)?, pointer));
            }
        }
        Ok(node)
    }

    /// Fills in the entries, where `parts` says that they go.
    pub(in crate::write) fn encode(&self, bytes: &mut [u8], parts: &Parts) {
        let shape = TreeShape::of::<T>();
        put(bytes, parts.items.start, &self.records[..]);
        for (index, (keys, pointer)) in self.children.iter().enumerate() {
            put(bytes, parts.items.start + index * shape.key_size, keys);
            put(
                bytes,
                parts.pointers.start + index * shape.pointer_size,
                &pointer.to_be_bytes()[8 - shape.pointer_size..],
            );
        }
    }

    pub(super) fn load(
        transaction: &Transaction,
        owner: &impl TreeSpace<T>,
        number: u64,
        level: u16,
    ) -> Result<Self> {
        let geometry = &transaction.geometry;
        let shape = TreeShape::of::<T>();
        let (place, origin) = locate(transaction, owner, number)?;
        let start = Sector(origin.sector).start();
        let bytes = transaction.read(start..start + geometry.bytes(1), place)?;
        (shape.verify)(&bytes, geometry, origin).in_place(place)?;
        let mut node = Self::decode(&bytes, &shape.block(&bytes, geometry), place)?;
        let is_in_order = node.records.is_sorted_by_key(T::record_key)
            && node.children.is_sorted_by_key(|it| T::child_key(&it.0));
        if node.level != level || !is_in_order || level > 0 && node.children.is_empty() {
            return Err(contradiction(
                place,
                "level",
                "another level, or entries out of order",
                "a node of this tree",
            ));
        }
        node.records
            .iter()
            .try_for_each(|it| T::verify_record(it, geometry, owner.group()))
            .in_place(place)?;
        let width = shape.pointer_size;
        let sibling = |at: usize| match &bytes[at..at + width] {
            bytes if bytes.iter().all(|&byte| byte == 0xff) => NO_SIBLING,
            bytes => big_endian(bytes),
        };
        node.siblings = [sibling(8), sibling(8 + width)];
        Ok(node)
    }

    pub(super) fn store(
        &self,
        transaction: &mut Transaction,
        owner: &impl TreeSpace<T>,
        number: u64,
    ) -> Result<()> {
        let geometry = transaction.geometry;
        let shape = TreeShape::of::<T>();
        let (place, origin) = locate(transaction, owner, number)?;
        let magic = T::MAGIC[usize::from(geometry.is_v5())].into();
        let level = self.level.into();
        let count = (self.len() as u16).into();
        let [left, right] = self.siblings;
        let sector = origin.sector.into();
        let uuid = geometry.metadata_uuid;
        let lsn = 0.into();
        let crc = 0.into();
        let header = if T::IN_INODE {
            let left = left.into();
            let right = right.into();
            let owner = origin.owner.into();
            LongHeader {
                magic,
                level,
                count,
                left,
                right,
                sector,
                lsn,
                uuid,
                owner,
                crc,
                pad: 0.into(),
            }
            .as_bytes()
            .to_vec()
        } else {
            let left = (left as u32).into();
            let right = (right as u32).into();
            let owner = (origin.owner as u32).into();
            ShortHeader { magic, level, count, left, right, sector, lsn, uuid, owner, crc }
                .as_bytes()
                .to_vec()
        };
        let mut bytes = vec![0; geometry.block_size as usize];
        put(&mut bytes, 0, &header[..(shape.header_size)(&geometry)]);
        let parts = shape.block(&bytes, &geometry);
        self.encode(&mut bytes, &parts);
        transaction.write_at(place, bytes, |bytes, geometry| {
            btree::Node::<T>::parse(bytes, geometry, origin).map(drop)
        })
    }
}

fn locate<T: Editable>(
    transaction: &Transaction,
    owner: &impl TreeSpace<T>,
    number: u64,
) -> Result<(Place, Origin)> {
    let geometry = &transaction.geometry;
    let place = owner.place();
    let (group, block) = if T::IN_INODE {
        geometry.split_block(FsBlock(number), false)
    } else {
        (owner.group(), number)
    };
    geometry.verify_block("ptrs[]", group, block).in_place(place)?;
    let offset = geometry.group_offset(group, block);
    let (crate::format::Group::Ag(ag) | crate::format::Group::Realtime(ag)) = group;
    Ok((
        place.at(offset),
        Origin::new(Sector::containing(offset), place.inode.map_or(ag.into(), |inode| inode.0)),
    ))
}
