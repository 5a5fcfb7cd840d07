//! Is this XFS healthy?
//!
//! With no arguments, checks a bundled image, then a copy of it with one damaged block.
//! Given an image, a device or a mount point, checks that: 0 is healthy, 1 damaged, 2 unknown.

use lexopt::Arg::{Long, Value};
use std::collections::BTreeMap;
use std::error::Error;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use xfs_health::Mount;
use xfs_ondisk::check::Verdict;
use xfs_ondisk::format::inode::Fork;
use xfs_ondisk::volume::FileDevice;
use xfs_ondisk::{Check, Device, Devices, Volume};

const USAGE: &str = "usage: health [IMAGE | DEVICE | MOUNT_POINT] [--log-dev FILE] [--rt-dev FILE]";
const PAGE: usize = 4096;

#[derive(Default)]
struct Args {
    path: Option<PathBuf>,
    log_dev: Option<PathBuf>,
    rt_dev: Option<PathBuf>,
}

/// Anything that can be read at an offset can be checked. This image keeps only its pages that are not zeroes.
#[derive(Clone, Default)]
struct Image {
    size: u64,
    pages: BTreeMap<u64, [u8; PAGE]>,
}

impl Image {
    fn unpack(packed: &[u8]) -> io::Result<Self> {
        let mut image = Self::default();
        let mut unpacked = zstd::Decoder::new(packed)?;
        let mut page = [0; PAGE];
        loop {
            match unpacked.read_exact(&mut page) {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(image),
                read => read?,
            }
            image.pages.extend((page != [0; PAGE]).then_some((image.size, page)));
            image.size += PAGE as u64;
        }
    }
}

impl Device for Image {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.fill(0);
        let end = offset + buffer.len() as u64;
        for (&start, page) in self.pages.range(offset - offset % PAGE as u64..end) {
            let shared =
                &page[offset.saturating_sub(start) as usize..PAGE.min((end - start) as usize)];
            buffer[start.saturating_sub(offset) as usize..][..shared.len()].copy_from_slice(shared);
        }
        Ok(())
    }
}

fn main() -> ExitCode {
    ExitCode::from(run().unwrap_or_else(|error| {
        eprintln!("{error}");
        if error.downcast_ref().is_some_and(xfs_health::Error::is_damage) { 1 } else { 2 }
    }))
}

fn run() -> Result<u8, Box<dyn Error>> {
    let mut args = Args::default();
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Value(path) if args.path.is_none() => args.path = Some(path.into()),
            Long("log-dev") => args.log_dev = Some(parser.value()?.into()),
            Long("rt-dev") => args.rt_dev = Some(parser.value()?.into()),
            _ => return Err(USAGE.into()),
        }
    }
    match &args.path {
        None if args.log_dev.is_some() || args.rt_dev.is_some() => Err(USAGE.into()),
        None => demonstrate(),
        Some(path) if path.is_dir() => scrub(path),
        Some(path) => check(path, &args),
    }
}

fn demonstrate() -> Result<u8, Box<dyn Error>> {
    let mut image = Image::unpack(include_bytes!("../tests/images/default.img.zst"))?;
    let whole = Check::new(Devices::new(image.clone())).run()?;
    println!("The bundled image:\n{whole}\n");

    let volume = Volume::open(Devices::new(image.clone()))?;
    let block = volume.lookup("/attr-leaf")?.extents(Fork::Attributes)?[0].start;
    let page = image.pages.entry(volume.geometry().block_offset(block)).or_insert([0; PAGE]);
    page[4000..4007].copy_from_slice(b"bit rot");
    let damaged = Check::new(Devices::new(image)).run()?;
    println!("A copy with one damaged block:\n{damaged}");
    Ok(if (whole.verdict, damaged.verdict) == (Verdict::Healthy, Verdict::Damaged) { 0 } else { 2 })
}

fn check(path: &Path, args: &Args) -> Result<u8, Box<dyn Error>> {
    let mut devices = Devices::open(path)?;
    if let Some(log) = &args.log_dev {
        devices = devices.with_log(FileDevice::open(log)?);
    }
    if let Some(realtime) = &args.rt_dev {
        devices = devices.with_realtime(FileDevice::open(realtime)?);
    }
    let report = Check::new(devices).run()?;
    println!("{report}");
    Ok(match report.verdict {
        Verdict::Healthy => 0,
        Verdict::Damaged => 1,
        Verdict::Unknown => 2,
    })
}

fn scrub(mount_point: &Path) -> Result<u8, Box<dyn Error>> {
    let report = Mount::open(mount_point)?.scrub_all().run()?;
    println!("{report}");
    Ok(match report.verdict {
        xfs_health::Verdict::Healthy => 0,
        xfs_health::Verdict::Damaged => 1,
        xfs_health::Verdict::Unknown => 2,
    })
}
