//! Other spellings of a name, with the same length and hash.
//!
//! The hash is linear, so 32 bits near the end of a name can make up for any change to the rest.

use crate::format::hash_tree::{fold_case, name_hash};
use std::hash::{BuildHasher, DefaultHasher, Hasher, RandomState};

/// Up to this length, names that share a hash are too few to be replaced at random without clashes.
const LONGEST_COUNTED: usize = 12;
/// The bytes at the end that make up for the rest.
const TAIL: usize = 5;
/// Small letters, so that they also serve where case is ignored.
const LETTERS: &[u8; 32] = b"abcdefghijklmnopqrstuvwxyz234567";

/// What a name may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rules {
    File,
    /// A file, where the hash ignores case.
    FoldedFile,
    Attribute,
}

impl Rules {
    fn allows(self, name: &[u8]) -> bool {
        !name.contains(&0) && (self == Self::Attribute || !name.contains(&b'/'))
    }
}

/// The secret that decides each new spelling. One name gets the same one wherever it stands.
#[derive(Clone)]
pub(crate) struct Speller(DefaultHasher);

impl Speller {
    pub(crate) fn random() -> Self {
        Self(RandomState::new().build_hasher())
    }

    #[cfg(any(test, feature = "db"))]
    pub(crate) fn seeded(seed: u64) -> Self {
        let mut hasher = DefaultHasher::new();
        hasher.write_u64(seed);
        Self(hasher)
    }

    fn draws(&self, input: &[u8]) -> impl FnMut() -> u64 + use<> {
        let mut hasher = self.0.clone();
        hasher.write(input);
        move || {
            hasher.write_u8(0);
            hasher.finish()
        }
    }

    /// Changes `name`, unless it is the only one of its length and hash.
    /// Different names stay different, and one that breaks the rules still does.
    pub(crate) fn respell(&self, name: &mut [u8], rules: Rules) {
        if matches!(&*name, b"." | b"..") {
            return;
        }
        let folded = rules == Rules::FoldedFile;
        if folded {
            name.iter_mut().for_each(|byte| *byte = fold_case(*byte));
        }
        let hash = name_hash(name);
        let valid = rules.allows(name);
        let serves = |name: &[u8]| {
            rules.allows(name) == valid
                && !(folded && name.iter().any(|&byte| fold_case(byte) != byte))
        };
        if name.len() > LONGEST_COUNTED {
            let mut draw = self.draws(name);
            let tail = name.len() - TAIL;
            loop {
                fill_with_letters(&mut name[..tail], &mut draw);
                name[tail..].copy_from_slice(&draw().to_le_bytes()[..TAIL]);
                restore_hash(name, hash);
                if serves(name) {
                    return;
                }
            }
        }
        // An odd step leads through every spelling before it comes back.
        let step = self.draws(&(u64::from(hash) << 8 | name.len() as u64).to_le_bytes())() | 1;
        loop {
            advance(name, step);
            restore_hash(name, hash);
            if serves(name) {
                return;
            }
        }
    }

    /// Replaces a symlink's target with letters. Its slashes, and any NUL that damages it, stay.
    pub(crate) fn scramble_path(&self, path: &mut [u8]) {
        let mut draw = self.draws(path);
        path.split_mut(|byte| matches!(byte, 0 | b'/'))
            .for_each(|part| fill_with_letters(part, &mut draw));
    }
}

fn fill_with_letters(bytes: &mut [u8], draw: &mut impl FnMut() -> u64) {
    for chunk in bytes.chunks_mut(12) {
        let random = draw();
        chunk
            .iter_mut()
            .enumerate()
            .for_each(|(at, byte)| *byte = LETTERS[(random >> (5 * at)) as usize % 32]);
    }
}

/// Adds `step` to the number that the bits make up which [`restore_hash`] leaves alone.
fn advance(name: &mut [u8], mut step: u64) {
    let length = name.len();
    for (from_end, byte) in name.iter_mut().rev().enumerate() {
        let fixed = match from_end {
            0..4 if from_end + 1 == length => return,
            0..4 => 7,
            4 => 4,
            _ => 0,
        };
        let sum = step.wrapping_add((*byte >> fixed).into());
        *byte = (sum as u8) << fixed | *byte & ((1 << fixed) - 1);
        step = sum >> (8 - fixed);
    }
}

fn restore_hash(name: &mut [u8], hash: u32) {
    let wrong = u64::from(name_hash(name) ^ hash);
    for (from_end, byte) in name.iter_mut().rev().take(TAIL).enumerate() {
        *byte ^= (wrong >> (7 * from_end)) as u8 & 0x7f;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::hash_tree::folded_name_hash;

    #[test]
    fn names_keep_their_hash_and_validity_and_stay_apart() {
        let speller = Speller::seeded(7);
        for rules in [Rules::File, Rules::FoldedFile, Rules::Attribute] {
            let hash = if rules == Rules::FoldedFile { folded_name_hash } else { name_hash };
            for length in (1..=20).chain([255]) {
                for first in [b'a', b'/', 0] {
                    let mut name: Vec<u8> =
                        [first].into_iter().chain((b'b'..b'z').cycle()).take(length).collect();
                    let original = name.clone();
                    let mut seen = std::collections::BTreeSet::new();
                    // Each respelling is another name with the same hash, so these must not clash either.
                    for _ in 0..20 {
                        seen.insert(name.clone());
                        speller.respell(&mut name, rules);
                        assert_eq!(
                            (hash(&name), rules.allows(&name)),
                            (hash(&original), rules.allows(&original))
                        );
                    }
                    assert!(length < 6 || seen.len() == 20, "{original:?} has only {seen:?}");
                    assert!(
                        length < 3 || first != b'a' || rules == Rules::FoldedFile || seen.len() > 1
                    );
                }
            }
        }
    }
}
