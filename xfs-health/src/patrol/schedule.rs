//! Decides which job runs when, and keeps the records.

use super::mounted::{self, Mounted};
use super::outcome::{Control, Ending, Outcome};
use super::status::Pass;
use super::store::Store;
use super::{Event, Kind, Patrol, Status, Volume, job, snapshot};
use crate::{Error, Result, Sector, Verdict};
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant, UNIX_EPOCH};

/// How soon a cancellation, or the end of the hours, is noticed.
const TURN: Duration = Duration::from_millis(200);
/// How often the mounts are read, and the caller hears of progress.
const TICK: Duration = Duration::from_secs(10);
/// A crash costs at most this much of a scan.
const SAVE_EVERY: Duration = Duration::from_secs(60);
/// After a pass that failed, the next waits this long, or for its interval if that is shorter.
const RETRY_AFTER: Duration = Duration::from_secs(6 * 3600);

/// A file system that is mounted.
struct Member {
    mounted: Mounted,
    /// Its place among the records.
    record: usize,
    running: Option<(Kind, Arc<Control>)>,
    failed: BTreeMap<Kind, Instant>,
    /// The kinds of which a pass has ended in this run.
    ended: BTreeSet<Kind>,
}

struct Schedule<'a> {
    patrol: &'a Patrol,
    wanted: Vec<PathBuf>,
    store: Store,
    /// Also of volumes that are not mounted now.
    records: Vec<Volume>,
    /// By the number of their device.
    members: BTreeMap<u64, Member>,
    /// The file systems that could not be opened, each as a volume that is not covered.
    unopened: BTreeMap<u64, Volume>,
    saved: (Instant, Vec<Volume>),
    tell: &'a mut dyn FnMut(&Event, &[Volume]),
}

fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

impl Patrol {
    /// Patrols until it is cancelled, and returns what is known of each mounted volume.
    ///
    /// `on_event` gets each event on this thread, with the volumes as they then are.
    ///
    /// # Errors
    ///
    /// If a named mount is no XFS, or the state file is damaged, cannot be written, or is in use.
    pub fn run(self, mut on_event: impl FnMut(&Event, &[Volume])) -> Result<Vec<Volume>> {
        let wanted = mounted::resolve(&self.mounts)?;
        let (store, records) = Store::open(&self.state_file)?;
        store.save(&records)?;
        let saved = (Instant::now(), records.clone());
        let mut schedule = Schedule {
            patrol: &self,
            wanted,
            store,
            records,
            members: BTreeMap::new(),
            unopened: BTreeMap::new(),
            saved,
            tell: &mut on_event,
        };
        if let Err(error) = snapshot::remove_snapshots() {
            schedule.warn(format!(
                "a snapshot that an earlier patrol has left was not removed: {error}"
            ));
        }
        schedule.run();
        schedule.store.save(&schedule.records)?;
        Ok(schedule.volumes())
    }
}

impl Schedule<'_> {
    fn run(&mut self) {
        let (sender, outcomes) = mpsc::channel();
        let mut ticked: Option<Instant> = None;
        loop {
            if ticked.is_none_or(|ticked| ticked.elapsed() >= TICK) {
                ticked = Some(Instant::now());
                self.follow_mounts();
                self.tell(Event::Tick);
            }
            let is_cancelled = self.patrol.cancel.load(Relaxed);
            let may_work =
                !is_cancelled && self.patrol.works_at(crate::kernel::process::local_hour());
            for (kind, control) in
                self.members.values().filter_map(|member| member.running.as_ref())
            {
                control.stop.fetch_or(is_cancelled || !may_work && *kind == Kind::Scan, Relaxed);
            }
            while let Some((number, kind)) = self.next_job().filter(|_| may_work) {
                self.start(number, kind, sender.clone());
            }
            let is_idle = self.members.values().all(|member| member.running.is_none());
            if is_idle && (is_cancelled || self.patrol.once) {
                return;
            }
            let ended = outcomes.recv_timeout(TURN);
            self.note_progress();
            if let Ok((number, outcome)) = ended {
                self.finish(number, outcome);
            }
            if self.saved.0.elapsed() >= SAVE_EVERY {
                self.save();
            }
        }
    }

    fn volumes(&self) -> Vec<Volume> {
        let mounted = self.members.values().map(|member| &self.records[member.record]);
        let mut volumes: Vec<Volume> = mounted.chain(self.unopened.values()).cloned().collect();
        volumes.sort_by(|one, other| one.path.cmp(&other.path));
        volumes
    }

    fn tell(&mut self, event: Event) {
        #[cfg(feature = "tracing")]
        match event {
            Event::Tick => {}
            Event::Began { .. } | Event::Ended { verdict: Verdict::Healthy, .. } => {
                tracing::info!("{event}")
            }
            _ => tracing::warn!("{event}"),
        }
        let volumes = self.volumes();
        (self.tell)(&event, &volumes);
    }

    fn warn(&mut self, warning: String) {
        self.tell(Event::Warning { warning });
    }

    /// An idle patrol writes nothing, so that a disk can sleep.
    fn save(&mut self) {
        self.saved.0 = Instant::now();
        if self.saved.1 != self.records {
            match self.store.save(&self.records) {
                Ok(()) => self.saved.1 = self.records.clone(),
                Err(error) => self.warn(format!(
                    "{error}. The patrol goes on, but would lose its position in a restart"
                )),
            }
        }
    }

    fn follow_mounts(&mut self) {
        let paths = mounted::paths(&self.wanted);
        // Another file system can have been mounted from the same device, and that shows when it is opened.
        let is_there = |number, member: &Member| {
            paths.contains_key(number)
                && !matches!(member.mounted.mount.geometry(), Err(Error::Unmounted(_)))
        };
        let gone: Vec<u64> = self
            .members
            .iter()
            .filter(|(number, it)| it.running.is_none() && !is_there(*number, it))
            .map(|it| *it.0)
            .collect();
        gone.iter().for_each(|number| _ = self.members.remove(number));
        self.unopened.retain(|number, _| paths.contains_key(number));

        let mut new = Vec::new();
        for (&number, path) in paths
            .iter()
            .filter(|(number, _)| !self.members.contains_key(number))
            .collect::<Vec<_>>()
        {
            match Mounted::open(path) {
                Ok(mounted) => new.push((number, mounted)),
                Err(error) => self.note_unopened(number, path.clone(), &error),
            }
        }
        // Clones share a UUID, so those whose path is on record choose first.
        new.sort_by_key(|(_, it)| {
            !self
                .records
                .iter()
                .any(|record| record.path == it.mount.path() && record.uuid == it.mount.uuid())
        });
        for (number, mounted) in new {
            self.unopened.remove(&number);
            let record = self.record_of(&mounted);
            self.members.insert(
                number,
                Member {
                    mounted,
                    record,
                    running: None,
                    failed: BTreeMap::new(),
                    ended: BTreeSet::new(),
                },
            );
        }
    }

    fn new_volume(&self, uuid: crate::Uuid, path: PathBuf) -> Volume {
        let status = |interval| Status { interval, ..Status::default() };
        Volume {
            uuid,
            path,
            first_seen: now(),
            scrub: status(self.patrol.scrub_interval),
            scan: status(self.patrol.scan_interval),
        }
    }

    fn note_unopened(&mut self, number: u64, path: PathBuf, error: &Error) {
        let mut volume = self.new_volume(crate::Uuid([0; 16]), path);
        for status in [&mut volume.scrub, &mut volume.scan] {
            status.not_covered = Some(error.to_string());
            status
                .last
                .insert(Pass::new(now()))
                .add(if error.is_damage() { Verdict::Damaged } else { Verdict::Unknown }, &[]);
        }
        let warning = format!("{:?} is not patrolled: {error}", volume.path);
        if self.unopened.insert(number, volume).is_none() {
            self.warn(warning);
        }
    }

    fn record_of(&mut self, mounted: &Mounted) -> usize {
        let (uuid, path) = (mounted.mount.uuid(), mounted.mount.path());
        let is_free = |index: &usize| {
            self.records[*index].uuid == uuid && self.members.values().all(|it| it.record != *index)
        };
        let known = (0..self.records.len())
            .filter(is_free)
            .max_by_key(|&index| self.records[index].path == path);
        let index = known.unwrap_or_else(|| {
            self.records.push(self.new_volume(uuid, path.into()));
            self.records.len() - 1
        });
        let record = &mut self.records[index];
        record.path = path.into();
        record.scrub.interval = self.patrol.scrub_interval;
        record.scan.interval = self.patrol.scan_interval;
        // A scrub that was cut off starts anew.
        record.scrub.under_way = None;
        index
    }

    /// Scrubs come first, because they are short. Then comes what has been due for the longest.
    fn next_job(&self) -> Option<(u64, Kind)> {
        let is_free = |member: &Member| {
            !self
                .members
                .values()
                .any(|it| it.running.is_some() && it.mounted.shares_a_disk_with(&member.mounted))
        };
        let mut due = Vec::new();
        for (&number, member) in self.members.iter().filter(|(_, member)| is_free(member)) {
            let record = &self.records[member.record];
            for (kind, status) in [(Kind::Scrub, &record.scrub), (Kind::Scan, &record.scan)] {
                let retry_after = status.interval.unwrap_or_default().min(RETRY_AFTER);
                let rests =
                    member.failed.get(&kind).is_some_and(|failed| failed.elapsed() < retry_after);
                if !(rests || self.patrol.once && member.ended.contains(&kind)) {
                    due.extend(
                        status
                            .due(now())
                            .filter(|&due| due <= now())
                            .map(|due| (kind, status.under_way.is_none(), due, number)),
                    );
                }
            }
        }
        due.into_iter().min().map(|(kind, _, _, number)| (number, kind))
    }

    fn start(&mut self, number: u64, kind: Kind, outcomes: mpsc::Sender<(u64, Result<Outcome>)>) {
        let Some(member) = self.members.get_mut(&number) else { return };
        let control = Arc::<Control>::default();
        member.running = Some((kind, control.clone()));
        let status = self.records[member.record].status(kind);
        let is_news = status.under_way.is_none() && status.not_covered.is_none();
        let from = status.under_way.get_or_insert_with(|| Pass::new(now())).position;

        let (patrol, mounted) = (self.patrol.clone(), member.mounted.clone());
        let path = mounted.mount.path().to_owned();
        let on_failure = outcomes.clone();
        let failed = |source| Error::System { action: "run a job".into(), source };
        let work = move || {
            let outcome =
                std::panic::catch_unwind(|| job::run(&patrol, &mounted, kind, from, &control));
            _ = outcomes.send((
                number,
                outcome.unwrap_or_else(|_| Err(failed(std::io::Error::other("it has panicked")))),
            ));
        };
        if let Err(error) = std::thread::Builder::new().name("xfs-patrol".into()).spawn(work) {
            _ = on_failure.send((number, Err(failed(error))));
        }
        if is_news {
            self.tell(Event::Began { path, kind });
        }
    }

    fn note_progress(&mut self) {
        for member in self.members.values() {
            if let Some((kind, control)) = &member.running
                && let Some(pass) = &mut self.records[member.record].status(*kind).under_way
                && control.total.load(Relaxed) > 0
            {
                (pass.done, pass.total) = (control.done.load(Relaxed), control.total.load(Relaxed));
                // On a busy disk a slice takes minutes, and a crash should not cost all of it.
                pass.position.sector =
                    pass.position.sector.max(Sector(control.sound_until.load(Relaxed)));
            }
        }
    }

    fn finish(&mut self, number: u64, outcome: Result<Outcome>) {
        let Some(member) = self.members.get_mut(&number) else { return };
        let Some((kind, _)) = member.running.take() else { return };
        let path = member.mounted.mount.path().to_owned();
        let status = self.records[member.record].status(kind);
        let Outcome { verdict, findings, ending } = match outcome {
            Ok(outcome) => outcome,
            // Neither says anything about the disk. A scan keeps its position for the next time.
            Err(error @ (Error::Cancelled | Error::Unmounted(_))) => {
                status.under_way.take_if(|_| kind == Kind::Scrub);
                if matches!(error, Error::Unmounted(_)) {
                    self.members.remove(&number);
                }
                return;
            }
            Err(error) => {
                let verdict = if error.is_damage() { Verdict::Damaged } else { Verdict::Unknown };
                Outcome { verdict, findings: vec![error.to_string()], ending: Ending::Failed }
            }
        };

        let Some(pass) = &mut status.under_way else { return };
        pass.add(verdict, &findings);
        let verdict = pass.verdict;
        let mut events: Vec<Event> = findings
            .into_iter()
            .map(|finding| Event::Found { path: path.clone(), kind, finding })
            .collect();
        let was_not_covered = status.not_covered.take();
        match ending {
            Ending::Paused(position) => pass.position = position,
            Ending::NotCovered(why) => {
                status.under_way = None;
                status.not_covered = Some(why.clone());
                let is_news = member.ended.insert(kind) || was_not_covered != status.not_covered;
                events.extend(is_news.then_some(Event::NotCovered { path, kind, why }));
                member.failed.insert(kind, Instant::now());
            }
            Ending::Complete | Ending::Failed => {
                let is_complete = matches!(ending, Ending::Complete) && verdict != Verdict::Unknown;
                if is_complete {
                    (pass.done, pass.total) = (pass.total.max(1), pass.total.max(1));
                } else {
                    member.failed.insert(kind, Instant::now());
                }
                status.end_pass(is_complete, now());
                member.ended.insert(kind);
                events.push(Event::Ended { path, kind, verdict });
            }
        }
        if !events.is_empty() {
            self.save();
        }
        events.into_iter().for_each(|event| self.tell(event));
    }
}
