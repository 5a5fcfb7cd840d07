//! The one walk for every btree: level by level, so that blocks are read in batches and each
//! block's neighbours are known.

use super::{Observer, ReadAhead, Volume};
use crate::format::btree::{Key, Node, Tree};
use crate::format::fault::{Refine, Verified, at_least, equal, require};
use crate::format::{Code, Fault, FsBlock, Group, Origin, Value};
use crate::place::Locate;
use crate::{Place, Result};

#[derive(Clone, Copy)]
pub(crate) enum Root<'a> {
    /// A block of the AG, and the height that its header gives.
    Block(u32, u32),
    /// An inode's fork.
    Fork(&'a [u8]),
}

/// A tree, and where to find it.
#[derive(Clone, Copy)]
pub(crate) struct TreeAt<'a> {
    /// The tree's place. For a root in an inode, it has the inode and its offset.
    pub place: Place,
    /// The group that its records describe.
    pub group: Group,
    pub root: Root<'a>,
}

/// What a walk went through.
pub(crate) struct Walked {
    pub blocks: Vec<FsBlock>,
    /// Whether nothing was wrong, so that the records are all there.
    pub sound: bool,
}

/// A block to visit, and what its parent says of it.
struct Child {
    pointer: u64,
    claim: Option<ParentClaim>,
}

struct ParentClaim {
    parent: Place,
    index: usize,
    low: Key,
    high: Option<Key>,
}

struct Walk<'a, O, F> {
    volume: &'a Volume,
    tree: TreeAt<'a>,
    observer: &'a O,
    on_record: F,
    /// The next level. `None` stands where children were lost.
    below: Vec<Option<Child>>,
    /// The lowest key that may come next on this level.
    next_key: Key,
    seen: foldhash::HashSet<u64>,
    sound: bool,
}

impl Volume {
    /// Passes each valid record to `on_record`, in order.
    pub(crate) fn walk_tree<T: Tree>(
        &self,
        tree: TreeAt<'_>,
        ahead: &mut ReadAhead,
        observer: &impl Observer,
        on_record: impl FnMut(&T::Record),
    ) -> Result<Walked> {
        let mut walk = Walk {
            volume: self,
            tree,
            observer,
            on_record,
            below: Vec::new(),
            next_key: [0; 3],
            seen: Default::default(),
            sound: true,
        };
        let mut blocks = Vec::new();
        let levels = walk.start::<T>()?;
        for level in (0..levels).rev() {
            let children = std::mem::take(&mut walk.below);
            walk.next_key = [0; 3];
            walk.visit_level::<T>(level, &children, ahead, &mut blocks)?;
        }
        Ok(Walked { blocks, sound: walk.sound })
    }
}

impl<O: Observer, F> Walk<'_, O, F> {
    fn accept(&mut self, place: Place, result: Verified) -> Result<bool> {
        let passed = self.observer.passes(result.in_place(place))?;
        self.sound &= passed;
        Ok(passed)
    }

    /// Queues the root's blocks, and returns the number of levels that are blocks.
    fn start<T: Tree>(&mut self) -> Result<u32>
    where
        F: FnMut(&T::Record),
    {
        match self.tree.root {
            Root::Block(block, levels) => {
                self.below.push(Some(Child { pointer: block.into(), claim: None }));
                Ok(levels)
            }
            Root::Fork(fork) => match Node::<T>::parse_root(fork) {
                Ok(node) => self.visit_contents(&node, self.tree.place).map(|()| node.level.into()),
                Err(fault) => self.accept(self.tree.place, Err(fault)).map(|_| 0),
            },
        }
    }

    fn block_of(&self, pointer: u64) -> FsBlock {
        match self.tree.root {
            Root::Block(..) => self.volume.geometry().join_block(self.tree.group, pointer),
            Root::Fork(_) => FsBlock(pointer),
        }
    }

    fn visit_level<T: Tree>(
        &mut self,
        level: u32,
        children: &[Option<Child>],
        ahead: &mut ReadAhead,
        blocks: &mut Vec<FsBlock>,
    ) -> Result<()>
    where
        F: FnMut(&T::Record),
    {
        let (volume, geometry) = (self.volume, self.volume.geometry());
        let size = geometry.block_size as usize;
        let per_window = ReadAhead::WINDOW / size;
        let owner = match (self.tree.place.inode, self.tree.group) {
            (Some(inode), _) => inode.0,
            (None, Group::Ag(number) | Group::Realtime(number)) => number.into(),
        };
        for (position, child) in children.iter().enumerate() {
            if position % per_window == 0 {
                let window = children[position..].iter().take(per_window).flatten();
                let offsets =
                    window.map(|child| geometry.block_offset(self.block_of(child.pointer)));
                ahead.load(volume.data(), offsets.map(|offset| offset..offset + size as u64));
            }
            let Some(child) = child else {
                self.below.push(None);
                continue;
            };
            let block = self.block_of(child.pointer);
            let offset = geometry.block_offset(block);
            let place = self.tree.place.at(offset);
            let parsed = ahead.get(volume.data(), offset, size).in_place(place).and_then(|bytes| {
                let node =
                    Node::<T>::parse(bytes, geometry, Origin { sector: offset / 512, owner })
                        .in_place(place)?;
                equal("level", node.level, level).in_place(place).map(|()| node)
            });
            match parsed {
                Ok(node) => {
                    blocks.push(block);
                    self.observer.visited(&place, node.lsn);
                    self.accept(place, verify_position(&node, children, position))?;
                    self.visit_contents(&node, place)?;
                    // Only now, so that a bad record is not also blamed on the parent's key.
                    if let Some(claim) = child.claim.as_ref().filter(|_| self.sound) {
                        self.accept(claim.parent, verify_claim(&node, claim).at(claim.index + 1))?;
                    }
                }
                Err(error) => {
                    self.sound = false;
                    self.below.push(None);
                    self.observer.failed(error)?;
                }
            }
        }
        Ok(())
    }

    fn visit_contents<T: Tree>(&mut self, node: &Node<'_, T>, place: Place) -> Result<()>
    where
        F: FnMut(&T::Record),
    {
        let geometry = self.volume.geometry();
        for (index, record) in node.records.iter().enumerate() {
            let verified = T::verify_record(record, geometry, self.tree.group).and_then(|()| {
                let lowest = std::mem::replace(&mut self.next_key, T::next_key(record));
                in_order("recs[]", T::record_key(record), lowest)
            });
            match verified {
                Ok(()) => (self.on_record)(record),
                Err(fault) => _ = self.accept(place, Err(fault.at(index + 1)))?,
            }
        }
        for (index, (keys, pointer)) in node.keys.iter().zip(node.children()).enumerate() {
            let (group, block) = match self.tree.root {
                Root::Block(..) => (self.tree.group, pointer),
                Root::Fork(_) => geometry.split_block(FsBlock(pointer), false),
            };
            let valid = geometry.verify_block("ptrs[]", group, block);
            let valid = valid.and_then(|()| {
                require(
                    self.seen.insert(pointer),
                    "ptrs[]",
                    pointer,
                    "a block that the tree has only once",
                )
            });
            let claim = ParentClaim {
                parent: place,
                index,
                low: T::child_key(keys),
                high: T::child_high_key(keys),
            };
            let child = self
                .accept(place, valid.at(index + 1))?
                .then_some(Child { pointer, claim: Some(claim) });
            self.below.push(child);
        }
        Ok(())
    }
}

#[inline]
pub(super) fn in_order(field: &'static str, key: Key, lowest: Key) -> Verified {
    if key >= lowest {
        return Ok(());
    }
    let (found, wanted) = first_difference(key, lowest);
    at_least(field, found, wanted).code(Code::OutOfOrder)
}

fn first_difference(found: Key, wanted: Key) -> (u64, u64) {
    found.into_iter().zip(wanted).find(|(found, wanted)| found != wanted).unwrap_or_default()
}

/// Verifies a block's sibling links and fill, by its position on its level.
fn verify_position<T: Tree>(
    node: &Node<'_, T>,
    level: &[Option<Child>],
    position: usize,
) -> Verified {
    let neighbours =
        [position.checked_sub(1).map(|before| &level[before]), level.get(position + 1)];
    for ((field, link), neighbour) in
        [("leftsib", node.left), ("rightsib", node.right)].into_iter().zip(neighbours)
    {
        let expected = match neighbour {
            None => None,
            Some(Some(child)) => Some(child.pointer),
            Some(None) => continue,
        };
        if link != expected {
            let shown = |link: Option<u64>| link.map_or(Value::Text("null"), Value::Number);
            return Err(Fault::new(Code::BadSibling, field, shown(link), shown(expected)));
        }
    }
    // A level's only block is a root, or has just outgrown the root in an inode.
    let is_root = level[position].as_ref().is_some_and(|child| child.claim.is_none());
    let fewest = match (is_root, level.len()) {
        (true, _) => 0,
        (false, 1) => 1,
        (false, _) => node.capacity / 2,
    };
    at_least("numrecs", node.count(), fewest)
}

/// Verifies the keys that a parent has for a block.
fn verify_claim<T: Tree>(node: &Node<'_, T>, claim: &ParentClaim) -> Verified {
    let low =
        node.records.first().map(T::record_key).or_else(|| node.keys.first().map(T::child_key));
    let high = node
        .records
        .iter()
        .filter_map(T::record_high_key)
        .chain(node.keys.iter().filter_map(T::child_high_key))
        .max();
    for (field, claimed, real) in
        [("keys[]", Some(claim.low), low), ("keys[] (high)", claim.high, high)]
    {
        if let (Some(claimed), Some(real)) = (claimed, real) {
            let (found, wanted) = first_difference(claimed, real);
            equal(field, found, wanted).code(Code::BadKey)?;
        }
    }
    Ok(())
}
