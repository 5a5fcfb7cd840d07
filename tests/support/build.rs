//! Turns the examples in the documentation of `xfs-health` into functions. They need root and a
//! mounted XFS, so `tests/vm/guest/documentation.rs` runs them, and rustdoc only compiles them.

use std::fmt::Write;
use std::path::Path;

fn collect(folder: &Path, list: &mut String) {
    // A package of this crate has no such folder. The test fails if the list is short.
    for entry in folder.read_dir().into_iter().flatten() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            collect(&path, list);
            continue;
        }
        let source = std::fs::read_to_string(&path).unwrap();
        for block in source.split("```no_run\n").skip(1) {
            let lines = block.lines().map(|line| line.trim_start()[3..].trim_start());
            let lines = lines.take_while(|line| *line != "```");
            let code: Vec<_> = lines.map(|line| line.strip_prefix("# ").unwrap_or(line)).collect();
            let code = code.join("\n");
            let body = if code.starts_with("async fn watch") {
                format!("{code}\nblock_on(watch())")
            } else {
                code
            };
            writeln!(list, "({path:?}, || Ok((|| {{ {body} }})()?)),").unwrap();
        }
    }
}

fn main() {
    println!("cargo::rerun-if-changed=xfs-health/src");
    let mut list = String::new();
    collect(Path::new("xfs-health/src"), &mut list);
    let output = Path::new(&std::env::var_os("OUT_DIR").unwrap()).join("examples.rs");
    std::fs::write(output, format!("&[{list}]")).unwrap();
}
