//! The items of a transaction, typed.

use super::fields::{Fields, Regions};
use super::intent::{Intent, IntentKind};
use crate::format::quota::QuotaKind;
use crate::format::verify::fault::{Verified, at_least, at_most, between};
use crate::format::{Ino, Sector};
use std::ops::Range;

const INODE: u16 = 0x123b;
const BUFFER: u16 = 0x123c;
const QUOTA: u16 = 0x123d;
const QUOTA_OFF: u16 = 0x123e;
const INODE_CHUNK: u16 = 0x123f;

/// A block's changes are logged in pieces of this many bytes.
const PIECE: usize = 128;

/// One change in a transaction.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Item<'a> {
    /// New bytes for a block of metadata, or word that the block was freed.
    Buffer(BufferItem<'a>),
    /// An inode's new fields, and perhaps its forks.
    Inode(InodeItem<'a>),
    /// Blocks that were made into free inodes.
    InodeChunk(ChunkItem),
    /// A new quota record.
    Quota(QuotaItem<'a>),
    /// These quotas were turned off.
    QuotaOff(Vec<QuotaKind>),
    /// Work that a later transaction is to do.
    Intent(Intent),
    /// The intent of this kind and ID has been done.
    Done(IntentKind, u64),
    /// A kind of item that this version does not know, by its number.
    Unknown(u16),
}

/// Changes to a block.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BufferItem<'a> {
    /// The block's bytes on the data device.
    pub block: Range<u64>,
    /// The new bytes, each run with its offset in the block.
    pub changes: Vec<(usize, &'a [u8])>,
    pub(super) flags: u16,
}

/// An inode's new state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct InodeItem<'a> {
    /// Which inode.
    pub inode: Ino,
    /// The bytes on the data device of the *cluster* of inodes that it is written with.
    pub cluster: Range<u64>,
    pub(super) offset_in_cluster: u32,
    /// Its fields, in the host's byte order.
    pub(super) core: &'a [u8],
    pub(super) device_number: Option<u32>,
    /// For data, and for attributes.
    pub(super) forks: [Option<ForkImage<'a>>; 2],
    /// Whether each fork's btree came from another inode, and still names that as its owner.
    pub(super) has_new_owner: [bool; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ForkImage<'a> {
    AsOnDisk(&'a [u8]),
    /// The root of a btree, laid out like the tree's other blocks.
    Root(&'a [u8]),
}

/// New, free inodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChunkItem {
    /// Their AG.
    pub ag: u32,
    /// Their first block in it.
    pub start: u32,
    /// How many blocks they fill.
    pub blocks: u32,
    /// How many there are.
    pub inodes: u32,
    pub(super) inode_size: u32,
    pub(super) generation: u32,
}

/// A quota record's new state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct QuotaItem<'a> {
    /// The user, group or project.
    pub id: u32,
    /// Where the record is on the data device, in bytes.
    pub offset: u64,
    /// The record as on the disk, without its checksum and what follows that.
    pub record: &'a [u8],
    /// Where the block that holds the record starts.
    block_start: u64,
}

impl Item<'_> {
    /// Its kind in a word or two, which will not change.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Buffer(buffer) if buffer.is_cancellation() => "freed_block",
            Self::Buffer(_) => "block",
            Self::Inode(_) => "inode",
            Self::InodeChunk(_) => "inode_chunk",
            Self::Quota(_) => "quota",
            Self::QuotaOff(_) => "quota_off",
            Self::Intent(_) => "intent",
            Self::Done(..) => "intent_done",
            Self::Unknown(_) => "unknown",
        }
    }
}

/// Each item's first region starts with its kind and its number of regions.
pub(super) fn parse_all<'a>(mut regions: &[&'a [u8]], items: &mut Vec<Item<'a>>) -> Verified {
    while let Some(first) = regions.first() {
        let mut fields = Fields(first);
        let kind = fields.u16()?;
        let count = usize::from(fields.u16()?);
        let intent = IntentKind::of_item(kind);
        if intent.is_none() && !(INODE..=INODE_CHUNK).contains(&kind) {
            items.push(Item::Unknown(kind));
            break;
        }
        between("size", count, 1u8, regions.len())?;
        let fields = &mut fields;
        let rest = &mut Regions(regions[1..count].iter());
        items.push(match (kind, intent) {
            (_, Some((kind, false))) => Item::Intent(Intent::parse(kind, fields, rest)?),
            (_, Some((kind, true))) => Item::Done(kind, fields.u32().and_then(|_| fields.u64())?),
            (BUFFER, _) => Item::Buffer(BufferItem::parse(fields, rest)?),
            (INODE, _) => Item::Inode(InodeItem::parse(fields, rest)?),
            (QUOTA, _) => Item::Quota(QuotaItem::parse(fields, rest)?),
            (QUOTA_OFF, _) => {
                Item::QuotaOff(QuotaKind::accounted_in(fields.u32()? as u16).collect())
            }
            _ => Item::InodeChunk(ChunkItem::parse(fields)?),
        });
        regions = &regions[count..];
    }
    Ok(())
}

impl<'a> BufferItem<'a> {
    fn parse(fields: &mut Fields<'a>, regions: &mut Regions<'a, '_>) -> Verified<Self> {
        let flags = fields.u16()?;
        let length = usize::from(fields.u16()?) * Sector::LEN;
        let start = fields.sector_offset()?;
        let words = fields.u32()?;
        at_least("blf_len", length, 512u16)?;
        at_most("blf_map_size", words, 17u8)?;
        // A bit for each piece. A run of set bits has one region, or several in a row.
        let map = fields.bytes(4 * words as usize)?;
        let is_logged = |piece: &usize| map[piece / 8] >> (piece % 8) & 1 == 1;
        let mut item = Self { block: start..start + length as u64, changes: Vec::new(), flags };
        let mut pieces = 0..if item.is_cancellation() { 0 } else { 8 * map.len() };
        while let Some(first) = pieces.find(is_logged) {
            let region = regions.next()?;
            let count = (first..pieces.end).take_while(is_logged).count().min(region.len() / PIECE);
            between("blf_data_map", (first + count) * PIECE, (first + 1) * PIECE, length)?;
            item.changes.push((first * PIECE, &region[..count * PIECE]));
            pieces.start = first + count;
        }
        Ok(item)
    }

    /// Whether the block was freed. It may hold a file's data by now, so earlier changes to it are void.
    pub fn is_cancellation(&self) -> bool {
        self.flags & 0x2 != 0
    }

    /// Whether it is a cluster of inodes, of which only the links of the unlinked lists are meant.
    pub fn has_only_unlinked_lists(&self) -> bool {
        self.flags & 0x1 != 0
    }

    /// The kind of its records, if it is a block of a quota file.
    pub(super) fn quota_kind(&self) -> Option<QuotaKind> {
        let flags = [(0x4, QuotaKind::User), (0x8, QuotaKind::Project), (0x10, QuotaKind::Group)];
        flags.into_iter().find(|(flag, _)| self.flags & flag != 0).map(|(_, kind)| kind)
    }

    pub(super) fn contents(&self) -> Contents {
        match self.flags >> 11 {
            1..=3 | 8 => Contents::Records,
            10..=15 => Contents::Directory,
            19 | 20 => Contents::RealtimeSpace,
            _ => Contents::Other,
        }
    }
}

/// What a logged block holds, as far as replay cares.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Contents {
    /// Inodes or quota records, which each have a checksum of their own.
    Records,
    /// A directory's block or a fragment of one, or an inner block of an attribute tree.
    Directory,
    /// The realtime bitmap or its summary.
    RealtimeSpace,
    Other,
}

impl<'a> InodeItem<'a> {
    fn parse(fields: &mut Fields<'a>, regions: &mut Regions<'a, '_>) -> Verified<Self> {
        // 64-bit hosts have four bytes of padding after the forks' sizes.
        let padding = if fields.0.len() >= 52 { 4 } else { 0 };
        let logged = fields.u32()?;
        fields.bytes(4 + padding)?;
        let inode = Ino(fields.u64()?);
        let device_number = fields.u32()?;
        fields.bytes(12)?;
        let start = fields.sector_offset()?;
        let sectors = fields.u32()?;
        let offset_in_cluster = fields.u32()?;
        let core = regions.next()?;
        let mut fork = |as_on_disk: u32, root: u32| match logged & (as_on_disk | root) {
            0 => Ok(None),
            form if form == root => regions.next().map(|bytes| Some(ForkImage::Root(bytes))),
            _ => regions.next().map(|bytes| Some(ForkImage::AsOnDisk(bytes))),
        };
        Ok(Self {
            inode,
            cluster: start..start + u64::from(sectors) * Sector::BYTES,
            offset_in_cluster,
            core,
            device_number: (logged & 0x10 != 0).then_some(device_number),
            forks: [fork(0x2 | 0x4, 0x8)?, fork(0x40 | 0x80, 0x100)?],
            has_new_owner: [logged & 0x200 != 0, logged & 0x400 != 0],
        })
    }

    /// Its type and permissions: 0 if it was freed.
    pub fn mode(&self) -> u16 {
        self.core.get(2..4).map_or(0, |bytes| u16::from_le_bytes([bytes[0], bytes[1]]))
    }
}

impl ChunkItem {
    fn parse(fields: &mut Fields<'_>) -> Verified<Self> {
        // Unlike the others, this item is big-endian.
        let mut next = || fields.array().map(u32::from_be_bytes);
        Ok(Self {
            ag: next()?,
            start: next()?,
            inodes: next()?,
            inode_size: next()?,
            blocks: next()?,
            generation: next()?,
        })
    }
}

impl<'a> QuotaItem<'a> {
    const RECORD: usize = 104;

    /// The bytes of the whole block, which the kernel reads and verifies to change one record.
    pub(super) fn block(&self, geometry: &crate::format::Geometry) -> Range<u64> {
        self.block_start..self.block_start + geometry.bytes(1)
    }

    fn parse(fields: &mut Fields<'a>, regions: &mut Regions<'a, '_>) -> Verified<Self> {
        let id = fields.u32()?;
        let block = fields.sector_offset()?;
        let _blocks = fields.u32()?;
        let offset = block + u64::from(fields.u32()?);
        Ok(Self {
            id,
            offset,
            block_start: block,
            record: Fields(regions.next()?).bytes(Self::RECORD)?,
        })
    }
}
