//! How intents are laid out in the log.

use super::{AttributeChange, Blocks, Intent, IntentKind, MapChange, RefcountChange, Work};
use crate::format::attr::{self, Namespace};
use crate::format::reverse_map::{ATTR_FORK, MAP_BLOCK, OFFSET_MASK, UNWRITTEN};
use crate::format::verify::fault::{Verified, at_most, equal};
use crate::format::{Fault, FsBlock, Ino};
use crate::log::fields::{Fields, Regions};

impl IntentKind {
    /// By an item's number: the kind, and whether the item says that one is done.
    pub(in crate::log) fn of_item(number: u16) -> Option<(Self, bool)> {
        let kind = match number & !1 {
            0x1236 => Self::Free,
            0x1240 => Self::ReverseMap,
            0x1242 => Self::Refcount,
            0x1244 => Self::Mapping,
            0x1246 => Self::Attribute,
            0x1248 => Self::Exchange,
            0x124a => Self::RealtimeFree,
            0x124c => Self::RealtimeReverseMap,
            0x124e => Self::RealtimeRefcount,
            _ => return None,
        };
        Some((kind, number & 1 == 1))
    }
}

impl Intent {
    pub(in crate::log) fn parse(
        kind: IntentKind,
        fields: &mut Fields<'_>,
        regions: &mut Regions<'_, '_>,
    ) -> Verified<Self> {
        use IntentKind::*;
        let count = fields.u32()?;
        let id = fields.u64()?;
        let realtime = matches!(kind, RealtimeFree | RealtimeReverseMap | RealtimeRefcount);
        let work = match kind {
            Free | RealtimeFree => each(count, fields, |step| free(step, realtime)),
            ReverseMap | RealtimeReverseMap => {
                each(count, fields, |step| reverse_map(step, realtime))
            }
            Refcount | RealtimeRefcount => each(count, fields, |step| refcount(step, realtime)),
            Mapping => each(count, fields, mapping),
            Attribute => attribute(fields, regions),
            Exchange => exchange(fields).map(|work| vec![work]),
        };
        Ok(Self { kind, id, work: work? })
    }
}

/// The rest of the region is `count` steps of one size, which depends on the host's padding.
fn each(
    count: u32,
    fields: &Fields<'_>,
    parse: impl Fn(&mut Fields<'_>) -> Verified<Work>,
) -> Verified<Vec<Work>> {
    let size = (fields.0.len() / count.max(1) as usize).max(1);
    equal("nextents", count, fields.0.len() / size)?;
    fields.0.chunks(size).map(|step| parse(&mut Fields(step))).collect()
}

fn blocks(fields: &mut Fields<'_>, realtime: bool) -> Verified<Blocks> {
    Ok(Blocks { start: FsBlock(fields.u64()?), count: fields.u32()?, realtime })
}

fn free(fields: &mut Fields<'_>, realtime: bool) -> Verified<Work> {
    Ok(Work::Free { blocks: blocks(fields, realtime)? })
}

fn refcount(fields: &mut Fields<'_>, realtime: bool) -> Verified<Work> {
    let blocks = blocks(fields, realtime)?;
    let change = match fields.u32()? {
        1 => RefcountChange::Increase,
        2 => RefcountChange::Decrease,
        3 => RefcountChange::Stage,
        4 => RefcountChange::Unstage,
        other => return Err(unknown_change(other)),
    };
    Ok(Work::Refcount { change, blocks })
}

/// What reverse maps and mappings both log.
struct LoggedExtent {
    owner: u64,
    start: FsBlock,
    file_block: u64,
    count: u32,
    /// The low byte gives the change.
    flags: u32,
}

impl LoggedExtent {
    fn parse(fields: &mut Fields<'_>) -> Verified<Self> {
        let owner = fields.u64()?;
        let start = FsBlock(fields.u64()?);
        let file_block = fields.u64()?;
        at_most("me_startoff", file_block, OFFSET_MASK)?;
        Ok(Self { owner, start, file_block, count: fields.u32()?, flags: fields.u32()? })
    }

    /// `meanings` are what the top bits of the flags stand for, from the highest down.
    fn offset(&self, meanings: &[u64]) -> u64 {
        let set = meanings.iter().zip(0..).filter(|(_, bit)| self.flags & (1 << 31 >> bit) != 0);
        set.fold(self.file_block, |offset, (flag, _)| offset | flag)
    }

    fn blocks(&self, realtime: bool) -> Blocks {
        Blocks { start: self.start, count: self.count, realtime }
    }
}

fn reverse_map(fields: &mut Fields<'_>, realtime: bool) -> Verified<Work> {
    let extent = LoggedExtent::parse(fields)?;
    // Each has a form for shared blocks, and the first two have one for blocks of no file.
    let change = match extent.flags & 0xff {
        1 | 2 | 7 => MapChange::Add,
        3 | 4 | 8 => MapChange::Remove,
        5 | 6 => MapChange::Convert,
        other => return Err(unknown_change(other)),
    };
    let offset = extent.offset(&[ATTR_FORK, MAP_BLOCK, UNWRITTEN]);
    Ok(Work::ReverseMap { change, blocks: extent.blocks(realtime), owner: extent.owner, offset })
}

fn mapping(fields: &mut Fields<'_>) -> Verified<Work> {
    const REALTIME: u32 = 1 << 29;
    let extent = LoggedExtent::parse(fields)?;
    let change = match extent.flags & 0xff {
        1 => MapChange::Add,
        2 => MapChange::Remove,
        other => return Err(unknown_change(other)),
    };
    Ok(Work::Mapping {
        change,
        blocks: extent.blocks(extent.flags & REALTIME != 0),
        inode: Ino(extent.owner),
        offset: extent.offset(&[ATTR_FORK, UNWRITTEN]),
    })
}

/// The names come in the next regions, and then the values.
fn attribute(fields: &mut Fields<'_>, regions: &mut Regions<'_, '_>) -> Verified<Vec<Work>> {
    use AttributeChange::{Remove, Set};
    let inode = Ino(fields.u64()?);
    let operation = fields.u32()? & 0xff;
    let name_lengths = [fields.u16()?, fields.u16()?];
    let value_length = fields.u32()? as usize;
    let namespace = Namespace::decode("alfi_attr_filter", fields.u32()? as u8 & !attr::INCOMPLETE)?;
    let changes: &[_] = match operation {
        1 | 3 | 4 => &[Set],
        2 | 5 => &[Remove],
        // A rename.
        6 => &[Remove, Set],
        other => return Err(unknown_change(other)),
    };
    let mut names = Vec::new();
    for length in &name_lengths[..changes.len()] {
        names.push(Fields(regions.next()?).bytes(usize::from(*length))?);
    }
    let mut work = Vec::new();
    for (&change, name) in changes.iter().zip(names) {
        let value =
            if value_length > 0 { Fields(regions.next()?).bytes(value_length)? } else { &[] };
        let parent = (operation >= 4).then(|| parent(value)).transpose()?;
        work.push(Work::Attribute {
            change,
            inode,
            name: name.into(),
            parent,
            namespace,
            value: value.into(),
        });
    }
    Ok(work)
}

fn parent(value: &[u8]) -> Verified<(Ino, u32)> {
    let mut value = Fields(value);
    Ok((Ino(u64::from_be_bytes(value.array()?)), u32::from_be_bytes(value.array()?)))
}

fn exchange(fields: &mut Fields<'_>) -> Verified<Work> {
    let inodes = [Ino(fields.u64()?), Ino(fields.u64()?)];
    let _generations = fields.u64()?;
    let offsets = [fields.u64()?, fields.u64()?];
    let count = fields.u64()?;
    let flags = fields.u64()?;
    let sizes = Some([fields.u64()?, fields.u64()?]).filter(|_| flags & 2 != 0);
    Ok(Work::Exchange {
        inodes,
        offsets,
        count,
        attributes: flags & 1 != 0,
        sizes,
        only_written: flags & 4 != 0,
    })
}

fn unknown_change(number: u32) -> Fault {
    Fault::rule("flags", number, "a change that this kind of intent can make")
}
