//! When a mountpath is probed, withheld and given up.
//!
//! A failing disk often hangs before it fails. So the policy has two halves. [`start`](Policy::start)
//! chooses the next job, and keeps a burst of errors from making a burst of checks.
//! [`tick`](Policy::tick) times the job that runs: one that makes no progress is first slow, then
//! suspect, which withholds the mountpath, and at last hung, which disables it.
//!
//! It does no I/O and reads no clock. The time is passed in, so that tests can play any history.

use crate::{Config, State};
use std::ops::RangeInclusive;
use std::time::Duration;

/// Work that touches a mountpath's disk. Only one runs at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Job {
    /// See whether its file system is mounted and on which disks, and start its watches.
    Look,
    /// Take the news from its watches.
    Listen,
    /// Run the probes and the checkers, for a verdict.
    Check,
}

/// What a look at a mountpath's root has found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Presence {
    Mounted,
    Absent,
    Unreachable,
}

/// A root that was not found is looked for again after the first of these times, and then after
/// twice as long each time, up to the second. Not all causes show in the list of mounts.
const LOOK_AGAIN: RangeInclusive<Duration> = Duration::from_millis(500)..=Duration::from_secs(30);

/// How long a job has gone without progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Delay {
    None,
    Slow,
    Suspect,
    Hung,
}

#[derive(Clone, Copy, Debug)]
struct Running {
    job: Job,
    alive_at: Duration,
    delay: Delay,
}

#[derive(Clone, Copy, Debug)]
struct NextLook {
    due: Duration,
    /// How long the wait for it is, so that the one after can be twice that.
    wait: Duration,
}

/// The wait for a periodic check.
#[derive(Clone, Copy, Debug)]
struct Rest {
    since: Duration,
    /// Of the configured interval. It is random, so that a server's disks are not all checked at once.
    share: f64,
}

/// What has been asked for, and not started yet.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Wanted {
    pub look: bool,
    pub listen: bool,
    /// By an error: waits for the interval.
    pub routine: bool,
    /// By a watch: does not.
    pub urgent: bool,
    /// By a person: runs whatever the state.
    pub manual: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Policy {
    pub wanted: Wanted,
    /// `None` until the first look.
    pub presence: Option<Presence>,
    /// Whether another process has found it suspect.
    pub is_suspect_elsewhere: bool,
    /// Only while the root is missing.
    next_look: Option<NextLook>,
    /// Whether it is disabled or detached.
    pub retired: bool,
    running: Option<Running>,
    last_check: Option<Duration>,
    periodic: Option<Rest>,
}

impl Policy {
    pub(crate) fn retired() -> Self {
        Self { retired: true, ..Self::default() }
    }

    pub(crate) fn state(&self) -> State {
        match self.presence {
            _ if self.retired => State::Disabled,
            _ if self.delay() >= Delay::Suspect || self.is_suspect_elsewhere => State::Suspect,
            None => State::Pending,
            Some(Presence::Absent) => State::Absent,
            Some(Presence::Unreachable) => State::Unreachable,
            Some(Presence::Mounted) => State::Available,
        }
    }

    /// Takes in what a look has found. `jitter` is from 0 to 1.
    pub(crate) fn saw(&mut self, presence: Presence, now: Duration, jitter: f64) {
        if self.presence.replace(presence) != Some(presence) {
            self.rest(now, jitter);
            self.next_look = None;
        }
        if presence == Presence::Mounted {
            self.next_look = None;
            return;
        }
        let wait = match self.next_look {
            Some(last) => (2 * last.wait).min(*LOOK_AGAIN.end()),
            None => *LOOK_AGAIN.start(),
        };
        self.next_look = Some(NextLook { due: now + wait, wait });
    }

    fn look_due(&self) -> Option<Duration> {
        self.next_look.filter(|_| !self.retired).map(|look| look.due)
    }

    pub(crate) fn delay(&self) -> Delay {
        self.running.map_or(Delay::None, |running| running.delay)
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.running.is_none()
    }

    /// Starts the wait for a periodic check. `jitter` is from 0 to 1.
    pub(crate) fn rest(&mut self, now: Duration, jitter: f64) {
        self.periodic = Some(Rest { since: now, share: 0.75 + jitter / 2.0 });
    }

    /// When a check is due. Zero means at once.
    fn next_check(&self, config: &Config) -> Option<Duration> {
        if self.wanted.manual {
            return Some(Duration::ZERO);
        }
        if !config.enabled || self.retired {
            return None;
        }
        if self.wanted.urgent {
            return Some(Duration::ZERO);
        }
        // However many errors are reported, they get one check in each interval.
        let for_errors = match self.last_check {
            _ if !self.wanted.routine => None,
            Some(last) => Some(last + config.min_interval),
            None => Some(Duration::ZERO),
        };
        let periodic = match (self.periodic, config.probe_interval, self.presence) {
            (Some(rest), Some(interval), Some(Presence::Mounted)) => {
                Some(rest.since + interval.mul_f64(rest.share))
            }
            _ => None,
        };
        for_errors.into_iter().chain(periodic).min()
    }

    /// The job to start now, if any.
    pub(crate) fn start(&mut self, now: Duration, config: &Config) -> Option<Job> {
        if !self.is_idle() {
            return None;
        }
        if self.retired {
            // A look still says which disk to pull.
            self.wanted =
                Wanted { manual: self.wanted.manual, look: self.wanted.look, ..Wanted::default() };
        }
        // A look comes first, or a check might judge whatever else is at the path.
        let job = if std::mem::take(&mut self.wanted.look)
            || self.look_due().is_some_and(|due| due <= now)
        {
            Job::Look
        } else if self.next_check(config).is_some_and(|due| due <= now) {
            // One check answers all who have asked for one.
            self.wanted = Wanted { listen: self.wanted.listen, ..Wanted::default() };
            Job::Check
        } else if std::mem::take(&mut self.wanted.listen) {
            Job::Listen
        } else {
            return None;
        };
        self.running = Some(Running { job, alive_at: now, delay: Delay::None });
        Some(job)
    }

    /// Takes in the time and the job's last sign of life. Returns the delay if it has grown.
    pub(crate) fn tick(
        &mut self,
        now: Duration,
        alive_at: Duration,
        config: &Config,
    ) -> Option<Delay> {
        let running = self.running.as_mut()?;
        running.alive_at = running.alive_at.max(alive_at);
        let passed =
            limits(config).into_iter().rfind(|&(_, limit)| now >= running.alive_at + limit);
        let delay = passed.map_or(Delay::None, |(delay, _)| delay);
        let has_grown = delay > running.delay;
        running.delay = delay;
        has_grown.then_some(delay)
    }

    pub(crate) fn finish(&mut self, now: Duration, jitter: f64) {
        if self.running.take().is_some_and(|running| running.job == Job::Check) {
            self.last_check = Some(now);
            self.rest(now, jitter);
        }
    }

    /// When `start` or `tick` will next have something to say, if nothing else happens.
    pub(crate) fn deadline(&self, now: Duration, config: &Config) -> Option<Duration> {
        let Some(running) = self.running else {
            return self.next_check(config).into_iter().chain(self.look_due()).min();
        };
        let next = limits(config)
            .into_iter()
            .find(|&(delay, _)| delay > running.delay)
            .map(|(_, limit)| running.alive_at + limit);
        // A sign of life wakes no one, so it is looked for while the mountpath is withheld.
        next.into_iter()
            .chain((running.delay == Delay::Suspect).then(|| now + config.slow_after))
            .min()
    }
}

fn limits(config: &Config) -> [(Delay, Duration); 3] {
    [
        (Delay::Slow, config.slow_after),
        (Delay::Suspect, config.suspect_after),
        (Delay::Hung, config.fault_after),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn available() -> Policy {
        Policy { presence: Some(Presence::Mounted), ..Policy::default() }
    }

    /// Random histories, held against rules that are stated apart from the machine.
    #[test]
    fn the_rules_hold_in_any_history() {
        let config = Config::default();
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut policy = available();
            let mut now = Duration::ZERO;
            let mut started = None;
            let mut last_end = None;
            let mut owed = false;
            let mut at_once = false;
            let mut manual = false;
            for _ in 0..400 {
                let promised = policy.deadline(now, &config);
                now += SECOND * [0, 1, 10, 100][random.usize(..4)];
                let event = random.u8(..12);
                match event {
                    0..=2 => (policy.wanted.routine, owed) = (true, true),
                    3 => (policy.wanted.urgent, at_once) = (true, true),
                    4 => (policy.wanted.manual, manual) = (true, true),
                    5 => policy.retired = random.u8(..4) == 0,
                    6..=8 if started.take().is_some() => {
                        (policy.finish(now, 0.5), last_end = Some(now)).0
                    }
                    _ => {}
                }
                let grown = policy.tick(now, Duration::ZERO, &config);
                let waited = started.map_or(Duration::ZERO, |started| now - started);
                assert_eq!(
                    policy.state() == State::Available,
                    !policy.retired && waited < 30 * SECOND,
                    "seed {seed}"
                );
                assert_eq!(policy.delay() == Delay::Hung, waited >= 600 * SECOND);

                (owed, at_once) = if policy.retired && started.is_none() {
                    (false, false)
                } else {
                    (owed, at_once)
                };
                let rested = last_end.is_none_or(|end| now >= end + 240 * SECOND);
                let due = started.is_none() && (manual || at_once || owed && rested);
                assert_eq!(policy.start(now, &config), due.then_some(Job::Check), "seed {seed}");
                assert!(
                    event <= 8
                        || !(due || grown.is_some())
                        || promised.is_some_and(|deadline| deadline <= now),
                    "the scheduler would have slept through this"
                );
                if due {
                    (started, owed, at_once, manual) = (Some(now), false, false, false);
                }
            }
        }
    }

    #[test]
    fn periodic_checks_are_off_unless_asked_for_and_then_jittered() {
        let periodic = Config { probe_interval: Some(100 * SECOND), ..Config::default() };
        for (jitter, due) in [(0.0, 75), (1.0, 125)] {
            let mut policy = available();
            policy.rest(Duration::ZERO, jitter);
            assert_eq!(policy.deadline(Duration::ZERO, &Config::default()), None);
            assert_eq!(policy.deadline(Duration::ZERO, &periodic), Some(due * SECOND));
            assert_eq!(
                policy.deadline(Duration::ZERO, &Config { enabled: false, ..periodic.clone() }),
                None
            );
        }
    }

    #[test]
    fn a_missing_root_is_looked_for_ever_more_rarely_until_it_is_back() {
        let config = Config::default();
        let mut policy = Policy::default();
        let mut now = Duration::ZERO;
        let mut waits = Vec::new();
        for _ in 0..8 {
            policy.saw(Presence::Unreachable, now, 0.5);
            let due = policy.deadline(now, &config).unwrap();
            waits.push((due - std::mem::replace(&mut now, due)).as_secs());
            assert_eq!(policy.start(now, &config), Some(Job::Look));
            policy.finish(now, 0.5);
        }
        assert_eq!(waits, [0, 1, 2, 4, 8, 16, 30, 30]);
        policy.saw(Presence::Mounted, now, 0.5);
        assert_eq!((policy.state(), policy.deadline(now, &config)), (State::Available, None));
    }

    #[test]
    fn progress_puts_the_deadlines_off() {
        let config = Config::default();
        let mut policy = available();
        policy.wanted.manual = true;
        policy.start(Duration::ZERO, &config);
        assert_eq!(policy.tick(31 * SECOND, Duration::ZERO, &config), Some(Delay::Suspect));
        assert_eq!(
            (policy.tick(700 * SECOND, 699 * SECOND, &config), policy.state()),
            (None, State::Available)
        );
    }
}
