//! The commands that write.

use super::Session;
use super::args::{Args, number, text, unquote};
use super::output::say;
use super::session::needs_expert_mode;
use super::show::show_fields;
use crate::Result;
use crate::db::edit::{Care, Editor, Fuzz, NewValue, Random, Trash, TrashMode, Trashed, V4Feature};
use crate::db::number::parse_number;
use crate::db::{Kind, Object, Use, invalid};
use crate::format::{Group, Uuid};
use serde_json::json;

impl Session<'_> {
    pub(super) fn editor(&self) -> Result<Editor> {
        self.editor.clone().ok_or_else(|| needs_expert_mode(self.out.command))
    }

    /// Has `change` write the current structure, which then stands for what is on disk.
    fn change<T>(&mut self, change: impl FnOnce(&Editor, &mut Object) -> Result<T>) -> Result<T> {
        let editor = self.editor()?;
        let mut object = self.inspector.reload(self.object()?)?;
        let result = change(&editor, &mut object)?;
        self.at.set(object);
        Ok(result)
    }

    /// After a change to other structures than the current one.
    pub(super) fn refresh(&mut self) -> Result<()> {
        self.inspector = self.editor()?.inspect()?;
        if let Some(object) = self.current() {
            self.at.set(self.inspector.reload(object)?);
        }
        Ok(())
    }

    fn care(&mut self, args: &Args<'_>) -> Result<Care> {
        self.editor()?;
        let (care, how) = match (args.has("c"), args.has("d")) {
            (true, true) => return Err(args.usage("-c and -d exclude each other")),
            (true, false) => (Care::Raw, "and bad"),
            (false, true) => (Care::Checksum, "with good"),
            (false, false) => return Ok(Care::Verify),
        };
        if self.object()?.checksum_offset().is_some() {
            let command = self.out.command;
            say!(self.out, "Allowing {command} of corrupted data {how} CRC");
        }
        Ok(care)
    }

    fn show_changed(&mut self, field: &str) -> Result<()> {
        let object = self.object()?.clone();
        // The change may have done away with the field.
        show_fields(&mut self.out, &object, &[field]).or(Ok(()))
    }
}

fn hex_bytes(digits: &[u8]) -> Option<Vec<u8>> {
    let digits: Vec<u8> = digits.iter().copied().filter(|&digit| digit != b'-').collect();
    let byte = |pair: &[u8]| {
        u8::from_str_radix(std::str::from_utf8(pair).ok().filter(|pair| pair.len() == 2)?, 16).ok()
    };
    digits.chunks(2).map(byte).collect()
}

fn new_value(word: &[u8]) -> Option<NewValue> {
    Some(match word {
        [b'"', ..] => NewValue::Bytes(unquote(word)),
        [b'#', digits @ ..] => NewValue::Bytes(hex_bytes(digits)?),
        [b'-', ..] => return None,
        _ if word.contains(&b'-') => NewValue::Bytes(hex_bytes(word)?),
        _ => NewValue::Number(parse_number(word)?),
    })
}

pub(super) fn write(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let care = session.care(args)?;
    let object = session.object()?;
    match (object.kind, &args.operands[..]) {
        (Kind::Data, [operation, numbers @ ..]) => {
            let numbers = numbers
                .iter()
                .map(|word| number(word, "number"))
                .collect::<Result<Vec<usize>>>()?;
            let mut bytes = object.bytes.clone();
            rearrange(&mut bytes, &text(operation), &numbers)?;
            session.change(|editor, object| editor.replace(object, &bytes, care))
        }
        (Kind::Data, []) => Err(data_usage()),
        (Kind::Symlink, [target]) if !object.geometry.is_v5() => {
            let mut bytes = vec![0; object.bytes.len()];
            let target = unquote(target);
            bytes
                .get_mut(..target.len())
                .ok_or_else(|| invalid!("the string is longer than the block"))?
                .copy_from_slice(&target);
            session.change(|editor, object| editor.replace(object, &bytes, care))
        }
        (_, [field, word]) => {
            let value = new_value(word)
                .ok_or_else(|| invalid!("unable to convert value '{}'.", text(word)))?;
            session.change(|editor, object| editor.set(object, &text(field), &value, care))?;
            session.show_changed(&text(field))
        }
        _ => object.tree().and(Err(args.usage("a field and a value are needed"))),
    }
}

fn data_usage() -> crate::Error {
    invalid!(
        "usage: write lshift|rshift|lrot|rrot [COUNT [START [LENGTH]]], write sequence [FROM [TO [START [LENGTH]]]], \
         write random [START [LENGTH]], or write fill BYTE [START [LENGTH]]"
    )
}

/// The operations of data mode. Their names can be cut short.
fn rearrange(bytes: &mut [u8], operation: &str, numbers: &[usize]) -> Result<()> {
    let known = [
        ("lshift", 2, 1),
        ("rshift", 2, 1),
        ("lrot", 2, 1),
        ("rrot", 2, 1),
        ("sequence", 3, 2),
        ("random", 3, 0),
        ("fill", 1, 1),
    ];
    let found = known
        .into_iter()
        .find(|(name, shortest, _)| name.starts_with(operation) && operation.len() >= *shortest);
    let (name, _, own) =
        found.filter(|&(_, _, own)| numbers.len() <= own + 2).ok_or_else(data_usage)?;
    let length = bytes.len();
    let start = numbers.get(own).copied().unwrap_or(0);
    let end = numbers.get(own + 1).map_or(length, |&count| start.saturating_add(count));
    let part = bytes.get_mut(start..end).ok_or_else(|| {
        invalid!("bytes {start} to {end} are outside the {length} at this position")
    })?;
    let count = numbers.first().copied().unwrap_or(1);
    let size = part.len();
    let byte = |index: usize, default: Option<u8>| match numbers.get(index) {
        Some(&number) => {
            u8::try_from(number).map_err(|_| invalid!("{number} does not fit in a byte"))
        }
        None => default.ok_or_else(data_usage),
    };
    match name {
        "fill" => part.fill(byte(0, None)?),
        "random" => {
            let mut random = Random::unseeded();
            part.fill_with(|| random.next() as u8);
        }
        "sequence" => {
            let from = byte(0, Some(0))?;
            let to = byte(1, Some(u8::MAX))?;
            // xfs_db counts down from the lower end, too.
            let step = |index: usize| (index % (usize::from(from.abs_diff(to)) + 1)) as u8;
            part.iter_mut().enumerate().for_each(|(index, byte)| {
                *byte = if from <= to { from + step(index) } else { to.wrapping_sub(step(index)) }
            });
        }
        _ if count > size => return Err(invalid!("cannot move {size} bytes by {count}")),
        "lrot" | "lshift" => part.rotate_left(count),
        _ => part.rotate_right(count),
    }
    match name {
        "lshift" => part[size - count..].fill(0),
        "rshift" => part[..count].fill(0),
        _ => {}
    }
    Ok(())
}

pub(super) fn fuzz(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let action = match args.operands[1] {
        b"zeroes" => Fuzz::Zeroes,
        b"ones" => Fuzz::Ones,
        b"firstbit" => Fuzz::FirstBit,
        b"middlebit" => Fuzz::MiddleBit,
        b"lastbit" => Fuzz::LastBit,
        b"add" => Fuzz::Add,
        b"sub" => Fuzz::Subtract,
        b"random" => Fuzz::Random(Random::unseeded().next()),
        other => return Err(args.usage(format_args!("bad action {}", text(other)))),
    };
    let care = session.care(args)?;
    let field = text(args.operands[0]);
    session.change(|editor, object| editor.fuzz(object, &field, action, care))?;
    session.show_changed(&field)
}

pub(super) fn set_checksum(session: &mut Session<'_>, right: bool) -> Result<()> {
    session.change(|editor, object| editor.set_checksum(object, right))?;
    say!(session.out, "{} CRC:", if right { "Recalculating" } else { "Invalidating" });
    Ok(())
}

pub(super) fn set_label(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let label = match args.operands[0] {
        b"--" | b"\"\"" | b"''" => &[][..],
        label => label,
    };
    session.editor()?.set_label(&label[..label.len().min(12)])?;
    say!(session.out, "writing all SBs");
    if label.len() > 12 {
        session.out.warn(format_args!("the label has {} bytes, and only 12 fit", label.len()));
    }
    session.show_label("new ", &label[..label.len().min(12)]);
    session.refresh()
}

pub(super) fn set_uuid(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let editor = session.editor()?;
    let sb = *editor.inspect()?.volume.superblock();
    let uuid = match &args.operands[0].to_ascii_lowercase()[..] {
        b"generate" => Uuid(uuid::Uuid::new_v4().into_bytes()),
        b"nil" => Uuid::default(),
        b"rewrite" => sb.uuid,
        // xfs_db has nothing to say when there is nothing to restore.
        b"restore" if sb.metadata_uuid() == sb.uuid => return Ok(()),
        b"restore" => sb.metadata_uuid(),
        word => Uuid(
            uuid::Uuid::try_parse_ascii(word)
                .map_err(|_| invalid!("invalid UUID {}", text(word)))?
                .into_bytes(),
        ),
    };
    editor.set_uuid(uuid)?;
    if args.operands[0] == b"rewrite" {
        say!(session.out, "old UUID = {uuid}");
    }
    say!(session.out, "Clearing log and setting UUID\nwriting all SBs\nnew UUID = {uuid}");
    session.out.data(|| json!({ "uuid": uuid.to_string() }));
    session.refresh()
}

pub(super) fn add_feature(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let (feature, already) = match args.operands[0] {
        b"extflg" => (
            V4Feature::UnwrittenExtents,
            [
                "unwritten extents flag is already enabled",
                "unwritten extents always enabled for v5 superblocks.",
            ],
        ),
        b"log2" => (
            V4Feature::LogV2,
            [
                "version 2 log format is already in use",
                "Version 2 logs always enabled for v5 superblocks.",
            ],
        ),
        b"attr1" => (V4Feature::Attributes, [""; 2]),
        b"attr2" => (V4Feature::Attributes2, [""; 2]),
        b"projid32bit" => (V4Feature::ProjectIds32, [""; 2]),
        other => {
            return Err(invalid!(
                "invalid feature {}: it is extflg, log2, attr1, attr2 or projid32bit",
                text(other)
            ));
        }
    };
    let editor = session.editor()?;
    let geometry = *session.inspector.geometry();
    if !already[0].is_empty() && geometry.has(feature.bits()) {
        say!(session.out, "{}", already[usize::from(geometry.is_v5())]);
        return Ok(());
    }
    editor.add_feature(feature)?;
    say!(session.out, "writing all SBs");
    session.refresh()
}

pub(super) fn logformat(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let editor = session.editor()?;
    let volume = &session.inspector.volume;
    let head = volume.log_state()?.head;
    let cycle = args.number("c", "cycle")?.unwrap_or(head.cycle());
    let stripe_unit = args.number("s", "stripe unit")?;
    editor.format_log(cycle, stripe_unit)?;
    let stripe_unit = stripe_unit.unwrap_or(volume.superblock().log_stripe_unit.get());
    if volume.geometry().is_v5() && cycle <= head.cycle() {
        session.out.warn(format_args!(
            "metadata may now be ahead of the log, which the kernel refuses; run logformat -c {}",
            head.cycle().saturating_add(1)
        ));
    }
    say!(session.out, "Formatting the log to cycle {cycle}, stripe unit {stripe_unit} bytes.");
    session.out.data(|| json!({ "cycle": cycle, "stripe_unit": stripe_unit }));
    session.refresh()
}

pub(super) fn blocktrash(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let editor = session.editor()?;
    let (mode, verb) = match args.choice(&["0", "1", "2", "3"]) {
        Some("0") => (TrashMode::Clear, "zeroed"),
        Some("1") => (TrashMode::Set, "set"),
        Some("3") => (TrashMode::Randomize, "randomized"),
        _ => (TrashMode::Flip, "flipped"),
    };
    let seed = args.number("s", "seed")?.unwrap_or_else(|| Random::unseeded().next());
    let bits = args.number("x", "blocktrash min")?.unwrap_or(1)
        ..=args.number("y", "blocktrash max")?.unwrap_or(1024);
    let mut trash = Trash::new(seed, bits)?.mode(mode);
    if let Some(offset) = args.number("o", "blocktrash offset")? {
        trash = if args.value("o").is_some_and(|word| word.starts_with(b"+")) {
            trash.not_before_bit(offset)
        } else {
            trash.at_bit(offset)
        };
    }
    let named = |word| {
        Trash::TARGETS
            .iter()
            .copied()
            .find(|target| target.name() == text(word))
            .ok_or_else(|| invalid!("bad blocktrash type {}", text(word)))
    };
    let mut targets = args.values("t").map(named).collect::<Result<Vec<Use>>>()?;
    if targets.is_empty() {
        targets.extend(
            Trash::TARGETS.iter().filter(|target| !matches!(target, Use::Log | Use::Superblock)),
        );
    }
    let count = args.number::<u32>("n", "blocktrash count")?.unwrap_or(1);
    if !args.has("s") {
        say!(session.out, "blocktrash: seed {seed}");
    }
    let show = |session: &mut Session<'_>,
                offset: u64,
                used_for: Use,
                Trashed { first_bit, bits, .. }: Trashed| {
        let block = crate::format::FsBlock(session.block_at(offset));
        let (Group::Ag(ag) | Group::Realtime(ag), within) =
            session.inspector.geometry().split_block(block, false);
        let name = used_for.name();
        let plural = if bits == 1 { "" } else { "s" };
        say!(
            session.out,
            "blocktrash: {ag}/{within} {name} block {bits} bit{plural} starting {}:{} {verb}",
            first_bit / 8,
            first_bit % 8
        );
        session.out.data(|| json!({ "seed": seed, "block": block, "type": used_for, "first_bit": first_bit, "bits": bits }));
    };
    if args.has("z") {
        let (trashed, offset) = session
            .change(|editor, object| Ok((editor.trash(object, &mut trash)?, object.offset())))?;
        show(session, offset, Use::Unknown, trashed);
        return Ok(());
    }
    session.with_block_map(|session, map| {
        for _ in 0..count {
            let chosen = trash
                .choose(map, &targets)
                .ok_or_else(|| invalid!("blocktrash: no matching blocks"))?;
            let (section, offset) = session.inspector.locate(chosen.start, false)?;
            let trashed = editor
                .trash(&mut session.inspector.at(section, offset, Kind::Data)?, &mut trash)?;
            show(session, offset, chosen.used_for, trashed);
            if !session.out.is_open() || session.is_cancelled() {
                break;
            }
        }
        if let Some(object) = session.current() {
            let reloaded = session.inspector.reload(object)?;
            session.at.set(reloaded);
        }
        Ok(())
    })
}
