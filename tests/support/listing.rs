//! Committed files that are made from the code, and must not go stale.

use serde_json::Value;
use std::collections::BTreeSet;
use std::path::Path;

/// Fails unless the file at `path` holds `made`. With `UPDATE=1` it writes the file.
#[track_caller]
pub fn assert_current(path: &Path, made: &str) {
    assert!(!made.is_empty(), "nothing was made for {path:?}");
    if crate::setting("UPDATE", 0) == 1 {
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        return std::fs::write(path, made).unwrap();
    }
    let committed = std::fs::read_to_string(path).unwrap_or_default();
    let only_in = |sign: char, one: &str, other: &str| -> String {
        let other: BTreeSet<&str> = other.lines().collect();
        let lines = one.lines().filter(|line| !other.contains(line));
        lines.map(|line| format!("{sign} {line}\n")).collect()
    };
    assert!(
        committed == made,
        "{path:?} is stale. A line that goes may break a user; if none does, run again with UPDATE=1.\n{}{}",
        only_in('-', &committed, made),
        only_in('+', made, &committed)
    );
}

/// Compares the fields and types in `lines` of JSON with `tests/api/json/NAME.txt`.
#[track_caller]
pub fn assert_json_fields(name: &str, lines: &str) {
    let mut fields = BTreeSet::new();
    for line in lines.lines() {
        collect(&serde_json::from_str(line).expect(line), "", &mut fields);
    }
    assert_current(&crate::fixture(format!("api/json/{name}.txt")), &String::from_iter(fields));
}

fn collect(value: &Value, path: &str, fields: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Object(members) => {
            return members
                .iter()
                .for_each(|(key, member)| collect(member, &format!("{path}.{key}"), fields));
        }
        Value::Array(elements) => {
            for element in elements {
                collect(element, &format!("{path}[]"), fields);
            }
            "array"
        }
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
    };
    fields.insert(format!("{path}: {kind}\n"));
}
