//! Crashed disks, cut from a recording of all writes to a busy file system. See `tests/soak/crashes`.

use crate::{Image, fixture};
use std::io;
use std::ops::Range;
use std::sync::Arc;
use xfs_ondisk::format::inode::{FileType, Fork};
use xfs_ondisk::{Device, Devices, Volume};

/// The recorded disk is cut into the three devices, so that one moment holds for all of them.
const DATA: Range<u64> = 0..400 << 20;
const LOG: Range<u64> = 400 << 20..512 << 20;
const REALTIME: Range<u64> = 512 << 20..Recording::DISK;

/// What device-mapper's `log-writes` target wrote: each write with a header of one sector.
pub struct Recording {
    bytes: Vec<u8>,
    /// Where each went, and where its bytes are in the recording.
    writes: Vec<(u64, Range<usize>)>,
    /// The first write after the workload began.
    start: usize,
}

/// What became of the last write, if it went to the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tear {
    None,
    /// Only its first sectors arrived.
    Short,
    /// All its sectors have the new cycle, but one of them is garbage.
    Garbled,
}

pub struct Crash {
    /// The number of the last write.
    pub write: usize,
    pub tear: Tear,
    pub disk: Arc<Image>,
}

impl Recording {
    pub const DISK: u64 = 1 << 30;

    /// One of `tests/crashes`.
    pub fn named(name: &str) -> Self {
        let packed = std::fs::read(fixture(format!("crashes/{name}.writes.zst"))).unwrap();
        Self::parse(zstd::decode_all(&packed[..]).unwrap())
    }

    pub fn parse(bytes: Vec<u8>) -> Self {
        const DISCARD: u64 = 4;
        const MARK: u64 = 8;
        let word = |at: usize| u64::from_le_bytes(bytes[at..at + 8].try_into().unwrap());
        let mut writes = Vec::new();
        let mut start = None;
        let mut at = 512;
        for _ in 0..word(16) {
            let sector = word(at);
            let sectors = word(at + 8);
            let flags = word(at + 16);
            let length = if flags & DISCARD == 0 { sectors as usize * 512 } else { 0 };
            if flags & MARK != 0 {
                start.get_or_insert(writes.len());
            }
            writes.extend((length > 0).then_some((sector * 512, at + 512..at + 512 + length)));
            at += 512 + length;
        }
        Self { start: start.expect("the workload's mark"), writes, bytes }
    }

    /// Visits about `count` crashes, evenly spread. One in three that ends in the log is torn.
    pub fn for_each_crash(&self, count: usize, mut visit: impl FnMut(&Crash)) {
        let mut blank = Image::empty();
        blank.size = Self::DISK;
        let mut disk = Arc::new(blank);
        let mut log_writes = 0;
        let stride = (self.writes.len() - self.start).div_ceil(count);
        for (write, (offset, bytes)) in self.writes.iter().enumerate() {
            let bytes = &self.bytes[bytes.clone()];
            if write >= self.start && (write - self.start).is_multiple_of(stride) {
                let is_record = bytes.starts_with(&[0xfe, 0xed, 0xba, 0xbe]) && bytes.len() > 1024;
                log_writes += usize::from(is_record);
                let (tear, arrived) = match log_writes % 6 {
                    2 if is_record => (Tear::Short, bytes[..bytes.len() / 1024 * 512].to_vec()),
                    5 if is_record => (Tear::Garbled, garbled(bytes)),
                    _ => (Tear::None, bytes.to_vec()),
                };
                Arc::make_mut(&mut disk).write(*offset, &arrived);
                visit(&Crash { write, tear, disk: disk.clone() });
            }
            Arc::make_mut(&mut disk).write(*offset, bytes);
        }
    }
}

fn garbled(record: &[u8]) -> Vec<u8> {
    let (mut record, last) = (record.to_vec(), record.len() - 512);
    record[last + 4..].iter_mut().for_each(|byte| *byte ^= 0x5a);
    record
}

impl Crash {
    /// The data device, the log and the realtime device, each by itself.
    pub fn images(&self) -> [Option<Image>; 3] {
        [DATA, LOG, REALTIME].map(|bytes| Some(self.disk.part(bytes)))
    }

    pub fn devices(&self) -> Devices {
        devices_in_slot(self.disk.clone(), 0)
    }
}

struct Part(Arc<dyn Device>, Range<u64>);

impl Device for Part {
    fn size(&self) -> u64 {
        self.1.end - self.1.start
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        if offset.saturating_add(buffer.len() as u64) > self.size() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.0.read_at(self.1.start + offset, buffer)
    }
}

/// The devices of one of several recorded disks that lie end to end.
pub fn devices_in_slot(disks: Arc<dyn Device>, slot: u64) -> Devices {
    let start = slot * Recording::DISK;
    let part = |bytes: Range<u64>| Part(disks.clone(), start + bytes.start..start + bytes.end);
    Devices::new(part(DATA)).with_log(part(LOG)).with_realtime(part(REALTIME))
}

/// A line for each name: its inode's fields, extents, attributes and parents.
pub fn describe_tree(volume: &Volume) -> Vec<String> {
    let mut lines = Vec::new();
    let mut waiting = vec![(String::new(), volume.root())];
    while let Some((path, number)) = waiting.pop() {
        let file = volume.file(number).unwrap();
        let inode = file.inode();
        let geometry = volume.geometry();
        // A v4 inode counts its writes there.
        let mut core = *inode.core();
        core.big_extents = if geometry.is_v5() { core.big_extents } else { 0.into() };
        let extension = inode
            .extension()
            .map(|it| (it.change_count, it.flags2, it.cow_extent_size_hint, it.created));
        let extents = [Fork::Data, Fork::Attributes].map(|fork| file.extents(fork).unwrap());
        let target = (file.file_type() == FileType::Symlink).then(|| file.link_target().unwrap());
        let attributes = file.attributes().unwrap();
        let parents = file.parents().ok();
        lines.push(format!("{path} {number} {core:?} {extension:?} {extents:?} {target:?} {attributes:?} {parents:?}"));
        if file.file_type() == FileType::Directory {
            let entries = file.entries().unwrap().into_iter();
            let below = entries.filter(|entry| !matches!(entry.name.as_bytes(), b"." | b".."));
            waiting.extend(below.map(|entry| (format!("{path}/{}", entry.name), entry.inode)));
        }
    }
    lines
}
