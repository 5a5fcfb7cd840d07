//! Reading each image gives back what `tests/lab/populate.c` put there.

use xfs_health_dev::{Image, devices, image_names};
use xfs_ondisk::format::attr::Namespace;
use xfs_ondisk::format::inode::Fork;
use xfs_ondisk::format::quota::QuotaKind;
use xfs_ondisk::format::reverse_map::Owner;
use xfs_ondisk::format::{Features, Group, Timestamp};
use xfs_ondisk::{Error, Name, Volume};

fn open(name: &str) -> Volume {
    Volume::open(devices(name, Image::named(&format!("{name}.img")))).unwrap()
}

fn each_volume(test: impl Fn(&Volume)) {
    for name in image_names().into_iter().filter(|name| name != "dirty-log") {
        println!("{name}");
        test(&open(&name));
    }
}

#[test]
fn directories_of_every_form() {
    each_volume(|volume| {
        let numbers = |path: &str| {
            let entries = volume.lookup(path).unwrap().entries().unwrap();
            let mut numbers: Vec<usize> = entries
                .iter()
                .map(|entry| str::from_utf8(entry.name.as_bytes()).unwrap().parse().unwrap())
                .collect();
            numbers.sort_unstable();
            numbers
        };
        for (path, at_least, removed) in [
            ("/dir-short", 3, 0..0),
            ("/dir-block", 36, 10..14),
            ("/dir-leaf", 300, 0..0),
            ("/dir-holes", 500, 200..700),
            ("/dir-btree", 2200, 0..0),
            ("/dir-shrunk", 20, 0..0),
        ] {
            let found = numbers(path);
            assert!(
                found.len() >= at_least
                    && found
                        .iter()
                        .copied()
                        .eq((0..).filter(|number| !removed.contains(number)).take(found.len())),
                "{path}"
            );
        }
        assert_eq!(volume.lookup("/deep/d/../d/./d/../../..").unwrap().number(), volume.root());
        assert!(matches!(volume.lookup("/deep/nothing"), Err(Error::NotFound(_))));
        assert!(matches!(volume.lookup("/plain/x"), Err(Error::InvalidRequest(_))));
    });
}

#[test]
fn contents_symlinks_and_attributes() {
    each_volume(|volume| {
        let mut buffer = vec![1; 20_000];
        assert_eq!(volume.lookup("/plain").unwrap().read_at(0, &mut buffer).unwrap(), 10_000);
        assert!(buffer[..10_000].iter().all(|&byte| byte == b'v'));
        assert_eq!(
            volume.lookup("/unwritten").unwrap().read_at(100, &mut buffer[..400]).unwrap(),
            400
        );
        assert_eq!(buffer[..400], [0; 400]);
        assert_eq!(volume.lookup("/symlink-short").unwrap().link_target().unwrap(), "plain".into());
        assert_eq!(
            volume.lookup("/symlink-long").unwrap().link_target().unwrap(),
            format!("{:01000}", 7).into()
        );
        for (path, count, size) in [
            ("/attr-short", 2, 8),
            ("/attr-leaf", 14, 30),
            ("/attr-remote", 2, 65536),
            ("/attr-shrunk", 3, 200),
        ] {
            let attributes = volume.lookup(path).unwrap().attributes().unwrap();
            let values: Vec<_> = attributes
                .into_iter()
                .filter(|attribute| attribute.namespace != Namespace::Parent)
                .map(|attribute| attribute.value)
                .collect();
            assert!(values == vec![vec![b'v'; size]; count], "{path}");
        }
    });
}

#[test]
fn from_a_block_to_its_owner_and_that_owners_paths() {
    each_volume(|volume| {
        let file = volume.lookup("/plain").unwrap();
        let (group, block) = volume.geometry().split_block(
            file.extents(Fork::Data).unwrap()[0].start,
            file.inode().is_realtime(Fork::Data),
        );
        let owners = volume.owners(group, block..block + 1).unwrap();
        assert_eq!(
            owners.iter().map(|owned| (owned.owner, owned.position)).collect::<Vec<_>>(),
            [(Owner::Inode(file.number()), Some((Fork::Data, 0)))]
        );
        let owned: u64 = volume
            .owners(Group::Ag(1), 0..u64::MAX)
            .unwrap()
            .iter()
            .map(|owned| owned.blocks.end - owned.blocks.start)
            .sum();
        let extra_owners = volume
            .refcounts(Group::Ag(1))
            .unwrap_or_default()
            .iter()
            .map(|run| u64::from(run.blocks.get() * (run.count.get() - 1)))
            .sum::<u64>();
        assert_eq!(
            owned - extra_owners + u64::from(volume.agf(1).unwrap().free_blocks.get()),
            volume.geometry().group_blocks(Group::Ag(1))
        );

        let linked = volume.lookup("/dir-short/0000").unwrap();
        let odd = volume.lookup(b"/latin1-\xe9").unwrap().number();
        let paths = volume.paths([linked.number(), odd], 10);
        assert_eq!(
            (paths[&linked.number()].len(), &paths[&odd][..]),
            (3, &[Name::from(&b"/latin1-\xe9"[..])][..])
        );
        assert_eq!(
            linked.parents().unwrap().len(),
            if volume.geometry().has(Features::PARENT) { 3 } else { 0 }
        );
    });
}

#[test]
fn times_devices_quotas_and_realtime_space() {
    for (name, last_second) in [("default", 1 << 33), ("rhel8-tight", i32::MAX.into())] {
        let volume = open(name);
        let file = volume.lookup("/odd-times").unwrap();
        let inode = file.inode();
        assert_eq!(
            inode.time(inode.core().accessed),
            Timestamp { seconds: -86400 * 365 * 30, nanoseconds: 5 }
        );
        assert_eq!(inode.time(inode.core().modified).seconds, last_second);
        assert_eq!(volume.lookup("/disk").unwrap().inode().device(), Some((259, 70000)));
    }
    let records = open("default").quota_records(QuotaKind::User).unwrap();
    assert_eq!(
        records
            .iter()
            .filter(|record| record.inodes.get() > 0)
            .map(|record| record.id.get())
            .collect::<Vec<_>>(),
        [0, 1000, 1001003, 2001006, 3001009, 4001012]
    );
    for volume in ["metadir-realtime", "classic-realtime"].map(open) {
        let words = (0..volume.geometry().realtime.group_count)
            .flat_map(|group| volume.realtime_bitmap(group).unwrap());
        assert_eq!(
            words.map(|word| u64::from(word.count_ones())).sum::<u64>(),
            volume.superblock().free_rt_extents.get()
        );
        assert!(volume.realtime_summary(0).unwrap().iter().sum::<u32>() > 0);
    }
}
