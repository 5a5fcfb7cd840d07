//! Keeps shared extents shared, where the destination can clone.
//!
//! Each block of a file with the reflink flag is written once, into a sparse scratch file at the offset
//! that it has on the disk. The files then clone it from there.

use super::refusals::of_storing;
use super::staging_dir::StagingDir;
use crate::volume::Section;
use rangemap::RangeSet;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

/// Beyond so many separate ranges the scratch file starts afresh, so that memory stays bounded.
const MOST_RANGES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct SharedBlocks {
    /// For the data device and the realtime device: the scratch file, and what it holds.
    pools: [Option<(File, RangeSet<u64>)>; 2],
}

impl SharedBlocks {
    /// `bytes` are whole blocks, from byte `on_device` of `section`. They go to byte `in_file` of `copy`.
    pub(super) fn clone_into(
        &mut self,
        staging: &StagingDir,
        (section, on_device): (Section, u64),
        bytes: &[u8],
        copy: &File,
        mut in_file: u64,
    ) -> io::Result<()> {
        let is_realtime = section == Section::Realtime;
        let (pool, held) = match &mut self.pools[usize::from(is_realtime)] {
            Some(pool) if pool.1.len() < MOST_RANGES => pool,
            slot => slot.insert((
                staging.create_scratch(if is_realtime {
                    "shared-realtime"
                } else {
                    "shared-data"
                })?,
                RangeSet::new(),
            )),
        };
        let whole = on_device..on_device + bytes.len() as u64;
        for gap in held.gaps(&whole) {
            pool.write_all_at(
                &bytes[(gap.start - on_device) as usize..(gap.end - on_device) as usize],
                gap.start,
            )
            .map_err(of_storing)?;
        }
        held.insert(whole.clone());
        let mut from = whole.start;
        while from < whole.end {
            let rest = (whole.end - from) as usize;
            if rustix::fs::copy_file_range(&*pool, Some(&mut from), copy, Some(&mut in_file), rest)
                .map_err(|it| of_storing(it.into()))?
                == 0
            {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(())
    }
}
