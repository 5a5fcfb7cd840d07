//! `db` as a library: on damage, on bad commands, and when it writes.

use xfs_health_dev::{Image, cases, devices, editor, setting};
use xfs_ondisk::check::Verdict;
use xfs_ondisk::db::edit::{Care, Fuzz, NewValue};
use xfs_ondisk::db::{Inspector, Session};
use xfs_ondisk::{Check, Devices, Error};

fn inspector(image: Image) -> Inspector {
    Inspector::open(Devices::new(image)).unwrap()
}

/// `DB_CASES` raises the sample.
#[test]
fn damage_stops_no_script_and_each_finding_has_commands_that_work() {
    let scripts: Vec<&str> = include_str!("xfsprogs/db-scripts").lines().collect();
    let mut random = fastrand::Rng::with_seed(6);
    let mut shown = 0;
    for name in ["default", "v4", "metadir-realtime"] {
        for case in random.choose_multiple(cases(name), setting("DB_CASES", 15) as usize) {
            let devices = devices(name, case.apply(Image::named(&format!("{name}.img"))));
            let Ok(inspector) = Inspector::open_anyway(devices.clone()) else { continue };
            let mut session = Session::new(inspector, std::io::sink());
            let findings = Check::new(devices).run().into_iter().flat_map(|report| report.findings);
            for command in findings.take(3).flat_map(|finding| finding.db_commands) {
                _ = session.run("blockget -n");
                let result = if command == "blockget -n" { Ok(()) } else { session.run(&command) };
                assert!(
                    result.is_ok(),
                    "{name}: {}: {}: {command}: {result:?}",
                    case.place,
                    case.change
                );
                shown += 1;
            }
            let sample = random.choose_multiple(scripts.iter().copied(), 10);
            for script in [&*format!("{}; print", case.place)].into_iter().chain(sample) {
                session.run_script(script.replace("; ", "\n").as_bytes()).unwrap();
            }
        }
    }
    assert!(shown > 40, "{shown}");
}

#[test]
fn a_wrong_command_says_why_and_leaves_the_position() {
    let mut session = Session::new(inspector(Image::named("default.img")), std::io::sink());
    session.run("agf 1").unwrap();
    for (command, words) in [
        ("frobnicate", "not found"),
        ("print nothing", "not found"),
        ("agf 4", "allocation group"),
        ("inode 99999999999999999999", "inode"),
        ("path /absent", "No such file"),
        ("type dir", "version 1"),
        ("attr_set name", "no current inode"),
        ("write length 1", "expert mode"),
    ] {
        let error = session.run(command).unwrap_err().to_string();
        assert!(error.to_lowercase().contains(&words.to_lowercase()), "{command}: {error}");
        assert_eq!(session.current().unwrap().fields("seqno").unwrap()[0].text, "1", "{command}");
    }
    assert_eq!(session.verdict(), Verdict::Unknown);
    assert_eq!(session.completions("print free"), ["freeblks"]);
    assert_eq!(session.completions("agf"), ["agf", "agfl"]);
}

#[test]
fn a_terminal_gets_no_control_characters() {
    let printed = |terminal| {
        let mut text = Vec::new();
        let session = Session::new(inspector(Image::named("default.img")), &mut text);
        session
            .terminal(terminal)
            .run_script(&b"ls /\nblockget -n\nncheck\npath /\x1b"[..])
            .unwrap();
        text
    };
    assert!(printed(false).contains(&0x1b) && !printed(true).contains(&0x1b));
}

#[test]
fn a_value_that_is_refused_changes_nothing_and_one_that_is_forced_is_found() {
    let editor = editor(Image::named("default.img"));
    let verdict = || Check::new(editor.devices()).run().unwrap().verdict;
    let mut agf = editor.inspect().unwrap().agf(1).unwrap();
    assert!(editor.set(&mut agf, "flcount", &NewValue::Number(1 << 32), Care::Raw).is_err());
    assert!(editor.fuzz(&mut agf, "magicnum", Fuzz::Ones, Care::Verify).is_err());
    assert_eq!(agf.bytes(), editor.inspect().unwrap().agf(1).unwrap().bytes());
    assert_eq!(verdict(), Verdict::Healthy);
    editor.fuzz(&mut agf, "magicnum", Fuzz::Ones, Care::Checksum).unwrap();
    assert_eq!((agf.checksum_is_right(), verdict()), (Some(true), Verdict::Damaged));
}

#[test]
fn uuid_and_logformat_refuse_a_dirty_log() {
    let editor = editor(Image::named("dirty-log.img"));
    assert!(matches!(editor.format_log(9, None), Err(Error::DirtyLog(_))));
    assert!(matches!(editor.set_uuid(xfs_ondisk::format::Uuid([1; 16])), Err(Error::DirtyLog(_))));
}

#[test]
fn a_confined_session_touches_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let old = folder.path().join("old");
    let new = folder.path().join("new");
    std::fs::write(&old, "sb 0\n").unwrap();
    let editor = editor(Image::named("tiny/default.img"));
    let mut session =
        Session::new(editor.inspect().unwrap(), std::io::sink()).expert(editor).confined();
    session.run("path /").unwrap();
    let commands = "rdump NEW; makecfg OLD; metadump NEW; log start NEW; source OLD; push rdump NEW; \
        hashcoll -a -p OLD some-name; hashcoll -i; attr_set -V OLD name; attr_remove -N OLD";
    for command in commands.split("; ") {
        let line =
            command.replace("OLD", old.to_str().unwrap()).replace("NEW", new.to_str().unwrap());
        let error = session.run(line).expect_err(command);
        assert!(error.to_string().contains("confined"), "{command}: {error}");
    }
    assert!(!new.exists());
    assert_eq!(std::fs::read(&old).unwrap(), b"sb 0\n");
}
