//! Addresses on the realtime device, and the space that its groups keep for their btrees.

use super::{Fanout, Inspector, Kind, invalid};
use crate::Result;
use crate::format::inode::MetadataKind;
use crate::format::{Features, FsBlock, Geometry, Group, Sector};

/// A way to say where something is on the realtime device, or where the bitmap or summary tell of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    SectorOffset,
    BlockOffset,
    Byte,
    Sector,
    Block,
    Extent,
    BitmapBlock,
    BitmapWord,
    SummaryBlock,
    /// No address, but the size class whose summary is meant.
    SummaryLevel,
    SummaryWord,
    GroupBlock,
    Group,
}

impl Form {
    pub(super) fn from_name(name: &str) -> Option<Self> {
        Some(match name {
            "bboff" | "daddroff" => Self::SectorOffset,
            "blkoff" | "rtboff" | "rgboff" => Self::BlockOffset,
            "byte" | "fsbyte" => Self::Byte,
            "daddr" | "bb" => Self::Sector,
            "rtblock" | "rtb" | "rtbno" => Self::Block,
            "rtx" | "rtextent" => Self::Extent,
            "rbmblock" | "rbmb" => Self::BitmapBlock,
            "rbmword" | "rbmw" => Self::BitmapWord,
            "rsumblock" | "rsmb" => Self::SummaryBlock,
            "rsumlog" | "rsml" => Self::SummaryLevel,
            "rsuminfo" | "rsmi" => Self::SummaryWord,
            "rgblock" | "rgbno" => Self::GroupBlock,
            "rgnumber" | "rgno" => Self::Group,
            _ => return None,
        })
    }
}

/// Adds up `parts`, and says the result in the form `wanted`.
pub(super) fn convert(geometry: &Geometry, parts: &[(Form, u64)], wanted: Form) -> Result<u64> {
    let realtime = &geometry.realtime;
    let has_groups = geometry.has(Features::METADIR);
    let extent = geometry.bytes(realtime.extent_blocks.max(1).into());
    let words = (geometry.bytes(1) - if has_groups { 48 } else { 0 }) / 4;
    let group_size =
        if has_groups { geometry.bytes(geometry.realtime_group_stride()).max(1) } else { u64::MAX };
    let origin = geometry.bytes(realtime.internal_start.unwrap_or(0));
    let level = parts.iter().find(|(form, _)| *form == Form::SummaryLevel).map(|(_, level)| *level);
    let level = || {
        level
            .ok_or_else(|| invalid!("need to set rsumlog"))
            .map(|it| it.saturating_mul(realtime.bitmap_blocks.into()))
    };

    let mut byte = 0u64;
    let mut summary_word = None;
    for &(form, number) in parts {
        let unit = match form {
            Form::SectorOffset | Form::BlockOffset | Form::Byte => 1,
            Form::Sector => Sector::BYTES,
            Form::GroupBlock => geometry.bytes(1),
            Form::Extent => extent,
            Form::BitmapWord => extent * 32,
            Form::BitmapBlock => extent * 32 * words,
            Form::Group if has_groups => group_size,
            Form::Block => {
                let (group, block) = geometry.split_block(FsBlock(number), true);
                byte = byte.saturating_add(geometry.group_offset(group, block));
                0
            }
            Form::SummaryBlock | Form::SummaryWord => {
                let each = if form == Form::SummaryBlock { words } else { 1 };
                summary_word =
                    Some(summary_word.unwrap_or(0u64).saturating_add(number.saturating_mul(each)));
                0
            }
            Form::SummaryLevel | Form::Group => 0,
        };
        byte = byte.saturating_add(number.saturating_mul(unit));
    }
    if let Some(word) = summary_word {
        let block = word
            .checked_sub(level()?)
            .ok_or_else(|| invalid!("that part of the summary is of another rsumlog"))?;
        byte = byte.saturating_add(block.saturating_mul(extent * 32 * words));
    }
    // As in xfs_db, only block numbers allow for a realtime section that starts inside the data device.
    let from = if wanted == Form::Block { byte.wrapping_sub(origin) } else { byte };
    let group = from / group_size;
    let within = from % group_size;
    let group = if from > byte { group & u64::from(u32::MAX) } else { group };
    let group = u32::try_from(group)
        .ok()
        .filter(|_| byte < u64::MAX)
        .ok_or_else(|| invalid!("the address is too large"))?;
    let bitmap_word = within / extent / 32;
    Ok(match wanted {
        Form::SectorOffset => byte % Sector::BYTES,
        Form::BlockOffset => byte % geometry.bytes(1),
        Form::Byte => byte,
        Form::Sector => byte / Sector::BYTES,
        Form::Block => geometry.join_block(Group::Realtime(group), within >> geometry.block_log).0,
        Form::Extent => byte / extent,
        Form::BitmapBlock => bitmap_word / words,
        Form::BitmapWord => bitmap_word % words,
        Form::SummaryBlock => level()?.saturating_add(bitmap_word / words) / words,
        Form::SummaryWord => level()?.saturating_add(bitmap_word / words) % words,
        Form::SummaryLevel => return Err(invalid!("cannot convert to rsumlog")),
        Form::GroupBlock => u64::from(has_groups) * (within >> geometry.block_log),
        Form::Group => group.into(),
    })
}

impl Inspector {
    /// The blocks of the data device that a realtime group may need for its btrees, and those that it has.
    pub(super) fn realtime_reservation(&self, group: u32) -> Result<(u64, u64)> {
        let geometry = self.geometry();
        let realtime = &self.geometry().realtime;
        let blocks = realtime.group_extents * u64::from(realtime.extent_blocks);
        let trees = [
            (
                Features::REVERSE_MAP,
                Kind::RealtimeReverseMaps,
                MetadataKind::RealtimeReverseMaps,
                blocks,
                blocks / 100,
            ),
            (
                Features::REFLINK,
                Kind::RealtimeRefcounts,
                MetadataKind::RealtimeRefcounts,
                realtime.group_extents,
                0,
            ),
        ];
        let mut reserved = 0;
        let mut used = 0;
        for (_, kind, file, records, least) in trees.into_iter().filter(|tree| geometry.has(tree.0))
        {
            let largest = Fanout::of(kind, geometry, geometry.block_size)
                .and_then(|it| it.scaled(1, 2).blocks(records));
            reserved += largest.unwrap_or(0).max(least);
            used += self.volume.metadata_file(file, group)?.inode().core().blocks.get();
        }
        Ok((reserved, used))
    }
}
