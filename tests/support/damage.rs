//! The tables of `tests/damage`: byte patches, each with the verdicts of xfsprogs.

use crate::{Image, fixture};

/// What xfs_repair and xfs_scrub make of a change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    /// xfs_repair catches it.
    Repair,
    /// Only xfs_scrub catches it.
    Scrub,
    /// Both pass it, and the field may hold any value.
    Harmless,
    /// Neither catches it, and either answer will do.
    Free,
}

pub struct Case {
    /// The xfs_db commands that lead to the structure.
    pub place: String,
    pub change: String,
    pub label: Label,
    pub patch: Vec<(u64, Vec<u8>)>,
}

impl Case {
    pub fn apply(&self, mut image: Image) -> Image {
        for (offset, bytes) in &self.patch {
            image.write(*offset, bytes);
        }
        image
    }
}

/// The cases for the file system `name`.
pub fn cases(name: &str) -> Vec<Case> {
    let table = std::fs::read_to_string(fixture(format!("damage/{name}.tsv"))).unwrap();
    table.lines().skip(1).map(parse).collect()
}

fn parse(line: &str) -> Case {
    let [place, change, repair, scrub, harmless, patch] = line.split('\t').collect::<Vec<_>>()[..]
    else {
        panic!("not six columns: {line}")
    };
    let label = match (repair, scrub, harmless) {
        ("passed", "damaged", _) => Label::Scrub,
        ("passed", _, "yes") => Label::Harmless,
        ("passed", ..) => Label::Free,
        _ => Label::Repair,
    };
    let run = |run: &str| {
        let (offset, data) = run.split_once(':').unwrap();
        let hex = || {
            (0..data.len())
                .step_by(2)
                .map(|at| u8::from_str_radix(&data[at..at + 2], 16).unwrap())
                .collect()
        };
        (
            offset.parse().unwrap(),
            data.strip_prefix("00*").map_or_else(hex, |count| vec![0; count.parse().unwrap()]),
        )
    };
    Case {
        place: place.into(),
        change: change.into(),
        label,
        patch: patch.split(' ').map(run).collect(),
    }
}
