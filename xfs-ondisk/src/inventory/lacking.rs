//! The parts of the devices that are known to be unreadable before anything is read.

use crate::Volume;
use crate::device::failure::MissingReason;
use crate::device::{Device, Section};
use crate::volume::file::contents::Run;
use rangemap::RangeMap;
use std::collections::BTreeMap;
use std::ops::Range;

/// For each device that lacks anything: the bytes, and why.
#[derive(Default)]
pub(crate) struct Lacking(pub BTreeMap<Section, RangeMap<u64, MissingReason>>);

impl Lacking {
    pub(crate) fn of(volume: &Volume) -> Self {
        let geometry = volume.geometry();
        let devices = &volume.readers.devices;
        let realtime_end = geometry.realtime_end();
        let data_end = geometry.bytes(geometry.data_blocks);
        let ends = match geometry.realtime.internal_start {
            Some(_) => [(Section::Data, data_end.max(realtime_end)), (Section::Realtime, 0)],
            None => [(Section::Data, data_end), (Section::Realtime, realtime_end)],
        };
        let mut all = BTreeMap::new();
        for (section, end) in ends.into_iter().filter(|_| !devices.is_dump) {
            let Ok(size) = volume.device(section).map(Device::size) else { continue };
            let bad = devices
                .known_bad(section)
                .into_iter()
                .map(|it| (it, devices.missing_reason(section)));
            let inside = bad
                .chain([(size..end, MissingReason::PastEnd)])
                .map(|(bytes, why)| (bytes.start..bytes.end.min(end), why));
            let ranges: RangeMap<_, _> = inside.filter(|(bytes, _)| !bytes.is_empty()).collect();
            all.extend((!ranges.is_empty()).then_some((section, ranges)));
        }
        Self(all)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The missing ranges of the device that `run` touches.
    pub(crate) fn in_run(&self, run: Run) -> impl Iterator<Item = (&Range<u64>, &MissingReason)> {
        self.0
            .get(&run.section)
            .into_iter()
            .flat_map(move |all| all.overlapping(run.device_range()))
    }
}
