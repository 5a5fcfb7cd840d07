//! Recognises a member of a Linux md RAID array, in each format of its superblock.
//!
//! | Format | The superblock is | The data starts |
//! |---|---|---|
//! | 0.90 | In the last whole 64 KiB of the member, in the byte order of its machine | At byte 0 |
//! | 1.0 | 8 to 12 KiB before the end | At byte 0 |
//! | 1.1, 1.2 | At byte 0, or at byte 4096 | Where the superblock says |

use crate::device::{Device, read_vec};
use crate::format::Sector;
use std::ops::Range;

const MAGIC: u32 = 0xa92b_4efc;
const MIRROR: u32 = 1;
const OLD_RESERVED: u64 = 64 << 10;
/// The features of format 1 which say that a member is being rebuilt, or the array reshaped.
const UNFINISHED: u32 = 0x2 | 0x4;
/// Higher roles are those of spares, failed members and journals.
const HIGHEST_ACTIVE_ROLE: u16 = 0xff00;

pub(crate) struct Member {
    /// The bytes of the array, if this member holds all of them: it is an active half of a mirror.
    pub mirrored: Option<Range<u64>>,
    /// For format 0.90: the member's bytes with the superblock. That format does not record its own
    /// place, so it may be that of a partition which ends where the disk does.
    pub old_extent: Option<Range<u64>>,
}

pub(crate) fn member(device: &dyn Device) -> Option<Member> {
    member_by_start(device).or_else(|| member_by_end(device))
}

pub(crate) fn member_by_start(device: &dyn Device) -> Option<Member> {
    [0, 4096].into_iter().find_map(|offset| format_1(device, offset))
}

pub(crate) fn member_by_end(device: &dyn Device) -> Option<Member> {
    let size = device.size();
    let new = size.checked_sub(8 << 10).and_then(|offset| format_1(device, offset & !0xfff));
    new.or_else(|| format_0(device, (size - size % OLD_RESERVED).checked_sub(OLD_RESERVED)?))
}

fn format_1(device: &dyn Device, offset: u64) -> Option<Member> {
    let first = read_vec(device, offset, Sector::LEN).ok()?;
    let word = |at: usize| first[at..].first_chunk().map_or(0, |&it| u32::from_le_bytes(it));
    let sectors =
        |at: usize| Sector(u64::from(word(at)) | u64::from(word(at + 4)) << 32).checked_start();
    if word(0) != MAGIC || word(4) != 1 || sectors(144) != Some(offset) {
        return None;
    }
    let mirrored = || {
        let role = read_vec(device, offset + 256 + 2 * u64::from(word(160)), 2).ok()?;
        let is_active = u16::from_le_bytes([role[0], role[1]]) <= HIGHEST_ACTIVE_ROLE
            && word(8) & UNFINISHED == 0;
        let start = sectors(128)?;
        // The size in use, or else all the room that the member has.
        let length = sectors(80).filter(|&used| used > 0).or(sectors(136))?;
        (word(72) == MIRROR && is_active).then_some(start..start.checked_add(length)?)
    };
    Some(Member { mirrored: mirrored(), old_extent: None })
}

fn format_0(device: &dyn Device, offset: u64) -> Option<Member> {
    const IN_SYNC: u32 = 1 << 2;
    let start = read_vec(device, offset, Sector::LEN).ok()?;
    let magic = *start.first_chunk()?;
    let decode = [u32::from_le_bytes, u32::from_be_bytes]
        .into_iter()
        .find(|decode| decode(magic) == MAGIC)?;
    let block = read_vec(device, offset, 4096).ok()?;
    let word = |number: usize| decode(block.as_chunks().0[number]);
    let length = u64::from(word(8)) << 10;
    // Word 996 is the state of this member.
    let is_mirror = word(7) == MIRROR && word(996) & IN_SYNC != 0;
    (word(1) == 0).then(|| Member {
        mirrored: is_mirror.then_some(0..if length == 0 { offset } else { length.min(offset) }),
        old_extent: Some(offset.saturating_sub(length)..offset + OLD_RESERVED),
    })
}
