//! `db` beside the real kernel: what it refuses, and that the kernel accepts what it writes.

use crate::lab::{Fs, expect, sh};

#[test]
fn the_kernel_mounts_what_label_uuid_and_logformat_leave() {
    const UUID: &str = "01234567-89ab-cdef-0123-456789abcdef";
    let fs = Fs::new("");
    let device = &fs.disk.path;
    let original = fs.mount().uuid().to_string();
    fs.sh("echo contents >file");
    for (command, uuid) in [
        ("label renamed".into(), &*original),
        (format!("uuid {UUID}"), UUID),
        ("logformat -c 9".into(), UUID),
        ("uuid restore".into(), &*original),
    ] {
        fs.unmount();
        sh(format!("xfs-health db -x -c '{command}' {device}; xfs-health check {device}"));
        fs.attach();
        assert_eq!(fs.mount().uuid().to_string(), uuid, "{command}");
        let seen = fs.sh("touch file; cat file; xfs_io -c label .");
        assert_eq!(seen, "contents\nlabel = \"renamed\"", "{command}");
    }
}

#[test]
fn what_is_mounted_is_never_written() {
    let fs = Fs::new("");
    let device = &fs.disk.path;
    for (path, why) in
        [(device, "in use"), (&fs.disk.loop_device, "in use"), (&fs.disk.file, "backing file")]
    {
        expect(format!("xfs-health db -x -c 'label hurt' {path}"), 2, why);
    }
    expect(format!("xfs-health db -c 'sb 0' {device}"), 2, "give -r");
    expect(format!("xfs-health db -i -c 'sb 0' {device}"), 2, "give -r");
    expect(format!("xfs-health db -r -x -c 'label hurt' {device}"), 2, "expert mode");
    sh(format!("mount -o remount,ro {}", fs.dir));
    expect(format!("xfs-health db -i -c label {device}"), 0, "label = \"\"");
    fs.unmount();
    expect(
        format!("xfs-health db -c 'metadump {}' {device}", fs.disk.loop_device),
        2,
        "block device",
    );
}
