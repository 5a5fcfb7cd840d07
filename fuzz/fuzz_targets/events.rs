//! Monitor events.
#![no_main]

use xfs_health::monitor::Event;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut bytes = [0; Event::SIZE];
    bytes.iter_mut().zip(input).for_each(|(byte, given)| *byte = *given);
    let event = Event::from_bytes(&bytes);
    assert!(!event.to_string().is_empty());
    assert!(serde_json::to_value(event).unwrap()["event"].is_string());
});
