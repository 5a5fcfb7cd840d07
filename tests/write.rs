//! Changes that keep a file system sound: through every shape of every tree, and through failures.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use xfs_health_dev::{Image, Workload, Writable, image_names, setting};
use xfs_ondisk::check::{Cause, Verdict};
use xfs_ondisk::db::edit::WritableDevice;
use xfs_ondisk::format::Group;
use xfs_ondisk::format::attr::Namespace::User;
use xfs_ondisk::write::{Change, IfPresent};
use xfs_ondisk::{Check, Device, Devices, Error, Refusal, Volume};

fn image(name: &str) -> Image {
    Image::named(&format!("{name}.img"))
}

fn open(image: Image) -> (Arc<Writable>, xfs_ondisk::Result<Change>) {
    let disk = Arc::new(Writable::new(image));
    (disk.clone(), Change::new(disk.clone(), Devices::new(disk)))
}

fn is_same(one: &Image, other: &Image) -> bool {
    one.used_pages()
        .chain(other.used_pages())
        .all(|page| one.bytes(page, 4096) == other.bytes(page, 4096))
}

#[test]
#[ignore = "long: .ci/run runs it, with --ignored"]
fn every_layout_stays_sound_and_equal_to_the_model() {
    for (seed, name) in
        (setting("WRITE_SEED", 0)..).zip(image_names().iter().filter(|name| *name != "dirty-log"))
    {
        let mut workload = Workload::new(name, image(name), seed);
        workload.run(if name == "block64k" { 100 } else { 600 }, 60, |_| {});
        let heights = &workload.heights["attributes"];
        assert!(heights[1] >= 2 && heights[3] == 0, "{name}: {heights:?}");
    }
}

/// Each tree must reach its height, and lose a level again.
fn grow_and_shrink(name: &str, files: usize, values: usize, tallest: &[(&str, u32)]) {
    let mut workload = Workload::new(name, image(name), 3 * setting("WRITE_SEED", 0));
    workload.run(files, values, |_| {});
    for (tree, wanted) in tallest {
        let heights = &workload.heights[tree];
        let reached = heights[1].max(heights[2]);
        assert!(
            reached >= *wanted && heights[3] < reached,
            "{name}: {tree} in {:?}",
            workload.heights
        );
    }
}

#[test]
fn each_tree_splits_at_its_root_and_shrinks_back() {
    let tallest = [
        ("reverse maps", 3),
        ("attributes", 3),
        ("block map", 2),
        ("inodes", 2),
        ("free inodes", 2),
        ("directory", 2),
    ];
    grow_and_shrink("block1k", 4200, 2600, &tallest);
}

#[test]
#[ignore = "long: .ci/run runs it, with --ignored"]
fn so_do_the_free_space_trees_through_three_levels() {
    grow_and_shrink(
        "v4-small",
        2200,
        12000,
        &[("by block", 3), ("by size", 3), ("block map", 3), ("directory", 2), ("inodes", 2)],
    );
}

#[test]
#[ignore = "long: .ci/run runs it, with --ignored"]
fn a_full_file_system_refuses_and_stays_sound() {
    for (seed, name) in (0..).zip(["block1k", "v4-small"]) {
        let (disk, change) = open(image(name));
        let mut change = change.unwrap();
        let filler = change.volume().lookup("/attr-short").unwrap().number();
        let mut fill = |name: u32| {
            change.set_attribute(filler, User, name.to_string(), &[0; 65000], IfPresent::Fail)
        };
        let count = (0..).take_while(|&name| fill(name).is_ok()).count() as u32;
        assert!(matches!(fill(count), Err(Error::Refused(Refusal::NoSpace))));
        (0..3).for_each(|name| {
            change.remove_attribute(filler, User, (name * count / 3).to_string()).unwrap()
        });
        change.commit().unwrap();
        let mut workload = Workload::new(name, disk.snapshot(), seed);
        workload.run(500, 200, |_| {});
        assert!(workload.refusals > 50, "{name}: {}", workload.refusals);
    }
}

/// Fails every write and sync from the so manieth on.
struct Dying(Writable, AtomicUsize);

impl Dying {
    fn spend(&self) -> std::io::Result<()> {
        self.1
            .fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1))
            .map(drop)
            .map_err(|_| std::io::Error::other("dead"))
    }
}

impl Device for Dying {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> std::io::Result<()> {
        self.0.read_at(offset, buffer)
    }
}

impl WritableDevice for Dying {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> std::io::Result<()> {
        self.spend().and_then(|()| self.0.write_at(offset, bytes))
    }

    fn sync(&self) -> std::io::Result<()> {
        self.spend()
    }
}

#[test]
fn a_change_that_is_cut_off_is_absent_marked_or_whole() {
    for (name, mark) in [("default", Cause::UnfinishedRepair), ("v4", Cause::UnfinishedMkfs)] {
        let mut marked = 0;
        for writes in 0.. {
            let disk = Arc::new(Dying(Writable::new(image(name)), writes.into()));
            let mut change = Change::new(disk.clone(), Devices::new(disk.clone())).unwrap();
            let root = change.volume().root();
            let file = change.create_unlinked().unwrap();
            change.link(root, "new", file).unwrap();
            change.set_attribute(file, User, "large", &[7; 9000], IfPresent::Fail).unwrap();
            let result = change.commit();
            let after = disk.0.snapshot();
            let report = Check::new(Devices::new(after.clone())).run().unwrap();
            if report.verdict != Verdict::Healthy {
                assert!(
                    result.is_err() && report.diagnoses.iter().any(|it| it.cause == mark),
                    "{name} {writes}: {report}"
                );
                assert!(matches!(open(after).1, Err(Error::Refused(Refusal::NeedsRepair))));
                marked += 1;
            } else if !is_same(&after, &image(name)) {
                let attributes = Volume::open(Devices::new(after))
                    .unwrap()
                    .lookup("/new")
                    .unwrap()
                    .attributes()
                    .unwrap();
                assert!(attributes.iter().any(|it| it.value == [7; 9000]));
            }
            if result.is_ok() {
                break;
            }
        }
        assert!(marked > 5, "{name}: {marked}");
    }
}

#[test]
fn a_dirty_log_damage_and_bad_requests_change_nothing() {
    assert!(matches!(open(image("dirty-log")).1, Err(Error::DirtyLog(_))));
    let volume = Volume::open(Devices::new(image("default"))).unwrap();
    let root = volume.root();
    let plain = volume.lookup("/plain").unwrap().number();
    let mut damaged = image("default");
    let maps = volume.agf(0).unwrap().rmap_root.get();
    damaged.write(volume.geometry().group_offset(Group::Ag(0), maps.into()) + 100, b"?");
    let (disk, change) = open(damaged.clone());
    let mut change = change.unwrap();
    assert!(matches!(
        change.set_attribute(plain, User, "a", &[0; 9000], IfPresent::Either),
        Err(Error::Corrupt(_))
    ));
    assert!(matches!(
        change.set_attribute(plain, User, "a", b"", IfPresent::Required),
        Err(Error::Refused(Refusal::NoSuchAttribute))
    ));
    assert!(matches!(change.link(root, "plain", plain), Err(Error::Refused(Refusal::Exists))));
    assert!(matches!(change.unlink(root, "absent"), Err(Error::NotFound(_))));
    for name in ["", "..", "a/b", &"n".repeat(256)] {
        assert!(matches!(change.link(root, name, plain), Err(Error::InvalidRequest(_))), "{name}");
    }
    assert!(change.link(plain, "a", root).is_err() && change.delete_unlinked(plain).is_err());
    change.commit().unwrap();
    assert!(is_same(&disk.snapshot(), &damaged));
}
