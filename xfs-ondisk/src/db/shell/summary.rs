//! The commands that tell what the superblock says of the whole file system.

use super::Session;
use super::args::Args;
use super::output::say;
use crate::db::fields::local_time;
use crate::db::invalid;
use crate::format::superblock::Superblock;
use crate::format::{Features, Layout, Sector, Timestamp};
use crate::volume::Section;
use crate::{Name, Result};
use serde_json::json;

#[cfg(feature = "write")]
use super::expert;
#[cfg(not(feature = "write"))]
use super::read_only as expert;

const FEATURE_NAMES: [(Features, &str); 28] = [
    (Features::NLINK32, "NLINK"),
    (Features::from_bits_retain(0x200), "SHARED"),
    (Features::DIR_V2, "DIRV2"),
    (Features::ATTRIBUTES, "ATTR"),
    (Features::QUOTA, "QUOTA"),
    (Features::INODE_ALIGN, "ALIGN"),
    (Features::STRIPE_ALIGN, "DALIGN"),
    (Features::LOG_V2, "LOGV2"),
    (Features::UNWRITTEN, "EXTFLG"),
    (Features::SECTOR_SIZE, "SECTOR"),
    (Features::CASE_INSENSITIVE, "ASCII_CI"),
    (Features::MORE_BITS, "MOREBITS"),
    (Features::LAZY_COUNTERS, "LAZYSBCOUNT"),
    (Features::PROJID32, "PROJID32BIT"),
    (Features::V5, "CRC"),
    (Features::FILE_TYPE, "FTYPE"),
    (Features::FREE_INODE_BTREE, "FINOBT"),
    (Features::SPARSE_INODES, "SPARSE_INODES"),
    (Features::META_UUID, "META_UUID"),
    (Features::REVERSE_MAP, "RMAPBT"),
    (Features::REFLINK, "REFLINK"),
    (Features::INODE_BTREE_COUNTS, "INOBTCNT"),
    (Features::BIGTIME, "BIGTIME"),
    (Features::NEEDS_REPAIR, "NEEDSREPAIR"),
    (Features::NREXT64, "NREXT64"),
    (Features::EXCHANGE_RANGE, "EXCHANGE"),
    (Features::PARENT, "PARENT"),
    (Features::METADIR, "METADIR"),
];

impl Session<'_> {
    /// A field of the primary superblock as it is now, with a warning if a copy differs.
    fn agreed<T: PartialEq>(&mut self, what: &str, field: impl Fn(&Superblock) -> T) -> Result<T> {
        let read = |ag| {
            self.inspector.superblock(ag).and_then(|sector| {
                Superblock::view(&sector.bytes).map(&field).map_err(|fault| invalid!("{fault}"))
            })
        };
        let primary = read(0)?;
        if let Some(ag) = (1..self.inspector.volume.ags_present())
            .find(|&ag| read(ag).is_ok_and(|copy| copy != primary))
        {
            self.out.warn(format_args!("the {what} in AG {ag} differs from the primary's"));
        }
        Ok(primary)
    }

    pub(super) fn show_label(&mut self, before: &str, label: &[u8]) {
        let label = label.split(|&byte| byte == 0).next().unwrap_or_default();
        self.out.text(format_args!("{before}label = \""));
        self.out.name(label);
        say!(self.out, "\"");
        self.out.data(|| json!({ "label": Name::from(label) }));
    }
}

pub(super) fn label(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    if !args.operands.is_empty() {
        return expert::set_label(session, args);
    }
    let label = session.agreed("label", |sb| sb.label)?;
    session.show_label("", &label);
    Ok(())
}

pub(super) fn uuid(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    if !args.operands.is_empty() {
        return expert::set_uuid(session, args);
    }
    let uuid = session.agreed("UUID", |sb| sb.uuid)?;
    say!(session.out, "UUID = {uuid}");
    session.out.data(|| json!({ "uuid": uuid.to_string() }));
    Ok(())
}

pub(super) fn version(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    if args.operands.len() == 1 {
        expert::add_feature(session, args)?;
    }
    let mut sb = *session.inspector.volume.superblock();
    if let [version, features2] = args.operands[..] {
        sb.version = super::args::number::<u16>(version, "versionnum")?.into();
        sb.features2 = super::args::number::<u32>(features2, "features2")?.into();
        sb.bad_features2 = sb.features2;
    }
    let implied = if sb.is_v5() {
        Features::UNWRITTEN | Features::LOG_V2 | Features::LAZY_COUNTERS | Features::PROJID32
    } else {
        Features::empty()
    };
    let features =
        if sb.version_number() < 4 { Features::empty() } else { sb.features() | implied };
    let names: Vec<&str> = FEATURE_NAMES
        .iter()
        .filter(|(feature, _)| features.contains(*feature))
        .map(|&(_, name)| name)
        .collect();
    let version = sb.version.get();
    let features2 = sb.features2.get();
    let list: String = names.iter().flat_map(|name| [",", name]).collect();
    say!(session.out, "versionnum [{version:#x}+{features2:#x}] = V{}{list}", sb.version_number());
    session.out.data(|| json!({ "versionnum": version, "features2": features2, "version": sb.version_number(), "features": names }));
    Ok(())
}

pub(super) fn info(session: &mut Session<'_>, _: &Args<'_>) -> Result<()> {
    let sb = *session.inspector.volume.superblock();
    let geometry = *session.inspector.geometry();
    let rt = geometry.realtime;
    let has = |feature| u64::from(geometry.has(feature));
    let when = |feature, number: u64| has(feature) * number;
    let device = |section: Section, fallback: &str| {
        session.device_names[section as usize].clone().unwrap_or_else(|| fallback.into())
    };
    let log = if geometry.log_start.is_some() {
        "internal log".into()
    } else {
        device(Section::Log, "external")
    };
    let realtime = match (rt.blocks, rt.internal_start) {
        (0, _) => "none".into(),
        (_, Some(_)) => "internal".into(),
        _ => device(Section::Realtime, "external"),
    };
    let block_size = u64::from(geometry.block_size);
    let none = Name::default();
    let log_sector = if geometry.has(Features::SECTOR_SIZE) {
        sb.log_sector_size.get().into()
    } else {
        Sector::BYTES
    };
    // In each line's template, `_` pads the number before it, and `#` stands for the next one.
    let lines: [(&str, Name, &str, &[u64]); 13] = [
        (
            "meta-data",
            device(Section::Data, ""),
            "isize=#_____ agcount=#, agsize=# blks",
            &[geometry.inode_size.into(), geometry.ag_count.into(), geometry.ag_blocks.into()],
        ),
        (
            "",
            none.clone(),
            "sectsz=#____ attr=#, projid32bit=#",
            &[geometry.sector_size.into(), 2, has(Features::PROJID32)],
        ),
        (
            "",
            none.clone(),
            "crc=#_______ finobt=#, sparse=#, rmapbt=#",
            &[
                Features::V5,
                Features::FREE_INODE_BTREE,
                Features::SPARSE_INODES,
                Features::REVERSE_MAP,
            ]
            .map(has),
        ),
        (
            "",
            none.clone(),
            "reflink=#___ bigtime=# inobtcount=# nrext64=#",
            &[
                Features::REFLINK,
                Features::BIGTIME,
                Features::INODE_BTREE_COUNTS,
                Features::NREXT64,
            ]
            .map(has),
        ),
        (
            "",
            none.clone(),
            "exchange=#__ metadir=#",
            &[Features::EXCHANGE_RANGE, Features::METADIR].map(has),
        ),
        (
            "data",
            none.clone(),
            "bsize=#_____ blocks=#, imaxpct=#",
            &[block_size, geometry.data_blocks, sb.max_inode_percent.into()],
        ),
        (
            "",
            none.clone(),
            "sunit=#_____ swidth=# blks",
            &[sb.stripe_unit.get().into(), sb.stripe_width.get().into()],
        ),
        (
            "naming",
            "version 2".into(),
            "bsize=#_____ ascii-ci=#, ftype=#, parent=#",
            &[
                geometry.dir_block_size.into(),
                has(Features::CASE_INSENSITIVE),
                has(Features::FILE_TYPE),
                has(Features::PARENT),
            ],
        ),
        (
            "log",
            log,
            "bsize=#_____ blocks=#, version=#",
            &[block_size, geometry.log_blocks.into(), 1 + has(Features::LOG_V2)],
        ),
        (
            "",
            none.clone(),
            "sectsz=#____ sunit=# blks, lazy-count=#",
            &[
                log_sector,
                u64::from(sb.log_stripe_unit.get()) / block_size,
                has(Features::LAZY_COUNTERS),
            ],
        ),
        (
            "realtime",
            realtime,
            "extsz=#_____ blocks=#, rtextents=#",
            &[u64::from(rt.extent_blocks) * block_size, rt.blocks, rt.extents],
        ),
        (
            "",
            none.clone(),
            "rgcount=#___ rgsize=# extents",
            &[
                when(Features::METADIR, rt.group_count.into()),
                when(Features::METADIR, rt.group_extents),
            ],
        ),
        (
            "",
            none,
            "zoned=#_____ start=# reserved=#",
            &[
                has(Features::ZONED),
                rt.internal_start.unwrap_or(0),
                when(Features::ZONED, sb.rt_reserved.get()),
            ],
        ),
    ];
    let mut data = json!({});
    let mut part = "";
    for (heading, name, template, numbers) in lines {
        if !heading.is_empty() {
            part = heading;
            data[part] = json!({ "name": name });
        }
        session.out.text(format_args!("{heading:9}="));
        session.out.name(name.as_bytes());
        session.out.text(format_args!(
            "{:1$}",
            "",
            23usize.saturating_sub(name.as_bytes().len()).max(1)
        ));
        let pieces: Vec<&str> = template.split('#').collect();
        session.out.text(format_args!("{}", pieces[0]));
        for (pair, number) in pieces.windows(2).zip(numbers) {
            let after = pair[1].trim_start_matches('_');
            session.out.text(format_args!("{number:<0$}{after}", 1 + pair[1].len() - after.len()));
            data[part][pair[0].trim_end_matches('=').rsplit(' ').next().unwrap_or_default()] =
                json!(number);
        }
        say!(session.out, "");
    }
    session.out.data(|| data);
    Ok(())
}

pub(super) fn timelimit(session: &mut Session<'_>, args: &Args<'_>) -> Result<()> {
    let bigtime = args
        .choice(&["classic", "bigtime"])
        .map_or(session.inspector.geometry().has(Features::BIGTIME), |choice| choice == "bigtime");
    // A big quota timer counts in fours, so the last time is one that it can hold too.
    let last = Timestamp::decode(u64::MAX, true).seconds & !3;
    let (times, timers) =
        if bigtime { (last, [4, last]) } else { (i32::MAX.into(), [1, u32::MAX.into()]) };
    let limits = [i32::MIN.into(), times, timers[0], timers[1], 0, u32::MAX.into()];
    // xfs_db calls both grace limits "min".
    let names =
        ["time.min", "time.max", "dqtimer.min", "dqtimer.max", "dqgrace.min", "dqgrace.min"];
    let style = args.choice(&["compact", "pretty"]);
    for (name, limit) in names.into_iter().zip(limits) {
        match style {
            Some("compact") => session.out.text(format_args!("{limit} ")),
            Some(_) if !name.starts_with("dqgrace") => {
                say!(session.out, "{name} = {}", local_time(limit))
            }
            _ => say!(session.out, "{name} = {limit}"),
        }
    }
    if style == Some("compact") {
        say!(session.out, "");
    }
    let range = |first: usize| json!({ "min": limits[first], "max": limits[first + 1] });
    session.out.data(|| json!({ "time": range(0), "dqtimer": range(2), "dqgrace": range(4) }));
    Ok(())
}
