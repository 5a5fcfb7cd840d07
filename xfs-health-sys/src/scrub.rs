//! Online scrub and repair; vectored since Linux 6.10.

ioctls! {
    XFS_IOC_SCRUB_METADATA = read_write(60, xfs_scrub_metadata);
    XFS_IOC_SCRUBV_METADATA = read_write(64, xfs_scrub_vec_head);
}

layout! {
    /// One check.
    xfs_scrub_metadata (64) {
        sm_type: u32 = 0,
        sm_flags: u32 = 4,
        sm_ino: u64 = 8,
        sm_gen: u32 = 16,
        sm_agno: u32 = 20,
        sm_reserved: [u64; 5] = 24,
    }
}

layout! {
    /// Several checks of one object. `svh_vectors` is the address of `svh_nr` vectors.
    xfs_scrub_vec_head (40) {
        svh_ino: u64 = 0,
        svh_gen: u32 = 8,
        svh_agno: u32 = 12,
        svh_flags: u32 = 16,
        svh_rest_us: u16 = 20,
        svh_nr: u16 = 22,
        svh_reserved: u64 = 24,
        svh_vectors: u64 = 32,
    }
}

layout! {
    /// A check or a barrier. `sv_ret` is a negative errno.
    xfs_scrub_vec (16) {
        sv_type: u32 = 0,
        sv_flags: u32 = 4,
        sv_ret: i32 = 8,
        sv_reserved: u32 = 12,
    }
}

constants! {
    XFS_SCRUB_TYPE_PROBE: u32 = 0;
    XFS_SCRUB_TYPE_SB: u32 = 1;
    XFS_SCRUB_TYPE_AGF: u32 = 2;
    XFS_SCRUB_TYPE_AGFL: u32 = 3;
    XFS_SCRUB_TYPE_AGI: u32 = 4;
    XFS_SCRUB_TYPE_BNOBT: u32 = 5;
    XFS_SCRUB_TYPE_CNTBT: u32 = 6;
    XFS_SCRUB_TYPE_INOBT: u32 = 7;
    XFS_SCRUB_TYPE_FINOBT: u32 = 8;
    XFS_SCRUB_TYPE_RMAPBT: u32 = 9;
    XFS_SCRUB_TYPE_REFCNTBT: u32 = 10;
    XFS_SCRUB_TYPE_INODE: u32 = 11;
    XFS_SCRUB_TYPE_BMBTD: u32 = 12;
    XFS_SCRUB_TYPE_BMBTA: u32 = 13;
    XFS_SCRUB_TYPE_BMBTC: u32 = 14;
    XFS_SCRUB_TYPE_DIR: u32 = 15;
    XFS_SCRUB_TYPE_XATTR: u32 = 16;
    XFS_SCRUB_TYPE_SYMLINK: u32 = 17;
    XFS_SCRUB_TYPE_PARENT: u32 = 18;
    XFS_SCRUB_TYPE_RTBITMAP: u32 = 19;
    XFS_SCRUB_TYPE_RTSUM: u32 = 20;
    XFS_SCRUB_TYPE_UQUOTA: u32 = 21;
    XFS_SCRUB_TYPE_GQUOTA: u32 = 22;
    XFS_SCRUB_TYPE_PQUOTA: u32 = 23;
    XFS_SCRUB_TYPE_FSCOUNTERS: u32 = 24;
    XFS_SCRUB_TYPE_QUOTACHECK: u32 = 25;
    XFS_SCRUB_TYPE_NLINKS: u32 = 26;
    XFS_SCRUB_TYPE_HEALTHY: u32 = 27;
    XFS_SCRUB_TYPE_DIRTREE: u32 = 28;
    XFS_SCRUB_TYPE_METAPATH: u32 = 29;
    XFS_SCRUB_TYPE_RGSUPER: u32 = 30;
    XFS_SCRUB_TYPE_RTRMAPBT: u32 = 31;
    XFS_SCRUB_TYPE_RTREFCBT: u32 = 32;
    XFS_SCRUB_TYPE_NR: u32 = 33;
    XFS_SCRUB_TYPE_BARRIER: u32 = u32::MAX;

    XFS_SCRUB_IFLAG_REPAIR: u32 = 1 << 0;
    XFS_SCRUB_OFLAG_CORRUPT: u32 = 1 << 1;
    XFS_SCRUB_OFLAG_PREEN: u32 = 1 << 2;
    XFS_SCRUB_OFLAG_XFAIL: u32 = 1 << 3;
    XFS_SCRUB_OFLAG_XCORRUPT: u32 = 1 << 4;
    XFS_SCRUB_OFLAG_INCOMPLETE: u32 = 1 << 5;
    XFS_SCRUB_OFLAG_WARNING: u32 = 1 << 6;
    XFS_SCRUB_OFLAG_NO_REPAIR_NEEDED: u32 = 1 << 7;
    XFS_SCRUB_IFLAG_FORCE_REBUILD: u32 = 1 << 8;

    XFS_SCRUB_METAPATH_PROBE: u64 = 0;
    XFS_SCRUB_METAPATH_RTDIR: u64 = 1;
    XFS_SCRUB_METAPATH_RTBITMAP: u64 = 2;
    XFS_SCRUB_METAPATH_RTSUMMARY: u64 = 3;
    XFS_SCRUB_METAPATH_QUOTADIR: u64 = 4;
    XFS_SCRUB_METAPATH_USRQUOTA: u64 = 5;
    XFS_SCRUB_METAPATH_GRPQUOTA: u64 = 6;
    XFS_SCRUB_METAPATH_PRJQUOTA: u64 = 7;
    XFS_SCRUB_METAPATH_RTRMAPBT: u64 = 8;
    XFS_SCRUB_METAPATH_RTREFCOUNTBT: u64 = 9;
    XFS_SCRUB_METAPATH_NR: u64 = 10;
}
