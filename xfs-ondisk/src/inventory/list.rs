//! From a finished inventory to paths, and to the list of what is lost.

use super::facts::{Irregular, Item, Role};
use super::file::{Marks, Stat};
use super::link::{Link, Source};
use super::loss::{self, HarmKind, Harms, Loss, MOST_PATHS, Totals};
use super::names::tree::NEW_LOST_AND_FOUND;
use super::take::Inventory;
use crate::format::Ino;
use crate::format::inode::FileType;
use crate::{Name, Result};

/// Below this depth a path starts at the nearest listed directory. Otherwise a tree that is damaged
/// at every level would give a list as long as the square of its depth.
const DEEPEST_WHOLE_PATH: u32 = 128;

/// What the damage costs.
#[derive(Default)]
pub(crate) struct Costs {
    pub losses: Vec<Loss>,
    /// Empty unless it was asked for.
    pub cut_off: Vec<Loss>,
    pub totals: Totals,
}

impl Inventory {
    fn is_listed(&self, directory: Ino) -> bool {
        self.facts.irregular.get(&directory).is_some_and(|it| !it.harms.is_empty())
    }

    /// `is_top` says at which directories a very deep path may start.
    fn path_below(&self, link: &Link<'_>, is_top: impl Fn(Ino) -> bool) -> Name {
        let mut names = vec![&*link.name];
        let mut here = link.directory;
        let mut top = String::new();
        while let Some(directory) = self.facts.directories.get(&here)
            && let Some(link) = &directory.link
        {
            if directory.depth > DEEPEST_WHOLE_PATH && is_top(here) {
                top = format!("<inode {here}>");
                break;
            }
            names.push(&link.name);
            here = link.directory;
        }
        names.push(top.as_bytes());
        names.reverse();
        names.join(&b'/').into()
    }

    pub(crate) fn loss(&self, inode: Ino, stat: &Stat, links: &[Link<'_>], harms: &Harms) -> Loss {
        let is_cut_off = harms.has(HarmKind::CutOff);
        let is_top = |directory| {
            self.is_listed(directory)
                || is_cut_off
                    && self.facts.directories[&directory]
                        .link
                        .as_ref()
                        .is_some_and(|it| self.is_blocked(it))
        };
        let paths = links.iter().take(MOST_PATHS).map(|link| self.path_below(link, is_top));
        let own = Some(stat).filter(|it| !it.has(Marks::LOST));
        Loss {
            paths: (inode == self.root).then(|| "/".into()).into_iter().chain(paths).collect(),
            file_type: stat.file_type().or_else(|| links.first()?.file_type),
            uid: own.map(|it| it.uid),
            gid: own.map(|it| it.gid),
            size: stat.is(FileType::Regular).then_some(stat.size),
            modified: own.map(|it| it.modified),
            ..harms.to_loss(inode)
        }
    }

    pub(crate) fn loss_of(&self, item: &Item<'_>) -> Option<Loss> {
        item.harms()
            .filter(|_| item.is_kept())
            .map(|harms| self.loss(item.inode, &item.record.stat, &item.links, harms))
    }

    /// Whether the kernel would fail to follow this link from the root.
    fn is_blocked(&self, link: &Link<'_>) -> bool {
        link.source != Source::Entry
            || self.facts.directories.get(&link.directory).is_none_or(|it| it.is_blocked)
    }

    pub(crate) fn costs(&self, lists_cut_off: bool) -> Result<Costs> {
        let mut costs = Costs::default();
        let is_any_blocked = self.order.iter().any(|it| self.facts.directories[it].is_blocked);
        let is_remarkable =
            |it: &Irregular| it.role == Role::Kept && (!it.harms.is_empty() || it.names.is_some());
        if !is_any_blocked
            && !self.facts.irregular.values().any(is_remarkable)
            && self.sources.corrections.made().is_empty()
        {
            return Ok(costs);
        }
        let mut cut_off = Harms::default();
        cut_off.add(
            HarmKind::CutOff,
            "it is whole, but damage on its path keeps a mount from reaching it",
        );
        self.facts.each(|item| {
            let stat = &item.record.stat;
            if let Some(loss) = self.loss_of(&item) {
                costs.totals.count(&loss);
                costs.losses.push(loss);
            } else if item.is_kept()
                && item.inode != NEW_LOST_AND_FOUND
                && !item.links.is_empty()
                && item.links.iter().all(|it| self.is_blocked(it))
            {
                costs.totals.cut_off.add(stat.is(FileType::Regular).then_some(stat.size));
                costs.cut_off.extend(
                    lists_cut_off.then(|| self.loss(item.inode, stat, &item.links, &cut_off)),
                );
            }
            Ok(())
        })?;
        loss::sort(&mut costs.losses);
        loss::sort(&mut costs.cut_off);
        Ok(costs)
    }
}
