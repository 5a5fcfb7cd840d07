//! Listing inodes before Linux 5.3. These layouts hold pointers and longs, so they are for 64 bits.

ioctls! {
    XFS_IOC_FSBULKSTAT_SINGLE = read_write(102, xfs_fsop_bulkreq);
    XFS_IOC_FSINUMBERS = read_write(103, xfs_fsop_bulkreq);
}

layout! {
    /// The request. All but `icount` are addresses.
    xfs_fsop_bulkreq (32) {
        lastip: u64 = 0,
        icount: i32 = 8,
        ubuffer: u64 = 16,
        ocount: u64 = 24,
    }
}

layout! {
    /// A chunk of 64 inodes.
    xfs_inogrp (24) {
        xi_startino: u64 = 0,
        xi_alloccount: i32 = 8,
        xi_allocmask: u64 = 16,
    }
}

layout! {
    /// A point in time.
    xfs_bstime (16) {
        tv_sec: i64 = 0,
        tv_nsec: i32 = 8,
    }
}

layout! {
    /// An inode.
    xfs_bstat (136) {
        bs_ino: u64 = 0,
        bs_mode: u16 = 8,
        bs_nlink: u16 = 10,
        bs_uid: u32 = 12,
        bs_gid: u32 = 16,
        bs_rdev: u32 = 20,
        bs_blksize: i32 = 24,
        bs_size: i64 = 32,
        bs_atime: xfs_bstime = 40,
        bs_mtime: xfs_bstime = 56,
        bs_ctime: xfs_bstime = 72,
        bs_blocks: i64 = 88,
        bs_xflags: u32 = 96,
        bs_extsize: i32 = 100,
        bs_extents: i32 = 104,
        bs_gen: u32 = 108,
        bs_projid_lo: u16 = 112,
        bs_forkoff: u16 = 114,
        bs_projid_hi: u16 = 116,
        bs_sick: u16 = 118,
        bs_checked: u16 = 120,
        bs_pad: [u8; 2] = 122,
        bs_cowextsize: u32 = 124,
        bs_dmevmask: u32 = 128,
        bs_dmstate: u16 = 132,
        bs_aextents: u16 = 134,
    }
}
