//! The words for what a watcher cannot see.

pub(super) const IO_RANGES: &str = "the ranges of I/O errors";
pub(super) const FURTHER_FILES: &str = "all but the first file, when several errors come together";
pub(super) const METADATA_MEDIA: &str = "media errors outside file data";
pub(super) const UNLOGGED_ERRORS: &str = "errors in file data that the kernel does not log";
pub(super) const FILE_ERRORS: &str = "errors in file data";
pub(super) const MEDIA_ERRORS: &str = "media errors";
pub(super) const BRIEF_DAMAGE: &str = "damage that is repaired between two polls";
pub(super) const SHUTDOWN_REASONS: &str = "the reasons for a shutdown";
pub(super) const METADATA_READS: &str = "failed reads of metadata";
pub(super) const CORRUPTION: &str = "corruption that programs run into";
pub(super) const EARLY_LOG: &str = "what the kernel logged early in this mount";
pub(super) const FILE_MARKS: &str = "the kernel's sickness marks on files";
pub(super) const OUTSIDE_PATHS: &str = "the paths of files outside this folder";
pub(super) const DEVICES: &str = "whether each device is still there";
pub(super) const LAST_WRITEBACK: &str =
    "the last failed write, whose message the kernel holds back";

/// A notice holds these as `&'static str`, so reading one back means finding it here.
#[cfg(feature = "serde")]
pub(super) fn deserialize<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<&'static str>, D::Error> {
    const KNOWN: &[&str] = &[
        IO_RANGES,
        FURTHER_FILES,
        METADATA_MEDIA,
        UNLOGGED_ERRORS,
        FILE_ERRORS,
        MEDIA_ERRORS,
        BRIEF_DAMAGE,
        SHUTDOWN_REASONS,
        METADATA_READS,
        CORRUPTION,
        EARLY_LOG,
        FILE_MARKS,
        OUTSIDE_PATHS,
        DEVICES,
        LAST_WRITEBACK,
        // As an earlier release worded them.
        "any file but the first of errors that come together",
        "corruption that normal use runs into",
        "the marks of files",
    ];
    const UNKNOWN: &str = "something that only a later version has words for";
    let find = |text: String| *KNOWN.iter().find(|known| **known == text).unwrap_or(&UNKNOWN);
    Ok(<Vec<String> as serde::Deserialize>::deserialize(deserializer)?
        .into_iter()
        .map(find)
        .collect())
}
