//! The disks that the offline commands take.

use crate::output::{Failure, complain};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use xfs_ondisk::disk::Holds;
use xfs_ondisk::disk::{BadMap, Disk, Options, Part};
use xfs_ondisk::volume::FileDevice;
use xfs_ondisk::write::WritableFile;
use xfs_ondisk::{Device, Devices, Error};

/// How a file is opened, which decides whether it may be in use.
pub(crate) type Opener<D = FileDevice> = fn(&Path) -> xfs_ondisk::Result<D>;

/// Where in a disk the file system is.
#[derive(clap::Args)]
pub(crate) struct Location {
    /// Which partition or logical volume: `2`, or `vg/lv`
    #[arg(long, value_name = "NAME")]
    volume: Option<String>,
    /// The byte at which the file system starts, in the disk or in that volume
    #[arg(long, value_name = "BYTES", allow_negative_numbers = true)]
    offset: Option<i64>,
    /// Open the backing file that a qcow2 image names, wherever that is
    #[arg(long)]
    pub allow_backing_file: bool,
}

/// The file system that a command is to read.
#[derive(clap::Args)]
pub(crate) struct Source {
    /// A device, a disk image or a metadump, compressed or not; `-` is standard input
    pub image: PathBuf,
    #[command(flatten)]
    pub location: Location,
    /// The realtime device, if the file system has one: a file, or a volume of the same disk
    #[arg(long, value_name = "FILE")]
    pub rt_dev: Option<PathBuf>,
    /// The log, if it is on a device of its own: a file, or a volume of the same disk
    #[arg(long, value_name = "FILE")]
    pub log_dev: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct BadSectors {
    /// The map file of GNU ddrescue: what it does not mark as finished counts as unreadable
    #[arg(long, value_name = "FILE")]
    pub bad_map: Option<PathBuf>,
}

/// An open disk, with the further devices of its file system.
pub(crate) struct Opened {
    pub disk: Disk,
    /// What `--volume` and `--offset` point at.
    pub chosen: Option<Part>,
    log: Option<Arc<dyn Device>>,
    realtime: Option<Arc<dyn Device>>,
}

pub(crate) fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

impl Location {
    pub(crate) fn is_given(&self) -> bool {
        self.volume.is_some() || self.offset.is_some()
    }

    /// `paths` are those of the disk, the log and the realtime device.
    pub(crate) fn open<D: Device + 'static>(
        &self,
        (image, log, realtime): (&Path, Option<&Path>, Option<&Path>),
        bad_map: Option<&Path>,
        open: Opener<D>,
    ) -> xfs_ondisk::Result<Opened> {
        let options = Options::new().backing_files(self.allow_backing_file);
        let mapped = bad_map
            .map(BadMap::open)
            .transpose()?
            .into_iter()
            .fold(options.clone(), Options::bad_map);
        let disk = if is_standard_input(image) {
            mapped.read(std::io::stdin().lock())?
        } else {
            mapped.open_device(open(image)?, Some(image))?
        };
        let further = |path: &Path| match path.to_str().and_then(|name| disk.part(name).ok()) {
            Some(part) if !path.exists() => part.device(),
            _ => options.open_device(open(path)?, Some(path))?.whole().device(),
        };
        let log = log.map(further).transpose()?;
        let realtime = realtime.map(further).transpose()?;
        let named = self.volume.as_ref().map(|name| disk.part(name)).transpose()?;
        let chosen = match self.offset {
            Some(offset) => Some(named.unwrap_or(disk.whole()).at_offset(offset)?),
            None => named.cloned(),
        };
        Ok(Opened { disk, chosen, log, realtime })
    }
}

impl Source {
    pub(crate) fn open(&self, bad_map: Option<&Path>) -> Result<Opened, Failure> {
        self.open_with(bad_map, |path| FileDevice::open_quiet(path))
    }

    pub(crate) fn open_for_writing(&self, bad_map: Option<&Path>) -> Result<Opened, Failure> {
        self.open_with(bad_map, |path| WritableFile::open(path))
    }

    fn open_with<D: Device + 'static>(
        &self,
        bad_map: Option<&Path>,
        open: Opener<D>,
    ) -> Result<Opened, Failure> {
        if self.image.is_dir() {
            return Err(Failure::new(format_args!(
                "{:?} is a directory; for a mounted file system, run `xfs-health scrub`",
                self.image
            )));
        }
        let paths = (&*self.image, self.log_dev.as_deref(), self.rt_dev.as_deref());
        Ok(self.location.open(paths, bad_map, open)?)
    }
}

impl Opened {
    pub(crate) fn devices_of(&self, part: &Part) -> xfs_ondisk::Result<Devices> {
        let devices = self.log.iter().cloned().fold(part.devices()?, Devices::with_log);
        Ok(self.realtime.iter().cloned().fold(devices, Devices::with_realtime))
    }

    pub(crate) fn devices(&self) -> xfs_ondisk::Result<Devices> {
        self.devices_of(self.part()?)
    }

    /// The file system that was chosen, or the only one.
    pub(crate) fn part(&self) -> xfs_ondisk::Result<&Part> {
        self.disk.notes().iter().for_each(complain);
        if let Some(part) = &self.chosen {
            return Ok(part);
        }
        let part = self.disk.only_xfs().map_err(|error| match error {
            Error::WhichVolume(list) => {
                Error::WhichVolume(format!("{list}\nchoose with --volume, or --offset"))
            }
            other => other,
        })?;
        self.left_out().for_each(|other| complain(format_args!("left out: {other}")));
        Ok(part)
    }

    /// The volumes that could not be opened and may hold an XFS, unless the user has named another.
    pub(crate) fn left_out(&self) -> impl Iterator<Item = &Part> {
        let is_whole_disk = self.chosen.is_none() && self.disk.is_divided();
        self.disk
            .parts()
            .iter()
            .filter(move |it| is_whole_disk && matches!(it.holds, Holds::Unopened { .. }))
    }
}
