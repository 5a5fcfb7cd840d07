//! Notices mounts and unmounts, without touching any disk.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Seek};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// The kernel's list of mounts. Polling its file for priority data tells of a change.
pub(crate) struct Mounts {
    pub file: Option<File>,
    /// Each mount point as the list spells it, and the ID and device of its topmost mount.
    by_point: HashMap<Vec<u8>, Vec<u8>>,
}

impl Mounts {
    pub(crate) fn new() -> Self {
        let mut mounts =
            Self { file: File::open("/proc/self/mountinfo").ok(), by_point: HashMap::new() };
        _ = mounts.refresh();
        mounts
    }

    /// Reads the list again. The result says whether the mount that a path is on has changed.
    pub(crate) fn refresh(&mut self) -> impl Fn(&Path) -> bool + '_ {
        let mut list = Vec::new();
        _ = self.file.as_mut().map(|file| file.rewind().and_then(|()| file.read_to_end(&mut list)));
        let entries = list.split(|&byte| byte == b'\n').filter_map(|line| {
            let fields: Vec<&[u8]> = line.splitn(6, |&byte| byte == b' ').collect();
            Some((fields.get(4)?.to_vec(), fields[..3].join(&b' ')))
        });
        let before = std::mem::replace(&mut self.by_point, entries.collect());
        move |path| {
            path.ancestors().map(spell).any(|point| before.get(&point) != self.by_point.get(&point))
        }
    }
}

fn spell(path: &Path) -> Vec<u8> {
    let letters = path.as_os_str().as_bytes().iter();
    letters
        .flat_map(|&byte| {
            if b" \t\n\\".contains(&byte) {
                format!("\\{byte:03o}").into_bytes()
            } else {
                vec![byte]
            }
        })
        .collect()
}
