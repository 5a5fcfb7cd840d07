//! How a device is shared with the kernel and with other programs.

/// What may go on beside an open device.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Exclusive,
    Shared,
    /// Shared if every mount of it is read-only.
    Quiet,
    /// Exclusive, and for writing.
    Write,
}
