//! The walk of a directory's or attribute fork's hash tree, level by level.

use super::fork::{ForkBlock, ForkReader};
use crate::Result;
use crate::format::Code;
use crate::format::hash_tree::{HashNode, Links};
use crate::format::verify::fault::{Refine, Verified, at_least, equal, equal_bits, require};
use crate::locate::Locate;
use crate::volume::Observer;
use std::ops::{Range, RangeInclusive};

/// What the walk needs to know of a leaf.
pub(crate) struct LeafSummary {
    pub links: Links,
    /// Its first and last hash, unless it is empty.
    pub hashes: Option<RangeInclusive<u32>>,
}

/// A block to visit, and the last hash that its parent gives for it.
struct Child {
    block: u64,
    claim: Option<ParentClaim>,
}

struct ParentClaim {
    parent: u64,
    index: usize,
    last_hash: u32,
}

impl<O: Observer> ForkReader<'_, O> {
    /// Walks the tree that starts at the first of `blocks` and stays within them, in the order of
    /// the hashes. Returns how many blocks it has, or `None` if it is damaged.
    pub(crate) fn walk_hash_tree(
        &mut self,
        blocks: Range<u64>,
        unit: u64,
        mut on_leaf: impl FnMut(&ForkBlock<'_>) -> Verified<LeafSummary>,
    ) -> Result<Option<usize>> {
        let geometry = self.geometry();
        let mut children = vec![Child { block: blocks.start, claim: None }];
        let mut seen = foldhash::HashSet::default();
        let mut level = None;
        let mut count = 0;
        while !children.is_empty() {
            let mut below = Vec::new();
            let mut wrong_keys = Vec::new();
            let mut lowest_hash = 0;
            let mut level_below = None;
            let mut position = 0;
            let sound = self.visit(children.iter().map(|child| child.block), unit, |block| {
                position += children[position..]
                    .iter()
                    .take_while(|child| child.block != block.number)
                    .count();
                let summary =
                    if level.map_or_else(|| HashNode::is_node(block.bytes), |level| level > 0) {
                        let node = HashNode::parse(block.bytes, geometry, block.origin)?;
                        equal("level", node.level, level.unwrap_or(node.level))?;
                        level_below = Some(node.level - 1);
                        for (index, child) in node.children.iter().enumerate() {
                            let start = u64::from(child.block.get());
                            let valid = start > blocks.start
                                && start < blocks.end
                                && start % unit == 0
                                && seen.insert(start);
                            require(
                                valid,
                                "btree[].before",
                                start,
                                "a block that the tree has only once",
                            )
                            .at(index)?;
                            let claim = ParentClaim {
                                parent: block.number,
                                index,
                                last_hash: child.last_hash.get(),
                            };
                            below.push(Child { block: start, claim: Some(claim) });
                        }
                        let ends = node.children.first().zip(node.children.last());
                        LeafSummary {
                            links: node.links,
                            hashes: ends
                                .map(|(first, last)| first.last_hash.get()..=last.last_hash.get()),
                        }
                    } else {
                        on_leaf(&block)?
                    };
                // The kernel lists a directory by the sibling links, and looks names up by the keys. Both must hold.
                verify_links(&summary.links, &children, position)?;
                if let Some(claim) = &children[position].claim {
                    let Some(hashes) = summary.hashes else {
                        return at_least("count", 0u8, 1u8).map(|()| summary.links.lsn);
                    };
                    at_least(
                        "hashval",
                        *hashes.start(),
                        std::mem::replace(&mut lowest_hash, *hashes.end()),
                    )
                    .code(Code::OutOfOrder)?;
                    let key = equal_bits("btree[].hashval", claim.last_hash, *hashes.end())
                        .at(claim.index)
                        .code(Code::BadKey);
                    wrong_keys.extend(key.err().map(|fault| (claim.parent, fault)));
                }
                Ok(summary.links.lsn)
            })?;
            for &(parent, fault) in &wrong_keys {
                self.observer.passes(Err(fault).in_place(self.place(parent)))?;
            }
            if !sound || !wrong_keys.is_empty() {
                return Ok(None);
            }
            count += children.len();
            (children, level) = (below, level_below);
        }
        Ok(Some(count))
    }
}

fn verify_links(links: &Links, level: &[Child], position: usize) -> Verified {
    let block_at = |position: Option<usize>| {
        position.and_then(|at| level.get(at)).map_or(0, |child| child.block)
    };
    equal("back", links.previous, block_at(position.checked_sub(1))).code(Code::BadSibling)?;
    equal("forw", links.next, block_at(Some(position + 1))).code(Code::BadSibling)
}
