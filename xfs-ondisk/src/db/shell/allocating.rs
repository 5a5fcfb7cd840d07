//! The commands that change a file system through [`crate::write`].

use super::Session;
use super::args::{Args, number, text};
use super::attributes::namespace;
use super::batch::failed;
use super::output::say;
use crate::db::{Fanout, Kind, invalid};
use crate::format::Ino;
use crate::format::attr::MAX_VALUE;
use crate::format::inode::{FileType, Fork};
use crate::write::{Change, EntryType, IfPresent};
use crate::{Error, Result};
use serde_json::json;
use std::io::Read;

const LARGEST_QUEUE: usize = 1 << 20;
/// Each takes 32 bytes of memory until it is written.
const MOST_COPIES: u64 = 1 << 24;

/// The file that the option `option` names, as far as one byte past the longest value.
fn from_file(session: &Session<'_>, args: &Args<'_>, option: &str) -> Result<Option<Vec<u8>>> {
    let read = |word| {
        let path = session.host_path(word)?;
        let mut bytes = Vec::new();
        let read = std::fs::File::open(&path)
            .and_then(|it| it.take(u64::from(MAX_VALUE) + 1).read_to_end(&mut bytes));
        read.map(|_| bytes).map_err(|source| Error::Open { path, source })
    };
    args.value(option).map(read).transpose()
}

fn name_and_value(session: &Session<'_>, args: &Args<'_>) -> Result<(Vec<u8>, Vec<u8>)> {
    let mut operands = args.operands.iter().map(|it| it.to_vec());
    let name = from_file(session, args, "N")?
        .or_else(|| operands.next())
        .ok_or_else(|| args.usage("the attribute needs a name"))?;
    let length = args.number::<u32>("v", "attribute value length")?;
    let value = match (from_file(session, args, "V")?, length, operands.next()) {
        (Some(value), None, None) | (None, None, Some(value)) => value,
        (None, length, None) if length.unwrap_or(0) <= MAX_VALUE => {
            vec![b'v'; length.unwrap_or(0) as usize]
        }
        _ => return Err(args.usage("give one value, of at most 65536 bytes")),
    };
    Ok(([namespace(args).1, &name].concat(), value))
}

pub(super) fn attr_set(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let (name, value) = name_and_value(session, args)?;
    let inode = session.current_inode()?;
    let if_present = match args.choice(&["C", "R"]) {
        Some("C") => IfPresent::Fail,
        Some(_) => IfPresent::Required,
        None => IfPresent::Either,
    };
    // Only behind one that has worked, so that a refusal of the whole file system is not put off.
    if session.batch.is_some() && if_present == IfPresent::Either && !args.has("Z") {
        session.queue.inode = Some(inode);
        session.queue.bytes += value.len() + 256;
        session.queue.attributes.push((namespace(args).0, name, value));
        if session.queue.bytes >= LARGEST_QUEUE {
            session.run_queue();
        }
        return Ok(());
    }
    session.run_queue();
    session.set_attribute(inode, namespace(args).0, &name, &value, if_present)?;
    if args.has("Z") {
        session.out.name(&[&name[namespace(args).1.len()..], &value].join(&b'='));
        say!(session.out, "");
    }
    Ok(())
}

pub(super) fn attr_remove(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let (name, value) = name_and_value(session, args)?;
    let inode = session.current_inode()?;
    let removed = session
        .allocating(|change| change.remove_attribute_with(inode, namespace(args).0, &name, &value));
    removed.map_err(|error| {
        failed(error, format_args!("failed to remove attr {} from inode {inode}", text(&name)))
    })
}

pub(super) fn iunlink(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    for _ in 0..args.number::<u32>("n", "count")?.unwrap_or(1) {
        if session.is_cancelled() {
            return Err(Error::Cancelled);
        }
        let inode = session
            .allocating(Change::create_unlinked)
            .map_err(|it| failed(it, format_args!("create inode")))?;
        let (ag, _) = session.inspector.geometry().split_inode(inode);
        say!(session.out, "Created unlinked inode {inode} in agno {ag}");
        session.out.data(|| json!({ "inode": inode, "ag": ag }));
    }
    Ok(())
}

/// By xfs_db's name for it, or by its number.
fn entry_type(word: &[u8]) -> Result<EntryType> {
    const NAMES: [&[u8]; 8] =
        [b"unknown", b"reg", b"dir", b"cdev", b"bdev", b"fifo", b"sock", b"symlink"];
    let number = NAMES
        .iter()
        .position(|name| *name == word)
        .map_or_else(|| number::<usize>(word, "file type"), Ok)?;
    if number < NAMES.len() {
        Ok(FileType::from_entry(number as u8).map_or(EntryType::Unknown, EntryType::Claimed))
    } else {
        Err(invalid!("bad file type {number}"))
    }
}

pub(super) fn link(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let inode = match (args.number("i", "inode number")?, args.value("p")) {
        (Some(number), None) => Ino(number),
        (None, Some(path)) => session.resolve(path, args)?,
        _ => return Err(args.usage("give the file with -i or with -p")),
    };
    let directory = session.current_inode()?;
    let claimed = args.value("t").map_or(Ok(EntryType::Own), entry_type)?;
    let linked =
        session.allocating(|change| change.link_as(directory, args.operands[0], inode, claimed));
    linked.map_err(|error| failed(error, format_args!("link failed")))
}

pub(super) fn unlink(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let directory = session.current_inode()?;
    let unlinked = session.allocating(|change| change.unlink(directory, args.operands[0]));
    unlinked.map(drop).map_err(|error| failed(error, format_args!("unlink failed")))
}

pub(super) fn bmapinflate(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    const USUAL_DIRTY_BYTES: u64 = 60 << 20;
    session.editor()?;
    let inode = session.current_inode()?;
    let geometry = *session.inspector.geometry();
    let copies = args.number::<u64>("n", "count")?.unwrap_or(0);
    let dirty = args.number("d", "size")?.unwrap_or(USUAL_DIRTY_BYTES) >> geometry.block_log;
    let file = session.inspector.volume.file(inode)?;
    let is_regular = file.file_type() == FileType::Regular;
    let (blocks, height) =
        packed_tree(&geometry, copies, file.inode().fork(Fork::Data).len() as u64);
    say!(
        session.out,
        "ino {:#x} nextents {copies} btblocks {blocks} btheight {height} dirty {dirty}",
        inode.0
    );
    session
        .out
        .data(|| json!({ "inode": inode, "extents": copies, "blocks": blocks, "height": height }));
    if args.has("e") {
        return Ok(());
    }
    if !is_regular {
        return Err(invalid!("inode must be a regular file"));
    }
    if copies > MOST_COPIES {
        return Err(invalid!("bad count {copies}: the most is {MOST_COPIES}"));
    }
    session
        .allocating(|change| change.repeat_extent(inode, copies))
        .map_err(|it| failed(it, format_args!("bmapinflate failed")))?;
    session.write_batch()?;
    say!(session.out, "filesystem is now inconsistent, xfs_repair required!");
    Ok(())
}

/// The blocks and the height of a block map as xfs_db builds it, with full leaves, if its root has `room` bytes.
fn packed_tree(geometry: &crate::format::Geometry, extents: u64, room: u64) -> (u64, usize) {
    let with_slack = |full: Fanout| Fanout { children: full.children - full.children / 2, ..full };
    let fanout = Fanout::of(Kind::DataMap, geometry, geometry.block_size).map(with_slack);
    let Some(levels) = fanout.and_then(|it| it.levels(extents)).filter(|_| extents > room / 16)
    else {
        return (0, 0);
    };
    let below_root = levels
        .iter()
        .position(|&blocks| blocks <= room.saturating_sub(4) / 16)
        .map_or(levels.len(), |it| it + 1);
    (levels[..below_root].iter().sum(), below_root + 1)
}
