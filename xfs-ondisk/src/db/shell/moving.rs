//! The commands that change the position, and those that show it.

use super::Session;
use super::args::{Args, number, text};
use super::output::say;
use super::position::Position;
use crate::Result;
use crate::db::{AddressForm, Kind, Object, invalid};
use crate::format::inode::Fork;
use crate::format::quota::QuotaKind;
use crate::format::{FsBlock, Group, Ino, Sector};
use crate::volume::Section;
use serde_json::{Value, json};

const DEEPEST_STACK: usize = 1024;

impl Session<'_> {
    pub(super) fn warn_of_damage(&mut self, object: &Object) {
        if let Some(fault) = object.fault() {
            self.out.warn(format_args!(
                "{} at sector {}: {fault}",
                object.type_name(),
                object.sector().0
            ));
        }
    }

    pub(super) fn go(&mut self, object: Object) {
        self.warn_of_damage(&object);
        self.at.set(object);
        self.at.remember();
    }

    /// Reads it again, since it may have been written to.
    fn go_back_to(&mut self, position: &Position) -> Result<()> {
        self.at.current =
            Some(Position { object: self.inspector.reload(&position.object)?, ..*position });
        Ok(())
    }

    pub(super) fn current_inode(&self) -> Result<Ino> {
        self.at.inode().ok_or_else(|| invalid!("no current inode"))
    }

    /// The number that a block of the data device has at this offset.
    pub(super) fn block_at(&self, offset: u64) -> u64 {
        self.inspector
            .geometry()
            .convert(&[(AddressForm::Byte, offset)], AddressForm::Block)
            .unwrap_or(u64::MAX)
    }

    pub(super) fn offset_on(&self, section: Section) -> Result<u64> {
        let device = ["data", "log", "realtime"][section as usize];
        let object =
            self.current().filter(|object| object.section == self.inspector.holder(section));
        object
            .map(Object::offset)
            .ok_or_else(|| invalid!("cursor does not point to {device} device"))
    }

    fn show_number(&mut self, sentence: &str, key: &str, number: u64) {
        say!(self.out, "{sentence} is {number}");
        self.out.data(|| json!({ key: number }));
    }

    fn show_position(&mut self, heading: &str, position: &Position) {
        let Position { object, directory } = position;
        let first = object.buffer.start / Sector::BYTES;
        let sectors = (object.buffer.end - object.buffer.start) / Sector::BYTES;
        let unit = ["fsbno", "logbno", "rtbno"][object.section as usize];
        let block = self.block_at(object.buffer.start);
        say!(
            self.out,
            "{heading}\n\tbyte offset {}, length {}",
            object.offset(),
            object.bytes.len()
        );
        say!(
            self.out,
            "\tbuffer block {first} ({unit} {block}), {sectors} bb{}",
            if sectors == 1 { "" } else { "s" }
        );
        if object.pieces.len() > 1 {
            let pieces: String = object
                .pieces
                .iter()
                .map(|piece| {
                    format!(
                        " {}:{}",
                        piece.start / Sector::BYTES,
                        (piece.end - piece.start) / Sector::BYTES
                    )
                })
                .collect();
            say!(self.out, "\tblock map{pieces}");
        }
        say!(
            self.out,
            "\tinode {}, dir inode {}, type {}",
            signed(object.inode),
            signed(*directory),
            object.type_name()
        );
        self.out.data(|| position_data(position));
    }
}

fn signed(inode: Option<Ino>) -> i64 {
    inode.map_or(-1, |inode| inode.0 as i64)
}

fn position_data(Position { object, directory }: &Position) -> Value {
    json!({
        "device": object.section, "offset": object.offset(), "length": object.bytes.len(), "type": object.type_name(),
        "inode": object.inode, "directory": directory,
    })
}

pub(super) fn header(session: &mut Session<'_>, args: &Args<'_>, kind: Kind) -> Result<()> {
    let ag = args.operand(0, "allocation group number")?.unwrap_or(session.at.ag);
    session.go(session.inspector.header(kind, ag)?);
    session.at.ag = ag;
    Ok(())
}

pub(super) fn rtsb(session: &mut Session<'_>, _: &Args<'_>) -> Result<()> {
    if !session.inspector.geometry().has_realtime_superblock() {
        return Err(invalid!("no realtime superblock in this file system"));
    }
    session.go(session.inspector.at(Section::Realtime, 0, Kind::RealtimeSuperblock)?);
    Ok(())
}

pub(super) fn inode(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    match args.operand(0, "value for inode number")? {
        Some(number) => session.go(session.inspector.inode(Ino(number))?),
        None => session.show_number("current inode number", "inode", session.current_inode()?.0),
    }
    Ok(())
}

pub(super) fn addr(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    match (args.operands.first(), session.at.current.clone()) {
        (Some(field), _) => {
            session.go(session.inspector.follow(session.object()?, &text(field))?)
        }
        (None, Some(position)) => session.show_position("current", &position),
        (None, None) => {
            say!(
                session.out,
                "current\n\tbyte offset 0, length 0\n\tbuffer block 0 (fsbno? 0), 0 bbs\n\tinode -1, dir inode -1, type none"
            );
            session.out.data(|| json!({ "type": null }));
        }
    }
    Ok(())
}

pub(super) fn daddr(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let Some(sector) = args.operand::<u64>(0, "daddr")? else {
        let device = session
            .current()
            .map_or("current", |object| ["datadev", "logdev", "rtdev"][object.section as usize]);
        session.show_number(
            &format!("{device} daddr"),
            "sector",
            session.current().map_or(0, |object| object.sector().0),
        );
        return Ok(());
    };
    let geometry = session.inspector.geometry();
    let (section, blocks) = match args.choice(&["l", "r"]) {
        Some("l") if geometry.log_start.is_some() => {
            return Err(invalid!("filesystem has internal log"));
        }
        Some("l") => (Section::Log, geometry.log_blocks.into()),
        Some(_) if geometry.realtime.blocks == 0 => {
            return Err(invalid!("the file system has no realtime device"));
        }
        Some(_) => (Section::Realtime, u64::MAX),
        None => (Section::Data, geometry.data_blocks),
    };
    if sector >= geometry.bytes(blocks) / Sector::BYTES {
        return Err(invalid!("bad daddr {sector}"));
    }
    session.go(session.inspector.load_run(
        Kind::Data,
        section,
        Sector(sector).start(),
        Sector::BYTES,
    )?);
    Ok(())
}

fn go_to_block(session: &mut Session<'_>, (section, offset): (Section, u64)) -> Result<()> {
    session.go(session.inspector.at(section, offset, Kind::Data)?);
    Ok(())
}

pub(super) fn fsblock(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    if let Some(block) = args.operand(0, "fsblock")? {
        return go_to_block(session, session.inspector.locate(FsBlock(block), false)?);
    }
    session.show_number(
        "current fsblock",
        "block",
        session.block_at(session.offset_on(Section::Data)?),
    );
    Ok(())
}

pub(super) fn rtblock(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    if let Some(block) = args.operand(0, "rtblock")? {
        return go_to_block(session, session.inspector.locate(FsBlock(block), true)?);
    }
    let geometry = session.inspector.geometry();
    let offset = session.offset_on(Section::Realtime)?;
    let block = (offset >> geometry.block_log)
        .saturating_sub(geometry.realtime.internal_start.unwrap_or(0));
    let stride = geometry.realtime_group_stride().max(1);
    let group = if geometry.realtime.group_count > 1 { block / stride } else { 0 };
    let number = geometry.join_block(Group::Realtime(group as u32), block - group * stride);
    session.show_number("current rtblock", "block", number.0);
    Ok(())
}

pub(super) fn logblock(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let geometry = session.inspector.geometry();
    let (section, start) = session.inspector.volume.log_position();
    let in_log = |block: &u64| *block < geometry.log_blocks.into();
    if let Some(block) = args.operand(0, "logblock")? {
        let block = Some(block).filter(in_log).ok_or_else(|| invalid!("bad logblock {block}"))?;
        return go_to_block(session, (section, start + geometry.bytes(block)));
    }
    let block = session
        .offset_on(section)?
        .checked_sub(start)
        .map(|offset| offset >> geometry.block_log)
        .filter(in_log);
    session.show_number(
        "current logblock",
        "block",
        block.ok_or_else(|| invalid!("current address not within internal log"))?,
    );
    Ok(())
}

pub(super) fn file_block(session: &mut Session<'_>, args: &Args<'_>, fork: Fork) -> Result<()> {
    let block = number(args.operands[0], "block number")?;
    let inode = session.current_inode()?;
    let owner = session.inspector.inode(inode)?;
    let object = session.inspector.file_block(inode, fork, block)?;
    // xfs_db passes through the inode twice, and its ring shows it.
    session.at.set(owner);
    (0..2).for_each(|_| session.at.remember());
    session.go(object);
    Ok(())
}

pub(super) fn dquot(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let kind = match args.choice(&["g", "p", "u"]) {
        Some("g") => QuotaKind::Group,
        Some("p") => QuotaKind::Project,
        _ => QuotaKind::User,
    };
    session.go(session.inspector.quota(kind, number(args.operands[0], "id for dquot")?)?);
    Ok(())
}

pub(super) fn set_type(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let Some(name) = args.operands.first().map(|name| text(name)) else {
        list_types(session);
        return Ok(());
    };
    if name == "dir" {
        return Err(invalid!("version 1 directories are not supported; use type dir2 or dir3"));
    }
    let kind = Kind::from_name(&name).ok_or_else(|| invalid!("no such type {name}"))?;
    let old = session.current().ok_or_else(|| invalid!("no current object"))?;
    let object = if matches!(kind, Kind::Data | Kind::Text) || kind == old.kind {
        Object { kind, ..old.clone() }
    } else {
        Object {
            file_block: old.file_block,
            ..session.inspector.at(old.section, old.offset(), kind)?
        }
    };
    if kind == Kind::Inode {
        session.go(object);
    } else {
        session.warn_of_damage(&object);
        session.at.set(object);
    }
    Ok(())
}

/// Eight to a line, with the gaps that xfs_db's list has on v4.
fn list_types(session: &mut Session<'_>) {
    use Kind::*;
    let geometry = *session.inspector.geometry();
    let current = session.current().map(Object::type_name);
    let exists = |kind: &Kind| {
        let new = matches!(
            kind,
            ReverseMaps
                | RealtimeReverseMaps
                | Refcounts
                | RealtimeRefcounts
                | FreeInodeBtree
                | GroupBitmap
                | GroupSummary
        );
        geometry.is_v5() || !new
    };
    match current {
        Some(name) => say!(session.out, "current type is \"{name}\""),
        None => say!(session.out, "no current type"),
    }
    session.out.text(format_args!("\n supported types are:\n "));
    let names: Vec<&str> =
        Kind::ALL.iter().filter(|kind| exists(kind)).map(|kind| kind.name_in(&geometry)).collect();
    let lines: Vec<String> = names.chunks(8).map(|line| line.join(", ")).collect();
    say!(session.out, "{}", lines.join(", \n "));
    session.out.data(|| json!({ "type": current, "types": names }));
}

pub(super) fn push(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    if session.at.stack.len() == DEEPEST_STACK {
        return Err(invalid!("the stack is full, with {DEEPEST_STACK} positions"));
    }
    let height = session.at.stack.len();
    session.at.stack.push(session.at.current.clone());
    if args.operands.is_empty() {
        return Ok(());
    }
    session
        .nested(|session| session.dispatch(&args.operands))
        .inspect_err(|_| session.at.stack.truncate(height))
}

pub(super) fn pop(session: &mut Session<'_>, _: &Args<'_>) -> Result<()> {
    match session.at.stack.last().cloned().flatten() {
        Some(position) => session.go_back_to(&position)?,
        None => session.at.current = None,
    }
    session.at.stack.pop();
    Ok(())
}

pub(super) fn stack(session: &mut Session<'_>, _: &Args<'_>) -> Result<()> {
    let positions: Vec<Position> =
        session.at.stack.iter().chain([&session.at.current]).flatten().cloned().collect();
    for (index, position) in positions.iter().enumerate().rev() {
        session.show_position(&format!("{}: ", index + 1), position);
    }
    Ok(())
}

fn go_in_ring(session: &mut Session<'_>, index: Option<usize>, complaint: &str) -> Result<()> {
    let complaint = if session.at.ring.is_empty() { "ring is empty" } else { complaint };
    let index = index
        .filter(|&index| index < session.at.ring.len())
        .ok_or_else(|| invalid!("{complaint}"))?;
    session.go_back_to(&session.at.ring[index].clone())?;
    session.at.ring_current = index;
    Ok(())
}

pub(super) fn back(session: &mut Session<'_>, _: &Args<'_>) -> Result<()> {
    go_in_ring(session, session.at.ring_current.checked_sub(1), "no previous entries")
}

pub(super) fn forward(session: &mut Session<'_>, _: &Args<'_>) -> Result<()> {
    go_in_ring(session, Some(session.at.ring_current + 1), "no further entries")
}

pub(super) fn ring(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    if let Some(slot) = args.operand::<usize>(0, "ring entry")? {
        let index = (0..session.at.ring.len()).find(|&index| session.at.slot(index) == slot);
        return go_in_ring(session, index, &format!("invalid entry: {slot}"));
    }
    if session.at.ring.is_empty() {
        session.out.message("no entries in location ring.");
        return Ok(());
    }
    say!(session.out, "      type    bblock  bblen    fsbno     inode");
    for (index, position) in session.at.ring.iter().enumerate().rev() {
        let object = &position.object;
        let slot = session.at.slot(index);
        let current = index == session.at.ring_current;
        let first = object.buffer.start / Sector::BYTES;
        let sectors = (object.buffer.end - object.buffer.start) / Sector::BYTES;
        let block = session.block_at(object.buffer.start);
        let mark = if current { '*' } else { ' ' };
        let name = object.type_name();
        say!(
            session.out,
            "{mark}{slot:2}: {name:<7.7} {first:8} {sectors:5} {block:8} {:9}",
            signed(object.inode)
        );
        session.out.data(
            || json!({ "slot": slot, "current": current, "position": position_data(position) }),
        );
    }
    Ok(())
}

pub(super) fn rtextent(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    use crate::db::realtime::{Form, convert};
    let geometry = *session.inspector.geometry();
    let origin = geometry.bytes(geometry.realtime.internal_start.unwrap_or(0));
    let Some(extent) = args.operand::<u64>(0, "rtextent")? else {
        let extent = convert(
            &geometry,
            &[(Form::Byte, session.offset_on(Section::Realtime)?.saturating_sub(origin))],
            Form::Extent,
        )?;
        session.show_number("current rtextent", "extent", extent);
        return Ok(());
    };
    if extent >= geometry.realtime.extents {
        return Err(invalid!("bad rtextent {extent}"));
    }
    let start = convert(&geometry, &[(Form::Extent, extent), (Form::Byte, origin)], Form::Byte)?;
    let length = geometry.bytes(geometry.realtime.extent_blocks.into());
    let block = FsBlock(convert(&geometry, &[(Form::Byte, start)], Form::Block)?);
    let (section, offset) = session.inspector.locate(block, true)?;
    // An extent can be a gibibyte long.
    session.go(session.inspector.load_run(
        Kind::Data,
        section,
        offset,
        length.min(16 << 20) as _,
    )?);
    Ok(())
}
