//! The commands that sum up groups, or the whole file system.

use super::Session;
use super::args::{Args, number};
use super::output::say;
use crate::Result;
use crate::db::{Buckets, Histogram, Selection, invalid};
use crate::format::{Features, FsBlock, Group};
use serde_json::json;

impl Session<'_> {
    /// The AGs that `given` names, or else all.
    fn groups(&self, given: Vec<u32>) -> Result<Vec<u32>> {
        match given.iter().find(|&&ag| ag >= self.inspector.geometry().ag_count) {
            Some(ag) => Err(invalid!("bad allocation group number {ag}")),
            None if given.is_empty() => Ok((0..self.inspector.volume.ags_present()).collect()),
            None => Ok(given),
        }
    }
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
    let mut histogram = Histogram::new(rule, session.inspector.geometry())?;
    let alignment = args.number::<u32>("A", "alignment")?.unwrap_or(0);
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
    let from = widest(7, |bucket| bucket.from);
    let to = widest(7, |bucket| bucket.to);
    let count = widest(7, |bucket| bucket.extents);
    let size = widest(6, |bucket| bucket.blocks);
    say!(
        session.out,
        "{:>from$} {:>to$} {:>count$} {:>size$}    pct blkcdf extcdf",
        "from",
        "to",
        "extents",
        "blocks"
    );
    let percent = |part: u64, whole: u64| part as f64 * 100.0 / whole as f64;
    let mut extents_left = extents;
    let mut blocks_left = blocks;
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
    let out = &mut session.out;
    let verbose = args.has("v");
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
    let geometry = *session.inspector.geometry();
    let realtime = args.has("r");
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
    let out = &mut session.out;
    let mut index = 0u64;
    for number in group_of(first)..=group_of(last).min(count - 1) {
        let group = if realtime { Group::Realtime(number) } else { Group::Ag(number) };
        session.inspector.reverse_maps(group, |map| {
            let start = map.start.get();
let blocks = map.blocks.get();
let owner = map.owner.get() as i64;
let offset = map.file_block();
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
