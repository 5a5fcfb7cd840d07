//! Reads `/dev/kmsg`, which gives one record for each `read`.

use super::Access;
use crate::Errno;
use std::fs::File;
use std::io::Write;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};

const PATH: &str = "/dev/kmsg";
/// No kernel makes a longer record.
const LONGEST: usize = 8192;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Record {
    /// Counts all records since the boot.
    pub sequence: u64,
    /// The first line, in which the kernel has escaped all but printable ASCII. `None` for a
    /// record that a program wrote, which could say anything.
    pub text: Option<String>,
    /// That line, if a program wrote it.
    pub from_program: Option<String>,
    /// From 0, an emergency, to 7.
    pub level: u8,
}

/// Opens the log at the oldest record that the kernel still has.
pub(super) fn open() -> Result<File, Access> {
    // Some containers put a link to the console, or /dev/null, in its place.
    let is_real = std::fs::metadata(PATH)
        .is_ok_and(|node| node.file_type().is_char_device() && node.rdev() == libc::makedev(1, 11));
    if !is_real {
        return Err(Access::Missing);
    }
    File::options().read(true).custom_flags(libc::O_NONBLOCK).open(PATH).map_err(|error| {
        if error.kind() == ErrorKind::PermissionDenied {
            Access::NotAllowed
        } else {
            Access::Missing
        }
    })
}

/// The priorities of our own records: the facility "daemon", and a level.
pub(super) const NOTICE: u8 = 3 << 3 | 5;
const DEBUG: u8 = 3 << 3 | 7;

/// Call this only once [`open`] has shown that the path is the real one.
pub(super) fn write(priority: u8, text: &str) -> Result<(), Errno> {
    let record = format!("<{priority}>{text}\n");
    let written =
        File::options().write(true).open(PATH).and_then(|mut log| log.write_all(record.as_bytes()));
    written.map_err(|error| Errno::of(&error))
}

pub(crate) fn can_write() -> bool {
    open().is_ok() && File::options().write(true).open(PATH).is_ok()
}

/// The kernel's message on a failed writeback has no newline. It stays out of sight until another
/// record follows, so this writes one.
pub(crate) fn flush() {
    // A watcher that cannot write lists that among its blind spots.
    if open().is_ok() {
        _ = write(DEBUG, "xfs-health: looking for a message that the kernel holds back");
    }
}

/// The next record, if one is waiting. A jump in the sequence shows that some were overwritten.
pub(super) fn next(mut log: &File) -> io::Result<Option<Record>> {
    let mut buffer = [0; LONGEST];
    loop {
        match log.read(&mut buffer) {
            Ok(length) => {
                return parse(&buffer[..length]).map(Some).ok_or(ErrorKind::InvalidData.into());
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(None),
            Err(error)
                if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::BrokenPipe) => {}
            Err(error) => return Err(error),
        }
    }
}

/// `PRIORITY,SEQUENCE,TIME,FLAGS;TEXT`, and then lines of keys that we do not need.
fn parse(bytes: &[u8]) -> Option<Record> {
    let line = String::from_utf8_lossy(bytes.split(|&byte| byte == b'\n').next()?);
    let (header, text) = line.split_once(';')?;
    let mut fields = header.split(',');
    let priority: u32 = fields.next()?.parse().ok()?;
    let sequence = fields.next()?.parse().ok()?;
    // Above the level's three bits is the facility. Only the kernel can write with facility 0.
    let is_from_kernel = priority >> 3 == 0;
    Some(Record {
        sequence,
        level: (priority & 7) as u8,
        text: is_from_kernel.then(|| text.into()),
        from_program: (!is_from_kernel).then(|| text.into()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_kernels_own_records_have_a_text() {
        let own = parse(b"3,458,23731396,-,caller=T1;a; b\n DEVICE=b8:0\n").unwrap();
        assert_eq!(
            own,
            Record { sequence: 458, level: 3, text: Some("a; b".into()), from_program: None }
        );
        assert_eq!(parse(b"9,459,1,-;XFS (sda): Corruption detected\n").unwrap().text, None);
        assert_eq!(parse(b""), None);
    }
}
