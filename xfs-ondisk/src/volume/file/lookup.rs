//! Finds one name in a directory.
//!
//! The directory's hash index leads to the one block that can hold the name, so no other is read.
//! Where that way is damaged, every block is searched instead.

use crate::format::dir_data::DataBlock;
use crate::format::dir_leaf::Leaf;
use crate::format::hash_tree::HashNode;
use crate::format::inode::{Fork, ForkFormat, Inode};
use crate::format::{Fault, Features, Geometry, Ino};
use crate::volume::walk::fork::ForkReader;
use crate::volume::walk::observer::FirstError;
use crate::volume::{Observer, Strict, Volume};
use crate::{Result, Structure};

/// Keeps the best entry for a name: on a file system that ignores case, an exact match still wins.
struct Search<'a, T> {
    name: &'a [u8],
    ignores_case: bool,
    exact: Option<T>,
    folded: Option<T>,
}

impl<'a, T> Search<'a, T> {
    fn new(geometry: &Geometry, name: &'a [u8]) -> Self {
        Self {
            name,
            ignores_case: geometry.has(Features::CASE_INSENSITIVE),
            exact: None,
            folded: None,
        }
    }

    fn offer(&mut self, name: &[u8], entry: T) {
        let fold = |bytes: &'_ [u8]| {
            bytes.iter().map(|&byte| crate::format::hash_tree::fold_case(byte)).collect::<Vec<u8>>()
        };
        if name == self.name {
            self.exact.get_or_insert(entry);
        } else if self.ignores_case
            && name.len() == self.name.len()
            && fold(name) == fold(self.name)
        {
            self.folded.get_or_insert(entry);
        }
    }

    fn best(self) -> Option<T> {
        self.exact.or(self.folded)
    }
}

impl Volume {
    /// The inode that `name` leads to. The observer hears only of damage that bears on the answer.
    pub(crate) fn find_entry(
        &self,
        directory: &Inode<'_>,
        name: &[u8],
        observer: &impl Observer,
    ) -> Result<Option<Ino>> {
        if directory.format(Fork::Data) != Some(ForkFormat::Local)
            && let Ok(found) = self.find_by_index(directory, name)
        {
            return Ok(found);
        }
        let damage = FirstError::default();
        let mut search = Search::new(self.geometry(), name);
        self.salvage_entries(directory, &mut self.blocks(), &damage, |entry| {
            search.offer(entry.name, (entry.inode, entry.is_sound))
        })?;
        let found = search.best();
        if !found.is_some_and(|(_, is_sound)| is_sound) {
            observer.passes(damage.into_result())?;
        }
        Ok(found.map(|(inode, _)| inode))
    }

    fn find_by_index(&self, directory: &Inode<'_>, name: &[u8]) -> Result<Option<Ino>> {
        let geometry = self.geometry();
        let place = self.inode_place(Structure::Inode, directory.number());
        directory.verify_shape(geometry).map_err(|fault| place.corrupt(fault))?;
        self.with_fork(directory, Structure::Directory, &mut self.blocks(), &Strict, |reader| {
            let single = reader.is_single_dir_block();
            let unit = geometry.blocks_per_dir_block();
            let candidates =
                if single { vec![0] } else { reader.blocks_with_hash(geometry.dir_hash(name))? };
            let mut search = Search::new(geometry, name);
            reader.visit(candidates, unit, |block| {
                let data = DataBlock::parse(block.bytes, geometry, block.origin, single)?;
                data.entries().for_each(|entry| search.offer(entry.name, entry.inode));
                Ok(data.lsn)
            })?;
            Ok(search.best())
        })
    }
}

impl ForkReader<'_, Strict> {
    /// The blocks of entries in which the index has names with this hash.
    fn blocks_with_hash(&mut self, hash: u32) -> Result<Vec<u64>> {
        let geometry = self.geometry();
        let unit = geometry.blocks_per_dir_block();
        let single_leaf = self.end() <= geometry.dir_leaf_block() + unit;
        let mut found = Vec::new();
        let mut seen = foldhash::HashSet::default();
        let mut next = Some(geometry.dir_leaf_block());
        while let Some(number) = next.take() {
            self.visit([number], unit, |block| {
                if !seen.insert(number) {
                    return Err(Fault::text("before", "a loop", "a tree")
                        .says("the hash index leads round in a loop"));
                }
                if HashNode::is_node(block.bytes) {
                    let node = HashNode::parse(block.bytes, geometry, block.origin)?;
                    next = node
                        .children
                        .iter()
                        .find(|child| child.last_hash.get() >= hash)
                        .map(|child| child.block.get().into());
                    return Ok(node.links.lsn);
                }
                let leaf = Leaf::parse(block.bytes, geometry, block.origin, single_leaf)?;
                // An address counts units of 8 bytes, and 0 marks an entry that was removed.
                for entry in leaf
                    .entries
                    .iter()
                    .filter(|entry| entry.hash.get() == hash && entry.address.get() != 0)
                {
                    found.push(
                        u64::from(entry.address.get()) * 8 / u64::from(geometry.dir_block_size)
                            * unit,
                    );
                }
                // Names with one hash can run on into the next leaf.
                let runs_on = leaf.entries.last().is_some_and(|last| last.hash.get() == hash);
                next = Some(u64::from(leaf.links.next)).filter(|&block| runs_on && block != 0);
                Ok(leaf.links.lsn)
            })?;
        }
        found.sort_unstable();
        found.dedup();
        Ok(found)
    }
}
