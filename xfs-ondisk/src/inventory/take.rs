//! An inventory from its start to its end.

use super::blocks::claim::Claim;
use super::blocks::{groups, realtime, wipes};
use super::corrections::Corrections;
use super::facts::{Facts, Irregular};
use super::lacking::Lacking;
use super::loss::HarmKind;
use super::names::{resolve, rivals, tree};
use super::options::Options;
use super::pending::Pending;
use super::proof::Proof;
use super::read::Sources;
use super::record::Trail;
use super::recover;
use super::rounds::{Passenger, Rounds};
use super::selection::{Selection, names_in};
use super::start::Start;
use super::unrecorded;
use crate::format::inode::{FileType, MetadataKind};
use crate::format::{Features, Ino};
use crate::log::Obstacle;
use crate::volume::{MetadataFile, Strict};
use crate::{Error, Result, Volume};
use std::ops::Range;

/// A disk with up to so many inodes is read whole even for one path, since that takes only seconds.
const FEW_INODES: u64 = 100_000;
const MOST_NOTED_CORRECTIONS: usize = 10;

pub(crate) struct Inventory {
    pub sources: Sources,
    pub facts: Facts,
    pub root: Ino,
    /// The users' directories, each after its parent.
    pub order: Vec<Ino>,
    /// The claims of files on blocks that something else has too.
    pub conflicts: Vec<Claim>,
    /// The blocks of AGs that nothing claims.
    pub gaps: Vec<Range<u64>>,
    /// How many more blocks the files would take if they shared none.
    pub shared_blocks: u64,
    /// What may have made any file wrong or absent, besides what [`Start`] knows of.
    pub doubts: Vec<String>,
    pub notes: Vec<String>,
}

impl Inventory {
    /// If `selection` has paths, and all on their way is sound, a large disk is not read any further.
    ///
    /// # Errors
    ///
    /// [`Error::Cancelled`], and [`Error::Write`] for a temporary file. Damage is no error.
    pub(crate) fn take(
        start: &Start,
        selection: &Selection,
        options: &Options<'_>,
        passenger: Option<Passenger<'_>>,
    ) -> Result<Self> {
        let volume = start.opened.volume();
        let wants_orphans = selection
            .paths
            .iter()
            .any(|(path, _)| names_in(path.as_bytes()).next() == Some(b"lost+found"));
        if !selection.is_all()
            && !wants_orphans
            && volume.superblock().inode_count.get() > FEW_INODES
        {
            let mut partial = Self::empty(start, options, Proof::default());
            let readers = partial.volume().readers.clone();
            if readers.cancelling_on(options.cancel, || partial.read_paths(selection, options))? {
                return Ok(partial);
            }
        }
        Self::of_all(start, options, Proof::default(), passenger)
    }

    /// The inventory of all files. If there is a `proof`, [`Facts::each`] may omit the files that it has proved sound.
    pub(crate) fn of_all(
        start: &Start,
        options: &Options<'_>,
        proof: Proof,
        passenger: Option<Passenger<'_>>,
    ) -> Result<Self> {
        let attempt = |proof, passenger| {
            let mut whole = Self::empty(start, options, proof);
            let readers = whole.volume().readers.clone();
            let has_proof_held = readers
                .cancelling_on(options.cancel, || whole.read_all(start, options, passenger))?;
            Ok::<_, Error>((whole, has_proof_held))
        };
        if let (whole, true) = attempt(proof, passenger)? {
            return Ok(whole);
        }
        attempt(Proof::default(), None).map(|(whole, _)| whole)
    }

    /// With the log replayed, and flipped bits put right.
    pub(crate) fn volume(&self) -> &Volume {
        self.sources.volume()
    }

    fn empty(start: &Start, options: &Options<'_>, proof: Proof) -> Self {
        let corrections = Corrections::over(start.opened.volume());
        let volume = &corrections.volume;
        Self {
            root: find_root(volume),
            sources: Sources {
                pending: Pending::new(volume, start.opened.replay.as_ref()),
                lacking: Lacking::of(volume),
                corrections,
            },
            facts: Facts::new(&options.temporary_folder, proof),
            order: Vec::new(),
            conflicts: Vec::new(),
            gaps: Vec::new(),
            shared_blocks: 0,
            doubts: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// Says whether that was enough, because nothing on the way is damaged.
    fn read_paths(&mut self, selection: &Selection, options: &Options<'_>) -> Result<bool> {
        let trail =
            Trail { selection, inodes: FromIterator::from_iter([(self.root, selection.root())]) };
        let mut rounds = Rounds::new(&self.sources, options, Some(trail));
        let facts = &mut self.facts;
        rounds.wanted.insert(self.root);
        facts.slots.referenced.insert(self.root);
        rounds.read_wanted(facts)?;
        let volume = self.sources.volume();
        // An overwrite most often starts at the headers of an AG.
        let mut ags: Vec<u32> = facts
            .slots
            .visited
            .groups_of(64)
            .map(|inode| volume.geometry().split_inode(inode).0)
            .collect();
        ags.dedup();
        let has_headers =
            ags.into_iter().all(|ag| volume.agf(ag).is_ok() && volume.agi(ag).is_ok());
        let is_sound = |it: &Irregular| it.faulty.is_empty();
        if !has_headers
            || facts.slots.lost().count() > 0
            || !facts.irregular.values().all(is_sound)
            || !facts.directories.contains_key(&self.root)
        {
            return Ok(false);
        }
        self.notes.push("only the metadata on the way to the chosen paths was read, and it is sound. Whether another file claims the same blocks shows only in a check of the whole disk".into());
        self.add_doubts_of_log();
        self.settle_names(true).map(|()| true)
    }

    /// Returns whether the proof has held, as an empty one always does.
    fn read_all(
        &mut self,
        start: &Start,
        options: &Options<'_>,
        passenger: Option<Passenger<'_>>,
    ) -> Result<bool> {
        let (sources, facts, root) = (&self.sources, &mut self.facts, self.root);
        let volume = sources.volume();
        let mut rounds = Rounds::new(sources, options, None);
        let listed = groups::survey(&sources.corrections, facts, options.threads)?;
        rounds.read_listed(facts, &listed, passenger)?;
        drop(listed);
        // mkfs makes the root, and behind it the metadata directory or the two realtime files.
        let fixed = if volume.geometry().has(Features::METADIR) { 2 } else { 3 };
        (0..fixed).for_each(|step| rounds.wanted.insert(Ino(root.0.saturating_add(step))));
        facts.internal.extend(named_by_superblock(volume, root));
        facts.internal.iter().for_each(|file| rounds.wanted.insert(file.inode));
        facts.slots.referenced.insert(root);
        facts.slots.called_directory.insert(root);
        rounds.read_wanted(facts)?;
        if !facts.directories.contains_key(&root) {
            facts.forget(root);
            facts.slots.ruined.insert(root);
        }
        facts.internal.sort_unstable();
        for file in facts
            .internal
            .iter()
            .filter(|it| facts.slots.in_use.contains(it.inode))
            .collect::<Vec<_>>()
        {
            facts.slots.referenced.insert(file.inode);
        }
        realtime::survey(&sources.corrections, facts)?;

        let opened = &start.opened;
        let has_true_counters = opened.replay.is_none() && volume.primary_error().is_none();
        let cross = recover::run(&mut rounds, facts, has_true_counters)?;
        (self.conflicts, self.gaps, self.shared_blocks) =
            (cross.conflicts, cross.gaps, cross.shared_blocks);

        if let Some(replay) = &opened.replay {
            // The log may have made these look sound again.
            facts.ruins.extend(
                replay
                    .notes
                    .doubtful
                    .keys()
                    .map(|&start| start..start + volume.geometry().bytes(1)),
            );
        }
        let obstacle = opened.replay.as_ref().and_then(|it| it.summary().obstacle.as_ref());
        if matches!(opened.head, Err(Error::Corrupt(_)))
            || matches!(obstacle, Some(Obstacle::DamagedLog(_)))
        {
            facts.ruins.push(volume.log_bytes());
        }
        self.follow_overwrites(&opened.on_disk)?;
        self.add_doubts_of_log();
        let mut rounds = Rounds::new(&self.sources, options, None);
        let has_proof_held = unrecorded::record_needed(&mut rounds, &mut self.facts)?;
        if !has_proof_held {
            return Ok(false);
        }
        self.settle_names(false)?;
        Ok(unrecorded::are_all_reachable_by_their_names(&self.facts))
    }

    fn add_doubts_of_log(&mut self) {
        for (inode, reason) in &self.sources.pending.doubts {
            self.facts.harm(*inode, HarmKind::InDoubt, reason.clone());
        }
    }

    fn follow_overwrites(&mut self, on_disk: &Volume) -> Result<()> {
        let wipes = wipes::follow(on_disk, &self.facts)?;
        if wipes.has_zeroes && self.sources.lacking.is_empty() {
            self.notes.push("some metadata has been overwritten with zeroes. File contents have no checksums, so a file that counts as whole may have been zeroed too. If this is a copy made by ddrescue, give its map file, which shows the files that are affected".into());
        }
        for inode in wipes.reached.iter() {
            self.facts.harm(
                inode,
                HarmKind::InDoubt,
                "the bytes that have destroyed metadata beside it run on into it",
            );
        }
        for inode in wipes.suspected.iter() {
            self.facts.harm(
                inode,
                HarmKind::InDoubt,
                "what has destroyed metadata beside it may run on into it",
            );
        }
        self.doubts.extend(wipes.open_ended.map(|sector| format!("what was written over the metadata at sector {sector} may run on into files, and nothing shows where it ends")));
        Ok(())
    }

    fn settle_names(&mut self, is_partial: bool) -> Result<()> {
        let (volume, facts) = (self.sources.volume(), &mut self.facts);
        let leftovers = resolve::run(volume, facts, self.root, is_partial)?;
        self.order = tree::build(volume.geometry(), facts, self.root, leftovers)?;
        rivals::settle(volume.geometry(), facts)?;
        let corrections = self.sources.corrections.made();
        self.notes.extend(corrections.iter().take(MOST_NOTED_CORRECTIONS).map(ToString::to_string));
        if let Some(more @ 1..) = corrections.len().checked_sub(MOST_NOTED_CORRECTIONS) {
            self.notes.push(format!("{more} more flipped bits were put right"));
        }
        Ok(())
    }
}

/// The superblock's own number for it may be wrong too.
fn find_root(volume: &Volume) -> Ino {
    let recorded = volume.root();
    let is_own_parent = volume.file(recorded).is_ok_and(|file| {
        file.file_type() == FileType::Directory
            && file.inode().metadata_kind().is_none()
            && volume
                .find_entry(&file.inode(), b"..", &Strict)
                .is_ok_and(|parent| parent == Some(recorded))
    });
    if is_own_parent { recorded } else { volume.find_root().unwrap_or(recorded) }
}

/// The quota and realtime files of a file system without a metadata directory.
fn named_by_superblock(volume: &Volume, root: Ino) -> Vec<MetadataFile> {
    if volume.geometry().has(Features::METADIR) {
        return Vec::new();
    }
    let realtime = [(MetadataKind::RealtimeBitmap, 1), (MetadataKind::RealtimeSummary, 2)];
    let realtime = realtime.map(|(kind, step)| MetadataFile {
        kind,
        group: 0,
        inode: Ino(root.0.saturating_add(step)),
    });
    let named = volume.metadata_files().unwrap_or_default().into_iter();
    let quotas = named.filter(|it| {
        it.kind < MetadataKind::RealtimeBitmap && volume.geometry().is_valid_inode(it.inode)
    });
    quotas
        .filter(|it| realtime.iter().all(|other| other.inode != it.inode))
        .chain(realtime)
        .collect()
}
