//! What a destination can do. Many change a name, a mode or a time without an error, so this tries them out.

use super::refusals::{is_accepted, of_storing};
use super::staging_dir::StagingDir;
use rustix::fs::{self, AtFlags, Mode, Timespec, Timestamps, Uid};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

/// The magic numbers of XFS, ext4, Btrfs, tmpfs, F2FS and ZFS. Their `syncfs` stores all files, and reports any failure.
const LOCAL_FILE_SYSTEMS: [u32; 6] =
    [0x5846_5342, 0xef53, 0x9123_683e, 0x0102_1994, 0xf2f5_2010, 0x2fc1_2fc1];

#[derive(Clone, Copy)]
pub(super) struct Abilities {
    pub has_reliable_syncfs: bool,
    pub can_clone: bool,
    pub ignores_case: bool,
    pub drops_last_dot: bool,
    pub keeps_modes: bool,
    pub keeps_owners: bool,
    pub keeps_nanoseconds: bool,
    pub block_size: u64,
    /// Its whole size, if it stores holes as zeroes, as FAT does.
    pub size_without_holes: Option<u64>,
}

impl Abilities {
    /// What a dry run takes for granted.
    pub(super) const USUAL: Self = Self {
        has_reliable_syncfs: true,
        can_clone: false,
        ignores_case: false,
        drops_last_dot: false,
        keeps_modes: true,
        keeps_owners: true,
        keeps_nanoseconds: true,
        block_size: 4096,
        size_without_holes: None,
    };

    pub(super) fn try_out(staging: &StagingDir) -> io::Result<Self> {
        let folder = staging.folder();
        let has = |name: &str| is_accepted(fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW));
        staging.remove_scratch_files()?;
        let file = staging.create_scratch("probe")?;
        let block_size = fs::fstatvfs(folder)?.f_bsize.clamp(512, 1 << 20);
        let mut abilities = Self {
            has_reliable_syncfs: LOCAL_FILE_SYSTEMS.contains(&(fs::fstatfs(folder)?.f_type as u32)),
            ignores_case: has("PROBE")?,
            drops_last_dot: has("probe.")?,
            block_size,
            ..Self::USUAL
        };
        // A network file system gives the size of its requests.
        if !abilities.has_reliable_syncfs && !abilities.ignores_case {
            abilities.block_size = Self::USUAL.block_size;
        }

        let time = Timespec { tv_sec: 1_700_000_001, tv_nsec: 123_456_789 };
        let has_mode = is_accepted(fs::fchmod(&file, Mode::from_raw_mode(0o654)))?;
        let has_owner = is_accepted(fs::fchown(&file, Some(Uid::from_raw(4321)), None))?;
        let has_time = is_accepted(fs::futimens(
            &file,
            &Timestamps { last_access: time, last_modification: time },
        ))?;
        // A refusal is counted when it happens. Only what is dropped in silence matters here.
        let stat = fs::fstat(&file)?;
        abilities.keeps_modes = !has_mode || stat.st_mode & 0o777 == 0o654;
        abilities.keeps_owners = !has_owner || stat.st_uid == 4321;
        abilities.keeps_nanoseconds = !has_time || stat.st_mtime_nsec as i64 == time.tv_nsec;
        file.write_all_at(&[1; 4096], 0).map_err(of_storing)?;
        abilities.can_clone =
            is_accepted(fs::ioctl_ficlone(staging.create_scratch("clone")?, &file))?;
        // sshfs makes up the number of blocks, so that alone does not tell.
        if abilities.ignores_case
            && is_accepted(file.set_len(1 << 16))?
            && fs::fstat(&file)?.st_blocks >= 128
        {
            let space = fs::fstatvfs(folder)?;
            abilities.size_without_holes = Some(space.f_blocks.saturating_mul(space.f_frsize));
        }
        drop(file);
        staging.remove_scratch_files().map(|()| abilities)
    }

    /// Closes a copy that has been [flushed](Self::flush). Some file systems report a failed write only now.
    pub(super) fn close(file: File) -> io::Result<()> {
        nix::unistd::close(file).map_err(|errno| of_storing(errno.into()))
    }

    /// Does for one file what `syncfs` cannot be relied on to do.
    pub(super) fn flush(&self, file: &File) -> io::Result<()> {
        match if self.has_reliable_syncfs { Ok(()) } else { file.sync_all() } {
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput
                ) =>
            {
                Ok(())
            }
            flushed => flushed.map_err(of_storing),
        }
    }

    pub(super) fn notes(&self) -> impl Iterator<Item = String> + use<> {
        let all = [
            (self.keeps_modes, "the destination does not store modes, so the copies have its own"),
            (
                self.keeps_nanoseconds,
                "the destination stores times less exactly than XFS, so they are rounded",
            ),
        ];
        all.into_iter().filter(|(is_kept, _)| !is_kept).map(|(_, note)| note.into())
    }
}
