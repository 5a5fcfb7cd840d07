//! Sets and removes attributes, and moves them between the inode and a tree as they grow and shrink.

use super::attribute_leaf::{AttributeLeaves, Stored, Value, short_form};
use super::block_map::Map;
use super::directory;
use super::file::{Contents, File, root_size};
use super::hash_tree::HashTree;
use super::transaction::{Transaction, put};
use crate::format::attr::{self, Attr, AttrValue, Namespace, ParentPointer};
use crate::format::attr_short::ShortAttrs;
use crate::format::inode::{FileType, Fork, ForkFormat};
use crate::format::remote::{self, Piece};
use crate::format::{Features, Lsn};
use crate::locate::Locate;
use crate::{Error, Refusal, Result, Structure};
use bytes::Bytes;
use std::ops::Range;

/// What [`Change::set_attribute`](super::Change::set_attribute) asks of an attribute of that name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IfPresent {
    /// It is replaced if there is one.
    Either,
    /// There must be none.
    Fail,
    /// There must be one.
    Required,
}

/// Each fork must always have room for the root of a btree: of three children, and of two.
const LEAST_FOR_DATA: usize = root_size(3).next_multiple_of(8);
const LEAST_FOR_ATTRIBUTES: usize = root_size(2).next_multiple_of(8);
/// What the data keeps of a large inode, unless the attributes need more.
const USUAL_FOR_DATA: usize = 192;

type Tree<'m, 'f> = HashTree<'m, 'f, AttributeLeaves>;

/// What tells one attribute of a file from the others.
#[derive(Clone, Copy)]
pub(super) struct Key<'a> {
    namespace: Namespace,
    name: &'a [u8],
    /// A file can have one name in several directories, so for a parent pointer this counts too.
    value: &'a [u8],
}

impl<'a> Key<'a> {
    pub(super) fn new(namespace: Namespace, name: &'a [u8], value: &'a [u8]) -> Result<Self> {
        let is_pointer = namespace == Namespace::Parent;
        let problem = if !(1..=255).contains(&name.len()) || name.contains(&0) {
            "an attribute's name has 1 to 255 bytes, and no NUL"
        } else if value.len() > attr::MAX_VALUE as usize {
            "an attribute's value has at most 65536 bytes"
        } else if is_pointer && value.len() != size_of::<ParentPointer>() {
            "a parent pointer's value has 12 bytes"
        } else {
            return Ok(Self { namespace, name, value });
        };
        Err(Error::InvalidRequest(problem.into()))
    }

    fn hash(&self, transaction: &Transaction) -> u32 {
        Attr { namespace: self.namespace, name: self.name, value: AttrValue::Local(self.value) }
            .hash(&transaction.geometry)
    }

    fn stored(&self, transaction: &Transaction, value: &[u8]) -> Stored {
        let name = Bytes::copy_from_slice(self.name);
        let value = Value::Local(Bytes::copy_from_slice(value));
        Stored { hash: self.hash(transaction), namespace: self.namespace, name, value }
    }

    fn is(&self, stored: &Stored) -> bool {
        let has_value = || matches!(&stored.value, Value::Local(value) if value == self.value);
        (stored.namespace, &stored.name[..]) == (self.namespace, self.name)
            && (self.namespace != Namespace::Parent || has_value())
    }
}

pub(super) fn set(
    transaction: &mut Transaction,
    file: &mut File,
    key: Key<'_>,
    value: &[u8],
    if_present: IfPresent,
) -> Result<()> {
    let allow = |is_present| match (if_present, is_present) {
        (IfPresent::Fail, true) => Err(Error::Refused(Refusal::Exists)),
        (IfPresent::Required, false) => Err(Error::Refused(Refusal::NoSuchAttribute)),
        _ => Ok(()),
    };
    let mut new = key.stored(transaction, value);
    if let Some(mut all) = in_inode(transaction, file)? {
        allow(all.iter().any(|it| key.is(it)))?;
        all.retain(|it| !key.is(it));
        if keep_in_inode(transaction, file, &[&all[..], std::slice::from_ref(&new)].concat())? {
            return Ok(());
        }
        make_room(transaction, file, LEAST_FOR_ATTRIBUTES)?;
        all.sort_by_key(|it| it.hash);
        Tree::new(&mut Map::of(transaction, file, Fork::Attributes)).create(transaction, all)?;
        return set(transaction, file, key, value, IfPresent::Either);
    }

    let mut map = Map::of(transaction, file, Fork::Attributes);
    let (position, is_present) =
        Tree::new(&mut map).seek(transaction, new.hash, |_, it| Ok(key.is(it)))?;
    allow(is_present)?;
    if is_present && let Some(old) = position.item() {
        free_value(transaction, &mut map, old)?;
    }
    move_out_large_values(transaction, &mut map, std::slice::from_mut(&mut new))?;
    Tree::new(&mut map).change(transaction, position, is_present, Some(new))?;
    if is_present { shrink(transaction, file) } else { Ok(()) }
}

/// The same as setting each in turn, but those that share a leaf go in together.
pub(super) fn set_many(
    transaction: &mut Transaction,
    file: &mut File,
    mut keys: &[Key<'_>],
) -> Result<()> {
    while let [key, rest @ ..] = keys
        && in_inode(transaction, file)?.is_some()
    {
        set(transaction, file, *key, key.value, IfPresent::Either)?;
        keys = rest;
    }
    // The sort is stable, so of two with one name the later still wins.
    let mut sorted: Vec<_> = keys.iter().map(|key| (key.hash(transaction), *key)).collect();
    sorted.sort_by_key(|(hash, _)| *hash);
    let mut waiting = sorted.into_iter().peekable();
    while let Some((mut hash, key)) = waiting.next() {
        let is_in_tree = matches!(file.attributes, Contents::Mapped(_));
        let sought = is_in_tree.then(|| {
            Tree::new(&mut Map::of(transaction, file, Fork::Attributes)).seek(
                transaction,
                hash,
                |_, it| Ok(key.is(it)),
            )
        });
        let Some((position, false)) = sought.transpose()? else {
            set(transaction, file, key, key.value, IfPresent::Either)?;
            continue;
        };
        let mut new = vec![key.stored(transaction, key.value)];
        while let Some((next, key)) =
            waiting.next_if(|(next, _)| *next > hash && position.has_place_for(*next))
        {
            hash = next;
            new.push(key.stored(transaction, key.value));
        }
        let mut map = Map::of(transaction, file, Fork::Attributes);
        move_out_large_values(transaction, &mut map, &mut new)?;
        Tree::new(&mut map).change(transaction, position, false, new)?;
    }
    Ok(())
}

pub(super) fn remove(transaction: &mut Transaction, file: &mut File, key: Key<'_>) -> Result<()> {
    let absent = Error::Refused(Refusal::NoSuchAttribute);
    if let Some(mut all) = in_inode(transaction, file)? {
        all.remove(all.iter().position(|it| key.is(it)).ok_or(absent)?);
        return keep_in_inode(transaction, file, &all).map(drop);
    }
    let mut map = Map::of(transaction, file, Fork::Attributes);
    let (position, is_present) =
        Tree::new(&mut map).seek(transaction, key.hash(transaction), |_, it| Ok(key.is(it)))?;
    free_value(transaction, &mut map, position.item().filter(|_| is_present).ok_or(absent)?)?;
    Tree::new(&mut map).change(transaction, position, true, None)?;
    shrink(transaction, file)
}

/// All of a file's attributes, unless they are in a tree.
fn in_inode(transaction: &Transaction, file: &File) -> Result<Option<Vec<Stored>>> {
    match &file.attributes {
        Contents::Local(bytes) => {
            let whole = Bytes::copy_from_slice(bytes);
            let all = ShortAttrs::parse(&whole, &transaction.geometry)
                .in_place(file.place(Structure::Attributes))?;
            Ok(Some(
                all.iter()
                    .map(|it| Stored::of(&it, it.hash(&transaction.geometry), &whole))
                    .collect(),
            ))
        }
        other => Ok((other.size() == 0).then(Vec::new)),
    }
}

/// Moves the attributes back into the inode, if they have become so few.
fn shrink(transaction: &mut Transaction, file: &mut File) -> Result<()> {
    let all =
        Tree::new(&mut Map::of(transaction, file, Fork::Attributes)).items_of_root(transaction)?;
    let Some(all) = all
        .filter(|all| short_form(all).is_some_and(|it| it.len() <= most_room(transaction, file)))
    else {
        return Ok(());
    };
    Map::of(transaction, file, Fork::Attributes).punch_all(transaction)?;
    keep_in_inode(transaction, file, &all).map(drop)
}

/// Says whether they fit.
fn keep_in_inode(transaction: &mut Transaction, file: &mut File, all: &[Stored]) -> Result<bool> {
    let Some(bytes) = short_form(all).filter(|it| it.len() <= most_room(transaction, file)) else {
        return Ok(false);
    };
    if !all.is_empty() {
        make_room(transaction, file, bytes.len())?;
        file.attributes = Contents::Local(bytes);
        return Ok(true);
    }
    file.attributes = Contents::none();
    // With parent pointers every file has the fork. And a btree must not come to fit its inode unnoticed.
    let is_tree = matches!(&file.data, Contents::Mapped(root) if root.level > 0);
    if !transaction.geometry.has(Features::PARENT) && !is_tree && can_move_boundary(transaction) {
        file.core.fork_offset = 0;
    }
    Ok(true)
}

fn can_move_boundary(transaction: &Transaction) -> bool {
    transaction.geometry.is_v5() || transaction.geometry.has(Features::ATTR2)
}

fn is_device(file: &File) -> bool {
    matches!(file.data, Contents::Other(format, _) if format == ForkFormat::Device as u8)
}

/// How much of the inode the attributes can have, while the data stays as it is.
fn most_room(transaction: &Transaction, file: &File) -> usize {
    let is_fixed = file.core.fork_offset != 0
        && (!can_move_boundary(transaction) || matches!(file.data, Contents::Other(..)));
    let for_data = if is_fixed {
        return file.room(Fork::Attributes);
    } else if is_device(file) {
        8
    } else if !can_move_boundary(transaction) {
        usual_boundary(file).max(file.data.size())
    } else {
        file.data.size().max(LEAST_FOR_DATA)
    };
    file.area.saturating_sub(for_data.next_multiple_of(8)).max(file.room(Fork::Attributes))
}

fn usual_boundary(file: &File) -> usize {
    USUAL_FOR_DATA.min((file.area - LEAST_FOR_ATTRIBUTES) / 8 * 8)
}

/// Gives the attributes at least `needed` bytes. If the data is in the way, it moves out of the inode.
pub(super) fn make_room(
    transaction: &mut Transaction,
    file: &mut File,
    needed: usize,
) -> Result<()> {
    if file.room(Fork::Attributes) >= needed {
        return Ok(());
    }
    let latest = (file.area - needed.max(LEAST_FOR_ATTRIBUTES)) / 8 * 8;
    let boundary = if is_device(file) {
        8
    } else {
        usual_boundary(file).max(file.data.size().next_multiple_of(8)).min(latest)
    };
    file.core.fork_offset = (boundary / 8).min(u8::MAX.into()) as u8;
    match &file.data {
        data if data.size() <= file.room(Fork::Data) => Ok(()),
        Contents::Mapped(_) => Map::of(transaction, file, Fork::Data).refit(transaction),
        Contents::Local(_) if file.file_type == FileType::Directory => {
            directory::refit(transaction, file)
        }
        Contents::Local(target) => {
            let target = target.clone();
            write_pieces(
                transaction,
                &mut Map::of(transaction, file, Fork::Data),
                0,
                &target,
                Structure::Symlink,
            )
        }
        Contents::Other(..) => Err(Error::Refused(Refusal::NoSpace)),
    }
}

fn blocks_of(transaction: &Transaction, first: u64, length: usize) -> Range<u64> {
    first..first + remote::blocks_for(&transaction.geometry, length)
}

fn free_value(transaction: &mut Transaction, map: &mut Map<'_>, old: &Stored) -> Result<()> {
    match old.value {
        Value::Remote { block, length } => {
            map.punch(transaction, blocks_of(transaction, block.into(), length as usize))
        }
        Value::Local(_) => Ok(()),
    }
}

/// A value that would take most of a leaf gets blocks of its own.
fn move_out_large_values(
    transaction: &mut Transaction,
    map: &mut Map<'_>,
    new: &mut [Stored],
) -> Result<()> {
    let geometry = transaction.geometry;
    let large = |it: &Stored| match &it.value {
        Value::Local(value) if it.body_size() >= geometry.block_size as usize * 3 / 4 => {
            Some(value.clone())
        }
        _ => None,
    };
    let blocks =
        new.iter().filter_map(large).map(|value| remote::blocks_for(&geometry, value.len())).sum();
    let mut block =
        if blocks > 0 { Tree::new(map).add_blocks(transaction, blocks)? } else { return Ok(()) };
    for attribute in new {
        let Some(value) = large(attribute) else { continue };
        write_pieces(transaction, map, block.into(), &value, Structure::Attributes)?;
        attribute.value = Value::Remote { block, length: value.len() as u32 };
        block += remote::blocks_for(&geometry, value.len()) as u32;
    }
    Ok(())
}

/// On version 5 a value has a header in each block, and a symlink's target one in each extent.
pub(super) fn write_pieces(
    transaction: &mut Transaction,
    map: &mut Map<'_>,
    first: u64,
    value: &[u8],
    structure: Structure,
) -> Result<()> {
    let geometry = transaction.geometry;
    let all = blocks_of(transaction, first, value.len());
    map.fill(transaction, all.clone())?;
    let (magic, units): (_, Vec<_>) = match structure {
        Structure::Symlink => (
            remote::SYMLINK_MAGIC,
            map.extents(transaction, all)?.iter().map(|it| it.file_block..it.file_end()).collect(),
        ),
        _ => (remote::ATTR_MAGIC, all.map(|block| block..block + 1).collect()),
    };
    let header_size = geometry.by_version(0, size_of::<remote::Header>());
    let mut done = 0;
    for unit in units {
        let mut bytes = vec![0; geometry.bytes(unit.end - unit.start) as usize];
        let located = map.locate(transaction, unit, structure)?;
        let start = done;
        done = value.len().min(start + bytes.len() - header_size);
        if geometry.is_v5() {
            let header = remote::Header {
                magic: magic.into(),
                offset: (start as u32).into(),
                bytes: ((done - start) as u32).into(),
                crc: 0.into(),
                uuid: geometry.metadata_uuid,
                owner: located.origin.owner.into(),
                sector: located.origin.sector.into(),
                lsn: Lsn::NONE.0.into(),
            };
            put(&mut bytes, 0, &header);
        }
        put(&mut bytes, header_size, &value[start..done]);
        located.write(transaction, bytes, |bytes, geometry, origin| {
            Piece::parse(bytes, geometry, origin, magic, start..value.len()).map(drop)
        })?;
    }
    Ok(())
}
