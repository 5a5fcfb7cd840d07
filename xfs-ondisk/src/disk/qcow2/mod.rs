//! QEMU's disk format, for reading.
//!
//! The virtual disk is cut into clusters. A top table points at second tables, whose entries say
//! where each cluster is: in the image, compressed or not, or in a backing file, or nowhere.

mod header;
mod lost;

use crate::device::failure::MissingReason;
use crate::device::{FileDevice, read_vec};
use crate::format::Sector;
use crate::{Device, Error, Name, Result};
use header::Header;
use lru::LruCache;
use std::collections::BTreeSet;
use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

const OFFSET_BITS: u64 = 0x00ff_ffff_ffff_fe00;
const COMPRESSED: u64 = 1 << 62;
const READS_AS_ZEROES: u64 = 1;
/// QEMU's own limit, in bytes.
const LARGEST_TOP_TABLE: u64 = 32 << 20;
/// For second tables and unpacked clusters, in bytes.
const CACHE: usize = 16 << 20;
/// A longer chain of backing files is most likely a loop.
const LONGEST_CHAIN: usize = 64;

pub(super) enum Backing {
    Refused,
    Allowed { folder: PathBuf, depth: usize },
}

impl Backing {
    pub(super) fn beside(image: Option<&Path>) -> Self {
        Self::Allowed {
            folder: image.and_then(Path::parent).unwrap_or(Path::new("")).into(),
            depth: 0,
        }
    }

    fn open(&self, name: &[u8], is_raw: bool) -> Result<Arc<dyn Device>> {
        let refuse =
            |why| Error::BadImage(format!("it has the backing file {}, {why}", Name::from(name)));
        let Self::Allowed { folder, depth } = self else {
            return Err(refuse("which is opened only if you allow it, with --allow-backing-file"));
        };
        if *depth >= LONGEST_CHAIN {
            return Err(refuse("in a chain that does not end"));
        }
        let path =
            folder.join(str::from_utf8(name).map_err(|_| refuse("whose name is not UTF-8"))?);
        let file = Arc::new(FileDevice::open(&path)?);
        match crate::probe::signatures::identify(&*file, true).map(|it| it.foreign) {
            _ if is_raw => Ok(file),
            _ if is_image(&*file) => {
                let folder = path.parent().unwrap_or(folder).into();
                open(file, &Self::Allowed { folder, depth: depth + 1 })
            }
            Some(crate::Foreign::VirtualDisk(_)) => Err(refuse("which is neither raw nor qcow2")),
            _ => Ok(file),
        }
    }
}

pub(super) fn is_image(device: &dyn Device) -> bool {
    read_vec(device, 0, 4).is_ok_and(|magic| magic == header::MAGIC)
}

pub(super) fn open(image: Arc<dyn Device>, backing: &Backing) -> Result<Arc<dyn Device>> {
    let refuse = |why: String| Error::BadImage(format!("it is a qcow2 image that {why}"));
    let header = Header::read(&*image).map_err(refuse)?;
    let backing =
        header.backing_name.as_ref().map(|name| backing.open(name, header.is_backing_raw));
    let mut disk = Qcow2 {
        image,
        header,
        top: Vec::new(),
        backing: backing.transpose()?,
        cache: Mutex::new(LruCache::unbounded()),
        lost: OnceLock::new(),
        known_zeroes: Mutex::default(),
    };
    let needed = disk.header.size.div_ceil(disk.table_reach());
    if needed > disk.header.top_entries.into() || needed * 8 > LARGEST_TOP_TABLE {
        return Err(refuse("has a table that does not fit its size".into()));
    }
    let top = read_vec(&*disk.image, disk.header.top_offset, needed as usize * 8)
        .map_err(|error| refuse(format!("has a table that cannot be read: {error}")))?;
    disk.top = (0..needed as usize).map(|index| word(&top, index) & OFFSET_BITS).collect();
    // So a walk over all tables reads no more than the image has.
    let mut seen = BTreeSet::new();
    let is_apart = |table: &u64| table.is_multiple_of(disk.cluster_size()) && seen.insert(*table);
    if !disk.top.iter().filter(|&&table| table != 0).all(is_apart) {
        return Err(refuse("has tables that overlap".into()));
    }
    Ok(Arc::new(disk))
}

fn word(table: &[u8], index: usize) -> u64 {
    crate::format::basics::field::big_endian(&table[index * 8..][..8])
}

struct Qcow2 {
    image: Arc<dyn Device>,
    header: Header,
    /// Where each second table is, or 0.
    top: Vec<u64>,
    backing: Option<Arc<dyn Device>>,
    cache: Mutex<Clusters>,
    lost: OnceLock<Vec<Range<u64>>>,
    /// What a search for data has passed. Each image in a chain is asked many times about the same hole.
    known_zeroes: Mutex<rangemap::RangeSet<u64>>,
}

/// By their place in the image, and whether they were compressed.
type Clusters = LruCache<(u64, bool), Arc<[u8]>>;

/// Where some bytes of the virtual disk are.
#[derive(PartialEq, Eq)]
enum Source {
    Zeroes,
    Backing,
    /// From this byte of the image on.
    Plain(u64),
    /// In the cluster that these bytes of the image unpack to.
    Compressed(Range<u64>),
}

impl Qcow2 {
    fn cluster_size(&self) -> u64 {
        1 << self.header.cluster_bits
    }

    fn words_per_entry(&self) -> u64 {
        if self.header.has_subclusters { 2 } else { 1 }
    }

    /// How much of the virtual disk one second table describes.
    fn table_reach(&self) -> u64 {
        self.cluster_size() / 8 / self.words_per_entry() * self.cluster_size()
    }

    fn cached(
        &self,
        key: (u64, bool),
        read: impl FnOnce() -> io::Result<Vec<u8>>,
    ) -> io::Result<Arc<[u8]>> {
        let cache = || self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = cache().get(&key) {
            return Ok(known.clone());
        }
        let new: Arc<[u8]> = read()?.into();
        let mut cache = cache();
        if cache.len() * new.len() >= CACHE {
            cache.pop_lru();
        }
        cache.put(key, new.clone());
        Ok(new)
    }

    /// The end of the image is damage to the virtual disk, and not its end.
    fn read_image(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.image.read_at(offset, buffer).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::other(MissingReason::ImageCutShort),
            _ => error,
        })
    }

    fn table(&self, offset: u64) -> io::Result<Arc<[u8]>> {
        self.cached((offset, false), || {
            let mut table = vec![0; self.cluster_size() as usize];
            self.read_image(offset, &mut table).map(|()| table)
        })
    }

    /// Where in the image a compressed cluster is.
    fn packed_bytes(&self, entry: u64) -> Range<u64> {
        // The larger the clusters, the more of the entry counts their sectors.
        let offset_bits = 62 - (self.header.cluster_bits - 8);
        let start = entry & ((1 << offset_bits) - 1);
        let sectors = ((entry & (COMPRESSED - 1)) >> offset_bits) + 1;
        start..Sector(Sector::containing(start).0 + sectors).start()
    }

    /// Where the byte at `offset` is, and for how many bytes that holds.
    fn locate(&self, offset: u64) -> io::Result<(Source, u64)> {
        let cluster = self.cluster_size();
        let reach = self.table_reach();
        let table_offset = self.top[(offset / reach) as usize];
        if table_offset == 0 {
            return Ok((Source::Backing, reach - offset % reach));
        }
        let table = self.table(table_offset)?;
        let index = (offset % reach / cluster * self.words_per_entry()) as usize;
        let entry = word(&table, index);
        let within = offset % cluster;
        if entry & COMPRESSED != 0 {
            return Ok((Source::Compressed(self.packed_bytes(entry)), cluster - within));
        }
        let (unit, is_zero, is_here) = if self.header.has_subclusters {
            // A second word has two bits for each of 32 subclusters.
            let bits = word(&table, index + 1) >> (within / (cluster / 32));
            (cluster / 32, bits >> 32 & 1 == 1, bits & 1 == 1)
        } else {
            (cluster, entry & READS_AS_ZEROES != 0, entry & OFFSET_BITS != 0)
        };
        let source = match (is_zero, is_here) {
            (true, _) => Source::Zeroes,
            (_, true) => Source::Plain((entry & OFFSET_BITS) + within),
            _ => Source::Backing,
        };
        Ok((source, unit - within % unit))
    }

    fn unpack(&self, bytes: Range<u64>) -> io::Result<Vec<u8>> {
        // The last cluster of an image need not fill its last sector.
        let mut packed =
            vec![0; bytes.end.min(self.image.size()).saturating_sub(bytes.start) as usize];
        self.read_image(bytes.start, &mut packed)?;
        let mut cluster = vec![0; self.cluster_size() as usize];
        let unpacked = if self.header.uses_zstd {
            zstd::Decoder::with_buffer(&packed[..])?.single_frame().read_exact(&mut cluster)
        } else {
            flate2::bufread::DeflateDecoder::new(&packed[..]).read_exact(&mut cluster)
        };
        unpacked.map_err(|error| {
            io::Error::other(format!("a compressed qcow2 cluster is damaged: {error}"))
        })?;
        Ok(cluster)
    }

    fn read_backing(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.fill(0);
        let Some(backing) = self.backing.as_ref().filter(|it| offset < it.size()) else {
            return Ok(());
        };
        let length = (backing.size() - offset).min(buffer.len() as u64) as usize;
        backing.read_at(offset, &mut buffer[..length])
    }
}

impl Device for Qcow2 {
    fn size(&self) -> u64 {
        self.header.size
    }

    fn read_at(&self, mut offset: u64, mut buffer: &mut [u8]) -> io::Result<()> {
        if offset.saturating_add(buffer.len() as u64) > self.size() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        while !buffer.is_empty() {
            let (source, mut length) = self.locate(offset)?;
            // Clusters that follow each other in the image too make one read.
            while let Source::Plain(start) = source
                && length < buffer.len() as u64
                && let (next, more) = self.locate(offset + length)?
                && next == Source::Plain(start + length)
            {
                length += more;
            }
            let part;
            (part, buffer) = buffer.split_at_mut(length.min(buffer.len() as u64) as usize);
            match source {
                Source::Zeroes => part.fill(0),
                Source::Backing => self.read_backing(offset, part)?,
                Source::Plain(start) => self.read_image(start, part)?,
                Source::Compressed(bytes) => {
                    let cluster = self.cached((bytes.start, true), || self.unpack(bytes))?;
                    part.copy_from_slice(
                        &cluster[(offset % self.cluster_size()) as usize..][..part.len()],
                    );
                }
            }
            offset += part.len() as u64;
        }
        Ok(())
    }

    fn is_backed_by(&self, file: &std::fs::Metadata) -> bool {
        self.backing.iter().chain([&self.image]).any(|device| device.is_backed_by(file))
    }

    fn known_bad(&self) -> Vec<Range<u64>> {
        self.lost.get_or_init(|| self.find_lost()).clone()
    }

    fn next_data(&self, start: u64) -> u64 {
        let mut known = self.known_zeroes.lock().unwrap_or_else(PoisonError::into_inner);
        let mut offset = start;
        while offset < self.size() {
            if let Some(zeroes) = known.get(&offset) {
                offset = zeroes.end;
                continue;
            }
            match self.locate(offset) {
                Ok((Source::Zeroes, length)) => offset += length,
                Ok((Source::Backing, length)) => {
                    let backing = self.backing.as_ref().map(|it| (it.next_data(offset), it.size()));
                    match backing.filter(|&(next, size)| next < size.min(offset + length)) {
                        Some((next, _)) => {
                            offset = next;
                            break;
                        }
                        None => offset += length,
                    }
                }
                _ => break,
            }
        }
        if offset > start {
            known.insert(start..offset);
        }
        offset
    }
}
