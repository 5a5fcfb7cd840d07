//! One directory's entries.

use super::index::{Index, duplicate_name};
use crate::check::context::Context;
use crate::check::crossref::recorder::{Link, SumRecorder};
use crate::check::inodes::attributes::has_duplicates;
use crate::check::report::collector::Problem;
use crate::check::report::detail::Detail;
use crate::format::dir::Entry;
use crate::format::inode::{FileType, Flags, Inode};
use crate::format::verify::fault::{Refine, Verified, at_least, equal, require};
use crate::format::{Fault, Ino};
use crate::volume::walk::fork::ForkReader;

/// Where a directory hangs in the tree.
pub(crate) enum Position {
    /// Its `..` names this one.
    Below(Ino),
    /// It was deleted while it was open, so its `..` means nothing.
    Unlinked,
}

/// Checks a directory and enters its links in the recorder. Returns `None` unless all entries were read.
pub(crate) fn check(
    reader: &mut ForkReader<'_, Context<'_>>,
    inode: &Inode<'_>,
    recorder: &mut SumRecorder<'_>,
    index: &mut Index,
) -> Option<Position> {
    let context = reader.observer;
    let geometry = reader.geometry();
    let number = inode.number();
    let metadata = inode.has(Flags::METADATA);
    let linked = inode.links() > 0;
    if !linked && inode.size() == 0 {
        return Some(Position::Unlinked);
    }
    let mut entries = 0;
    let mut enter = |entry: &Entry<'_>| {
        entries += 1;
        let generation = inode.core().generation.get();
        let link = Link::new(context, entry.inode, number, generation, entry.name);
        recorder.entry(link, entry.file_type, metadata);
        link.fingerprint
    };

    // A small directory lies in its inode, and has neither an index nor entries for the dots.
    let parent = if let Some(dir) = context.volume.short_dir(inode) {
        let dir = context.verify(context.volume.inode_place(reader.structure, number), dir)?;
        index.same_hash.clear();
        index.same_hash.extend(dir.entries().map(|entry| enter(&entry)));
        if has_duplicates(&mut index.same_hash) {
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
                // The first two entries of the first block are `.` and `..`, and no others are.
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
        let Ok(true) = whole else { return None };
        let has_dots =
            require(parent.is_some(), "du[1].name", 0u8, "a first block with `.` and `..`")
                .says("the first block, with the entries `.` and `..`, is missing");
        let has_blocks = at_least("nextents", reader.extents.len(), 1u8);
        let Ok(true) = reader.accept(has_blocks.and(has_dots)) else { return None };
        // Where the index is wrong, the entries may be, and so may what they say of other inodes.
        index.check(reader, inode)?;
        parent?
    };
    if !linked {
        // Only an empty directory can be deleted.
        if entries > 0 {
            let place = context.volume.inode_place(reader.structure, number);
            context.report(Problem::new(place, Detail::DeletedWithEntries(entries)));
        }
        return Some(Position::Unlinked);
    }
    recorder.dots(number, parent, metadata);
    Some(Position::Below(parent))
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
