//! Says what is wrong with an inode's links, from all that is said of it.

use super::Severity;
use super::books::PageNumber;
use super::collector::{Collector, Problem};
use super::context::Context;
use super::details::{Facts, Naming, Remark};
use super::metadata_files::MetadataFiles;
use super::survey::Survey;
use super::tally::Tally;
use crate::Structure;
use crate::format::inode::FileType;
use crate::format::{Code, Features, Ino};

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
    children: usize,
}

impl Account {
    fn add(&mut self, remark: Remark) {
        match remark {
            Remark::Facts(facts) => self.facts = Some(facts),
            Remark::Entry(naming, file_type, metadata) => {
                self.entries.push((naming, file_type, metadata))
            }
            Remark::ParentPointer(naming) => self.pointers.push(naming),
            Remark::Parent(parent) => self.parent = Some(parent),
            Remark::Child => self.children += 1,
        }
    }

    fn is_named_as_no_directory(&self) -> bool {
        self.entries.iter().any(|(_, file_type, _)| {
            file_type.is_some_and(|file_type| file_type != FileType::Directory)
        })
    }
}

/// An inode with too few names is damaged only if no directory was lost. An unreadable inode was no
/// directory if the entry that leads to it says so, but that entry may come in the last batch. Until
/// then, the findings that depend on it are gathered for both cases.
pub(super) struct LinkAudit<'a> {
    context: &'a Context<'a>,
    survey: &'a Survey,
    /// The damaged inodes that may still be directories.
    suspects: usize,
    if_entries_lost: Collector,
    if_none_lost: Collector,
}

impl<'a> LinkAudit<'a> {
    pub(super) fn new(context: &'a Context<'a>, survey: &'a Survey) -> Self {
        Self {
            context,
            survey,
            suspects: survey.tally.doubts.hiding_entries().count(),
            if_entries_lost: Collector::new(context.options.max_findings),
            if_none_lost: Collector::new(context.options.max_findings),
        }
    }

    /// Goes through the accounts among `pages`.
    pub(super) fn audit(&mut self, mut remarks: Vec<(Ino, Remark)>, pages: &[PageNumber]) {
        remarks.sort_unstable_by_key(|(inode, _)| *inode);
        let mut remarks = remarks.into_iter().peekable();
        while let Some(&(inode, _)) = remarks.peek().filter(|_| !self.context.is_cancelled()) {
            let mut account = Account::default();
            while let Some((_, remark)) = remarks.next_if(|(next, _)| *next == inode) {
                account.add(remark);
            }
            if pages.binary_search(&self.survey.books.account_of(inode).0).is_ok() {
                self.audit_inode(inode, account);
            }
        }
    }

    fn audit_inode(&mut self, inode: Ino, mut account: Account) {
        let Survey { files, tally, .. } = self.survey;
        if tally.doubts.may_hide_entries(inode) && account.is_named_as_no_directory() {
            self.suspects -= 1;
        }
        let audit = |entries_lost| Audit { context: self.context, files, tally, entries_lost };
        if audit(true).doubts(inode) {
            return;
        }
        account.entries.retain(|(naming, ..)| !audit(true).doubts(naming.directory));
        account.entries.sort();
        account.pointers.sort();
        for (collector, entries_lost) in
            [(&self.if_entries_lost, true), (&self.if_none_lost, false)]
        {
            if let Some(problem) = audit(entries_lost).first_problem(inode, &account) {
                collector.add(problem, Severity::Damage);
            }
        }
    }

    pub(super) fn conclude(self) {
        let Survey { files, tally, .. } = self.survey;
        let why = if self.suspects > 0 || tally.doubts.has_lost_groups() {
            "some directories could not be read"
        } else if !files.complete {
            "the file system's own files need none, and it is not known which those are"
        } else {
            return self.context.collector.absorb(self.if_none_lost);
        };
        self.context.unreachable(format!("whether every inode has all of its names: {why}"));
        self.context.collector.absorb(self.if_entries_lost);
    }

    /// Whether damage has been found that stands in either case.
    pub(super) fn has_damage(&self) -> bool {
        self.if_entries_lost.has_damage() || self.suspects == 0 && self.if_none_lost.has_damage()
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
        let dots = if account.parent.is_some() { 1 + account.children } else { 0 };
        let real = (account.entries.len() + dots + usize::from(is_anchored)) as u64;
        let recorded = u64::from(facts.links);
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
