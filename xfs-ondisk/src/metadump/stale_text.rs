//! Old names that a wrong count or format has turned into a part of an array.
//!
//! A block keeps what it held before past its last element. Where an array stops making sense, it is
//! damaged whatever follows, so text can be taken out of the rest without changing that.

use crate::format::attr::ParentPointer;
use crate::format::basics::field::big_endian;
use crate::format::extent::PackedExtent;
use crate::format::unverified::tree_shape::{Parts, TreeShape};
use crate::format::{FsBlock, Geometry, Layout};

/// Numbers have shorter runs of such bytes all the time.
const SHORTEST_TEXT: usize = 5;
/// No tree is as tall.
const IMPOSSIBLE_LEVEL: u16 = 32;

fn blank(bytes: &mut [u8]) {
    let runs = bytes.split_mut(|&byte| byte < b' ' || byte == 0xff);
    runs.filter(|run| run.len() >= SHORTEST_TEXT).for_each(|run| run.fill(b'x'));
}

/// Blanks the elements of `size` bytes from the first one that is not sound.
fn blank_from_fault(array: &mut [u8], size: usize, mut is_sound: impl FnMut(&[u8]) -> bool) {
    let sound = array.chunks_exact(size).take_while(|element| is_sound(element)).count();
    blank(&mut array[sound * size..]);
}

/// Entries of a hash and an address, which are in order. If they are not, a high address is text too.
pub(super) fn blank_in_hash_entries(entries: &mut [u8]) {
    let mut last = 0;
    let is_ordered = entries.chunks_exact(8).is_sorted_by_key(|entry| &entry[..4]);
    blank_from_fault(entries, 8, |entry| {
        let hash = big_endian(&entry[..4]);
        is_ordered || std::mem::replace(&mut last, hash) <= hash && entry[4] < b' '
    });
}

/// Lengths of gaps, which are multiples of eight or all ones.
pub(super) fn blank_in_gap_table(table: &mut [u8]) {
    blank_from_fault(table, 2, |length| length == [0xff; 2] || length[1] % 8 == 0);
}

/// No inode number is as high as text would make it.
pub(super) fn blank_in_parent_pointer(value: &mut [u8]) {
    blank_from_fault(value, size_of::<ParentPointer>(), |value| value[0] == 0);
}

pub(super) fn blank_in_extents(list: &mut [u8], geometry: &Geometry, realtime: bool) {
    blank_from_fault(list, size_of::<PackedExtent>(), |record| {
        PackedExtent::view(record).map(PackedExtent::unpack).is_ok_and(|extent| {
            let (group, start) = geometry.split_block(extent.start, realtime);
            geometry.verify_run(["", ""], group, start, extent.blocks).is_ok()
        })
    });
}

pub(super) fn blank_in_tree(
    bytes: &mut [u8],
    shape: &TreeShape,
    parts: &Parts,
    geometry: &Geometry,
) {
    let size = if parts.level == 0 { shape.record_size } else { shape.key_size };
    let is_outside = |pointer| {
        let (group, block) = geometry.split_block(FsBlock(pointer), false);
        shape.in_inode && geometry.verify_block("", group, block).is_err()
    };
    if parts.level >= IMPOSSIBLE_LEVEL
        || usize::from(parts.count) * size > parts.items.len()
        || shape.children(bytes, parts).any(is_outside)
    {
        blank(&mut bytes[parts.items.clone()]);
        blank(&mut bytes[parts.pointers.clone()]);
    }
}
