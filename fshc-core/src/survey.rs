//! Looks at a directory for an operator's call, from another thread, so that a hung disk does not
//! take the caller with it.

use crate::checker::guarded;
use crate::error::cannot;
use crate::mounts::facts::Facts;
use crate::runtime::inbox::Inbox;
use crate::{Checker, Config, Context, Error, Mountpath, Result, Verdict, probe};
use rustix::fs::{Mode, OFlags};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Instant;

pub(crate) enum Purpose {
    Describe,
    /// Also probe it, and ask for bookmarks. This is its record so far.
    Enable(Box<Mountpath>),
}

pub(crate) struct Survey {
    /// As a new attach would record it.
    pub record: Mountpath,
    /// The verdict on a disk that takes no I/O.
    pub failure: Option<Verdict>,
}

pub(crate) fn run(
    path: &Path,
    purpose: Purpose,
    config: Arc<Config>,
    checkers: Vec<Arc<dyn Checker>>,
) -> Result<Survey> {
    let patience = config.suspect_after;
    let progress = Arc::new(Inbox::new(Instant::now()));
    let (sender, receiver) = mpsc::channel();
    let own_path = path.to_owned();
    let inbox = progress.clone();
    let work = move || {
        let mut record =
            describe(&own_path, &checkers).map_err(cannot(format!("open {own_path:?}")))?;
        let Purpose::Enable(before) = purpose else { return Ok(Survey { record, failure: None }) };
        // Nothing may be written to a folder that is not the mountpath.
        refresh(&mut before.clone(), &record)?;
        record.read_only &= before.read_only;
        // A few bad files are for the operator to judge, so only a dead disk is refused.
        let probed = probe::run(&Context::new(&record, &config, &checkers, &inbox), &[]);
        let failure = Some(probed.verdict).filter(|verdict| verdict.disables() && !probed.takes_io);
        let bookmark = |checker: &Arc<dyn Checker>| {
            guarded(|| Some((checker.name().into(), checker.bookmark(&record)?)))
        };
        record.bookmarks =
            checkers.iter().filter_map(|checker| bookmark(checker).flatten()).collect();
        Ok(Survey { record, failure })
    };
    let thread = std::thread::Builder::new().name("fshc-probe".into());
    thread.spawn(move || _ = sender.send(work())).map_err(cannot("start a thread"))?;
    loop {
        let silence = progress.now().saturating_sub(progress.last_beat());
        match patience.checked_sub(silence).map(|left| receiver.recv_timeout(left)) {
            Some(Ok(survey)) => return survey,
            Some(Err(RecvTimeoutError::Timeout)) => {}
            _ => return Err(Error::Hung(path.into())),
        }
    }
}

fn describe(path: &Path, checkers: &[Arc<dyn Checker>]) -> std::io::Result<Mountpath> {
    let path = path.canonicalize()?;
    let root = rustix::fs::open(&path, OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty())?;
    let Facts { identity, folder, read_only, capacity, disks, .. } =
        Facts::of(&root, &path, checkers)?;
    let bookmarks = Default::default();
    Ok(Mountpath {
        path,
        identity,
        read_only,
        disks,
        capacity,
        disabled: None,
        detached: false,
        folder,
        bookmarks,
    })
}

/// Brings `record` up to date, unless its file system or its bind mount has gone.
pub(crate) fn refresh(record: &mut Mountpath, now: &Mountpath) -> Result<()> {
    let is_bare = now
        .folder
        .iter()
        .zip(&record.folder)
        .any(|(now, then)| then.is_mount_point && !now.is_mount_point && !now.matches(then));
    if is_bare || !record.identity.matches(&now.identity) {
        return Err(Error::Replaced(record.path.clone()));
    }
    record.capacity = now.capacity;
    Facts::recorded(now).update(record);
    Ok(())
}
