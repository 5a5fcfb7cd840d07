//! The geometry and sickness marks of a file system and its groups.

ioctls! {
    XFS_IOC_FSGEOMETRY = read(126, xfs_fsop_geom);
    XFS_IOC_FSGEOMETRY_V4 = read(124, xfs_fsop_geom_v4);
    XFS_IOC_AG_GEOMETRY = read_write(61, xfs_ag_geometry);
    XFS_IOC_RTGROUP_GEOMETRY = read_write(65, xfs_rtgroup_geometry);
}

layout! {
    /// The geometry of a file system, since Linux 5.2.
    xfs_fsop_geom (256) {
        blocksize: u32 = 0,
        rtextsize: u32 = 4,
        agblocks: u32 = 8,
        agcount: u32 = 12,
        logblocks: u32 = 16,
        sectsize: u32 = 20,
        inodesize: u32 = 24,
        imaxpct: u32 = 28,
        datablocks: u64 = 32,
        rtblocks: u64 = 40,
        rtextents: u64 = 48,
        logstart: u64 = 56,
        uuid: [u8; 16] = 64,
        sunit: u32 = 80,
        swidth: u32 = 84,
        version: i32 = 88,
        flags: u32 = 92,
        logsectsize: u32 = 96,
        rtsectsize: u32 = 100,
        dirblocksize: u32 = 104,
        logsunit: u32 = 108,
        sick: u32 = 112,
        checked: u32 = 116,
        rgextents: u32 = 120,
        rgcount: u32 = 124,
        rtstart: u64 = 128,
        rtreserved: u64 = 136,
        reserved: [u64; 14] = 144,
    }
}

layout! {
    /// The start of [`xfs_fsop_geom`], which is all that older kernels have.
    xfs_fsop_geom_v4 (112) {
        blocksize: u32 = 0,
        rtextsize: u32 = 4,
        agblocks: u32 = 8,
        agcount: u32 = 12,
        logblocks: u32 = 16,
        sectsize: u32 = 20,
        inodesize: u32 = 24,
        imaxpct: u32 = 28,
        datablocks: u64 = 32,
        rtblocks: u64 = 40,
        rtextents: u64 = 48,
        logstart: u64 = 56,
        uuid: [u8; 16] = 64,
        sunit: u32 = 80,
        swidth: u32 = 84,
        version: i32 = 88,
        flags: u32 = 92,
        logsectsize: u32 = 96,
        rtsectsize: u32 = 100,
        dirblocksize: u32 = 104,
        logsunit: u32 = 108,
    }
}

layout! {
    /// The geometry of an allocation group.
    xfs_ag_geometry (128) {
        ag_number: u32 = 0,
        ag_length: u32 = 4,
        ag_freeblks: u32 = 8,
        ag_icount: u32 = 12,
        ag_ifree: u32 = 16,
        ag_sick: u32 = 20,
        ag_checked: u32 = 24,
        ag_flags: u32 = 28,
        ag_reserved: [u64; 12] = 32,
    }
}

layout! {
    /// The geometry of a realtime group.
    xfs_rtgroup_geometry (128) {
        rg_number: u32 = 0,
        rg_length: u32 = 4,
        rg_sick: u32 = 8,
        rg_checked: u32 = 12,
        rg_flags: u32 = 16,
        rg_writepointer: u32 = 20,
        rg_reserved: [u32; 26] = 24,
    }
}

constants! {
    XFS_FSOP_GEOM_FLAGS_ATTR: u32 = 1 << 0;
    XFS_FSOP_GEOM_FLAGS_NLINK: u32 = 1 << 1;
    XFS_FSOP_GEOM_FLAGS_QUOTA: u32 = 1 << 2;
    XFS_FSOP_GEOM_FLAGS_IALIGN: u32 = 1 << 3;
    XFS_FSOP_GEOM_FLAGS_DALIGN: u32 = 1 << 4;
    XFS_FSOP_GEOM_FLAGS_SHARED: u32 = 1 << 5;
    XFS_FSOP_GEOM_FLAGS_EXTFLG: u32 = 1 << 6;
    XFS_FSOP_GEOM_FLAGS_DIRV2: u32 = 1 << 7;
    XFS_FSOP_GEOM_FLAGS_LOGV2: u32 = 1 << 8;
    XFS_FSOP_GEOM_FLAGS_SECTOR: u32 = 1 << 9;
    XFS_FSOP_GEOM_FLAGS_ATTR2: u32 = 1 << 10;
    XFS_FSOP_GEOM_FLAGS_PROJID32: u32 = 1 << 11;
    XFS_FSOP_GEOM_FLAGS_DIRV2CI: u32 = 1 << 12;
    XFS_FSOP_GEOM_FLAGS_LAZYSB: u32 = 1 << 14;
    XFS_FSOP_GEOM_FLAGS_V5SB: u32 = 1 << 15;
    XFS_FSOP_GEOM_FLAGS_FTYPE: u32 = 1 << 16;
    XFS_FSOP_GEOM_FLAGS_FINOBT: u32 = 1 << 17;
    XFS_FSOP_GEOM_FLAGS_SPINODES: u32 = 1 << 18;
    XFS_FSOP_GEOM_FLAGS_RMAPBT: u32 = 1 << 19;
    XFS_FSOP_GEOM_FLAGS_REFLINK: u32 = 1 << 20;
    XFS_FSOP_GEOM_FLAGS_BIGTIME: u32 = 1 << 21;
    XFS_FSOP_GEOM_FLAGS_INOBTCNT: u32 = 1 << 22;
    XFS_FSOP_GEOM_FLAGS_NREXT64: u32 = 1 << 23;
    XFS_FSOP_GEOM_FLAGS_EXCHANGE_RANGE: u32 = 1 << 24;
    XFS_FSOP_GEOM_FLAGS_PARENT: u32 = 1 << 25;
    XFS_FSOP_GEOM_FLAGS_METADIR: u32 = 1 << 26;
    XFS_FSOP_GEOM_FLAGS_ZONED: u32 = 1 << 27;

    XFS_FSOP_GEOM_SICK_COUNTERS: u32 = 1 << 0;
    XFS_FSOP_GEOM_SICK_UQUOTA: u32 = 1 << 1;
    XFS_FSOP_GEOM_SICK_GQUOTA: u32 = 1 << 2;
    XFS_FSOP_GEOM_SICK_PQUOTA: u32 = 1 << 3;
    XFS_FSOP_GEOM_SICK_RT_BITMAP: u32 = 1 << 4;
    XFS_FSOP_GEOM_SICK_RT_SUMMARY: u32 = 1 << 5;
    XFS_FSOP_GEOM_SICK_QUOTACHECK: u32 = 1 << 6;
    XFS_FSOP_GEOM_SICK_NLINKS: u32 = 1 << 7;
    XFS_FSOP_GEOM_SICK_METADIR: u32 = 1 << 8;
    XFS_FSOP_GEOM_SICK_METAPATH: u32 = 1 << 9;

    XFS_AG_GEOM_SICK_SB: u32 = 1 << 0;
    XFS_AG_GEOM_SICK_AGF: u32 = 1 << 1;
    XFS_AG_GEOM_SICK_AGFL: u32 = 1 << 2;
    XFS_AG_GEOM_SICK_AGI: u32 = 1 << 3;
    XFS_AG_GEOM_SICK_BNOBT: u32 = 1 << 4;
    XFS_AG_GEOM_SICK_CNTBT: u32 = 1 << 5;
    XFS_AG_GEOM_SICK_INOBT: u32 = 1 << 6;
    XFS_AG_GEOM_SICK_FINOBT: u32 = 1 << 7;
    XFS_AG_GEOM_SICK_RMAPBT: u32 = 1 << 8;
    XFS_AG_GEOM_SICK_REFCNTBT: u32 = 1 << 9;
    XFS_AG_GEOM_SICK_INODES: u32 = 1 << 10;

    XFS_RTGROUP_GEOM_SICK_SUPER: u32 = 1 << 0;
    XFS_RTGROUP_GEOM_SICK_BITMAP: u32 = 1 << 1;
    XFS_RTGROUP_GEOM_SICK_SUMMARY: u32 = 1 << 2;
    XFS_RTGROUP_GEOM_SICK_RMAPBT: u32 = 1 << 3;
    XFS_RTGROUP_GEOM_SICK_REFCNTBT: u32 = 1 << 4;
    XFS_RTGROUP_GEOM_WRITEPOINTER: u32 = 1 << 0;
}
