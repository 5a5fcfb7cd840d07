//! Makes a tree of what the directories claim, which may be anything.
//!
//! Afterwards each name is one that cannot lead elsewhere, no directory has a name twice, and each
//! directory has one parent. What is left without a place goes to `lost+found`.

use super::catalog::{Catalog, Entry};
use super::selection::{Selection, names_in};
use crate::format::Ino;
use crate::inventory::loss::MOST_PATHS;
use crate::inventory::recover::Body;
use crate::volume::HarmKind;
use crate::{Error, Name, Result};
use foldhash::{HashMap, HashSet};

/// No inode has these numbers.
const LOST_AND_FOUND: Ino = Ino(0);
const NO_ROOT: Ino = Ino(1);

#[derive(Clone)]
pub(super) struct Link {
    pub directory: Ino,
    pub name: Name,
    pub inode: Ino,
}

pub(super) struct Tree {
    /// What the destination itself stands for.
    pub root: Ino,
    /// The link of each directory, after that of its parent.
    pub folders: Vec<Link>,
    /// All links, sorted by their inodes.
    links: Vec<Link>,
    /// Whether it is the whole file system.
    pub is_complete: bool,
}

/// A tree that is being made.
struct Draft<'a> {
    catalog: &'a mut Catalog,
    root: Ino,
    /// The entries of each directory, sorted by name.
    children: HashMap<Ino, Vec<(Name, Ino)>>,
}

impl Tree {
    /// `reserved` is a name that the destination's own top folder cannot take.
    pub(super) fn arrange(
        catalog: &mut Catalog,
        reserved: &[u8],
        selection: &Selection,
    ) -> Result<Self> {
        let root = find_root(catalog);
        add_parent_pointers(catalog);
        let mut draft = Draft { catalog, root, children: HashMap::default() };
        draft.admit_entries(reserved);
        let orphans = draft.adopt_orphans();
        if !selection.is_all() {
            draft.select(selection, &orphans)?;
        }
        let (folders, mut links) = draft.walk();
        links.sort_by_key(|link| link.inode);
        Ok(Self { root: draft.root, folders, links, is_complete: selection.is_all() })
    }

    pub(super) fn links_to(&self, inode: Ino) -> &[Link] {
        let from = &self.links[self.links.partition_point(|link| link.inode < inode)..];
        &from[..from.partition_point(|link| link.inode == inode)]
    }

    /// Each inode that has a place, once.
    pub(super) fn inodes(&self) -> impl Iterator<Item = Ino> {
        self.links.chunk_by(|one, other| one.inode == other.inode).map(|links| links[0].inode)
    }

    pub(super) fn paths(&self, inode: Ino) -> Vec<Name> {
        let path = |link: &Link| {
            let upwards =
                std::iter::successors(Some(link), |link| self.links_to(link.directory).first());
            let mut names: Vec<_> =
                upwards.map(|link| link.name.as_bytes()).chain([&b""[..]]).collect();
            names.reverse();
            Name::from(names.join(&b'/'))
        };
        let own = (inode == self.root).then(|| Name::from("/"));
        own.into_iter().chain(self.links_to(inode).iter().take(MOST_PATHS).map(path)).collect()
    }
}

/// A copy of the superblock may not name the root. It is the directory that is its own parent.
fn find_root(catalog: &mut Catalog) -> Ino {
    let is_own_parent = |inode: &Ino| {
        catalog
            .file(*inode)
            .is_some_and(|file| matches!(file.body, Body::Entries(Some(it)) if it == *inode))
    };
    let named = catalog.root;
    match catalog.nodes.get(&named) {
        Some(node) if node.is_directory() || node.file.is_none() => named,
        _ => catalog.nodes.keys().copied().filter(is_own_parent).min().unwrap_or_else(|| {
            catalog.lose(NO_ROOT, "no root directory was found");
            NO_ROOT
        }),
    }
}

/// Where a directory is damaged or gone, its files may still know their names.
fn add_parent_pointers(catalog: &mut Catalog) {
    let is_hurt = |directory, generation| {
        catalog.nodes.get(&directory).is_some_and(|node| match &node.file {
            Some(file) => {
                node.harms.has(HarmKind::Entries) && file.metadata.generation == generation
            }
            None => true,
        })
    };
    let mut found = Vec::new();
    for (&inode, file) in
        catalog.nodes.iter().filter_map(|(inode, node)| Some((inode, node.file.as_ref()?)))
    {
        let pointers =
            file.parents.iter().filter(|(it, generation)| is_hurt(it.directory, *generation));
        found.extend(pointers.map(|(it, _)| Entry {
            directory: it.directory,
            name: it.name.clone(),
            inode,
            is_sound: true,
        }));
    }
    catalog.entries.extend(found);
}

fn is_safe(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.contains(&b'/') && !name.contains(&0)
}

impl Draft<'_> {
    /// A lost inode counts as a directory if files say that they are in it.
    fn is_directory(&self, inode: Ino) -> bool {
        self.children.contains_key(&inode)
            || self.catalog.nodes.get(&inode).is_some_and(|it| it.is_directory())
    }

    fn admit_entries(&mut self, reserved: &[u8]) {
        let mut entries = std::mem::take(&mut self.catalog.entries);
        self.children.extend(entries.iter().map(|entry| (entry.directory, Vec::new())));
        self.children.entry(self.root).or_default();
        // Of rivals the first wins: a sound entry, and for a directory the one that its `..` confirms.
        let parent_of = |inode| match self.catalog.file(inode)?.body {
            Body::Entries(parent) => parent,
            _ => None,
        };
        entries.sort_by_cached_key(|it| {
            (
                !it.is_sound,
                parent_of(it.inode).is_some_and(|parent| parent != it.directory),
                it.directory,
                it.inode,
            )
        });
        let mut taken: HashMap<(Ino, &[u8]), Ino> =
            HashMap::from_iter([((self.root, reserved), NO_ROOT)]);
        let mut link_counts: HashMap<Ino, u32> = HashMap::default();
        for entry @ Entry { directory, name, inode, .. } in &entries {
            let key = (*directory, name.as_bytes());
            let count = link_counts.entry(*inode).or_default();
            let file = self.catalog.file(*inode);
            let is_directory = self.is_directory(*inode);
            let has_all_links =
                *count >= file.filter(|_| !is_directory).map_or(1, |it| it.metadata.links.max(1));
            let objection = match taken.get(&key) {
                Some(same) if same == inode => continue,
                _ if !entry.is_sound
                    && (has_all_links || !self.catalog.nodes.contains_key(inode)) =>
                {
                    continue;
                }
                Some(_) => "is another file's too",
                None if !is_safe(name.as_bytes()) => "cannot be a file's name",
                None if is_directory && (has_all_links || *inode == self.root) => {
                    "is a directory's second"
                }
                None => {
                    *count += 1;
                    taken.insert(key, *inode);
                    self.children.entry(*directory).or_default().push((name.clone(), *inode));
                    if !self.catalog.nodes.contains_key(inode) {
                        self.catalog.lose(*inode, "its inode is free, destroyed or out of reach");
                    }
                    continue;
                }
            };
            let hurt = if file.is_some() { *inode } else { *directory };
            self.catalog.harm(hurt, HarmKind::Name, format_args!("the name {name} {objection}"));
        }
        self.children.values_mut().for_each(|children| children.sort_unstable());
    }

    /// Puts the top of each subtree that the root does not reach into `lost+found`, and returns those.
    fn adopt_orphans(&mut self) -> Vec<Ino> {
        let mut holders = HashMap::default();
        for (&directory, children) in &self.children {
            holders.extend(children.iter().map(|(_, inode)| (*inode, directory)));
        }
        let mut reached = HashSet::default();
        self.reach(self.root, &mut reached);
        let is_worth_keeping =
            |inode: &Ino| self.catalog.file(*inode).is_some_and(|file| file.is_a_users);
        let mut orphans: Vec<_> = self
            .catalog
            .nodes
            .keys()
            .copied()
            .filter(|it| !reached.contains(it) && is_worth_keeping(it))
            .collect();
        orphans.sort_unstable();
        let mut tops = Vec::new();
        for orphan in orphans {
            if reached.contains(&orphan) {
                continue;
            }
            let mut top = orphan;
            let mut climbed = HashSet::from_iter([orphan]);
            while let Some(&holder) = holders.get(&top) {
                if !climbed.insert(holder) {
                    // Directories that hold each other: cut the circle here.
                    self.children.entry(holder).or_default().retain(|(_, inode)| *inode != top);
                    break;
                }
                top = holder;
            }
            self.reach(top, &mut reached);
            tops.push(top);
        }
        if !tops.is_empty() {
            let folder = self.lost_and_found();
            for &top in &tops {
                self.add_child(folder, &top.to_string(), top);
                self.catalog.harm(top, HarmKind::Name, "no directory leads to it");
            }
        }
        tops
    }

    fn reach(&self, top: Ino, reached: &mut HashSet<Ino>) {
        let mut waiting = vec![top];
        while let Some(inode) = waiting.pop() {
            if reached.insert(inode) {
                waiting.extend(
                    self.children.get(&inode).into_iter().flatten().map(|(_, child)| child),
                );
            }
        }
    }

    fn child(&self, directory: Ino, name: &[u8]) -> Option<Ino> {
        let children = self.children.get(&directory)?;
        children
            .binary_search_by(|(known, _)| known.as_bytes().cmp(name))
            .ok()
            .map(|index| children[index].1)
    }

    /// If the name is taken, it gets a number.
    fn add_child(&mut self, directory: Ino, name: &str, inode: Ino) {
        let mut names =
            [name.to_string()].into_iter().chain((1u64..).map(|number| format!("{name}.{number}")));
        let name = Name::from(
            names.find(|it| self.child(directory, it.as_bytes()).is_none()).unwrap_or_default(),
        );
        let children = self.children.entry(directory).or_default();
        children.insert(children.partition_point(|(known, _)| *known < name), (name, inode));
    }

    fn lost_and_found(&mut self) -> Ino {
        self.child(self.root, b"lost+found").filter(|&it| self.is_directory(it)).unwrap_or_else(
            || {
                self.add_child(self.root, "lost+found", LOST_AND_FOUND);
                LOST_AND_FOUND
            },
        )
    }

    /// Whether it is, or may have been, a directory with more entries than are known.
    fn has_lost_entries(&self, inode: Ino) -> bool {
        let node = self.catalog.nodes.get(&inode);
        node.is_some_and(|it| it.harms.has(HarmKind::Entries) || it.harms.has(HarmKind::Gone))
    }

    /// Cuts away all that is neither on the way to a path nor below one.
    fn select(&mut self, selection: &Selection, orphans: &[Ino]) -> Result<()> {
        let mut ways = Vec::new();
        let mut ends = Vec::new();
        let mut is_cut_off = false;
        'paths: for path in &selection.paths {
            let mut here = (Name::from("root"), self.root);
            for name in names_in(path) {
                let Some(inode) = self.child(here.1, name) else {
                    if !self.has_lost_entries(here.1) {
                        return Err(Error::NotFound(path.clone()));
                    }
                    let doubt =
                        format!("{path} was not found, but a directory on its way is damaged");
                    self.catalog.doubts.push(doubt);
                    is_cut_off = true;
                    continue 'paths;
                };
                ways.push((here.1, Name::from(name)));
                here = (name.into(), inode);
            }
            ends.push(here);
        }
        let mut below = HashSet::default();
        for (_, end) in &ends {
            self.reach(*end, &mut below);
        }
        let left_out = orphans.iter().filter(|it| !below.contains(*it)).count();
        if left_out > 0 && (is_cut_off || below.iter().any(|&it| self.has_lost_entries(it))) {
            self.catalog.doubts.push(format!(
                "{left_out} files have lost their names, and may belong there: add the path /lost+found to get them"
            ));
        }
        if !selection.drops_ancestors {
            for (directory, children) in
                self.children.iter_mut().filter(|(it, _)| !below.contains(*it))
            {
                children.retain(|(name, _)| {
                    ways.iter().any(|way| (way.0, &way.1) == (*directory, name))
                });
            }
        } else if let [(_, only)] = ends[..]
            && self.is_directory(only)
        {
            self.root = only;
        } else {
            self.root = NO_ROOT;
            ends.sort();
            ends.dedup();
            self.children.insert(NO_ROOT, ends);
        }
        Ok(())
    }

    /// The links of the directories from the top down, and all links.
    fn walk(&self) -> (Vec<Link>, Vec<Link>) {
        let mut folders = Vec::new();
        let mut links = Vec::new();
        let mut entered = HashSet::from_iter([self.root]);
        let links_in = |directory: Ino| {
            let children = self.children.get(&directory).into_iter().flatten();
            children.map(move |(name, inode)| Link { directory, name: name.clone(), inode: *inode })
        };
        let mut waiting: Vec<_> = links_in(self.root).collect();
        while let Some(link) = waiting.pop() {
            if self.is_directory(link.inode) {
                if !entered.insert(link.inode) {
                    continue;
                }
                waiting.extend(links_in(link.inode));
                folders.push(link.clone());
            }
            links.push(link);
        }
        (folders, links)
    }
}
