//! Lets one walk serve both a reader, which stops at damage, and the check, which goes on.

use crate::format::{Fault, Ino, Lsn};
use crate::{Error, Place, Result};

pub(crate) trait Observer {
    /// A block passed verification.
    fn visited(&self, _place: &Place, _lsn: Lsn) {}

    /// Something is damaged or unreadable. Returning the error ends the walk.
    fn failed(&self, error: Error) -> Result<()>;

    /// An attribute was being set or removed at a crash. Says whether to go on without it, as the kernel does.
    fn passes_over_half_written(&self, _inode: Ino, _fault: &Fault) -> bool {
        true
    }

    /// Passes any error to [`failed`](Self::failed), and says whether there was none.
    #[inline]
    fn passes(&self, result: Result<()>) -> Result<bool> {
        match result {
            Ok(()) => Ok(true),
            Err(error) => self.failed(error).map(|()| false),
        }
    }
}

/// Stops at the first damage.
pub(crate) struct Strict;

impl Observer for Strict {
    fn failed(&self, error: Error) -> Result<()> {
        Err(error)
    }
}

/// Steps over damage in silence.
pub(crate) struct Lenient;

impl Observer for Lenient {
    fn failed(&self, error: Error) -> Result<()> {
        if matches!(error, Error::Cancelled) { Err(error) } else { Ok(()) }
    }
}

/// Steps over damage, and keeps the first.
#[derive(Default)]
pub(crate) struct FirstError(std::cell::OnceCell<Error>);

impl FirstError {
    pub(crate) fn into_result(self) -> Result<()> {
        self.0.into_inner().map_or(Ok(()), Err)
    }
}

impl Observer for FirstError {
    fn failed(&self, error: Error) -> Result<()> {
        _ = self.0.set(error);
        Ok(())
    }
}

/// Steps over damage, and lists it between the items that a walk finds.
pub(crate) struct Listing<T>(std::cell::RefCell<Vec<Result<T>>>);

impl<T> Listing<T> {
    pub(crate) fn new() -> Self {
        Self(Vec::new().into())
    }

    pub(crate) fn push(&self, item: Result<T>) {
        self.0.borrow_mut().push(item);
    }

    /// `walked` is how the walk ended.
    pub(crate) fn finish<W>(self, walked: Result<W>) -> std::vec::IntoIter<Result<T>> {
        let mut items = self.0.into_inner();
        items.extend(walked.err().map(Err));
        items.into_iter()
    }
}

impl<T> Observer for Listing<T> {
    fn failed(&self, error: Error) -> Result<()> {
        if matches!(error, Error::Cancelled) {
            return Err(error);
        }
        self.push(Err(error));
        Ok(())
    }
}
