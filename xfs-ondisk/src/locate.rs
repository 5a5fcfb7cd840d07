//! Turns a fault or a failed read into an error that says where it happened.

use crate::device::failure;
use crate::format::Fault;
use crate::{Corruption, Error, Place};

impl Place {
    #[cold]
    pub(crate) fn corrupt(self, fault: Fault) -> Error {
        Error::Corrupt(Box::new(Corruption { place: self, fault }))
    }

    #[cold]
    pub(crate) fn unreadable(self, source: std::io::Error) -> Error {
        if failure::cause::<failure::NotCaptured>(&source).is_some() {
            return Error::NotCaptured(Box::new(self));
        }
        if failure::cause::<failure::Cancelled>(&source).is_some() {
            return Error::Cancelled;
        }
        Error::Read { place: Box::new(self), source }
    }
}

/// Says where a fault is.
pub(crate) trait Locate<T> {
    fn in_place(self, place: Place) -> crate::Result<T>;
}

impl<T> Locate<T> for Result<T, Fault> {
    #[inline]
    fn in_place(self, place: Place) -> crate::Result<T> {
        self.map_err(|fault| place.corrupt(fault))
    }
}

impl<T> Locate<T> for std::io::Result<T> {
    #[inline]
    fn in_place(self, place: Place) -> crate::Result<T> {
        self.map_err(|source| place.unreadable(source))
    }
}

impl crate::Devices {
    /// Runs `job` on these devices. If one of them gave no answer, that error is the result.
    pub(crate) fn run_job<T>(self, job: impl FnOnce(Self) -> crate::Result<T>) -> crate::Result<T> {
        let (devices, no_answer) = self.for_one_job();
        let result = job(devices);
        match no_answer.error() {
            Some((section, source)) => {
                Err(Place::new(crate::Structure::device(section)).unreadable(source))
            }
            None => result,
        }
    }
}
