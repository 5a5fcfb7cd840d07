//! Copies a stream into a temporary file, unpacked, since a file system is not read in order.

use crate::device::{FileDevice, read_vec};
use crate::{Device, Error, Result};
#[cfg(feature = "unpack")]
use flate2::bufread::GzDecoder;
use std::io::{self, Read, Seek, SeekFrom, Write};

const MAGIC_LENGTH: usize = 6;
/// Files are packed twice at times, but one that unpacks to itself must not keep us for ever.
const MOST_LAYERS: usize = 4;
/// The smallest run of zeroes that becomes a hole.
const PAGE: usize = 4096;

type Stream<'a> = Box<dyn Read + 'a>;
type Decoder = for<'a> fn(Stream<'a>) -> io::Result<Stream<'a>>;

#[cfg(feature = "unpack")]
fn decoder_for(magic: &[u8]) -> Option<Decoder> {
    const MOST_MEMORY_LOG: u32 = 31;
    Some(match magic {
        [0x1f, 0x8b, 0x08, ..] => {
            |packed| Ok(Box::new(Gzip(Some(GzDecoder::new(io::BufReader::new(packed))))))
        }
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
            |packed| Ok(Box::new(bzip2::read::MultiBzDecoder::new(packed)))
        }
        b"\xfd7zXZ\0" => |packed| {
            let packed = io::BufReader::new(packed);
            let kibibytes = 1 << (MOST_MEMORY_LOG - 10);
            Ok(Box::new(lzma_rust2::XzReader::new_mem_limit(packed, true, kibibytes)))
        },
        // The second is a frame to skip, with which pzstd starts.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => |packed| {
            let mut decoder = zstd::Decoder::new(packed)?;
            decoder.window_log_max(if usize::BITS < 64 { 30 } else { MOST_MEMORY_LOG })?;
            Ok(Box::new(decoder))
        },
        _ => return None,
    })
}

#[cfg(not(feature = "unpack"))]
fn decoder_for(_: &[u8]) -> Option<Decoder> {
    None
}

pub(super) fn is_packed(device: &dyn Device) -> bool {
    read_vec(device, 0, MAGIC_LENGTH).is_ok_and(|magic| decoder_for(&magic).is_some())
}

pub(super) fn unpack(device: &dyn Device) -> Result<FileDevice> {
    spool(Box::new(InOrder { device, offset: 0 }))
}

/// The file has no name, so it is gone when it is closed, however the program ends.
pub(super) fn spool(stream: Stream<'_>) -> Result<FileDevice> {
    let unreadable = |error| Error::BadImage(format!("it is cut short or damaged: {error}"));
    let unwritable = |error: io::Error| {
        let folder = std::env::temp_dir();
        let what =
            format!("the unpacked image, in {folder:?}: {error}; set TMPDIR to a folder with room");
        Error::Write(io::Error::new(error.kind(), what))
    };
    let mut stream = decode(stream).map_err(unreadable)?;
    let mut file = tempfile::tempfile().map_err(unwritable)?;
    let mut buffer = Vec::new();
    let mut size = 0;
    loop {
        buffer.clear();
        if stream.by_ref().take(1 << 20).read_to_end(&mut buffer).map_err(unreadable)? == 0 {
            file.set_len(size).map_err(unwritable)?;
            return Ok(FileDevice::temporary(file, size));
        }
        write_sparsely(&mut file, size, &buffer).map_err(unwritable)?;
        size += buffer.len() as u64;
    }
}

fn decode(mut stream: Stream<'_>) -> io::Result<Stream<'_>> {
    for _ in 0..MOST_LAYERS {
        let mut magic = Vec::new();
        stream.by_ref().take(MAGIC_LENGTH as u64).read_to_end(&mut magic)?;
        let decoder = decoder_for(&magic);
        stream = Box::new(io::Cursor::new(magic).chain(stream));
        let Some(decoder) = decoder else { break };
        stream = decoder(stream)?;
    }
    Ok(stream)
}

fn write_sparsely(file: &mut std::fs::File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    let is_zero: Vec<bool> =
        bytes.chunks(PAGE).map(|page| page == &[0; PAGE][..page.len()]).collect();
    let mut start = 0;
    for run in is_zero.chunk_by(|one, other| one == other) {
        let end = bytes.len().min(start + run.len() * PAGE);
        if !run[0] {
            file.seek(SeekFrom::Start(offset + start as u64))?;
            file.write_all(&bytes[start..end])?;
        }
        start = end;
    }
    Ok(())
}

/// All members of a gzip file. Unlike flate2's own reader, this allows the zeroes with which a tape
/// or `dd conv=sync` fills the last block.
#[cfg(feature = "unpack")]
struct Gzip<'a>(Option<GzDecoder<io::BufReader<Stream<'a>>>>);

#[cfg(feature = "unpack")]
impl Read for Gzip<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        use io::BufRead;
        while let Some(member) = &mut self.0 {
            let length = member.read(buffer)?;
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            let rest = member.get_mut();
            while let zeroes @ 1.. = rest.fill_buf()?.iter().take_while(|&&byte| byte == 0).count()
            {
                rest.consume(zeroes);
            }
            let has_more = !rest.fill_buf()?.is_empty();
            self.0 = self
                .0
                .take()
                .filter(|_| has_more)
                .map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

struct InOrder<'a> {
    device: &'a dyn Device,
    offset: u64,
}

impl Read for InOrder<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = (self.device.size() - self.offset).min(buffer.len() as u64) as usize;
        self.device.read_at(self.offset, &mut buffer[..length])?;
        self.offset += length as u64;
        Ok(length)
    }
}
