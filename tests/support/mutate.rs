//! Turns any bytes into damage to an image, with checksums that are right again.

use crate::Image;
use std::sync::OnceLock;
use xfs_ondisk::db::{Inspector, Kind, Use};
use xfs_ondisk::format::inode::Fork;
use xfs_ondisk::volume::Section;
use xfs_ondisk::{Devices, Volume};

/// Which images are damaged. Between them, the tiny ones have every structure, and so have the full ones.
#[derive(Clone, Copy, Debug)]
pub enum Size {
    /// Two of `tests/tiny` with a few files and an external log, for what copies all files or the log.
    Least,
    /// The others there, of which a fuzzer can check hundreds in a second.
    Tiny,
    /// Those of `tests/images`, whose trees are deeper.
    Full,
}

const LEAST: [&str; 2] = ["tiny/least", "tiny/least-v4"];
const TINY: [&str; 5] =
    ["tiny/default", "tiny/v4", "tiny/metadir-realtime", "tiny/zoned", "tiny/classic-realtime"];
const FULL: [&str; 6] =
    ["default", "v4-small", "metadir-realtime", "zoned", "classic-realtime", "block1k"];
/// Of each kind, so that a few bytes of input reach the rare ones too.
const MOST_OF_A_KIND: usize = 24;

/// A structure of an image.
pub struct Target {
    pub kind: Kind,
    pub offset: u64,
    pub length: usize,
    /// Where its checksum is.
    checksum: Option<usize>,
}

pub struct Mutant {
    pub name: &'static str,
    pub image: Image,
    /// What was changed.
    pub targets: Vec<&'static Target>,
}

impl Mutant {
    /// The first byte picks the image. Each six after it pick a structure, a byte in it, and a change.
    pub fn new(size: Size, input: &[u8]) -> Self {
        static TARGETS: [[OnceLock<Vec<Target>>; FULL.len()]; 3] =
            [const { [const { OnceLock::new() }; FULL.len()] }; 3];
        let names: &[&str] = match size {
            Size::Least => &LEAST,
            Size::Tiny => &TINY,
            Size::Full => &FULL,
        };
        let index = usize::from(input.first().copied().unwrap_or(0)) % names.len();
        let name = names[index];
        let all = TARGETS[size as usize][index].get_or_init(|| find_targets(name));
        let mut mutant =
            Self { name, image: Image::named(&format!("{name}.img")), targets: Vec::new() };
        for &[t0, t1, b0, b1, how, value] in input.get(1..).unwrap_or_default().as_chunks().0 {
            let target = &all[usize::from(u16::from_le_bytes([t0, t1])) % all.len()];
            let mut bytes = mutant.image.bytes(target.offset, target.length);
            // Headers matter most, so half of the changes stay near the start.
            let at = usize::from(u16::from_le_bytes([b0, b1]))
                % if how & 0x80 == 0 { bytes.len().min(320) } else { bytes.len() };
            let run = at..bytes.len().min(at + (1 << (how >> 2 & 3)));
            match how & 3 {
                0 => bytes[at] = value,
                1 => bytes[at] ^= 1 << (value % 8),
                2 => bytes[at] = bytes[at].wrapping_add(value % 5).wrapping_sub(2),
                _ => bytes[run].fill(value),
            }
            if let Some(at) = target.checksum {
                bytes[at..at + 4].fill(0);
                let checksum = crc32c::crc32c(&bytes);
                bytes[at..at + 4].copy_from_slice(&checksum.to_le_bytes());
            }
            mutant.image.write(target.offset, &bytes);
            mutant.targets.push(target);
        }
        mutant
    }

    pub fn is_unchanged(&self) -> bool {
        let original = Image::named(&format!("{}.img", self.name));
        let bytes = |image: &Image, target: &Target| image.bytes(target.offset, target.length);
        self.targets.iter().all(|target| bytes(&self.image, target) == bytes(&original, target))
    }

    /// Gives other data, such as a dump of this, the same log and realtime device.
    pub fn beside(&self, data: Devices) -> Devices {
        crate::image::with_further_devices(self.name, data)
    }

    pub fn devices(&self) -> Devices {
        crate::devices(self.name, self.image.clone())
    }
}

fn find_targets(name: &str) -> Vec<Target> {
    let inspector =
        Inspector::open(crate::devices(name, Image::named(&format!("{name}.img")))).unwrap();
    let volume: &Volume = inspector.volume();
    let mut objects = Vec::new();
    for ag in 0..2 {
        objects.extend(
            [inspector.superblock(ag), inspector.agf(ag), inspector.agi(ag), inspector.agfl(ag)]
                .map(Result::unwrap),
        );
    }
    let files = inspector.list(volume.root()).unwrap().into_iter().map(|entry| entry.inode);
    for inode in files
        .chain(volume.metadata_root())
        .chain(volume.metadata_files().unwrap().iter().map(|file| file.inode))
    {
        let object = inspector.inode(inode).unwrap();
        let roots =
            ["u.bmbt.ptrs[1]", "a.bmbt.ptrs[1]", "u.rtrmapbt.ptrs[1]", "u.rtrefcbt.ptrs[1]"];
        objects.extend(roots.iter().filter_map(|root| inspector.follow(&object, root).ok()));
        objects.push(object);
        let leaf = volume.geometry().dir_leaf_block();
        let free = volume.geometry().dir_free_block();
        let unit = volume.geometry().blocks_per_dir_block();
        let blocks = [0, unit, leaf, leaf + unit, free]
            .map(|block| (Fork::Data, block))
            .into_iter()
            .chain([0, 1].map(|block| (Fork::Attributes, block)));
        objects.extend(
            blocks
                .filter_map(|(fork, block)| inspector.file_block(inode, fork, block).ok())
                .filter(|block| block.kind() != Kind::Data),
        );
    }
    let trees = [
        (Use::FreeSpaceByBlock, Kind::FreeSpaceByBlock),
        (Use::FreeSpaceBySize, Kind::FreeSpaceBySize),
        (Use::InodeBtree, Kind::InodeBtree),
        (Use::FreeInodeBtree, Kind::FreeInodeBtree),
        (Use::ReverseMaps, Kind::ReverseMaps),
        (Use::Refcounts, Kind::Refcounts),
    ];
    let map = inspector.block_map().unwrap();
    for (used_for, kind) in trees {
        let blocks = map.runs().iter().filter(|run| run.used_for == used_for).take(MOST_OF_A_KIND);
        objects.extend(blocks.map(|run| {
            inspector.at(Section::Data, volume.geometry().block_offset(run.start), kind).unwrap()
        }));
    }
    let log_end = volume.geometry().log_start.map(|start| {
        let head = volume.log_state().unwrap().head.sector();
        let offset = volume.geometry().block_offset(start) + u64::from(head - 2) * 512;
        Target { kind: Kind::Text, offset, length: 1024, checksum: None }
    });
    let describe = |object: &xfs_ondisk::db::Object| {
        let checksum = object
            .fields("")
            .unwrap_or_default()
            .into_iter()
            .find(|field| field.text.ends_with("(correct)"));
        Target {
            kind: object.kind(),
            offset: object.offset(),
            length: object.bytes().len(),
            checksum: checksum.map(|field| field.bit_offset / 8),
        }
    };
    objects.iter().map(describe).chain(log_end).collect()
}
