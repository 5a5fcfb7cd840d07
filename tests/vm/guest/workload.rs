//! A seeded random workload that reaches every form of file, directory and attribute.

use rustix::fs::{FallocateFlags, XattrFlags};
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

pub struct Workload {
    random: fastrand::Rng,
    directories: Vec<PathBuf>,
    files: Vec<PathBuf>,
    /// Files that stay open, so that deleting them puts them on the unlinked lists.
    held: Vec<File>,
    /// How many steps succeeded.
    pub done: u32,
}

impl Workload {
    pub fn new(root: &str, seed: u64) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed),
            directories: vec![root.into()],
            files: Vec::new(),
            held: Vec::new(),
            done: 0,
        }
    }

    /// Many steps fail, on a name that has gone or a full disk; that is part of the workload.
    pub fn step(&mut self) {
        self.done += u32::from(self.try_step().is_ok());
    }

    fn new_name(&mut self) -> PathBuf {
        // The first few directories get most names, and so grow large.
        let among = self.random.usize(1..=self.directories.len());
        let among = if self.random.bool() { among.min(3) } else { among };
        let length = [3, 12, 40, 250][self.random.usize(..4)];
        self.directories[self.random.usize(..among)]
            .join((0..length).map(|_| self.random.alphanumeric()).collect::<String>())
    }

    fn try_step(&mut self) -> io::Result<()> {
        let name = self.new_name();
        if self.files.len() < 10 || self.random.u8(..100) < 18 {
            File::create(&name)?;
            self.files.push(name);
            return Ok(());
        }
        // The first few files get most changes, and so get deep trees.
        let at = if self.random.bool() {
            self.random.usize(..5)
        } else {
            self.random.usize(..self.files.len())
        };
        let path = self.files[at].clone();
        let random = &mut self.random;
        let open = || File::options().read(true).write(true).open(&path);
        let offset = random.u64(..1000) * 4096;
        let length = random.u64(1..8) * 4096;
        let attribute =
            format!("{}.{}", ["user", "trusted", "security"][random.usize(..3)], random.u8(..90));
        match random.u8(..82) {
            0..18 => {
                open()?.write_all_at(&vec![7; length as usize - random.usize(..100)], offset)?
            }
            18..21 => open()?.sync_all()?,
            21..30 => {
                let modes = [
                    FallocateFlags::empty(),
                    FallocateFlags::KEEP_SIZE,
                    FallocateFlags::KEEP_SIZE | FallocateFlags::PUNCH_HOLE,
                ];
                let modes = [
                    &modes[..],
                    &[
                        FallocateFlags::ZERO_RANGE,
                        FallocateFlags::COLLAPSE_RANGE,
                        FallocateFlags::INSERT_RANGE,
                    ],
                ]
                .concat();
                rustix::fs::fallocate(open()?, modes[random.usize(..modes.len())], offset, length)?;
            }
            30 => open()?.set_len(offset + 17)?,
            31..34 => rustix::fs::ioctl_ficlone(File::create(&name)?, open()?)
                .map(|()| self.files.push(name))?,
            34..46 => rustix::fs::setxattr(
                &path,
                attribute,
                &vec![1; [0, 9, 200, 3500, 20_000][random.usize(..5)]],
                XattrFlags::empty(),
            )?,
            46..51 => rustix::fs::removexattr(&path, attribute)?,
            51..58 => fs::hard_link(&path, &name).map(|()| self.files.push(name))?,
            58..62 => fs::rename(&path, &name).map(|()| self.files[at] = name)?,
            62..64 => std::os::unix::fs::symlink("x".repeat(random.usize(1..1024)), name)?,
            64..66 => fs::create_dir(&name).map(|()| self.directories.push(name))?,
            66 => fs::remove_dir(&self.directories[random.usize(..self.directories.len())])?,
            67..70 => std::os::unix::fs::chown(
                &path,
                Some(random.u32(..3) * 70_001),
                Some(random.u32(..99)),
            )?,
            70 if self.held.len() < 200 => {
                // A changed clone that is deleted while open leaves staged blocks and an unlinked inode.
                let clone = File::create(&name)?;
                fs::remove_file(name)?;
                _ = rustix::fs::ioctl_ficlone(&clone, open()?);
                clone.write_all_at(b"changed", offset)?;
                self.held.push(clone);
            }
            71 => {
                // Owner, one named user, group, mask and other, in the form that setxattr takes.
                let entries =
                    [(1u16, u32::MAX), (2, 1000), (4, u32::MAX), (16, u32::MAX), (32, u32::MAX)];
                let entries = entries.iter().flat_map(|(tag, id)| {
                    [&tag.to_le_bytes()[..], &[6, 0], &id.to_le_bytes()].concat()
                });
                rustix::fs::setxattr(
                    &path,
                    "system.posix_acl_access",
                    &[2, 0, 0, 0].into_iter().chain(entries).collect::<Vec<u8>>(),
                    XattrFlags::empty(),
                )?;
            }
            _ => fs::remove_file(self.files.swap_remove(random.usize(5..self.files.len())))?,
        }
        Ok(())
    }
}
