//! Tells a device that has never been written from one whose contents are unknown.

use crate::device::{Device, read_vec};

const END: u64 = 1 << 20;
const SAMPLES: u64 = 1024;
const SAMPLE: u64 = 4096;

/// Whether the first and the last MiB are zeroes, and so are samples from all over the device.
///
/// Reading all of a large device would take hours. A sample that cannot be read counts as data.
pub(crate) fn is_blank(device: &dyn Device) -> bool {
    let size = device.size();
    let is_zero = |start: u64, length: u64| {
        // In a sparse image, the sample moves on to the next bytes that were ever written.
        let start = device.next_data(start);
        let length = length.min(size.saturating_sub(start));
        length == 0
            || read_vec(device, start, length as usize)
                .is_ok_and(|bytes| bytes.iter().all(|&byte| byte == 0))
    };
    let step = (size / SAMPLES).next_multiple_of(SAMPLE).max(SAMPLE);
    is_zero(0, END)
        && is_zero(size.saturating_sub(END) / SAMPLE * SAMPLE, END + SAMPLE)
        && (0..SAMPLES).all(|number| is_zero(number * step, SAMPLE))
}
