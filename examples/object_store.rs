//! A small object store on tokio, with three disks. It copies a damaged object again from its
//! replica, and keeps serving when a whole disk fails.
//!
//! The disks are folders, and the faults are fake, so it needs no root.

use fshc_core::{Alert, AlertStream, Config, Evidence, FakeFaults, Fshc, Severity, Verdict};
use std::error::Error;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;
use std::sync::Arc;
use xfs_health::metrics::Metrics;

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

    /// Writes the damaged files of an alert again, from their other copies.
    fn heal(&self, alert: &Alert) {
        for file in alert.damaged_files() {
            let key = file.path.file_name().unwrap_or_default().to_string_lossy();
            let mut others = self.places(&key).into_iter().filter(|place| *place != file.path);
            let is_healed = others.any(|place| fs::copy(place, &file.path).is_ok());
            println!("bytes {:?} of {key} were damaged; copied again: {is_healed}", file.ranges);
        }
    }
}

/// Handles alerts up to the first that is critical.
async fn handle_alerts(store: &Store, alerts: &mut AlertStream) {
    while let Some(alert) = alerts.recv().await {
        println!("{:?}: {alert}", alert.severity());
        store.heal(&alert);
        if alert.severity() == Severity::Critical {
            return;
        }
    }
}

async fn serve() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let disks = ["disk1", "disk2", "disk3"].map(|name| folder.path().join(name));
    disks.iter().try_for_each(fs::create_dir)?;

    // The settings can be a field of the server's own configuration.
    let settings = r#"{"allow_shared_fs": true, "min_interval": "0s", "min_available": 2}"#;
    let faults = FakeFaults::default();
    let (fshc, mut alerts) = Fshc::builder(serde_json::from_str::<Config>(settings)?)
        .checker(XfsChecker::new())
        .checker(faults.clone())
        .state_file(folder.path().join("mountpaths.json"))
        .mountpaths(&disks)
        .build_with_alerts()?;
    let store = Store(fshc);
    let keys: Vec<String> = (0..20).map(|number| format!("object-{number}")).collect();
    let stored = keys.iter().filter(|key| store.put(key, key)).count();

    let object = &store.places(&keys[0])[0];
    let disk = object.parent().ok_or("an object has no disk")?;
    let mut evidence = Evidence::from("a bad sector");
    evidence.add_file(object, Some(0..512));
    for fault in [Verdict::Warning(evidence), Verdict::Faulted("the disk was pulled".into())] {
        faults.set(disk, fault);
        // However the server has wrapped an error, it hands it over as it is.
        store.0.report(object, &Arc::new(io::Error::from_raw_os_error(libc::EIO)));
        handle_alerts(&store, &mut alerts).await;
    }

    print!("{}", Metrics::new().mountpaths("store".as_ref(), &store.0));
    let served = keys.iter().filter(|key| store.get(key).as_ref() == Some(key)).count();
    let left = store.0.available().len();
    println!("stored {stored} objects and served {served}; {left} disks remain");
    if (served, left) == (keys.len(), 2) {
        Ok(())
    } else {
        Err("the store did not ride out the failure".into())
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    tokio::runtime::Builder::new_current_thread().build()?.block_on(serve())
}
