//! One file to be copied.

use super::refusals::Refusals;
use crate::format::Ino;
use crate::format::v5::checksum::crc_append;
use crate::format::v5::checksum::crc_of;
use crate::inventory::file::FileRecord;
use crate::inventory::link::{Link, unpack_links};
use crate::inventory::loss::Harms;

/// How far an earlier run has come with a file.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Reached {
    #[default]
    Nothing,
    /// It is in the staging folder, with some of its contents.
    Begun,
    /// It is in the staging folder, and lacks only its names.
    Stored,
    Named,
}

pub(super) struct Job {
    pub inode: Ino,
    /// See [`FileRecord`].
    pub record: Vec<u8>,
    /// See [`unpack_links`].
    pub links: Vec<u8>,
    pub fingerprint: u32,
    pub reached: Reached,
    pub harms: Harms,
    pub refusals: Refusals,
}

/// Changes whenever the copy of a file would: with its metadata, and with the bytes that are known to be lost.
pub(super) fn fingerprint(record: &[u8], harms: Option<&Harms>) -> u32 {
    let lost = harms
        .into_iter()
        .flat_map(|it| it.lost_bytes().iter())
        .flat_map(|bytes| [bytes.start, bytes.end]);
    lost.fold(crc_of(record), |sum, number| crc_append(sum, &number.to_le_bytes()))
}

impl Job {
    /// A file without names, of which nothing is copied yet.
    pub(super) fn new(inode: Ino, record: Vec<u8>, harms: Harms) -> Self {
        let fingerprint = fingerprint(&record, Some(&harms));
        Self {
            inode,
            record,
            links: Vec::new(),
            fingerprint,
            reached: Reached::Nothing,
            harms,
            refusals: Refusals::default(),
        }
    }

    pub(super) fn record(&self) -> FileRecord<'_> {
        FileRecord::read(&self.record)
    }

    pub(super) fn links(&self) -> Vec<Link<'_>> {
        unpack_links(&self.links).collect()
    }

    /// Its harms are left out, since they are in memory anyway.
    pub(super) fn pack(&self, packed: &mut Vec<u8>) {
        packed.extend_from_slice(&self.inode.0.to_le_bytes());
        packed.extend_from_slice(&self.fingerprint.to_le_bytes());
        packed.extend_from_slice(&(self.record.len() as u32).to_le_bytes());
        packed.extend_from_slice(&self.refusals.bits().to_le_bytes());
        packed.push(self.reached as u8);
        packed.extend_from_slice(&self.record);
        packed.extend_from_slice(&self.links);
    }

    pub(super) fn unpack(packed: &[u8]) -> Option<Self> {
        let (inode, rest) = packed.split_first_chunk()?;
        let (fingerprint, rest) = rest.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (refusals, rest) = rest.split_first_chunk()?;
        let (&reached, rest) = rest.split_first()?;
        let (record, links) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        Some(Self {
            inode: Ino(u64::from_le_bytes(*inode)),
            record: record.into(),
            links: links.into(),
            fingerprint: u32::from_le_bytes(*fingerprint),
            reached: *[Reached::Nothing, Reached::Begun, Reached::Stored, Reached::Named]
                .get(usize::from(reached))?,
            harms: Harms::default(),
            refusals: Refusals::from_bits_truncate(u16::from_le_bytes(*refusals)),
        })
    }
}
