//! Finds out why accounts of the ledger do not balance: a second scan, exact for those inodes.

use super::collector::Problem;
use super::context::Context;
use super::group::GroupState;
use super::ledger::{Facts, Ledger, Link, Sums};
use super::metadata_files::MetadataFiles;
use super::scan::{self, Tally};
use crate::format::inode::FileType;
use crate::format::{Code, Features, Ino};
use crate::{Name, Structure};
use std::collections::BTreeMap;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Naming {
    directory: Ino,
    name: Name,
    generation: u32,
}

/// All that is said of one inode.
#[derive(Default)]
struct Account {
    facts: Option<Facts>,
    /// Each entry, with the type that it gives and whether its directory is metadata.
    entries: Vec<(Naming, Option<FileType>, bool)>,
    pointers: Vec<Naming>,
    /// What its own `..` leads to.
    parent: Option<Ino>,
    /// The directories whose `..` leads to it.
    children: Vec<Ino>,
}

struct Exact<'a> {
    sums: &'a Sums,
    accounts: BTreeMap<Ino, Account>,
}

impl Exact<'_> {
    fn note(&mut self, inode: Ino, write: impl FnOnce(&mut Account)) {
        if !self.sums.balances(inode) {
            write(self.accounts.entry(inode).or_default());
        }
    }
}

fn naming(link: Link<'_>) -> Naming {
    Naming { directory: link.directory, name: link.name.into(), generation: link.generation }
}

impl Ledger for Exact<'_> {
    fn inode(&mut self, _: &Context<'_>, facts: Facts) {
        self.note(facts.inode, |account| account.facts = Some(facts));
    }

    fn parent_pointer(&mut self, _: &Context<'_>, link: Link<'_>) {
        self.note(link.inode, |account| account.pointers.push(naming(link)));
    }

    fn entry(
        &mut self,
        _: &Context<'_>,
        link: Link<'_>,
        file_type: Option<FileType>,
        metadata: bool,
    ) {
        self.note(link.inode, |account| account.entries.push((naming(link), file_type, metadata)));
    }

    fn dots(&mut self, _: &Context<'_>, directory: Ino, parent: Ino, _: bool) {
        self.note(directory, |account| account.parent = Some(parent));
        self.note(parent, |account| account.children.push(directory));
    }
}

pub(super) fn check(
    context: &Context<'_>,
    groups: &[GroupState],
    files: &MetadataFiles,
    tally: &mut Tally,
    sums: Vec<Sums>,
) {
    let Some(mut sums) = Sums::merge(sums) else { return };
    files.anchored(context).for_each(|inode| sums.anchor(context, inode));
    files.roots.iter().for_each(|&root| sums.root(context, root));
    if sums.all_balance() {
        return;
    }
    let (_, ledgers) = scan::run(&context.muted(), groups, files, None, || Exact {
        sums: &sums,
        accounts: BTreeMap::new(),
    });
    if context.is_cancelled() {
        return;
    }
    let mut accounts: BTreeMap<Ino, Account> = BTreeMap::new();
    for (inode, part) in ledgers.into_iter().flat_map(|ledger| ledger.accounts) {
        let account = accounts.entry(inode).or_default();
        (account.facts, account.parent) =
            (account.facts.or(part.facts), account.parent.or(part.parent));
        account.entries.extend(part.entries);
        account.pointers.extend(part.pointers);
        account.children.extend(part.children);
    }
    // An entry's type can tell that an unreadable inode held no entries of its own.
    let held_entries = |&(inode, may_be_directory): &(Ino, bool)| {
        let typed_as_file = |(_, file_type, _): &(Naming, Option<FileType>, bool)| {
            file_type.is_some_and(|file_type| file_type != FileType::Directory)
        };
        may_be_directory
            && !accounts
                .get(&inode)
                .is_some_and(|account| account.entries.iter().any(typed_as_file))
    };
    let entries_lost = tally.doubts.has_lost_groups()
        || !files.complete
        || tally.doubts.inodes.iter().any(held_entries);
    if entries_lost {
        context.unreachable(
            "whether every inode has all of its names: some directories could not be read",
        );
    }
    let audit = Audit { context, files, tally, entries_lost };
    for (inode, mut account) in accounts {
        if !audit.doubts(inode) {
            account.entries.retain(|(naming, ..)| !audit.doubts(naming.directory));
            account.entries.sort();
            account.pointers.sort();
            account.children.sort();
            audit
                .first_problem(inode, &account)
                .into_iter()
                .for_each(|problem| context.report(problem));
        }
    }
}

struct Audit<'a> {
    context: &'a Context<'a>,
    files: &'a MetadataFiles,
    tally: &'a Tally,
    /// Whether entries may exist that were not seen.
    entries_lost: bool,
}

impl Audit<'_> {
    fn doubts(&self, inode: Ino) -> bool {
        self.tally.doubts.covers(self.context.geometry, inode)
    }

    fn problem(
        &self,
        structure: Structure,
        inode: Ino,
        code: Code,
        field: impl ToString,
        expected: impl ToString,
        found: impl ToString,
    ) -> Problem {
        Problem::new(
            self.context.volume.inode_place(structure, inode),
            code,
            field,
            expected,
            found,
        )
    }

    fn entry_problem(
        &self,
        entry: &Naming,
        code: Code,
        expected: impl ToString,
        found: impl ToString,
    ) -> Problem {
        self.problem(
            Structure::Directory,
            entry.directory,
            code,
            format!("entry {}", entry.name),
            expected,
            found,
        )
    }

    fn first_problem(&self, inode: Ino, account: &Account) -> Option<Problem> {
        let Some(facts) = account.facts else {
            // A `..` that leads here is reported with its own directory.
            let (entry, ..) = account.entries.first()?;
            return Some(
                self.entry_problem(
                    entry,
                    Code::DanglingEntry,
                    "an inode in use",
                    format!("inode {inode}, which is not"),
                )
                .hurting([inode]),
            );
        };
        let is_anchored = self.files.anchored(self.context).any(|anchored| anchored == inode);
        let is_root = self.files.roots.contains(&inode);
        if account.entries.is_empty() && facts.links > 0 && !is_anchored && !is_root {
            let orphan = self.problem(
                Structure::Inode,
                inode,
                Code::Disconnected,
                "nlinkv2",
                "an entry for each link",
                "none",
            );
            return (!self.entries_lost).then_some(orphan);
        }
        self.type_problem(facts, account)
            .or_else(|| self.placement_problem(facts, account, is_root))
            .or_else(|| self.count_problem(facts, account, is_anchored, is_root))
            .or_else(|| self.pointer_problem(inode, account))
    }

    fn type_problem(&self, facts: Facts, account: &Account) -> Option<Problem> {
        let kind = |metadata| if metadata { "a metadata file" } else { "a user's file" };
        account.entries.iter().find_map(|(entry, file_type, metadata)| {
            let (expected, found) = match file_type {
                Some(said) if *said != facts.file_type => (facts.file_type.name(), said.name()),
                _ if *metadata != facts.metadata => (kind(*metadata), kind(facts.metadata)),
                _ => return None,
            };
            Some(
                self.entry_problem(entry, Code::WrongFileType, expected, found)
                    .hurting([facts.inode]),
            )
        })
    }

    /// A directory has one entry, in the directory that its `..` leads to.
    fn placement_problem(&self, facts: Facts, account: &Account, is_root: bool) -> Option<Problem> {
        let parent = account.parent?;
        if let Some((extra, ..)) = account.entries.get(usize::from(!is_root)) {
            return Some(
                self.entry_problem(
                    extra,
                    Code::WrongParent,
                    "one entry for a directory",
                    "another",
                )
                .hurting([facts.inode]),
            );
        }
        let holder = if is_root { facts.inode } else { account.entries.first()?.0.directory };
        (parent != holder).then(|| {
            self.problem(
                Structure::Directory,
                facts.inode,
                Code::WrongParent,
                "entry \"..\"",
                holder,
                parent,
            )
        })
    }

    fn count_problem(
        &self,
        facts: Facts,
        account: &Account,
        is_anchored: bool,
        is_root: bool,
    ) -> Option<Problem> {
        let dots = if account.parent.is_some() { 1 + account.children.len() } else { 0 };
        let (real, recorded) = (
            (account.entries.len() + dots + usize::from(is_anchored)) as u64,
            u64::from(facts.links),
        );
        // A root's own `..` is among its children, and stands for the entry that it lacks.
        let explained = real < recorded && self.entries_lost || is_root && account.parent.is_none();
        (real != recorded && !explained).then(|| {
            self.problem(
                Structure::Inode,
                facts.inode,
                Code::WrongLinkCount,
                "nlinkv2",
                real,
                recorded,
            )
        })
    }

    fn pointer_problem(&self, inode: Ino, account: &Account) -> Option<Problem> {
        if !self.context.geometry.has(Features::PARENT) {
            return None;
        }
        let mut entries = account.entries.iter().map(|(naming, ..)| naming);
        let mut pointers =
            account.pointers.iter().filter(|pointer| !self.doubts(pointer.directory));
        let pairs = std::iter::from_fn(|| {
            Some((entries.next(), pointers.next())).filter(|pair| *pair != (None, None))
        });
        let (entry, pointer) = pairs.into_iter().find(|(entry, pointer)| entry != pointer)?;
        // A directory's generation is in every pointer to it, so one finding stands for them all.
        if let Some((entry, pointer)) = entry.zip(pointer).filter(|(entry, pointer)| {
            (entry.directory, &entry.name) == (pointer.directory, &pointer.name)
        }) {
            let field = "generation in a parent pointer";
            return Some(
                self.problem(
                    Structure::Directory,
                    entry.directory,
                    Code::WrongParent,
                    field,
                    entry.generation,
                    pointer.generation,
                )
                .hurting([inode]),
            );
        }
        let describe = |naming: Option<&Naming>| {
            naming.map_or_else(
                || "none".into(),
                |Naming { directory, name, generation }| {
                    format!("{name} in directory {directory} of generation {generation}")
                },
            )
        };
        Some(self.problem(
            Structure::Attributes,
            inode,
            Code::WrongParent,
            "parent pointer",
            describe(entry),
            describe(pointer),
        ))
    }
}
