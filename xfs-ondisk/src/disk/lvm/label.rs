//! An LVM physical volume's label, and the text that it leads to.
//!
//! The label is in one of the first four sectors. It lists areas for metadata, each of which is a
//! ring of texts with a header that points at the current one.

use crate::device::{Device, read_vec};
use crate::format::Sector;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout};

const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::Algorithm {
    init: 0xf597_a6cf_u32.reverse_bits(),
    xorout: 0,
    ..crc::CRC_32_ISO_HDLC
});
const AREA_HEADER: u64 = 512;
/// The group keeps its description on other disks, and what this area holds is out of date.
const IGNORED: u32 = 1;
/// In the extension of a label: the volume belongs to a group.
const IN_A_GROUP: u32 = 1;
const LONGEST_TEXT: u64 = 16 << 20;

#[derive(FromBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Label {
    signature: [u8; 8],
    _sector: U64,
    _crc: U32,
    contents_offset: U32,
    kind: [u8; 8],
}

#[derive(Clone, Copy, FromBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Area {
    offset: U64,
    size: U64,
}

#[derive(FromBytes, Immutable, KnownLayout)]
#[repr(C)]
struct AreaHeader {
    _crc: U32,
    signature: [u8; 16],
    _version: U32,
    _area: Area,
    /// From the start of the area.
    text: Area,
    text_crc: U32,
    flags: U32,
}

pub(in crate::disk) struct PhysicalVolume {
    /// Without the dashes that the text has in it.
    pub(super) id: Vec<u8>,
    /// The description of its volume group: none if it is in no group, or leaves that to the others.
    pub(super) texts: Vec<Vec<u8>>,
    /// It has a place for that description, which is sound and empty.
    pub(super) is_unused: bool,
}

impl PhysicalVolume {
    pub(in crate::disk) fn read(device: &dyn Device) -> Option<Self> {
        let sector = (0..4)
            .filter_map(|sector| read_vec(device, Sector(sector).start(), Sector::LEN).ok())
            .find(|it| {
                Label::ref_from_prefix(it).is_ok_and(|(label, _)| {
                    label.signature == *b"LABELONE" && label.kind == *b"LVM2 001"
                })
            })?;
        let (label, _) = Label::ref_from_prefix(&sector).ok()?;
        let (id, rest) =
            sector.get(label.contents_offset.get() as usize..)?.split_at_checked(32)?;
        // After the device's size come two lists that end in zeroes: areas for data, then for metadata.
        let (areas, _) = <[Area]>::ref_from_prefix(rest.get(8..)?).ok()?;
        let mut lists = areas.split(|area| area.offset == 0);
        let (for_data, for_metadata) = (lists.next()?, lists.next()?);
        // An extension follows the lists: its version, and then its flags.
        let flags_at = 8 + (for_data.len() + for_metadata.len() + 2) * size_of::<Area>() + 4;
        let is_in_a_group = rest
            .get(flags_at..)
            .and_then(|it| U32::read_from_prefix(it).ok())
            .is_some_and(|(flags, _)| flags.get() & IN_A_GROUP != 0);
        let texts: Vec<_> =
            for_metadata.iter().take(2).map(|area| read_text(device, area)).collect();
        Some(Self {
            id: id.into(),
            is_unused: !is_in_a_group
                && !texts.is_empty()
                && texts.iter().all(|text| text.as_ref().is_some_and(Vec::is_empty)),
            texts: texts.into_iter().flatten().filter(|text| !text.is_empty()).collect(),
        })
    }
}

fn read_text(device: &dyn Device, area: &Area) -> Option<Vec<u8>> {
    let start = area.offset.get();
    let sector = read_vec(device, start, AREA_HEADER as usize).ok()?;
    let (header, _) = AreaHeader::ref_from_prefix(&sector).ok()?;
    let offset = header.text.offset.get();
    let length = header.text.size.get();
    if header.signature != *b" LVM2 x[5A%r0N*>"
        || length > LONGEST_TEXT
        || header.flags.get() & IGNORED != 0
    {
        return None;
    }
    if length == 0 {
        return Some(Vec::new());
    }
    let before_wrap = length.min(area.size.get().checked_sub(offset)?);
    let mut text = read_vec(device, start.checked_add(offset)?, before_wrap as usize).ok()?;
    text.extend(read_vec(device, start + AREA_HEADER, (length - before_wrap) as usize).ok()?);
    (header.text_crc == CRC.checksum(&text)).then_some(text)
}
