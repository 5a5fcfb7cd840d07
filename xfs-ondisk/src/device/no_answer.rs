//! Keeps a job from taking a timeout for damage.

use super::failure::is_no_answer;
use super::{Device, Section};
use std::io;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// The first read of a job that got no answer. All its schedulers share this, and stop once it is set.
#[derive(Clone, Debug, Default)]
pub(crate) struct NoAnswer(Arc<OnceLock<(Section, io::ErrorKind, String)>>);

impl NoAnswer {
    /// The same device, which notes here when it gives no answer, whoever has asked it.
    pub(crate) fn watch(&self, device: Arc<dyn Device>, section: Section) -> Arc<dyn Device> {
        Arc::new(Watched { device, section, no_answer: self.clone() })
    }

    pub(super) fn has_happened(&self) -> bool {
        self.0.get().is_some()
    }

    /// The device, and what it said.
    pub(crate) fn error(&self) -> Option<(Section, io::Error)> {
        self.0.get().map(|(section, kind, words)| (*section, io::Error::new(*kind, words.clone())))
    }
}

struct Watched {
    device: Arc<dyn Device>,
    section: Section,
    no_answer: NoAnswer,
}

impl Device for Watched {
    fn size(&self) -> u64 {
        self.device.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.device.read_at(offset, buffer).inspect_err(|error| {
            if is_no_answer(error) {
                _ = self.no_answer.0.set((self.section, error.kind(), error.to_string()));
            }
        })
    }

    fn sector_size(&self) -> u32 {
        self.device.sector_size()
    }

    fn is_backed_by(&self, file: &std::fs::Metadata) -> bool {
        self.device.is_backed_by(file)
    }

    fn known_bad(&self) -> Vec<Range<u64>> {
        self.device.known_bad()
    }

    fn next_data(&self, offset: u64) -> u64 {
        self.device.next_data(offset)
    }

    #[cfg(feature = "change")]
    fn writable(&self) -> Option<Arc<dyn super::WritableDevice>> {
        self.device.writable()
    }
}
