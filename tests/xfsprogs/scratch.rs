//! A file system in files, for xfsprogs and us to work on.

use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use xfs_health_dev::{Image, fixture};
use xfs_ondisk::Devices;
use xfs_ondisk::db::edit::{Editor, WritableFile};
use xfs_ondisk::db::{Inspector, Session};
use xfs_ondisk::volume::{FileDevice, Section};

pub struct Scratch {
    folder: tempfile::TempDir,
    /// The log and the realtime device, where they exist.
    pub log: Option<PathBuf>,
    pub realtime: Option<PathBuf>,
    pub data: PathBuf,
}

impl Scratch {
    /// The paths that the file system `name` needs, with nothing there yet.
    pub fn empty(name: &str) -> Self {
        let folder = tempfile::tempdir_in("/dev/shm").unwrap();
        let part = |suffix| {
            fixture(format!("images/{name}.{suffix}.zst"))
                .exists()
                .then(|| folder.path().join(suffix))
        };
        Self { log: part("log"), realtime: part("rt"), data: folder.path().join("img"), folder }
    }

    pub fn of(name: &str) -> Self {
        let scratch = Self::empty(name);
        for path in scratch.files() {
            Image::named(&format!("{name}.{}", path.file_name().unwrap().display())).save(path);
        }
        scratch
    }

    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.data].into_iter().chain(&self.log).chain(&self.realtime)
    }

    pub fn beside(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A program of xfsprogs, which is given the other devices. It may hang on damage.
    pub fn tool(&self, program: &str) -> Command {
        let mut command = Command::new("timeout");
        command.args(["60", program]);
        if let Some(log) = &self.log {
            command.arg("-l").arg(log);
        }
        if let Some(realtime) = &self.realtime {
            command.arg(if program == "xfs_db" { "-R" } else { "-r" }).arg(realtime);
        }
        command
    }

    pub fn xfs_db(&self, mode: &str, script: &str) -> Output {
        let commands = script.split("; ").flat_map(|command| ["-c", command]);
        self.tool("xfs_db").arg(mode).args(commands).arg("-f").arg(&self.data).output().unwrap()
    }

    pub fn passes_xfs_repair(&self) -> bool {
        self.tool("xfs_repair")
            .args(["-n", "-f"])
            .arg(&self.data)
            .output()
            .unwrap()
            .status
            .success()
    }

    pub fn devices(&self) -> Devices {
        let open = |path| FileDevice::open(path).unwrap();
        let devices =
            self.log.iter().map(open).fold(Devices::open(&self.data).unwrap(), Devices::with_log);
        self.realtime.iter().map(open).fold(devices, Devices::with_realtime)
    }

    /// What our `db` prints.
    pub fn db(&self, expert: bool, script: &str) -> Vec<u8> {
        let mut text = Vec::new();
        let mut session = Session::new(Inspector::open(self.devices()).unwrap(), &mut text);
        for (section, path) in [
            (Section::Data, Some(&self.data)),
            (Section::Log, self.log.as_ref()),
            (Section::Realtime, self.realtime.as_ref()),
        ] {
            session = path.iter().fold(session, |session, path| {
                session.device_name(section, path.to_str().unwrap())
            });
        }
        if expert {
            let open = |path| WritableFile::open(path).unwrap();
            let editor =
                self.log.iter().map(open).fold(Editor::open(&self.data).unwrap(), Editor::with_log);
            session =
                session.expert(self.realtime.iter().map(open).fold(editor, Editor::with_realtime));
        }
        session.run_script(script.replace("; ", "\n").as_bytes()).unwrap();
        drop(session);
        text
    }
}

/// The first offset at which two sparse files of one size differ.
pub fn first_difference(one: &Path, other: &Path) -> Option<u64> {
    use rustix::fs::{SeekFrom, seek};
    let files = [one, other].map(|path| std::fs::File::open(path).unwrap());
    let mut offset = 0;
    let mut windows = [vec![0; 1 << 16], vec![0; 1 << 16]];
    loop {
        offset = files.iter().filter_map(|file| seek(file, SeekFrom::Data(offset)).ok()).min()?;
        files
            .iter()
            .zip(&mut windows)
            .for_each(|(file, window)| _ = file.read_at(window, offset).unwrap());
        if windows[0] != windows[1] {
            return Some(
                offset
                    + windows[0]
                        .iter()
                        .zip(&windows[1])
                        .take_while(|(one, other)| one == other)
                        .count() as u64,
            );
        }
        offset += 1 << 16;
    }
}
