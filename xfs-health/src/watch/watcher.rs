//! The running watcher.
//!
//! Which *source* it has depends on the kernel: the health monitor tells of everything, fanotify only
//! that something went wrong, and polling nothing by itself. The kernel's log is read beside each. The
//! *marks* are the kernel's own notes of what is sick, and fill in what a source leaves out.
//!
//! Each turn has three steps, in [`digest`](Watcher::digest). It gathers what the sources have, which
//! touches no disk. If that calls for it, it opens the file system and looks at its marks. Then it
//! tells what it has learnt, with paths. The file system is closed again before the turn ends, so
//! that the watcher never stands in the way of an unmount.

use super::failed_reads::{self, FailedReads, Reread};
use super::feed::{Feed, News};
use super::flusher::Flusher;
use super::healer::Healer;
use super::instance::Instance;
use super::locator::BadSectors;
use super::locator::Locator;
use super::marks::{Marks, Walk};
use super::sight::Sight;
use super::{Notice, Source, State, WatchBuilder};
use crate::coverage::Ending;
use crate::kernel::events::wait_readable;
use crate::kernel_log::{self, Clearing};
use crate::kernel_log::{Access, Trouble};
use crate::monitor::{Condition, Event, EventKind, ShutdownReasons};
use crate::mount::Root;
use crate::scrub::Engine;
use crate::{Device, SectorRange};
use crate::{Error, Ino, Parts, Result, release};
use std::collections::{BTreeSet, VecDeque};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

const LOST_RECORDS: &str =
    "records of the kernel's log that were overwritten before they were read";

/// A running watcher.
///
/// As an iterator it blocks, and ends after the unmount. In an event loop, call
/// [`try_next`](Self::try_next) until it gives `None`, and only then poll [`as_fd`](AsFd::as_fd).
/// Any of these may read the disk, for paths and marks.
#[derive(Debug)]
pub struct Watcher {
    options: WatchBuilder,
    feed: Feed,
    sight: Sight,
    instance: Instance,
    state: State,
    marks: Marks,
    locator: Locator,
    failed_reads: FailedReads,
    /// `None` where the log is not read, or another source tells of failed writes.
    flusher: Option<Flusher>,
    /// The data device, if the file system has no other.
    only_device: Option<SectorRange>,
    last_io_error: Option<Instant>,
    healer: Healer,
    notices: VecDeque<Notice>,
    /// The device's count of reads when the last walk over all inodes ended.
    reads_after_walk: Option<u64>,
}

impl WatchBuilder {
    /// Starts listening, and reads the present marks.
    pub fn start(self) -> Result<Watcher> {
        Watcher::start(self)
    }
}

impl Watcher {
    fn start(options: WatchBuilder) -> Result<Self> {
        let root = options.mount.root()?;
        if options.repair {
            Engine::new(&root, Duration::ZERO, true).probe(true)?;
        }
        // Listening comes first, so that nothing falls between it and the marks.
        let (feed, log, history) = Feed::open(&options, &root)?;
        let sight = Sight {
            source: feed.source(),
            log,
            kernel_marks: release::marks_corruption(),
            reads_file_marks: options.file_marks,
            is_whole: root.is_whole,
            sees_all_devices: root.sees_all_devices(),
            can_flush_log: kernel_log::can_write(),
        };
        let started = Notice::Started {
            source: sight.source,
            kernel_log: log,
            blind_spots: sight.blind_spots(),
        };
        let mut watcher = Self {
            instance: Instance::of(&root)?,
            options,
            feed,
            sight,
            state: State::default(),
            marks: Marks::new(),
            locator: Locator::default(),
            failed_reads: FailedReads::default(),
            flusher: (sight.source == Source::Polling && log.is_followed()).then(Flusher::new),
            only_device: root
                .geometry
                .extent_on(Device::Data)
                .filter(|_| root.geometry.devices().count() == 1),
            last_io_error: None,
            healer: Healer::default(),
            notices: [started].into(),
            reads_after_walk: None,
        };
        drop(root);
        watcher.state.sources = Some((sight.source, log));
        // The first turn takes in all that happened before the start.
        if let Some(gap) = sight.misses_corruption() {
            watcher.note_gap(gap);
        }
        watcher.digest(News { log: history, is_due: true, ..News::default() }, Walk::Whole)?;
        Ok(watcher)
    }

    /// What is known so far, notices that have not been taken included.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// Where it gets its news, besides the kernel's log.
    pub fn source(&self) -> Source {
        self.sight.source
    }

    /// How much of the kernel's log it reads.
    pub fn kernel_log(&self) -> Access {
        self.sight.log
    }

    /// What its verdict is about, and what it is not, in words.
    pub fn covered(&self) -> String {
        self.sight.covered()
    }

    /// Says that a scan of every device has since found no bad sector. I/O errors are forgotten,
    /// and repairs go on.
    pub fn media_verified(&mut self) {
        self.state.forget_io_errors();
        self.healer = Healer::default();
    }

    /// Whether the last notice has been taken, so that `None` no longer means "not yet".
    pub fn has_ended(&self) -> bool {
        self.state.unmounted && self.notices.is_empty()
    }

    #[cfg(any(feature = "fshc", feature = "tokio"))]
    pub(crate) fn holds_notices(&self) -> bool {
        !self.notices.is_empty()
    }

    /// Looks now, without waiting for the next poll. Call this before a last verdict, which could
    /// otherwise miss a shutdown of a moment ago. What it finds waits as notices.
    pub fn catch_up(&mut self) -> Result<()> {
        if self.state.unmounted {
            return Ok(());
        }
        if let Some(flusher) = &mut self.flusher {
            flusher.flush(self.instance.writes());
        }
        let news = News { is_due: true, ..self.feed.gather(&self.options) };
        self.digest(news, Walk::Slice)
    }

    /// The next notice, if one is waiting.
    pub fn try_next(&mut self) -> Result<Option<Notice>> {
        if self.notices.is_empty() && !self.state.unmounted {
            if let Some(flusher) = &mut self.flusher {
                flusher.flush_if_due(self.instance.writes());
            }
            let news = self.feed.gather(&self.options);
            let walk = if news.may_have_lost { Walk::Whole } else { Walk::InTurn };
            self.digest(news, walk)?;
        }
        let notice = self.notices.pop_front();
        #[cfg(feature = "tracing")]
        match (&notice, self.options.mount.path()) {
            (None, _) => {}
            (Some(notice), mount) if self.state.verdict() == crate::Verdict::Healthy => {
                tracing::info!(?mount, "{notice}")
            }
            (Some(notice), mount) => tracing::warn!(?mount, "{notice}"),
        }
        Ok(notice)
    }

    /// The next notice, or `None` after `timeout` or at the end.
    pub fn next_timeout(&mut self, timeout: Duration) -> Result<Option<Notice>> {
        self.next_before(Instant::now().checked_add(timeout))
    }

    fn next_before(&mut self, deadline: Option<Instant>) -> Result<Option<Notice>> {
        loop {
            let notice = self.try_next()?;
            let expired = deadline.is_some_and(|deadline| Instant::now() >= deadline);
            if notice.is_some() || self.has_ended() || expired {
                return Ok(notice);
            }
            wait_readable(self.as_fd(), deadline)
                .map_err(|errno| errno.during("wait for health events"))?;
        }
    }

    /// One turn. News that is in hand is told even if more cannot be had.
    fn digest(&mut self, mut news: News, walk: Walk) -> Result<()> {
        self.take_in(&mut news);
        let mut outcome = match news.failure.take() {
            Some(error) => Err(error),
            None => Ok(()),
        };
        let mut root = None;
        if !news.unmounted && self.needs_a_look(&news) {
            let looked = match self.open_root() {
                Ok(opened) => self.look(root.insert(opened), &mut news, walk),
                Err(error) => Err(error),
            };
            // That the file system has shut down, or is gone, is news and no failure.
            let explained = looked.or_else(|error| self.explain(error, &mut news));
            outcome = outcome.and(explained);
        }
        self.tell(root.as_mut(), &news);
        if let Some(root) = root.filter(|_| !self.state.shut_down) {
            self.repair(&root, &news.events);
            self.drop_what_is_mended(&root);
        }
        if news.unmounted {
            self.finish();
        }
        if outcome.is_err() {
            // Until a look succeeds again, nothing says that the file system is well.
            self.state.ending = Ending::default();
        }
        outcome
    }

    /// Adds the news to the state, and drops from it what has been told before.
    fn take_in(&mut self, news: &mut News) {
        news.log.forgive_before(self.options.forgiven_before);
        for clearing in &news.log.clearings {
            self.clear(clearing);
        }
        let is_failed_write = |it: &kernel_log::Entry| {
            matches!(it.trouble, Trouble::FailedRequest { write: true, .. })
        };
        if let Some(flusher) =
            self.flusher.as_mut().filter(|_| news.log.entries.iter().any(is_failed_write))
        {
            flusher.hurry();
        }
        let counts = |state: &State| (state.media_errors, state.io_errors, state.file_data_unknown);
        let before = counts(&self.state);

        // Without the monitor, the log is what knows the cause.
        let logged = news.log.entries.iter().find_map(|entry| match entry.trouble {
            Trouble::Shutdown { reasons } => Some(reasons),
            _ => None,
        });
        let by_fanotify =
            news.errors.iter().any(|error| error.is_shutdown()).then(ShutdownReasons::empty);
        let is_told =
            self.state.shut_down || self.sight.source == Source::Monitor && !news.may_have_lost;
        if let Some(reasons) = logged.or(by_fanotify).filter(|_| !is_told) {
            news.events.push(Event::now(EventKind::Shutdown { reasons }));
        }
        self.state.shut_down |= logged.is_some();
        news.log.entries.retain(|entry| self.state.apply_logged(entry.trouble, entry.sequence));
        for &error in &news.errors {
            self.state.apply_fanotify(error);
        }
        for event in &news.events {
            self.state.apply(event.kind);
            if let EventKind::Metadata {
                condition: Condition::Healthy,
                parts: Parts::Ag { group, .. },
            } = event.kind
            {
                self.marks.forget_unlisted(group);
            }
        }
        self.state.file_data_unknown |= news.may_have_lost;
        if counts(&self.state) != before || news.may_have_lost {
            self.last_io_error = Some(Instant::now());
        }
        if news.log.lost > 0 {
            self.note_gap(LOST_RECORDS.into());
        }
    }

    /// Takes in a record of ours that ends alarms.
    fn clear(&mut self, clearing: &Clearing) {
        self.failed_reads = FailedReads::default();
        let had_errors = self.state.has_io_errors();
        let cleared = self.state.apply_clearing(clearing);
        let reason = match clearing {
            Clearing::Acknowledged => {
                self.media_verified();
                self.state.not_covered.retain(|what| what != LOST_RECORDS);
                had_errors.then(|| clearing.to_string())
            }
            Clearing::ReadWell { sectors, took, .. } => {
                self.notices.extend(cleared.into_iter().map(|trouble| Notice::Mended { trouble }));
                let is_whole = self.only_device.is_some_and(|device| device.raw() == *sectors);
                let is_later = self.last_io_error.is_none_or(|error| error.elapsed() > *took);
                (is_whole && is_later && self.state.forget_failed_reads())
                    .then(|| "a scan has read every sector without an error".into())
            }
        };
        self.notices.extend(reason.map(|reason| Notice::Cleared { reason }));
    }

    /// A look can wake a sleeping disk, so it needs a reason: marks to read, a path to find, or work to do.
    fn needs_a_look(&self, news: &News) -> bool {
        let has_work = self.options.repair || self.state.logged().next().is_some();
        news.is_due
            || news.may_have_lost
            || !news.errors.is_empty()
            || !news.log.entries.is_empty()
            || news.events.iter().any(|event| has_work || event.inode().is_some())
    }

    /// Fails if another file system has taken the place of the one that is watched.
    fn open_root(&self) -> Result<Root> {
        let root = self.options.mount.root()?;
        let is_same = match &self.feed.monitor {
            Some(monitor) => monitor.covers(root.fd())?,
            None => self.instance.is_still_mounted(),
        };
        if is_same { Ok(root) } else { Err(Error::Unmounted(root.path)) }
    }

    /// Adds what the marks say to the news.
    fn look(&mut self, root: &Root, news: &mut News, walk: Walk) -> Result<()> {
        // The monitor tells of each change in the marks itself.
        if self.sight.source != Source::Monitor || walk == Walk::Whole {
            let walked = self.walk(root, walk)?;
            let by_fanotify = news.errors.iter().filter_map(|error| Some(error.inode?.number));
            let by_log = news.log.entries.iter().filter_map(|entry| entry.trouble.inode());
            let suspects: Vec<Ino> = by_fanotify.chain(by_log).collect();
            for change in self.marks.changes(root, &self.state, walked, &suspects)? {
                self.announce(change, news);
            }
        }
        self.state.ending = root.last_look()?;
        Ok(())
    }

    /// Reads the marks of some or all files. Where that is not allowed, it says so once, and stops trying.
    fn walk(&mut self, root: &Root, wanted: Walk) -> Result<Vec<Parts>> {
        let walk = match wanted {
            _ if self.sight.reads_file_marks => wanted,
            _ if self.options.file_marks_when_busy && self.is_blind_to_files_and_busy() => {
                Walk::InTurn
            }
            _ => Walk::None,
        };
        let walked = self.marks.walk(root, walk, &self.options.cancel);
        if walk != Walk::None && self.marks.is_between_walks() {
            self.reads_after_walk = self.instance.reads();
        }
        match walked {
            Err(error @ (Error::Idmapped(_) | Error::NeedsPrivilege(_))) => {
                self.sight.reads_file_marks = false;
                self.options.file_marks_when_busy = false;
                self.note_gap(format!("the kernel's sickness marks on files: {error}"));
                Ok(Vec::new())
            }
            walked => walked,
        }
    }

    /// Damage is met only by reading the disk, so an idle disk can be left to sleep.
    fn is_blind_to_files_and_busy(&mut self) -> bool {
        let Sight { source, log, kernel_marks, .. } = self.sight;
        if source != Source::Polling || log.is_followed() || !kernel_marks {
            return false;
        }
        let reads = self.instance.reads();
        let before = *self.reads_after_walk.get_or_insert(reads.unwrap_or(0));
        !self.marks.is_between_walks() || reads != Some(before)
    }

    /// Turns the error of a look into news, if it is any.
    fn explain(&mut self, error: Error, news: &mut News) -> Result<()> {
        let by_monitor = self.sight.source == Source::Monitor;
        let reasons = match error {
            Error::Unmounted(_) => {
                // The monitor lasts as long as any mount of the file system does.
                news.unmounted |= !by_monitor;
                return Ok(());
            }
            Error::ShutDown(_) => ShutdownReasons::empty(),
            Error::DeviceRemoved(_) => ShutdownReasons::DEVICE_REMOVED,
            other => return Err(other),
        };
        // The monitor tells of a shutdown itself, and better, unless it has lost the event.
        let will_be_told = by_monitor && reasons.is_empty() && !news.may_have_lost;
        if !self.state.shut_down && !will_be_told {
            self.announce(EventKind::Shutdown { reasons }, news);
        }
        self.state.shut_down = true;
        Ok(())
    }

    fn announce(&mut self, event: EventKind, news: &mut News) {
        self.state.apply(event);
        news.events.push(Event::now(event));
    }

    /// Says, once, that something was not seen.
    fn note_gap(&mut self, what: String) {
        if !self.state.not_covered.contains(&what) {
            self.state.not_covered.push(what.clone());
            self.notices.push_back(Notice::NotCovered { what });
        }
    }

    fn tell(&mut self, root: Option<&mut Root>, news: &News) {
        let root = root.filter(|_| self.options.names && !self.state.shut_down);
        let mut bad = BadSectors::new();
        let mut good = Vec::new();
        let began = Instant::now();
        for trouble in news.log.entries.iter().map(|entry| entry.trouble).filter(|_| root.is_some())
        {
            match failed_reads::start_of(trouble)
                .map(|start| self.failed_reads.reread(&self.options.mount, start, began))
            {
                Some(Reread::Bad(sectors)) => _ = bad.insert(trouble, sectors),
                Some(Reread::Good) => good.push(trouble),
                Some(Reread::Unknown) | None => {}
            }
        }
        self.notices.extend(self.locator.notices(root, news, &bad));
        for trouble in good {
            self.state.forget(trouble);
            self.notices.push_back(Notice::Mended { trouble });
        }
    }

    fn repair(&mut self, root: &Root, events: &[Event]) {
        if !self.options.repair {
            return;
        }
        let named = events.iter().filter_map(|event| match event.kind {
            EventKind::Metadata { condition: Condition::Sick | Condition::Corrupt, parts } => {
                Some(parts.with_bits(self.state.sick_among(parts)))
            }
            _ => None,
        });
        for parts in named.filter(|parts| parts.bits() != 0).collect::<BTreeSet<_>>() {
            self.notices.extend(self.healer.heal(root, &self.state, &self.locator, parts));
        }
    }

    /// The kernel's log never takes a complaint back, so the file system is asked whether it still holds.
    fn drop_what_is_mended(&mut self, root: &Root) {
        for trouble in self.state.take_corruption_to_confirm() {
            if root.is_mended(trouble, self.state.saw_cure()) {
                self.state.forget(trouble);
                self.notices.push_back(Notice::Mended { trouble });
            }
        }
    }

    /// An unmount writes out all that is pending, so it is a likely time for the last bad news.
    fn finish(&mut self) {
        self.instance.wait_for_the_unmount_to_end();
        if let Some(flusher) = &mut self.flusher {
            flusher.flush(None);
        }
        let mut last = self.feed.gather(&self.options);
        self.take_in(&mut last);
        self.tell(None, &last);
        if let Some(error) = last.failure {
            self.note_gap(format!("the unmount: {error}"));
        }
        let hears_shutdown = self.sight.source != Source::Polling || self.sight.log.is_followed();
        if !hears_shutdown && !self.state.shut_down {
            self.note_gap(format!(
                "a shutdown between the last poll and the unmount: {}",
                self.sight.log
            ));
        }
        self.state.apply(EventKind::Unmount);
        self.notices
            .push_back(Notice::Event { event: Event::now(EventKind::Unmount), location: None });
    }
}

impl Iterator for Watcher {
    type Item = Result<Notice>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_before(None).transpose()
    }
}

impl AsFd for Watcher {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.feed.fd()
    }
}
