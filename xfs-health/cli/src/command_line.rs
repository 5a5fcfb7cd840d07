//! Turns the commands that advice refers to into lines that can be pasted into a shell.

use crate::disk::{Source, is_standard_input};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use xfs_health::{Device, Mount};
use xfs_ondisk::advice::{Command, Container, Target, Task};
use xfs_ondisk::check::Step;
use xfs_ondisk::disk::Part;

/// The files that the user has named, which every line repeats.
#[derive(Clone, Copy)]
pub(crate) struct CommandLines<'a> {
    pub source: &'a Source,
    pub bad_map: Option<&'a Path>,
}

/// Makes one word safe for a shell, and for the terminal that shows it.
pub(crate) fn quote(word: impl AsRef<OsStr>) -> String {
    let word = word.as_ref();
    let is_printable = |text: &&str| !text.chars().any(xfs_ondisk::Name::needs_escape);
    match word.to_str().filter(is_printable).map(shlex::try_quote) {
        Some(Ok(quoted)) => quoted.into(),
        // shlex would leave control characters and other raw bytes as they are.
        _ => format!("$'{}'", word.as_bytes().escape_ascii()),
    }
}

/// As [`quote`], and a name that starts with a dash does not become an option.
pub(crate) fn quote_path(path: &Path) -> String {
    let looks_like_option =
        path.as_os_str().as_bytes().starts_with(b"-") && !is_standard_input(path);
    if looks_like_option { quote(Path::new(".").join(path)) } else { quote(path) }
}

fn is_block_device(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| found.file_type().is_block_device())
}

impl CommandLines<'_> {
    pub(crate) fn fill_in(&self, step: &mut Step) {
        step.command_line = step.command.as_ref().and_then(|command| self.line(command));
    }

    /// `None` if no single line would do it, as when another program cannot read this kind of image.
    pub(crate) fn line(&self, command: &Command) -> Option<String> {
        let disk = quote_path(&self.disk(command));
        let ours =
            |name, extra: &str| format!("xfs-health {name}{}{extra} {disk}", self.options(command));
        Some(match command.task {
            Task::Check => ours("check", ""),
            Task::CheckWithLog => ours("check", " --log-dev LOG_DEVICE"),
            Task::CheckWithRealtime => ours("check", " --rt-dev REALTIME_DEVICE"),
            Task::CheckWithMap => ours("check", " --bad-map MAP_FILE"),
            Task::CheckWithMemory(bytes) => ours("check", &format!(" --memory {}", bytes >> 20)),

            Task::PlanRepair => ours("repair", ""),
            Task::ApplyRepair => ours(
                "repair",
                &format!(" --apply --undo-file {}", quote_path(&self.new_undo_file())),
            ),
            Task::Rescue => {
                format!("{} {}", ours("rescue", ""), quote_path(&self.new_file("rescued")))
            }
            Task::CopyDisk if is_standard_input(&self.source.image) => return None,
            Task::CopyDisk => {
                let [image, map] =
                    ["copy.img", "copy.map"].map(|end| quote_path(&self.new_file(end)));
                format!("ddrescue {disk} {image} {map}")
            }
            Task::Mount => self.with_device(command, |device| {
                Some(format!(
                    "folder=$(mktemp -d) && mount{} {device} \"$folder\" && umount \"$folder\"",
                    self.mount_options()?
                ))
            })?,

            Task::Open(container) => self.opener(command, container)?,
            _ => return None,
        })
    }

    /// The line for one of our own commands, on the file system in `part`.
    pub(crate) fn on(&self, part: &Part, task: Task) -> String {
        self.line(&Command::new(task, part.target().clone())).unwrap_or_default()
    }

    pub(crate) fn undo(&self, part: &Part, undo_file: &Path) -> String {
        let options = Self { bad_map: None, ..*self }
            .options(&Command::new(Task::ApplyRepair, part.target().clone()));
        format!(
            "xfs-health undo{options} {} {}",
            quote_path(undo_file),
            quote_path(&self.source.image)
        )
    }

    fn disk(&self, command: &Command) -> PathBuf {
        if command.on_copy { self.new_file("copy.img") } else { self.source.image.clone() }
    }

    /// An undo file never replaces an earlier one.
    fn new_undo_file(&self) -> PathBuf {
        let mut path = self.new_file("repair.undo");
        let mut count = 1;
        while path.exists() {
            count += 1;
            path = self.new_file(&format!("repair-{count}.undo"));
        }
        path
    }

    /// A name in the current directory, such as `sdb1-rescued`.
    fn new_file(&self, ending: &str) -> PathBuf {
        let stem = self.source.image.file_stem().filter(|_| !is_standard_input(&self.source.image));
        let mut name = OsString::from(stem.unwrap_or("disk".as_ref()));
        name.push(format!("-{ending}"));
        name.into()
    }

    /// The options that lead our own commands to the same file system, each after a space.
    fn options(&self, command: &Command) -> String {
        let Target { volume, offset, .. } = &command.target;
        let source = self.source;
        let unless = |task, path: &Option<PathBuf>| {
            path.as_deref().filter(|_| command.task != task).map(quote_path)
        };
        let bad_map = if command.on_copy {
            Some(self.new_file("copy.map"))
        } else {
            self.bad_map.map(PathBuf::from)
        };
        let options = [
            ("volume", volume.as_ref().map(quote)),
            ("offset", offset.map(|offset| offset.to_string())),
            ("log-dev", unless(Task::CheckWithLog, &source.log_dev)),
            ("rt-dev", unless(Task::CheckWithRealtime, &source.rt_dev)),
            ("bad-map", unless(Task::CheckWithMap, &bad_map)),
        ];
        let mut text = String::new();
        for (name, value) in options {
            text.extend(value.map(|value| format!(" --{name} {value}")));
        }
        if source.location.allow_backing_file {
            text += " --allow-backing-file";
        }
        text
    }

    /// Other programs need the file system as a file or device of its own, which a loop device gives.
    fn with_device(
        &self,
        command: &Command,
        line: impl Fn(&str) -> Option<String>,
    ) -> Option<String> {
        let bytes = command.target.bytes.as_ref()?;
        let disk = quote_path(&self.disk(command));
        if bytes.start == 0 {
            return line(&disk);
        }
        let (start, length) = (bytes.start, bytes.end - bytes.start);
        let attach = format!("losetup --find --show --offset {start} --sizelimit {length} {disk}");
        Some(format!("volume=$({attach}) && {}", line("\"$volume\"")?))
    }

    /// The kernel takes only block devices for the log and the realtime section.
    fn mount_options(&self) -> Option<String> {
        let mut text = String::new();
        for (name, path) in [("logdev=", &self.source.log_dev), ("rtdev=", &self.source.rt_dev)] {
            let Some(path) = path else { continue };
            let mut option = OsString::from(name);
            option.push(Some(path).filter(|path| is_block_device(path))?);
            text += &format!(" -o {}", quote(option));
        }
        Some(text)
    }

    fn opener(&self, command: &Command, container: Container) -> Option<String> {
        let raw = quote_path(&self.new_file("raw.img"));
        match container {
            Container::Lvm => Some("vgchange --activate y".into()),
            Container::Array => Some("mdadm --assemble --readonly --scan".into()),
            Container::Compressed(program) => {
                self.with_device(command, |device| Some(format!("{program} -dc <{device} >{raw}")))
            }
            Container::VirtualDisk => self.with_device(command, |device| {
                Some(format!("qemu-img convert -O raw {device} {raw}"))
            }),
            Container::Partitions => self.with_device(command, |device| {
                Some(format!("losetup --find --show --read-only --partscan {device}"))
            }),
            Container::Luks => self.with_device(command, |device| {
                Some(format!("cryptsetup open --readonly {device} unlocked"))
            }),
            _ => None,
        }
    }
}

/// A line that runs one of our commands on a mount point.
pub(crate) fn on_mount(command: &str, mount: &Mount) -> String {
    format!("xfs-health {command} {}", quote_path(mount.path()))
}

/// A line that unmounts a file system, and runs one of our offline commands on its devices.
pub(crate) fn after_unmount(command: &str, mount: &Mount) -> String {
    let data = mount.device_path(Device::Data);
    let mut line = format!("umount {} && xfs-health {command}", quote_path(mount.path()));
    for (flag, device) in [("--log-dev", Device::Log), ("--rt-dev", Device::Realtime)] {
        let own = mount.device_path(device).filter(|path| Some(path) != data.as_ref());
        line.extend(own.map(|path| format!(" {flag} {}", quote_path(&path))));
    }
    format!("{line} {}", data.as_deref().map_or("DEVICE".into(), quote_path))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_reads_each_word_back_and_no_control_character_is_printed() {
        let words: [&[u8]; 6] = [
            b"/dev/sdb1",
            b"vg/home$(id);date",
            b"it's a \"disk\"",
            b"a\nb\x1b[2J",
            b"caf\xe9\\",
            "\u{202e}gmi".as_bytes(),
        ];
        for word in words {
            let quoted = quote(OsStr::from_bytes(word));
            assert!(quoted.bytes().all(|byte| (b' '..=b'~').contains(&byte)), "{quoted}");
            let mut shell = std::process::Command::new("bash");
            assert_eq!(
                shell.args(["-c", &format!("printf %s {quoted}")]).output().unwrap().stdout,
                word
            );
        }
    }
}
