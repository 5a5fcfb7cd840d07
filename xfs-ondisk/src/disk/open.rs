//! From a path or a stream to a disk: unpacks it, marks its bad sectors, and opens a virtual one.

use super::failed_reads::FailedReadCache;
use super::{BadMap, Disk, explore, unpack};
use crate::device::failure::MissingReason;
use crate::device::{DiskContext, FileDevice, NoAnswer, Section};
use crate::{Device, Foreign, Place, Result, Structure};
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

/// How to open a [`Disk`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    bad_map: Option<BadMap>,
    backing_files: bool,
}

impl Options {
    /// No map of bad sectors, and no backing files.
    pub fn new() -> Self {
        Self::default()
    }

    /// What the map does not mark as rescued is never read, and counts as unreadable.
    ///
    /// It describes the unpacked disk. For a qcow2 image that is the virtual disk, unless the map, or
    /// the rescued part of it, is just as long as the image file.
    pub fn bad_map(self, map: BadMap) -> Self {
        Self { bad_map: Some(map), ..self }
    }

    /// Whether a qcow2 image may have its backing file opened. The image chooses that name, so a
    /// stranger's could name any file that you may read.
    pub fn backing_files(self, allow: bool) -> Self {
        Self { backing_files: allow, ..self }
    }

    /// Opens an image or a block device, as [`FileDevice::open`] does.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Disk> {
        self.open_device(FileDevice::open(&path)?, Some(path.as_ref()))
    }

    /// Copies `stream`, unpacked and without its zeroes, into a temporary file that has no name.
    pub fn read(&self, stream: impl Read) -> Result<Disk> {
        self.open_device(unpack::spool(Box::new(stream))?, None)
    }

    /// Looks into any device. A backing file is sought beside `path`, or else in the current directory.
    pub fn open_device(&self, device: impl Device + 'static, path: Option<&Path>) -> Result<Disk> {
        let no_answer = NoAnswer::default();
        let failed_reads =
            Arc::new(FailedReadCache::new(no_answer.watch(Arc::new(device), Section::Data)));
        let given: Arc<dyn Device> = failed_reads.clone();
        let with_map = |device: Arc<dyn Device>| match &self.bad_map {
            Some(map) => map.over(device),
            None => device,
        };
        // A map that is longer than the file is of what the file unpacks to. Any other is obeyed
        // from the first read on.
        let head_of = |file: &Arc<dyn Device>| match &self.bad_map {
            Some(map) if map.end() <= file.size() || map.fits(file.size()) => {
                map.over(file.clone())
            }
            _ => file.clone(),
        };
        let is_packed = unpack::is_packed(&*head_of(&given));
        let file = if is_packed { Arc::new(unpack::unpack(&*given)?) } else { given };

        let maps_file = self.bad_map.as_ref().is_some_and(|map| map.fits(file.size()));
        let image = if maps_file { with_map(file.clone()) } else { file.clone() };
        let virtual_disk = self.virtual_disk(&*head_of(&file), image, path)?;

        let mut context = DiskContext {
            is_packed: is_packed || virtual_disk.is_some(),
            ..DiskContext::default()
        };
        let size = virtual_disk.as_ref().unwrap_or(&file).size();
        match &self.bad_map {
            Some(map) if !maps_file => context.wrong_map = map.misfit(size),
            None if virtual_disk.is_some() && file.known_bad().is_empty() => {
                context.missing = MissingReason::ImageCutShort
            }
            _ => {}
        }
        let is_raw = path.is_some() && !context.is_packed;
        let disk = match virtual_disk {
            Some(disk) if maps_file => disk,
            Some(disk) => with_map(disk),
            None => with_map(file),
        };
        let disk = explore::disk(disk).with_context(&context, is_raw);
        failed_reads.end_search();
        // A search that has met a timeout may have missed a partition table, so its result cannot be used.
        match no_answer.error() {
            Some((_, error)) => Err(Place::new(Structure::DataDevice).unreadable(error)),
            None => Ok(disk),
        }
    }

    /// The disk in `image`, if `head` shows it to be a virtual one.
    #[cfg(feature = "qcow2")]
    fn virtual_disk(
        &self,
        head: &dyn Device,
        image: Arc<dyn Device>,
        path: Option<&Path>,
    ) -> Result<Option<Arc<dyn Device>>> {
        use super::qcow2::{self, Backing};
        let backing = if self.backing_files { Backing::beside(path) } else { Backing::Refused };
        qcow2::is_image(head).then(|| qcow2::open(image, &backing)).transpose()
    }

    #[cfg(not(feature = "qcow2"))]
    fn virtual_disk(
        &self,
        _: &dyn Device,
        _: Arc<dyn Device>,
        _: Option<&Path>,
    ) -> Result<Option<Arc<dyn Device>>> {
        _ = self.backing_files;
        Ok(None)
    }
}

impl Disk {
    /// Opens an image or a block device with the default [`Options`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// Whether `device` can be taken as it is: it is not compressed, virtual or divided into parts.
    pub fn is_plain(device: impl crate::Device + 'static) -> bool {
        let identity = crate::probe::signatures::identify(&device, true).map(|it| it.foreign);
        let is_wrapped = matches!(identity, Some(Foreign::Compressed(_) | Foreign::VirtualDisk(_)));
        !is_wrapped && !explore::disk(std::sync::Arc::new(device)).is_divided()
    }
}
