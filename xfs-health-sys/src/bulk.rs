//! Listing inodes, since Linux 5.3.

ioctls! {
    XFS_IOC_BULKSTAT = read(127, xfs_bulk_ireq);
    XFS_IOC_INUMBERS = read(128, xfs_bulk_ireq);
}

layout! {
    /// The header of both requests. Room for `icount` records follows it.
    xfs_bulk_ireq (64) {
        ino: u64 = 0,
        flags: u32 = 8,
        icount: u32 = 12,
        ocount: u32 = 16,
        agno: u32 = 20,
        reserved: [u64; 5] = 24,
    }
}

layout! {
    /// An inode.
    xfs_bulkstat (192) {
        bs_ino: u64 = 0,
        bs_size: u64 = 8,
        bs_blocks: u64 = 16,
        bs_xflags: u64 = 24,
        bs_atime: i64 = 32,
        bs_mtime: i64 = 40,
        bs_ctime: i64 = 48,
        bs_btime: i64 = 56,
        bs_gen: u32 = 64,
        bs_uid: u32 = 68,
        bs_gid: u32 = 72,
        bs_projectid: u32 = 76,
        bs_atime_nsec: u32 = 80,
        bs_mtime_nsec: u32 = 84,
        bs_ctime_nsec: u32 = 88,
        bs_btime_nsec: u32 = 92,
        bs_blksize: u32 = 96,
        bs_rdev: u32 = 100,
        bs_cowextsize_blks: u32 = 104,
        bs_extsize_blks: u32 = 108,
        bs_nlink: u32 = 112,
        bs_extents: u32 = 116,
        bs_aextents: u32 = 120,
        bs_version: u16 = 124,
        bs_forkoff: u16 = 126,
        bs_sick: u16 = 128,
        bs_checked: u16 = 130,
        bs_mode: u16 = 132,
        bs_pad2: u16 = 134,
        bs_extents64: u64 = 136,
        bs_pad: [u64; 6] = 144,
    }
}

layout! {
    /// A chunk of 64 inodes.
    xfs_inumbers (24) {
        xi_startino: u64 = 0,
        xi_allocmask: u64 = 8,
        xi_alloccount: u8 = 16,
        xi_version: u8 = 17,
        xi_padding: [u8; 6] = 18,
    }
}

constants! {
    XFS_BULK_IREQ_AGNO: u32 = 1 << 0;
    XFS_BULK_IREQ_SPECIAL: u32 = 1 << 1;
    XFS_BULK_IREQ_NREXT64: u32 = 1 << 2;
    XFS_BULK_IREQ_METADIR: u32 = 1 << 3;

    XFS_BULK_IREQ_SPECIAL_ROOT: u64 = 1;

    XFS_BULKSTAT_VERSION_V1: u16 = 1;
    XFS_BULKSTAT_VERSION_V5: u16 = 5;

    XFS_INUMBERS_VERSION_V1: u8 = 1;
    XFS_INUMBERS_VERSION_V5: u8 = 5;

    XFS_BS_SICK_INODE: u32 = 1 << 0;
    XFS_BS_SICK_BMBTD: u32 = 1 << 1;
    XFS_BS_SICK_BMBTA: u32 = 1 << 2;
    XFS_BS_SICK_BMBTC: u32 = 1 << 3;
    XFS_BS_SICK_DIR: u32 = 1 << 4;
    XFS_BS_SICK_XATTR: u32 = 1 << 5;
    XFS_BS_SICK_SYMLINK: u32 = 1 << 6;
    XFS_BS_SICK_PARENT: u32 = 1 << 7;
    XFS_BS_SICK_DIRTREE: u32 = 1 << 8;
}
