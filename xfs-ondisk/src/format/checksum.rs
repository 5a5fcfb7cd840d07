//! The CRC32C that covers a structure, with its own field read as zero.

use super::fault::{Refine, Verified, equal_bits};
use super::{Code, Le32};

#[cfg(feature = "std")]
fn crc32c(parts: [&[u8]; 3]) -> u32 {
    parts.iter().fold(0, |crc, part| crc32c::crc32c_append(crc, part))
}

#[cfg(not(feature = "std"))]
fn crc32c(parts: [&[u8]; 3]) -> u32 {
    static TABLE: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI);
    let mut digest = TABLE.digest();
    parts.iter().for_each(|part| digest.update(part));
    digest.finalize()
}

/// The checksum that belongs at byte `at` of `bytes`.
pub(crate) fn compute(bytes: &[u8], at: usize) -> u32 {
    crc32c([&bytes[..at], &[0; 4], &bytes[at + 4..]])
}

/// The checksum that stands at byte `at` of `bytes`.
pub(crate) fn stored(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

pub(crate) fn store(bytes: &mut [u8], at: usize, checksum: u32) {
    bytes[at..at + 4].copy_from_slice(&checksum.to_le_bytes());
}

/// Verifies `stored`, which must be borrowed from `bytes`: that is how its offset is known.
#[inline]
pub(crate) fn verify(bytes: &[u8], stored: &Le32) -> Verified {
    let at = core::ptr::from_ref(stored).addr() - bytes.as_ptr().addr();
    // Swapped, so that the numbers read as xfs_db prints them.
    equal_bits("crc", stored.get().swap_bytes(), compute(bytes, at).swap_bytes())
        .code(Code::BadChecksum)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_field_counts_as_zero() {
        let mut bytes = [0; 32];
        bytes[8..12].fill(0xa5);
        assert_eq!(super::compute(&bytes, 8), 0x8a91_36aa, "RFC 3720: 32 zero bytes");
    }
}
