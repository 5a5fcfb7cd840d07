//! One btree for all kinds: it finds, inserts and removes, and splits and merges as it goes.
//!
//! Every change follows one path from the root to a leaf, edits that leaf, and then settles each node
//! on the way back up. No node but the root is ever left less than half full.

mod kinds;
mod node;

pub(super) use node::{Editable, Home, Node, Root};

use super::stage::{Stage, contradiction};
use crate::Result;
use crate::format::btree::Key;
use node::NO_SIBLING;
use zerocopy::IntoBytes;

/// A node on the way from the root to a leaf.
struct Step<T: Editable> {
    /// `None` for a root in an inode.
    number: Option<u64>,
    node: Node<T>,
    /// Which child the way goes on through. In a leaf, how many records are not after the key.
    index: usize,
}

fn descend<T: Editable>(stage: &Stage, home: &mut impl Home<T>, key: Key) -> Result<Vec<Step<T>>> {
    let (mut number, mut node) = match home.root() {
        Root::Block(number, level) => (Some(number), Node::load(stage, home, number, level)?),
        Root::Inode(root, _) => {
            (None, Node { records: root.records.clone(), children: root.children.clone(), ..*root })
        }
    };
    let mut path = Vec::new();
    while node.level > 0 {
        let index = node.count_up_to(key).saturating_sub(1);
        let child = node.children.get(index).ok_or_else(|| missing(home))?.1;
        let below = Node::load(stage, home, child, node.level - 1)?;
        path.push(Step {
            number: number.replace(child),
            node: std::mem::replace(&mut node, below),
            index,
        });
    }
    path.push(Step { number, index: node.count_up_to(key), node });
    Ok(path)
}

fn missing<T: Editable>(home: &impl Home<T>) -> crate::Error {
    contradiction(
        home.place(),
        "recs[]",
        "no such record",
        "the record that the other metadata implies",
    )
}

/// The last record that is not after `key`, and the first that is.
pub(super) fn around<T: Editable>(
    stage: &Stage,
    home: &mut impl Home<T>,
    key: Key,
) -> Result<[Option<T::Record>; 2]> {
    let Some(Step { node, index, .. }) = descend(stage, home, key)?.pop() else {
        return Ok([None; 2]);
    };
    let after = match (node.records.get(index), node.siblings[1]) {
        (None, right) if right != NO_SIBLING => {
            Node::<T>::load(stage, home, right, 0)?.records.first().copied()
        }
        (record, _) => record.copied(),
    };
    Ok([index.checked_sub(1).map(|index| node.records[index]), after])
}

pub(super) fn insert<T: Editable>(
    stage: &mut Stage,
    home: &mut impl Home<T>,
    record: T::Record,
) -> Result<()> {
    let key = T::record_key(&record);
    edit(stage, home, key, |records, index| {
        let is_new = index == 0 || T::record_key(&records[index - 1]) != key;
        is_new.then(|| records.insert(index, record))
    })
}

pub(super) fn remove<T: Editable>(
    stage: &mut Stage,
    home: &mut impl Home<T>,
    record: &T::Record,
) -> Result<()> {
    edit(stage, home, T::record_key(record), |records, index| {
        let index =
            index.checked_sub(1).filter(|&index| records[index].as_bytes() == record.as_bytes())?;
        records.remove(index);
        Some(())
    })
}

/// `new` must belong where `old` is, between the same neighbours.
pub(super) fn replace<T: Editable>(
    stage: &mut Stage,
    home: &mut impl Home<T>,
    old: &T::Record,
    new: T::Record,
) -> Result<()> {
    edit(stage, home, T::record_key(old), |records, index| {
        let record =
            records.get_mut(index.checked_sub(1)?).filter(|it| it.as_bytes() == old.as_bytes())?;
        *record = new;
        Some(())
    })
}

/// Makes a root in an inode fit, after the room for it has changed.
pub(super) fn refit<T: Editable>(stage: &mut Stage, home: &mut impl Home<T>) -> Result<()> {
    let Root::Inode(root, _) = home.root() else { return Ok(()) };
    let root = std::mem::replace(root, Node::empty(0));
    settle_root_in_inode(stage, home, root)
}

fn edit<T: Editable>(
    stage: &mut Stage,
    home: &mut impl Home<T>,
    key: Key,
    change: impl FnOnce(&mut Vec<T::Record>, usize) -> Option<()>,
) -> Result<()> {
    let mut path = descend(stage, home, key)?;
    let mut step = path.pop().ok_or_else(|| missing(home))?;
    change(&mut step.node.records, step.index).ok_or_else(|| missing(home))?;
    while let Some(mut parent) = path.pop() {
        settle(stage, home, step.node, &mut parent)?;
        step = parent;
    }
    match step.number {
        Some(number) => settle_root_in_block(stage, home, number, step.node),
        None => settle_root_in_inode(stage, home, step.node),
    }
}

/// Stores a changed child of `parent`, split or joined with a neighbour if need be.
fn settle<T: Editable>(
    stage: &mut Stage,
    home: &mut impl Home<T>,
    mut node: Node<T>,
    parent: &mut Step<T>,
) -> Result<()> {
    let children = &mut parent.node.children;
    let capacity = node.capacity(&stage.geometry);
    let mut replaced = parent.index..parent.index + 1;
    if node.len() < capacity / 2 && children.len() > 1 {
        // Put it together with a neighbour. If that is too much for one block, the two share it.
        let other = if parent.index > 0 { parent.index - 1 } else { 1 };
        let mut neighbour = Node::load(stage, home, children[other].1, node.level)?;
        if other < parent.index {
            std::mem::swap(&mut node, &mut neighbour);
        }
        node.append(&mut neighbour);
        node.siblings[1] = neighbour.siblings[1];
        replaced = other.min(parent.index)..other.max(parent.index) + 1;
    }
    let numbers = children[replaced.clone()].iter().map(|(_, number)| *number).collect();
    children.splice(replaced, spread(stage, home, node, numbers)?);
    Ok(())
}

/// Stores `node` in as many blocks as it needs: none, one or two. It has had the blocks `numbers`.
/// Returns the entries for its parent.
fn spread<T: Editable>(
    stage: &mut Stage,
    home: &mut impl Home<T>,
    mut node: Node<T>,
    mut numbers: Vec<u64>,
) -> Result<Vec<(T::Keys, u64)>> {
    let needed = node.len().div_ceil(node.capacity(&stage.geometry));
    let last_before = numbers.last().copied();
    while numbers.len() < needed {
        numbers.push(home.take_block(stage)?);
    }
    for number in numbers.split_off(needed) {
        home.give_block(stage, number)?;
    }

    let [left, right] = node.siblings;
    if right != NO_SIBLING && numbers.last().copied() != last_before {
        let mut next = Node::<T>::load(stage, home, right, node.level)?;
        next.siblings[0] = numbers.last().copied().unwrap_or(left);
        next.store(stage, home, right)?;
    }
    let mut entries = Vec::new();
    if let [first, second] = numbers[..] {
        let mut half = node.split_off(node.len() / 2);
        (node.siblings[1], half.siblings) = (second, [first, right]);
        half.store(stage, home, second)?;
        entries.push((half.keys(), second));
    }
    if let Some(&first) = numbers.first() {
        node.store(stage, home, first)?;
        entries.insert(0, (node.keys(), first));
    }
    Ok(entries)
}

fn settle_root_in_block<T: Editable>(
    stage: &mut Stage,
    home: &mut impl Home<T>,
    number: u64,
    root: Node<T>,
) -> Result<()> {
    if let [(_, only)] = root.children[..] {
        home.move_root(only, root.level - 1);
        return home.give_block(stage, number);
    }
    if root.len() <= root.capacity(&stage.geometry) {
        return root.store(stage, home, number);
    }
    let mut above = Node::empty(root.level + 1);
    above.children = spread(stage, home, root, vec![number])?;
    let number = home.take_block(stage)?;
    home.move_root(number, above.level);
    above.store(stage, home, number)
}

/// A root in an inode cannot move. It hands its entries down to a block, or takes them back from one.
fn settle_root_in_inode<T: Editable>(
    stage: &mut Stage,
    home: &mut impl Home<T>,
    mut root: Node<T>,
) -> Result<()> {
    let Root::Inode(_, room) = home.root() else { return Ok(()) };
    let fits = |node: &Node<T>| node.len() <= room[usize::from(node.level > 0)];
    while !fits(&root) {
        let level = root.level + 1;
        root = Node { children: spread(stage, home, root, Vec::new())?, ..Node::empty(level) };
    }
    while let [(_, only)] = root.children[..]
        && let child = Node::load(stage, home, only, root.level - 1)?
        && fits(&child)
    {
        home.give_block(stage, only)?;
        root = child;
    }
    if let Root::Inode(slot, _) = home.root() {
        *slot = if root.len() == 0 { Node::empty(0) } else { root };
    }
    Ok(())
}
