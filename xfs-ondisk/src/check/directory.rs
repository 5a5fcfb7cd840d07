//! One directory's entries.

use super::attributes::has_twins;
use super::context::Context;
use super::directory_index::{Index, duplicate_name};
use super::ledger::{Ledger, Link};
use crate::format::dir::Entry;
use crate::format::fault::{Refine, Verified, at_least, equal, require};
use crate::format::inode::{FileType, Flags, Inode};
use crate::format::{Fault, Ino};
use crate::volume::fork::ForkReader;

/// Checks a directory and enters its links in the ledger.
///
/// Returns `None` unless all entries were read; else its parent, unless it is unlinked.
pub(super) fn check(
    reader: &mut ForkReader<'_, Context<'_>>,
    inode: &Inode<'_>,
    ledger: &mut Ledger<'_>,
    index: &mut Index,
) -> Option<Option<Ino>> {
    let (context, geometry, number) = (reader.observer, reader.geometry(), inode.number());
    let (metadata, linked) = (inode.has(Flags::METADATA), inode.links() > 0);
    if !linked && inode.size() == 0 {
        return Some(None);
    }
    let mut enter = |entry: &Entry<'_>| {
        let fingerprint = context.fingerprint(entry.name);
        let link = Link {
            inode: entry.inode,
            directory: number,
            generation: inode.core().generation.get(),
            name: entry.name,
            fingerprint,
        };
        ledger.entry(link, entry.file_type, metadata);
        fingerprint
    };

    let parent = if let Some(dir) = context.volume.short_dir(inode) {
        let dir = context.verify(context.volume.inode_place(reader.structure, number), dir)?;
        index.twins.clear();
        index.twins.extend(dir.entries().map(|entry| enter(&entry)));
        if has_twins(&mut index.twins) {
            _ = reader.accept(Err(duplicate_name()));
        }
        dir.parent()
    } else {
        let mut parent = None;
        index.clear();
        reader.preload();
        let whole = reader.walk_dir_data(|block_number, block| {
            index.start_block(block_number, block);
            for (position, entry) in block.entries().enumerate() {
                let fingerprint = match (block_number, position) {
                    (0, 0) => {
                        verify_dot(&entry, b".")
                            .and(equal("du[].inumber", entry.inode, number))
                            .at(0)?;
                        context.fingerprint(entry.name)
                    }
                    (0, 1) => {
                        verify_dot(&entry, b"..").at(1)?;
                        parent = Some(entry.inode);
                        context.fingerprint(entry.name)
                    }
                    _ if entry.is_dot() => return Err(duplicate_name()),
                    _ => enter(&entry),
                };
                index.add_entry(geometry, block_number, &entry, fingerprint);
            }
            Ok(())
        });
        whole.ok()?.then_some(())?;
        let has_dots =
            require(parent.is_some(), "du[1].name", 0u8, "a first block with `.` and `..`");
        reader
            .accept(at_least("nextents", reader.extents.len(), 1u8).and(has_dots))
            .ok()?
            .then_some(())?;
        // Where the index is wrong, the entries may be, and so may what they say of other inodes.
        index.check(reader, inode)?;
        parent?
    };
    if linked {
        ledger.dots(number, parent, metadata);
    }
    Some(linked.then_some(parent))
}

fn verify_dot(entry: &Entry<'_>, name: &[u8]) -> Verified {
    if entry.name != name {
        return Err(Fault::text(
            "du[].name",
            "another name",
            if name.len() == 1 { "`.`" } else { "`..`" },
        ));
    }
    entry
        .file_type
        .map_or(Ok(()), |found| equal("du[].filetype", found as u8, FileType::Directory as u8))
}
