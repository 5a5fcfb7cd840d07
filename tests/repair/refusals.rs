//! Where a repair would do harm, it writes nothing, and says why.

use crate::{open, without_headers};
use xfs_health_dev::{Image, Machine, repair};
use xfs_ondisk::disk::{BadMap, Options};
use xfs_ondisk::log::Replay;
use xfs_ondisk::metadump::Dump;
use xfs_ondisk::repair::{Repair, UndoFile};
use xfs_ondisk::{Device, Devices, Error, Hindrance, Volume};

#[track_caller]
fn reason<T>(result: xfs_ondisk::Result<T>) -> Hindrance {
    match result {
        Err(Error::Hindered { reason, .. }) => reason,
        Err(other) => panic!("{other}"),
        Ok(_) => panic!("it was not refused"),
    }
}

fn moved(image: &Image, place: impl Fn(u64) -> u64) -> Image {
    let mut copy = Image::empty();
    copy.size = image.size + (1 << 20);
    image.used_pages().for_each(|page| copy.write(place(page), &image.bytes(page, 4096)));
    copy
}

#[test]
fn whole_data_in_the_wrong_place_is_left_alone() {
    let image = open("default").0;
    let mut short = image.clone();
    short.size /= 2;
    let mut failing = without_headers();
    failing.bad_sectors.push(2);
    const CHUNK: u64 = 64 << 10;
    let swapped = moved(&image, |at| match at / CHUNK % 3 {
        1 => at + CHUNK,
        2 => at - CHUNK,
        _ => at,
    });
    for (image, expected) in [
        (swapped, Hindrance::MisplacedBlocks),
        (moved(&image, |at| at + (1 << 20)), Hindrance::ShiftedStart),
        (short, Hindrance::ShortDevice),
        (failing, Hindrance::FailingReads),
    ] {
        assert_eq!(reason(repair(Machine::named("default", image), "")), expected);
    }
}

#[test]
fn another_device_is_not_taken_for_the_log() {
    let [data, other] = ["external-log.img", "default.img"].map(|name| Some(Image::named(name)));
    assert_eq!(
        reason(repair(Machine::new([data.clone(), other, None]), "")),
        Hindrance::WrongDevice
    );
    let mut blank = Image::empty();
    blank.size = Image::named("external-log.log").size;
    assert!(
        !repair(Machine::new([data, Some(blank), None]), "").unwrap().summary.doubts.is_empty()
    );
}

#[test]
fn what_is_not_the_disk_itself_is_refused() {
    let mut dump = Vec::new();
    Dump::new(&open("tiny/default").1).write_to(&mut dump).unwrap();
    let replay =
        Replay::run(&Volume::open(Devices::new(Image::named("tiny/crashed.img"))).unwrap())
            .unwrap();
    for devices in [Devices::detect(dump).unwrap(), replay.devices()] {
        assert_eq!(reason(Repair::new(devices).plan()), Hindrance::NotWritable);
    }
    let folder = tempfile::tempdir().unwrap();
    let plan = Repair::new(Devices::new(without_headers())).plan().unwrap();
    assert_eq!(
        reason(plan.apply(UndoFile::create(folder.path().join("undo")).unwrap())),
        Hindrance::NotWritable
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 0, "the undo file is left behind");
}

#[test]
fn a_partition_of_a_ddrescue_copy_is_repaired() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("disk");
    let image = Image::named("guide/sdb.img");
    image.save(&path);
    let map = BadMap::open(xfs_health_dev::fixture("guide/sdb.map")).unwrap();
    let open = |options: Options| {
        options
            .open_device(xfs_ondisk::write::WritableFile::open(&path).unwrap(), None)
            .unwrap()
            .only_xfs()
            .unwrap()
            .devices()
            .unwrap()
    };
    let plan = Repair::new(open(Options::new().bad_map(map))).plan().unwrap();
    assert_eq!(
        plan.losses().iter().map(|it| it.paths[0].to_string()).collect::<Vec<_>>(),
        ["\"/home/accounts/ledger.db\""]
    );
    plan.apply(UndoFile::create(folder.path().join("undo")).unwrap()).unwrap();
    drop(plan);
    assert_eq!(
        Volume::open(open(Options::new()))
            .unwrap()
            .lookup("/home/photos")
            .unwrap()
            .entries()
            .unwrap()
            .len(),
        30
    );
    xfs_ondisk::repair::Undo::open(folder.path().join("undo"))
        .unwrap()
        .apply(&open(Options::new()))
        .unwrap();
    assert!(std::fs::read(&path).unwrap() == image.bytes(0, image.size() as usize));
}
