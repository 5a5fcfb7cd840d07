//! The guest's part of `tests/soak/repairs`.

use crate::lab::{sh, try_sh};
use crate::workload::Workload;
use xfs_health::{Mount, Verdict};
use xfs_health_dev::{Slot, setting};

#[test]
#[ignore = "needs the disk that tests/soak/repairs makes"]
fn they_mount_scrub_clean_and_take_a_workload() {
    let top = "/tmp/repaired";
    sh(format!("mkdir {top}"));
    let slots = Slot::read_list("/dev/vda");
    let mut failures = Vec::new();
    for (slot, seed) in slots.iter().zip(0..) {
        let [data, log, realtime] = slot.devices.map(|it| {
            it.map(|(start, length)| {
                sh(format!("losetup -f --show -o {start} --sizelimit {length} /dev/vda"))
            })
        });
        let further = [("logdev", log), ("rtdev", realtime)]
            .map(|(name, device)| device.map_or(String::new(), |it| format!(",{name}={it}")))
            .concat();
        let (status, mut complaints) = try_sh(format!(
            "dmesg -C; mount -t xfs -o {}{further} {} {top}",
            slot.options,
            data.unwrap()
        ));
        if status == 0 {
            if setting("HAS_SCRUB", 1) == 1 {
                let report = Mount::open(top).unwrap().scrub_all().run().unwrap();
                complaints.extend((report.verdict != Verdict::Healthy).then(|| report.to_string()));
            }
            let mut workload = Workload::new(top, seed);
            (0..100).for_each(|_| workload.step());
            complaints.extend(
                (workload.done < 20).then(|| format!("only {} steps worked", workload.done)),
            );
            drop(workload);
            sh(format!("umount {top}"));
        }
        complaints += &sh(
            "losetup -D; dmesg | grep -iE 'corrupt|error|fail|recovery|ahead|WARNING:' | grep -v EXPERIMENTAL || true",
        );
        failures.extend((!complaints.is_empty()).then(|| format!("{}: {complaints}", slot.story)));
    }
    assert!(
        !slots.is_empty() && failures.is_empty(),
        "{} of {}:\n{}",
        failures.len(),
        slots.len(),
        failures.join("\n\n")
    );
}
