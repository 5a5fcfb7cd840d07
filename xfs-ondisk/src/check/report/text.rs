//! A report as text: whole, or cut to what leads a reader to the cause.

use crate::Structure;
use crate::check::{Coverage, Finding, NotChecked, Replayed, Report, Severity, Verdict};
use crate::device::failure::MissingReason;
use crate::inventory::loss;
use crate::words::{self, Count};
use std::fmt::{self, Write};

/// A longer report is cut.
const MOST_LINES: usize = 100;
const MOST_KINDS: usize = 12;
const MOST_FILES: usize = 25;
const MOST_GAPS: usize = 6;

impl fmt::Display for NotChecked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "not checked: {}", self.what)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.headline())?;
        if self.occurrences > 1 {
            write!(f, " (and {} more like it)", self.occurrences - 1)?;
        }
        let mut paths = self.files.iter().flat_map(|file| &file.paths);
        paths.try_for_each(|path| write!(f, "\n  hurts {path}"))?;
        let nameless: Vec<_> = self
            .files
            .iter()
            .filter(|it| it.paths.is_empty() && Some(it.inode) != self.place.inode)
            .collect();
        match nameless[..] {
            [] => {}
            [file] => write!(f, "\n  hurts inode {}, which has no known path", file.inode)?,
            [first, .., last] => {
                let count = nameless.len();
                let first = first.inode;
                let last = last.inode;
                write!(
                    f,
                    "\n  hurts {count} inodes, from {first} to {last}, which have no known path"
                )?
            }
        }
        if self.more_files {
            f.write_str("\n  and more files")?;
        }
        f.write_str("\n  see: db")?;
        self.db_commands.iter().try_for_each(|command| write!(f, " -c '{command}'"))
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} AGs, ", self.allocation_groups)?;
        if self.realtime_groups > 0 {
            write!(f, "{} realtime groups, ", self.realtime_groups)?;
        }
        write!(
            f,
            "{} inodes ({}) and {} other metadata blocks",
            self.inodes,
            crate::words::Count(self.directories, "directory"),
            self.metadata_blocks
        )
    }
}

impl fmt::Display for Replayed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { transactions, files_changed, .. } = self;
        match &self.obstacle {
            None => write!(f, "log: replayed in memory. It holds ")?,
            Some(obstacle) => write!(
                f,
                "log: cannot be replayed, because {obstacle}\nlog: discarding it would lose "
            )?,
        }
        write!(
            f,
            "{} ({}), with changes to {}",
            Count(*transactions, "transaction"),
            words::size(self.bytes),
            Count(*files_changed, "file")
        )?;
        if self.unfinished_intents > 0 {
            write!(
                f,
                ". The next mount will finish {}",
                Count(self.unfinished_intents, "interrupted operation")
            )?;
        }
        if self.torn_records > 0 {
            write!(
                f,
                ". The crash tore the last write to the log, so the kernel will ignore the last {}",
                Count(self.torn_records, "record")
            )?;
        }
        for file in &self.files_at_risk {
            write!(f, "\n  changes {file}")?;
        }
        if self.obstacle.is_some() && *files_changed > self.files_at_risk.len() as u64 {
            f.write_str("\n  and more files")?;
        }
        Ok(())
    }
}

impl Finding {
    /// What is wrong and where, in one line.
    pub(crate) fn headline(&self) -> String {
        let Self { code, place, message, .. } = self;
        let severity = if self.severity == Severity::Damage { "damage" } else { "warning" };
        let on_disk =
            self.disk_sector.map(|it| format!(" (sector {it} of the disk)")).unwrap_or_default();
        format!("{severity} [{code}]: {place}{on_disk}: {message}")
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Healthy => "healthy",
            Self::Damaged => "damaged",
            Self::Unknown => "could not tell",
        })
    }
}

/// All findings, the gaps, the likely causes and the verdict, a line each.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_findings(f)?;
        loss::write_list(f, self.losses.iter().chain(&self.cut_off))?;
        for gap in &self.not_checked {
            writeln!(f, "{gap}")?;
        }
        self.write_conclusion(f)
    }
}

impl Report {
    /// The same as its `Display` if that fits two screens. Otherwise findings of one kind are counted,
    /// and only the first hurt files are named. Those that have lost contents to
    /// [known bad](crate::Device::known_bad) sectors always are.
    pub fn brief(&self) -> String {
        let may_fit = self.losses.len() + self.cut_off.len() <= MOST_LINES;
        if let Some(whole) =
            may_fit.then(|| self.to_string()).filter(|it| it.lines().count() <= MOST_LINES)
        {
            return whole;
        }
        let mut text = String::new();
        // Writing to a string does not fail.
        _ = self.write_briefly(&mut text);
        text
    }

    fn write_findings(&self, text: &mut impl Write) -> fmt::Result {
        if let Some(replay) = &self.replay {
            writeln!(text, "{replay}")?;
        }
        for finding in &self.findings {
            // The losses name its files, and say more.
            match finding.place.structure {
                Structure::FileData => writeln!(text, "{}", finding.headline())?,
                _ => writeln!(text, "{finding}")?,
            }
        }
        if self.omitted > 0 {
            writeln!(text, "left out: {} more faults, past the limit on findings", self.omitted)?;
        }
        Ok(())
    }

    fn write_conclusion(&self, text: &mut impl Write) -> fmt::Result {
        for doubt in &self.doubts {
            writeln!(text, "doubt: {doubt}")?;
        }
        match self.totals {
            Some(totals) if totals == Default::default() && !self.doubts.is_empty() => {
                writeln!(text, "files: no file is known to be lost, but see the doubts above")?
            }
            Some(totals) => writeln!(text, "files: {totals}")?,
            None => {}
        }
        if self.covered.allocation_groups > 0 {
            writeln!(text, "covered: {}. File contents are not checked", self.covered)?;
        }
        for note in &self.notes {
            writeln!(text, "note: {note}")?;
        }
        for diagnosis in &self.diagnoses {
            writeln!(text, "{diagnosis}")?;
        }
        write!(text, "{}", self.verdict)
    }

    fn write_briefly(&self, text: &mut String) -> fmt::Result {
        self.replay
            .iter()
            .flat_map(|it| it.to_string().lines().take(12).map(String::from).collect::<Vec<_>>())
            .try_for_each(|line| writeln!(text, "{line}"))?;
        self.write_kinds(text)?;
        self.write_hurt_files(text)?;
        self.not_checked.iter().take(MOST_GAPS).try_for_each(|gap| writeln!(text, "{gap}"))?;
        if self.not_checked.len() > MOST_GAPS {
            writeln!(text, "not checked: {} more parts", self.not_checked.len() - MOST_GAPS)?;
        }
        writeln!(text, "this is a summary: --all and --json list everything")?;
        self.write_conclusion(text)
    }

    /// The first finding of each kind. Blocks that are bad in themselves come first: the rest follows from them.
    fn write_kinds(&self, text: &mut String) -> fmt::Result {
        let kind = |it: &Finding| (it.severity, it.code, it.place.structure);
        let mut findings: Vec<_> = self.findings.iter().collect();
        findings.sort_by_key(|it| kind(it));
        let mut left_out = self.omitted;
        for (index, alike) in findings.chunk_by(|one, other| kind(one) == kind(other)).enumerate() {
            match alike.iter().map(|it| it.occurrences).sum() {
                count if index >= MOST_KINDS => left_out += count,
                1 => writeln!(text, "{}", alike[0].headline())?,
                count => {
                    writeln!(text, "{} (and {} more like it)", alike[0].headline(), count - 1)?
                }
            }
        }
        if left_out > 0 {
            writeln!(text, "left out: {left_out} more faults")?;
        }
        Ok(())
    }

    fn write_hurt_files(&self, text: &mut String) -> fmt::Result {
        let has_bad_map =
            self.findings.iter().any(|it| it.missing_reason() == Some(MissingReason::NotRescued));
        let lost =
            self.losses.iter().map(|loss| (loss.inode, !loss.paths.is_empty(), Some(loss), None));
        let files = self.findings.iter().flat_map(|finding| &finding.files);
        let hurt = files.map(|file| (file.inode, !file.paths.is_empty(), None, file.paths.first()));
        let mut seen = foldhash::HashSet::default();
        let mut named = 0;
        let mut further = 0;
        let mut nameless = 0;
        for (_, has_path, loss, path) in lost.chain(hurt).filter(|file| seen.insert(file.0)) {
            match (loss, path) {
                (Some(loss), _) if has_bad_map && (has_path || !loss.ranges.is_empty()) => {
                    writeln!(text, "{loss}")?
                }
                _ if !has_path => nameless += 1,
                _ if named == MOST_FILES => further += 1,
                (Some(loss), _) => {
                    named += 1;
                    writeln!(text, "hurts {}: {}", loss.paths[0], loss.describe(4))?;
                }
                (None, path) => {
                    named += 1;
                    if let Some(path) = path {
                        writeln!(text, "hurts {path}")?;
                    }
                }
            }
        }
        let is_cut = self.omitted > 0 || self.findings.iter().any(|finding| finding.more_files);
        let at_least = if is_cut && self.losses.is_empty() { "at least " } else { "" };
        for (count, what) in [(further, "more files"), (nameless, "inodes that have no known path")]
        {
            if count > 0 {
                writeln!(text, "hurts {at_least}{count} {what}")?;
            }
        }
        Ok(())
    }
}
