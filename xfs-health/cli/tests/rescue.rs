//! A rescue that is stopped anywhere, and then run again, must end as an unbroken one does.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use xfs_health_dev::{Image, describe_folder, fixture, setting};

const BINARY: &str = env!("CARGO_BIN_EXE_xfs-health");

/// What a rescue has printed, its exit status, and the files.
type Ending = (String, Option<i32>, BTreeMap<PathBuf, String>);

fn rescue(image: &Path, folder: &Path) -> Ending {
    let output = Command::new(BINARY).arg("rescue").args([image, folder]).output().unwrap();
    let text = [output.stdout, output.stderr].concat();
    (String::from_utf8_lossy(&text).into(), output.status.code(), describe_folder(folder))
}

fn assert_same_files(
    found: &BTreeMap<PathBuf, String>,
    expected: &BTreeMap<PathBuf, String>,
    story: &str,
) {
    for path in found.keys().chain(expected.keys()) {
        assert_eq!(found.get(path), expected.get(path), "{story}: {path:?}");
    }
}

/// A stand-in for a lost directory has the time of the rescue, so only a file is damaged.
fn damaged_image(folder: &Path) -> PathBuf {
    let mut image = Image::named("default.img");
    let volume = xfs_ondisk::Volume::open(xfs_ondisk::Devices::new(image.clone())).unwrap();
    image.write(
        volume.geometry().inode_offset(volume.lookup("/plain").unwrap().number()) + 8,
        b"owner",
    );
    image.save(folder.join("img"));
    folder.join("img")
}

#[test]
#[ignore = "needs strace"]
fn after_any_failed_call_the_next_run_ends_as_an_unbroken_one() {
    let work = tempfile::tempdir_in("/dev/shm").unwrap();
    let image = damaged_image(work.path());
    let [folder, trace] = ["destination", "trace"].map(|name| work.path().join(name));
    let traced = |options: &[&str]| {
        _ = std::fs::remove_dir_all(&folder);
        let mut strace = Command::new("strace");
        strace.args(["-fy", "-o"]).arg(&trace).args(options).args([BINARY, "rescue"]);
        (
            strace.args([&image, &folder]).output().unwrap().status,
            String::from_utf8_lossy(&std::fs::read(&trace).unwrap()).into_owned(),
        )
    };
    let expected = rescue(&image, &folder);
    assert_eq!(expected.1, Some(1), "{}", expected.0);

    // strace counts the calls of each name, in each thread.
    let mut counts = BTreeMap::new();
    let mut calls = Vec::new();
    for line in traced(&[]).1.lines() {
        let Some((thread, name)) = line.split('(').next().and_then(|it| it.split_once(' ')) else {
            continue;
        };
        let count = counts.entry((thread, name)).and_modify(|it| *it += 1).or_insert(1);
        calls.extend(
            (line.contains("/destination") && !line.contains("execve") && !name.contains('<'))
                .then(|| (name.trim().to_owned(), *count)),
        );
    }
    assert!(calls.len() > 500, "{} calls", calls.len());

    // Each kind of call comes up, however rare it is. `RESCUE_FAULTS=100000` tries every single call.
    let mut random = fastrand::Rng::with_seed(setting("RESCUE_SEED", 0));
    random.shuffle(&mut calls);
    let mut tried = BTreeMap::new();
    let mut stopped = 0;
    for (name, number) in &calls {
        if *tried.entry(name).and_modify(|it| *it += 1).or_insert(1) > setting("RESCUE_FAULTS", 6) {
            continue;
        }
        let fault = ["error=EIO", "error=ENOSPC", "signal=KILL"][random.usize(..3)];
        let injection = format!("inject={name}:{fault}:when={number}");
        let (status, _) = traced(&["-e", &format!("trace={name}"), "-e", &injection]);
        if !matches!(status.code(), Some(0 | 1)) {
            stopped += 1;
            let (text, status, files) = rescue(&image, &folder);
            assert_eq!((&text, status), (&expected.0, expected.1), "{injection}");
            assert_same_files(&files, &expected.2, &injection);
        }
    }
    assert!(stopped > 50, "only {stopped} faults stopped the rescue");
}

#[test]
#[ignore = "needs root, for the owners"]
fn a_folder_with_a_journal_of_format_1_is_finished() {
    let work = tempfile::tempdir_in("/dev/shm").unwrap();
    let image = work.path().join("img");
    Image::named("default.img").save(&image);
    let mut tar = Command::new("tar");
    tar.args(["--xattrs", "--xattrs-include=*", "--numeric-owner", "-xpf"])
        .arg(fixture("destinations/format-1.tar.zst"));
    assert!(tar.current_dir(work.path()).status().unwrap().success());
    let unfinished = work.path().join("unfinished");
    let before = describe_folder(&unfinished).len();
    let expected = rescue(&image, &work.path().join("unbroken"));
    assert!(before > 20 && describe_folder(&unfinished) != expected.2);
    let (text, status, files) = rescue(&image, &unfinished);
    assert_eq!((text, status), (expected.0, expected.1));
    assert_same_files(&files, &expected.2, "");
}
