//! Gathers findings from all threads: merged, bounded, and in an order that threads do not affect.

use super::{Coverage, Finding, Gap, HurtFile, NotChecked, Report, Severity, Verdict};
use crate::format::{Code, Fault, Group, Ino};
use crate::{Error, Place, Structure, Volume};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

const MOST_FILES: usize = 64;
const MOST_PATHS: usize = 16;
const MOST_GAPS: usize = 100;

/// One fault, before it is merged with its like.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Problem {
    pub place: Place,
    pub code: Code,
    pub field: String,
    pub expected: String,
    pub found: String,
    /// Files that are hurt besides the one of `place`.
    pub hurt: Vec<Ino>,
}

impl Problem {
    pub(super) fn new(
        place: Place,
        code: Code,
        field: impl ToString,
        expected: impl ToString,
        found: impl ToString,
    ) -> Self {
        Self {
            place,
            code,
            field: field.to_string(),
            expected: expected.to_string(),
            found: found.to_string(),
            hurt: Vec::new(),
        }
    }

    pub(super) fn of(place: Place, fault: &Fault) -> Self {
        Self::new(place, fault.code, fault.field_path(), fault.expected, fault.found)
    }

    pub(super) fn hurting(self, inodes: impl IntoIterator<Item = Ino>) -> Self {
        Self { hurt: inodes.into_iter().collect(), ..self }
    }

    /// Faults with the same key most likely have one cause.
    fn key(&self, severity: Severity) -> Key {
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
}

pub(super) struct Collector {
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
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[cold]
    pub(super) fn add(&self, problem: Problem, severity: Severity) {
        let mut state = self.state();
        state.faults += 1;
        let merged = state.findings.entry(problem.key(severity)).or_insert_with(|| Merged {
            first: problem.clone(),
            occurrences: 0,
            hurt: BTreeSet::new(),
        });
        merged.occurrences += 1;
        for &inode in problem.place.inode.iter().chain(&problem.hurt) {
            insert_bounded(&mut merged.hurt, inode, MOST_FILES);
        }
        if problem < merged.first {
            merged.first = problem;
        }
        // Keeping the lowest keys gives the same result in whichever order they come.
        if state.findings.len() > self.limit {
            state.findings.pop_last();
        }
    }

    #[cold]
    pub(super) fn add_error(&self, error: &Error, severity: Severity) {
        match error {
            Error::Corrupt(corruption) => {
                self.add(Problem::of(corruption.place, &corruption.fault), severity)
            }
            Error::Read { place, source } => {
                self.add(Problem::new(**place, Code::Unreadable, "read", "data", source), severity)
            }
            Error::NotCaptured(place) => {
                self.skip(Gap::NotCaptured, format!("{place}: not captured by the metadump"))
            }
            other => self.skip(Gap::Unreachable, other.to_string()),
        }
    }

    #[cold]
    pub(super) fn skip(&self, reason: Gap, what: String) {
        insert_bounded(&mut self.state().gaps, NotChecked { reason, what }, MOST_GAPS);
    }

    pub(super) fn into_report(self, volume: Option<&Volume>, covered: Coverage) -> Report {
        let State { findings, faults, gaps } =
            self.state.into_inner().unwrap_or_else(PoisonError::into_inner);
        let hurt = findings.values().flat_map(|merged| merged.hurt.iter().copied());
        let paths = volume.map(|volume| volume.paths(hurt, MOST_PATHS)).unwrap_or_default();
        let describe = |((severity, ..), merged): (Key, Merged)| {
            let Problem { place, code, field, expected, found, .. } = merged.first;
            let named =
                |&inode| HurtFile { inode, paths: paths.get(&inode).cloned().unwrap_or_default() };
            let files = merged.hurt.iter().take(MOST_FILES).map(named).collect();
            Finding {
                code,
                severity,
                place,
                field,
                expected,
                found,
                occurrences: merged.occurrences,
                files,
                more_files: merged.hurt.len() > MOST_FILES,
                db_commands: super::inspect::commands(&place, volume),
            }
        };
        let findings: Vec<Finding> = findings.into_iter().map(describe).collect();
        let mut not_checked: Vec<NotChecked> = gaps.into_iter().collect();
        if let Some(last) = not_checked.get_mut(MOST_GAPS) {
            last.what = "more parts than this list holds".into();
        }
        let verdict = match findings.first() {
            Some(worst) if worst.severity == Severity::Damage => Verdict::Damaged,
            _ if not_checked.is_empty() => Verdict::Healthy,
            _ => Verdict::Unknown,
        };
        let omitted = faults - findings.iter().map(|finding| finding.occurrences).sum::<u64>();
        Report { verdict, findings, omitted, not_checked, covered }
    }
}
