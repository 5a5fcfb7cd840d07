//! The one pass over all inodes, in disk order and in parallel.

use super::Progress;
use super::claims::Claims;
use super::context::Context;
use super::doubts::Doubts;
use super::group::GroupState;
use super::inode::{InodeCheck, Scratch};
use super::ledger::Ledger;
use super::metadata_files::MetadataFiles;
use super::quota::Usage;
use super::unlinked::Unlinked;
use crate::Structure;
use crate::format::Ino;
use crate::format::inode_chunk::{CHUNK_INODES, Chunk};
use crate::place::Locate;
use crate::volume::ReadAhead;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Small enough to spread one large AG over all threads.
const CHUNKS_PER_TASK: usize = 64;

/// What the scan learns, besides claims and links.
#[derive(Default)]
pub(super) struct Tally {
    pub inodes: u64,
    /// Each linked directory, and what its `..` leads to.
    pub directories: Vec<(Ino, Ino)>,
    pub unlinked: Vec<Unlinked>,
    pub usage: Usage,
    pub doubts: Doubts,
}

#[derive(Default)]
struct Buffers {
    inodes: ReadAhead,
    scratch: Scratch,
}

/// Scans every chunk. Returns the tally and each thread's ledger.
pub(super) fn run<L: Ledger>(
    context: &Context<'_>,
    groups: &[GroupState],
    files: &MetadataFiles,
    claims: Option<&Claims>,
    new_ledger: impl Fn() -> L + Sync,
) -> (Tally, Vec<L>) {
    let tasks: Vec<(u32, &[Chunk])> = groups
        .iter()
        .flat_map(|group| group.chunks.chunks(CHUNKS_PER_TASK).map(|chunks| (group.ag, chunks)))
        .collect();
    let count = |chunks: &[Chunk]| chunks.len() as u64 * u64::from(CHUNK_INODES);
    let (total, done) = (tasks.iter().map(|(_, chunks)| count(chunks)).sum(), AtomicU64::new(0));
    let per_window =
        (ReadAhead::WINDOW / (CHUNK_INODES * context.geometry.inode_size) as usize).max(1);

    let workers = context.for_each(
        &tasks,
        || (Tally::default(), new_ledger(), Buffers::default()),
        |(tally, ledger, buffers), &(ag, chunks)| {
            let mut check =
                InodeCheck { context, files, tally, ledger, scratch: &mut buffers.scratch };
            chunks
                .chunks(per_window)
                .for_each(|window| scan_window(&mut check, &mut buffers.inodes, ag, window));
            if let Some(claims) = claims {
                claims.add(&buffers.scratch.claims);
            }
            buffers.scratch.claims.clear();
            if let Some(progress) = context.options.progress {
                progress(Progress {
                    done: done.fetch_add(count(chunks), Relaxed) + count(chunks),
                    total,
                });
            }
        },
    );

    let (mut all, mut ledgers) = (Tally::default(), Vec::new());
    for (tally, ledger, _) in workers {
        all.inodes += tally.inodes;
        all.directories.extend(tally.directories);
        all.unlinked.extend(tally.unlinked);
        all.usage.absorb(tally.usage);
        all.doubts.inodes.extend(tally.doubts.inodes);
        ledgers.push(ledger);
    }
    all.directories.sort_unstable();
    all.doubts.inodes.sort_unstable();
    (all, ledgers)
}

fn scan_window<L: Ledger>(
    check: &mut InodeCheck<'_, L>,
    ahead: &mut ReadAhead,
    ag: u32,
    chunks: &[Chunk],
) {
    let context = check.context;
    let (device, geometry) = (context.volume.data(), context.geometry);
    let size = geometry.inode_size as usize;
    let runs = || {
        chunks
            .iter()
            .flat_map(|chunk| chunk.runs().map(move |(start, length)| (chunk, start, length)))
            .map(|(chunk, start, length)| {
                let first = geometry.join_inode(ag, chunk.first.get() + start);
                (first, geometry.inode_offset(first), length as usize, chunk.in_use() >> start)
            })
    };
    ahead.load(device, runs().map(|(_, offset, count, _)| offset..offset + (count * size) as u64));
    for (first, offset, count, in_use) in runs() {
        let inode_at = |index: usize| (Ino(first.0 + index as u64), in_use >> index & 1 == 1);
        if let Ok(bytes) = ahead.get(device, offset, count * size) {
            for (index, bytes) in bytes.chunks_exact(size).enumerate() {
                let (number, in_use) = inode_at(index);
                check.run(Some(bytes), number, in_use);
            }
            continue;
        }
        // One by one, so that a bad sector costs only the inodes in it.
        for (number, in_use) in (0..count).map(inode_at) {
            let place = context.volume.inode_place(Structure::Inode, number);
            check.run(
                context.ok(ahead.get(device, geometry.inode_offset(number), size).in_place(place)),
                number,
                in_use,
            );
        }
    }
}
