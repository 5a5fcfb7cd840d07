//! From inode numbers to paths.

use super::{Lenient, Volume};
use crate::format::Ino;
use crate::format::inode::FileType;
use crate::{Name, Structure};
use std::collections::{BTreeMap, BTreeSet};

/// Stands before the paths of the metadata directory, which no user can reach.
const METADATA_PREFIX: &[u8] = b"metadir:";

/// A directory that the walk reached.
struct Folder {
    inode: Ino,
    /// Its parent's place in the list, unless it is a root.
    parent: Option<usize>,
    name: Box<[u8]>,
}

fn path_of(folders: &[Folder], folder: usize, name: &[u8]) -> Name {
    let ancestors =
        std::iter::successors(Some(&folders[folder]), |folder| Some(&folders[folder.parent?]));
    let mut names: Vec<&[u8]> =
        [name].into_iter().chain(ancestors.map(|folder| &*folder.name)).collect();
    names.reverse();
    names.join(&b'/').into()
}

impl Volume {
    /// The paths of `inodes`: up to `most` hard links of each, from one walk of the directories.
    ///
    /// Damage is stepped over. Where it hides an entry, parent pointers stand in; an inode with
    /// no path that can be found has an empty list. Files of the metadata directory start with
    /// `metadir:/`.
    pub fn paths(
        &self,
        inodes: impl IntoIterator<Item = Ino>,
        most: usize,
    ) -> BTreeMap<Ino, Vec<Name>> {
        let mut paths: BTreeMap<Ino, Vec<Name>> =
            inodes.into_iter().map(|inode| (inode, Vec::new())).collect();
        if paths.is_empty() {
            return paths;
        }
        let roots = [(Some(self.root()), &b""[..]), (self.metadata_root(), METADATA_PREFIX)];
        let mut folders: Vec<Folder> = roots
            .into_iter()
            .filter_map(|(inode, name)| {
                Some(Folder { inode: inode?, parent: None, name: name.into() })
            })
            .collect();
        let mut reached: foldhash::HashMap<Ino, usize> =
            folders.iter().enumerate().map(|(at, folder)| (folder.inode, at)).collect();
        for (at, root) in folders.iter().enumerate() {
            paths.entry(root.inode).and_modify(|found| found.push(path_of(&folders, at, b"")));
        }
        let mut next = 0;
        while let Some(folder) = folders.get(next) {
            if let Some(directory) =
                self.file(folder.inode).ok().filter(|file| file.file_type() == FileType::Directory)
            {
                _ = directory.with_reader(Structure::Directory, &Lenient, |reader| {
                    reader.walk_entries(&directory.inode(), |entry| {
                        if let Some(found) =
                            paths.get_mut(&entry.inode).filter(|found| found.len() < most)
                        {
                            found.push(path_of(&folders, next, entry.name));
                        }
                        if entry.file_type.is_none_or(|file_type| file_type == FileType::Directory)
                            && !reached.contains_key(&entry.inode)
                        {
                            reached.insert(entry.inode, folders.len());
                            folders.push(Folder {
                                inode: entry.inode,
                                parent: Some(next),
                                name: entry.name.into(),
                            });
                        }
                    })
                });
            }
            next += 1;
        }
        for (&inode, found) in paths.iter_mut().filter(|(_, found)| found.is_empty()) {
            found.extend(
                self.climb(inode, &reached).map(|(folder, rest)| path_of(&folders, folder, &rest)),
            );
        }
        paths
    }

    /// Follows parent pointers up to a directory that was reached, and returns the way down.
    fn climb(
        &self,
        mut inode: Ino,
        reached: &foldhash::HashMap<Ino, usize>,
    ) -> Option<(usize, Vec<u8>)> {
        let (mut names, mut seen) = (Vec::new(), BTreeSet::new());
        while seen.insert(inode) {
            let parent = self.file(inode).ok()?.parents().ok()?.into_iter().next()?;
            names.push(parent.name.as_bytes().to_vec());
            inode = parent.directory;
            if let Some(&folder) = reached.get(&inode) {
                names.reverse();
                return Some((folder, names.join(&b'/')));
            }
        }
        None
    }
}
