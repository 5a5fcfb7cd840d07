//! One btree for all kinds: it finds, inserts and removes, and splits and merges as it goes.
//!
//! Every change follows one path from the root to a leaf, edits that leaf, and then settles each node
//! on the way back up. No node but the root is ever left less than half full.

#[cfg(feature = "repair")]
pub(super) mod bulk;
mod kinds;
mod node;

pub(super) use node::{Editable, Node, Root, TreeOwner, TreeSpace};

use super::transaction::{Transaction, contradiction};
use crate::Result;
use crate::format::btree::{Key, NO_SIBLING};
use zerocopy::IntoBytes;

/// A node on the way from the root to a leaf.
struct Step<T: Editable> {
    /// `None` for a root in an inode.
    number: Option<u64>,
    node: Node<T>,
    /// Which child the way goes on through. In a leaf, how many records are not after the key.
    index: usize,
}

fn descend<T: Editable>(
    transaction: &Transaction,
    owner: &mut impl TreeOwner<T>,
    key: Key,
) -> Result<Vec<Step<T>>> {
    let (mut number, mut node) = match owner.root() {
        Root::Block(number, level) => {
            (Some(number), Node::load(transaction, owner, number, level)?)
        }
        Root::Inode(root, _) => {
            (None, Node { records: root.records.clone(), children: root.children.clone(), ..*root })
        }
    };
    let mut path = Vec::new();
    while node.level > 0 {
        let index = node.count_up_to(key).saturating_sub(1);
        let child = node.children.get(index).ok_or_else(|| missing(owner))?.1;
        let below = Node::load(transaction, owner, child, node.level - 1)?;
        path.push(Step {
            number: number.replace(child),
            node: std::mem::replace(&mut node, below),
            index,
        });
    }
    path.push(Step { number, index: node.count_up_to(key), node });
    Ok(path)
}

fn missing<T: Editable>(owner: &impl TreeOwner<T>) -> crate::Error {
    contradiction(
        owner.place(),
        "recs[]",
        "no such record",
        "the record that the other metadata implies",
    )
}

/// The last record that is not after `key`, and the first that is.
pub(super) fn around<T: Editable>(
    transaction: &Transaction,
    owner: &mut impl TreeOwner<T>,
    key: Key,
) -> Result<[Option<T::Record>; 2]> {
    let Some(Step { node, index, .. }) = descend(transaction, owner, key)?.pop() else {
        return Ok([None; 2]);
    };
    let after = match (node.records.get(index), node.siblings[1]) {
        (None, right) if right != NO_SIBLING => {
            Node::<T>::load(transaction, owner, right, 0)?.records.first().copied()
        }
        (record, _) => record.copied(),
    };
    Ok([index.checked_sub(1).map(|index| node.records[index]), after])
}

pub(super) fn insert<T: Editable>(
    transaction: &mut Transaction,
    owner: &mut impl TreeOwner<T>,
    record: T::Record,
) -> Result<()> {
    let key = T::record_key(&record);
    edit(transaction, owner, key, |records, index| {
        let is_new = index == 0 || T::record_key(&records[index - 1]) != key;
        is_new.then(|| records.insert(index, record))
    })
}

pub(super) fn remove<T: Editable>(
    transaction: &mut Transaction,
    owner: &mut impl TreeOwner<T>,
    record: &T::Record,
) -> Result<()> {
    edit(transaction, owner, T::record_key(record), |records, index| {
        let index =
            index.checked_sub(1).filter(|&index| records[index].as_bytes() == record.as_bytes())?;
        records.remove(index);
        Some(())
    })
}

/// `new` must belong where `old` is, between the same neighbours.
pub(super) fn replace<T: Editable>(
    transaction: &mut Transaction,
    owner: &mut impl TreeOwner<T>,
    old: &T::Record,
    new: T::Record,
) -> Result<()> {
    edit(transaction, owner, T::record_key(old), |records, index| {
        let record =
            records.get_mut(index.checked_sub(1)?).filter(|it| it.as_bytes() == old.as_bytes())?;
        *record = new;
        Some(())
    })
}

/// Makes a root in an inode fit, after the room for it has changed.
pub(super) fn refit<T: Editable>(
    transaction: &mut Transaction,
    owner: &mut impl TreeOwner<T>,
) -> Result<()> {
    let Root::Inode(root, _) = owner.root() else { return Ok(()) };
    let root = std::mem::replace(root, Node::empty(0));
    settle_root_in_inode(transaction, owner, root)
}

fn edit<T: Editable>(
    transaction: &mut Transaction,
    owner: &mut impl TreeOwner<T>,
    key: Key,
    change: impl FnOnce(&mut Vec<T::Record>, usize) -> Option<()>,
) -> Result<()> {
    let mut path = descend(transaction, owner, key)?;
    let mut step = path.pop().ok_or_else(|| missing(owner))?;
    change(&mut step.node.records, step.index).ok_or_else(|| missing(owner))?;
    while let Some(mut parent) = path.pop() {
        settle(transaction, owner, step.node, &mut parent)?;
        step = parent;
    }
    match step.number {
        Some(number) => settle_root_in_block(transaction, owner, number, step.node),
        None => settle_root_in_inode(transaction, owner, step.node),
    }
}

/// Stores a changed child of `parent`, split or joined with a neighbour if need be.
fn settle<T: Editable>(
    transaction: &mut Transaction,
    owner: &mut impl TreeOwner<T>,
    mut node: Node<T>,
    parent: &mut Step<T>,
) -> Result<()> {
    let children = &mut parent.node.children;
    let capacity = node.capacity(&transaction.geometry);
    let mut replaced = parent.index..parent.index + 1;
    if node.len() < capacity / 2 && children.len() > 1 {
        // Put it together with a neighbour. If that is too much for one block, the two share it.
        let other = if parent.index > 0 { parent.index - 1 } else { 1 };
        let mut neighbour = Node::load(transaction, owner, children[other].1, node.level)?;
        if other < parent.index {
            std::mem::swap(&mut node, &mut neighbour);
        }
        node.append(&mut neighbour);
        node.siblings[1] = neighbour.siblings[1];
        replaced = other.min(parent.index)..other.max(parent.index) + 1;
    }
    let numbers = children[replaced.clone()].iter().map(|(_, number)| *number).collect();
    children.splice(replaced, spread(transaction, owner, node, numbers)?);
    Ok(())
}

/// Stores `node` in as many blocks as it needs: none, one or two. It has had the blocks `numbers`.
/// Returns the entries for its parent.
fn spread<T: Editable>(
    transaction: &mut Transaction,
    owner: &mut impl TreeOwner<T>,
    mut node: Node<T>,
    mut numbers: Vec<u64>,
) -> Result<Vec<(T::Keys, u64)>> {
    let needed = node.len().div_ceil(node.capacity(&transaction.geometry));
    let last_before = numbers.last().copied();
    while numbers.len() < needed {
        numbers.push(owner.take_block(transaction)?);
    }
    for number in numbers.split_off(needed) {
        owner.give_block(transaction, number)?;
    }

    let [left, right] = node.siblings;
    if right != NO_SIBLING && numbers.last().copied() != last_before {
        let mut next = Node::<T>::load(transaction, owner, right, node.level)?;
        next.siblings[0] = numbers.last().copied().unwrap_or(left);
        next.store(transaction, owner, right)?;
    }
    let mut entries = Vec::new();
    if let [first, second] = numbers[..] {
        let mut half = node.split_off(node.len() / 2);
        (node.siblings[1], half.siblings) = (second, [first, right]);
        half.store(transaction, owner, second)?;
        entries.push((half.keys(), second));
    }
    if let Some(&first) = numbers.first() {
        node.store(transaction, owner, first)?;
        entries.insert(0, (node.keys(), first));
    }
    Ok(entries)
}

fn settle_root_in_block<T: Editable>(
    transaction: &mut Transaction,
    owner: &mut impl TreeOwner<T>,
    number: u64,
    root: Node<T>,
) -> Result<()> {
    if let [(_, only)] = root.children[..] {
        owner.move_root(only, root.level - 1);
        return owner.give_block(transaction, number);
    }
    if root.len() <= root.capacity(&transaction.geometry) {
        return root.store(transaction, owner, number);
    }
    let mut above = Node::empty(root.level + 1);
    above.children = spread(transaction, owner, root, vec![number])?;
    let number = owner.take_block(transaction)?;
    owner.move_root(number, above.level);
    above.store(transaction, owner, number)
}

/// A root in an inode cannot move. It hands its entries down to a block, or takes them back from one.
fn settle_root_in_inode<T: Editable>(
    transaction: &mut Transaction,
    owner: &mut impl TreeOwner<T>,
    mut root: Node<T>,
) -> Result<()> {
    let Root::Inode(_, room) = owner.root() else { return Ok(()) };
    let fits = |node: &Node<T>| node.len() <= room[usize::from(node.level > 0)];
    while !fits(&root) {
        let level = root.level + 1;
        root =
            Node { children: spread(transaction, owner, root, Vec::new())?, ..Node::empty(level) };
    }
    while let [(_, only)] = root.children[..]
        && let child = Node::load(transaction, owner, only, root.level - 1)?
        && fits(&child)
    {
        owner.give_block(transaction, only)?;
        root = child;
    }
    if let Root::Inode(slot, _) = owner.root() {
        *slot = if root.len() == 0 { Node::empty(0) } else { root };
    }
    Ok(())
}
