//! Writes an inode anew, with either fork or both.

use super::{RealtimeSpace, Rebuilder};
use crate::format::attr::Namespace;
use crate::format::extent::{Extent, PackedExtent};
use crate::format::inode::{
    Core, Extension, FileType, Flags, Fork, ForkFormat, Inode, MetadataKind,
};
use crate::format::{Features, Ino};
use crate::write::attributes::{self, Key};
use crate::write::block_map::Map;
use crate::write::btree::{Root, TreeOwner, bulk};
use crate::write::directory;
use crate::write::directory_blocks::Entry;
use crate::write::file::{Contents, File};
use crate::write::transaction::Transaction;
use crate::{Result, Structure};

/// How many blocks are copied at once.
const PIECE: u64 = 64;

pub(crate) struct NewInode<'a> {
    pub number: Ino,
    /// The fields that describe the forks are ignored.
    pub core: Core,
    pub extension: Option<Extension>,
    pub flags: Flags,
    pub file_type: FileType,
    pub links: u32,
    /// The inode as it is, if a fork of it is kept, and the blocks of the forks that are.
    pub old: Option<(Inode<'a>, u64)>,
    /// `None` keeps the fork.
    pub data: Option<Data<'a>>,
    pub attributes: Option<Vec<NamedValue<'a>>>,
}

/// An attribute's namespace, name and value.
type NamedValue<'a> = (Namespace, &'a [u8], &'a [u8]);

pub(crate) enum Data<'a> {
    /// The file has `extents` already, as far as its AGs go. For each of `copies` it gets new blocks with the same bytes.
    Extents {
        extents: &'a [Extent],
        copies: &'a [Extent],
    },
    Directory {
        parent: Ino,
        entries: &'a [NewEntry],
    },
    Target(&'a [u8]),
    /// Also for a FIFO or a socket.
    Device(u32),
    Realtime(MetadataKind, &'a RealtimeSpace),
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NewEntry {
    pub inode: Ino,
    pub name: Vec<u8>,
    pub file_type: FileType,
}

impl Rebuilder {
    /// The blocks of the forks that are not kept must be free by now, except for a regular file's extents.
    pub(crate) fn write_inode(&mut self, new: &NewInode<'_>) -> Result<()> {
        let transaction = &mut self.0;
        let mut file = without_new_forks(transaction, new)?;
        if let Some(Data::Device(number)) = new.data {
            file.data = Contents::Other(ForkFormat::Device as u8, number.to_be_bytes().into());
        }
        // The attributes go first, since they decide how much of the inode is left.
        if let Some(all) = &new.attributes {
            let keys = all.iter().map(|&(namespace, name, value)| Key::new(namespace, name, value));
            attributes::set_many(transaction, &mut file, &keys.collect::<Result<Vec<_>>>()?)?;
            if transaction.geometry.has(Features::PARENT) {
                attributes::make_room(transaction, &mut file, 1)?;
            }
        }
        match new.data {
            Some(Data::Extents { extents, copies }) => {
                write_extents(transaction, &mut file, extents, copies)?
            }
            Some(Data::Directory { parent, entries }) => {
                write_entries(transaction, &mut file, parent, entries)?
            }
            Some(Data::Target(target)) => write_target(transaction, &mut file, target)?,
            Some(Data::Realtime(kind, space)) => space.write(transaction, &mut file, kind)?,
            Some(Data::Device(_)) | None => {}
        }
        file.store(transaction)
    }
}

fn without_new_forks(transaction: &Transaction, new: &NewInode<'_>) -> Result<File> {
    let geometry = &transaction.geometry;
    let mut file = File {
        number: new.number,
        core: Core {
            flags: (new.flags.bits() as u16).into(),
            fork_offset: 0,
            blocks: 0.into(),
            extents: 0.into(),
            attr_extents: 0.into(),
            ..new.core
        },
        extension: new
            .extension
            .map(|it| Extension { flags2: ((new.flags.bits() >> 16) as u64).into(), ..it }),
        flags: new.flags,
        file_type: new.file_type,
        links: new.links,
        data: Contents::none(),
        attributes: Contents::none(),
        extents: [0; 2],
        area: geometry.inode_size as usize
            - size_of::<Core>()
            - geometry.by_version(0, size_of::<Extension>()),
    };
    let Some((inode, blocks)) = &new.old else { return Ok(file) };
    let old = File::of(inode, new.file_type, transaction)?;
    file.core.blocks = (*blocks).into();
    // A btree's root is laid out for the room that it has.
    let is_tree =
        matches!(inode.format(Fork::Data), Some(ForkFormat::Btree | ForkFormat::MetadataBtree));
    if new.attributes.is_none() || new.data.is_none() && is_tree {
        file.core.fork_offset = old.core.fork_offset;
    }
    if new.data.is_none() {
        (file.data, file.extents[0]) = (old.data, old.extents[0]);
    }
    if new.attributes.is_none() {
        (file.attributes, file.extents[1]) = (old.attributes, old.extents[1]);
    }
    Ok(file)
}

fn write_extents(
    transaction: &mut Transaction,
    file: &mut File,
    extents: &[Extent],
    copies: &[Extent],
) -> Result<()> {
    let geometry = transaction.geometry;
    file.extents[0] = extents.len() as u64;
    file.count_blocks(extents.iter().map(|it| it.blocks as i64).sum())?;
    let mut map = Map::of(transaction, file, Fork::Data);
    let Root::Inode(_, room) = map.root() else { return Ok(()) };
    let root = bulk::load_below_inode(
        transaction,
        &mut map,
        extents.iter().map(PackedExtent::pack).collect(),
        room,
    )?;
    map.file.data = Contents::Mapped(root);
    for original in copies {
        map.fill(transaction, original.file_blocks())?;
        for first in original.file_blocks().step_by(PIECE as usize) {
            let piece = original.part(first..original.file_end().min(first + PIECE));
            let located = map.locate(transaction, piece.file_blocks(), Structure::FileData)?;
            let start = geometry.block_offset(piece.start);
            let bytes =
                transaction.read(start..start + geometry.bytes(piece.blocks), located.place)?;
            located.write(transaction, bytes, |_, _, _| Ok(()))?;
        }
    }
    Ok(())
}

fn write_entries(
    transaction: &mut Transaction,
    file: &mut File,
    parent: Ino,
    entries: &[NewEntry],
) -> Result<()> {
    let entry = |name: &[u8], inode, file_type| Entry {
        name: name.into(),
        inode,
        file_type: Some(file_type),
        offset: 0,
    };
    let dots =
        [entry(b".", file.number, FileType::Directory), entry(b"..", parent, FileType::Directory)];
    let all =
        dots.into_iter().chain(entries.iter().map(|it| entry(&it.name, it.inode, it.file_type)));
    directory::write_all(transaction, file, all.collect())
}

fn write_target(transaction: &mut Transaction, file: &mut File, target: &[u8]) -> Result<()> {
    file.core.size = (target.len() as u64).into();
    if target.len() <= file.room(Fork::Data) {
        file.data = Contents::Local(target.into());
        return Ok(());
    }
    attributes::write_pieces(
        transaction,
        &mut Map::of(transaction, file, Fork::Data),
        0,
        target,
        Structure::Symlink,
    )
}
