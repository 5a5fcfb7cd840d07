//! The life of a copy: started on the stage, filled, finished, entered in the journal, and named.

use super::catalog::{Catalog, Node};
use super::folders::Folders;
use super::journal::Journal;
use super::properties::{self, ACL_NAMES, Denied, Refusal, Target};
use super::small_files::{Parts, SmallFile, SmallFiles, Written};
use super::staging_dir::StagingDir;
use super::tree::Tree;
use crate::format::{Ino, Lsn};
use crate::inventory::recover::Body;
use crate::volume::HarmKind;
use crate::{Error, Result, Volume};
use foldhash::{HashMap, HashSet};
use rangemap::RangeSet;
use rustix::fd::AsFd;
use rustix::fs::{self, AtFlags};
use rustix::io::Errno;
use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The most work that a crash of this machine can undo.
const LONGEST_INTERVAL: Duration = Duration::from_secs(5);
/// Where a sync is cheap, files get their names while others are read, and not all at the end.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(100);
const MOST_OPEN: usize = 128;
/// Stands for the destination itself in the journal.
const TOP: Ino = Ino(u64::MAX);

pub(super) struct Writer {
    path: PathBuf,
    folders: Folders,
    stage: Arc<StagingDir>,
    journal: Journal,
    next_commit: Instant,
    /// The regular files that are on the stage and unfinished, and those of them that are open.
    started: HashSet<Ino>,
    open: HashMap<Ino, File>,
    small_files: SmallFiles,
    /// Finished in this run, and those of them that wait for their names.
    finished: HashSet<Ino>,
    nameless: Vec<Ino>,
    /// Those that the journal has as finished, and so may get their names.
    nameable: VecDeque<Ino>,
    has_written: bool,
    denied: Denied,
}

/// Whether it is about the destination as a whole, and not about one file.
fn ends_the_rescue(error: &io::Error) -> bool {
    let fatal = [
        Errno::NOSPC,
        Errno::DQUOT,
        Errno::IO,
        Errno::ROFS,
        Errno::MFILE,
        Errno::NFILE,
        Errno::NOMEM,
        Errno::STALE,
        Errno::NOTCONN,
    ];
    Errno::from_io_error(error).is_some_and(|errno| fatal.contains(&errno))
}

fn cannot_write(path: &Path, error: io::Error) -> Error {
    let is_full = matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded);
    let advice = if is_full {
        "; it is full. Make room, and run the same rescue again to go on"
    } else {
        ""
    };
    Error::Write(io::Error::new(error.kind(), format!("{path:?}: {error}{advice}")))
}

impl Writer {
    pub(super) fn open(path: &Path, volume: &Volume, log_head: Option<Lsn>) -> Result<Self> {
        Self::try_open(path, volume, log_head).map_err(|error| cannot_write(path, error))
    }

    fn try_open(path: &Path, volume: &Volume, log_head: Option<Lsn>) -> io::Result<Self> {
        std::fs::create_dir_all(path)?;
        let was_empty = std::fs::read_dir(path)?.next().is_none();
        let top = File::open(path)?.into();
        let uuid = volume.superblock().uuid;
        let stage = Arc::new(StagingDir::open(&top, path, format!(".xfs-health-rescue-{uuid}"))?);
        let title = format!("xfs-health rescue 1 {uuid} {}", log_head.unwrap_or(Lsn::NONE));
        let mut journal = Journal::open(stage.journal()?, &title)?.ok_or_else(|| {
            io::Error::other(format!(
                "it holds an unfinished rescue from another state of this file system; choose another folder, or remove {:?}",
                stage.name
            ))
        })?;
        if was_empty {
            journal.claim_folder(TOP)?;
        }
        Ok(Self {
            path: path.into(),
            folders: Folders::new(top),
            small_files: SmallFiles::new(stage.clone()),
            stage,
            journal,
            next_commit: Instant::now() + SHORTEST_INTERVAL,
            started: HashSet::default(),
            open: HashMap::default(),
            finished: HashSet::default(),
            nameless: Vec::new(),
            nameable: VecDeque::new(),
            has_written: false,
            denied: Denied::default(),
        })
    }

    pub(super) fn reserved_name(&self) -> &[u8] {
        self.stage.name.as_bytes()
    }

    /// A failure that concerns only one file becomes a harm to it. Says whether all went well.
    fn settle(&mut self, node: Option<&mut Node>, result: io::Result<()>) -> Result<bool> {
        let Err(error) = result else { return Ok(true) };
        if ends_the_rescue(&error) {
            self.stage.release_reserve();
            return Err(cannot_write(&self.path, error));
        }
        let reason = match error.kind() {
            io::ErrorKind::AlreadyExists => {
                "the destination has something else of that name; move that away, and run this again".into()
            }
            _ => error.to_string(),
        };
        if let Some(node) = node {
            node.harms.add(HarmKind::NotWritten, &reason);
        }
        Ok(false)
    }

    pub(super) fn make_folders(&mut self, tree: &Tree, catalog: &mut Catalog) -> Result<()> {
        for link in &tree.folders {
            let made = self.folders.make(tree, link, &mut self.journal);
            self.settle(catalog.nodes.get_mut(&link.inode), made)?;
        }
        Ok(())
    }

    /// The bytes of a file that need no more work, or `None` if all of it is finished.
    pub(super) fn resume(
        &mut self,
        tree: &Tree,
        inode: Ino,
        node: &mut Node,
    ) -> Result<Option<RangeSet<u64>>> {
        if self.finished.contains(&inode) || node.harms.has(HarmKind::NotWritten) {
            return Ok(None);
        }
        let Some(earlier) = self.journal.earlier.get(&inode) else {
            return Ok(Some(RangeSet::new()));
        };
        let is_staged = self.stage.has(inode);
        let is_named = |link: &super::tree::Link| {
            let folder = self.folders.open(tree, link.directory);
            folder.is_ok_and(|it| {
                fs::statat(&it, link.name.as_bytes(), AtFlags::SYMLINK_NOFOLLOW).is_ok()
            })
        };
        match (earlier.is_done, is_staged) {
            (true, true) => self.nameless.push(inode),
            (true, false) if tree.links_to(inode).iter().all(is_named) => {}
            (false, true) if self.stage.reopen(inode).is_ok() => _ = self.started.insert(inode),
            _ => {
                let forgotten = self.journal.forget(inode);
                return self.settle(Some(node), forgotten).map(|_| Some(RangeSet::new()));
            }
        }
        earlier.restore(&mut node.harms);
        Ok((!earlier.is_done).then(|| earlier.handled.clone()))
    }

    fn file(&mut self, inode: Ino) -> io::Result<&File> {
        if self.open.len() >= MOST_OPEN {
            self.open.retain(|&open, _| open == inode);
        }
        self.has_written = true;
        Ok(match self.open.entry(inode) {
            Entry::Occupied(open) => open.into_mut(),
            Entry::Vacant(place) if self.started.contains(&inode) => {
                place.insert(self.stage.reopen(inode)?)
            }
            Entry::Vacant(place) => {
                let file = self.stage.create(inode)?;
                self.started.insert(inode);
                place.insert(file)
            }
        })
    }

    pub(super) fn write(
        &mut self,
        inode: Ino,
        node: &mut Node,
        offset: u64,
        bytes: &[u8],
    ) -> Result<()> {
        let written = self.file(inode).and_then(|file| file.write_all_at(bytes, offset));
        self.settle(Some(node), written).map(drop)
    }

    /// These bytes need not be read again, if the rescue is stopped before the file is finished.
    pub(super) fn note_written(&mut self, inode: Ino, bytes: Range<u64>) {
        self.journal.note(format_args!("wrote {inode} {} {}", bytes.start, bytes.end));
    }

    pub(super) fn lose(&mut self, inode: Ino, node: &mut Node, bytes: Range<u64>, reason: &str) {
        let reason = reason.replace('\n', " ");
        self.journal.note(format_args!("lost {inode} {} {} {reason}", bytes.start, bytes.end));
        node.harms.lose(bytes, reason);
    }

    /// Whether no run has had to do with this file yet.
    pub(super) fn is_new(&self, inode: Ino) -> bool {
        !self.journal.earlier.contains_key(&inode) && !self.started.contains(&inode)
    }

    /// Takes a [new](Self::is_new) file with all of its contents.
    pub(super) fn write_whole(
        &mut self,
        inode: Ino,
        parts: Parts,
        catalog: &mut Catalog,
    ) -> Result<()> {
        let Some(found) = catalog.nodes.get(&inode).and_then(|node| node.file.clone()) else {
            return Ok(());
        };
        self.has_written = true;
        let ended = self.small_files.add(SmallFile { inode, found, parts });
        self.conclude_batches(ended, catalog)
    }

    /// Waits for the files that [`write_whole`](Self::write_whole) has taken.
    pub(super) fn wait_for_whole(&mut self, catalog: &mut Catalog) -> Result<()> {
        let ended = self.small_files.finish();
        self.conclude_batches(ended, catalog)
    }

    /// After a failure the others are still concluded, so that the next run need not write them again.
    fn conclude_batches(&mut self, batches: Vec<Written>, catalog: &mut Catalog) -> Result<()> {
        let mut all = Ok(());
        for Written { files, denied } in batches {
            self.denied.owners += denied.owners;
            self.denied.attributes += denied.attributes;
            for (inode, result) in files {
                let node = catalog.nodes.entry(inode).or_default();
                all = all.and(self.conclude(inode, node, result.map(Some)));
            }
        }
        all
    }

    /// Gives a file of any type but a directory what it still lacks.
    pub(super) fn finish(&mut self, inode: Ino, node: &mut Node) -> Result<()> {
        let completed = if node.harms.has(HarmKind::NotWritten) {
            Ok(None)
        } else {
            self.complete(inode, node)
        };
        self.open.remove(&inode);
        self.started.remove(&inode);
        self.conclude(inode, node, completed)
    }

    /// `completed` is `None` if there is no file, and else has what the destination refused of it.
    fn conclude(
        &mut self,
        inode: Ino,
        node: &mut Node,
        completed: io::Result<Option<Refusal>>,
    ) -> Result<()> {
        let Ok(Some(refusal)) = completed else {
            self.stage.discard(inode);
            return self.settle(Some(node), completed.map(drop)).map(drop);
        };
        if let Some(refusal) = refusal {
            self.journal.note(format_args!("harm {inode} {refusal}"));
            node.harms.add(HarmKind::Attributes, refusal);
        }
        self.journal.note(format_args!("done {inode}"));
        self.finished.insert(inode);
        self.nameless.push(inode);
        Ok(())
    }

    fn complete(&mut self, inode: Ino, node: &mut Node) -> io::Result<Option<Refusal>> {
        let Some(file) = &node.file else { return Ok(None) };
        let refusal = if let Body::Contents(_) = file.body {
            self.file(inode)?.set_len(file.metadata.size)?;
            properties::apply(Target::Open(self.open[&inode].as_fd()), file, &mut self.denied)?
        } else {
            let device = file.metadata.device;
            let made = match &file.body {
                Body::Target(target) => self.stage.create_symlink(inode, target),
                _ => self.stage.create_node(
                    inode,
                    file.metadata.file_type,
                    device.unwrap_or_default(),
                ),
            };
            if device.is_some()
                && made.as_ref().is_err_and(|it| it.kind() == io::ErrorKind::PermissionDenied)
            {
                self.denied.devices += 1;
                node.needs_root = true;
                return Ok(None);
            }
            made?;
            properties::apply(Target::At(&self.stage.path_of(inode)), file, &mut self.denied)?
        };
        Ok(Some(refusal))
    }

    pub(super) fn commit_if_due(&mut self) -> Result<()> {
        if Instant::now() >= self.next_commit { self.commit() } else { Ok(()) }
    }

    pub(super) fn commit(&mut self) -> Result<()> {
        let started = Instant::now();
        let committed = self.journal.commit();
        // So syncs take a twentieth of the time, unless that would leave too much at risk.
        let interval = (started.elapsed() * 20).clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL);
        self.next_commit = Instant::now() + interval;
        if let Err(error) = committed {
            self.stage.release_reserve();
            return Err(cannot_write(&self.path, error));
        }
        // Neighbours by number are mostly in one directory.
        self.nameless.sort_unstable();
        self.nameable.extend(self.nameless.drain(..));
        Ok(())
    }

    /// Moves up to `most` files to their places. A [commit](Self::commit) must have said that they are ours.
    pub(super) fn name_finished(
        &mut self,
        most: usize,
        tree: &Tree,
        catalog: &mut Catalog,
    ) -> Result<()> {
        for _ in 0..most {
            let Some(inode) = self.nameable.pop_front() else { break };
            let links = tree.links_to(inode);
            for (index, link) in links.iter().enumerate() {
                let is_last = index + 1 == links.len();
                let folder = self.folders.open(tree, link.directory);
                let named = folder
                    .and_then(|it| self.stage.name(inode, &it, link.name.as_bytes(), is_last));
                if !self.settle(catalog.nodes.get_mut(&inode), named)? && is_last {
                    // Or the next run would take what is in the way for our copy.
                    _ = self.journal.forget(inode);
                    self.stage.discard(inode);
                }
            }
        }
        Ok(())
    }

    /// Finishes our directories from the bottom up, now that nothing more changes in them.
    pub(super) fn close(&mut self, tree: &Tree, catalog: &mut Catalog) -> Result<()> {
        for link in tree.folders.iter().rev() {
            if self.journal.folders.contains(&link.inode) {
                self.finish_folder(tree, link.inode, catalog)?;
            }
        }
        let top = self.folders.top.clone();
        // The journal goes only when all is safe.
        let removed = fs::syncfs(&top)
            .map_err(io::Error::from)
            .and_then(|()| self.stage.remove(&top, tree.is_complete));
        if removed.map_err(|error| cannot_write(&self.path, error))?
            && self.journal.folders.contains(&TOP)
        {
            self.finish_folder(tree, tree.root, catalog)?;
        }
        Ok(())
    }

    fn finish_folder(&mut self, tree: &Tree, inode: Ino, catalog: &mut Catalog) -> Result<()> {
        let Some(node) = catalog.nodes.get_mut(&inode) else { return Ok(()) };
        let Some(file) = &node.file else { return Ok(()) };
        let applied = self.folders.open(tree, inode).and_then(|folder| {
            // It may have inherited them.
            for name in &ACL_NAMES {
                _ = fs::fremovexattr(&folder, *name);
            }
            properties::apply(Target::Open(folder.as_fd()), file, &mut self.denied)
        });
        let applied = applied.map(|refusal| {
            refusal.into_iter().for_each(|it| node.harms.add(HarmKind::Attributes, it))
        });
        self.settle(Some(node), applied).map(drop)
    }

    /// Keeps what the next run can use, and leaves no trace if there is nothing.
    pub(super) fn abandon(&mut self) {
        self.small_files.finish();
        self.stage.release_reserve();
        _ = self.journal.commit();
        if !self.has_written && self.journal.is_blank() {
            _ = self.stage.remove(&self.folders.top, false);
        }
    }

    pub(super) fn notes(&self) -> impl Iterator<Item = String> {
        let Denied { owners, attributes, devices } = self.denied;
        let all = [
            (owners, "files did not get their owners, nor any set-ID bits"),
            (attributes, "trusted or security attributes were not set"),
            (devices, "device nodes were not made"),
        ];
        all.into_iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| format!("{count} {what}: that takes root"))
    }
}
