//! What a rescue returns.

use super::catalog::Catalog;
use super::tree::Tree;
use crate::format::inode::FileType;
use crate::log::Opened;
use crate::volume::{HarmKind, Loss};
use std::fmt;

/// What came out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
#[must_use]
pub struct Outcome {
    /// Whether everything came out whole: there are no losses and no doubts.
    pub whole: bool,
    /// How many files were copied, besides directories. Hard links count once.
    pub files: u64,
    /// How many directories were.
    pub directories: u64,
    /// The length of the regular files together, with their holes.
    pub bytes: u64,
    /// The files that did not come out whole, or may not have, by their paths in the folder.
    pub losses: Vec<Loss>,
    /// What may have made any file wrong or absent, such as a log that could not be replayed.
    pub doubts: Vec<String>,
    /// What cost no data, such as owners that only root can set.
    pub notes: Vec<String>,
}

impl Outcome {
    /// Says what is odd about the file system as a whole.
    pub(super) fn note_state(&mut self, opened: &Opened) {
        let on_disk = &opened.on_disk;
        self.notes.extend(
            on_disk.primary_error().map(|it| format!("a copy of the superblock was used: {it}")),
        );
        // File contents have no checksums, so what was written over them looks like any other data.
        if let Some(label) = on_disk.label_over_start() {
            self.doubts.push(format!(
                "{} was written over the start, so whatever else it has written may be in the files",
                label.name
            ));
        }
        self.doubts
            .extend(on_disk.readers.devices.context.wrong_map.map(|wrong| wrong.to_string()));
        let consequence = "so the last changes before a crash may be missing";
        if let Err(error) = &opened.head {
            self.doubts.push(format!("the log could not be read ({error}), {consequence}"));
        }
        if let Some(obstacle) = opened.replay.as_ref().and_then(|it| it.summary().obstacle.as_ref())
        {
            self.doubts
                .push(format!("the log was not replayed in full ({obstacle}), {consequence}"));
        }
    }

    pub(super) fn describe(&mut self, tree: &Tree, catalog: Catalog) {
        self.doubts.extend(catalog.doubts);
        self.notes.extend(catalog.notes);
        let mut nodes: Vec<_> = catalog.nodes.into_iter().collect();
        nodes.sort_unstable_by_key(|(inode, _)| *inode);
        for (inode, node) in nodes {
            let has_place = !tree.links_to(inode).is_empty() || inode == tree.root;
            let is_written = has_place && !node.needs_root && !node.harms.has(HarmKind::NotWritten);
            match node.file.as_ref().map(|file| file.metadata).filter(|_| is_written) {
                Some(it) if it.file_type == FileType::Directory => self.directories += 1,
                Some(it) => {
                    self.files += 1;
                    let size = if it.file_type == FileType::Regular { it.size } else { 0 };
                    self.bytes = self.bytes.saturating_add(size);
                }
                None => {}
            }
            // A lost inode that no entry leads to has no place, and may still have been a file.
            if has_place || tree.is_complete && node.file.is_none() {
                let loss = node.harms.into_loss(inode);
                self.losses.extend(loss.map(|loss| Loss { paths: tree.paths(inode), ..loss }));
            }
        }
        self.losses.sort_by(|a, b| {
            (a.paths.is_empty(), &a.paths, a.inode).cmp(&(b.paths.is_empty(), &b.paths, b.inode))
        });
        self.whole = self.losses.is_empty() && self.doubts.is_empty();
    }
}

/// The losses, a line each, and then the totals.
impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (named, nameless): (Vec<_>, Vec<_>) =
            self.losses.iter().partition(|it| !it.paths.is_empty());
        for loss in &named {
            writeln!(f, "{loss}")?;
        }
        if !nameless.is_empty() {
            writeln!(
                f,
                "hurts {} inodes that have no known path: all of them are lost",
                nameless.len()
            )?;
        }
        for doubt in &self.doubts {
            writeln!(f, "doubt: {doubt}")?;
        }
        for note in &self.notes {
            writeln!(f, "note: {note}")?;
        }
        write!(f, "copied {} files and {} directories: ", self.files, self.directories)?;
        match self.losses.len() {
            _ if self.whole => f.write_str("all are whole"),
            0 => f.write_str("some may not be whole"),
            count => write!(f, "{count} are listed above"),
        }
    }
}
