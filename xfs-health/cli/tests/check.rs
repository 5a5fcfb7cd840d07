//! The command's contract, as far as it needs no kernel.

use serde_json::{Value, json};
use std::path::Path;
use std::process::Command;
use xfs_health_dev::{Image, cases, fixture};

fn run(folder: &Path, args: &str) -> (i32, String) {
    let done = Command::new(env!("CARGO_BIN_EXE_xfs-health"))
        .current_dir(folder)
        .args(args.split(' '))
        .output()
        .unwrap();
    (done.status.code().unwrap(), String::from_utf8([done.stdout, done.stderr].concat()).unwrap())
}

#[track_caller]
fn expect(folder: &Path, args: &str, status: i32, text: &str) {
    let (found, output) = run(folder, args);
    assert!(found == status && output.contains(text), "{args}: exit {found}\n{output}");
}

#[test]
fn exit_status_follows_the_verdict() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for name in [
        "default.img",
        "dirty-log.img",
        "external-log.img",
        "external-log.log",
        "metadir-realtime.img",
        "metadir-realtime.rt",
    ] {
        Image::named(name).save(folder.join(name));
    }
    expect(folder, "check default.img --threads 1", 0, "632 inodes");
    expect(folder, "check dirty-log.img", 0, "log: replayed in memory");
    expect(folder, "check dirty-log.img --no-replay", 2, "Run: xfs-health check dirty-log.img\n");
    expect(folder, "log dirty-log.img", 0, "\"/late/200\"");
    expect(folder, "log dirty-log.img", 0, "inode 164 (deleted)");
    expect(folder, "log default.img", 0, "the log is clean");
    expect(folder, "log external-log.img", 2, "--log-dev");
    expect(folder, "db --replay -c blockget dirty-log.img", 0, "");
    expect(folder, "db -c blockget dirty-log.img", 2, "needs replay");
    expect(folder, "db --replay -x -c sb dirty-log.img", 2, "cannot be used with");
    expect(folder, "check external-log.img", 2, "--log-dev");
    expect(folder, "check external-log.img --log-dev external-log.log", 0, "healthy");
    expect(folder, "check metadir-realtime.img", 2, "--rt-dev");
    expect(
        folder,
        "check metadir-realtime.img --rt-dev metadir-realtime.rt",
        0,
        "3 realtime groups",
    );
    expect(folder, "check default.img --threads 0", 2, "--threads");
    expect(folder, "status /proc", 2, "not on an XFS");

    for field in ["features_incompat", "features_ro_compat"] {
        let unknown = cases("default")
            .into_iter()
            .filter(|case| case.place == "sb 0" && case.change.starts_with(field));
        let mut outputs = unknown.map(|case| {
            (
                case.apply(Image::named("default.img")).save(folder.join("newer")),
                run(folder, "check newer"),
            )
                .1
        });
        assert!(
            outputs.any(|(status, output)| status == 2
                && output.contains("unknown feature")
                && output.contains(field)),
            "{field}"
        );
    }
}

#[test]
fn what_is_not_xfs_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let with = |at: usize, bytes: &[u8]| [&vec![0; at], bytes, &[0; 8192]].concat();
    let inputs = [
        (Vec::new(), "it is empty"),
        (b"hello".to_vec(), "no superblock"),
        (vec![0; 1 << 20], "no superblock"),
        (
            with(450, &[&[0x83, 0, 0, 0, 1, 0, 0, 0, 8][..], &[0; 51], b"\x55\xaa"].concat()),
            "volume 1",
        ),
        (with(512, b"EFI PART"), "partition table"),
        (with(0, b"QFI\xfb"), "qcow2"),
        (with(1080, b"\x53\xef"), "ext4"),
        (std::fs::read(fixture("images/v4.img.zst")).unwrap()[..999].into(), "cut short"),
        (with(0, b"\x04\x22\x4d\x18"), "compressed with lz4"),
    ];
    for (bytes, text) in inputs {
        std::fs::write(folder.path().join("input"), bytes).unwrap();
        expect(folder.path(), "check input", 2, text);
    }
    expect(folder.path(), "check missing", 2, "No such file");
    expect(folder.path(), "check .", 2, "is a directory");
    expect(folder.path(), "check missing --json", 2, r#""verdict":"unknown""#);
}

#[test]
fn names_are_escaped_in_text_and_whole_in_json() {
    let folder = tempfile::tempdir().unwrap();
    let mut image = Image::named("default.img");
    let volume = xfs_ondisk::Volume::open(xfs_ondisk::Devices::new(image.clone())).unwrap();
    for name in [&b"latin1-\xe9"[..], b"esc\x1b[31m"] {
        image.write(
            volume.geometry().inode_offset(volume.lookup(name).unwrap().number()) + 400,
            &[1],
        );
    }
    image.save(folder.path().join("image"));
    expect(
        folder.path(),
        "check image",
        1,
        "  hurts \"/latin1-\\xE9\"\n  hurts \"/esc\\u{1b}[31m\"\n",
    );
    let report: Value = serde_json::from_str(&run(folder.path(), "check image --json").1).unwrap();
    let finding = &report["findings"][0];
    assert_eq!(
        [&report["verdict"], &finding["code"], &finding["field"], &finding["place"]["structure"]],
        ["damaged", "bad-checksum", "crc", "inode"]
    );
    assert_eq!(
        finding["files"][0]["paths"],
        json!([{"text": "/latin1-\u{fffd}", "hex": "2f6c6174696e312de9"}])
    );
    assert_eq!(finding["files"][1]["paths"], json!([{"text": "/esc\u{1b}[31m"}]));
}

#[test]
fn json_of_a_disk_and_of_a_rescue_keeps_its_fields() {
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    let mut disk = Image::empty();
    let image = Image::named("default.img");
    // An MBR: the file system, cut short, from 1 MiB on; before it LUKS, and swap.
    disk.size = 3 << 20;
    image
        .used_pages()
        .take_while(|&page| page < 2 << 20)
        .for_each(|page| disk.write(page + (1 << 20), &image.bytes(page, 4096)));
    for (slot, (first, count)) in (0..).zip([(2048u32, 4096u32), (512, 512), (1024, 512)]) {
        disk.write(
            446 + 16 * slot + 4,
            &[&[0x83, 0, 0, 0][..], &first.to_le_bytes(), &count.to_le_bytes()].concat(),
        );
    }
    for (offset, bytes) in
        [(510, &b"\x55\xaa"[..]), (512 * 512, b"LUKS\xba\xbe"), (1024 * 512 + 4086, b"SWAPSPACE2")]
    {
        disk.write(offset, bytes);
    }
    disk.save(folder.path().join("disk"));
    for (name, args) in
        [("check-disk", "check --json disk"), ("rescue", "rescue --json disk saved")]
    {
        let (status, output) = run(folder.path(), args);
        assert_eq!(status, 1, "{output}");
        xfs_health_dev::assert_json_fields(name, output.lines().next().unwrap());
    }
}
