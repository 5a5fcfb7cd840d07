//! The devices, opened for writing.

use crate::device::Section;
use crate::repair::source::{self, SECTIONS};
use crate::write::WritableDevice;
use crate::{Devices, Error, Hindrance, Result, Structure};
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;

pub(super) struct Targets {
    devices: BTreeMap<Section, Arc<dyn WritableDevice>>,
    unflushed: BTreeSet<Section>,
    is_packed: bool,
}

fn cut_short(error: io::Error) -> Error {
    let what = format!(
        "{error}. The file system may be half changed, and is then marked so that no kernel mounts it. Either repair it again, or undo the repair"
    );
    Error::Write(io::Error::new(error.kind(), what))
}

impl Targets {
    pub(super) fn of(devices: &Devices) -> Self {
        let is_packed = devices.context.is_packed;
        let mut devices = devices.clone();
        let writable = SECTIONS
            .into_iter()
            .filter_map(|section| Some((section, devices.slot(section)?.writable()?)));
        Self { devices: writable.collect(), unflushed: BTreeSet::new(), is_packed }
    }

    pub(super) fn get(&self, section: Section) -> Result<&dyn WritableDevice> {
        self.devices.get(&section).map(|it| &**it).ok_or_else(|| Hindrance::NotWritable.error(format_args!(
            "the {} cannot be written to, because {}", Structure::device(section), if self.is_packed && section == Section::Data { "it lies in a compressed or qcow2 image. Unpack that, or convert it to a raw image, and repair the result" } else { "it was not given, or is not open for writing" })))
    }

    pub(super) fn read(&self, section: Section, offset: u64, length: usize) -> Result<Vec<u8>> {
        source::read(self.get(section)?, section, &(offset..offset.saturating_add(length as u64)))
    }

    pub(super) fn write(&mut self, section: Section, offset: u64, bytes: &[u8]) -> Result<()> {
        self.unflushed.insert(section);
        self.get(section)?.write_at(offset, bytes).map_err(cut_short)
    }

    /// Flushes all earlier writes to stable storage.
    pub(super) fn flush(&mut self) -> Result<()> {
        std::mem::take(&mut self.unflushed)
            .into_iter()
            .try_for_each(|section| self.get(section)?.sync().map_err(cut_short))
    }
}
