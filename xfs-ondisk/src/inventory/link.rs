//! One name of a file, with the source that it is known from.

use crate::format::hash_tree::fold_case;
use crate::format::inode::FileType;
use crate::format::{Features, Geometry, Ino};
use std::borrow::Cow;
use std::hash::BuildHasher;

/// From the most certain to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Source {
    /// An entry that the kernel would find too.
    Entry,
    /// An entry in a sound block that the kernel would not reach, or that had a bit put right.
    Recovered,
    ParentPointer,
    /// An entry in a damaged block, or in one that a search has found and that may have been freed.
    Salvaged,
    /// A directory's `..`. That gives no name, so its number stands in.
    DotDot,
    /// Nothing: it goes to `lost+found`, under its number.
    Orphan,
}

const SOURCES: [Source; 6] = [
    Source::Entry,
    Source::Recovered,
    Source::ParentPointer,
    Source::Salvaged,
    Source::DotDot,
    Source::Orphan,
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Link<'a> {
    pub directory: Ino,
    pub name: Cow<'a, [u8]>,
    pub source: Source,
    /// The type that the entry gives the file.
    pub file_type: Option<FileType>,
}

impl Link<'_> {
    pub(crate) fn key(&self) -> (Ino, &[u8]) {
        (self.directory, &self.name)
    }

    pub(crate) fn is_certain(&self) -> bool {
        self.source <= Source::Recovered
    }

    pub(crate) fn owned(&self) -> Link<'static> {
        Link { name: self.name.to_vec().into(), ..*self }
    }

    pub(crate) fn borrowed(&self) -> Link<'_> {
        Link { name: (&*self.name).into(), ..*self }
    }

    pub(crate) fn pack(&self, packed: &mut Vec<u8>) {
        packed.extend_from_slice(&self.directory.0.to_le_bytes());
        packed.extend_from_slice(&[
            self.source as u8,
            self.file_type.map_or(0, |it| it as u8),
            self.name.len() as u8,
        ]);
        packed.extend_from_slice(&self.name);
    }
}

#[inline]
pub(crate) fn unpack_links(mut packed: &[u8]) -> impl Iterator<Item = Link<'_>> + Clone {
    std::iter::from_fn(move || {
        let (directory, rest) = packed.split_first_chunk()?;
        let (&[source, file_type, length], rest) = rest.split_first_chunk()?;
        let name;
        (name, packed) = rest.split_at_checked(length.into())?;
        Some(Link {
            directory: Ino(u64::from_le_bytes(*directory)),
            name: name.into(),
            source: *SOURCES.get(usize::from(source))?,
            file_type: FileType::from_entry(file_type),
        })
    })
}

/// The same for two names that one directory cannot both have.
pub(crate) fn name_key(geometry: &Geometry, directory: Ino, name: &[u8]) -> u64 {
    let hasher = foldhash::quality::FixedState::with_seed(directory.0);
    if geometry.has(Features::CASE_INSENSITIVE) {
        hasher.hash_one(name.iter().copied().map(fold_case).collect::<Vec<_>>())
    } else {
        hasher.hash_one(name)
    }
}
