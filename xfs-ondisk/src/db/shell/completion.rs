//! What the tab key offers.

use super::Session;
use crate::db::Kind;

impl<'a> Session<'a> {
    /// What could stand in place of the last word of `line`: commands, types or fields.
    pub fn completions(&self, line: &str) -> Vec<String> {
        let (before, word) = line.rsplit_once(' ').unwrap_or(("", line));
        let mut all: Vec<String> = match before.split_whitespace().find(|&word| word != "push") {
            None | Some("help") => {
                self.commands.iter().map(|command| command.syntax.name.into()).collect()
            }
            Some("type") => Kind::ALL
                .iter()
                .map(|kind| kind.name_in(self.inspector.geometry()).into())
                .collect(),
            Some("print" | "p" | "addr" | "a" | "write" | "fuzz") => {
                let fields =
                    self.current().and_then(|object| object.fields("").ok()).unwrap_or_default();
                // One step at a time, or an array would bury the rest.
                let step = |name: &str| {
                    name.strip_prefix(word).map(|rest| {
                        let end = rest
                            .char_indices()
                            .skip(1)
                            .find(|(_, next)| matches!(next, '.' | '['))
                            .map_or(rest.len(), |(at, _)| at);
                        format!("{word}{}", &rest[..end])
                    })
                };
                fields.iter().filter_map(|field| step(&field.name)).collect()
            }
            _ => Vec::new(),
        };
        all.retain(|candidate| candidate.starts_with(word));
        all.dedup();
        all
    }
}
