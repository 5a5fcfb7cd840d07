//! Finds our settings in the forms that AIStore takes and prints.

use serde_json::{Map, Value};

pub(crate) const KEYS: [&str; 14] = [
    "enabled",
    "test_files",
    "error_limit",
    "io_err_limit",
    "io_err_time",
    "min_interval",
    "retry_delay",
    "slow_after",
    "suspect_after",
    "fault_after",
    "probe_interval",
    "min_available",
    "allow_shared_fs",
    "allow_system_disk",
];

#[derive(Default)]
pub(crate) struct Found {
    pub settings: Vec<(String, Value)>,
    /// Keys of ours outside our section, each with the sections that it is in.
    pub misplaced: Vec<String>,
    /// It is a cluster's configuration, with other sections and none of ours.
    pub lacks_section: bool,
}

pub(crate) fn parse(text: &str) -> Result<Found, String> {
    let text = text.trim();
    let document = match text.chars().next() {
        Some(letter) if letter.is_ascii_alphabetic() => Value::Object(properties(text)?),
        // AIStore prints one section as its key and its object, with nothing around them.
        Some('"') => json(&format!("{{{}}}", text.trim_end_matches(',')))?,
        _ => json(text)?,
    };
    let top = document.as_object().ok_or("`fshc` must be an object")?;
    let mut found = Found::default();
    if !found.search(top, "")? {
        let has_sections = top.iter().any(|(key, value)| value.is_object() || key.contains('.'));
        let has_our_keys = top.keys().any(|key| KEYS.contains(&canonical(key).as_str()));
        let lacks_section = has_sections && !has_our_keys && found.misplaced.is_empty();
        found = Found { lacks_section, ..Found::default() };
        // Otherwise the whole must be our section, so that a misspelt one is an error.
        if !lacks_section {
            found.take_section(top);
        }
    }
    Ok(found)
}

fn json(text: &str) -> Result<Value, String> {
    serde_json::from_str(text).map_err(|error| format!("not JSON: {error}"))
}

impl Found {
    fn take_section(&mut self, section: &Map<String, Value>) {
        self.settings.extend(section.iter().map(|(key, value)| (canonical(key), value.clone())));
    }

    /// Takes our settings from a cluster's configuration, and says whether it has a place for them.
    fn search(&mut self, object: &Map<String, Value>, prefix: &str) -> Result<bool, String> {
        let is_ours = |key: &str| key.eq_ignore_ascii_case("fshc");
        let has_section = object.keys().any(|key| is_ours(key));
        let mut has_place = false;
        for (key, value) in object {
            let (section, name) = key.rsplit_once('.').unwrap_or(("", key));
            if is_ours(key) {
                self.take_section(value.as_object().ok_or("`fshc` must be an object")?);
                has_place = true;
            } else if is_ours(section) {
                self.settings.push((canonical(name), typed(name, value)));
                has_place = true;
            } else if let Value::Object(inner) = value {
                let taken = self.settings.len();
                has_place |= self.search(inner, &format!("{prefix}{key}."))?;
                // The outermost section is the one that counts.
                if has_section && self.settings.len() > taken {
                    self.settings.truncate(taken);
                    self.misplaced.push(format!("{prefix}{key}.fshc"));
                }
            } else if KEYS.contains(&name) {
                // Many of AIStore's other sections have an `enabled` of their own.
                let is_anothers = name == "enabled" && !(prefix.is_empty() && section.is_empty());
                self.misplaced.extend((!is_anothers).then(|| format!("{prefix}{key}")));
            }
        }
        Ok(has_place)
    }
}

/// AIStore does not mind the case of a key, and has had other names for two.
fn canonical(key: &str) -> String {
    let known = key.to_ascii_lowercase().replace("soft_err_", "io_err_");
    if KEYS.contains(&known.as_str()) { known } else { key.into() }
}

/// A property's value is text, whatever its type.
fn typed(name: &str, value: &Value) -> Value {
    let Some(text) = value.as_str() else { return value.clone() };
    match (canonical(name).as_str(), text.to_ascii_lowercase().as_str()) {
        (
            "enabled" | "allow_shared_fs" | "allow_system_disk",
            "true" | "t" | "yes" | "y" | "on" | "1",
        ) => true.into(),
        (
            "enabled" | "allow_shared_fs" | "allow_system_disk",
            "false" | "f" | "no" | "n" | "off" | "0",
        ) => false.into(),
        ("io_err_time", _) => value.clone(),
        _ => text.parse::<u64>().map_or_else(|_| value.clone(), Value::from),
    }
}

/// Words like `fshc.test_files=4`, or a table whose first two columns are the property and its value.
fn properties(text: &str) -> Result<Map<String, Value>, String> {
    let mut all = Map::new();
    for line in text.lines().map(|line| line.replace(" = ", "=")) {
        let words: Vec<&str> = line.split_whitespace().collect();
        let pairs: Vec<(&str, &str)> = match words[..] {
            [] | ["PROPERTY", ..] => continue,
            [first, ..] if first.contains('=') => {
                words.iter().map(|word| word.split_once('=').unwrap_or((word, ""))).collect()
            }
            [key, value, ..] => vec![(key, value)],
            [key] => vec![(key, "")],
        };
        all.extend(
            pairs
                .into_iter()
                .map(|(key, value)| (key.into(), value.trim_matches(['"', '\'']).into())),
        );
    }
    if !text.starts_with("PROPERTY")
        && !all.keys().any(|key| key.to_ascii_lowercase().starts_with("fshc."))
    {
        return Err(
            "the text is neither JSON nor a list of properties such as `fshc.test_files`".into()
        );
    }
    Ok(all)
}
