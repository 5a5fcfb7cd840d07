//! Our `db` against xfs_db: the same text, and after an expert command the same bytes.

use crate::scratch::{Scratch, first_difference};
use std::collections::BTreeSet;
use xfs_health_dev::image_names;
use xfs_ondisk::Volume;

/// What xfs_db says when an image lacks the thing, or it cannot read it.
const COMPLAINTS: [&str; 12] = [
    "No such file",
    "not found",
    "unmapped",
    "\nno ",
    "\nbad ",
    "null block",
    "equires",
    "not supported",
    "\nInvalid",
    "\ninvalid",
    "\ncannot",
    "\ncan't",
];

fn lines(printed: &[u8], script: &str) -> Vec<String> {
    let lines = printed.split(|&byte| byte == b'\n').filter(|line| !line.starts_with(b"Note, "));
    let mut lines: Vec<String> = lines.map(|line| line.escape_ascii().to_string()).collect();
    if script.contains("ncheck") {
        lines.sort();
    }
    lines
}

fn first_other_line(theirs: &[String], ours: &[String]) -> String {
    let at = theirs.iter().zip(ours).take_while(|(theirs, ours)| theirs == ours).count();
    format!(
        "\n  xfs_db: {:.200}\n  ours:   {:.200}",
        theirs.get(at).map_or("", |line| line),
        ours.get(at).map_or("", |line| line)
    )
}

#[test]
fn every_script_prints_what_xfs_db_prints() {
    let scripts: Vec<&str> = include_str!("db-scripts").lines().collect();
    let mut compared = Vec::new();
    let mut differences = Vec::new();
    for name in image_names().iter().filter(|name| *name != "dirty-log") {
        let image = Scratch::of(name);
        let geometry = *Volume::open(image.devices()).unwrap().geometry();
        let raises_false_alarms = !image.xfs_db("-r", "blockget").stdout.is_empty();
        for template in
            scripts.iter().filter(|script| !(raises_false_alarms && script.contains("blockget")))
        {
            let script = template
                .replace("@leaf", &geometry.dir_leaf_block().to_string())
                .replace("@free", &geometry.dir_free_block().to_string());
            let theirs = image.xfs_db("-r", &script);
            let text = format!("\n{}", String::from_utf8_lossy(&theirs.stdout));
            let on_purpose = ["stack", "echo", "sb 0; agf 0; agi 0; b;"]
                .iter()
                .any(|start| script.starts_with(start));
            if !theirs.stderr.is_empty()
                || theirs.status.code().is_none_or(|code| code > 1)
                || !on_purpose && COMPLAINTS.iter().any(|words| text.contains(words))
            {
                continue;
            }
            compared.push(*template);
            let [theirs, ours] =
                [theirs.stdout, image.db(false, &script)].map(|printed| lines(&printed, &script));
            differences.extend(
                (theirs != ours)
                    .then(|| format!("{name}: {script}{}", first_other_line(&theirs, &ours))),
            );
        }
    }
    println!("{} runs compared", compared.len());
    assert!(differences.is_empty(), "{}", differences.join("\n"));
    let compared: BTreeSet<&str> = compared.into_iter().collect();
    let never: Vec<_> = scripts.iter().filter(|script| !compared.contains(*script)).collect();
    assert!(never.is_empty(), "xfs_db ran these on no image: {never:#?}");
}

/// These go by the features alone, so every mix of them is tried, and not only those of the images.
#[test]
fn reservations_and_configurations_are_xfs_dbs_for_any_features() {
    let script = "logres; makecfg; parent -m /";
    for mix in 0..32 {
        let [reflink, rmapbt, parent, metadir, is_large] =
            [0, 1, 2, 3, 4].map(|bit| mix >> bit & 1);
        let block_size = if is_large == 1 { 65536 } else { 4096 };
        let options = format!(
            "-q -b size={block_size} -m reflink={reflink},rmapbt={rmapbt},metadir={metadir} -n parent={parent}"
        );
        let image = Scratch::empty("default");
        std::fs::File::create(&image.data).unwrap().set_len(2 << 30).unwrap();
        let made = image.tool("mkfs.xfs").args(options.split(' ')).arg(&image.data).status();
        assert!(made.unwrap().success(), "{options}");
        let [theirs, ours] = [image.xfs_db("-r", script).stdout, image.db(false, script)]
            .map(|printed| lines(&printed, script));
        assert!(theirs == ours, "{options}{}", first_other_line(&theirs, &ours));
    }
}

#[test]
fn expert_commands_leave_the_bytes_that_xfs_db_leaves() {
    let mut differences = Vec::new();
    for name in
        ["default", "v4", "metadir-realtime", "sector4k-dir16k", "external-log", "striped-uuid"]
    {
        // The last three differ from the first only in their superblocks and logs.
        let applies = |script: &&str| {
            ["default", "v4", "metadir-realtime"].contains(&name)
                || script.starts_with("logformat -c")
                || script.ends_with("restore")
                || *script == "label hello"
        };
        let pristine = Scratch::of(name);
        let mut changes = 0;
        for script in include_str!("expert-scripts").lines().filter(applies) {
            // xfs_db's blockget loses its way in the metadata directory, and on v4 it verifies no write.
            if name == "metadir-realtime" && script.starts_with("blockget")
                || name == "v4" && script.ends_with("echo refused")
            {
                continue;
            }
            let [theirs, ours] = [name; 2].map(Scratch::of);
            let printed = [theirs.xfs_db("-x", script).stdout, ours.db(true, script)];
            let mut pairs = theirs.files().zip(pristine.files());
            changes += usize::from(pairs.any(|(new, old)| first_difference(new, old).is_some()));
            let offset = theirs
                .files()
                .zip(ours.files())
                .find_map(|(theirs, ours)| first_difference(theirs, ours));
            let [theirs, ours] = printed.map(|printed| lines(&printed, script));
            differences.extend(offset.map(|offset| {
                format!(
                    "{name}: {script}: byte {} of sector {}{}",
                    offset % 512,
                    offset / 512,
                    first_other_line(&theirs, &ours)
                )
            }));
        }
        assert!(changes >= 3, "only {changes} scripts changed {name}");
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}
