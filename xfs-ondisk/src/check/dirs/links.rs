//! Says what is wrong with an inode's link count, entries or parent pointers, from the records that the recheck has kept.

use crate::Structure;
use crate::check::Severity;
use crate::check::context::Context;
use crate::check::crossref::records::{EntryName, InodeFacts, LinkRecord};
use crate::check::crossref::sums::BucketNumber;
use crate::check::first_pass::FirstPass;
use crate::check::inodes::totals::InodeTotals;
use crate::check::metafiles::files::MetadataFiles;
use crate::check::report::collector::{Collector, Problem};
use crate::check::report::detail::Detail;
use crate::check::report::unchecked::Unchecked;
use crate::format::inode::FileType;
use crate::format::{Features, Ino};
use crate::inventory::inode_set::InodeSet;

/// All that is said of one inode.
#[derive(Default)]
struct InodeLinks {
    facts: Option<InodeFacts>,
    /// Each entry, with the type that it gives and whether its directory is metadata.
    entries: Vec<(EntryName, Option<FileType>, bool)>,
    pointers: Vec<EntryName>,
    /// What its own `..` leads to.
    parent: Option<Ino>,
    /// The directories whose `..` leads to it.
    children: usize,
}

impl InodeLinks {
    fn add(&mut self, record: LinkRecord) {
        match record {
            LinkRecord::InodeFacts(facts) => self.facts = Some(facts),
            LinkRecord::Entry(naming, file_type, metadata) => {
                self.entries.push((naming, file_type, metadata))
            }
            LinkRecord::ParentPointer(naming) => self.pointers.push(naming),
            LinkRecord::Parent(parent) => self.parent = Some(parent),
            LinkRecord::Child => self.children += 1,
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
pub(crate) struct LinkAudit<'a> {
    context: &'a Context<'a>,
    first_pass: &'a FirstPass,
    /// The damaged inodes that may still be directories.
    possible_directories: InodeSet,
    if_entries_lost: Collector,
    if_none_lost: Collector,
}

impl<'a> LinkAudit<'a> {
    /// `possible_directories` are the damaged inodes that may be directories, as far as is known yet.
    pub(crate) fn new(
        context: &'a Context<'a>,
        first_pass: &'a FirstPass,
        possible_directories: InodeSet,
    ) -> Self {
        Self {
            context,
            first_pass,
            possible_directories,
            if_entries_lost: context.options.collector(),
            if_none_lost: context.options.collector(),
        }
    }

    /// Goes through the inodes in `buckets`.
    pub(crate) fn audit(
        &mut self,
        mut link_records: Vec<(Ino, LinkRecord)>,
        buckets: &[BucketNumber],
    ) {
        link_records.sort_unstable_by_key(|(inode, _)| *inode);
        let mut link_records = link_records.into_iter().peekable();
        while let Some(&(inode, _)) = link_records.peek().filter(|_| !self.context.is_cancelled()) {
            let mut links = InodeLinks::default();
            while let Some((_, record)) = link_records.next_if(|(next, _)| *next == inode) {
                links.add(record);
            }
            if buckets.binary_search(&self.first_pass.sums.bucket_of_inode(inode).0).is_ok() {
                self.audit_inode(inode, links);
            }
        }
    }

    fn audit_inode(&mut self, inode: Ino, mut links: InodeLinks) {
        let FirstPass { files, totals, .. } = self.first_pass;
        if links.is_named_as_no_directory() {
            self.possible_directories.remove(inode);
        }
        let audit = |entries_lost| Audit { context: self.context, files, totals, entries_lost };
        if audit(true).is_unknown(inode) {
            return;
        }
        links.entries.retain(|(naming, ..)| !audit(true).is_unknown(naming.directory));
        links.entries.sort();
        links.pointers.sort();
        for (collector, entries_lost) in
            [(&self.if_entries_lost, true), (&self.if_none_lost, false)]
        {
            if let Some(problem) = audit(entries_lost).first_problem(inode, &links) {
                collector.add(problem, Severity::Damage);
            }
        }
    }

    pub(crate) fn conclude(self) {
        let FirstPass { files, totals, .. } = self.first_pass;
        let why = if !self.possible_directories.is_empty() || totals.unknown.has_lost_groups() {
            Unchecked::NamesBehindLostDirectory
        } else if !files.complete {
            Unchecked::NamesOfMetadataFiles
        } else {
            return self.context.collector.absorb(self.if_none_lost);
        };
        self.context.skip(why);
        self.context.collector.absorb(self.if_entries_lost);
    }

    /// Whether damage has been found that stands in either case.
    pub(crate) fn has_damage(&self) -> bool {
        self.if_entries_lost.has_damage()
            || self.possible_directories.is_empty() && self.if_none_lost.has_damage()
    }
}

struct Audit<'a> {
    context: &'a Context<'a>,
    files: &'a MetadataFiles,
    totals: &'a InodeTotals,
    /// Whether entries may exist that were not seen.
    entries_lost: bool,
}

impl Audit<'_> {
    fn is_unknown(&self, inode: Ino) -> bool {
        self.totals.unknown.covers(self.context.geometry, inode)
    }

    fn problem(&self, structure: Structure, inode: Ino, detail: Detail) -> Problem {
        Problem::new(self.context.volume.inode_place(structure, inode), detail)
    }

    /// A problem of the directory that holds `entry`, which hurts the inode that the entry leads to.
    fn entry_problem(&self, entry: &EntryName, inode: Ino, detail: Detail) -> Problem {
        self.problem(Structure::Directory, entry.directory, detail).hurting([inode])
    }

    fn first_problem(&self, inode: Ino, links: &InodeLinks) -> Option<Problem> {
        let Some(facts) = links.facts else {
            // A `..` that leads here is reported with its own directory.
            let (entry, ..) = links.entries.first()?;
            let detail = Detail::DanglingEntry { name: entry.name.clone(), inode };
            return Some(self.entry_problem(entry, inode, detail));
        };
        let is_anchored = self.files.anchored(self.context).any(|anchored| anchored == inode);
        let is_root = self.files.roots.contains(&inode);
        if links.entries.is_empty() && facts.links > 0 && !is_anchored && !is_root {
            return (!self.entries_lost)
                .then(|| self.problem(Structure::Inode, inode, Detail::NoEntry));
        }
        self.type_problem(facts, links)
            .or_else(|| self.placement_problem(facts, links, is_root))
            .or_else(|| self.count_problem(facts, links, is_anchored, is_root))
            .or_else(|| self.pointer_problem(inode, links))
    }

    /// An entry repeats the type of its inode, so that listing a directory need not read the inodes.
    fn type_problem(&self, facts: InodeFacts, links: &InodeLinks) -> Option<Problem> {
        links.entries.iter().find_map(|(entry, file_type, metadata)| {
            let name = entry.name.clone();
            let detail = match *file_type {
                Some(said) if said != facts.file_type => {
                    Detail::EntryType { name, said, real: facts.file_type }
                }
                _ if *metadata != facts.metadata => {
                    Detail::EntryCrossesTrees { name, from_metadata: *metadata }
                }
                _ => return None,
            };
            Some(self.entry_problem(entry, facts.inode, detail))
        })
    }

    /// A directory has one entry, in the directory that its `..` leads to.
    fn placement_problem(
        &self,
        facts: InodeFacts,
        links: &InodeLinks,
        is_root: bool,
    ) -> Option<Problem> {
        let said = links.parent?;
        if let Some((extra, ..)) = links.entries.get(usize::from(!is_root)) {
            let detail = Detail::SecondEntryForDirectory(extra.name.clone());
            return Some(self.entry_problem(extra, facts.inode, detail));
        }
        let holder = if is_root { facts.inode } else { links.entries.first()?.0.directory };
        (said != holder).then(|| {
            self.problem(Structure::Directory, facts.inode, Detail::WrongDotDot { holder, said })
        })
    }

    /// A file's link count is its number of entries. A directory's also counts its own `.`, and the
    /// `..` of each subdirectory.
    fn count_problem(
        &self,
        facts: InodeFacts,
        links: &InodeLinks,
        is_anchored: bool,
        is_root: bool,
    ) -> Option<Problem> {
        let dots = if links.parent.is_some() { 1 + links.children } else { 0 };
        let real = (links.entries.len() + dots + usize::from(is_anchored)) as u64;
        let recorded = u64::from(facts.links);
        // A root's own `..` is among its children, and stands for the entry that it lacks.
        let explained = real < recorded && self.entries_lost || is_root && links.parent.is_none();
        (real != recorded && !explained).then(|| {
            self.problem(Structure::Inode, facts.inode, Detail::LinkCount { real, recorded })
        })
    }

    /// With parent pointers, an inode has one for each entry that leads to it, and no others.
    fn pointer_problem(&self, inode: Ino, links: &InodeLinks) -> Option<Problem> {
        if !self.context.geometry.has(Features::PARENT) {
            return None;
        }
        let mut entries = links.entries.iter().map(|(name, ..)| name);
        let mut pointers =
            links.pointers.iter().filter(|pointer| !self.is_unknown(pointer.directory));
        let pairs = std::iter::from_fn(|| {
            Some((entries.next(), pointers.next())).filter(|pair| *pair != (None, None))
        });
        let (entry, pointer) = pairs.into_iter().find(|(entry, pointer)| entry != pointer)?;
        // A directory's generation is in every pointer to it, so one finding stands for them all.
        if let (Some(entry), Some(pointer)) = (entry, pointer)
            && (entry.directory, &entry.name) == (pointer.directory, &pointer.name)
        {
            let detail =
                Detail::ParentGeneration { real: entry.generation, said: pointer.generation };
            return Some(self.entry_problem(entry, inode, detail));
        }
        let detail = Detail::ParentPointer { entry: entry.cloned(), pointer: pointer.cloned() };
        Some(self.problem(Structure::Attributes, inode, detail))
    }
}
