//! A file's names. Each is an entry, a count and perhaps a parent pointer, which change together.
//!
//! A file that has none is on one of its AG's *unlinked lists*, so that a mount after a crash can free it.

use super::block_map::Map;
use super::directory_blocks::Entry;
use super::file::{Contents, File};
use super::transaction::{Transaction, adjusted, contradiction};
use super::{IfPresent, attributes, directory, inodes, quota};
use crate::format::attr::{Namespace, ParentPointer};
use crate::format::inode::{FileType, Flags, Fork, Inode};
use crate::format::{Features, Ino, NULL32, dir};
use crate::locate::Locate;
use crate::{Error, Result, Structure};
use zerocopy::IntoBytes;

const REGULAR_FOR_OWNER: u16 = 0o100600;

/// What a new entry says of its file's type. All but the first are damage, for tests.
#[derive(Clone, Copy)]
#[cfg_attr(
    not(feature = "write"),
    expect(dead_code, reason = "only the expert commands do damage")
)]
pub(crate) enum EntryType {
    Own,
    Claimed(FileType),
    Unknown,
}

fn refuse<T>(why: impl Into<String>) -> Result<T> {
    Err(Error::InvalidRequest(why.into()))
}

pub(super) fn create_unlinked(transaction: &mut Transaction) -> Result<Ino> {
    let geometry = transaction.geometry;
    let number = inodes::allocate(transaction, geometry.split_inode(transaction.volume.root()).0)?;
    let place = transaction.volume.inode_place(Structure::Inode, number);
    let old = transaction.volume.read(place, geometry.inode_size)?;
    let old = Inode::parse(&old, &geometry, number).in_place(place)?;
    if old.core().mode != 0 {
        return Err(contradiction(place, "mode", "a file", "a free inode, as the btree says"));
    }
    let blank = inodes::blank(transaction, number, old.core().generation.get());
    let mut file = File::of(
        &Inode::view(&blank, &geometry, number).in_place(place)?,
        FileType::Regular,
        transaction,
    )?;
    file.flags.set(Flags::BIGTIME, geometry.has(Features::BIGTIME));
    file.flags.set(Flags::NREXT64, geometry.has(Features::NREXT64));
    let now = file.now();
    (file.core.mode, file.core.accessed, file.core.modified) = (REGULAR_FOR_OWNER.into(), now, now);
    if let Some(extension) = &mut file.extension {
        (extension.created, extension.flags2) = (now, ((file.flags.bits() >> 16) as u64).into());
    }
    file.data = Contents::none();
    if geometry.has(Features::PARENT) {
        attributes::make_room(transaction, &mut file, 1)?;
    }
    enlist(transaction, &mut file)?;
    file.store(transaction)?;
    quota::charge(transaction, file.charged(), 0, 1).map(|()| number)
}

pub(super) fn delete_unlinked(transaction: &mut Transaction, number: Ino) -> Result<()> {
    let mut file = File::load(transaction, number)?;
    let is_special = file.extents[0] > 0 && file.flags.intersects(Flags::REFLINK | Flags::REALTIME);
    if file.links > 0 || is_special {
        return refuse(format!("inode {number} has a name, or blocks that are shared or realtime"));
    }
    let charged = file.core.blocks.get() as i64;
    delist(transaction, &mut file)?;
    for fork in [Fork::Data, Fork::Attributes] {
        Map::of(transaction, &mut file, fork).punch_all(transaction)?;
    }
    inodes::write_blank(transaction, number, file.core.generation.get().wrapping_add(1))?;
    inodes::release(transaction, number)?;
    quota::charge(transaction, file.charged(), -charged, -1)
}

pub(super) fn link(
    transaction: &mut Transaction,
    parent: Ino,
    name: &[u8],
    number: Ino,
    entry_type: EntryType,
) -> Result<()> {
    check_name(name)?;
    if parent == number {
        return refuse("a directory cannot hold itself");
    }
    let own_type = transaction.volume.file(number)?.file_type();
    let is_directory = own_type == FileType::Directory;
    let file_type = match entry_type {
        EntryType::Own => Some(own_type),
        EntryType::Claimed(other) => Some(other),
        EntryType::Unknown => None,
    };
    let entry = Entry { name: name.into(), inode: number, file_type, offset: 0 };
    let pointer = in_directory(transaction, parent, |transaction, file| {
        directory::add(transaction, file, entry).map(|()| i64::from(is_directory))
    })?;
    transaction.edit(number, |transaction, file| {
        count_links(transaction, file, if is_directory && file.links == 0 { 2 } else { 1 })?;
        if is_directory {
            directory::set_parent(transaction, file, parent)?;
        }
        let key = attributes::Key::new(Namespace::Parent, name, pointer.as_bytes())?;
        if transaction.geometry.has(Features::PARENT) {
            attributes::set(transaction, file, key, pointer.as_bytes(), IfPresent::Fail)
        } else {
            Ok(())
        }
    })
}

pub(super) fn unlink(transaction: &mut Transaction, parent: Ino, name: &[u8]) -> Result<Ino> {
    check_name(name)?;
    let mut removed = (Ino(0), Vec::new());
    let pointer = in_directory(transaction, parent, |transaction, file| {
        let entry = directory::remove(transaction, file, name)?;
        removed = (entry.inode, entry.name);
        Ok(-i64::from(transaction.volume.file(entry.inode)?.file_type() == FileType::Directory))
    })?;
    let (number, name) = removed;
    let unlinked = transaction.volume.file(number)?;
    let is_empty_directory = unlinked.file_type() == FileType::Directory
        && unlinked.read_dir().next().transpose()?.is_none();
    transaction.edit(number, |transaction, file| {
        if transaction.geometry.has(Features::PARENT) {
            attributes::remove(
                transaction,
                file,
                attributes::Key::new(Namespace::Parent, &name, pointer.as_bytes())?,
            )?;
        }
        // An empty directory's own `.` goes with its last name. It may have had two, in the middle of a move.
        let is_last_of_directory = is_empty_directory && file.links <= 2;
        count_links(transaction, file, if is_last_of_directory { -2 } else { -1 }).map(|()| number)
    })
}

fn check_name(name: &[u8]) -> Result<()> {
    if dir::verify_name("name", name).is_err() || name.len() > 255 || matches!(name, b"." | b"..") {
        return refuse("a file's name has 1 to 255 bytes, no slash and no NUL, and is not . or ..");
    }
    Ok(())
}

/// `change` returns how many links the directory gains. This returns what a pointer to it holds.
fn in_directory(
    transaction: &mut Transaction,
    number: Ino,
    change: impl FnOnce(&mut Transaction, &mut File) -> Result<i64>,
) -> Result<ParentPointer> {
    transaction.edit(number, |transaction, file| {
        if file.file_type != FileType::Directory {
            return refuse(format!("inode {number} is {}, not a directory", file.file_type.name()));
        }
        let links = change(transaction, file)?;
        count_links(transaction, file, links)?;
        file.core.modified = file.now();
        Ok(ParentPointer { inode: number.0.into(), generation: file.core.generation })
    })
}

fn count_links(transaction: &mut Transaction, file: &mut File, by: i64) -> Result<()> {
    let before = file.links;
    file.links = adjusted(before, by, file.place(Structure::Inode))?;
    match (before, file.links) {
        (0, 1..) => delist(transaction, file),
        (1.., 0) => enlist(transaction, file),
        _ => Ok(()),
    }
}

fn enlist(transaction: &mut Transaction, file: &mut File) -> Result<()> {
    let (ag, within) = transaction.geometry.split_inode(file.number);
    let mut agi = transaction.agi(ag)?;
    let lists = agi.unlinked.len();
    file.core.next_unlinked =
        std::mem::replace(&mut agi.unlinked[within as usize % lists], within.into());
    transaction.set_agi(&agi)
}

fn delist(transaction: &mut Transaction, file: &mut File) -> Result<()> {
    let (ag, within) = transaction.geometry.split_inode(file.number);
    let mut agi = transaction.agi(ag)?;
    let rest = std::mem::replace(&mut file.core.next_unlinked, NULL32.into());
    let lists = agi.unlinked.len();
    let head = &mut agi.unlinked[within as usize % lists];
    if *head == within {
        *head = rest;
        return transaction.set_agi(&agi);
    }
    let mut next = head.get();
    for _ in 0..agi.inode_count.get() {
        if next == NULL32 {
            break;
        }
        let mut before = File::load(transaction, transaction.geometry.join_inode(ag, next))?;
        next = std::mem::replace(&mut before.core.next_unlinked, rest).get();
        if next == within {
            return before.store(transaction);
        }
    }
    Err(contradiction(
        file.place(Structure::Inode),
        "next_unlinked",
        "no list that leads here",
        "an unlinked list",
    ))
}
