//! The part of an inventory's tree that a [`Selection`] asks for.

use super::facts::Item;
use super::link::{Link, Source};
use super::loss::HarmKind;
use super::selection::{Selection, Wanted};
use super::take::Inventory;
use crate::format::Ino;
use crate::words::Count;
use crate::{Error, Result};
use foldhash::HashMap;

pub(crate) struct Chosen<'a> {
    inventory: &'a Inventory,
    selection: &'a Selection,
    /// Empty if all are wanted.
    directories: HashMap<Ino, Wanted>,
    /// The inode at the end of each path, unless damage hides it.
    pub ends: Vec<Option<Ino>>,
    pub doubts: Vec<String>,
}

impl<'a> Chosen<'a> {
    /// # Errors
    ///
    /// [`Error::NotFound`] for a path that the disk is known not to have.
    pub(crate) fn new(inventory: &'a Inventory, selection: &'a Selection) -> Result<Self> {
        let mut chosen = Self {
            inventory,
            selection,
            directories: HashMap::default(),
            ends: Vec::new(),
            doubts: Vec::new(),
        };
        if selection.paths.is_empty() {
            return Ok(chosen);
        }
        chosen.directories.insert(inventory.root, selection.root());
        for inode in &inventory.order {
            let wanted =
                inventory.facts.directories[inode].link.as_ref().and_then(|link| chosen.step(link));
            chosen.directories.extend(wanted.map(|wanted| (*inode, wanted)));
        }
        let mut at_nodes = vec![None; selection.nodes.len()];
        at_nodes[0] = Some(inventory.root);
        let mut orphans_left_out = 0u64;
        inventory.facts.each(|item| {
            for link in item.links.iter().filter(|_| item.is_kept()) {
                match chosen.step(link) {
                    Some(Wanted { node: Some(node), .. }) => at_nodes[node] = Some(item.inode),
                    None if link.source == Source::Orphan && item.harms().is_some() => {
                        orphans_left_out += 1
                    }
                    _ => {}
                }
            }
            Ok(())
        })?;
        chosen.find_ends(&at_nodes)?;
        let wants_hurt = chosen
            .directories
            .iter()
            .any(|(inode, wanted)| wanted.with_entries && chosen.may_lack_entries(*inode));
        if orphans_left_out > 0 && (wants_hurt || !chosen.doubts.is_empty()) {
            chosen.doubts.push(format!(
                "{} lost their names, and may belong there: add the path /lost+found to get them",
                Count(orphans_left_out, "file")
            ));
        }
        Ok(chosen)
    }

    fn may_lack_entries(&self, inode: Ino) -> bool {
        let harms = self.inventory.facts.irregular.get(&inode).map(|it| &it.harms);
        harms.is_some_and(|it| it.has(HarmKind::Entries) || it.has(HarmKind::Gone))
    }

    fn find_ends(&mut self, at_nodes: &[Option<Ino>]) -> Result<()> {
        for (path, end) in &self.selection.paths {
            let mut upwards =
                std::iter::successors(Some(*end), |&node| Some(self.selection.nodes[node].parent));
            let last_found = upwards.find_map(|node| at_nodes[node]);
            if at_nodes[*end].is_none() {
                if !last_found.is_some_and(|inode| self.may_lack_entries(inode)) {
                    return Err(Error::NotFound(path.clone()));
                }
                self.doubts
                    .push(format!("{path} was not found, but a directory on its way is damaged"));
            }
            self.ends.push(at_nodes[*end]);
        }
        Ok(())
    }

    fn step(&self, link: &Link<'_>) -> Option<Wanted> {
        self.selection.step(*self.directories.get(&link.directory)?, &link.name)
    }

    pub(crate) fn wants_entries_of(&self, directory: Ino) -> bool {
        self.selection.paths.is_empty()
            || self.directories.get(&directory).is_some_and(|it| it.with_entries)
    }

    pub(crate) fn has_directory(&self, inode: Ino) -> bool {
        self.selection.paths.is_empty() || self.directories.contains_key(&inode)
    }

    /// Visits each chosen file with those of its names that are chosen. A lost inode that has no name counts if all are.
    pub(crate) fn each(&self, mut visit: impl FnMut(Item<'_>) -> Result<()>) -> Result<()> {
        let is_all = self.selection.is_all();
        self.inventory.facts.each(|mut item| {
            item.links.retain(|link| is_all || self.step(link).is_some());
            let is_chosen = is_all || !item.links.is_empty() || item.inode == self.inventory.root;
            if is_chosen && item.is_kept() { visit(item) } else { Ok(()) }
        })
    }
}
