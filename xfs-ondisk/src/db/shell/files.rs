//! The commands about files, and the one that makes a file.

use super::Session;
use super::args::{Args, text, unquote};
use super::output::say;
use crate::check::Verdict;
use crate::db::{ListedEntry, invalid};
use crate::format::inode::{FileType, Fork};
use crate::format::{Features, Group, Ino, dir};
use crate::metadump::{DirtyLog, Dump, Progress, Version};
use crate::{Error, Name, Result};
use serde_json::json;
use std::cell::RefCell;
use std::io::{ErrorKind, Write};

/// A hole can have millions of blocks, and copying xfs_db past this would look like a hang.
const LONGEST_REPEATED_HOLE: u64 = 256;

impl Session<'_> {
    pub(super) fn resolve(&self, path: &[u8], args: &Args<'_>) -> Result<Ino> {
        let volume = &self.inspector.volume;
        let root = if args.has("m") { self.metadata_root()? } else { volume.root() };
        let from = |path: &[u8]| {
            self.inspector
                .resolve(if path.starts_with(b"/") { root } else { self.current_inode()? }, path)
        };
        // xfs_db takes quotes and backslashes for a part of the name.
        let plain = unquote(path);
        from(path).or_else(|error| if plain == path { Err(error) } else { from(&plain) }).map_err(
            |error| match error {
                Error::NotFound(_) => invalid!("{}: No such file or directory", text(path)),
                other => invalid!("{}: {other}", text(path)),
            },
        )
    }

    pub(super) fn metadata_root(&self) -> Result<Ino> {
        let root = self.inspector.volume.metadata_root();
        root.ok_or_else(|| invalid!("filesystem does not support metadata directories."))
    }

    fn list(&mut self, directory: Ino) -> Result<()> {
        let block_size = u64::from(self.inspector.geometry().dir_block_size);
        let block_of = |entry: &ListedEntry| (entry.cookie * 8).saturating_sub(1) / block_size;
        let mut next = 0;
        for block in self.inspector.list(directory)?.chunk_by(|a, b| block_of(a) == block_of(b)) {
            // xfs_db 7 prints a block once more for each block of the hole before it.
            let hole = block_of(&block[0]).saturating_sub(next);
            let repeats = if self.out.json || hole > LONGEST_REPEATED_HOLE { 0 } else { hole };
            (0..=repeats).for_each(|_| self.show_entries(directory, block));
            next = block_of(&block[0]) + 1;
        }
        Ok(())
    }

    fn show_entries(&mut self, directory: Ino, entries: &[ListedEntry]) {
        for entry in entries {
            let file_type = match entry.file_type {
                Some(FileType::Regular) => "regular",
                Some(FileType::Directory) => "directory",
                Some(FileType::CharDevice) => "chardev",
                Some(FileType::BlockDevice) => "blkdev",
                Some(FileType::Fifo) => "fifo",
                Some(FileType::Socket) => "socket",
                Some(FileType::Symlink) => "symlink",
                None => "unknown",
            };
            let name = entry.name.as_bytes();
            let cookie = entry.cookie & 0xffff_ffff;
            let valid = dir::verify_name("name", name).is_ok();
            self.out.text(format_args!(
                "{cookie:<10} {:<18} {file_type:<14} {:#010x} {:3} ",
                entry.inode,
                entry.hash,
                name.len()
            ));
            self.out.name(name);
            say!(self.out, " ({})", if valid { "good" } else { "corrupt" });
            self.out.data(|| json!({ "directory": directory, "entry": entry, "valid": valid }));
        }
    }
}

pub(super) fn path(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    session.go(session.inspector.inode(session.resolve(args.operands[0], args)?)?);
    Ok(())
}

pub(super) fn ls(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let paths: Vec<Option<&[u8]>> = if args.operands.is_empty() {
        vec![None]
    } else {
        args.operands.iter().copied().map(Some).collect()
    };
    for path in paths {
        let inode =
            path.map_or_else(|| session.current_inode(), |path| session.resolve(path, args))?;
        if args.has("i") {
            say!(session.out, "{inode}");
            session.out.data(|| json!({ "path": path.map(Name::from), "inode": inode }));
            continue;
        }
        if let Some(path) = path {
            if !session
                .inspector
                .with_inode(inode, |inode| Ok(inode.file_type() == Some(FileType::Directory)))?
            {
                return Err(invalid!("{}: Not a directory", text(path)));
            }
            session.out.name(path);
            say!(session.out, ":");
        }
        session.list(inode)?;
    }
    Ok(())
}

pub(super) fn bmap(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let inode = session.current_inode()?;
    let geometry = *session.inspector.geometry();
    let blocks = match (args.operand::<u64>(0, "block number")?, args.operand::<u64>(1, "len")?) {
        (None, _) => 0..u64::MAX,
        (Some(0), Some(0)) => 0..u64::MAX,
        (Some(first), length) => first..first.saturating_add(length.unwrap_or(1)),
    };
    let realtime =
        session.inspector.with_inode(inode, |inode| Ok(inode.is_realtime(Fork::Data)))?;
    let both = args.has("a") == args.has("d");
    for (fork, option, name) in [(Fork::Data, "d", "data"), (Fork::Attributes, "a", "attr")] {
        if !both && !args.has(option) {
            continue;
        }
        let realtime = realtime && fork == Fork::Data;
        for extent in session.inspector.extents(inode, fork, blocks.clone())? {
            let (Group::Ag(group) | Group::Realtime(group), within) =
                geometry.split_block(extent.start, realtime);
            let in_group = if realtime && !geometry.has(Features::METADIR) {
                String::new()
            } else {
                format!(" ({group}/{within})")
            };
            let flag = u8::from(extent.unwritten);
            say!(
                session.out,
                "{name} offset {} startblock {}{in_group} count {} flag {flag}",
                extent.file_block,
                extent.start,
                extent.blocks
            );
            session.out.data(|| json!({ "inode": inode, "fork": fork, "extent": extent }));
        }
    }
    Ok(())
}

pub(super) fn metadump(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let volume = &session.inspector.volume;
    let to_output = args.operands[0] == b"-";
    let file = (!to_output).then(|| session.host_path(args.operands[0])).transpose()?;
    if to_output && (session.out.terminal || session.out.json) {
        return Err(invalid!("a metadump is neither text nor JSON; give it a file or a pipe"));
    }
    let geometry = volume.geometry();
    let is_format_1 = args.value("v") == Some(b"1");
    for (is_needed, is_given, what) in [
        (geometry.log_start.is_none(), volume.readers.devices.log.is_some(), "log, which takes -l"),
        (
            geometry.has_realtime_superblock() && geometry.realtime.internal_start.is_none(),
            volume.readers.devices.realtime.is_some(),
            "realtime superblock, which takes -R",
        ),
    ] {
        if is_needed && (!is_given || is_format_1) {
            session.out.warn(format_args!("the dump will lack the {what} and format 2"));
        }
    }
    let notes =
        RefCell::new(std::mem::replace(&mut session.out.warnings, Box::new(std::io::sink())));
    let warn = |error: &Error| _ = writeln!(notes.borrow_mut(), "warning: {error}");
    let groups = volume.geometry().ag_count;
    let progress = |Progress { groups: done, inodes }| {
        _ = writeln!(notes.borrow_mut(), "copied {done} of {groups} AGs, {inodes} inodes")
    };
    let result = configure(Dump::new(volume), args).and_then(|mut dump| {
        if args.has("w") {
            dump = dump.on_warning(&warn);
        }
        if args.has("g") {
            dump = dump.progress(&progress);
        }
        dump = session.cancel.into_iter().fold(dump, Dump::cancel_on);
        match file {
            Some(file) => dump.save(file),
            None => dump.write_to(session.out.raw()),
        }
    });
    session.out.warnings = notes.into_inner();
    let result = result.map_err(|error| match error {
        Error::DirtyLog(_) => invalid!("{error}, or choose --keep-log, --drop-log or -o"),
        other => other,
    });
    match result {
        Ok(summary) => {
            if summary.unreadable > 0 {
                session.out.warn(format_args!(
                    "{} reads failed, and the dump lacks what they cover",
                    summary.unreadable
                ));
            }
            session.out.data(|| json!(summary));
        }
        // A message among its bytes could complete the run that a failed dump ends in.
        Err(error) if to_output => {
            if !matches!(&error, Error::Write(cause) if cause.kind() == ErrorKind::BrokenPipe) {
                session.out.warn(format_args!("the dump failed: {error}"));
            }
            session.doubt(Verdict::Unknown);
            session.has_quit = true;
        }
        Err(error) => return Err(error),
    }
    Ok(())
}

fn configure<'a>(dump: Dump<'a>, args: &Args<'_>) -> Result<Dump<'a>> {
    let mut dump = dump
        .obfuscate(!args.has("o"))
        .keep_stale_bytes(args.has("a"))
        .stop_on_read_error(args.has("e"));
    dump = match args.number("m", "max extent size")? {
        Some(0) => return Err(invalid!("bad max extent size 0")),
        Some(blocks) => dump.longest_extent(blocks),
        None => dump,
    };
    dump = match args.value("v") {
        Some(b"1") => dump.version(Version::V1),
        Some(b"2") => dump.version(Version::V2),
        Some(other) => return Err(invalid!("bad metadump version {}: it is 1 or 2", text(other))),
        None => dump,
    };
    Ok(match (args.has("keep-log"), args.has("drop-log")) {
        (true, true) => return Err(args.usage("the log cannot be both kept and dropped")),
        (true, _) => dump.dirty_log(DirtyLog::Keep),
        (_, true) => dump.dirty_log(DirtyLog::Drop),
        _ => dump,
    })
}

#[cfg(target_os = "linux")]
pub(super) fn rdump(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    use crate::rescue::Rescue;
    let Some((folder, paths)) = args.operands.split_last() else { return Ok(()) };
    let rescue = Rescue::new(session.inspector.volume.readers.devices.clone()).without_ancestors();
    let rescue = paths.iter().fold(rescue, |rescue, path| rescue.path(unquote(path)));
    let outcome = session
        .cancel
        .into_iter()
        .fold(rescue, Rescue::cancel_on)
        .into_folder(session.host_path(folder)?)?;
    session.out.data(|| json!(outcome));
    if !outcome.whole {
        say!(session.out, "{outcome}");
        session.doubt(Verdict::Damaged);
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
pub(super) fn rdump(_: &mut Session<'_>, _: &Args<'_>) -> Result<()> {
    Err(invalid!("rdump needs Linux"))
}
