//! The tree in which attributes, and the entries of a large directory, are found by their hashes.
//!
//! It differs from a [btree](super::btree): it lives in a file, its root never moves, many items can
//! have one hash, and a parent knows the *last* hash of each child.

use super::block_map::{Located, Map};
use super::transaction::{Transaction, contradiction, put};
use crate::format::hash_tree::{self, BlockInfo, BlockStamp, Child, HashNode, Links, NodeHeader};
use crate::format::verify::fault::Verified;
use crate::format::{Geometry, Origin};
use crate::locate::Locate;
use crate::{Error, Refusal, Result, Structure};
use std::ops::Range;

/// What the leaves of a tree hold.
pub(super) trait Leaves {
    type Item: Clone;
    const STRUCTURE: Structure;

    fn hash(item: &Self::Item) -> u32;
    /// How many bytes it takes in a leaf.
    fn size(item: &Self::Item) -> usize;
    /// How many bytes a leaf has for its items.
    fn room(geometry: &Geometry) -> usize;
    /// The blocks of the fork that the tree may have, from its root on, and how many make one node.
    fn territory(geometry: &Geometry) -> (Range<u64>, u64);
    fn decode(
        bytes: &[u8],
        geometry: &Geometry,
        origin: Origin,
    ) -> Verified<(Links, Vec<Self::Item>)>;
    fn verify(bytes: &[u8], geometry: &Geometry, origin: Origin) -> Verified;
    /// Fills in all but the header that every block of such a tree has. Returns its magic numbers.
    fn encode(items: &[Self::Item], bytes: &mut [u8], geometry: &Geometry) -> [u16; 2];
}

/// A leaf has only items, and any other node only children.
struct Page<L: Leaves> {
    level: u16,
    items: Vec<L::Item>,
    children: Vec<Child>,
    /// The previous and the next at its level, or 0.
    siblings: [u32; 2],
}

/// A node on the way from the root to an item, and which of its entries is meant.
struct Step<L: Leaves> {
    page: Page<L>,
    index: usize,
}

/// An item that was found.
pub(super) struct Position<L: Leaves>(Vec<Step<L>>);

impl<L: Leaves> Position<L> {
    pub(super) fn item(&self) -> Option<&L::Item> {
        self.0.last().and_then(|leaf| leaf.page.items.get(leaf.index))
    }

    /// Whether an item with this hash, which is above the one that was sought, belongs in the same
    /// leaf and is sure to be new.
    pub(super) fn has_place_for(&self, hash: u32) -> bool {
        self.0.last().is_some_and(|Step { page, .. }| {
            let is_within = hash < page.last_hash() || page.siblings[1] == 0;
            is_within && page.items.binary_search_by_key(&hash, L::hash).is_err()
        })
    }
}

impl<L: Leaves> Page<L> {
    fn empty(level: u16) -> Self {
        Self { level, items: Vec::new(), children: Vec::new(), siblings: [0; 2] }
    }

    fn sizes(&self) -> impl Iterator<Item = usize> {
        self.items.iter().map(L::size).chain(self.children.iter().map(|_| size_of::<Child>()))
    }

    fn room(&self, geometry: &Geometry) -> usize {
        let block = geometry.bytes(L::territory(geometry).1) as usize;
        if self.level == 0 {
            L::room(geometry)
        } else {
            block - hash_tree::entries_offset::<NodeHeader>(geometry)
        }
    }

    fn last_hash(&self) -> u32 {
        self.items
            .last()
            .map(L::hash)
            .or(self.children.last().map(|it| it.last_hash.get()))
            .unwrap_or(0)
    }

    /// Cuts it into as few pages as it fits in, about evenly. Large items can make that three.
    fn divide(mut self, geometry: &Geometry) -> Vec<Self> {
        let room = self.room(geometry);
        let mut pages = Vec::new();
        let mut total: usize = self.sizes().sum();
        loop {
            if total <= room {
                pages.extend((total > 0).then_some(self));
                return pages;
            }
            let sums = self
                .sizes()
                .scan(0, |sum, size| Some((*sum, *sum + size)).inspect(|it| *sum = it.1));
            let count = sums
                .take_while(|&(before, with)| before < total / 2 && with <= room)
                .count()
                .max(1);
            let mut rest = Self::empty(self.level);
            match self.level {
                0 => rest.items = self.items.split_off(count),
                _ => rest.children = self.children.split_off(count),
            }
            total -= self.sizes().sum::<usize>();
            self.items.shrink_to_fit();
            pages.push(std::mem::replace(&mut self, rest));
        }
    }
}

/// The header that every block of such a tree starts with.
pub(super) fn put_header(
    bytes: &mut [u8],
    magic: [u16; 2],
    [previous, next]: [u32; 2],
    geometry: &Geometry,
    origin: Origin,
) {
    let magic = magic[usize::from(geometry.is_v5())].into();
    put(
        bytes,
        0,
        &BlockInfo { next: next.into(), previous: previous.into(), magic, pad: 0.into() },
    );
    if geometry.is_v5() {
        let sector = origin.sector.into();
        let owner = origin.owner.into();
        put(
            bytes,
            size_of::<BlockInfo>(),
            &BlockStamp {
                crc: 0.into(),
                sector,
                lsn: 0.into(),
                uuid: geometry.metadata_uuid,
                owner,
            },
        );
    }
}

pub(super) struct HashTree<'m, 'f, L> {
    map: &'m mut Map<'f>,
    leaves: std::marker::PhantomData<L>,
}

impl<'m, 'f, L: Leaves> HashTree<'m, 'f, L> {
    pub(super) fn new(map: &'m mut Map<'f>) -> Self {
        Self { map, leaves: std::marker::PhantomData }
    }

    fn root(transaction: &Transaction) -> u32 {
        L::territory(&transaction.geometry).0.start as u32
    }

    fn blocks(transaction: &Transaction, block: u32) -> Range<u64> {
        u64::from(block)..u64::from(block) + L::territory(&transaction.geometry).1
    }

    fn locate(&mut self, transaction: &Transaction, block: u32) -> Result<Located> {
        self.map.locate(transaction, Self::blocks(transaction, block), L::STRUCTURE)
    }

    /// `level` is what its parent expects.
    fn load(
        &mut self,
        transaction: &Transaction,
        block: u32,
        level: Option<u16>,
    ) -> Result<Page<L>> {
        let located = self.locate(transaction, block)?;
        let mut page = Page::empty(0);
        let bytes = located.read(transaction)?;
        let links = |links: Links| [links.previous, links.next];
        if HashNode::is_node(&bytes) {
            let node = HashNode::parse(&bytes, &transaction.geometry, located.origin)
                .in_place(located.place)?;
            (page.level, page.children, page.siblings) =
                (node.level, node.children.into(), links(node.links));
        } else {
            let (its_links, items) =
                L::decode(&bytes, &transaction.geometry, located.origin).in_place(located.place)?;
            (page.items, page.siblings) = (items, links(its_links));
        }
        if level.is_some_and(|level| level != page.level) {
            return Err(contradiction(
                located.place,
                "level",
                "another level",
                "one below its parent",
            ));
        }
        Ok(page)
    }

    fn store(&mut self, transaction: &mut Transaction, block: u32, page: &Page<L>) -> Result<()> {
        let located = self.locate(transaction, block)?;
        let geometry = transaction.geometry;
        let mut bytes = vec![0; geometry.bytes(L::territory(&geometry).1) as usize];
        let magic = if page.level == 0 {
            L::encode(&page.items, &mut bytes, &geometry)
        } else {
            let header =
                NodeHeader { count: (page.children.len() as u16).into(), level: page.level.into() };
            put(&mut bytes, hash_tree::header_size(&geometry), &header);
            put(&mut bytes, hash_tree::entries_offset::<NodeHeader>(&geometry), &page.children[..]);
            hash_tree::MAGIC
        };
        put_header(&mut bytes, magic, page.siblings, &geometry, located.origin);
        located.write(transaction, bytes, |bytes, geometry, origin| match page.level {
            0 => L::verify(bytes, geometry, origin),
            _ => HashNode::parse(bytes, geometry, origin).map(drop),
        })
    }

    /// Makes a tree where there is none. `items` are in the order of their hashes.
    pub(super) fn create(
        &mut self,
        transaction: &mut Transaction,
        items: Vec<L::Item>,
    ) -> Result<()> {
        self.map.fill(transaction, Self::blocks(transaction, Self::root(transaction)))?;
        self.settle_root(transaction, Page { items, ..Page::empty(0) })
    }

    /// All items, if the root is a leaf.
    pub(super) fn items_of_root(
        &mut self,
        transaction: &Transaction,
    ) -> Result<Option<Vec<L::Item>>> {
        let root = self.load(transaction, Self::root(transaction), None)?;
        Ok((root.level == 0).then_some(root.items))
    }

    /// The first item with `hash` that `is_it` says yes to, or else the place for a new one.
    pub(super) fn seek(
        &mut self,
        transaction: &Transaction,
        hash: u32,
        mut is_it: impl FnMut(&mut Map<'f>, &L::Item) -> Result<bool>,
    ) -> Result<(Position<L>, bool)> {
        let root = Self::root(transaction);
        let mut path = vec![self.enter(transaction, root, None, hash)?];
        let mut visited = foldhash::HashSet::default();
        while let Some(step) = path.last_mut() {
            if let Some(child) = step.page.children.get(step.index) {
                let block = child.block.get();
                let level = step.page.level - 1;
                if !visited.insert(block) {
                    break;
                }
                path.push(self.enter(transaction, block, Some(level), hash)?);
                continue;
            }
            while let Some(item) = step.page.items.get(step.index).filter(|it| L::hash(it) == hash)
            {
                if is_it(self.map, item)? {
                    return Ok((Position(path), true));
                }
                step.index += 1;
            }
            // More with this hash may be in the next leaf.
            let may_go_on = step.index == step.page.items.len() && step.page.last_hash() == hash;
            match path
                .iter()
                .rposition(|it| it.index + 1 < it.page.children.len())
                .filter(|_| may_go_on)
            {
                Some(depth) => {
                    path.truncate(depth + 1);
                    path[depth].index += 1;
                }
                None => return Ok((Position(path), false)),
            }
        }
        Err(contradiction(
            self.map.file.place(L::STRUCTURE),
            "before",
            "a block that is reached twice",
            "a tree",
        ))
    }

    fn enter(
        &mut self,
        transaction: &Transaction,
        block: u32,
        level: Option<u16>,
        hash: u32,
    ) -> Result<Step<L>> {
        let page = self.load(transaction, block, level)?;
        let child = page
            .children
            .partition_point(|it| it.last_hash.get() < hash)
            .min(page.children.len().saturating_sub(1));
        Ok(Step { index: child + page.items.partition_point(|it| L::hash(it) < hash), page })
    }

    /// At `position`, takes out the item if `removes`, and puts `new` into that leaf.
    pub(super) fn change(
        &mut self,
        transaction: &mut Transaction,
        Position(mut path): Position<L>,
        removes: bool,
        new: impl IntoIterator<Item = L::Item>,
    ) -> Result<()> {
        let Some(mut step) = path.pop() else { return Ok(()) };
        step.page.items.splice(step.index..step.index + usize::from(removes), new);
        step.page.items.sort_by_key(L::hash);
        while let Some(mut parent) = path.pop() {
            if !self.settle(transaction, step.page, &mut parent)? {
                return Ok(());
            }
            step = parent;
        }
        self.settle_root(transaction, step.page)
    }

    /// Stores a changed child of `parent`, divided or joined with a neighbour. Says whether `parent` has changed.
    fn settle(
        &mut self,
        transaction: &mut Transaction,
        mut page: Page<L>,
        parent: &mut Step<L>,
    ) -> Result<bool> {
        let children = &mut parent.page.children;
        let room = page.room(&transaction.geometry);
        let mut replaced = parent.index..parent.index + 1;
        if page.sizes().sum::<usize>() < room / 3 && children.len() > 1 {
            let other = if parent.index > 0 { parent.index - 1 } else { 1 };
            let mut neighbour =
                self.load(transaction, children[other].block.get(), Some(page.level))?;
            if page.sizes().chain(neighbour.sizes()).sum::<usize>() <= room {
                if other < parent.index {
                    std::mem::swap(&mut page, &mut neighbour);
                }
                page.items.append(&mut neighbour.items);
                page.children.append(&mut neighbour.children);
                page.siblings[1] = neighbour.siblings[1];
                replaced = other.min(parent.index)..other.max(parent.index) + 1;
            }
        }
        let blocks = children[replaced.clone()].iter().map(|it| it.block.get()).collect();
        let new = self.spread(transaction, page, blocks)?;
        let has_changed = new != children[replaced.clone()];
        children.splice(replaced, new);
        Ok(has_changed)
    }

    /// Stores `page` in as many blocks as it needs. It has had `blocks`. Returns the entries for its parent.
    fn spread(
        &mut self,
        transaction: &mut Transaction,
        page: Page<L>,
        mut blocks: Vec<u32>,
    ) -> Result<Vec<Child>> {
        let level = page.level;
        let [previous, next] = page.siblings;
        let last_before = blocks.last().copied();
        let pages = page.divide(&transaction.geometry);
        while blocks.len() < pages.len() {
            blocks.push(self.add_blocks(transaction, L::territory(&transaction.geometry).1)?);
        }
        for block in blocks.split_off(pages.len()) {
            self.map.punch(transaction, Self::blocks(transaction, block))?;
        }
        let chain: Vec<u32> =
            [previous].into_iter().chain(blocks.iter().copied()).chain([next]).collect();
        let mut entries = Vec::new();
        for (mut page, around) in pages.into_iter().zip(chain.windows(3)) {
            page.siblings = [around[0], around[2]];
            self.store(transaction, around[1], &page)?;
            entries.push(Child { last_hash: page.last_hash().into(), block: around[1].into() });
        }
        let outside = [
            (previous, 1, chain[1], blocks.is_empty()),
            (next, 0, chain[chain.len() - 2], blocks.last().copied() != last_before),
        ];
        for (block, side, sibling, _) in outside.into_iter().filter(|it| it.0 != 0 && it.3) {
            let mut page = self.load(transaction, block, Some(level))?;
            page.siblings[side] = sibling;
            self.store(transaction, block, &page)?;
        }
        Ok(entries)
    }

    /// Maps so many blocks behind all that the tree has, and returns the first.
    pub(super) fn add_blocks(&mut self, transaction: &mut Transaction, count: u64) -> Result<u32> {
        let (territory, _) = L::territory(&transaction.geometry);
        let first = self.map.end_in(transaction, territory.clone())?;
        if first + count > territory.end {
            return Err(Error::Refused(Refusal::NoSpace));
        }
        self.map.fill(transaction, first..first + count).map(|()| first as u32)
    }

    fn settle_root(&mut self, transaction: &mut Transaction, mut root: Page<L>) -> Result<()> {
        while root.sizes().sum::<usize>() > root.room(&transaction.geometry) {
            let level = Some(root.level + 1)
                .filter(|&level| level < hash_tree::MAX_LEVEL)
                .ok_or(Error::Refused(Refusal::NoSpace))?;
            root = Page {
                children: self.spread(transaction, root, Vec::new())?,
                ..Page::empty(level)
            };
        }
        while let [only] = root.children[..] {
            root = self.load(transaction, only.block.get(), Some(root.level - 1))?;
            self.map.punch(transaction, Self::blocks(transaction, only.block.get()))?;
        }
        if root.children.is_empty() {
            root.level = 0;
        }
        self.store(transaction, Self::root(transaction), &root)
    }
}
