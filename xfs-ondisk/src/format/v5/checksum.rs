//! The CRC32C that covers a structure, with its own field read as zero.

#[cfg(feature = "std")]
use crate::format::basics::convert::halves;
use crate::format::basics::convert::span;
use crate::format::verify::fault::{Refine, Verified, equal_bits};
use crate::format::{Code, Le32};

#[cfg(feature = "std")]
pub(crate) fn crc_of(bytes: &[u8]) -> u32 {
    crc_fast::crc32_iscsi(bytes)
}

/// The checksum of the bytes that gave `crc`, with `bytes` behind them.
#[cfg(feature = "std")]
pub(crate) fn crc_append(crc: u32, bytes: &[u8]) -> u32 {
    let mut digest =
        crc_fast::Digest::new_with_init_state(crc_fast::CrcAlgorithm::Crc32Iscsi, (!crc).into());
    digest.update(bytes);
    halves(digest.finalize())[1]
}

#[cfg(feature = "std")]
fn crc32c(parts: [&[u8]; 3]) -> u32 {
    let mut digest = crc_fast::Digest::new(crc_fast::CrcAlgorithm::Crc32Iscsi);
    parts.iter().for_each(|part| digest.update(part));
    halves(digest.finalize())[1]
}

#[cfg(not(feature = "std"))]
fn crc32c(parts: [&[u8]; 3]) -> u32 {
    static TABLE: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI);
    let mut digest = TABLE.digest();
    for part in parts.iter() {
        digest.update(part);
    }
    digest.finalize()
}

/// The checksum that belongs at byte `at` of `bytes`.
#[inline]
pub(crate) fn compute(bytes: &[u8], at: usize) -> u32 {
    #[cfg(feature = "std")]
    if let (Ok(inode), super::inode_checksum::FIELD) = (bytes.try_into(), at) {
        return super::inode_checksum::compute(inode);
    }
    crc32c([&bytes[..at], &[0; 4], &bytes[at..][4..]])
}

/// The checksum that stands at byte `at` of `bytes`.
pub(crate) fn stored(bytes: &[u8], at: usize) -> u32 {
    bytes[at..].first_chunk().map_or(0, |&field| u32::from_le_bytes(field))
}

/// The bits in which the stored checksum is wrong: none, in a sound block.
pub(crate) fn error(bytes: &[u8], at: usize) -> u32 {
    stored(bytes, at) ^ compute(bytes, at)
}

pub(crate) fn store(bytes: &mut [u8], at: usize, checksum: u32) {
    bytes[span(at, 4)].copy_from_slice(&checksum.to_le_bytes());
}

/// Verifies `stored`, which must be borrowed from `bytes`: that is how its offset is known.
#[inline]
pub(crate) fn verify(bytes: &[u8], stored: &Le32) -> Verified {
    let at = core::ptr::from_ref(stored).addr().saturating_sub(bytes.as_ptr().addr());
    // Swapped, so that the numbers read as xfs_db prints them.
    equal_bits("crc", stored.get().swap_bytes(), compute(bytes, at).swap_bytes())
        .code(Code::BadChecksum)
}

/// The byte and the bit, from the lowest, that would make the checksum at `at` right.
pub(crate) fn flipped_bit(bytes: &mut [u8], at: usize) -> Option<(usize, u32)> {
    let byte = wrong_byte(bytes, at)?;
    let mends = |bit: &u32| {
        bytes[byte] ^= 1 << bit;
        let is_right = error(bytes, at) == 0;
        bytes[byte] ^= 1 << bit;
        is_right
    };
    (0..8).find(mends).map(|bit| (byte, bit))
}

/// The one byte that, if it alone is wrong, makes the checksum at `at` fail as it does.
///
/// A CRC is linear, so the difference of the two checksums is the checksum of the error. Running the
/// CRC backwards over zeroes brings that down to a single byte at the place where the error went in.
pub(crate) fn wrong_byte(bytes: &[u8], at: usize) -> Option<usize> {
    const POLYNOMIAL: u32 = 0x82f6_3b78;
    let mut difference = error(bytes, at);
    if difference == 0 {
        return None;
    }
    if let Some(byte) =
        [0xffu32, 0xff00, 0xff_0000, 0xff00_0000].iter().position(|byte| difference & !byte == 0)
    {
        return Some(at.saturating_add(byte));
    }
    (0..bytes.len()).rev().find(|_| {
        for _ in 0..8 {
            let was_odd = difference >> 31 == 1;
            difference = if was_odd { (difference ^ POLYNOMIAL) << 1 | 1 } else { difference << 1 };
        }
        difference <= 0xff
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn any_one_wrong_byte_is_found() {
        let mut sound: [u8; 512] = core::array::from_fn(|at| at.wrapping_mul(7).to_le_bytes()[0]);
        let checksum = super::compute(&sound, 100);
        super::store(&mut sound, 100, checksum);
        assert_eq!(super::wrong_byte(&sound, 100), None);
        for at in 0..sound.len() {
            let mut hurt = sound;
            hurt[at] ^= at.to_le_bytes()[0] | 1;
            assert_eq!(super::wrong_byte(&hurt, 100), Some(at));
        }
    }

    #[test]
    fn the_field_counts_as_zero() {
        let mut bytes = [0; 32];
        bytes[8..12].fill(0xa5);
        assert_eq!(super::compute(&bytes, 8), 0x8a91_36aa, "RFC 3720: 32 zero bytes");
    }
}
