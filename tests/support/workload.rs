//! Random changes through `xfs_ondisk::write`, beside a model of what the files should then be.

use crate::Image;
use crate::image::Writable;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use xfs_ondisk::check::Verdict;
use xfs_ondisk::format::attr::Namespace;
use xfs_ondisk::format::inode::{FileType, Fork, ForkFormat};
use xfs_ondisk::format::{Features, Ino};
use xfs_ondisk::write::{Change, IfPresent};
use xfs_ondisk::{Check, Device, Devices, Error, Refusal, Volume};

type Attributes = BTreeMap<(u8, Vec<u8>), Vec<u8>>;
const NAMESPACES: [Namespace; 3] = [Namespace::User, Namespace::Trusted, Namespace::Security];

pub struct Workload {
    name: String,
    disk: Arc<Writable>,
    change: Option<Change>,
    random: fastrand::Rng,
    /// The directory that is filled, and what it should hold.
    directory: Ino,
    entries: BTreeMap<Vec<u8>, Ino>,
    added: Vec<Vec<u8>>,
    attributes: BTreeMap<Ino, Attributes>,
    /// Files of all kinds that the image came with. The first gets the most attributes.
    veterans: Vec<Ino>,
    /// The symlinks and devices among them, on which Linux shows no attributes of users.
    special: Vec<Ino>,
    /// For each tree, its height at each look.
    pub heights: BTreeMap<&'static str, Vec<u32>>,
    pub refusals: u32,
}

fn attributes_of(volume: &Volume, inode: Ino) -> Attributes {
    let all = volume.file(inode).unwrap().attributes().unwrap().into_iter();
    let key = |namespace| NAMESPACES.iter().position(|it| *it == namespace);
    all.filter_map(|it| Some(((key(it.namespace)? as u8, it.name.as_bytes().into()), it.value)))
        .collect()
}

impl Workload {
    /// `name` is that of the layout, for its further devices.
    pub fn new(name: &str, image: Image, seed: u64) -> Self {
        let volume = Volume::open(crate::devices(name, image.clone())).unwrap();
        let paths = [
            "/plain",
            "/attr-node",
            "/attr-remote",
            "/fragmented",
            "/symlink-short",
            "/symlink-long",
            "/null",
            "/dir-short",
            "/dir-btree",
            "/owned1",
        ];
        // The image has put its fragments into the first AG, so the trees of the last start out low.
        let is_users = |inode: &Ino| {
            volume.file(*inode).unwrap().metadata().links <= 3
                && volume.paths([*inode], 1)[inode]
                    .iter()
                    .any(|it| it.as_bytes().starts_with(b"/") && it.as_bytes().len() > 1)
        };
        let far = (0..volume.geometry().ag_count)
            .rev()
            .find_map(|ag| volume.inodes(ag).unwrap().find(is_users));
        let veterans: Vec<_> = far
            .into_iter()
            .chain(paths.iter().filter_map(|path| Some(volume.lookup(path).ok()?.number())))
            .collect();
        let directory =
            volume.lookup(["/dir-short", "/dir-holes", "/dir-leaf"][seed as usize % 3]).unwrap();
        Self {
            name: name.into(),
            disk: Arc::new(Writable::new(image)),
            change: None,
            random: fastrand::Rng::with_seed(seed),
            directory: directory.number(),
            entries: directory
                .entries()
                .unwrap()
                .into_iter()
                .map(|it| (it.name.as_bytes().into(), it.inode))
                .collect(),
            added: Vec::new(),
            attributes: veterans
                .iter()
                .map(|&inode| (inode, attributes_of(&volume, inode)))
                .collect(),
            special: veterans
                .iter()
                .copied()
                .filter(|&it| {
                    !matches!(
                        volume.file(it).unwrap().file_type(),
                        FileType::Regular | FileType::Directory
                    )
                })
                .collect(),
            veterans,
            heights: BTreeMap::new(),
            refusals: 0,
        }
    }

    pub fn image(&self) -> Image {
        self.disk.snapshot()
    }

    fn devices(&self) -> Devices {
        crate::image::with_further_devices(&self.name, Devices::new(self.disk.clone()))
    }

    /// `None` if there was no space.
    fn step<T>(&mut self, step: impl FnOnce(&mut Change) -> xfs_ondisk::Result<T>) -> Option<T> {
        let mut change = self
            .change
            .take()
            .unwrap_or_else(|| Change::new(self.disk.clone(), self.devices()).unwrap());
        let result = step(&mut change);
        self.change = Some(change);
        self.refusals += u32::from(result.is_err());
        result
            .map_err(|error| {
                assert!(matches!(error, Error::Refused(Refusal::NoSpace)), "{}: {error}", self.name)
            })
            .ok()
    }

    fn new_name(&mut self, longest: usize) -> Vec<u8> {
        // Letters in these places cancel out in the hash, so many names share one.
        let twin = |flip: bool| if flip { *b"paaaa" } else { *b"qaaaq" };
        let mut name: Vec<u8> = (0..8).flat_map(|_| twin(self.random.bool())).collect();
        if self.random.u8(..8) > 0 {
            name = (0..self.random.usize(4..=longest))
                .map(|_| self.random.alphanumeric() as u8)
                .collect();
        }
        name
    }

    pub fn set_attribute(&mut self, inode: Ino, length: usize) -> Option<()> {
        let first = u8::from(self.special.contains(&inode));
        let space = self.random.u8(first..3);
        let value = vec![self.random.u8(..); length];
        let known =
            self.attributes[&inode].range((space, vec![self.random.alphanumeric() as u8])..).next();
        let replaced = known.map(|(key, _)| key.clone()).filter(|key| {
            key.0 == space && !key.1.starts_with(b"SGI_") && self.random.u8(..10) == 0
        });
        let (_, name) = replaced.unwrap_or_else(|| {
            (space, self.new_name(if length.is_multiple_of(2) { 12 } else { 240 }))
        });
        self.step(|change| {
            change.set_attribute(
                inode,
                NAMESPACES[usize::from(space)],
                &name,
                &value,
                IfPresent::Either,
            )
        })?;
        self.attributes.get_mut(&inode)?.insert((space, name), value);
        Some(())
    }

    /// Some of them twice, and some with the hash of another.
    fn set_attributes(&mut self, inode: Ino, count: usize) {
        let mut names: Vec<_> = (0..count).map(|_| self.new_name(12)).collect();
        names.extend(
            self.attributes[&inode]
                .keys()
                .filter(|key| key.0 == 0)
                .take(3)
                .map(|key| key.1.clone()),
        );
        names.extend_from_within(..3);
        let all: Vec<_> = names
            .into_iter()
            .map(|name| (name, vec![self.random.u8(..); 5usize.pow(self.random.u32(..7))]))
            .collect();
        let borrowed = all.iter().map(|(name, value)| (Namespace::User, &name[..], &value[..]));
        if self.step(|change| change.set_attributes(inode, borrowed)).is_some() {
            self.attributes
                .get_mut(&inode)
                .unwrap()
                .extend(all.into_iter().map(|(name, value)| ((0, name), value)));
        }
    }

    /// Each attribute of `inode` goes with a chance of `percent`, in random order.
    fn remove_attributes(&mut self, inode: Ino, percent: u8) {
        let mut keys: Vec<_> = self.attributes[&inode]
            .keys()
            .filter(|_| self.random.u8(..100) < percent)
            .cloned()
            .collect();
        self.random.shuffle(&mut keys);
        for key in keys {
            if self
                .step(|change| {
                    change.remove_attribute(inode, NAMESPACES[usize::from(key.0)], &key.1)
                })
                .is_some()
            {
                self.attributes.get_mut(&inode).unwrap().remove(&key);
            }
        }
    }

    fn create(&mut self) -> Option<Ino> {
        let directory = self.directory;
        let name = self.new_name(60);
        if self.entries.contains_key(&name) {
            return None;
        }
        let inode = self.step(Change::create_unlinked)?;
        if self.step(|change| change.link(directory, &name, inode)).is_none() {
            return self.step(|change| change.delete_unlinked(inode)).and(None);
        }
        self.added.push(name.clone());
        self.entries.insert(name, inode);
        self.attributes.insert(inode, Attributes::new());
        Some(inode)
    }

    fn delete(&mut self, percent: u8) {
        let directory = self.directory;
        let mut names = std::mem::take(&mut self.added);
        self.random.shuffle(&mut names);
        // All wait on the unlinked lists first, so that they leave those from the middle.
        let mut unlinked = Vec::new();
        for name in names {
            match (self.random.u8(..100) < percent)
                .then(|| self.step(|change| change.unlink(directory, &name)))
                .flatten()
            {
                Some(inode) => {
                    assert_eq!(self.entries.remove(&name), Some(inode));
                    unlinked.push(inode);
                }
                None => self.added.push(name),
            }
            if unlinked.len() == 200 {
                self.reap(&mut unlinked);
            }
        }
        self.reap(&mut unlinked);
    }

    fn reap(&mut self, unlinked: &mut Vec<Ino>) {
        for inode in unlinked.drain(..) {
            self.step(|change| change.delete_unlinked(inode)).unwrap();
            self.attributes.remove(&inode);
        }
    }

    /// Makes `files` files, some of which take a block, and gives one file `values` large attributes.
    /// Then it takes half away, so that free space is in pieces, and then the rest. `look` sees each stage.
    pub fn run(&mut self, files: usize, values: usize, mut look: impl FnMut(&Self)) {
        let block = Volume::open(self.devices()).unwrap().geometry().block_size as usize;
        let mut settle = |this: &mut Self| {
            this.verify();
            look(this);
        };
        settle(self);
        for round in 0..files.max(values) {
            if round < files
                && let Some(inode) = self.create()
                && self.random.u8(..8) == 0
            {
                self.set_attribute(inode, 600);
            }
            if round < values {
                let length = self
                    .random
                    .choice([block / 3, block / 2, block * 3 / 4 - 20, block * 7 / 8])
                    .unwrap();
                self.set_attribute(self.veterans[0], length);
            }
            if round % 200 == 10 {
                let inode = *self.random.choice(&self.veterans).unwrap();
                self.set_attributes(
                    if self.special.contains(&inode) { self.veterans[1] } else { inode },
                    60,
                );
            }
            if round % 16 == 0 {
                let inode = *self.random.choice(&self.veterans).unwrap();
                let length = self.random.choice([0, 1, 9, 30, 200, 254, 255, 3000, 65536]).unwrap();
                self.set_attribute(inode, length);
            }
        }
        settle(self);
        for percent in [50, 100] {
            for inode in self.veterans.clone() {
                self.remove_attributes(inode, percent);
            }
            self.delete(percent);
            settle(self);
        }
    }

    /// Commits, runs the check, and compares all with the model.
    pub fn verify(&mut self) {
        if let Some(change) = self.change.take() {
            change.commit().unwrap();
        }
        let report = Check::new(self.devices()).run().unwrap();
        assert!(
            report.verdict == Verdict::Healthy && report.findings.is_empty(),
            "{}: {}",
            self.name,
            report.brief()
        );
        let volume = Volume::open(self.devices()).unwrap();
        let entries = volume.file(self.directory).unwrap().entries().unwrap().into_iter();
        let entries: BTreeSet<_> =
            entries.map(|it| (it.name.as_bytes().to_vec(), it.inode)).collect();
        assert!(entries.into_iter().eq(self.entries.clone()), "{}", self.name);
        assert!(
            self.attributes.iter().all(|(&inode, all)| attributes_of(&volume, inode) == *all),
            "{}",
            self.name
        );
        self.note_heights(&volume);
    }

    fn note_heights(&mut self, volume: &Volume) {
        let geometry = volume.geometry();
        let agf = volume.agf(geometry.split_inode(self.veterans[0]).0).unwrap();
        let agi = volume.agi(0).unwrap();
        let hash_tree = |inode, fork, root: u64| {
            let extents = volume.file(inode).unwrap().extents(fork).unwrap();
            let Some(extent) = extents.iter().find(|it| it.file_block == root) else { return 0 };
            let mut block = [0; 64];
            self.disk.read_at(geometry.block_offset(extent.start), &mut block).unwrap();
            let is_node = block[9] == 0xbe;
            1 + if is_node {
                u32::from(block[if geometry.has(Features::V5) { 59 } else { 15 }])
            } else {
                0
            }
        };
        let file = volume.file(self.veterans[0]).unwrap();
        let is_tree = file.inode().format(Fork::Attributes) == Some(ForkFormat::Btree);
        let heights = [
            ("by block", agf.by_block_levels.get()),
            ("by size", agf.by_size_levels.get()),
            ("reverse maps", agf.rmap_levels.get()),
            ("inodes", agi.levels.get()),
            ("free inodes", agi.free_levels.get()),
            (
                "block map",
                1 + if is_tree { u32::from(file.inode().fork(Fork::Attributes)[1]) } else { 0 },
            ),
            ("attributes", hash_tree(self.veterans[0], Fork::Attributes, 0)),
            (
                "directory",
                hash_tree(self.directory, Fork::Data, (1 << 35) / u64::from(geometry.block_size)),
            ),
        ];
        for (tree, height) in heights {
            self.heights.entry(tree).or_default().push(height);
        }
    }
}
