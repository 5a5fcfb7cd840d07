//! `db` as a program: its input, its exit status and its JSON.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use xfs_health_dev::{Image, assert_json_fields};

fn folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    Image::named("default.img").save(folder.path().join("img"));
    folder
}

/// Runs a shell script in which `db`, `check` and `log` are ours: its status, output and errors.
fn run(folder: &Path, script: &str) -> (i32, String, String) {
    let program = env!("CARGO_BIN_EXE_xfs-health");
    let ours = ["db", "check", "log"].map(|name| format!(r#"{name}() {{ "$0" {name} "$@"; }}; "#));
    let script = ours.concat() + script;
    let done =
        Command::new("sh").current_dir(folder).args(["-c", &script, program]).output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    (done.status.code().unwrap(), text(&done.stdout), text(&done.stderr))
}

#[test]
fn exit_status_and_streams() {
    let folder = folder();
    let magic = "magicnum = 0x58465342\n";
    for (script, status, output, errors) in [
        ("db -c 'sb 0' -c 'p magicnum' img", 0, magic, ""),
        ("printf 'sb 0\\r\\np magicnum\\nquit\\nwrong' | db img", 0, magic, ""),
        ("db -c wrong -c 'sb 0' -c 'p magicnum' img", 2, magic, ""),
        ("echo 'source loop' >loop; db -c 'source loop' img", 2, "nest", ""),
        ("db -c 'source /dev/zero' img", 2, "longer than", ""),
        ("db -c 'blockget -n' -c 'ls /dir-btree' img | head -n1", 0, "/dir-btree:\n", ""),
        ("db -c 'metadump -' img >dump; check dump", 0, "healthy", ""),
        ("db -c 'metadump -' img | head -c4", 0, "XFSM", ""),
        ("db -c 'metadump -' img 1<>img", 2, "", "overwritten"),
        ("db -x -c 'label x' dump", 2, "", "metadump"),
        ("truncate -s 1M zero; db -c 'sb 0' zero", 2, "", "give -F"),
        ("db -F -c 'sb 0' -c 'p magicnum' zero", 0, "magicnum = 0\n", "warning"),
        (
            "db -x -c 'agf 1' -c 'crc -i' img >log 2>&1; db -c 'agf 1' -c 'p seqno' img",
            0,
            "seqno = 1",
            "crc",
        ),
        ("db -c check img", 1, "[bad-checksum]", ""),
        (
            "db -x -c sb -c 'write -d features_incompat 0xffff' img >log 2>&1; db -c 'sb 3' -c 'p magicnum' img",
            0,
            magic,
            "unknown feature",
        ),
    ] {
        let found = run(folder.path(), script);
        assert!(
            found.0 == status
                && found.1.contains(output)
                && found.2.contains(errors)
                && found.2.is_empty() == errors.is_empty(),
            "{script}: {found:?}"
        );
    }
}

#[test]
fn sigterm_ends_a_wait_for_commands() {
    let folder = folder();
    let mut command = Command::new(env!("CARGO_BIN_EXE_xfs-health"));
    command.arg("db").arg(folder.path().join("img")).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(b"echo ready\n").unwrap();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    run(folder.path(), &format!("kill {}", child.id()));
    assert_eq!(child.wait().unwrap().code(), Some(2));
}

#[test]
fn json_fields_are_those_that_were_promised() {
    let folder = folder();
    let script = "sb 0; print; uuid; label; version; info; agresv 0; freesp -d; frag -v; fsmap; timelimit; \
        path /plain; print; bmap; crc; inode; daddr; fsblock; type; push; stack; ring; addr; ls /; ls -i /; \
        blockget -n; ncheck; blockuse -n; agf 0; addr bnoroot; btdump; dump_iunlinked; convert daddr 8 fsb; \
        hash name; hashcoll -n 1 longer-name; btheight -n 9 bnobt; help echo; echo word; wrong";
    std::fs::write(folder.path().join("script"), script.replace("; ", "\n")).unwrap();
    assert_json_fields("db", &run(folder.path(), "db --json img <script").1);
    let damage =
        "db -x -c 'path /attr-leaf' -c 'ablock 0' -c 'crc -i' -c 'agi 1' -c 'crc -i' img >log";
    let mut crashed = xfs_health_dev::Crashed::samples()[0].clone();
    crashed.image.save(folder.path().join("crashed"));
    crashed.flip(crashed.records[crashed.records.len() - 12].body.end - 1, 1);
    crashed.image.save(folder.path().join("spoiled"));
    let script = format!("{damage}; check --json img; check --json absent; check --json spoiled");
    assert_json_fields("check", &run(folder.path(), &script).1);
    assert_json_fields("log", &run(folder.path(), "log --json crashed; log --json spoiled").1);
}

#[test]
fn so_are_those_for_attributes_and_reservations() {
    let folder = folder();
    Image::named("metadir-realtime.img").save(folder.path().join("realtime"));
    let script = "db -x --json -c 'path /plain' -c 'attr_set a b' -c 'attr_get a' -c 'attr_list -v' \
        -c parent -c iunlink -c logres -c makecfg img && db --json -c rgresv -c 'rtconvert rtblock 1 daddr' \
        -c 'untorn_write_max -b 8' -c 'untorn_write_max -l 100000000' realtime";
    let (status, output, errors) = run(folder.path(), script);
    assert_eq!(status, 0, "{output}{errors}");
    assert_json_fields("db-attributes-and-reservations", &output);
}
