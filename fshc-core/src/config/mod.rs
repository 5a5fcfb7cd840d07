//! The settings, and reading them from AIStore's JSON.

mod forms;
mod json;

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
    /// This many I/O errors in one check disable the mountpath, unless a later pass is clean. At
    /// most three times `test_files`, which is all that a check is sure to try. Default: 2.
    pub error_limit: u32,
    /// More soft errors than this within `io_err_time` start a check. Default: 10.
    pub io_err_limit: u32,
    /// The window for soft errors. Default: 10 s.
    pub io_err_time: Duration,
    /// The least time from the end of one triggered check to the next. Default: 4 minutes.
    pub min_interval: Duration,
    /// The pause before a failed call on the root, or a pass with errors, is tried again. Default: 1 s.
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
    /// Whether a folder on the same file system as `/` may be attached, with a warning. Default: true.
    pub allow_system_disk: bool,
    /// Whether the file was a cluster's configuration without our section.
    pub(crate) lacks_section: bool,
    /// Our keys that the file had in places where they do nothing.
    pub(crate) misplaced: Vec<String>,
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
            allow_system_disk: true,
            lacks_section: false,
            misplaced: Vec::new(),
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

    /// Reads a file or a pipe of up to 4 MiB with [`from_json`](Self::from_json).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
            .map_err(cannot(format!("read {path:?}")))?;
        if bytes.len() as u64 > LARGEST_FILE {
            return Err(Error::Config(format!("{path:?} is larger than 4 MiB")));
        }
        Self::from_json(&bytes)
    }

    /// Reads the settings in any form that AIStore takes or prints, in UTF-8 or UTF-16: JSON, alone
    /// or under `"fshc"`; that section without braces; a table of properties; or `fshc.KEY=VALUE`.
    /// Those left out keep their defaults.
    pub fn from_json(bytes: &[u8]) -> Result<Self> {
        let found = forms::parse(&crate::text::decode(bytes)).map_err(Error::Config)?;
        let mut config = Self {
            misplaced: found.misplaced,
            lacks_section: found.lacks_section,
            ..Self::default()
        };
        for (key, value) in &found.settings {
            config
                .set(key, value)
                .map_err(|wanted| Error::Config(format!("`{}` {wanted}", key.escape_debug())))?;
        }
        // To AIStore, zero means the default for these two.
        if config.io_err_limit == 0 {
            config.io_err_limit = Self::default().io_err_limit;
        }
        if config.io_err_time.is_zero() {
            config.io_err_time = Self::default().io_err_time;
        }
        config.validate().map(|()| config)
    }

    /// What will not take effect as it was given, in words. A checker raises each as an
    /// [`Alert::Setting`](crate::Alert::Setting).
    pub fn warnings(&self) -> Vec<String> {
        let misplaced = self.misplaced.iter().map(|key| {
            format!("`{}` has no effect there; move it into the `fshc` section", key.escape_debug())
        });
        let limit = self.error_limit;
        let reach = self.most_errors();
        let capped = (limit > reach).then(|| {
            format!("`error_limit` is {limit}, but a check may meet only {reach} errors, so {reach} disable; raise `test_files` for more")
        });
        let defaults = self.lacks_section.then(|| {
            "the configuration has no `fshc` section, so the default settings apply".into()
        });
        misplaced.chain(capped).chain(defaults).collect()
    }

    /// The two passes try this many reads, and this many writes.
    fn most_errors(&self) -> u32 {
        self.test_files.saturating_mul(3)
    }

    pub(crate) fn in_force(self) -> Self {
        Self { error_limit: self.error_limit.min(self.most_errors()), ..self }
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
            _ if value.is_null() && forms::KEYS.contains(&key) => {}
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
            "probe_interval" => self.probe_interval = Some(time()?),
            "min_available" => self.min_available = count()?,
            "allow_shared_fs" => self.allow_shared_fs = flag()?,
            "allow_system_disk" => self.allow_system_disk = flag()?,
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
    fn each_form_that_aistore_takes_or_prints() {
        for text in [
            "\n    \"fshc\": {\n \"test_files\": 8,\n \"io_err_limit\": 5\n    },\n",
            "PROPERTY \t VALUE\nfshc.test_files \t 8\nfshc.io_err_limit \t 5\nfshc.enabled \t true\nlru.enabled \t false\n",
            "PROPERTY  VALUE  DEFAULT\r\nfshc.test_files  8  4\r\nfshc.io_err_limit  5  -\r\nfshc.io_err_time  10s  -\r\n",
            "fshc.test_files=8 fshc.io_err_limit=5 fshc.enabled=yes",
            r#"{"fshc.test_files": "8", "fshc.io_err_limit": "5", "lru.enabled": "false"}"#,
            r#"{"FSHC": {"Test_Files": 8, "soft_err_limit": 5, "io_err_time": "0", "enabled": null}}"#,
            r#"{"config": {"fshc": {"test_files": 8, "io_err_limit": 5, "io_err_time": "0m9.5s500ms"}}}"#,
        ] {
            assert_eq!(
                Config::from_json(text.as_bytes()).expect(text),
                Config::production(),
                "{text}"
            );
        }
        let zeroes = br#"{"io_err_limit": 0, "io_err_time": "0s"}"#;
        assert_eq!(Config::from_json(zeroes).unwrap(), Config::default());
    }

    #[test]
    fn what_has_no_effect_is_named() {
        let text = br#"{"fshc": {"error_limit": 20}, "probe_interval": "1h", "disk": {"enabled": true, "test_files": 9}}"#;
        let config = Config::from_json(text).unwrap();
        let keys: Vec<_> = config
            .warnings()
            .iter()
            .map(|text| text.split('`').nth(1).unwrap().to_owned())
            .collect();
        assert_eq!(keys, ["disk.test_files", "probe_interval", "error_limit"]);
        assert_eq!(config.in_force().error_limit, 12);
    }

    #[test]
    fn an_error_names_the_key() {
        let settings = [
            r#""test_file": 4"#,
            r#""test_files": 0"#,
            r#""error_limit": -1"#,
            r#""io_err_time": 10"#,
            r#""io_err_time": "-1s""#,
            r#""enabled": "yes""#,
            r#""fault_after": "1s""#,
            r#""fhsc": {"test_files": 2}"#,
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
