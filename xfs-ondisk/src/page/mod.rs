//! Draws reports as one HTML page, which needs no other file and runs no script.
//!
//! ```
//! # let _folder = xfs_health_dev::enter_samples(&["disk.img"]);
//! use xfs_ondisk::{Check, Devices, page};
//!
//! let report = Check::new(Devices::open("disk.img")?).map(true).run()?;
//! std::fs::write("disk.html", page::of_report("disk.img", &report))?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod html;
mod map;
mod section;

use crate::check::{Report, Verdict};
use crate::disk::DiskReport;
use html::{Text, list};
use std::fmt::{self, Write};

/// What the reports of a page may take together, in bytes. With the rest it stays under 2 MiB.
const BUDGET: usize = 1500 << 10;
/// Further volumes get only their verdicts.
const MOST_VOLUMES: usize = 16;

/// The page for one file system. It has a map if the report has.
pub fn of_report(title: &str, report: &Report) -> String {
    page(title, report.verdict, |html| section::write(html, "v0", report, BUDGET))
}

/// The page for a whole disk.
pub fn of_disk(title: &str, disk: &DiskReport) -> String {
    page(title, disk.verdict, |html| {
        // The worst get the room.
        let mut shown: Vec<_> =
            disk.volumes.iter().enumerate().filter(|(_, it)| it.report.is_ok()).collect();
        shown.sort_by_key(|(_, it)| {
            (it.verdict() == Verdict::Healthy, it.verdict() != Verdict::Damaged)
        });
        shown.truncate(MOST_VOLUMES);
        html.push_str("<ul>");
        let volumes = disk.volumes.iter().map(|it| match &it.report {
            Ok(report) => format!("{}: {}", it.part, report.verdict),
            Err(why) => format!("{}: could not tell: {why}", it.part),
        });
        let lines = volumes
            .chain(disk.others.iter().map(ToString::to_string))
            .chain(disk.notes.iter().cloned());
        list(html, 200 << 10, lines, |html, _, line| write!(html, "<li>{}", Text(line)))?;
        html.push_str("</ul>");
        for (index, volume) in &shown {
            write!(html, "<h2>{}</h2><p>{}", Text(&volume.part), Badge(volume.verdict()))?;
            volume.report.iter().try_for_each(|it| {
                section::write(html, &format!("v{index}"), it, BUDGET / shown.len())
            })?;
        }
        Ok(())
    })
}

fn page(title: &str, verdict: Verdict, body: impl FnOnce(&mut String) -> fmt::Result) -> String {
    let title = Text(title);
    let style = include_str!("style.css");
    let badge = Badge(verdict);
    let mut html = format!(
        "<!DOCTYPE html><html lang=en><meta charset=utf-8>\
         <meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'\">\
         <meta name=viewport content=\"width=device-width\">\
         <title>{title}: {verdict}</title><style>{style}</style>{}<h1>{title} {badge}</h1>",
        map::PATTERNS
    );
    // Writing to a string does not fail.
    _ = body(&mut html);
    html + "</html>\n"
}

/// A verdict in words, with a sign and a border of its own, so that no colour is needed.
struct Badge(Verdict);

impl fmt::Display for Badge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (class, sign) = match self.0 {
            Verdict::Healthy => ("healthy", "✓"),
            Verdict::Damaged => ("damaged", "✕"),
            Verdict::Unknown => ("unknown", "?"),
        };
        write!(f, "<span class=\"verdict {class}\">{sign} {}</span>", self.0)
    }
}
