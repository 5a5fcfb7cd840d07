//! Reading the kernel's structures out of bytes.

use xfs_health_sys as sys;

/// # Safety
///
/// Every pattern of bits must be a valid value of the type.
pub(crate) unsafe trait Plain: Copy {
    /// The structure at the start of `bytes`, which need not be aligned.
    fn read(bytes: &[u8]) -> Option<Self> {
        // SAFETY: the length is checked, and the trait promises that any bits will do.
        (bytes.len() >= size_of::<Self>())
            .then(|| unsafe { bytes.as_ptr().cast::<Self>().read_unaligned() })
    }
}

macro_rules! plain {
    ($($type:ty),* $(,)?) => {$(
        // SAFETY: it is an integer, or a C structure of integers and arrays of them.
        unsafe impl Plain for $type {}
    )*};
}

plain! {
    sys::xfs_health_monitor_event,
    sys::xfs_health_monitor_lost,
    sys::xfs_health_monitor_fs,
    sys::xfs_health_monitor_group,
    sys::xfs_health_monitor_inode,
    sys::xfs_health_monitor_shutdown,
    sys::xfs_health_monitor_media,
    sys::xfs_health_monitor_filerange,
    sys::xfs_getparents_rec,
    sys::fsmap,
    libc::fanotify_event_metadata,
    u16,
    u32,
    u64,
}
