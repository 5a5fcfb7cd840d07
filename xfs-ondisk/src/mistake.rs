//! The causes behind [`Error::InvalidRequest`], for callers that want to match on them.
//!
//! That variant holds only a message, and released programs rely on it. So each cause has one
//! template here, from which its message is made and by which it is known again.

use crate::Error;
use std::fmt::Display;

/// What was wrong with a request. [`Error::mistake`] gives it.
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
/// use xfs_ondisk::{Devices, Mistake, Volume, format::Ino};
///
/// let error = Volume::open(Devices::open("disk.img")?)?.file(Ino(u64::MAX)).unwrap_err();
/// assert_eq!(error.mistake(), Some(Mistake::InodeOutOfRange));
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mistake {
    /// No inode can have this number.
    InodeOutOfRange,
    /// The inode is not in use.
    FreeInode,
    /// The file is of another type, as when the entries of a symlink are asked for.
    WrongFileType,
    /// The file system has fewer AGs.
    NoSuchAg,
    /// It has no such quota or realtime file.
    NoSuchMetadataFile,
    /// It was made without the feature, such as reverse maps.
    NoSuchStructure,
    /// The disk is shorter than the offset.
    OffsetPastEnd,
    /// A dump would overwrite its own source.
    OutputIsSource,
    /// One that only the message tells. A later version may give it a name.
    Other,
    /// A list of paths has none.
    NoPaths,
    /// A list of paths was saved as UTF-16.
    ListIsUtf16,
}

const TEMPLATES: [(Mistake, &str); 10] = [
    (Mistake::NoPaths, "the list of paths is empty"),
    (Mistake::ListIsUtf16, "the list of paths is in UTF-16; save it as UTF-8"),
    (Mistake::InodeOutOfRange, "inode {} is outside the file system"),
    (Mistake::FreeInode, "inode {} is free"),
    (Mistake::WrongFileType, "inode {} is {}, not {}"),
    (Mistake::NoSuchAg, "there is no AG {}"),
    (Mistake::NoSuchMetadataFile, "there is no {} file for group {}"),
    (Mistake::NoSuchStructure, "the file system has no {}"),
    (Mistake::OffsetPastEnd, "the offset {} is past the end, at {}"),
    (Mistake::OutputIsSource, "{} is a device of the file system that is being dumped"),
];

impl Mistake {
    /// The error for it, with a value for each `{}` of its template.
    pub(crate) fn error(self, values: &[&dyn Display]) -> Error {
        let row = TEMPLATES.iter().find(|(mistake, _)| *mistake == self);
        let mut pieces = row.map_or("{}", |(_, template)| template).split("{}");
        let mut message = String::from(pieces.next().unwrap_or_default());
        for (value, piece) in values.iter().zip(pieces) {
            message += &format!("{value}{piece}");
        }
        Error::InvalidRequest(message)
    }
}

impl Error {
    /// The cause of an [`InvalidRequest`](Self::InvalidRequest). `None` for any other error.
    pub fn mistake(&self) -> Option<Mistake> {
        let Self::InvalidRequest(message) = self else { return None };
        let row = TEMPLATES.iter().find(|(_, template)| fits(message, template));
        Some(row.map_or(Mistake::Other, |(mistake, _)| *mistake))
    }
}

/// Whether `message` is `template`, with anything in place of each `{}`.
fn fits(message: &str, template: &str) -> bool {
    let Some((start, rest)) = template.split_once("{}") else { return message == template };
    let Some(tail) = message.strip_prefix(start) else { return false };
    tail.char_indices().any(|(at, _)| fits(&tail[at..], rest)) || rest.is_empty()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_is_known_by_its_own_message_and_by_no_other() {
        for (mistake, _) in TEMPLATES {
            assert_eq!(mistake.error(&[&7, &"a b", &"é"]).mistake(), Some(mistake));
        }
        assert_eq!(Error::InvalidRequest("no".into()).mistake(), Some(Mistake::Other));
        assert_eq!(Error::Cancelled.mistake(), None);
    }
}
