//! The state file.
#![no_main]

use fshc_core::Mountpath;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(mountpaths) = Mountpath::from_state_json(input) {
        let again = serde_json::json!({ "version": 1, "mountpaths": mountpaths }).to_string();
        assert_eq!(Mountpath::from_state_json(again.as_bytes()).unwrap(), mountpaths);
    }
});
