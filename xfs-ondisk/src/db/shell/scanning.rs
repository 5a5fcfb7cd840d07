//! The commands that read whole groups, or the whole file system.

use super::args::{Args, number};
use super::output::say;
use super::{Session, Survey};
use crate::check::Severity;
use crate::db::{BlockMap, BlockUse, Buckets, Histogram, Names, Object, Selection, invalid};
use crate::format::{Features, FsBlock, Group, Ino};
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

    /// The AGs that `given` names, or else all.
    fn groups(&self, given: Vec<u32>) -> Result<Vec<u32>> {
        match given.iter().find(|&&ag| ag >= self.inspector.geometry().ag_count) {
            Some(ag) => Err(invalid!("bad allocation group number {ag}")),
            None if given.is_empty() => Ok((0..self.inspector.volume.ags_present()).collect()),
            None => Ok(given),
        }
    }
}

pub(super) fn blockget(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    if session.survey.is_some() {
        return Err(invalid!("already have block usage information"));
    }
    let (blocks, inodes): (Vec<u64>, Vec<u64>) =
        (args.numbers("b", "block number")?, args.numbers("i", "inode number")?);
    let check = session
        .cancel
        .into_iter()
        .fold(Check::new(session.inspector.volume.devices.clone()), Check::cancel_on);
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
        let (start, count) = (FsBlock(session.block_at(offset)), args.number::<u32>("c", "blockuse count")?.unwrap_or(1));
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

/// As C's `%g` has it: six digits, and no zeroes at the end.
fn general(number: f64) -> String {
    let scientific = format!("{number:.5e}");
    let Some((digits, exponent)) = scientific
        .split_once('e')
        .and_then(|(digits, exponent)| Some((digits, exponent.parse::<i32>().ok()?)))
    else {
        return "-nan".into();
    };
    let trimmed = |digits: &str| {
        if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.').to_owned()
        } else {
            digits.into()
        }
    };
    if exponent < 6 {
        trimmed(&format!("{number:.*}", (5 - exponent) as usize))
    } else {
        format!("{}e+{exponent:02}", trimmed(digits))
    }
}

pub(super) fn freesp(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    if ["b", "e", "h", "H", "m"].into_iter().filter(|rule| args.has(rule)).count() > 1 {
        return Err(args.usage("only one way to make buckets is allowed"));
    }
    let rule = match (args.number("e", "bucket size")?, args.number("m", "bucket size")?) {
        (Some(width), _) => Buckets::Equal(width),
        (_, Some(base)) => Buckets::Powers(base),
        // xfs_db 7 drops the starts that -h gives; -H keeps them.
        _ if args.has("h") || args.has("H") => args
            .numbers::<u32>("h", "bucket start")
            .and(args.numbers("H", "bucket start"))
            .map(Buckets::From)?,
        _ => Buckets::Powers(2),
    };
    let (mut histogram, alignment) = (
        Histogram::new(rule, session.inspector.geometry())?,
        args.number::<u32>("A", "alignment")?.unwrap_or(0),
    );
    let mut groups = session.groups(args.numbers("a", "allocation group number")?)?;
    groups.sort_unstable();
    groups.dedup();
    if args.has("d") {
        say!(session.out, "{:>8} {:>8} {:>8}", "agno", "agbno", "len");
    }
    for ag in groups {
        let runs = session.inspector.free_runs(ag, args.has("c"))?;
        for (start, blocks) in runs
            .iter()
            .map(|run| (run.start.get(), run.blocks.get()))
            .filter(|(start, _)| start % alignment.max(1) == 0)
        {
            histogram.add(blocks);
            if args.has("d") {
                say!(session.out, "{ag:8} {start:8} {blocks:8}");
                session.out.data(|| json!({ "ag": ag, "start": start, "blocks": blocks }));
            }
        }
    }
    show_histogram(session, &histogram, args.has("s"));
    Ok(())
}

fn show_histogram(session: &mut Session<'_>, histogram: &Histogram, with_totals: bool) {
    let (extents, blocks) = histogram.buckets().fold((0, 0), |(extents, blocks), bucket| {
        (extents + bucket.extents, blocks + bucket.blocks)
    });
    let widest = |least: usize, column: fn(crate::db::Bucket) -> u64| {
        histogram.buckets().map(|bucket| column(bucket).to_string().len()).fold(least, usize::max)
    };
    let (from, to) = (widest(7, |bucket| bucket.from), widest(7, |bucket| bucket.to));
    let (count, size) = (widest(7, |bucket| bucket.extents), widest(6, |bucket| bucket.blocks));
    say!(
        session.out,
        "{:>from$} {:>to$} {:>count$} {:>size$}    pct blkcdf extcdf",
        "from",
        "to",
        "extents",
        "blocks"
    );
    let percent = |part: u64, whole: u64| part as f64 * 100.0 / whole as f64;
    let (mut extents_left, mut blocks_left) = (extents, blocks);
    for bucket in histogram.buckets() {
        let shares = [
            percent(bucket.blocks, blocks),
            percent(blocks_left, blocks),
            percent(extents_left, extents),
        ];
        session.out.text(format_args!(
            "{:from$} {:to$} {:count$} {:size$}",
            bucket.from, bucket.to, bucket.extents, bucket.blocks
        ));
        say!(session.out, " {:6.2} {:6.2} {:6.2}", shares[0], shares[1], shares[2]);
        (extents_left, blocks_left) = (extents_left - bucket.extents, blocks_left - bucket.blocks);
    }
    if with_totals {
        say!(session.out, "total free extents {extents}\ntotal free blocks {blocks}");
        say!(session.out, "average free extent size {}", general(blocks as f64 / extents as f64));
    }
    session.out.data(|| json!({ "buckets": histogram.buckets().collect::<Vec<_>>(), "extents": extents, "blocks": blocks }));
}

pub(super) fn frag(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let options = ["a", "d", "f", "l", "q", "R", "r"].into_iter().zip(Selection::all());
    let chosen: Selection =
        options.filter(|(option, _)| args.has(option)).map(|(_, class)| class).collect();
    // To xfs_db 7 these are regular files first, and in the metadata directory nothing else.
    let special = Selection::QUOTAS | Selection::REALTIME_METADATA;
    let selection = match (
        chosen.contains(Selection::FILES),
        session.inspector.geometry().has(Features::METADIR),
    ) {
        _ if chosen.is_empty() => Selection::all(),
        (true, true) => chosen | special,
        (true, false) => chosen,
        (false, _) => chosen - special - Selection::REALTIME_FILES,
    };
    let (out, verbose) = (&mut session.out, args.has("v"));
    if !selection.contains(chosen) {
        out.warn("-q, -r and -R count only beside -f");
    }
    let total = session.inspector.fragmentation(selection, |inode, own| {
        if verbose {
            say!(out, "inode {inode} actual {} ideal {}", own.actual, own.ideal);
            out.data(|| json!({ "inode": inode, "actual": own.actual, "ideal": own.ideal }));
        }
    })?;
    say!(
        out,
        "actual {}, ideal {}, fragmentation factor {:.2}%",
        total.actual,
        total.ideal,
        total.factor() * 100.0
    );
    say!(out, "Note, a high factor alone does not make files slow.");
    let average = if total.ideal == 0 {
        "-nan".into()
    } else {
        format!("{:.2}", total.actual as f64 / total.ideal as f64)
    };
    say!(out, "Files on this filesystem average {average} extents per file");
    out.data(|| json!(total));
    Ok(())
}

pub(super) fn fsmap(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let (geometry, realtime) = (*session.inspector.geometry(), args.has("r"));
    if realtime
        && geometry.has(Features::REVERSE_MAP)
        && !(geometry.has(Features::METADIR) && geometry.realtime.blocks > 0)
    {
        session.out.warn("the file system has no realtime groups");
        return Ok(());
    }
    let first = args.operand(0, "fsmap start_fsb")?.unwrap_or(0);
    let last = args.operand(1, "fsmap end_fsb")?.unwrap_or(u64::MAX);
    let group_of = |block| {
        let (Group::Ag(number) | Group::Realtime(number), _) =
            geometry.split_block(FsBlock(block), realtime);
        number
    };
    let count = if realtime {
        geometry.realtime.group_count
    } else {
        session.inspector.volume.ags_present()
    };
    if !geometry.has(Features::REVERSE_MAP) {
        return Err(invalid!("Filesystem does not support reverse mapping btree."));
    }
    if group_of(first) >= count {
        return Err(invalid!("Bad fsmap start_fsb {first}."));
    }
    let (out, mut index) = (&mut session.out, 0u64);
    for number in group_of(first)..=group_of(last).min(count - 1) {
        let group = if realtime { Group::Realtime(number) } else { Group::Ag(number) };
        session.inspector.reverse_maps(group, |map| {
            let (start, blocks, owner, offset) = (map.start.get(), map.blocks.get(), map.owner.get() as i64, map.file_block());
            let block = geometry.join_block(group, start.into()).0;
            if block > last || block.saturating_add(blocks.max(1).into()) <= first {
                return;
            }
            let flags = [map.is_map_block(), map.is_attr_fork(), map.is_unwritten()];
            let [in_map, attributes, unwritten] = flags.map(u8::from);
            say!(out, "{index}: {number}/{start} len {blocks} owner {owner} offset {offset} bmbt {in_map} attrfork {attributes} extflag {unwritten}");
            out.data(|| {
                json!({
                    "group": group, "start": start, "blocks": blocks, "owner": owner, "offset": offset,
                    "map_block": flags[0], "attribute_fork": flags[1], "unwritten": flags[2],
                })
            });
            index += 1;
        })?;
    }
    Ok(())
}

pub(super) fn agresv(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let given = args
        .operands
        .iter()
        .map(|word| number(word, "allocation group number"))
        .collect::<Result<_>>()?;
    for ag in session.groups(given)? {
        let it = session.inspector.reservation(ag)?;
        say!(
            session.out,
            "AG {ag}: length: {} free: {} reserved: {} used: {}",
            it.length,
            it.free,
            it.reserved,
            it.used
        );
        session.out.data(|| json!({ "ag": ag, "reservation": it }));
    }
    Ok(())
}

pub(super) fn dump_iunlinked(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let only = args.number::<usize>("b", "bucket")?;
    if let Some(bucket @ 64..) = only {
        return Err(invalid!("Unknown bucket {bucket}, max is 63."));
    }
    for ag in session.groups(args.number("a", "allocation group number")?.into_iter().collect())? {
        for (bucket, list) in session
            .inspector
            .unlinked(ag)?
            .iter()
            .enumerate()
            .filter(|(bucket, _)| only.is_none_or(|only| only == *bucket))
        {
            if list.is_empty() && args.has("q") {
                continue;
            }
            session.out.text(format_args!(
                "AG {ag} bucket {bucket} agino{}",
                if list.is_empty() { " NULL\n" } else { "" }
            ));
            for (index, entry) in list.iter().enumerate() {
                let place =
                    if index == 0 { String::new() } else { format!("    [{}] agino", index - 1) };
                let usage = if args.has("v") {
                    format!(" blocks {} rtblocks {}", entry.blocks, entry.realtime_blocks)
                } else {
                    String::new()
                };
                say!(
                    session.out,
                    "{place} {}{usage}",
                    session.inspector.geometry().split_inode(entry.inode).1
                );
            }
            session.out.data(|| json!({ "ag": ag, "bucket": bucket, "inodes": list }));
        }
    }
    Ok(())
}
