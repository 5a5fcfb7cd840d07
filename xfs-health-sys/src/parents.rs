//! Parent pointers, since Linux 6.10.

ioctls! {
    XFS_IOC_GETPARENTS_BY_HANDLE = read_write(63, xfs_getparents_by_handle);
}

layout! {
    /// An inode and its generation. `fid_len` counts the bytes after itself.
    xfs_fid (16) {
        fid_len: u16 = 0,
        fid_pad: u16 = 2,
        fid_gen: u32 = 4,
        fid_ino: u64 = 8,
    }
}

layout! {
    /// A file of a file system.
    xfs_handle (24) {
        ha_fsid: u64 = 0,
        ha_fid: xfs_fid = 8,
    }
}

layout! {
    /// The request. `gp_buffer` is the address of `gp_bufsize` bytes for records.
    xfs_getparents (40) {
        gp_cursor: [u32; 4] = 0,
        gp_iflags: u16 = 16,
        gp_oflags: u16 = 18,
        gp_bufsize: u32 = 20,
        gp_reserved: u64 = 24,
        gp_buffer: u64 = 32,
    }
}

layout! {
    /// The request, for a file that is not open.
    xfs_getparents_by_handle (64) {
        gph_handle: xfs_handle = 0,
        gph_request: xfs_getparents = 24,
    }
}

layout! {
    /// A parent. The name follows, and ends with a NUL.
    xfs_getparents_rec (32) {
        gpr_parent: xfs_handle = 0,
        gpr_reclen: u32 = 24,
        gpr_reserved: u32 = 28,
    }
}

constants! {
    XFS_GETPARENTS_OFLAG_ROOT: u16 = 1 << 0;
    XFS_GETPARENTS_OFLAG_DONE: u16 = 1 << 1;
}
