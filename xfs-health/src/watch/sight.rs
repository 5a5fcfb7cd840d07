//! What a watcher can see, with its sources on this kernel, and what it cannot.

use super::Source;
use super::blind_spots::*;
use crate::kernel_log::Access;

#[derive(Clone, Copy, Debug)]
pub(super) struct Sight {
    pub source: Source,
    pub log: Access,
    /// Whether this kernel marks the corruption that normal use runs into.
    pub kernel_marks: bool,
    pub reads_file_marks: bool,
    pub is_whole: bool,
    pub sees_all_devices: bool,
    /// Whether a record that the kernel holds back can be brought out.
    pub can_flush_log: bool,
}

impl Sight {
    pub(super) fn blind_spots(&self) -> Vec<&'static str> {
        let has_log = self.log.is_followed();
        let mut spots = match self.source {
            Source::Monitor => Vec::new(),
            Source::Fanotify => vec![IO_RANGES, FURTHER_FILES, METADATA_MEDIA],
            Source::Polling if has_log => vec![UNLOGGED_ERRORS],
            Source::Polling => vec![FILE_ERRORS, MEDIA_ERRORS, BRIEF_DAMAGE],
        };
        let others = [
            (!has_log && self.source != Source::Monitor, SHUTDOWN_REASONS),
            (!has_log, METADATA_READS),
            (!has_log && !self.kernel_marks, CORRUPTION),
            (self.log == Access::Recent, EARLY_LOG),
            (!self.reads_file_marks, FILE_MARKS),
            (!self.is_whole, OUTSIDE_PATHS),
            (!self.sees_all_devices, DEVICES),
            (has_log && self.source == Source::Polling && !self.can_flush_log, LAST_WRITEBACK),
        ];
        spots.extend(others.into_iter().filter_map(|(applies, words)| applies.then_some(words)));
        spots
    }

    /// Why corruption could have been met without our hearing of it, if it could.
    pub(super) fn misses_corruption(&self) -> Option<String> {
        (!self.kernel_marks && self.log != Access::Whole).then(|| {
            format!(
                "corruption that programs run into, because this kernel does not mark it, and {}",
                self.log
            )
        })
    }

    pub(super) fn covered(&self) -> String {
        let heard = match (self.source, self.log) {
            (Source::Polling, Access::Whole) => {
                "the kernel's marks and shutdowns, and its log since the mount"
            }
            (Source::Polling, Access::Recent) => {
                "the kernel's marks and shutdowns, and what is left of its log"
            }
            (Source::Polling, _) => "the kernel's marks and shutdowns while it was watched",
            (_, Access::Whole) => {
                "what the kernel had marked or logged since the mount, or ran into while it was watched"
            }
            _ => "what the kernel had marked or ran into while it was watched",
        };
        match &self.blind_spots()[..] {
            [] => heard.into(),
            spots => format!("{heard}; not {}", spots.join(", ")),
        }
    }
}
