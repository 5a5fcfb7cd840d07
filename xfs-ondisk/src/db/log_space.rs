//! How much of the log the kernel sets aside for each kind of transaction.
//!
//! It is the worst case: every btree that the transaction touches splits all the way up.

use super::{Fanout, Inspector, Kind};
use crate::format::{Features, Geometry};

/// What the log adds to each block that it holds.
const BLOCK_OVERHEAD: u64 = 128;
/// Two records for each kind of quota.
const QUOTAS: u64 = 768;
/// The intent that adds or removes one parent pointer, and the one that replaces it.
const POINTER_INTENT: u64 = 308;
const REPLACING_INTENT: u64 = 576;
const TALLEST_HASH_TREE: u64 = 5;

/// What one kind of transaction reserves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
#[doc(alias = "logres")]
pub struct LogReservation {
    /// What the transaction does.
    pub name: &'static str,
    /// For each of its steps.
    pub bytes: u64,
    /// How many steps it reserves for at once.
    pub count: u32,
    /// Whether it keeps its reservation from step to step.
    pub permanent: bool,
}

/// What it takes of the log to make a write that cannot be torn, by copying.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct UntornWrites {
    /// Once.
    pub step_size: u64,
    /// For each block.
    pub per_intent: u64,
}

/// The sizes of things in the log, for one file system.
struct Costs {
    geometry: Geometry,
    /// The rules from before parent pointers, which still decide the smallest log of older file systems.
    is_legacy: bool,
}

impl Inspector {
    /// In the kernel's order.
    pub fn log_reservations(&self) -> Vec<LogReservation> {
        Costs { geometry: *self.geometry(), is_legacy: false }.reservations()
    }

    /// The one that decides how small the log can be.
    pub fn largest_log_reservation(&self) -> LogReservation {
        let geometry = *self.geometry();
        let costs = Costs { geometry, is_legacy: !geometry.has(Features::PARENT) };
        let total = |it: &LogReservation| it.bytes * u64::from(it.count.max(1));
        let mut all = costs.reservations();
        let attribute = costs.largest_attribute();
        // The last, for untorn writes, is younger than the old rules, which leave it as it is.
        all.pop();
        all.extend(self.log_reservations().pop());
        let largest = all.into_iter().rev().max_by_key(total).filter(|it| total(it) >= attribute);
        largest.unwrap_or(LogReservation {
            name: "set attribute",
            bytes: attribute,
            count: 3,
            permanent: true,
        })
    }

    /// `None` without reflink, which they need.
    pub fn untorn_writes(&self) -> Option<UntornWrites> {
        let costs = Costs { geometry: *self.geometry(), is_legacy: false };
        let remapping = QUOTAS + costs.inodes(1) + costs.blocks(costs.map_height(true) + 1);
        let step_size =
            remapping.max(costs.freeing(1)).max(costs.sectors(1) + costs.refcount_splits(1));
        costs.has(Features::REFLINK).then_some(UntornWrites { step_size, per_intent: 208 })
    }
}

impl Costs {
    fn has(&self, features: Features) -> bool {
        self.geometry.has(features)
    }

    fn blocks(&self, count: u64) -> u64 {
        count * (self.geometry.bytes(1) + BLOCK_OVERHEAD)
    }

    fn sectors(&self, count: u64) -> u64 {
        count * (u64::from(self.geometry.sector_size) + BLOCK_OVERHEAD)
    }

    /// Each with its headers in the log, and those of two roots.
    fn inodes(&self, count: u64) -> u64 {
        count * (u64::from(self.geometry.inode_size) + 104 + 2 * self.geometry.by_version(24, 72))
    }

    fn half_full(&self, kind: Kind) -> Fanout {
        let fanout = Fanout::of(kind, &self.geometry, self.geometry.block_size);
        fanout.map_or(Fanout { records: 2, children: 2 }, |full| full.scaled(1, 2))
    }

    fn height(&self, kind: Kind, records: u64) -> u64 {
        self.half_full(kind).levels(records).map_or(1, |levels| levels.len() as u64)
    }

    /// Where records have no limit: how tall a tree gets before it fills `blocks`.
    fn height_within(&self, kind: Kind, blocks: u64) -> u64 {
        let children = self.half_full(kind).children.max(2);
        let widths = std::iter::successors(Some(2u64), |width| width.checked_mul(children));
        1 + widths
            .scan(1, |used, width| Some(*used + width).inspect(|sum| *used = *sum))
            .take_while(|&used| used < blocks)
            .count() as u64
    }

    /// Of a fork's block map, with its root in the smallest room that it can have.
    fn map_height(&self, is_data: bool) -> u64 {
        let bits = match (is_data, self.has(Features::NREXT64)) {
            (true, true) => 48,
            (true, false) => 31,
            (false, true) => 32,
            (false, false) => 15,
        };
        let levels = self.half_full(Kind::DataMap).levels((1 << bits) - 1).unwrap_or_default();
        let in_root = if is_data { 3 } else { 2 };
        levels
            .iter()
            .position(|&blocks| blocks <= in_root)
            .map_or(1, |level| level as u64 + 1 + u64::from(levels[level] > 1))
    }

    /// The blocks that a tree of this height logs if it splits all the way up so many times.
    fn splits(&self, times: u64, height: u64) -> u64 {
        self.blocks(times * (2 * height - 1))
    }

    /// In the trees that change with each allocation.
    fn space_splits(&self, extents: u64) -> u64 {
        let ag_blocks = u64::from(self.geometry.ag_blocks);
        let maps = match (self.has(Features::REVERSE_MAP), self.has(Features::REFLINK)) {
            (false, _) => None,
            (true, false) => Some(self.height(Kind::ReverseMaps, ag_blocks)),
            (true, true) if self.is_legacy => Some(9),
            (true, true) => Some(self.height_within(Kind::ReverseMaps, ag_blocks)),
        };
        self.splits(2 * extents, self.height(Kind::FreeSpaceByBlock, ag_blocks.div_ceil(2)))
            + maps.map_or(0, |it| self.splits(extents, it))
    }

    fn refcount_splits(&self, extents: u64) -> u64 {
        let height = self.height(Kind::Refcounts, self.geometry.ag_blocks.into());
        if self.has(Features::REFLINK) { self.splits(extents, height) } else { 0 }
    }

    fn freeing(&self, extents: u64) -> u64 {
        self.sectors(2 * extents + 1) + self.space_splits(extents)
    }

    fn has_realtime_tree(&self, feature: Features) -> bool {
        self.geometry.realtime.blocks > 0 && self.has(feature | Features::METADIR)
    }

    /// The root of a realtime tree is in an inode, which makes one more level.
    fn realtime_height(&self, kind: Kind, records: Option<u64>) -> u64 {
        let within_disk = self.height_within(kind, self.geometry.data_blocks);
        1 + records.map_or(within_disk, |records| self.height(kind, records).min(within_disk))
    }

    /// The bitmap and summary for the longest extent, or the reverse maps, whichever is more.
    fn realtime_space(&self, extents: u64) -> u64 {
        let realtime = &self.geometry.realtime;
        let header = if self.has(Features::METADIR) { 48 } else { 0 };
        let longest = crate::format::extent::MAX_BLOCKS / u64::from(realtime.extent_blocks.max(1));
        let bitmap = if self.has(Features::ZONED) {
            0
        } else {
            longest.div_ceil((self.geometry.bytes(1) - header) * 8)
        };
        let records = (!self.has(Features::REFLINK))
            .then(|| realtime.group_extents * u64::from(realtime.extent_blocks));
        let maps = self.splits(extents, self.realtime_height(Kind::RealtimeReverseMaps, records));
        self.blocks((bitmap + 1) * extents).max(if self.has_realtime_tree(Features::REVERSE_MAP) {
            maps
        } else {
            0
        })
    }

    /// The step of its own in which reference counts change.
    fn sharing(&self, extents: u64) -> u64 {
        let height = self
            .realtime_height(Kind::RealtimeRefcounts, Some(self.geometry.realtime.group_extents));
        let realtime = self
            .has_realtime_tree(Features::REFLINK)
            .then(|| self.inodes(1) + self.splits(extents, height));
        let data = self
            .has(Features::REFLINK)
            .then(|| self.sectors(extents) + self.refcount_splits(extents));
        if self.is_legacy { 0 } else { data.max(realtime).unwrap_or(0) }
    }

    /// Writing frees up to two extents in a step, and truncating four.
    fn write_and_truncate(&self) -> [u64; 2] {
        let has_realtime = u64::from(self.geometry.realtime.blocks > 0);
        let with_counts = |extents| if self.is_legacy { self.refcount_splits(extents) } else { 0 };
        let map = self.inodes(1) + self.blocks(self.map_height(true));
        let write = [
            map + self.sectors(3) + self.space_splits(2) + with_counts(2),
            has_realtime * (map + self.sectors(3) + self.realtime_space(1) + self.space_splits(1)),
            self.freeing(2) + with_counts(2),
            self.sharing(1),
        ];
        let truncate = [
            map + self.blocks(1),
            has_realtime * (self.freeing(2) + self.realtime_space(2)),
            self.freeing(4) + with_counts(4),
            self.sharing(2),
        ];
        [write, truncate].map(|steps| QUOTAS + steps.into_iter().max().unwrap_or(0))
    }

    /// The blocks that a block map can gain when so many are added to its file.
    fn map_growth(&self, blocks: u64, is_data: bool) -> u64 {
        let full = Fanout::of(Kind::FreeSpaceByBlock, &self.geometry, self.geometry.block_size)
            .map_or(2, |it| it.records);
        blocks.div_ceil(full - full / 2) * (self.map_height(is_data) - 1)
    }

    fn set_attribute(&self) -> [u64; 2] {
        let fixed = QUOTAS + self.inodes(1) + self.sectors(1) + self.blocks(TALLEST_HASH_TREE);
        [fixed, self.sectors(1) + self.blocks(self.map_height(false))]
    }

    /// The largest value that stays in a leaf. The old rules take its bytes for blocks.
    fn largest_attribute(&self) -> u64 {
        let block = self.geometry.bytes(1);
        let [fixed, per_block] = self.set_attribute();
        let bytes = (block * 3 / 4).saturating_sub(257);
        let growth =
            self.map_growth(if self.is_legacy { bytes } else { bytes.div_ceil(block) }, false);
        fixed
            + per_block
                * (TALLEST_HASH_TREE * (1 + self.map_growth(1, false))
                    + bytes.div_ceil(block)
                    + growth)
    }

    fn reservations(&self) -> Vec<LogReservation> {
        let geometry = &self.geometry;
        let block = self.geometry.bytes(1);
        let [write, truncate] = self.write_and_truncate();
        let shares = self.has(Features::REFLINK);
        let maps = self.has(Features::REVERSE_MAP);
        let steps = if self.is_legacy {
            if shares { 8 } else { 2 }
        } else {
            2 + u32::from(shares || maps) + u32::from(shares) + u32::from(maps)
        };

        let [set_attribute, per_attribute_block] = self.set_attribute();
        let in_tree = self.inodes(1)
            + self.blocks(TALLEST_HASH_TREE)
            + block * self.map_height(false)
            + BLOCK_OVERHEAD * self.map_height(true);
        let remove_attribute = QUOTAS + in_tree.max(self.freeing(2));

        let per_dir_block = geometry.blocks_per_dir_block();
        let directory = self.blocks(
            (TALLEST_HASH_TREE + 2) * (per_dir_block + self.map_growth(per_dir_block, true)) + 1,
        );
        let inode_tree = self.blocks(self.height(
            Kind::InodeBtree,
            (1 << (geometry.ag_block_log + geometry.inodes_per_block_log)) / 64,
        )) + self.space_splits(1);
        let free_inode_tree = if self.has(Features::FREE_INODE_BTREE) { inode_tree } else { 0 };
        let chunk_blocks = (64 >> geometry.inodes_per_block_log).max(1);
        let chunk_trees = self.space_splits(1) + inode_tree + free_inode_tree;
        let new_chunk = self.sectors(3) - BLOCK_OVERHEAD
            + chunk_trees
            + geometry.by_version(self.blocks(chunk_blocks), 0);
        let [enlist, delist] = [1, 2]
            .map(|clusters| self.sectors(1) + clusters * geometry.bytes(geometry.cluster_blocks()));

        // What changes a name may change a parent pointer too, in further steps.
        let pointers = u32::from(self.has(Features::PARENT));
        let naming = |own: u64, pointer: u64, intents: u64| {
            QUOTAS + own.max(u64::from(pointers) * pointer) + u64::from(pointers) * intents
        };
        let renaming = (self.inodes(5) + 2 * directory).max(self.freeing(3));
        let rename = naming(
            renaming,
            set_attribute.max(remove_attribute),
            REPLACING_INTENT + 2 * POINTER_INTENT,
        );
        let link = delist
            + naming(
                (self.inodes(2) + directory).max(self.freeing(1)),
                set_attribute,
                POINTER_INTENT,
            );
        let remove = enlist
            + naming(
                (self.inodes(2) + directory).max(self.freeing(2)),
                remove_attribute,
                POINTER_INTENT,
            );
        let in_old_chunk = self.inodes(2) + self.sectors(1) + block + directory + free_inode_tree;
        let create = naming(new_chunk.max(in_old_chunk), set_attribute, POINTER_INTENT);
        let dir_block = u64::from(geometry.dir_block_size) + BLOCK_OVERHEAD;

        let kept = |name, bytes, count| LogReservation { name, bytes, count, permanent: true };
        let brief = |name, bytes, count| LogReservation { name, bytes, count, permanent: false };
        vec![
            kept("write", write, steps),
            kept("truncate", truncate, steps),
            kept("rename", rename, 2 + 3 * pointers),
            kept("link", link, 2 + 3 * pointers),
            kept("remove", remove, 2 + 3 * pointers),
            kept("symlink", create + 1024 + BLOCK_OVERHEAD, 3 + 3 * pointers),
            kept("create", create, 2 + 3 * pointers),
            kept("create unlinked", QUOTAS + new_chunk + enlist, 2),
            kept("make directory", create, 3 + 3 * pointers),
            kept(
                "free inode",
                QUOTAS
                    + self.inodes(1)
                    + self.sectors(3)
                    + delist
                    + chunk_trees
                    + chunk_blocks * BLOCK_OVERHEAD,
                2,
            ),
            brief("change inode", QUOTAS + self.inodes(1) + self.sectors(1), 0),
            kept("grow", self.freeing(1), 2),
            kept(
                "add attribute fork",
                QUOTAS
                    + self.inodes(1)
                    + self.sectors(2)
                    + dir_block
                    + self.blocks(self.map_growth(per_dir_block, true) + 1)
                    + self.space_splits(1),
                2,
            ),
            brief("clear set-ID bits", self.inodes(1), 0),
            kept(
                "drop attribute fork",
                (self.inodes(1) + self.blocks(self.map_height(false))).max(self.freeing(4)),
                1,
            ),
            kept("set attribute", set_attribute, 3),
            brief("set attribute, for each block", per_attribute_block, 0),
            kept("remove attribute", remove_attribute, 3),
            brief("clear unlinked list", self.sectors(1), 0),
            kept(
                "grow realtime: allocate",
                self.sectors(2)
                    + self.blocks(self.map_height(true))
                    + self.inodes(1)
                    + self.space_splits(1),
                2,
            ),
            brief("grow realtime: zero", self.blocks(1), 0),
            brief(
                "grow realtime: free",
                self.sectors(1) + self.inodes(2) + self.blocks(1) + BLOCK_OVERHEAD,
                0,
            ),
            brief("set quota limits", 104 + BLOCK_OVERHEAD, 1),
            kept("allocate quota", write + self.blocks(1) - 1, steps),
            brief("superblock", self.sectors(1), 1),
            brief("times", self.inodes(1), 0),
            kept("finish untorn write", truncate, steps),
        ]
    }
}
