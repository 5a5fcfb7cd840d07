//! The settings as a field of a server's own configuration.

use super::Config;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use serde_json::{Value, json};

/// AIStore's `fshc` section, with times such as `"1m 30s"`.
impl Serialize for Config {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let time = |time| humantime::format_duration(time).to_string();
        let mut section = json!({
            "enabled": self.enabled,
            "test_files": self.test_files,
            "error_limit": self.error_limit,
            "io_err_limit": self.io_err_limit,
            "io_err_time": time(self.io_err_time),
            "min_interval": time(self.min_interval),
            "retry_delay": time(self.retry_delay),
            "slow_after": time(self.slow_after),
            "suspect_after": time(self.suspect_after),
            "fault_after": time(self.fault_after),
            "min_available": self.min_available,
            "allow_shared_fs": self.allow_shared_fs,
            "allow_system_disk": self.allow_system_disk,
        });
        // TOML has no null.
        if let Some(interval) = self.probe_interval {
            section["probe_interval"] = time(interval).into();
        }
        section.serialize(serializer)
    }
}

/// By the rules of [`Config::from_json`], in any format that describes itself.
impl<'de> Deserialize<'de> for Config {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let section = Value::Object(Deserialize::deserialize(deserializer)?);
        Self::from_json(section.to_string().as_bytes()).map_err(D::Error::custom)
    }
}
