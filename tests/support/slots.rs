//! Many file systems on one disk, so that one boot of the guest can mount them all.

use std::io::Read;

pub struct Slot {
    pub story: String,
    /// The start and the length of the data device, the log and the realtime device.
    pub devices: [Option<(u64, u64)>; 3],
    pub options: String,
}

type Row = (String, [Option<(u64, u64)>; 3], String);

impl Slot {
    /// The disk starts with the list.
    pub const LIST_BYTES: u64 = 1 << 20;

    pub fn to_list(slots: &[Self]) -> String {
        serde_json::to_string(&Vec::from_iter(
            slots.iter().map(|it| (&it.story, it.devices, &it.options)),
        ))
        .unwrap()
    }

    pub fn read_list(disk: &str) -> Vec<Self> {
        let mut text = String::new();
        std::fs::File::open(disk)
            .unwrap()
            .take(Self::LIST_BYTES)
            .read_to_string(&mut text)
            .unwrap();
        let rows: Vec<Row> = serde_json::from_str(text.trim_end_matches('\0')).unwrap();
        rows.into_iter().map(|(story, devices, options)| Self { story, devices, options }).collect()
    }
}
