//! The public Rust API against its committed listing, so that a break is seen.

mod header;

use std::collections::HashSet;
use std::path::Path;
use std::process::Command;
use xfs_health_dev::{assert_current, fixture};

/// Types that have two paths, with rustdoc's choice first and the one that was released second.
const SAME_TYPES: [(&str, &str); 5] = [
    ("inventory::Harm", "volume::Harm"),
    ("inventory::Loss", "volume::Loss"),
    ("inventory::Progress", "rescue::Progress"),
    ("inventory::Step", "rescue::Step"),
    ("write::Writable", "db::edit::Writable"),
];

#[test]
fn the_public_api_is_as_listed() {
    let mut doc = Command::new(env!("CARGO"));
    doc.args(["doc", "--workspace", "--all-features", "--no-deps"]);
    doc.args(["--exclude", "xfs-health-dev"]);
    assert!(doc.env("RUSTDOC", fixture("api/rustdoc-json")).status().unwrap().success());
    let documents = Path::new(env!("CARGO_TARGET_TMPDIR")).join("../doc");
    for name in ["xfs_health_sys", "xfs_health", "xfs_ondisk", "fshc_core"] {
        let builder =
            public_api::Builder::from_rustdoc_json(documents.join(format!("{name}.json")));
        let api = builder.omit_blanket_impls(true).build().unwrap();
        // Of the automatic traits, users count on these two.
        let is_noise = |line: &String| {
            ["Freeze for", "Unpin for", "UnwindSafe for", "StructuralPartialEq for"]
                .iter()
                .any(|words| line.contains(words))
        };
        // A trait says which methods its implementations have.
        let is_for_trait = |line: String| line.starts_with("impl") && line.contains(" for ");
        let traits: HashSet<_> = api
            .items()
            .filter(|item| is_for_trait(item.to_string()))
            .map(|item| item.id())
            .collect();
        let lines = api.items().filter_map(|item| {
            let line = format!("{item}\n");
            let is_implied = item.parent_id().is_some_and(|parent| traits.contains(&parent));
            (!is_noise(&line) && (!is_implied || line.starts_with("pub type"))).then_some(line)
        });
        let lines: String = lines.map(by_released_paths).collect();
        let committed = std::fs::read_to_string(fixture(format!("api/rust/{name}.txt"))).unwrap();
        let lines = in_order_of(&committed, &lines);
        assert_current(&fixture(format!("api/rust/{name}.txt")), &lines);
    }
}

/// Renames the types that a line refers to. What it declares keeps its path, so both paths stay listed.
fn by_released_paths(line: String) -> String {
    let is_impl =
        line.starts_with("impl") || line.starts_with("pub fn xfs_ondisk::write::WritableFile");
    let declared = line.find("xfs_ondisk::").filter(|_| !is_impl).map_or(0, |at| at + 1);
    let (start, rest) = line.split_at(declared);
    let rename = |text: String, (chosen, released): &(&str, &str)| {
        text.replace(&format!("xfs_ondisk::{chosen}"), &format!("xfs_ondisk::{released}"))
    };
    start.to_owned() + &SAME_TYPES.iter().fold(rest.to_owned(), rename)
}

/// Moving a method to another file moves its line. Here old lines keep their places, and a new one
/// follows its neighbour, so that a diff takes a line away only for a break.
fn in_order_of(committed: &str, made: &str) -> String {
    let current: HashSet<&str> = made.lines().collect();
    let mut lines: Vec<&str> = committed.lines().filter(|line| current.contains(line)).collect();
    let mut next = 0;
    for line in made.lines() {
        next = 1 + lines.iter().position(|known| *known == line).unwrap_or_else(|| {
            lines.insert(next, line);
            next
        });
    }
    lines.join("\n") + "\n"
}
