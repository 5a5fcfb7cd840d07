//! The sequence of the GNU C library's `random`, so that a seed damages the same bits here as in xfs_db.

use std::collections::VecDeque;

/// Each number is the sum of those 3 and 31 before it.
#[derive(Clone, Debug)]
pub(in crate::db) struct Random(VecDeque<u32>);

impl Random {
    pub(in crate::db) fn new(seed: u32) -> Self {
        let lehmer =
            |&last: &u32| Some((i64::from(last as i32) * 16807).rem_euclid(i32::MAX.into()) as u32);
        let mut random = Self(std::iter::successors(Some(seed.max(1)), lehmer).take(31).collect());
        random.0.rotate_left(3);
        (0..310).for_each(|_| _ = random.next());
        random
    }

    pub(in crate::db) fn unseeded() -> Self {
        Self::new(fastrand::u32(..))
    }

    /// 31 bits.
    pub(in crate::db) fn next(&mut self) -> u32 {
        let sum = self.0[0].wrapping_add(self.0[28]);
        self.0.pop_front();
        self.0.push_back(sum);
        sum >> 1
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn seed_1_gives_what_the_c_library_gives() {
        let mut random = super::Random::new(1);
        assert_eq!(
            [random.next(), random.next(), random.next()],
            [1804289383, 846930886, 1681692777]
        );
    }
}
