//! What the kernel's sentences mean. They are no interface, so the tests hold those of each kernel.

use super::Trouble;
use crate::monitor::ShutdownReasons;
use crate::{Device, Errno, Ino, SectorRange};

const ALERT: u8 = 1;
const WARNING: u8 = 4;
const NOTICE: u8 = 5;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Message<'a> {
    Mounting,
    Unmounting,
    Trouble(Trouble),
    /// A request failed on some disk, which may or may not be ours.
    FailedRequest {
        disk: &'a str,
        sector: u64,
        write: bool,
        error: Errno,
    },
    /// The kernel's rate limit has left out this many failed requests or writes, of any disk.
    LeftOut(u64),
    /// A thin pool, which may or may not be ours, has run out of space, or has some again.
    ThinPool {
        minor: u64,
        is_full: bool,
    },
}

/// Reads a record as far as it can concern the file system on the device called `name`.
pub(super) fn parse<'a>(level: u8, text: &'a str, name: &str) -> Option<Message<'a>> {
    let own =
        text.strip_prefix("XFS (").and_then(|rest| rest.strip_prefix(name)?.strip_prefix("): "));
    if let Some(sentence) = own.filter(|_| level <= NOTICE) {
        return of_xfs(level, sentence);
    }
    if let Some(rest) = text.strip_prefix("device-mapper: thin: ") {
        let (device, mode) = rest.split_once(": switching pool to ")?;
        let is_full = mode.starts_with("out-of-data-space");
        return Some(Message::ThinPool { minor: number_after(device, ":")?, is_full });
    }
    // Less urgent records can start with a process's name, which anyone may choose.
    if level > WARNING {
        return None;
    }
    let writeback =
        text.strip_prefix(name).and_then(|rest| rest.strip_prefix(": writeback error on inode "));
    match writeback {
        Some(rest) => Some(Message::Trouble(Trouble::FailedWriteback {
            inode: Ino(number(rest)?),
            offset: number_after(rest, "offset ")?,
            on_full_pool: false,
        })),
        None => failed_request(text).or_else(|| left_out(text)),
    }
}

fn of_xfs(level: u8, sentence: &str) -> Option<Message<'static>> {
    if sentence.starts_with("Mounting V") {
        return Some(Message::Mounting);
    }
    if sentence.starts_with("Unmounting Filesystem") {
        return Some(Message::Unmounting);
    }
    if level > WARNING || adds_nothing(sentence) {
        return None;
    }
    let trouble =
        shutdown(sentence).or_else(|| metadata_io(sentence)).or_else(|| corruption(sentence));
    // XFS raises few alerts, and none in good times.
    trouble.or((level <= ALERT).then_some(Trouble::Alert)).map(Message::Trouble)
}

/// Sentences that only go with another, or whose news the marks tell better.
fn adds_nothing(sentence: &str) -> bool {
    let starts = [
        "Unmount and run xfs_repair",
        "Please unmount the filesystem",
        "page discard on page",
        "log I/O error",
        "Corruption detected during scrub",
        "Corruption not fixed during online repair",
    ];
    starts.iter().any(|start| sentence.starts_with(start))
        || sentence.ends_with("bytes of corrupted metadata buffer:")
}

fn shutdown(sentence: &str) -> Option<Trouble> {
    const CAUSES: [(&str, ShutdownReasons); 8] = [
        ("User initiated shutdown", ShutdownReasons::FORCED),
        ("Log I/O Error", ShutdownReasons::LOG_IO_ERROR),
        ("Filesystem has been shut down due to log error", ShutdownReasons::LOG_IO_ERROR),
        ("Corruption of in-memory data", ShutdownReasons::CORRUPT_IN_MEMORY),
        ("Corruption of on-disk metadata", ShutdownReasons::CORRUPT_ON_DISK),
        ("Block device removal", ShutdownReasons::DEVICE_REMOVED),
        ("Metadata I/O Error", ShutdownReasons::METADATA_IO_ERROR),
        ("I/O Error Detected", ShutdownReasons::METADATA_IO_ERROR),
    ];
    let reasons = match CAUSES.iter().find(|(start, _)| sentence.starts_with(start)) {
        Some(&(_, reasons)) => reasons,
        None if sentence.contains("Shutting down filesystem") => ShutdownReasons::empty(),
        None => return None,
    };
    Some(Trouble::Shutdown { reasons })
}

fn metadata_io(sentence: &str) -> Option<Trouble> {
    let rest = sentence.strip_prefix("metadata I/O error in ")?;
    let start = number_after(rest, " at daddr ")?;
    let length = number_after(rest, " len ")?;
    let error = Errno(number_after(rest, " error ")?.try_into().ok()?);
    // A block that was read, and failed its verifier, is logged in the same words.
    if error.is_corruption() {
        return Some(Trouble::Corruption { at: Some(first_sector(start)), inode: None });
    }
    let range = SectorRange::of(Device::Data, start..start.saturating_add(length.max(1)));
    Some(Trouble::FailedMetadataIo { range, error })
}

fn corruption(sentence: &str) -> Option<Trouble> {
    let says_so = sentence.to_ascii_lowercase().contains("corrupt")
        || sentence.starts_with("Metadata CRC error")
        || sentence.starts_with("Internal error");
    if !says_so {
        return None;
    }
    // Other sentences have numbers after "block" that are no sectors.
    let at = number_after(sentence, " block ").filter(|_| sentence.starts_with("Metadata "));
    let inode = number_after(sentence, " inode ").filter(|_| at.is_none());
    Some(Trouble::Corruption { at: at.map(first_sector), inode: inode.map(Ino) })
}

fn first_sector(sector: u64) -> SectorRange {
    SectorRange::of(Device::Data, sector..sector.saturating_add(1))
}

/// `critical medium error, dev sda, sector 700000 op 0x0:(READ) flags …`
fn failed_request(text: &str) -> Option<Message<'_>> {
    // The block layer's other statuses say that a request is unsupported, or to be tried again.
    const STATUSES: [(&str, i32); 8] = [
        ("I/O", libc::EIO),
        ("critical medium", libc::ENODATA),
        ("protection", libc::EILSEQ),
        ("timeout", libc::ETIMEDOUT),
        ("recoverable transport", libc::ENOLINK),
        ("critical target", libc::EREMOTEIO),
        ("critical space allocation", libc::ENOSPC),
        ("device offline", libc::ENODEV),
    ];
    let text = text.strip_prefix("blk_update_request: ").unwrap_or(text);
    let (status, rest) = text.split_once(" error, dev ")?;
    let (_, errno) = STATUSES.iter().find(|(words, _)| *words == status)?;
    let (disk, rest) = rest.split_once(", sector ")?;
    let write = match rest.split_once(":(")?.1.split_once(')')?.0 {
        "READ" => false,
        "WRITE" => true,
        // A discard or a request for zeroes fails on many sound disks, and loses nothing.
        _ => return None,
    };
    // A flush is logged as a write of nothing, with a sector that means nothing.
    if number_after(rest, " phys_seg ") == Some(0) {
        return None;
    }
    Some(Message::FailedRequest { disk, sector: number(rest)?, write, error: Errno(*errno) })
}

/// `blk_print_req_error: 12 callbacks suppressed`
fn left_out(text: &str) -> Option<Message<'_>> {
    let (function, count) = text.strip_suffix(" callbacks suppressed")?.split_once(": ")?;
    let is_about_io =
        function.ends_with("print_req_error") || function.starts_with("iomap_finish_ioend");
    number(count).filter(|_| is_about_io).map(Message::LeftOut)
}

fn number_after(text: &str, label: &str) -> Option<u64> {
    number(text.split_once(label)?.1)
}

/// The number at the start of `text`: decimal, or hexadecimal after `0x`.
fn number(text: &str) -> Option<u64> {
    let word = text.split(|letter: char| !letter.is_ascii_alphanumeric()).next()?;
    match word.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => word.parse().ok(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each line is a kernel, a level, a record's text, and after ` => ` how we read it.
    #[test]
    fn the_sentences_of_real_kernels() {
        for line in include_str!("messages.txt").lines() {
            let (record, meaning) = line.split_once(" => ").unwrap();
            let [_, level, text] = record.splitn(3, ' ').collect::<Vec<_>>()[..] else { panic!() };
            let read = match parse(level.parse().unwrap(), text, "dm-0") {
                Some(Message::Trouble(trouble)) => trouble.to_string(),
                Some(other) => format!("{other:?}"),
                None => "nothing".into(),
            };
            assert_eq!(read, meaning, "{record}");
            for end in 0..text.len() {
                parse(0, &text[..end], "dm-0");
            }
        }
    }

    #[test]
    fn another_device_or_a_process_with_a_chosen_name_is_not_heard() {
        for (level, text) in [
            (1, "XFS (dm-01): Corruption detected. Unmount and run xfs_repair"),
            (3, "dm-01: writeback error on inode 132, offset 0, sector 192"),
            (6, "XFS (dm-0): a[17]: segfault at 0 ip 0 sp 0 error 4 in corrupt[1000+1000]"),
            (
                3,
                "critical target error, dev sda, sector 8 op 0x3:(DISCARD) flags 0x0 phys_seg 1 prio class 0",
            ),
        ] {
            assert_eq!(parse(level, text, "dm-0"), None, "{text}");
        }
    }
}
