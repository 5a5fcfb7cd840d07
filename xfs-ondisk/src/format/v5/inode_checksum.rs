//! The checksum of an inode of 512 bytes, which is most of what a check reads.
//!
//! For so few bytes, a library call spends much of its time on preparation, and one chain of the
//! processor's CRC instructions leaves most of the processor idle. But a CRC is linear. So the two halves
//! get a chain each, which run at the same time, and tables put the results together.

const INODE_SIZE: usize = 512;
/// Where an inode has its checksum.
pub(super) const FIELD: usize = 100;
const POLYNOMIAL: u32 = crc::CRC_32_ISCSI.poly.reverse_bits();

/// What a CRC becomes when zeroes follow: for each of its bytes, the part of the result that each value gives.
struct ThroughZeroes([[u32; 256]; 4]);

#[allow(
    clippy::arithmetic_side_effects,
    reason = "it runs at compile time, where an overflow is an error"
)]
impl ThroughZeroes {
    const fn new(zeroes: usize) -> Self {
        let mut table = [[0; 256]; 4];
        let mut bit = 0;
        while bit < 32 {
            let (mut crc, mut steps) = (1u32 << bit, 8 * zeroes);
            while steps > 0 {
                (crc, steps) = (crc >> 1 ^ (POLYNOMIAL * (crc & 1)), steps - 1);
            }
            // The values that have this as their highest bit follow from those below.
            let (row, highest, mut lower) = (&mut table[bit / 8], 1 << (bit % 8), 0);
            while lower < highest {
                row[highest + lower] = row[lower] ^ crc;
                lower += 1;
            }
            bit += 1;
        }
        Self(table)
    }

    #[inline]
    fn apply(&self, crc: [u8; 4]) -> u32 {
        self.0.iter().zip(crc).fold(0, |result, (row, byte)| result ^ row[usize::from(byte)])
    }
}

/// The same as the CRC32C of `inode` with zeroes in its checksum field.
#[inline]
pub(super) fn compute(inode: &[u8; INODE_SIZE]) -> u32 {
    static THROUGH_SECOND_HALF: ThroughZeroes = ThroughZeroes::new(INODE_SIZE / 2);
    static FROM_FIELD_TO_END: ThroughZeroes = ThroughZeroes::new(INODE_SIZE - FIELD);
    let (first, second) = inode.split_at(INODE_SIZE / 2);
    let (first, second) = (crc_fast::crc32_iscsi(first), crc_fast::crc32_iscsi(second));
    let field = inode[FIELD..].first_chunk().copied().unwrap_or_default();
    // The last term takes out again what the stored checksum has put in.
    THROUGH_SECOND_HALF.apply(first.to_le_bytes()) ^ second ^ FROM_FIELD_TO_END.apply(field)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_equals_the_plain_crc() {
        // Both sides are linear, so they agree on all inputs if they do on zeroes and on each single bit.
        for bit in 0..=8 * INODE_SIZE {
            let mut inode = [0; INODE_SIZE];
            inode.iter_mut().skip(bit / 8).take(1).for_each(|byte| *byte = 1 << (bit % 8));
            let computed = compute(&inode);
            inode[FIELD..][..4].fill(0);
            assert_eq!(computed, crc_fast::crc32_iscsi(&inode), "bit {bit}");
        }
    }
}
