//! A small object store that keeps serving while one of its three disks fails.
//!
//! The disks are folders, and one fails by turning into a plain file.

use fshc_core::{Alert, Config, Fshc};
use std::error::Error;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;
use std::time::Duration;
use std::{fs, io};
use xfs_health::fshc::XfsChecker;

const COPIES: usize = 2;

struct Store(Fshc);

impl Store {
    /// The key's path on each usable disk, in an order that losing a disk does not upset.
    fn places(&self, key: &str) -> Vec<PathBuf> {
        let mut places: Vec<PathBuf> =
            self.0.available().iter().map(|disk| disk.join(key)).collect();
        places.sort_by_cached_key(|place| {
            let mut hasher = DefaultHasher::new();
            place.hash(&mut hasher);
            hasher.finish()
        });
        places
    }

    fn attempt<T>(&self, place: &PathBuf, result: io::Result<T>) -> Option<T> {
        result.map_err(|error| self.0.report(place, &error)).ok()
    }

    fn put(&self, key: &str, value: &str) -> bool {
        self.places(key)
            .iter()
            .filter_map(|place| self.attempt(place, fs::write(place, value)))
            .take(COPIES)
            .count()
            == COPIES
    }

    fn get(&self, key: &str) -> Option<String> {
        self.places(key).iter().find_map(|place| self.attempt(place, fs::read_to_string(place)))
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut config = Config::default();
    config.allow_shared_fs = true;
    let print = |alert: &Alert| println!("alert: {alert}");
    let store = Store(Fshc::builder(config).checker(XfsChecker::new()).on_change(print).build()?);
    let folder = tempfile::tempdir()?;
    let disks = ["disk1", "disk2", "disk3"].map(|name| folder.path().join(name));
    for disk in &disks {
        fs::create_dir(disk)?;
        store.0.attach(disk)?;
    }

    let mut served = 0;
    for number in 0..200 {
        if number == 50 {
            println!("disk2 fails");
            fs::remove_dir_all(&disks[1])?;
            fs::write(&disks[1], "")?;
        }
        let key = format!("object-{number}");
        let earlier = format!("object-{}", number / 2);
        served += u32::from(store.put(&key, &key) && store.get(&earlier) == Some(earlier));
        std::thread::sleep(Duration::from_millis(10));
    }
    let left = store.0.available().len();
    println!("served {served} of 200 requests; {left} disks remain");
    if (served, left) == (200, 2) {
        Ok(())
    } else {
        Err("the store did not ride out the failure".into())
    }
}
