//! Turns any bytes into what befalls a real disk: damage to version 5 metadata that leaves its checksums wrong.

use crate::{Image, Size};
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::OnceLock;
use xfs_ondisk::db::{Inspector, Use};
use xfs_ondisk::format::inode::FileType;
use xfs_ondisk::format::{Group, Ino};
use xfs_ondisk::inventory::Loss;
use xfs_ondisk::{Devices, Volume};

const SECTOR: u64 = 512;
const SMALL: [&str; 2] = ["tiny/least", "tiny/default"];
const FULL: [&str; 7] = [
    "default",
    "rhel8-tight",
    "block1k",
    "sector4k-dir16k",
    "metadir-realtime",
    "classic-realtime",
    "striped-uuid",
];

/// An image before the damage.
pub struct Original {
    pub name: &'static str,
    /// The inode at each path. The root's path is empty.
    pub inodes: BTreeMap<PathBuf, Ino>,
    /// The offsets of the metadata's sectors that are not all zeroes, for each kind of structure.
    sectors: Vec<Vec<u64>>,
    all_sectors: BTreeSet<u64>,
    ag_starts: Vec<u64>,
}

pub struct Disaster {
    pub original: &'static Original,
    pub image: Image,
    /// What was done, for the message of a test that fails.
    pub story: Vec<String>,
}

impl Original {
    fn new(name: &'static str) -> Self {
        let image = Image::named(&format!("{name}.img"));
        let inspector = Inspector::open(crate::devices(name, image.clone())).unwrap();
        let geometry = inspector.volume().geometry();
        let mut by_kind = BTreeMap::<_, Vec<u64>>::new();
        for run in inspector.block_map().unwrap().runs() {
            // The bitmap of a classic realtime device has no checksums, and neither have contents.
            let left_out = [
                Use::Free,
                Use::HalfFree,
                Use::FreeList,
                Use::Log,
                Use::Data,
                Use::SharedData,
                Use::CowStaging,
                Use::RealtimeData,
                Use::Unknown,
                Use::RealtimeBitmap,
                Use::RealtimeSummary,
            ];
            if !left_out.contains(&run.used_for) {
                let start = geometry.block_offset(run.start);
                let sectors = (start
                    ..start + u64::from(run.blocks) * u64::from(geometry.block_size))
                    .step_by(SECTOR as usize);
                by_kind
                    .entry(run.used_for.name())
                    .or_default()
                    .extend(sectors.filter(|&at| image.bytes(at, 512) != [0; 512]));
            }
        }
        let sectors: Vec<_> = by_kind.into_values().filter(|it| !it.is_empty()).collect();
        Self {
            name,
            inodes: inodes_by_path(inspector.volume()),
            all_sectors: sectors.iter().flatten().copied().collect(),
            sectors,
            ag_starts: (0..geometry.ag_count)
                .map(|ag| geometry.group_offset(Group::Ag(ag), 0))
                .collect(),
        }
    }

    pub fn devices(&self) -> Devices {
        crate::devices(self.name, Image::named(&format!("{}.img", self.name)))
    }

    /// The rule that a rescue and a repair keep: a file is as it was, or is listed, or lies below a
    /// listed directory. Both maps describe each file at its path.
    pub fn assert_same_or_listed(
        &self,
        [before, after]: [&BTreeMap<PathBuf, String>; 2],
        losses: &[Loss],
        story: &str,
    ) {
        let listed: BTreeSet<Ino> = losses.iter().map(|loss| loss.inode).collect();
        let listed_paths: BTreeSet<_> = losses
            .iter()
            .flat_map(|loss| &loss.paths)
            .map(|path| PathBuf::from(OsStr::from_bytes(&path.as_bytes()[1..])))
            .collect();
        for path in before.keys().chain(after.keys()).filter(|it| before.get(*it) != after.get(*it))
        {
            let is_listed = |path: &std::path::Path| {
                listed_paths.contains(path)
                    || self.inodes.get(path).is_some_and(|it| listed.contains(it))
            };
            // The root gains `lost+found`, and with it a link and a new time.
            let holds_orphans = ["", "lost+found"].map(PathBuf::from).contains(path)
                && listed_paths.iter().any(|it| it.starts_with("lost+found"));
            assert!(
                holds_orphans || path.ancestors().any(is_listed),
                "{story}: {path:?} was {:?}, and is {:?}",
                before.get(path),
                after.get(path)
            );
        }
    }
}

pub fn inodes_by_path(volume: &Volume) -> BTreeMap<PathBuf, Ino> {
    let mut found = BTreeMap::new();
    let mut waiting = vec![(PathBuf::new(), volume.root())];
    while let Some((path, inode)) = waiting.pop() {
        let file = volume.file(inode).unwrap();
        if file.file_type() == FileType::Directory {
            waiting.extend(
                file.entries().unwrap().iter().map(|entry| {
                    (path.join(OsStr::from_bytes(entry.name.as_bytes())), entry.inode)
                }),
            );
        }
        found.insert(path, inode);
    }
    found
}

impl Disaster {
    /// The first byte picks the image. Each six after it pick a sector of metadata, and what happens there.
    pub fn new(size: Size, input: &[u8]) -> Self {
        static ORIGINALS: [OnceLock<Original>; SMALL.len() + FULL.len()] =
            [const { OnceLock::new() }; SMALL.len() + FULL.len()];
        let choice = usize::from(input.first().copied().unwrap_or(0));
        let (name, slot) = match size {
            Size::Full => (FULL[choice % FULL.len()], SMALL.len() + choice % FULL.len()),
            _ => (SMALL[choice % SMALL.len()], choice % SMALL.len()),
        };
        let original = ORIGINALS[slot].get_or_init(|| Original::new(name));
        let mut disaster = Self {
            original,
            image: Image::named(&format!("{name}.img")),
            story: vec![name.into()],
        };
        for &[kind, s0, s1, how, v0, v1] in input.get(1..).unwrap_or_default().as_chunks().0 {
            let sectors = &original.sectors[usize::from(kind) % original.sectors.len()];
            disaster.strike(
                sectors[usize::from(u16::from_le_bytes([s0, s1])) % sectors.len()],
                how,
                u16::from_le_bytes([v0, v1]),
            );
        }
        disaster
    }

    fn strike(&mut self, sector: u64, how: u8, value: u16) {
        let mut random = fastrand::Rng::with_seed(value.into());
        let aligned = |length: u64| sector / length * length..(sector / length + 1) * length;
        let ag_start =
            self.original.ag_starts.iter().rfind(|&&start| start <= sector).copied().unwrap_or(0);
        let bytes = match how % 8 {
            0 | 1 => {
                // One flipped bit, or a few wrong bytes.
                let at = sector + u64::from(value % 508);
                let mut bytes = self.image.bytes(at, 4);
                if how.is_multiple_of(8) {
                    bytes[0] ^= 1 << (value >> 13)
                } else {
                    random.fill(&mut bytes)
                }
                self.story.push(format!("{bytes:02x?} at {at}"));
                return self.image.write(at, &bytes);
            }
            2 | 3 => aligned(SECTOR),
            4 | 5 => aligned(4096),
            6 => aligned(64 << 10),
            _ => ag_start..ag_start + (32 << 10 << (value % 6)),
        };
        let is_noise = how & 8 != 0;
        self.story.push(format!(
            "{} over the metadata in {bytes:?}",
            if is_noise { "noise" } else { "zeroes" }
        ));
        for &at in self.original.all_sectors.range(bytes) {
            let mut sector = [0; SECTOR as usize];
            if is_noise {
                random.fill(&mut sector)
            }
            self.image.write(at, &sector);
        }
    }

    pub fn devices(&self) -> Devices {
        crate::devices(self.original.name, self.image.clone())
    }
}
