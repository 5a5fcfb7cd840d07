//! From inode numbers to paths.
//!
//! An inode does not know its name, so directories must be searched for it: all of them from the
//! root down, unless the caller knows which can hold it.

use super::links::Links;
use crate::format::dir::Entry;
use crate::format::inode::{FileType, Fork, Inode};
use crate::format::{Features, Ino};
use crate::volume::walk::inode_sweep::Need;
use crate::volume::{Lenient, Span, Volume};
use crate::{Name, Structure};
use std::collections::{BTreeMap, BTreeSet};

/// Stands before the paths of the metadata directory, which no user can reach.
const METADATA_PREFIX: &[u8] = b"metadir:";
/// Each round of a search from below climbs one level. Deeper trees are searched from the root.
const MOST_ROUNDS: usize = 64;
/// Each parent pointer costs a few scattered reads. For more than these, one walk is cheaper.
const MOST_FOLLOWED: usize = 32;

/// For some inodes, the spans whose directories can hold entries for them. `None` if there are too
/// many to be worth it.
pub(crate) type Holders<'a> = &'a dyn Fn(&BTreeSet<Ino>) -> Option<Vec<Span>>;

impl Volume {
    /// The paths of `inodes`: up to `most` hard links of each. For a few inodes it follows their
    /// parent pointers, if they have any. Otherwise it walks all directories once.
    ///
    /// Damage is stepped over. Where it hides an entry, parent pointers stand in; an inode with
    /// no path that can be found has an empty list. Files of the metadata directory start with
    /// `metadir:/`.
    pub fn paths(
        &self,
        inodes: impl IntoIterator<Item = Ino>,
        most: usize,
    ) -> BTreeMap<Ino, Vec<Name>> {
        self.paths_among(inodes.into_iter().collect(), most, &|inodes| self.pointed_to(inodes))
    }

    /// The directories that the parent pointers of a few inodes name. `None` unless the pointers
    /// account for every link, and each directory confirms its own.
    fn pointed_to(&self, inodes: &BTreeSet<Ino>) -> Option<Vec<Span>> {
        if inodes.len() > MOST_FOLLOWED || !self.geometry().has(Features::PARENT) {
            return None;
        }
        let mut directories = BTreeSet::new();
        for &inode in inodes {
            let file = self.file(inode).ok()?;
            let parents = file.parents().ok()?;
            let is_directory = file.file_type() == FileType::Directory;
            let links = if is_directory { 1 } else { file.inode().links() as usize };
            if parents.len() != links || !(1..=MOST_FOLLOWED).contains(&links) {
                return None;
            }
            for parent in parents {
                let named =
                    self.file(parent.directory).ok()?.lookup(parent.name.as_bytes()).ok()?;
                if named.number() != inode {
                    return None;
                }
                directories.insert(parent.directory);
            }
        }
        Some(directories.into_iter().map(Span::of_inode).collect())
    }

    pub(crate) fn paths_among(
        &self,
        wanted: BTreeSet<Ino>,
        most: usize,
        holders: Holders<'_>,
    ) -> BTreeMap<Ino, Vec<Name>> {
        if wanted.is_empty() {
            return BTreeMap::new();
        }
        let roots: BTreeMap<Ino, &[u8]> = [(self.root(), &b""[..])]
            .into_iter()
            .chain(self.metadata_root().map(|root| (root, METADATA_PREFIX)))
            .collect();
        let mut links =
            self.search_from_below(&wanted, most, &roots, holders).unwrap_or_else(|| {
                let mut links = Links::default();
                let mut counts = BTreeMap::from_iter(wanted.iter().map(|&inode| (inode, 0)));
                self.walk_from_roots(
                    roots.keys().copied(),
                    |directory, entry, is_new_directory| {
                        let count = counts.get_mut(&entry.inode).filter(|count| **count < most);
                        if count.map(|count| *count += 1).is_some() || is_new_directory {
                            links.add(entry.inode, directory, entry.name);
                        }
                    },
                );
                links
            });
        links.sort();
        let whole_paths = |links: &Links, inode: Ino| -> Vec<Name> {
            let climbs = links
                .to(inode)
                .iter()
                .map(|link| links.climb(link, |top| roots.contains_key(&top)));
            let climbs =
                roots.contains_key(&inode).then(|| (inode, Vec::new())).into_iter().chain(climbs);
            climbs
                .filter_map(|(top, rest)| Some([*roots.get(&top)?, &rest].join(&b'/').into()))
                .take(most)
                .collect()
        };
        let name = |&inode: &Ino| {
            let mut paths = whole_paths(&links, inode);
            if paths.is_empty() {
                paths.extend(self.path_by_pointers(inode, |directory| {
                    whole_paths(&links, directory).into_iter().next()
                }));
            }
            (inode, paths)
        };
        wanted.iter().map(name).collect()
    }

    /// Finds the entries for `wanted`, then those for their directories, and so on up.
    fn search_from_below(
        &self,
        wanted: &BTreeSet<Ino>,
        most: usize,
        roots: &BTreeMap<Ino, &[u8]>,
        holders: Holders<'_>,
    ) -> Option<Links> {
        let mut links = Links::default();
        let mut sought: BTreeSet<Ino> = roots.keys().copied().collect();
        let mut round = wanted.clone();
        for _ in 0..MOST_ROUNDS {
            round.retain(|&inode| sought.insert(inode));
            if round.is_empty() {
                return Some(links);
            }
            let spans = holders(&round)?;
            let mut counts =
                BTreeMap::from_iter(std::mem::take(&mut round).into_iter().map(|inode| (inode, 0)));
            self.each_entry_in(&spans, |directory, entry| {
                if let Some(count) = counts.get_mut(&entry.inode).filter(|count| **count < most) {
                    *count += 1;
                    links.add(entry.inode, directory, entry.name);
                    round.insert(directory);
                }
            });
            // A parent pointer may have to stand in for an entry that was not found.
            for (&inode, _) in counts.iter().filter(|(_, count)| **count == 0) {
                round.extend(self.first_parent(inode).map(|parent| parent.directory));
            }
        }
        None
    }

    /// Visits every entry that can be reached from `roots`, a level of directories at a time. It
    /// needs no inode btree. `visit` is told if the entry is the first for what may be a directory.
    pub(crate) fn walk_from_roots(
        &self,
        roots: impl Iterator<Item = Ino>,
        mut visit: impl FnMut(Ino, Entry<'_>, bool),
    ) {
        let mut level: Vec<Ino> =
            roots.filter(|&root| self.geometry().is_valid_inode(root)).collect();
        let mut reached: foldhash::HashSet<Ino> = level.iter().copied().collect();
        while !level.is_empty() {
            level.sort_unstable();
            let spans: Vec<Span> = level.drain(..).map(Span::of_inode).collect();
            self.each_entry_in(&spans, |directory, entry| {
                let may_be_directory =
                    entry.file_type.is_none_or(|file_type| file_type == FileType::Directory);
                let is_new = may_be_directory && reached.insert(entry.inode);
                level.extend(is_new.then_some(entry.inode));
                visit(directory, entry, is_new);
            });
        }
    }

    /// What a sweep must read to list directories.
    pub(crate) fn entries_only(&self) -> impl Fn(&Inode<'_>, Fork) -> Need + Sync + use<> {
        let end = self.geometry().dir_leaf_block();
        move |inode, fork| {
            let has_entries = fork == Fork::Data && inode.file_type() == Some(FileType::Directory);
            if has_entries { Need::BlocksBefore(end) } else { Need::Nothing }
        }
    }

    /// Visits the entries in the sound blocks of the directories of `spans`. Damage only costs
    /// names here, and a path that is not found says so by itself.
    fn each_entry_in(&self, spans: &[Span], mut visit: impl FnMut(Ino, Entry<'_>)) {
        let geometry = self.geometry();
        _ = self.sweep_inodes(spans, self.entries_only(), &Lenient, |run, blocks| {
            for (number, in_use, bytes) in run.inodes() {
                let Some(inode) = bytes
                    .filter(|_| in_use)
                    .and_then(|bytes| Inode::view(bytes, geometry, number).ok())
                else {
                    continue;
                };
                let is_sound_directory = inode.file_type() == Some(FileType::Directory)
                    && bytes.is_some_and(|bytes| Inode::parse(bytes, geometry, number).is_ok())
                    && inode.verify_shape(geometry).is_ok();
                if is_sound_directory {
                    self.with_fork(&inode, Structure::Directory, blocks, &Lenient, |reader| {
                        reader.walk_entries(&inode, |entry| visit(number, entry))
                    })?;
                }
            }
            Ok(())
        });
    }

    fn first_parent(&self, inode: Ino) -> Option<crate::volume::Parent> {
        self.file(inode).ok()?.parents().ok()?.into_iter().next()
    }

    /// Follows parent pointers up to a directory whose path is known.
    fn path_by_pointers(
        &self,
        mut inode: Ino,
        path_of: impl Fn(Ino) -> Option<Name>,
    ) -> Option<Name> {
        let mut names = Vec::new();
        let mut seen = BTreeSet::new();
        while seen.insert(inode) {
            let parent = self.first_parent(inode)?;
            names.push(parent.name.as_bytes().to_vec());
            inode = parent.directory;
            if let Some(path) = path_of(inode) {
                names.push(path.as_bytes().strip_suffix(b"/").unwrap_or(path.as_bytes()).to_vec());
                names.reverse();
                return Some(names.join(&b'/').into());
            }
        }
        None
    }
}
