//! Opens a file system as a mount would see it: with its log replayed.

use super::{Log, Replay};
use crate::device::Readers;
use crate::format::Lsn;
use crate::{Error, Result, Volume};

pub(crate) struct Opened {
    pub on_disk: Volume,
    /// Where the log's next record would go, or why the log cannot be opened.
    pub head: Result<Lsn>,
    /// `None` if the log is clean or cannot be opened, or if replay was turned off.
    pub replay: Option<Replay>,
}

impl Opened {
    /// Devices that come from a replay keep that replay, even if `may_replay` is off.
    pub(crate) fn new(readers: &Readers, may_replay: bool) -> Result<Self> {
        let volume = Volume::read_through(readers.clone())?;
        if let Some(replay) = Replay::behind(&volume) {
            let head = Ok(replay.summary().head);
            return Ok(Self { on_disk: replay.before().clone(), head, replay: Some(replay) });
        }
        let (head, replay) = match Log::open(&volume) {
            Ok(log) if log.is_clean() || !may_replay => (Ok(log.head()), None),
            Ok(log) => (Ok(log.head()), Some(Replay::of_log(&volume, &log)?)),
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            Err(error) => (Err(error), None),
        };
        Ok(Self { on_disk: volume, head, replay })
    }

    /// What the kernel would see after a mount.
    pub(crate) fn volume(&self) -> &Volume {
        self.replay.as_ref().map_or(&self.on_disk, Replay::volume)
    }
}
