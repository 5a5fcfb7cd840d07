//! The health monitor, since Linux 7.0.

ioctls! {
    XFS_IOC_HEALTH_MONITOR = write(68, xfs_health_monitor);
    XFS_IOC_HEALTH_FD_ON_MONITORED_FS = write(69, xfs_health_file_on_monitored_fs);
}

layout! {
    /// The request to start a monitor.
    xfs_health_monitor (32) {
        flags: u64 = 0,
        format: u8 = 8,
        pad: [u8; 23] = 9,
    }
}

layout! {
    /// Asks a monitor whether a descriptor is on its file system.
    xfs_health_file_on_monitored_fs (8) {
        fd: i32 = 0,
        flags: u32 = 4,
    }
}

layout! {
    /// An event. `e` is a union of the structures below, chosen by `domain` and `type`.
    xfs_health_monitor_event (64) {
        domain: u32 = 0,
        r#type: u32 = 4,
        time_ns: u64 = 8,
        e: [u64; 4] = 16,
        pad: [u64; 2] = 48,
    }
}

layout! {
    /// Events were lost.
    xfs_health_monitor_lost (8) {
        count: u64 = 0,
    }
}

layout! {
    /// An event about metadata of the whole file system.
    xfs_health_monitor_fs (4) {
        mask: u32 = 0,
    }
}

layout! {
    /// An event about a group's metadata.
    xfs_health_monitor_group (8) {
        mask: u32 = 0,
        gno: u32 = 4,
    }
}

layout! {
    /// An event about an inode's metadata.
    xfs_health_monitor_inode (16) {
        mask: u32 = 0,
        r#gen: u32 = 4,
        ino: u64 = 8,
    }
}

layout! {
    /// The file system has shut down.
    xfs_health_monitor_shutdown (4) {
        reasons: u32 = 0,
    }
}

layout! {
    /// Sectors of a device are bad.
    xfs_health_monitor_media (16) {
        daddr: u64 = 0,
        bbcount: u64 = 8,
    }
}

layout! {
    /// An error in a file's data.
    xfs_health_monitor_filerange (32) {
        pos: u64 = 0,
        len: u64 = 8,
        ino: u64 = 16,
        r#gen: u32 = 24,
        error: u32 = 28,
    }
}

constants! {
    XFS_HEALTH_MONITOR_VERBOSE: u64 = 1 << 0;

    XFS_HEALTH_MONITOR_FMT_V0: u8 = 0;

    XFS_HEALTH_MONITOR_DOMAIN_MOUNT: u32 = 0;
    XFS_HEALTH_MONITOR_DOMAIN_FS: u32 = 1;
    XFS_HEALTH_MONITOR_DOMAIN_AG: u32 = 2;
    XFS_HEALTH_MONITOR_DOMAIN_INODE: u32 = 3;
    XFS_HEALTH_MONITOR_DOMAIN_RTGROUP: u32 = 4;
    XFS_HEALTH_MONITOR_DOMAIN_DATADEV: u32 = 5;
    XFS_HEALTH_MONITOR_DOMAIN_RTDEV: u32 = 6;
    XFS_HEALTH_MONITOR_DOMAIN_LOGDEV: u32 = 7;
    XFS_HEALTH_MONITOR_DOMAIN_FILERANGE: u32 = 8;

    XFS_HEALTH_MONITOR_TYPE_RUNNING: u32 = 0;
    XFS_HEALTH_MONITOR_TYPE_LOST: u32 = 1;
    XFS_HEALTH_MONITOR_TYPE_UNMOUNT: u32 = 2;
    XFS_HEALTH_MONITOR_TYPE_SICK: u32 = 3;
    XFS_HEALTH_MONITOR_TYPE_CORRUPT: u32 = 4;
    XFS_HEALTH_MONITOR_TYPE_HEALTHY: u32 = 5;
    XFS_HEALTH_MONITOR_TYPE_SHUTDOWN: u32 = 6;
    XFS_HEALTH_MONITOR_TYPE_MEDIA_ERROR: u32 = 7;
    XFS_HEALTH_MONITOR_TYPE_BUFREAD: u32 = 8;
    XFS_HEALTH_MONITOR_TYPE_BUFWRITE: u32 = 9;
    XFS_HEALTH_MONITOR_TYPE_DIOREAD: u32 = 10;
    XFS_HEALTH_MONITOR_TYPE_DIOWRITE: u32 = 11;
    XFS_HEALTH_MONITOR_TYPE_DATALOST: u32 = 12;

    XFS_HEALTH_SHUTDOWN_META_IO_ERROR: u32 = 1 << 0;
    XFS_HEALTH_SHUTDOWN_LOG_IO_ERROR: u32 = 1 << 1;
    XFS_HEALTH_SHUTDOWN_FORCE_UMOUNT: u32 = 1 << 2;
    XFS_HEALTH_SHUTDOWN_CORRUPT_INCORE: u32 = 1 << 3;
    XFS_HEALTH_SHUTDOWN_CORRUPT_ONDISK: u32 = 1 << 4;
    XFS_HEALTH_SHUTDOWN_DEVICE_REMOVED: u32 = 1 << 5;
}
