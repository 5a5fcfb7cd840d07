//! The public Rust API against its committed listing, so that a break is seen.

use std::path::Path;
use std::process::Command;
use xfs_health_dev::{assert_current, fixture};

#[test]
fn the_public_api_is_as_listed() {
    let mut doc = Command::new(env!("CARGO"));
    doc.args(["doc", "--workspace", "--all-features", "--no-deps"]);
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
        let is_in_trait = |line: &String| {
            let name = line.split('(').next().unwrap().split('<').next().unwrap();
            ["clone", "eq", "fmt", "cmp", "partial_cmp", "hash", "serialize", "deserialize"]
                .contains(&name.rsplit("::").next().unwrap())
                && line.starts_with("pub fn")
                && line.contains("core::")
        };
        let lines = api.items().map(|item| format!("{item}\n"));
        let lines: String = lines.filter(|line| !is_noise(line) && !is_in_trait(line)).collect();
        assert_current(&fixture(format!("api/rust/{name}.txt")), &lines);
    }
}
