//! A directory's hash index and free-space tables, against its entries.

use crate::check::context::Context;
use crate::check::inodes::attributes::has_duplicates;
use crate::format::dir::Entry;
use crate::format::dir_data::DataBlock;
use crate::format::dir_free::{FreeBlock, NO_BLOCK};
use crate::format::dir_leaf::{Leaf, LeafEntry};
use crate::format::inode::Inode;
use crate::format::verify::fault::{Refine, Verified, at_most, counted, equal, equal_bits};
use crate::format::{Be16, Code, Fault, Geometry, Value, dir_free};
use crate::volume::walk::fork::ForkReader;
use crate::volume::walk::hash_tree::LeafSummary;

struct Name {
    /// As the hash index gives it.
    address: u32,
    hash: u32,
    fingerprint: u64,
}

struct Block {
    number: u64,
    largest_gap: u16,
    /// Where its names start in the list.
    first_name: usize,
}

/// What the data blocks of one directory hold.
#[derive(Default)]
pub(crate) struct Index {
    names: Vec<Name>,
    blocks: Vec<Block>,
    /// The index inside a directory's only block.
    inner: Vec<LeafEntry>,
    /// The fingerprints of the names that have the current hash.
    pub same_hash: Vec<u64>,
    current_hash: u32,
    indexed: usize,
}

pub(crate) fn duplicate_name() -> Fault {
    Fault::text("name", "two entries with one name", "each name once")
        .says("two entries have the same name")
        .code(Code::DuplicateName)
}

/// Reports a fault of the directory as a whole, and returns `None` if there is one.
fn verify_whole(reader: &ForkReader<'_, Context<'_>>, result: Verified) -> Option<()> {
    let Ok(true) = reader.accept(result) else { return None };
    Some(())
}

impl Index {
    pub(crate) fn clear(&mut self) {
        self.names.clear();
        self.blocks.clear();
        self.same_hash.clear();
        self.indexed = 0;
    }

    pub(crate) fn start_block(&mut self, number: u64, block: &DataBlock<'_>) {
        self.blocks.push(Block {
            number,
            largest_gap: block.largest_gap,
            first_name: self.names.len(),
        });
        block.index.clone_into(&mut self.inner);
    }

    #[inline]
    pub(crate) fn add_entry(
        &mut self,
        geometry: &Geometry,
        block: u64,
        entry: &Entry<'_>,
        fingerprint: u64,
    ) {
        // The hash index addresses an entry by its offset in the directory, in units of 8 bytes.
        let address =
            ((block * u64::from(geometry.dir_block_size) + u64::from(entry.offset)) / 8) as u32;
        self.names.push(Name { address, hash: geometry.dir_hash(entry.name), fingerprint });
    }

    /// Returns `None` if anything is wrong.
    pub(crate) fn check(
        &mut self,
        reader: &mut ForkReader<'_, Context<'_>>,
        inode: &Inode<'_>,
    ) -> Option<()> {
        let geometry = reader.geometry();
        let data_end = self.blocks.last()?.number + 1;
        // A directory's size counts only its blocks of entries. The index lies far behind them.
        let size = data_end * u64::from(geometry.dir_block_size);
        verify_whole(reader, equal("size", inode.size(), size))?;
        if reader.is_single_dir_block() {
            let inner = std::mem::take(&mut self.inner);
            let verified = self.verify_leaf(geometry, &inner);
            self.inner = inner;
            reader.observer.verify(reader.place(0), verified)?;
        } else {
            self.check_blocks(reader, data_end)?;
        }
        verify_whole(reader, self.end_run())?;
        let all_indexed = counted("names in the hash index", self.indexed, self.names.len());
        verify_whole(
            reader,
            all_indexed.code(Code::BadIndex).says("the hash index does not list every entry"),
        )
    }

    fn check_blocks(
        &mut self,
        reader: &mut ForkReader<'_, Context<'_>>,
        data_end: u64,
    ) -> Option<()> {
        let geometry = reader.geometry();
        let unit = geometry.blocks_per_dir_block();
        let leaves = geometry.dir_leaf_block()..geometry.dir_free_block();
        let single_leaf = reader.end() <= leaves.start + unit;
        let reached = reader.walk_hash_tree(leaves.clone(), unit, |block| {
            let leaf = Leaf::parse(block.bytes, geometry, block.origin, single_leaf)?;
            self.verify_leaf(geometry, leaf.entries)?;
            if single_leaf {
                counted("ltail.bestcount", leaf.largest_gaps.len(), data_end)?;
                self.verify_gaps("lbests[]", 0, leaf.largest_gaps)?;
            }
            let ends = leaf.entries.first().zip(leaf.entries.last());
            Ok(LeafSummary {
                links: leaf.links,
                hashes: ends.map(|(first, last)| first.hash.get()..=last.hash.get()),
            })
        });
        let in_tree = counted(
            "blocks in the hash tree",
            reached.ok()??,
            reader.mapped(leaves.clone(), unit).count(),
        );
        verify_whole(
            reader,
            in_tree.code(Code::BadIndex).says("some index blocks are not part of the hash tree"),
        )?;
        if single_leaf {
            return Some(());
        }
        // With several leaves, the table of each block's largest gap has blocks of its own.
        let mut listed = 0;
        let whole = reader.visit(reader.mapped(leaves.end..u64::MAX, unit), unit, |block| {
            let free = FreeBlock::parse(block.bytes, geometry, block.origin)?;
            equal(
                "firstdb",
                free.first_block,
                (block.number - leaves.end) / unit * dir_free::capacity(geometry) as u64,
            )?;
            at_most(
                "nvalid",
                free.largest_gaps.len(),
                data_end.max(free.first_block.into()) + dir_free::capacity(geometry) as u64,
            )?;
            listed += self.verify_gaps("fbests[]", free.first_block.into(), free.largest_gaps)?;
            Ok(free.lsn)
        });
        let Ok(true) = whole else { return None };
        let all_listed = counted("blocks in the free index", listed, self.blocks.len());
        verify_whole(
            reader,
            all_listed
                .code(Code::BadIndex)
                .says("the free-space index does not list every data block"),
        )
    }

    #[inline]
    fn find_block(&self, number: u64) -> Option<usize> {
        // Without holes, a block's number is its place in the list.
        match self.blocks.get(number as usize) {
            Some(block) if block.number == number => Some(number as usize),
            _ => self.blocks.binary_search_by_key(&number, |block| block.number).ok(),
        }
    }

    #[inline]
    fn find_name(&self, geometry: &Geometry, address: u32) -> Option<&Name> {
        let block = self.find_block((u64::from(address) * 8) >> geometry.dir_block_size.ilog2())?;
        let end = self.blocks.get(block + 1).map_or(self.names.len(), |next| next.first_name);
        let names = &self.names[self.blocks[block].first_name..end];
        Some(&names[names.binary_search_by_key(&address, |name| name.address).ok()?])
    }

    /// Leaves come in the order of their hashes, so names that are the same come together. An
    /// entry that is indexed twice shows as such a pair too.
    fn verify_leaf(&mut self, geometry: &Geometry, entries: &[LeafEntry]) -> Verified {
        for (at, entry) in entries.iter().enumerate().filter(|(_, entry)| entry.address.get() != 0)
        {
            let Some(&Name { hash, fingerprint, .. }) =
                self.find_name(geometry, entry.address.get())
            else {
                return Err(Fault::new(
                    Code::BadIndex,
                    "lents[].address",
                    Value::Bits(entry.address.get().into()),
                    Value::Text("the address of an entry"),
                )
                .at(at));
            };
            equal_bits("lents[].hashval", entry.hash, hash).at(at).code(Code::BadIndex)?;
            if hash != self.current_hash {
                self.end_run()?;
                self.current_hash = hash;
            }
            self.same_hash.push(fingerprint);
            self.indexed += 1;
        }
        Ok(())
    }

    #[inline]
    fn end_run(&mut self) -> Verified {
        let duplicated = self.same_hash.len() > 1 && has_duplicates(&mut self.same_hash);
        self.same_hash.clear();
        if duplicated { Err(duplicate_name()) } else { Ok(()) }
    }

    /// Verifies a table of largest gaps that starts at data block `first`. Returns how many
    /// blocks it lists.
    fn verify_gaps(&self, field: &'static str, first: u64, table: &[Be16]) -> Verified<usize> {
        let mut listed = 0;
        for (at, &recorded) in table.iter().enumerate() {
            let real =
                self.find_block(first + at as u64).map(|block| self.blocks[block].largest_gap);
            equal_bits(field, recorded, real.unwrap_or(NO_BLOCK)).at(at).code(Code::BadIndex)?;
            listed += usize::from(real.is_some());
        }
        Ok(listed)
    }
}
