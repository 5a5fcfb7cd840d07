//! Quota records, against the real usage and their own limits.

use super::files::MetadataFiles;
use crate::check::context::Context;
use crate::check::inodes::totals::InodeTotals;
use crate::check::report::collector::Problem;
use crate::check::report::detail::Detail;
use crate::check::report::unchecked::Unchecked;
use crate::format::quota::{QuotaKind, QuotaRecord};
use crate::format::verify::fault::{Refine, equal};
use crate::format::{Be32, Be64, Code, Fault};
use crate::{Place, Structure};

/// One of the three things that a record limits.
struct Resource {
    /// The fields of the count, the soft limit and the timer.
    fields: [&'static str; 3],
    count: Be64,
    soft: Be64,
    hard: Be64,
    timer: Be32,
}

fn resources(record: &QuotaRecord) -> [Resource; 3] {
    [
        Resource {
            fields: ["bcount", "blk_softlimit", "btimer"],
            count: record.blocks,
            soft: record.block_soft_limit,
            hard: record.block_hard_limit,
            timer: record.block_timer,
        },
        Resource {
            fields: ["icount", "ino_softlimit", "itimer"],
            count: record.inodes,
            soft: record.inode_soft_limit,
            hard: record.inode_hard_limit,
            timer: record.inode_timer,
        },
        Resource {
            fields: ["rtbcount", "rtb_softlimit", "rtbtimer"],
            count: record.rt_blocks,
            soft: record.rt_soft_limit,
            hard: record.rt_hard_limit,
            timer: record.rt_timer,
        },
    ]
}

pub(crate) fn check(context: &Context<'_>, files: &MetadataFiles, totals: &InodeTotals) {
    for (kind, usage) in QuotaKind::ALL.into_iter().zip(&totals.usage.0) {
        let sb = context.volume.superblock();
        let checked = files.counts_quota && kind.is_checked(sb);
        // The crash came while these were being counted or turned off. A mount makes them anew.
        if context.replay.is_some_and(|replay| {
            replay.notes.quotas_off.contains(&kind) || kind.is_accounted(sb) && !kind.is_checked(sb)
        }) {
            let place = context.volume.header_place(Structure::Superblock, 0);
            let problem = Problem::new(place, Detail::QuotasWillBeRecounted(kind));
            context.collector.add(problem, crate::check::Severity::Warning);
            continue;
        }
        let file = files.open(context, &totals.unknown, kind.into(), 0);
        let comparable = checked && file.is_some() && totals.unknown.is_empty();
        if checked && !comparable {
            context.skip(Unchecked::QuotaUsage);
        }
        let Some(file) = file else { continue };
        let report = |id: u32, detail| {
            let place = Place {
                file_block: Some(u64::from(id) / QuotaRecord::per_block(context.geometry)),
                ..Place::in_inode(Structure::Quota, file.number())
            };
            context.report(Problem::new(place, detail));
        };
        let mut unseen = usage.clone();
        let mut defaults = [0; 3];
        let whole = file.walk_quota_records(kind, context, |record| {
            let id = record.id.get();
            let real = unseen.remove(&id).unwrap_or_default();
            for ((resource, real), default) in resources(record).iter().zip(real).zip(&mut defaults)
            {
                let counted =
                    equal(resource.fields[0], resource.count, real).code(Code::WrongQuota);
                if comparable && let Err(fault) = counted {
                    report(id, Detail::QuotaRecord { kind, id, fault });
                } else if id == 0 {
                    // Its limits are the defaults, and its timers the grace periods.
                    *default = resource.hard.get();
                } else if checked && let Some(fault) = resource.broken_rule(*default) {
                    report(id, Detail::QuotaRecord { kind, id, fault });
                }
            }
            Ok(())
        });
        if comparable && whole.unwrap_or(false) {
            for (id, real) in unseen {
                report(id, Detail::MissingQuotaRecord { kind, id, inodes: real[1] });
            }
        }
    }
}

impl Resource {
    fn broken_rule(&self, default_hard: u64) -> Option<Fault> {
        let soft = self.soft.get();
        let hard = self.hard.get();
        let timer = self.timer.get();
        let over = [soft, hard].into_iter().any(|limit| limit != 0 && self.count.get() > limit);
        // The kernel fills in the default hard limit without a look at the soft one.
        if hard != 0 && soft > hard && hard != default_hard {
            return Some(Fault::rule(self.fields[1], soft, "at most the hard limit"));
        }
        let expected = if over {
            "a running timer, as a limit is exceeded"
        } else {
            "0, as no limit is exceeded"
        };
        (over != (timer != 0)).then(|| Fault::rule(self.fields[2], timer, expected))
    }
}
