//! The whole mountpath checker, on real disks, through random faults, remounts, restarts and failed
//! saves. `MODEL_SEEDS` and `MODEL_STEPS` make it longer.

use crate::lab::{Fs, sh, try_sh};
use fshc_core::{Config, Fshc, Mountpath, State, Verdict};
use std::path::Path;
use std::time::{Duration, Instant};
use xfs_health::fshc::XfsChecker;
use xfs_health_dev::setting;

/// A disk, and what we know to be true of it.
struct Modelled {
    fs: Fs,
    /// Whether all its I/O fails.
    is_dead: bool,
    /// Whether nothing has happened to it, since it was last mended, that a check may condemn.
    is_sound: bool,
    /// Whether the checker was seen to have disabled it.
    is_disabled: bool,
}

struct World {
    fshc: Option<Fshc>,
    disks: [Modelled; 2],
    state_folder: String,
    can_save: bool,
}

#[track_caller]
fn eventually(what: &str, holds: impl Fn() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(60), "never: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

impl World {
    fn new(seed: u64) -> Self {
        let state_folder = format!("/tmp/model-{seed}");
        sh(format!("mkdir {state_folder}; mount -t tmpfs -o size=64k none {state_folder}"));
        let disks = [Fs::new(""), Fs::ext4()].map(|fs| {
            fs.sh("xfs_io -f -c 'pwrite -q 0 64k' -c fsync object");
            Modelled { fs, is_dead: false, is_sound: true, is_disabled: false }
        });
        let mut world = Self { fshc: None, disks, state_folder, can_save: true };
        world.restart();
        for disk in &world.disks {
            _ = world.fshc().attach(&disk.fs.dir).unwrap();
        }
        world
    }

    fn fshc(&self) -> &Fshc {
        self.fshc.as_ref().unwrap()
    }

    fn state(&self, disk: usize) -> State {
        let all = self.fshc().show();
        all.iter()
            .find(|status| status.mountpath.path == Path::new(&self.disks[disk].fs.dir))
            .unwrap()
            .state
    }

    /// A process that ends while it cannot save loses what only it knew, and says so.
    fn restart(&mut self) {
        self.set_can_save(true);
        self.fshc = None;
        let config =
            Config::from_json(br#"{"retry_delay": "20ms", "min_interval": "0s", "test_files": 1}"#);
        let builder = Fshc::builder(config.unwrap()).checker(XfsChecker::new());
        self.fshc =
            Some(builder.state_file(format!("{}/state", self.state_folder)).build().unwrap());
        assert!(self.fshc().settle(Duration::from_secs(60)));
    }

    fn set_can_save(&mut self, can_save: bool) {
        let fill = format!("{}/fill", self.state_folder);
        try_sh(if can_save { format!("rm -f {fill}") } else { format!("cat /dev/zero >{fill}") });
        self.can_save = can_save;
    }

    fn remount(&self, disk: usize) {
        let fs = &self.disks[disk].fs;
        // A probe may have the root open for a moment.
        eventually("the unmount", || try_sh(format!("umount {}", fs.dir)).0 == 0);
        fs.attach();
    }

    fn mend(&mut self, disk: usize) {
        self.set_can_save(true);
        self.disks[disk].fs.disk.fail(None);
        self.remount(disk);
        let dir = self.disks[disk].fs.dir.clone();
        // A check from before the repair must have ended, or its verdict would come after the enable.
        self.fshc().check_now(&dir).unwrap();
        self.fshc().enable(&dir).unwrap();
        let disk = &mut self.disks[disk];
        (disk.is_dead, disk.is_sound, disk.is_disabled) = (false, true, false);
    }

    fn check(&self, disk: usize) {
        let Modelled { fs, is_dead, is_sound, .. } = &self.disks[disk];
        let verdict = self.fshc().check_now(&fs.dir).unwrap();
        assert!(!is_dead || verdict.disables(), "a dead disk was {verdict}");
        assert!(!is_sound || verdict == Verdict::Healthy, "a sound disk was {verdict}");
    }

    fn step(&mut self, action: &str, disk: usize) {
        let Modelled { fs, is_dead, is_sound, .. } = &mut self.disks[disk];
        let dir = fs.dir.clone();
        match action {
            "die" => {
                fs.disk.fail(Some(0..fs.disk.sectors));
                (*is_dead, *is_sound) = (true, false);
            }
            "turn read-only" => {
                *is_sound = false;
                try_sh(format!("mount -o remount,ro {dir}"));
            }
            "remount" if *is_sound => self.remount(disk),
            "mend" => self.mend(disk),
            "check" => self.check(disk),
            "report" => self
                .fshc()
                .report(format!("{dir}/object"), &std::io::Error::from_raw_os_error(libc::EIO)),
            "enable" if *is_dead => {
                assert!(self.fshc().enable(&dir).is_err(), "a dead disk was enabled")
            }
            "restart" => self.restart(),
            "fill the state's disk" => self.set_can_save(false),
            "make room" => self.set_can_save(true),
            _ => {}
        }
    }

    fn hold_to_the_rules(&mut self) {
        for disk in 0..self.disks.len() {
            if self.disks[disk].is_sound {
                eventually("a sound disk is available", || self.state(disk) == State::Available);
            }
            let is_disabled = self.state(disk) == State::Disabled;
            assert!(is_disabled || !self.disks[disk].is_disabled, "a disable was lost");
            self.disks[disk].is_disabled = is_disabled;
            if is_disabled && self.can_save {
                eventually("a disable is saved", || self.is_saved_as_disabled(disk));
            }
        }
    }

    fn is_saved_as_disabled(&self, disk: usize) -> bool {
        let stored = Mountpath::from_state_json(
            &std::fs::read(format!("{}/state", self.state_folder)).unwrap(),
        );
        stored.unwrap().iter().any(|record| {
            record.path == Path::new(&self.disks[disk].fs.dir) && record.disabled.is_some()
        })
    }
}

#[test]
fn dead_disks_are_never_healthy_sound_ones_stay_and_no_disable_is_lost() {
    const ACTIONS: [&str; 13] = [
        "die",
        "turn read-only",
        "remount",
        "mend",
        "mend",
        "check",
        "check",
        "check",
        "report",
        "enable",
        "restart",
        "fill the state's disk",
        "make room",
    ];
    for seed in 0..setting("MODEL_SEEDS", 1) {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut world = World::new(seed);
        for step in 0..setting("MODEL_STEPS", 80) {
            let action = ACTIONS[random.usize(..ACTIONS.len())];
            let disk = random.usize(..2);
            println!("seed {seed}, step {step}: {action}, disk {disk}");
            world.step(action, disk);
            world.hold_to_the_rules();
        }
        world.fshc = None;
    }
}
