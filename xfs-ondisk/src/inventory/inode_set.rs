//! A set of inode numbers, in about three bits for each where they lie in chunks.

use crate::format::Ino;
use foldhash::HashMap;

#[derive(Clone, Default)]
pub(crate) struct InodeSet(HashMap<u64, u64>);

impl InodeSet {
    pub(crate) fn insert(&mut self, inode: Ino) {
        self.insert_bits(inode, 1);
    }

    /// Adds those of the 64 inodes from `first` on whose bits are set.
    pub(crate) fn insert_bits(&mut self, first: Ino, bits: u64) {
        let wide = u128::from(bits) << (first.0 % 64);
        for (word, bits) in [(first.0 / 64, wide as u64), (first.0 / 64 + 1, (wide >> 64) as u64)] {
            if bits != 0 {
                *self.0.entry(word).or_default() |= bits;
            }
        }
    }

    pub(crate) fn remove(&mut self, inode: Ino) {
        self.0.entry(inode.0 / 64).and_modify(|bits| *bits &= !(1 << (inode.0 % 64)));
    }

    #[inline]
    pub(crate) fn contains(&self, inode: Ino) -> bool {
        self.0.get(&(inode.0 / 64)).is_some_and(|bits| bits >> (inode.0 % 64) & 1 == 1)
    }

    /// A bit for each of the 64 inodes from `first` on.
    pub(crate) fn bits_from(&self, first: Ino) -> u64 {
        let word = |number| u128::from(self.0.get(&number).copied().unwrap_or(0));
        ((word(first.0 / 64 + 1) << 64 | word(first.0 / 64)) >> (first.0 % 64)) as u64
    }

    pub(crate) fn add_all(&mut self, other: &Self) {
        other.0.iter().for_each(|(&word, &bits)| self.insert_bits(Ino(word * 64), bits));
    }

    pub(crate) fn without(&self, other: &Self) -> Self {
        let rest =
            self.0.iter().map(|(&word, bits)| (word, bits & !other.0.get(&word).unwrap_or(&0)));
        Self(rest.filter(|&(_, bits)| bits != 0).collect())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.values().all(|&bits| bits == 0)
    }

    pub(crate) fn count(&self) -> u64 {
        self.0.values().map(|bits| u64::from(bits.count_ones())).sum()
    }

    /// The first inode of each aligned group of `size` that has a member, in order. `size` divides 64.
    pub(crate) fn groups_of(&self, size: u32) -> impl Iterator<Item = Ino> + use<> {
        let mut words: Vec<(u64, u64)> = self.0.iter().map(|(&word, &bits)| (word, bits)).collect();
        words.sort_unstable();
        words.into_iter().flat_map(move |(word, bits)| {
            let starts = (0..64).step_by(size as usize);
            starts
                .filter(move |start| bits >> start << (64 - size) != 0)
                .map(move |start| Ino(word * 64 + start))
        })
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Ino> + use<> {
        self.groups_of(1)
    }
}
