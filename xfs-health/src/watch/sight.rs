//! What a watcher can see, with its sources on this kernel, and what it cannot.

use super::Source;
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
}

impl Sight {
    pub(super) fn blind_spots(&self) -> Vec<&'static str> {
        let has_log = self.log.is_followed();
        let mut spots = match self.source {
            Source::Monitor => Vec::new(),
            Source::Fanotify => vec![
                "the ranges of I/O errors",
                "all but the first file, when several errors come together",
                "media errors outside file data",
            ],
            Source::Polling if has_log => vec!["errors in file data that the kernel does not log"],
            Source::Polling => vec![
                "errors in file data",
                "media errors",
                "damage that is repaired between two polls",
            ],
        };
        let others = [
            (!has_log && self.source != Source::Monitor, "the reasons for a shutdown"),
            (!has_log, "failed reads of metadata"),
            (!has_log && !self.kernel_marks, "corruption that programs run into"),
            (self.log == Access::Recent, "what the kernel logged early in this mount"),
            (!self.reads_file_marks, "the kernel's sickness marks on files"),
            (!self.is_whole, "the paths of files outside this folder"),
            (!self.sees_all_devices, "whether each device is still there"),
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
