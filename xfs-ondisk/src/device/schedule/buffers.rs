//! Buffers that direct I/O can read straight into, and that come back when their last user is done.

use bytes::Bytes;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

const SMALLEST: usize = 4096;
/// Those that come back while this much is lying idle are freed.
const MOST_IDLE: usize = 6 << 20;

pub(crate) struct Buffers {
    alignment: usize,
    idle: Mutex<Idle>,
}

#[derive(Default)]
struct Idle {
    /// Sizes are powers of two, and this is indexed by the exponent.
    by_size: [Vec<Vec<u8>>; 32],
    bytes: usize,
}

pub(crate) struct Buffer {
    home: Arc<Buffers>,
    space: Vec<u8>,
    used: Range<usize>,
}

/// The memory that a read of this length takes.
pub(crate) fn size_for(length: usize) -> usize {
    length.next_power_of_two().max(SMALLEST)
}

impl Buffers {
    pub(crate) fn new(alignment: usize) -> Arc<Self> {
        Arc::new(Self { alignment, idle: Mutex::default() })
    }

    /// Its contents are those of its last use.
    pub(crate) fn take(self: &Arc<Self>, length: usize) -> Buffer {
        let size = size_for(length);
        let mut idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let reused = idle.by_size.get_mut(size.ilog2() as usize).and_then(Vec::pop);
        idle.bytes -= if reused.is_some() { size } else { 0 };
        drop(idle);
        let space = reused.unwrap_or_else(|| vec![0; size + self.alignment]);
        let start = space.as_ptr().addr().wrapping_neg() % self.alignment;
        Buffer { home: self.clone(), space, used: start..start + length }
    }
}

impl Buffer {
    pub(crate) fn share(self) -> Bytes {
        Bytes::from_owner(self)
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.space[self.used.clone()]
    }
}

impl AsMut<[u8]> for Buffer {
    fn as_mut(&mut self) -> &mut [u8] {
        &mut self.space[self.used.clone()]
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let size = self.space.len() - self.home.alignment;
        let mut idle = self.home.idle.lock().unwrap_or_else(PoisonError::into_inner);
        if idle.bytes + size <= MOST_IDLE {
            idle.bytes += size;
            idle.by_size[size.ilog2() as usize].push(std::mem::take(&mut self.space));
        }
    }
}
