//! Opens a file system as a mount would see it: with its log replayed.

use super::{Log, Replay};
use crate::device::Readers;
use crate::format::Lsn;
use crate::{Error, Result, Volume};

/// How far to go with a log that needs replay.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Replaying {
    Off,
    /// As the kernel does, and as far as possible where the kernel would stop.
    AsKernel,
    /// The same, but a record with a single flipped bit is put right.
    Correcting,
}

pub(crate) struct Opened {
    pub on_disk: Volume,
    /// Where the log's next record would go, or why the log cannot be opened.
    pub head: Result<Lsn>,
    /// Whether the kernel's search ends at a record that marks an unmount.
    pub was_unmounted: bool,
    /// `None` if the log is clean or cannot be opened, or if replay was turned off.
    pub replay: Option<Replay>,
}

impl Opened {
    /// Devices that come from a replay keep that replay, whatever `replaying` says.
    pub(crate) fn new(readers: &Readers, replaying: Replaying) -> Result<Self> {
        let volume = Volume::read_through(readers.clone())?;
        if let Some(replay) = Replay::behind(&volume) {
            let head = Ok(replay.summary().head);
            return Ok(Self {
                on_disk: replay.before().clone(),
                head,
                was_unmounted: false,
                replay: Some(replay),
            });
        }
        let (mut log, damage) = match Log::open(&volume) {
            Ok(log) => (log, None),
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            Err(error) => {
                let may_salvage = matches!(error, Error::Corrupt(_)) && replaying != Replaying::Off;
                match may_salvage.then(|| Log::salvage(&volume)) {
                    Some(Ok(Some((log, is_certain)))) if is_certain || !log.is_clean() => {
                        (log, Some((error, is_certain)))
                    }
                    _ => {
                        return Ok(Self {
                            on_disk: volume,
                            head: Err(error),
                            was_unmounted: false,
                            replay: None,
                        });
                    }
                }
            }
        };
        // The head as the kernel finds it names the state of the disk, whatever is corrected below.
        let head = Ok(log.head());
        let was_unmounted = log.is_clean() && damage.is_none();
        if log.is_clean() || replaying == Replaying::Off {
            return Ok(Self { on_disk: volume, head, was_unmounted, replay: None });
        }
        if replaying == Replaying::Correcting {
            log = log.with_bits_corrected()?;
        }
        let replay = Replay::of_salvaged_log(&volume, &log, damage)?;
        Ok(Self { on_disk: volume, head, was_unmounted, replay: Some(replay) })
    }

    /// What the kernel would see after a mount.
    pub(crate) fn volume(&self) -> &Volume {
        self.replay.as_ref().map_or(&self.on_disk, Replay::volume)
    }
}

impl Volume {
    /// Opens the file system as a mount would show it. If it has crashed, or is a snapshot, its log is
    /// replayed in memory. Nothing is written.
    ///
    /// # Errors
    ///
    /// Those of [`open`](Self::open) and [`Log::open`], and [`Error::NotReplayed`] if only a part of the
    /// log can be replayed. [`Replay::run`] still gives that part.
    pub fn open_replayed(devices: crate::Devices) -> Result<Self> {
        let on_disk = Self::open(devices)?;
        let log = Log::open(&on_disk)?;
        if log.is_clean() {
            return Ok(on_disk);
        }
        // As one job, so that a read without an answer is not taken for a damaged log.
        let replay = on_disk
            .readers
            .devices
            .clone()
            .run_job(|devices| Replay::run(&on_disk.on_devices(devices)))?;
        match &replay.summary().obstacle {
            Some(obstacle) => Err(Error::NotReplayed(obstacle.to_string())),
            None => Self::open(replay.devices().after_the_job()),
        }
    }
}
