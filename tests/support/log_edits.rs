//! Changes to the records of a crashed file system's log.

use crate::{Image, Recording};
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use xfs_ondisk::log::Log;
use xfs_ondisk::{Devices, Volume};

/// A crashed disk with an internal log, and the records that replay needs.
#[derive(Clone)]
pub struct Crashed {
    pub image: Image,
    /// Oldest first. One that straddles the log's end is left out.
    pub records: Vec<RecordAt>,
}

#[derive(Clone)]
pub struct RecordAt {
    pub header: u64,
    pub body: Range<u64>,
}

impl Crashed {
    pub fn new(image: Image) -> Self {
        let volume = Volume::open(Devices::new(image.clone())).unwrap();
        let geometry = volume.geometry();
        let start = geometry.block_offset(geometry.log_start.unwrap());
        let end = start + u64::from(geometry.log_blocks * geometry.block_size);
        let log = Log::open(&volume).unwrap();
        let records = log.records().map(Result::unwrap).map(|record| {
            let header = start + u64::from(record.lsn.sector()) * 512;
            let body = header + u64::from(record.header.header_sectors()) * 512;
            RecordAt { header, body: body..body + u64::from(record.header.length.get()) }
        });
        Self { image, records: records.filter(|record| record.body.end <= end).collect() }
    }

    /// From early in three recordings, where the log is still short.
    pub fn samples() -> &'static [Self; 3] {
        static SAMPLES: OnceLock<[Crashed; 3]> = OnceLock::new();
        SAMPLES.get_or_init(|| {
            ["default", "v4", "rhel8"].map(|name| {
                let mut disks = Vec::new();
                Recording::named(name).for_each_crash(5, |crash| disks.push(crash.disk.clone()));
                Self::new(Arc::unwrap_or_clone(disks.swap_remove(1)))
            })
        })
    }

    /// Three with only a few transactions in their logs.
    pub fn tiny_samples() -> &'static [Self; 3] {
        static SAMPLES: OnceLock<[Crashed; 3]> = OnceLock::new();
        SAMPLES.get_or_init(|| {
            ["tiny/crashed.img", "tiny/crashed-v4.img", "tiny/crashed-rhel8.img"]
                .map(|name| Self::new(Image::named(name)))
        })
    }

    pub fn devices(&self) -> Devices {
        Devices::new(self.image.clone())
    }

    pub fn flip(&mut self, offset: u64, bits: u8) {
        self.image.write(offset, &[self.image.bytes(offset, 1)[0] ^ bits]);
    }

    /// Where `pattern` is in the records' bodies, oldest first.
    pub fn find(&self, pattern: &[u8]) -> Vec<(RecordAt, u64)> {
        let mut found = Vec::new();
        for record in &self.records {
            let body =
                self.image.bytes(record.body.start, (record.body.end - record.body.start) as usize);
            let starts = body.windows(pattern.len()).zip(record.body.start..);
            found.extend(
                starts.filter(|(bytes, _)| *bytes == pattern).map(|(_, at)| (record.clone(), at)),
            );
        }
        found
    }

    /// Makes the checksum of a record with one header right again.
    pub fn reseal(&mut self, record: &RecordAt) {
        self.image.write(record.header + 32, &[0; 4]);
        let body =
            self.image.bytes(record.body.start, (record.body.end - record.body.start) as usize);
        let checksum =
            crc32c::crc32c_append(crc32c::crc32c(&self.image.bytes(record.header, 328)), &body);
        self.image.write(record.header + 32, &checksum.to_le_bytes());
    }
}
