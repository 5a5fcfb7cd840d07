//! The walk of a btree that verifies all of it: each block, each record, and how the blocks fit together.
//!
//! XFS keeps most lists in btrees: free space, inodes, a file's extents. The *leaves* hold the records,
//! in order. Each block above them holds, for each of its children, a pointer and the child's lowest
//! *key*. The blocks of a level are also linked to their left and right *siblings*.
//!
//! So the tree says each thing twice, and the kernel relies on both: it searches by the keys, and
//! lists by the siblings. This walk goes by the pointers alone, and holds the rest against them.

use super::descent::{Child, Descent, Level, Root, TreeAt, Visit};
use crate::device::Blocks;
use crate::format::btree::{Key, Node, Tree};
use crate::format::verify::fault::{Refine, Verified, at_least, equal};
use crate::format::{Code, Fault, FsBlock, Group, Value};
use crate::locate::Locate;
use crate::volume::{Observer, Volume};
use crate::{Place, Result};

/// What a walk went through.
pub(crate) struct Walked {
    pub blocks: Vec<FsBlock>,
    /// Whether nothing was wrong, so that the records are all there.
    pub sound: bool,
}

/// What a parent says of a block. A root has no parent.
type Note = Option<ParentClaim>;

struct ParentClaim {
    parent: Place,
    index: usize,
    low: Key,
    high: Option<Key>,
}

/// The leaves of an AG's tree, as the blocks above them give them. They can be walked in any order.
pub(crate) struct Leaves {
    tree: TreeAt<'static>,
    height: u32,
    level: Level<Note>,
    is_sound_above: bool,
}

impl Leaves {
    pub(crate) fn group(&self) -> Group {
        self.tree.group
    }

    pub(crate) fn count(&self) -> u64 {
        self.level.len() as u64
    }

    /// Each one's position, and its offset on the device.
    pub(crate) fn offsets<'a>(
        &'a self,
        volume: &'a Volume,
    ) -> impl Iterator<Item = (usize, u64)> + 'a {
        let descent = Descent::<Note>::new(volume, self.tree);
        let children = self.level.iter().enumerate();
        children.filter_map(move |(position, child)| {
            Some((position, descent.bytes_of(child.as_ref()?.pointer).start))
        })
    }
}

struct Walk<'a, O, F> {
    volume: &'a Volume,
    tree: TreeAt<'a>,
    observer: &'a O,
    on_record: F,
    /// The lowest key that the next record may have.
    next_key: Key,
    walked: Walked,
}

impl Volume {
    /// Passes each valid record to `on_record`, in order.
    pub(crate) fn walk_tree<T: Tree>(
        &self,
        tree: TreeAt<'_>,
        blocks: &mut Blocks,
        observer: &impl Observer,
        on_record: impl FnMut(&T::Record),
    ) -> Result<Walked> {
        let mut walk = Walk::new(self, tree, observer, on_record);
        let mut descent = Descent::new(self, tree);
        let height = walk.start::<T>(&mut descent)?;
        descent.run(u32::MAX, blocks, |descent, visit| walk.visit::<T>(descent, height, visit))?;
        Ok(walk.walked)
    }

    /// Walks a tree but for its leaves, which are left to [`walk_leaf`](Self::walk_leaf).
    pub(crate) fn walk_above_leaves<T: Tree>(
        &self,
        tree: TreeAt<'static>,
        blocks: &mut Blocks,
        observer: &impl Observer,
    ) -> Result<(Walked, Leaves)> {
        let mut walk = Walk::new(self, tree, observer, |_: &T::Record| {});
        let mut descent = Descent::new(self, tree);
        let height = walk.start::<T>(&mut descent)?;
        let mut level = descent.run(height.saturating_sub(1), blocks, |descent, visit| {
            walk.visit::<T>(descent, height, visit)
        })?;
        level.shrink_to_fit();
        let leaves = Leaves { tree, height, level, is_sound_above: walk.walked.sound };
        Ok((walk.walked, leaves))
    }

    /// Walks one of the leaves that [`walk_above_leaves`](Self::walk_above_leaves) has left.
    pub(crate) fn walk_leaf<T: Tree>(
        &self,
        leaves: &Leaves,
        position: usize,
        blocks: &mut Blocks,
        observer: &impl Observer,
        on_record: impl FnMut(&T::Record),
    ) -> Result<Walked> {
        let mut walk = Walk::new(self, leaves.tree, observer, on_record);
        walk.walked.sound = leaves.is_sound_above;
        let mut descent = Descent::new(self, leaves.tree);
        if let Some(visit) =
            descent.arrive(&leaves.level, position, leaves.height.saturating_sub(1), blocks)
        {
            walk.visit::<T>(&mut descent, leaves.height, visit)?;
        }
        // The next leaf is held to the key that its parent has for it, so this one must end before that key.
        let next = leaves.level.get(position + 1).and_then(|next| next.as_ref()?.note.as_ref());
        if let Some(claim) = next.filter(|_| walk.walked.sound) {
            walk.accept(
                claim.parent,
                in_order("keys[]", claim.low, walk.next_key).code(Code::BadKey).at(claim.index + 1),
            )?;
        }
        Ok(walk.walked)
    }
}

impl<'a, O: Observer, F> Walk<'a, O, F> {
    fn new(volume: &'a Volume, tree: TreeAt<'a>, observer: &'a O, on_record: F) -> Self {
        let walked = Walked { blocks: Vec::new(), sound: true };
        Self { volume, tree, observer, on_record, next_key: [0; 3], walked }
    }

    /// Tells the observer of any fault. It decides whether the walk goes on.
    fn accept(&mut self, place: Place, result: Verified) -> Result<()> {
        self.walked.sound &= self.observer.passes(result.in_place(place))?;
        Ok(())
    }

    /// Follows the root, and returns the number of levels that are blocks.
    fn start<T: Tree>(&mut self, descent: &mut Descent<'_, Note>) -> Result<u32>
    where
        F: FnMut(&T::Record),
    {
        let place = self.tree.place;
        match self.tree.root {
            Root::Block(block, height) => {
                self.accept(place, descent.follow(block.into(), None)).map(|()| height)
            }
            Root::Fork(fork) => match Node::<T>::parse_root(fork) {
                Ok(node) => self.visit_contents(descent, &node, place).map(|()| node.level.into()),
                Err(fault) => self.accept(place, Err(fault)).map(|()| 0),
            },
        }
    }

    fn visit<T: Tree>(
        &mut self,
        descent: &mut Descent<'_, Note>,
        height: u32,
        visit: Visit<'_, Note>,
    ) -> Result<()>
    where
        F: FnMut(&T::Record),
    {
        let Visit { depth, level, position, note, number, place, origin, bytes } = visit;
        // A block that cannot be believed hides all below it. The walk goes on with its neighbours.
        let mut give_up = |error| {
            self.walked.sound = false;
            descent.lose_children();
            self.observer.failed(error)
        };
        let bytes = match bytes {
            Ok(bytes) => bytes,
            Err(error) => return give_up(error),
        };
        let node = match Node::<T>::parse(&bytes, self.volume.geometry(), origin) {
            Ok(node) => node,
            Err(fault) => return give_up(place.corrupt(fault)),
        };
        // Levels count up from the leaves, and all leaves are equally deep.
        if let Err(fault) = equal("level", node.level, height.saturating_sub(depth + 1)) {
            return give_up(place.corrupt(fault));
        }
        self.walked.blocks.push(number);
        self.observer.visited(&place, node.lsn);
        self.accept(place, verify_position(&node, level, position))?;
        self.visit_contents(descent, &node, place)?;
        // Only now, so that a bad record is not also blamed on the parent's key.
        if let Some(claim) = note.as_ref().filter(|_| self.walked.sound) {
            self.accept(claim.parent, verify_claim(&node, claim).at(claim.index + 1))?;
        }
        Ok(())
    }

    /// A leaf has only records, and any other block only children. Both count from 1, as in xfs_db.
    fn visit_contents<T: Tree>(
        &mut self,
        descent: &mut Descent<'_, Note>,
        node: &Node<'_, T>,
        place: Place,
    ) -> Result<()>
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
                Err(fault) => self.accept(place, Err(fault.at(index + 1)))?,
            }
        }
        for (index, (keys, pointer)) in node.keys.iter().zip(node.children()).enumerate() {
            let claim = ParentClaim {
                parent: place,
                index,
                low: T::child_key(keys),
                high: T::child_high_key(keys),
            };
            self.accept(place, descent.follow(pointer, Some(claim)).at(index + 1))?;
        }
        Ok(())
    }
}

#[inline]
pub(crate) fn in_order(field: &'static str, key: Key, lowest: Key) -> Verified {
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
    level: &[Option<Child<Note>>],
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
            // Damage has hidden that neighbour, so the link cannot be judged.
            Some(None) => continue,
        };
        if link != expected {
            let shown = |link: Option<u64>| link.map_or(Value::Text("null"), Value::Number);
            return Err(Fault::new(Code::BadSibling, field, shown(link), shown(expected)));
        }
    }
    // The kernel joins blocks that fall below half full. A level's only block has none to join: it
    // is a root, or has just outgrown the root in an inode.
    let is_root = level[position].as_ref().is_some_and(|child| child.note.is_none());
    let fewest = match (is_root, level.len()) {
        (true, _) => 0,
        (false, 1) => 1,
        (false, _) => node.capacity / 2,
    };
    at_least("numrecs", node.count(), fewest)
}

/// Verifies the keys that a parent has for a block. Where records can overlap, as reverse maps do,
/// it has the highest as well as the lowest.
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
