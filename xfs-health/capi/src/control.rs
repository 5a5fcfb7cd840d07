//! Cancelling a job, and following it, from another thread.

use crate::boundary::{creating, free, required};
use crate::result::guarded;
use crate::xfsh_result;
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// Lets another thread follow or cancel the job whose options name it.
#[derive(Debug, Default)]
pub struct xfsh_control {
    pub(crate) cancelled: Arc<AtomicBool>,
    done: AtomicU64,
    total: AtomicU64,
}

impl xfsh_control {
    pub(crate) fn record(&self, done: u64, total: u64) {
        self.total.store(total, Relaxed);
        self.done.store(done, Relaxed);
    }
}

/// Makes a control.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_control_new(
    out: Option<&mut MaybeUninit<*mut xfsh_control>>,
) -> xfsh_result {
    creating(out, || Ok(xfsh_control::default()))
}

/// Ends the job soon, and any later one, with what it has found. A signal handler may call this.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_control_cancel(control: Option<&xfsh_control>) -> xfsh_result {
    guarded(|| required(control, "control").map(|control| control.cancelled.store(true, Relaxed)))
}

/// How far the job is: in sectors for a media scan, and otherwise in inodes.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_control_progress(
    control: Option<&xfsh_control>,
    done: Option<&mut MaybeUninit<u64>>,
    total: Option<&mut MaybeUninit<u64>>,
) -> xfsh_result {
    guarded(|| {
        let control = required(control, "control")?;
        required(done, "done")?.write(control.done.load(Relaxed));
        required(total, "total")?.write(control.total.load(Relaxed));
        Ok(())
    })
}

/// Frees a control, once its job has returned.
#[unsafe(no_mangle)]
pub extern "C" fn xfsh_control_free(control: Option<Box<xfsh_control>>) {
    free(control);
}
