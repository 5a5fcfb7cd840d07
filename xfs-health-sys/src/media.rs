//! Media verification, since Linux 7.0.

ioctls! {
    XFS_IOC_VERIFY_MEDIA = read_write(70, xfs_verify_media);
}

layout! {
    /// A range to read, in 512-byte sectors. The kernel moves its start as it goes.
    xfs_verify_media (40) {
        me_dev: u32 = 0,
        me_flags: u32 = 4,
        me_start_daddr: u64 = 8,
        me_end_daddr: u64 = 16,
        me_ioerror: u32 = 24,
        me_max_io_size: u32 = 28,
        me_rest_us: u32 = 32,
        me_pad: u32 = 36,
    }
}

constants! {
    XFS_VERIFY_MEDIA_REPORT: u32 = 1 << 0;

    XFS_DEV_DATA: u32 = 1;
    XFS_DEV_LOG: u32 = 2;
    XFS_DEV_RT: u32 = 3;
}
