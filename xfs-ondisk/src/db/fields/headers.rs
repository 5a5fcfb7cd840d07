//! The structures whose fields are always the same.

use super::node::{Decoding, Link, Look, Members, Node, all, some};
use crate::db::Kind;
use crate::format::agf::Agf;
use crate::format::agi::Agi;
use crate::format::quota::{self, QuotaRecord};
use crate::format::realtime::{BlockHeader, RealtimeSuperblock};
use crate::format::superblock::Superblock;
use crate::format::unverified::slots;
use crate::format::{Features, Geometry, Layout, Style, agfl, remote};
use std::mem::offset_of;

pub(super) fn describe(kind: Kind, bytes: &[u8], geometry: &Geometry) -> Option<Vec<Node>> {
    Some(match kind {
        Kind::Superblock => superblock(geometry),
        Kind::RealtimeSuperblock => all::<RealtimeSuperblock>(0),
        Kind::Agf => agf(),
        Kind::Agi => agi(),
        Kind::Agfl => {
            let slots = Node::numbers(geometry.agfl_header_size()..bytes.len(), 4, Style::Pointer);
            let slots = Node::array(
                "bno",
                0,
                Look::NumbersButZero,
                slots.map(|slot| slot.linked(Link::AgBlock(Kind::Data))),
            );
            geometry
                .by_version(Vec::new(), all::<agfl::Header>(0))
                .into_iter()
                .chain(slots)
                .collect()
        }
        Kind::Quota => quota_record(QuotaRecord::view(bytes).ok()?),
        Kind::Symlink if geometry.is_v5() => {
            all::<remote::Header>(0).owned_by("owner").into_iter().chain([payload(bytes)]).collect()
        }
        Kind::GroupBitmap | Kind::GroupSummary => {
            let (name, style) = if kind == Kind::GroupBitmap {
                ("rtwords", Style::Hex)
            } else {
                ("suminfo", Style::Decimal)
            };
            let words = Node::array(
                name,
                0,
                Look::Numbers,
                Node::numbers(size_of::<BlockHeader>()..bytes.len(), 4, style),
            );
            all::<BlockHeader>(0).into_iter().chain(words).collect()
        }
        _ => return None,
    })
}

/// The part of a symlink's target or an attribute's value that follows a header.
pub(super) fn payload(bytes: &[u8]) -> Node {
    let length = remote::Header::view(bytes).map_or(0, |header| header.bytes.get() as usize);
    Node::bytes(
        "data",
        slots::fitting::<u8>(size_of::<remote::Header>(), length, bytes.len()),
        Style::Text,
    )
}

fn superblock(geometry: &Geometry) -> Vec<Node> {
    let end = if geometry.has(Features::ZONED) {
        size_of::<Superblock>()
    } else if geometry.has(Features::METADIR) {
        offset_of!(Superblock, rt_start)
    } else {
        offset_of!(Superblock, metadir_inode)
    };
    let in_use = Superblock::FIELDS.iter().filter(|field| field.bit_offset < end * 8);
    in_use
        .map(|field| Node::leaf(field, 0))
        .collect::<Vec<_>>()
        .link("rootino rbmino rsumino uquotino gquotino pquotino metadirino", Link::Inode)
        .link("logstart", Link::Block(Kind::Log))
}

fn agf() -> Vec<Node> {
    let order = "magicnum versionnum seqno length bnoroot cntroot rmaproot refcntroot bnolevel cntlevel rmaplevel \
        refcntlevel rmapblocks refcntblocks flfirst fllast flcount freeblks longest btreeblks uuid lsn crc";
    some::<Agf>(0, order)
        .link("bnoroot", Link::AgBlock(Kind::FreeSpaceByBlock))
        .link("cntroot", Link::AgBlock(Kind::FreeSpaceBySize))
        .link("rmaproot", Link::AgBlock(Kind::ReverseMaps))
        .link("refcntroot", Link::AgBlock(Kind::Refcounts))
        .change("rmaproot refcntroot", |root| root.with(|leaf| leaf.zero_is_none = true))
}

fn agi() -> Vec<Node> {
    let heads = offset_of!(Agi, unlinked)..offset_of!(Agi, uuid);
    all::<Agi>(0)
        .link("root", Link::AgBlock(Kind::InodeBtree))
        .link("free_root", Link::AgBlock(Kind::FreeInodeBtree))
        .link("newino dirino", Link::AgInode)
        .change("unlinked", |whole| {
            let heads = Node::numbers(heads.clone(), 4, Style::Pointer)
                .map(|head| head.linked(Link::AgInode));
            Node::array(whole.name, 0, Look::NumbersButNull, heads).unwrap_or(whole)
        })
}

fn quota_record(record: &QuotaRecord) -> Vec<Node> {
    let timer = Decoding::QuotaTimer {
        bigtime: record.kind & quota::BIGTIME != 0,
        is_period: record.id.get() == 0,
    };
    let mut fields =
        all::<QuotaRecord>(0).change("itimer btimer rtbtimer", |field| field.decoded(timer));
    let stamp = fields.split_off(fields.iter().take_while(|field| field.name != "crc").count());
    [Node::group("diskdq", fields)].into_iter().chain(stamp).collect()
}
