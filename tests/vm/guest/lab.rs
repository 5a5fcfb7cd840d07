//! Disks that can be made to fail, and file systems on them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};
use xfs_health::{Ino, Inode, Mount};

/// Runs a script whatever its outcome: its status, and all that it printed.
pub fn try_sh(script: impl AsRef<str>) -> (i32, String) {
    let done = Command::new("dash").args(["-ec", script.as_ref()]).output().unwrap();
    (
        done.status.code().unwrap_or(-1),
        String::from_utf8_lossy(&[done.stdout, done.stderr].concat()).trim().into(),
    )
}

#[track_caller]
pub fn sh(script: impl AsRef<str>) -> String {
    let (status, output) = try_sh(&script);
    assert_eq!(status, 0, "{}\n{output}", script.as_ref());
    output
}

#[track_caller]
pub fn expect(command: String, status: i32, text: &str) {
    let (found, output) = try_sh(&command);
    assert!(found == status && output.contains(text), "{command}: exit {found}\n{output}");
}

/// A file, behind a loop device, behind a device-mapper table.
pub struct Disk {
    name: String,
    pub file: String,
    pub loop_device: String,
    pub path: String,
    pub sectors: u64,
}

impl Disk {
    pub fn new(megabytes: u64, sector_size: u32) -> Self {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let name = format!("disk{}-{}", std::process::id(), NEXT.fetch_add(1, Ordering::Relaxed));
        let file = format!("/tmp/{name}.img");
        let sectors = megabytes << 11;
        std::fs::File::create(&file).unwrap().set_len(sectors * 512).unwrap();
        let loop_device = sh(format!(
            "loop=$(losetup --show -f -b {sector_size} {file}); dmsetup create {name} --table \"0 {sectors} linear $loop 0\"; echo $loop"
        ));
        Self { path: format!("/dev/mapper/{name}"), name, file, loop_device, sectors }
    }

    /// From now on exactly these sectors fail.
    pub fn fail(&self, bad: impl IntoIterator<Item = Range<u64>>) {
        let mut table = String::new();
        let mut next = 0;
        let sorted: BTreeMap<u64, u64> = bad.into_iter().map(|run| (run.start, run.end)).collect();
        for (start, end) in sorted.into_iter().chain([(self.sectors, self.sectors)]) {
            table.extend(
                (start > next).then(|| {
                    format!("{next} {} linear {} {next}\n", start - next, self.loop_device)
                }),
            );
            table.extend((end > start).then(|| format!("{start} {} error\n", end - start)));
            next = end;
        }
        self.load(&table);
    }

    pub fn load(&self, table: &str) {
        sh(format!(
            "echo '{table}' | dmsetup load {0}; dmsetup suspend --nolockfs {0}; dmsetup resume {0}",
            self.name
        ));
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        try_sh(format!(
            "dmsetup remove {}; losetup -d {}; rm {}",
            self.name, self.loop_device, self.file
        ));
    }
}

/// A mounted XFS. `{0}` and `{1}` in options stand for the disks after the first.
pub struct Fs {
    pub dir: String,
    options: String,
    pub disk: Disk,
    pub others: Vec<Disk>,
}

impl Fs {
    pub fn new(mkfs: &str) -> Self {
        Self::on(Disk::new(320, 512), Vec::new(), mkfs, "defaults")
    }

    pub fn on(disk: Disk, others: Vec<Disk>, mkfs: &str, options: &str) -> Self {
        let fill = |text: &str| {
            others.iter().enumerate().fold(text.to_owned(), |text, (at, disk)| {
                text.replace(&format!("{{{at}}}"), &disk.path)
            })
        };
        let dir = disk.file.replace(".img", "");
        let options = fill(options);
        sh(format!("mkfs.xfs -qK {} {}; mkdir {dir}", fill(mkfs), disk.path));
        let fs = Self { dir, options, disk, others };
        fs.attach();
        fs
    }

    /// The guest has no mkfs.ext4, so `tests/vm/boot` brings an empty image.
    pub fn ext4() -> Self {
        let disk = Disk::new(64, 512);
        let dir = disk.file.replace(".img", "");
        sh(format!(
            "modprobe ext4; dd if=/job/ext4.img of={} bs=1M conv=notrunc,sparse; mkdir {dir}",
            disk.file
        ));
        let fs = Self { dir, options: "defaults".into(), disk, others: Vec::new() };
        fs.attach();
        fs
    }

    pub fn attach(&self) {
        sh(format!("mount -o {} {} {}", self.options, self.disk.path, self.dir));
    }

    pub fn unmount(&self) {
        sh(format!("umount {}", self.dir));
    }

    pub fn mount(&self) -> Mount {
        Mount::open(&self.dir).unwrap()
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        Path::new(&self.dir).join(name)
    }

    /// Runs a script inside it.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        sh(format!("cd {}; {script}", self.dir))
    }

    /// Runs xfs_db's expert commands, separated by `;`, between an unmount and a mount.
    pub fn db(&self, commands: &str) -> String {
        self.unmount();
        let output =
            sh(format!("xfs_db -x {} -c '{}'", self.disk.path, commands.replace("; ", "' -c '")));
        self.attach();
        output
    }

    pub fn inode(&self, name: impl AsRef<Path>) -> Inode {
        self.mount().inode(Ino(self.path(name).symlink_metadata().unwrap().ino())).unwrap().unwrap()
    }

    /// The sector where a file starts, by xfs_io. `flags` may choose the attribute fork.
    pub fn first_sector(&self, name: &str, flags: &str) -> u64 {
        let map = self.sh(&format!(
            "xfs_io -r -c 'bmap {flags}' {name} 2>&1 | grep -F ']: ' || xfs_io -r -c fiemap {name}"
        ));
        map.split("]: ").nth(1).and_then(|rest| rest.split("..").next()?.parse().ok()).expect(&map)
    }
}

impl Drop for Fs {
    fn drop(&mut self) {
        try_sh(format!("umount {0} || true; rmdir {0}", self.dir));
    }
}

/// Runs `body` on a thread where these ioctls fail with `errno`, as they do in its children.
pub fn with_failing_ioctls<T: Send>(
    requests: &[u32],
    errno: i32,
    body: impl FnOnce() -> T + Send,
) -> T {
    use seccompiler::*;
    let rule = |&request: &u32| {
        SeccompRule::new(vec![
            SeccompCondition::new(1, SeccompCmpArgLen::Dword, SeccompCmpOp::Eq, request.into())
                .unwrap(),
        ])
        .unwrap()
    };
    let rules = [(libc::SYS_ioctl, requests.iter().map(rule).collect())].into();
    let filter = SeccompFilter::new(
        rules,
        SeccompAction::Allow,
        SeccompAction::Errno(errno as u32),
        TargetArch::x86_64,
    )
    .unwrap();
    let program = BpfProgram::try_from(filter).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| apply_filter(&program).map(|()| body()).unwrap()).join().unwrap()
    })
}
