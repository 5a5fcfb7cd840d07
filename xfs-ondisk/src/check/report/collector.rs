//! Gathers findings from all threads: merged, bounded, and in an order that threads do not affect.

use super::detail::{Detail, Wording};
use super::unchecked::Unchecked;
use crate::check::{Coverage, Finding, HurtFile, NotChecked, Report, Severity, Verdict};
use crate::device::failure::{ReadFailure, Unreadable};
use crate::device::{Section, failure};
use crate::format::{Code, Fault, Group, Ino};
use crate::format::{Lsn, Value};
use crate::inventory::inode_set::InodeSet;
use crate::{Error, Name, Place, Structure, Volume};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

const MOST_FILES: usize = 64;
const MOST_GAPS: usize = 100;
const MOST_SUSPECTS: usize = 4096;

/// One fault, before it is merged with others of its kind.
pub(crate) struct Problem {
    pub place: Place,
    pub code: Code,
    pub detail: Detail,
    /// Files that are hurt besides the one of `place`.
    pub hurt: Vec<Ino>,
    /// Where the run of bad sectors starts that is to blame.
    bad_run: Option<(Section, u64)>,
}

impl Problem {
    pub(crate) fn new(place: Place, detail: Detail) -> Self {
        Self { place, code: detail.code(), detail, hurt: Vec::new(), bad_run: None }
    }

    pub(crate) fn of(place: Place, fault: &Fault) -> Self {
        Self::new(place, Detail::Fault(*fault))
    }

    pub(crate) fn unreadable(place: Place, bad: &Unreadable) -> Self {
        let detail = Detail::Unreadable { run: Some(bad.run.clone()), why: bad.why.clone() };
        Self { bad_run: Some((bad.section, bad.run.start)), ..Self::new(place, detail) }
    }

    /// An order that does not depend on which thread found which.
    fn precedes(&self, other: &Self) -> bool {
        let by_place = (self.place, self.code).cmp(&(other.place, other.code));
        by_place.then_with(|| self.detail.wording().cmp(&other.detail.wording())).is_lt()
    }

    pub(crate) fn hurting(self, inodes: impl IntoIterator<Item = Ino>) -> Self {
        Self { hurt: inodes.into_iter().collect(), ..self }
    }

    fn disk_sector(&self, volume: &Volume) -> Option<u64> {
        let offset = self.place.offset.filter(|_| self.place.device == Section::Data)?;
        // What the kernel's log shows is the bad sector, and not the start of the block around it.
        let first_bad = self.bad_run.map_or(offset, |(_, start)| start.max(offset));
        volume.readers.devices.disk_sector(first_bad).map(|sector| sector.0)
    }

    /// Faults with the same key most likely have one cause.
    fn key(&self, severity: Severity) -> Key {
        if let Some((section, start)) = self.bad_run {
            return (severity, Structure::device(section), None, Some(start), self.code);
        }
        let Place { structure, group, inode, .. } = self.place;
        let about_block = matches!(
            self.code,
            Code::Unreadable
                | Code::BadMagic
                | Code::BadChecksum
                | Code::WrongUuid
                | Code::WrongAddress
        );
        match (self.code, structure) {
            // A log that was reset is behind every block.
            (Code::LsnAhead, _) => (severity, Structure::Log, None, None, self.code),
            (Code::SuperblockMismatch, _) => (severity, structure, None, None, self.code),
            (Code::Disconnected | Code::WrongAllocation | Code::BadUnlinkedList, _) => {
                (severity, structure, group, None, self.code)
            }
            (_, Structure::Inode) if about_block => {
                (severity, structure, group, inode.map(|inode| inode.0 / 64), self.code)
            }
            _ => (severity, structure, group, inode.map(|inode| inode.0), self.code),
        }
    }
}

type Key = (Severity, Structure, Option<Group>, Option<u64>, Code);

struct Merged {
    first: Problem,
    occurrences: u64,
    hurt: BTreeSet<Ino>,
}

#[derive(Default)]
struct State {
    findings: BTreeMap<Key, Merged>,
    faults: u64,
    gaps: BTreeSet<NotChecked>,
    /// Every inode that a fault is about, also in the findings that were left out.
    faulty_inodes: InodeSet,
    /// For the diagnosis: the first structure in each page of 4 KiB that is not what it should be.
    suspects: BTreeMap<u64, (u64, Place)>,
    /// Kept only for a repair.
    blame: Option<Blame>,
}

/// Whether `key` would be among the `most` lowest. To keep those gives the same result in whichever order they come.
fn has_room<K: Ord, V>(map: &BTreeMap<K, V>, key: &K, most: usize) -> bool {
    map.len() < most || map.last_key_value().is_some_and(|(last, _)| key <= last)
}

impl State {
    fn suspect(&mut self, offset: u64, place: Place) {
        let page = offset / 4096;
        if !has_room(&self.suspects, &page, MOST_SUSPECTS) {
            return;
        }
        let first = self.suspects.entry(page).or_insert((offset, place));
        *first = (offset, place).min(*first);
        if self.suspects.len() > MOST_SUSPECTS {
            self.suspects.pop_last();
        }
    }

    fn merge(&mut self, key: Key, new: Merged, limit: usize) {
        let Some(merged) = self.findings.get_mut(&key) else {
            self.findings.insert(key, new);
            if self.findings.len() > limit {
                self.findings.pop_last();
            }
            return;
        };
        merged.occurrences += new.occurrences;
        for inode in new.hurt {
            insert_bounded(&mut merged.hurt, inode, MOST_FILES);
        }
        if new.first.precedes(&merged.first) {
            merged.first = new.first;
        }
    }

    fn is_new(&self, key: &Key, limit: usize) -> bool {
        has_room(&self.findings, key, limit) && !self.findings.contains_key(key)
    }
}

/// All damage that a check has found, for a repair to act on.
#[derive(Default)]
pub(crate) struct Blame {
    /// Without offsets. The files that a fault hurts count as inodes with its code.
    pub faults: BTreeSet<(Place, Code)>,
    /// The latest of the LSNs that are ahead of the log.
    pub newest_lsn: Option<Lsn>,
}

impl Blame {
    /// A log of 2 GiB gets so far only after 2 EiB have been written to it, so the LSN itself is wrong.
    pub(crate) const WILD_CYCLE: u32 = 1 << 30;

    fn add(&mut self, problem: &Problem) {
        match problem.detail {
            Detail::Fault(Fault { code: Code::LsnAhead, found: Value::Lsn(lsn), .. })
                if lsn.cycle() < Self::WILD_CYCLE =>
            {
                self.newest_lsn = self.newest_lsn.max(Some(lsn))
            }
            _ => {
                self.faults.insert((
                    Place { offset: None, file_block: None, ..problem.place },
                    problem.code,
                ));
                self.faults.extend(
                    problem
                        .hurt
                        .iter()
                        .map(|&inode| (Place::in_inode(Structure::Inode, inode), problem.code)),
                );
            }
        }
    }

    fn add_all(&mut self, other: Self) {
        self.faults.extend(other.faults);
        self.newest_lsn = self.newest_lsn.max(other.newest_lsn);
    }
}

pub(crate) struct Collector {
    limit: usize,
    state: Mutex<State>,
}

/// Keeps the lowest of a set, plus one to tell that there were more.
fn insert_bounded<T: Ord>(set: &mut BTreeSet<T>, item: T, most: usize) {
    set.insert(item);
    if set.len() > most + 1 {
        set.pop_last();
    }
}

impl Collector {
    pub(crate) fn new(limit: usize) -> Self {
        Self { limit, state: Mutex::default() }
    }

    /// Also keeps the place of every fault, however many there are.
    pub(crate) fn blaming(limit: usize) -> Self {
        Self { limit, state: State { blame: Some(Blame::default()), ..State::default() }.into() }
    }

    #[cfg(feature = "repair")]
    pub(crate) fn take_blame(&self) -> Blame {
        self.state().blame.take().unwrap_or_default()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[cold]
    pub(crate) fn add(&self, problem: Problem, severity: Severity) {
        let mut state = self.state();
        state.faults += 1;
        let inodes = || problem.place.inode.iter().chain(&problem.hurt).copied();
        inodes().for_each(|inode| state.faulty_inodes.insert(inode));
        state
            .blame
            .iter_mut()
            .filter(|_| severity == Severity::Damage)
            .for_each(|blame| blame.add(&problem));
        let is_foreign = matches!(
            problem.code,
            Code::BadMagic
                | Code::BadChecksum
                | Code::WrongUuid
                | Code::WrongAddress
                | Code::WrongOwner
                | Code::BadLog
        );
        if let Some(offset) =
            problem.place.offset.filter(|_| is_foreign && severity == Severity::Damage)
        {
            state.suspect(offset, problem.place);
        }
        let key = problem.key(severity);
        if has_room(&state.findings, &key, self.limit) {
            let mut hurt = BTreeSet::new();
            inodes().for_each(|inode| insert_bounded(&mut hurt, inode, MOST_FILES));
            state.merge(key, Merged { first: problem, occurrences: 1, hurt }, self.limit);
        }
    }

    /// Adds damage unless its like has been reported, or may have been and was left out.
    pub(crate) fn add_if_new(&self, problem: Problem) {
        if self.state().is_new(&problem.key(Severity::Damage), self.limit) {
            self.add(problem, Severity::Damage);
        }
    }

    pub(crate) fn absorb(&self, other: Self) {
        let mut state = self.state();
        let other = other.into_state();
        state.faults += other.faults;
        state.faulty_inodes.add_all(&other.faulty_inodes);
        state.blame.iter_mut().zip(other.blame).for_each(|(own, other)| own.add_all(other));
        other.suspects.into_values().for_each(|(offset, place)| state.suspect(offset, place));
        for (key, merged) in other.findings {
            state.merge(key, merged, self.limit);
        }
    }

    /// Takes the failed reads of a second reading that the first did not have.
    pub(crate) fn adopt_new_read_errors(&self, other: Self) {
        let mut state = self.state();
        for (key, merged) in other.into_state().findings {
            if merged.first.code == Code::Unreadable && state.is_new(&key, self.limit) {
                state.faults += merged.occurrences;
                state.merge(key, merged, self.limit);
            }
        }
    }

    pub(crate) fn has_damage(&self) -> bool {
        self.state()
            .findings
            .keys()
            .next()
            .is_some_and(|(severity, ..)| *severity == Severity::Damage)
    }

    /// Whether the verdict would be healthy.
    pub(crate) fn is_clear(&self) -> bool {
        !self.has_damage() && self.state().gaps.is_empty()
    }

    pub(crate) fn suspects(&self) -> Vec<(u64, Place)> {
        self.state().suspects.values().copied().collect()
    }

    /// Those of `inodes` that no fault is about.
    pub(crate) fn faultless_among(&self, inodes: &InodeSet) -> InodeSet {
        inodes.without(&self.state().faulty_inodes)
    }

    /// The inodes that the kept findings name.
    pub(crate) fn hurt_inodes(&self) -> BTreeSet<Ino> {
        self.state().findings.values().flat_map(|merged| merged.hurt.iter().copied()).collect()
    }

    fn into_state(self) -> State {
        self.state.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether damage has been reported at this very place.
    pub(crate) fn has_damage_at(&self, place: &Place) -> bool {
        let is_there = |known: &Place| {
            known.offset.is_some() && known.offset == place.offset
                || known.inode.is_some() && known.inode == place.inode
        };
        let state = self.state();
        let mut damage = state.findings.iter().filter(|((it, ..), _)| *it == Severity::Damage);
        damage.any(|(_, merged)| is_there(&merged.first.place))
    }

    #[cold]
    pub(crate) fn add_error(&self, error: &Error, severity: Severity) {
        match error {
            Error::Corrupt(corruption) => {
                self.add(Problem::of(corruption.place, &corruption.fault), severity)
            }
            Error::Read { place, source } => {
                let problem = match failure::cause::<Unreadable>(source) {
                    Some(bad) => Problem::unreadable(**place, bad),
                    None => Problem::new(
                        **place,
                        Detail::Unreadable { run: None, why: ReadFailure::of(source) },
                    ),
                };
                self.add(problem, severity)
            }
            Error::NotCaptured(place) => self.skip(Unchecked::NotInDump(**place)),
            other => self.skip(Unchecked::BehindError(other)),
        }
    }

    #[cold]
    pub(crate) fn skip(&self, part: Unchecked<'_>) {
        insert_bounded(&mut self.state().gaps, part.into(), MOST_GAPS);
    }

    pub(crate) fn into_report(
        self,
        volume: Option<&Volume>,
        covered: Coverage,
        paths: &BTreeMap<Ino, Vec<Name>>,
    ) -> Report {
        let State { findings, faults, gaps, .. } = self.into_state();
        let describe = |((severity, ..), merged): (Key, Merged)| {
            let disk_sector = volume.and_then(|volume| merged.first.disk_sector(volume));
            let Problem { place, code, detail, .. } = merged.first;
            let Wording { sentence, field, expected, found } = detail.wording();
            let named =
                |&inode| HurtFile { inode, paths: paths.get(&inode).cloned().unwrap_or_default() };
            let files = merged.hurt.iter().take(MOST_FILES).map(named).collect();
            Finding {
                code,
                severity,
                place,
                disk_sector,
                message: sentence,
                detail: Some(detail),
                field,
                expected,
                found,
                occurrences: merged.occurrences,
                files,
                more_files: merged.hurt.len() > MOST_FILES,
                db_commands: super::db_commands::commands(&place, volume),
            }
        };
        let findings: Vec<Finding> = findings.into_iter().map(describe).collect();
        let mut not_checked: Vec<NotChecked> = gaps.into_iter().collect();
        if let Some(last) = not_checked.get_mut(MOST_GAPS) {
            last.what = "further parts, which this list has no room for".into();
        }
        let verdict = match findings.first() {
            Some(worst) if worst.severity == Severity::Damage => Verdict::Damaged,
            _ if not_checked.is_empty() => Verdict::Healthy,
            _ => Verdict::Unknown,
        };
        let omitted = faults - findings.iter().map(|finding| finding.occurrences).sum::<u64>();
        Report {
            verdict,
            findings,
            omitted,
            not_checked,
            notes: Vec::new(),
            covered,
            replay: None,
            losses: Vec::new(),
            cut_off: Vec::new(),
            totals: None,
            doubts: Vec::new(),
            diagnoses: Vec::new(),
            next_steps: Vec::new(),
            map: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_damage_at_a_known_place_stands_for_another_error() {
        let collector = Collector::new(10);
        let log = Place::new(Structure::Log);
        let add =
            |place, severity| collector.add(Problem::new(place, Detail::GrowthInLog), severity);
        add(log.at(512), Severity::Warning);
        add(Place::new(Structure::Quota), Severity::Damage);
        assert!(!collector.has_damage_at(&log.at(512)) && !collector.has_damage_at(&log));
        add(log.at(512), Severity::Damage);
        assert!(collector.has_damage_at(&log.at(512)));
    }
}
