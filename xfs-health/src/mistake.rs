//! The causes behind [`Error::InvalidRequest`], for callers that want to match on them.
//!
//! That variant holds only a message, and released programs rely on it. So each cause has one
//! template here, from which its message is made and by which it is known again.

use crate::Error;
use std::fmt::Display;

/// What was wrong with a request. [`Error::mistake`] gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mistake {
    /// A scan was given a range that has no sector of the device.
    EmptyRange,
    /// Owners were asked for of sectors that are not the file system's.
    RangeOutside,
    /// A scrub was asked for of a group or an inode that there cannot be.
    NoSuchObject,
    /// One that only the message tells. A later version may give it a name.
    Other,
}

const TEMPLATES: [(Mistake, &str); 3] = [
    (Mistake::EmptyRange, "the range holds none of {}"),
    (Mistake::RangeOutside, "{} is outside the file system, which has {}"),
    (Mistake::NoSuchObject, "the file system has no {}"),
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
