//! From sectors to their owners, and from files to their sectors.

ioctls! {
    FS_IOC_GETFSMAP = read_write(59, fsmap_head);
    XFS_IOC_GETBMAPX = read_write(56, getbmap);
}

layout! {
    /// A run of a device and its owner, or a key to search by. All is in bytes.
    fsmap (64) {
        fmr_device: u32 = 0,
        fmr_flags: u32 = 4,
        fmr_physical: u64 = 8,
        fmr_owner: u64 = 16,
        fmr_offset: u64 = 24,
        fmr_length: u64 = 32,
        fmr_reserved: [u64; 3] = 40,
    }
}

layout! {
    /// The header of the request. Room for `fmh_count` records follows it.
    fsmap_head (192) {
        fmh_iflags: u32 = 0,
        fmh_oflags: u32 = 4,
        fmh_count: u32 = 8,
        fmh_entries: u32 = 12,
        fmh_reserved: [u64; 6] = 16,
        fmh_keys: [fsmap; 2] = 64,
    }
}

layout! {
    /// The start of [`getbmapx`]. The ioctl number is made from its size.
    getbmap (32) {
        bmv_offset: i64 = 0,
        bmv_block: i64 = 8,
        bmv_length: i64 = 16,
        bmv_count: i32 = 24,
        bmv_entries: i32 = 28,
    }
}

layout! {
    /// An extent in 512-byte sectors. The first of an array is the request.
    getbmapx (48) {
        bmv_offset: i64 = 0,
        bmv_block: i64 = 8,
        bmv_length: i64 = 16,
        bmv_count: i32 = 24,
        bmv_entries: i32 = 28,
        bmv_iflags: i32 = 32,
        bmv_oflags: i32 = 36,
        bmv_unused1: i32 = 40,
        bmv_unused2: i32 = 44,
    }
}

constants! {
    FMH_OF_DEV_T: u32 = 0x1;
    FMR_OF_PREALLOC: u32 = 0x1;
    FMR_OF_ATTR_FORK: u32 = 0x2;
    FMR_OF_EXTENT_MAP: u32 = 0x4;
    FMR_OF_SHARED: u32 = 0x8;
    FMR_OF_SPECIAL_OWNER: u32 = 0x10;
    FMR_OF_LAST: u32 = 0x20;

    FMR_OWN_FREE: u64 = 1;
    FMR_OWN_UNKNOWN: u64 = 2;
    FMR_OWN_METADATA: u64 = 3;
    XFS_FMR_OWN_FS: u64 = (b'X' as u64) << 32 | 1;
    XFS_FMR_OWN_LOG: u64 = (b'X' as u64) << 32 | 2;
    XFS_FMR_OWN_AG: u64 = (b'X' as u64) << 32 | 3;
    XFS_FMR_OWN_INOBT: u64 = (b'X' as u64) << 32 | 4;
    XFS_FMR_OWN_INODES: u64 = (b'X' as u64) << 32 | 5;
    XFS_FMR_OWN_REFC: u64 = (b'X' as u64) << 32 | 6;
    XFS_FMR_OWN_COW: u64 = (b'X' as u64) << 32 | 7;
    XFS_FMR_OWN_DEFECTIVE: u64 = (b'X' as u64) << 32 | 8;

    BMV_IF_ATTRFORK: i32 = 0x1;
    BMV_IF_PREALLOC: i32 = 0x4;
    BMV_IF_DELALLOC: i32 = 0x8;
    BMV_IF_NO_HOLES: i32 = 0x10;
    BMV_IF_COWFORK: i32 = 0x20;
    BMV_OF_PREALLOC: i32 = 0x1;
    BMV_OF_DELALLOC: i32 = 0x2;
    BMV_OF_LAST: i32 = 0x4;
    BMV_OF_SHARED: i32 = 0x8;
}
