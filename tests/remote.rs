//! An image behind a network, where each read is a request that may time out.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use xfs_health_dev::{Image, describe_tree, fixture};
use xfs_ondisk::check::{Report, Verdict};
use xfs_ondisk::format::inode::FileType;
use xfs_ondisk::repair::{Repair, Summary};
use xfs_ondisk::rescue::{Outcome, Rescue};
use xfs_ondisk::{Check, Device, Devices, Error, Volume};

struct Remote {
    image: Image,
    requests: AtomicU64,
    /// The request with this number fails in this way.
    failure: Option<(u64, io::ErrorKind)>,
}

impl Device for Remote {
    fn size(&self) -> u64 {
        self.image.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match (self.requests.fetch_add(1, Relaxed), self.failure) {
            (number, Some((failing, kind))) if number == failing => Err(kind.into()),
            _ => self.image.read_at(offset, buffer),
        }
    }
}

fn remote(image: &Image, failure: Option<(u64, io::ErrorKind)>) -> Arc<Remote> {
    Arc::new(Remote { image: image.clone(), requests: 0.into(), failure })
}

fn tiny(name: &str) -> Image {
    Image::unpack(&std::fs::read(fixture(format!("tiny/{name}.img.zst"))).unwrap()).unwrap()
}

#[test]
fn a_request_that_gets_no_answer_is_never_damage() {
    for image in ["default", "crashed", "crashed-v4"].map(tiny) {
        for failing in 0.. {
            let kind = [io::ErrorKind::TimedOut, io::ErrorKind::Interrupted][failing as usize % 2];
            let device = remote(&image, Some((failing, kind)));
            let report = Check::new(Devices::new(device.clone())).threads(1).run().unwrap();
            if device.requests.load(Relaxed) <= failing {
                assert!(report.verdict == Verdict::Healthy && failing > 20, "{report}");
                break;
            }
            assert!(
                report.verdict == Verdict::Unknown && report.to_string().contains("did not answer"),
                "{failing}: {report}"
            );
        }
    }
}

#[test]
fn a_rescue_or_a_repair_that_gets_no_answer_ends_with_that_error() {
    let image = tiny("crashed");
    let jobs: [fn(Devices) -> Option<Error>; 2] =
        [|it| Rescue::new(it).dry_run().err(), |it| Repair::new(it).plan().err()];
    for job in jobs {
        for failing in (0..).step_by(3) {
            let device = remote(&image, Some((failing, io::ErrorKind::TimedOut)));
            let error = job(Devices::new(device.clone()));
            if device.requests.load(Relaxed) <= failing {
                assert!(error.is_none() && failing > 10, "{error:?}");
                break;
            }
            assert!(
                matches!(&error, Some(Error::Read { source, .. }) if source.kind() == io::ErrorKind::TimedOut),
                "request {failing}: {error:?}"
            );
        }
    }
}

#[test]
fn a_disk_is_not_opened_if_a_request_gets_no_answer() {
    let image = tiny("default");
    for failing in 0.. {
        let device = remote(&image, Some((failing, io::ErrorKind::TimedOut)));
        let opened = xfs_ondisk::disk::Options::new().open_device(device.clone(), None);
        let has_failed = device.requests.load(Relaxed) > failing;
        assert_eq!(opened.is_err(), has_failed, "request {failing}");
        if !has_failed {
            assert!(failing > 2);
            break;
        }
    }
}

#[test]
fn thousands_of_names_take_few_requests() {
    let device = remote(&Image::named("default.img"), None);
    let volume = Volume::open_replayed(Devices::new(device.clone())).unwrap();
    let top = volume.lookup("/").unwrap().entries().unwrap();
    let mut names = 0;
    for folder in top.iter().map(|entry| volume.file(entry.inode).unwrap()) {
        for entry in folder.entries().unwrap_or_default() {
            names += usize::from(folder.lookup(&entry.name).unwrap().number() == entry.inode);
        }
    }
    let requests = device.requests.load(Relaxed);
    println!("{names} names took {requests} requests");
    assert!(names >= 4000 && requests <= 250);

    for entry in top {
        let volume = Volume::open(Devices::new(device.clone())).unwrap();
        let mut file = volume.file(entry.inode).unwrap();
        if file.file_type() == FileType::Regular && file.metadata().size <= 64 << 10 {
            let before = device.requests.load(Relaxed);
            while file.read(&mut [0; 100]).unwrap() > 0 {}
            assert!(device.requests.load(Relaxed) - before <= 3, "{}", entry.name);
        }
    }
}

#[test]
fn a_crashed_image_is_shown_with_its_last_changes() {
    let devices = Devices::new(tiny("crashed"));
    let on_disk = Volume::open(devices.clone()).unwrap();
    let replay = xfs_ondisk::log::Replay::run(&on_disk).unwrap();
    assert!(!on_disk.log_state().unwrap().clean);
    assert_eq!(
        describe_tree(&Volume::open_replayed(devices).unwrap()),
        describe_tree(replay.volume())
    );
}

fn assert_comes_back<T: serde::Serialize + serde::de::DeserializeOwned + ToString>(value: &T) {
    let text = serde_json::to_string(value).unwrap();
    let back: T = serde_json::from_str(&text).unwrap();
    assert_eq!(
        (serde_json::to_string(&back).unwrap(), back.to_string()),
        (text, value.to_string())
    );
}

#[test]
fn results_come_back_from_their_json() {
    for mut image in ["default", "crashed"].map(tiny) {
        let volume = Volume::open(Devices::new(image.clone())).unwrap();
        image.write(volume.geometry().inode_offset(volume.root()), &[0; 4096]);
        let devices = Devices::new(image);
        assert_comes_back::<Report>(&Check::new(devices.clone()).run().unwrap());
        assert_comes_back::<Outcome>(&Rescue::new(devices.clone()).dry_run().unwrap());
        assert_comes_back::<Summary>(Repair::new(devices).plan().unwrap().summary());
    }
}
