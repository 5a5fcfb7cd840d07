//! Lists one directory, or reads one file, through the same recovery as a rescue.

use super::chosen::Chosen;
use super::facts::Item;
use super::file::Marks;
use super::loss::{HarmKind, Loss};
use super::options::Options;
use super::selection::{Selection, names_in};
use super::start::Start;
use super::take::Inventory;
use crate::format::Ino;
use crate::format::inode::FileType;
use crate::{Devices, Error, Mistake, Name, Result};
use std::fmt;
use std::io::{self, Read, Write};
use std::sync::atomic::AtomicBool;

const PIECE: u64 = 1 << 20;

/// Reads single files and directories from a disk that may be damaged.
///
/// Each call takes an inventory, and so may read all metadata. For many files, use a
/// `Rescue`, or on a sound disk a [`Volume`](crate::Volume).
///
/// ```
/// # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
/// use xfs_ondisk::{Devices, inventory::Browse};
///
/// let disk = Browse::new(Devices::open("disk.img")?);
/// assert!(disk.list("/etc")?.entries.iter().any(|entry| entry.name.as_bytes() == b"fstab"));
/// let mut contents = Vec::new();
/// assert!(disk.read("/etc/fstab", &mut contents)?.whole);
/// # Ok::<(), xfs_ondisk::Error>(())
/// ```
pub struct Browse<'a> {
    devices: Devices,
    options: Options<'a>,
}

/// What [`Browse`] has found at a path.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[must_use]
pub struct Listing {
    /// Whether there are no losses and no doubts.
    pub whole: bool,
    /// A directory's entries by name, or the one file.
    pub entries: Vec<Entry>,
    /// What has happened to those, and to the directory.
    pub losses: Vec<Loss>,
    /// What may have made any file wrong or absent.
    pub doubts: Vec<String>,
    /// What is worth knowing, and has cost nothing.
    pub notes: Vec<String>,
}

/// One line of a [`Listing`]. What a lost inode would have said is `None`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Entry {
    /// Its name.
    pub name: Name,
    /// Its number.
    pub inode: Ino,
    /// Its type.
    pub file_type: Option<FileType>,
    /// The low twelve bits of its mode.
    pub permissions: Option<u16>,
    /// Its owner.
    pub uid: Option<u32>,
    /// Its group.
    pub gid: Option<u32>,
    /// Its length in bytes.
    pub size: Option<u64>,
    /// When its contents last changed, in seconds since 1970.
    pub modified: Option<i64>,
    /// A symlink's target.
    pub target: Option<Name>,
}

fn entry_of(item: &Item<'_>, name: &[u8]) -> Entry {
    let stat = &item.record.stat;
    let own = Some(stat).filter(|it| !it.has(Marks::LOST));
    Entry {
        name: name.into(),
        inode: item.inode,
        file_type: stat.file_type().or_else(|| item.links.first()?.file_type),
        permissions: own.map(|it| it.mode & 0o7777),
        uid: own.map(|it| it.uid),
        gid: own.map(|it| it.gid),
        size: (stat.mode != 0).then_some(stat.size),
        modified: own.map(|it| it.modified),
        target: stat.is(FileType::Symlink).then(|| item.record.body.into()),
    }
}

impl<'a> Browse<'a> {
    /// The log is replayed in memory.
    pub fn new(devices: Devices) -> Self {
        Self { devices, options: Options { keeps_contents: true, ..Options::default() } }
    }

    /// Ends each call with [`Error::Cancelled`] soon after `flag` is set.
    #[must_use]
    pub fn cancel_on(mut self, flag: &'a AtomicBool) -> Self {
        self.options.cancel = Some(flag);
        self
    }

    /// Lists a directory, or one file. Symlinks are not followed.
    ///
    /// # Errors
    ///
    /// [`Error::NotFound`] if the disk is known not to have the path. Damage is no error.
    pub fn list(&self, path: impl AsRef<[u8]>) -> Result<Listing> {
        self.visit(path.as_ref(), |inventory, end, item, listing| {
            let is_directory = inventory.facts.directories.contains_key(&end);
            let inside = item.links.iter().filter(|link| is_directory && link.directory == end);
            let own_name =
                names_in(path.as_ref()).next_back().filter(|_| !is_directory && item.inode == end);
            let count = listing.entries.len();
            listing.entries.extend(
                inside.map(|link| &*link.name).chain(own_name).map(|name| entry_of(item, name)),
            );
            if item.inode == end || listing.entries.len() > count {
                listing.losses.extend(inventory.loss_of(item));
            }
            Ok(())
        })
    }

    /// Writes the contents of a regular file to `sink`, with zeroes for the bytes that are lost.
    ///
    /// # Errors
    ///
    /// [`Error::NotFound`] as for [`list`](Self::list), [`Mistake::WrongFileType`], and [`Error::Write`] if `sink` fails.
    pub fn read(&self, path: impl AsRef<[u8]>, sink: &mut dyn Write) -> Result<Listing> {
        self.visit(path.as_ref(), |inventory, end, item, listing| {
            let stat = &item.record.stat;
            match stat.file_type() {
                _ if item.inode != end => return Ok(()),
                Some(FileType::Regular) | None => {}
                Some(other) => {
                    return Err(Mistake::WrongFileType.error(&[
                        &end,
                        &other.name(),
                        &FileType::Regular.name(),
                    ]));
                }
            }
            let mut harms = item.harms().cloned().unwrap_or_default();
            // Whoever asks for the contents has found the name, and does not get the attributes.
            harms.remove(HarmKind::Attributes);
            let mut written = 0;
            let volume = inventory.volume();
            for run in item
                .record
                .contents()
                .runs(volume.geometry(), 0..stat.size)
                .flat_map(|run| run.in_pieces(PIECE))
            {
                write_zeroes(sink, run.in_file - written)?;
                written = run.in_file + run.length;
                volume.readers.cancelling_on(self.options.cancel, || {
                    super::contents::read_run(volume, run, |bytes, read| match read {
                        Ok(read) => sink.write_all(&read).map_err(Error::Write),
                        Err(reason) => {
                            harms.lose(bytes.clone(), reason);
                            write_zeroes(sink, bytes.end - bytes.start)
                        }
                    })
                })?;
            }
            write_zeroes(sink, stat.size - written)?;
            listing
                .entries
                .push(entry_of(item, names_in(path.as_ref()).next_back().unwrap_or_default()));
            listing.losses.extend(
                (!harms.is_empty()).then(|| inventory.loss(end, stat, &item.links, &harms)),
            );
            Ok(())
        })
    }

    /// `visit` gets the inode at the end of the path, and each file on the way there or in it.
    fn visit(
        &self,
        path: &[u8],
        mut visit: impl FnMut(&Inventory, Ino, &Item<'_>, &mut Listing) -> Result<()>,
    ) -> Result<Listing> {
        let mut selection = Selection { is_shallow: true, ..Selection::default() };
        selection.add(path);
        self.devices.clone().run_job(|devices| {
            let start = Start::new(devices, self.options.cancel)?;
            let inventory = Inventory::take(&start, &selection, &self.options, None)?;
            let chosen = Chosen::new(&inventory, &selection)?;
            let doubts = [start.doubts(), inventory.doubts.clone(), chosen.doubts.clone()].concat();
            let mut listing = Listing {
                doubts,
                notes: [start.notes(), inventory.notes.clone()].concat(),
                ..Listing::default()
            };
            if let [Some(end)] = chosen.ends[..] {
                chosen.each(|item| visit(&inventory, end, &item, &mut listing))?;
            }
            listing.entries.sort_by(|one, other| one.name.cmp(&other.name));
            super::loss::sort(&mut listing.losses);
            listing.whole = listing.losses.is_empty() && listing.doubts.is_empty();
            Ok(listing)
        })
    }
}

fn write_zeroes(sink: &mut dyn Write, count: u64) -> Result<()> {
    io::copy(&mut io::repeat(0).take(count), sink).map(drop).map_err(Error::Write)
}

impl fmt::Debug for Browse<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Browse").field("devices", &self.devices).finish_non_exhaustive()
    }
}

/// As `ls -ln` shows it, with the inode number first, and `?` for what is lost.
impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |value: Option<String>| value.unwrap_or("?".into());
        let kind = self.file_type.map_or('?', |it| b"?-dcbpsl"[it as usize].into());
        let mode = shown(self.permissions.map(|it| format!("{it:04o}")));
        let [uid, gid] = [self.uid, self.gid].map(|id| shown(id.map(|it| it.to_string())));
        let size = shown(self.size.map(|it| it.to_string()));
        let time = shown(self.modified.and_then(crate::words::time));
        write!(
            f,
            "{:>10} {kind} {mode:>4} {uid:>5} {gid:>5} {size:>12} {time:>20} {}",
            self.inode.0, self.name
        )?;
        self.target.iter().try_for_each(|target| write!(f, " -> {target}"))
    }
}
