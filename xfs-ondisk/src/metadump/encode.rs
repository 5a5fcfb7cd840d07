//! Writes runs of sectors in either format.

use super::Version;
use crate::format::Sector;
use crate::format::metadump::{
    DEVICE_SHIFT, DumpFlags, HAS_REALTIME, Header, INDEX_SLOTS, Index, MAGIC_V1, MAGIC_V2,
    RunHeader,
};
use crate::volume::Section;
use crate::{Error, Result};
use std::io::{BufWriter, Write};
use zerocopy::{FromZeros, IntoBytes};

pub(super) struct Encoder<W: Write> {
    output: BufWriter<W>,
    pub written: u64,
    /// In format 1: the index of the batch, whose sectors are held back.
    index: Option<Index>,
    /// In format 2, the last run is held back, so that a dump that fails ends in the middle of one.
    held: Vec<u8>,
}

impl<W: Write> Encoder<W> {
    pub(super) fn start(
        output: W,
        version: Version,
        flags: DumpFlags,
        realtime: bool,
    ) -> Result<Self> {
        let output = BufWriter::with_capacity(256 << 10, output);
        let mut encoder = Self { output, written: 0, index: None, held: Vec::new() };
        if version == Version::V1 {
            let flags = (flags.bits() << 1 | 1) as u8;
            encoder.index =
                Some(Index { magic: MAGIC_V1.into(), sector_log: 9, flags, ..Index::new_zeroed() });
        } else {
            let header = Header {
                magic: MAGIC_V2.into(),
                version: 2.into(),
                flags: flags.bits().into(),
                incompatible_flags: if realtime { HAS_REALTIME } else { 0 }.into(),
                reserved: 0.into(),
            };
            encoder.held.extend(header.as_bytes());
        }
        Ok(encoder)
    }

    /// `offset` and `bytes` are whole sectors.
    pub(super) fn put(&mut self, section: Section, offset: u64, bytes: &[u8]) -> Result<()> {
        if self.index.is_none() {
            let address = (section as u64) << DEVICE_SHIFT | Sector::containing(offset).0;
            let header = RunHeader {
                address: address.into(),
                sectors: ((bytes.len() / Sector::LEN) as u32).into(),
            };
            self.held.extend(header.as_bytes());
            self.release()?;
            self.held.extend_from_slice(bytes);
            return Ok(());
        }
        for (sector, number) in bytes.chunks_exact(Sector::LEN).zip(Sector::containing(offset).0..)
        {
            let Some(index) = &mut self.index else { break };
            index.sectors[usize::from(index.count.get())] = number.into();
            index.count += 1;
            self.held.extend_from_slice(sector);
            if usize::from(index.count.get()) == INDEX_SLOTS {
                self.release()?;
            }
        }
        Ok(())
    }

    fn release(&mut self) -> Result<()> {
        if let Some(index) = &mut self.index {
            self.output.write_all(index.as_bytes()).map_err(Error::Write)?;
            self.written += size_of::<Index>() as u64;
            index.count.zero();
            index.sectors.zero();
        }
        self.output.write_all(&self.held).map_err(Error::Write)?;
        self.written += self.held.len() as u64;
        self.held.clear();
        Ok(())
    }

    /// Returns the dump's length.
    pub(super) fn finish(mut self) -> Result<u64> {
        self.release()?;
        self.output.flush().map_err(Error::Write)?;
        Ok(self.written)
    }
}
