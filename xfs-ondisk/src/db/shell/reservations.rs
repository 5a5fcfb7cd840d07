//! The commands about the log's reservations, the realtime device, and mkfs's options.

use super::Session;
use super::args::{Args, number, text};
use super::output::say;
use crate::db::invalid;
use crate::db::realtime::{self, Form};
use crate::format::Features;
use crate::{Error, Result};
use serde_json::json;

pub(super) fn logres(session: &mut Session<'_>, _: &Args<'_>) -> Result<()> {
    const PERMANENT: u8 = 4;
    for (index, it) in session.inspector.log_reservations().iter().enumerate() {
        let flags = if it.permanent { PERMANENT } else { 0 };
        say!(
            session.out,
            "type {index} logres {} logcount {} flags {flags:#x}",
            it.bytes,
            it.count
        );
        session.out.data(|| json!({ "type": index, "reservation": it }));
    }
    let largest = session.inspector.largest_log_reservation();
    say!(session.out, "minlogsize logres {} logcount {}", largest.bytes, largest.count);
    session.out.data(|| json!({ "largest": largest }));
    Ok(())
}

pub(super) fn untorn_write_max(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let given = |option, what| {
        Ok::<_, Error>(args.number::<u32>(option, what)?.filter(|&it| it > 0).map(u64::from))
    };
    let bytes = given("l", "log reservation")?;
    let blocks = given("b", "block count")?;
    if bytes.or(blocks).is_none() {
        return Err(invalid!("untorn_write_max needs -l or -b option"));
    }
    let costs = session
        .inspector
        .untorn_writes()
        .ok_or_else(|| invalid!("untorn write emulation not supported"))?;
    let step = costs.step_size;
    let each = costs.per_intent;
    let (first, last) = match (blocks, bytes.unwrap_or(0)) {
        (Some(blocks), _) => (("desired_max", blocks), ("logres", step + blocks * each)),
        (None, bytes) => (("logres", bytes), ("max_awu", bytes.saturating_sub(step) / each)),
    };
    say!(
        session.out,
        "{}: {}\nstep_size: {step}\nper_intent: {each}\n{}: {}",
        first.0,
        first.1,
        last.0,
        last.1
    );
    session.out.data(
        || json!({ first.0: first.1, "step_size": step, "per_intent": each, last.0: last.1 }),
    );
    Ok(())
}

pub(super) fn rgresv(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let geometry = *session.inspector.geometry();
    let sb = *session.inspector.volume.superblock();
    if !geometry.has(Features::METADIR) {
        return Err(invalid!("the file system has no realtime groups"));
    }
    let mut groups: Vec<u32> =
        args.operands.iter().map(|it| number(it, "group")).collect::<Result<_>>()?;
    if groups.is_empty() {
        groups = session.inspector.volume.metadata_files()?.iter().map(|it| it.group).collect();
        groups.retain(|&group| group < geometry.realtime.group_count);
        groups.sort_unstable();
        groups.dedup();
    }
    for group in groups {
        if group >= geometry.realtime.group_count {
            session.out.warn(format_args!("{group}: Not a rtgroup."));
            continue;
        }
        let (reserved, used) = session.inspector.realtime_reservation(group)?;
        let all = sb.data_blocks;
        let free = sb.free_blocks;
        let shortage =
            if reserved.saturating_sub(used) > free.get() { " <not enough space>" } else { "" };
        say!(
            session.out,
            "rtg {group}: dblocks: {all} fdblocks: {free} reserved: {reserved} used: {used}{shortage}"
        );
        session.out.data(|| json!({ "group": group, "blocks": all.get(), "free": free.get(), "reserved": reserved, "used": used }));
    }
    Ok(())
}

pub(super) fn rtconvert(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let form = |word| {
        Form::from_name(&text(word))
            .ok_or_else(|| invalid!("unknown conversion type {}", text(word)))
    };
    let (pairs, [wanted]) = args.operands.as_chunks::<2>() else {
        return Err(args.usage("each number needs its form, and the result needs one"));
    };
    let wanted = form(wanted)?;
    let parts: Vec<_> = pairs
        .iter()
        .map(|&[name, value]| Ok((form(name)?, number(value, "number")?)))
        .collect::<Result<_>>()?;
    if parts.iter().any(|(given, _)| *given == wanted) {
        return Err(invalid!("result type same as argument"));
    }
    if session.inspector.geometry().realtime.internal_start.is_some() {
        session
            .out
            .warn("as in xfs_db, extents and groups are counted from the start of the data device");
    }
    let result = realtime::convert(session.inspector.geometry(), &parts, wanted)?;
    say!(session.out, "{result:#x} ({result})");
    session.out.data(|| json!({ "result": result }));
    Ok(())
}

pub(super) fn makecfg(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let sections = session.inspector.mkfs_configuration()?;
    let written = sections.iter().map(|(name, settings)| {
        settings
            .iter()
            .fold(format!("[{name}]\n"), |text, (name, value)| text + &format!("{name}={value}\n"))
    });
    let written = written.collect::<Vec<_>>().join("\n");
    match args.operands.first().map(|word| session.host_path(word)).transpose()? {
        Some(path)
            if path
                .metadata()
                .is_ok_and(|it| session.inspector.volume.readers.devices.includes(&it)) =>
        {
            return Err(invalid!("{path:?} is the file system itself"));
        }
        Some(path) => std::fs::write(path, written).map_err(Error::Write)?,
        None => session.out.text(format_args!("{written}")),
    }
    let object = |settings: &Vec<(&str, String)>| {
        json!(std::collections::BTreeMap::from_iter(settings.iter().cloned()))
    };
    session.out.data(|| json!({ "sections": serde_json::Map::from_iter(sections.iter().map(|(name, it)| (name.to_string(), object(it)))) }));
    Ok(())
}
