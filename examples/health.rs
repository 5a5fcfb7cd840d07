//! Is this XFS healthy?
//!
//! With no arguments, checks a bundled image, then a copy of it with one damaged block.
//! Given an image, a device or a mount point, checks that: 0 is healthy, 1 damaged, 2 unknown.

use clap::Parser;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use xfs_health::Mount;
use xfs_health_dev::Image;
use xfs_ondisk::check::Verdict;
use xfs_ondisk::format::inode::Fork;
use xfs_ondisk::volume::FileDevice;
use xfs_ondisk::{Check, Devices, Volume};

#[derive(Parser)]
struct Args {
    /// An image, a device or a mount point [default: a demonstration]
    path: Option<PathBuf>,
    /// The log, if it is on a device of its own
    #[arg(long, requires = "path")]
    log_dev: Option<PathBuf>,
    /// The realtime device, if there is one
    #[arg(long, requires = "path")]
    rt_dev: Option<PathBuf>,
}

fn main() -> ExitCode {
    let args = Args::parse();
    let status = match &args.path {
        None => demonstrate(),
        Some(path) if path.is_dir() => scrub(path),
        Some(path) => check(path, &args),
    };
    ExitCode::from(status.unwrap_or_else(|error| {
        eprintln!("{error}");
        if let Some(xfs_health::Error::ShutDown(_)) = error.downcast_ref() { 1 } else { 2 }
    }))
}

fn demonstrate() -> Result<u8, Box<dyn Error>> {
    let mut image = Image::unpack(include_bytes!("../tests/images/default.img.zst"))?;
    let whole = Check::new(Devices::new(image.clone())).run()?;
    println!("The bundled image:\n{whole}\n");

    let volume = Volume::open(Devices::new(image.clone()))?;
    let block = volume.lookup("/attr-leaf")?.extents(Fork::Attributes)?[0].start;
    image.write(volume.geometry().block_offset(block) + 4000, b"bit rot");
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
