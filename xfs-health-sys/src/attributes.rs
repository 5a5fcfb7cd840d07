//! A file's flags, extent size hints and project ID. These began in XFS, and other file systems have them too.

ioctls! {
    FS_IOC_FSGETXATTR = read(31, fsxattr);
    FS_IOC_FSSETXATTR = write(32, fsxattr);
}

layout! {
    /// What `xfs_io -c stat` shows.
    fsxattr (28) {
        fsx_xflags: u32 = 0,
        fsx_extsize: u32 = 4,
        fsx_nextents: u32 = 8,
        fsx_projid: u32 = 12,
        fsx_cowextsize: u32 = 16,
        fsx_pad: [u8; 8] = 20,
    }
}
