//! `blockget`, and the commands that need it first.

use super::args::Args;
use super::output::say;
use super::session::{Session, Survey};
use crate::check::Severity;
use crate::db::{BlockMap, BlockUse, Names, Object, invalid};
use crate::format::{FsBlock, Group, Ino};
use crate::volume::Section;
use crate::{Check, Name, Result};
use serde_json::json;

impl Session<'_> {
    /// Each is worked out when it is first wanted, and taken out while it is in use.
    fn with_names(
        &mut self,
        wanted: bool,
        use_them: impl FnOnce(&mut Self, Option<&Names>) -> Result<()>,
    ) -> Result<()> {
        if !wanted {
            return use_them(self, None);
        }
        let survey = self
            .survey
            .as_mut()
            .filter(|survey| survey.with_names)
            .ok_or_else(|| invalid!("must run blockget -n first"))?;
        let names = survey.names.take().map_or_else(|| self.inspector.names(), Ok)?;
        let result = use_them(self, Some(&names));
        if let Some(survey) = &mut self.survey {
            survey.names = Some(names);
        }
        result
    }

    pub(super) fn with_block_map(
        &mut self,
        use_it: impl FnOnce(&mut Self, &BlockMap) -> Result<()>,
    ) -> Result<()> {
        let survey = self.survey.as_mut().ok_or_else(|| invalid!("must run blockget first"))?;
        let blocks = survey.blocks.take().map_or_else(|| self.inspector.block_map(), Ok)?;
        let result = use_it(self, &blocks);
        if let Some(survey) = &mut self.survey {
            survey.blocks = Some(blocks);
        }
        result
    }

    fn show_use(&mut self, run: &BlockUse, names: Option<&Names>) {
        let (Group::Ag(ag) | Group::Realtime(ag), within) =
            self.inspector.geometry().split_block(run.start, false);
        self.out.text(format_args!("block {} ({ag}/{within})", run.start));
        if run.blocks > 1 {
            self.out.text(format_args!(" count {}", run.blocks));
        }
        self.out.text(format_args!(" type {}", run.used_for.name()));
        run.inode.inspect(|inode| self.out.text(format_args!(" inode {inode}")));
        let path = names.zip(run.inode).and_then(|(names, inode)| names.path(inode));
        if let Some(path) = &path {
            self.out.text(format_args!(" "));
            self.out.name(path.as_bytes());
        }
        say!(self.out, "");
        self.out.data(|| json!({ "use": run, "path": path }));
    }
}

pub(super) fn blockget(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    if session.survey.is_some() {
        return Err(invalid!("already have block usage information"));
    }
    let (blocks, inodes): (Vec<u64>, Vec<u64>) =
        (args.numbers("b", "block number")?, args.numbers("i", "inode number")?);
    let check = session.cancel.into_iter().fold(
        Check::new(session.inspector.volume.readers.devices.clone()).replay(false),
        Check::cancel_on,
    );
    let mut report = check.run()?;
    session.doubt(report.verdict);
    report.findings.retain(|finding| finding.severity == Severity::Damage || !args.has("s"));
    let omitted = (report.omitted > 0).then(|| format!("left out: {} more faults", report.omitted));
    let lines = report
        .findings
        .iter()
        .map(ToString::to_string)
        .chain(omitted)
        .chain(report.not_checked.iter().map(ToString::to_string));
    for line in lines {
        if let Some(device) =
            session.device_names[Section::Data as usize].as_ref().filter(|_| args.has("p"))
        {
            session.out.name(device.as_bytes());
            session.out.text(format_args!(": "));
        }
        say!(session.out, "{line}");
    }
    session.out.data(|| json!(report));
    session.survey = Some(Survey { with_names: args.has("n"), ..Survey::default() });
    if !args.has("v") && blocks.is_empty() && inodes.is_empty() {
        return Ok(());
    }
    session.with_block_map(|session, map| {
        let has_block = |run: &BlockUse| {
            blocks.iter().any(|block| block.wrapping_sub(run.start.0) < run.blocks.into())
        };
        let wanted = |run: &&BlockUse| {
            args.has("v")
                || has_block(run)
                || run.inode.is_some_and(|inode| inodes.contains(&inode.0))
        };
        session.with_names(args.has("n"), |session, names| {
            map.runs().iter().filter(wanted).for_each(|run| session.show_use(run, names));
            Ok(())
        })
    })
}

pub(super) fn blockfree(session: &mut Session<'_>, _: &Args<'_>) -> Result<()> {
    session.survey.take().map(drop).ok_or_else(|| invalid!("block usage information not allocated"))
}

pub(super) fn blockuse(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    session.with_block_map(|session, map| {
        let offset = session.current().map_or(0, Object::offset);
        if session.current().is_some_and(|object| object.section != Section::Data) {
            session.out.warn("the position is on another device; what follows is about the same offset of the data device");
        }
        let start = FsBlock(session.block_at(offset));
let count = args.number::<u32>("c", "blockuse count")?.unwrap_or(1);
        let (group, within) = session.inspector.geometry().split_block(start, false);
        if count == 0 || within + u64::from(count) > session.inspector.geometry().group_blocks(group) {
            return Err(invalid!("bad blockuse count {count}"));
        }
        session.with_names(args.has("n"), |session, names| {
            for block in map.blocks(start, count) {
                session.show_use(&block, names);
                if !session.out.is_open() {
                    break;
                }
            }
            Ok(())
        })
    })
}

pub(super) fn ncheck(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let inodes: Vec<u64> = args.numbers("i", "inode number")?;
    session.with_names(true, |session, names| {
        let Some(names) = names else { return Ok(()) };
        let mut show = |(inode, path): (Ino, Name)| {
            session.out.text(format_args!("{inode:11} "));
            session.out.name(path.as_bytes());
            say!(session.out, "{}", if names.is_directory(inode) { "/." } else { "" });
            session.out.data(
                || json!({ "inode": inode, "path": path, "directory": names.is_directory(inode) }),
            );
        };
        if inodes.is_empty() {
            names
                .iter()
                .filter(|(inode, _)| !args.has("s") || names.is_privileged(*inode))
                .for_each(&mut show);
        }
        inodes
            .iter()
            .filter_map(|&inode| Some((Ino(inode), names.path(Ino(inode))?)))
            .for_each(show);
        Ok(())
    })
}
