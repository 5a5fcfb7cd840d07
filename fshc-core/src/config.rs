//! The settings, and reading them from AIStore's JSON.

use crate::error::cannot;
use crate::{Error, Result};
use serde_json::Value;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

const LARGEST_FILE: u64 = 4 << 20;
const YEAR: Duration = Duration::from_secs(365 * 86400);

/// The settings. The first five are AIStore's; the keys in JSON are the names here.
///
/// ```
/// let config = fshc_core::Config::from_json(br#"{"fshc": {"test_files": 8, "io_err_time": "1m30s"}}"#)?;
/// assert_eq!((config.test_files, config.io_err_time.as_secs(), config.error_limit), (8, 90, 2));
/// # Ok::<(), fshc_core::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// Whether anything but a manual run starts a check. Default: true.
    pub enabled: bool,
    /// How many files the first pass reads, and how many it writes. The second doubles it. Default: 4.
    pub test_files: u32,
    /// This many I/O errors in one check disable the mountpath. Default: 2.
    pub error_limit: u32,
    /// More soft errors than this within `io_err_time` start a check. Default: 10.
    pub io_err_limit: u32,
    /// The window for soft errors. Default: 10 s.
    pub io_err_time: Duration,
    /// The least time from the end of one triggered check to the next. Default: 4 minutes.
    pub min_interval: Duration,
    /// The pause before the one retry of a failed call on the root. Default: 1 s.
    pub retry_delay: Duration,
    /// A probe that takes this long is slow. Default: 5 s.
    pub slow_after: Duration,
    /// A probe that takes this long withholds the mountpath until it returns. Default: 30 s.
    pub suspect_after: Duration,
    /// A probe that takes this long disables the mountpath. Default: 10 minutes.
    pub fault_after: Duration,
    /// Check this often, give or take a quarter, with no error to prompt it. Default: never.
    pub probe_interval: Option<Duration>,
    /// Raise an alert when fewer mountpaths than this are available. Default: 0.
    pub min_available: u32,
    /// Whether two mountpaths may be on one file system. Default: false.
    pub allow_shared_fs: bool,
}

impl Default for Config {
    fn default() -> Self {
        let seconds = Duration::from_secs;
        Self {
            enabled: true,
            test_files: 4,
            error_limit: 2,
            io_err_limit: 10,
            io_err_time: seconds(10),
            min_interval: seconds(240),
            retry_delay: seconds(1),
            slow_after: seconds(5),
            suspect_after: seconds(30),
            fault_after: seconds(600),
            probe_interval: None,
            min_available: 0,
            allow_shared_fs: false,
        }
    }
}

impl Config {
    /// AIStore's profile for data-centre disks, which should never give an error.
    pub fn production() -> Self {
        Self { test_files: 8, io_err_limit: 5, ..Self::default() }
    }

    /// AIStore's profile for laptops and workstations.
    pub fn development() -> Self {
        Self { io_err_limit: 20, io_err_time: Duration::from_secs(30), ..Self::default() }
    }

    /// Reads a file of up to 4 MiB with [`from_json`](Self::from_json).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        std::fs::File::open(path)
            .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
            .map_err(cannot(format!("read {path:?}")))?;
        if bytes.len() as u64 > LARGEST_FILE {
            return Err(Error::Config(format!("{path:?} is larger than 4 MiB")));
        }
        Self::from_json(&bytes)
    }

    /// Reads the settings alone, or under `"fshc"` in a cluster's configuration, in UTF-8 or UTF-16.
    /// Those left out keep their defaults.
    pub fn from_json(bytes: &[u8]) -> Result<Self> {
        let document: Value = serde_json::from_str(&decode(bytes))
            .map_err(|error| Error::Config(format!("not JSON: {error}")))?;
        let section = document.get("fshc").unwrap_or(&document);
        let mut config = Self::default();
        for (key, value) in
            section.as_object().ok_or_else(|| Error::Config("`fshc` must be an object".into()))?
        {
            config
                .set(key, value)
                .map_err(|wanted| Error::Config(format!("`{}` {wanted}", key.escape_debug())))?;
        }
        config.validate().map(|()| config)
    }

    fn set(&mut self, key: &str, value: &Value) -> Result<(), String> {
        let wrong = |wanted: &str| format!("must be {wanted}, not {value}");
        let flag = || value.as_bool().ok_or_else(|| wrong("true or false"));
        let count = || {
            value
                .as_u64()
                .and_then(|count| u32::try_from(count).ok())
                .ok_or_else(|| wrong("a whole number"))
        };
        let time = || {
            value
                .as_str()
                .and_then(|text| humantime::parse_duration(text).ok())
                .ok_or_else(|| wrong("a time such as \"10s\""))
        };
        match key {
            "enabled" => self.enabled = flag()?,
            "test_files" => self.test_files = count()?,
            "error_limit" => self.error_limit = count()?,
            "io_err_limit" => self.io_err_limit = count()?,
            "io_err_time" => self.io_err_time = time()?,
            "min_interval" => self.min_interval = time()?,
            "retry_delay" => self.retry_delay = time()?,
            "slow_after" => self.slow_after = time()?,
            "suspect_after" => self.suspect_after = time()?,
            "fault_after" => self.fault_after = time()?,
            "probe_interval" => self.probe_interval = (!value.is_null()).then(time).transpose()?,
            "min_available" => self.min_available = count()?,
            "allow_shared_fs" => self.allow_shared_fs = flag()?,
            _ => return Err("is not a setting; is it misspelt?".into()),
        }
        Ok(())
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let counts = [
            ("test_files", self.test_files),
            ("error_limit", self.error_limit),
            ("io_err_limit", self.io_err_limit),
        ];
        if let Some((key, count)) =
            counts.into_iter().find(|(_, count)| !(1..=10_000).contains(count))
        {
            return Err(Error::Config(format!("`{key}` must be from 1 to 10000, not {count}")));
        }
        let millisecond = Duration::from_millis(1);
        let times = [
            ("io_err_time", self.io_err_time, millisecond, "1ms"),
            ("min_interval", self.min_interval, Duration::ZERO, "0s"),
            ("retry_delay", self.retry_delay, Duration::ZERO, "0s"),
            ("slow_after", self.slow_after, millisecond, "1ms"),
            ("suspect_after", self.suspect_after, self.slow_after, "`slow_after`"),
            ("fault_after", self.fault_after, self.suspect_after, "`suspect_after`"),
            ("probe_interval", self.probe_interval.unwrap_or(YEAR), millisecond, "1ms"),
        ];
        let senseless =
            times.into_iter().find(|(_, time, least, _)| !(*least..=YEAR).contains(time));
        senseless.map_or(Ok(()), |(key, time, _, least)| {
            Err(Error::Config(format!("`{key}` must be from {least} to a year, not {time:?}")))
        })
    }
}

/// JSON starts with an ASCII character, so UTF-16 shows even without its mark. What is not UTF-8
/// can only be in text that is not ours, such as a cluster's name.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into(),
    };
    text.trim_start_matches('\u{feff}').into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_loads_however_it_was_saved() {
        let section = "{\r\n\"test_files\": 8, \"error_limit\": 2, \"io_err_limit\": 5,\r\n\"io_err_time\": \"10s\", \"enabled\": true}\r\n";
        for text in [
            section.into(),
            format!("\u{feff}{section}"),
            format!(r#"{{"lru": {{"enabled": false}}, "fshc": {section}}}"#),
        ] {
            let utf16 =
                |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<u8>>();
            for bytes in
                [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
            {
                assert_eq!(Config::from_json(&bytes).unwrap(), Config::production());
            }
        }
    }

    #[test]
    fn an_error_names_the_key() {
        let settings = [
            r#""test_file": 4"#,
            r#""test_files": 0"#,
            r#""error_limit": -1"#,
            r#""io_err_time": 10"#,
            r#""io_err_time": "0s""#,
            r#""enabled": "yes""#,
            r#""fault_after": "1s""#,
            r#""fhsc": {}"#,
        ];
        for setting in settings {
            let message =
                Config::from_json(format!("{{{setting}}}").as_bytes()).unwrap_err().to_string();
            assert!(
                message.contains(&format!("`{}`", setting.split('"').nth(1).unwrap())),
                "{message}"
            );
        }
    }
}
