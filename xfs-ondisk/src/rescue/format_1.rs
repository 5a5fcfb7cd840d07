//! Takes up a rescue whose journal has format 1, which does not say where it has put things.
//!
//! Those releases put each file where it goes today, except for orphans, which all went to `lost+found`.

use super::journal::{HexName, History};
use super::layout::TOP;
use super::refusals::is_accepted;
use super::staging_dir::{names_in, open_directory};
use crate::format::Ino;
use crate::inventory::names::tree::NEW_LOST_AND_FOUND;
use rustix::fd::OwnedFd;
use std::io;

/// The places of what lies in a `lost+found` that the rescue has made.
pub(super) fn missing_lines(history: &History, top: &OwnedFd) -> io::Result<Vec<String>> {
    let is_ours = history.is_format_1 && history.folders.get(&NEW_LOST_AND_FOUND) == Some(&None);
    if !is_ours || !is_accepted(open_directory(top, b"lost+found"))? {
        return Ok(Vec::new());
    }
    let mut lines = vec![format!("folder {NEW_LOST_AND_FOUND} {TOP} {}", HexName(b"lost+found"))];
    for name in names_in(&open_directory(top, b"lost+found")?)? {
        let Some(inode) = name.to_str().ok().and_then(|it| it.parse().ok()).map(Ino) else {
            continue;
        };
        let verb = match history.folders.get(&inode) {
            Some(Some(_)) => continue,
            Some(None) => "folder",
            None => "name",
        };
        lines.push(format!("{verb} {inode} {NEW_LOST_AND_FOUND} {}", HexName(name.as_bytes())));
    }
    Ok(lines)
}
