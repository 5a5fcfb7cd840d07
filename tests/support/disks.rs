//! Partition tables, LVM metadata and qcow2 images with changes that the fuzzer chooses.

use crate::{Image, fixture};
use std::sync::OnceLock;

const CRC32: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
const LVM_CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::Algorithm {
    init: 0xf597_a6cf_u32.reverse_bits(),
    xorout: 0,
    ..crc::CRC_32_ISO_HDLC
});
/// Where the header of the first metadata area points at its text.
const LVM_TEXT: u64 = 4096 + 40;

/// `tests/disks/run` makes them with the real tools. Each comes with where it is not zeroes.
fn samples() -> &'static [(Image, Vec<u64>); 4] {
    static SAMPLES: OnceLock<[(Image, Vec<u64>); 4]> = OnceLock::new();
    SAMPLES.get_or_init(|| {
        ["gpt", "mbr", "lvm", "qcow2"].map(|name| {
            let image =
                Image::unpack(&std::fs::read(fixture(format!("disks/{name}.zst"))).unwrap())
                    .unwrap();
            let used = |word: &u64| image.bytes(*word, 8) != [0; 8];
            let words = image
                .used_pages()
                .flat_map(|page| (page..page + 4096).step_by(8))
                .filter(used)
                .collect();
            (image, words)
        })
    })
}

/// The first byte chooses a sample, and each four after it change one byte. Checksums are then made right.
pub(crate) fn mutant(input: &[u8]) -> Image {
    let (choice, changes) = input.split_first().unwrap_or((&0, &[]));
    let (sample, words) = &samples()[usize::from(choice % 4)];
    let mut image = sample.clone();
    for &[low, high, within, value] in changes.as_chunks().0 {
        let offset = words[usize::from(u16::from_le_bytes([low, high])) % words.len()]
            + u64::from(within % 16);
        image.write(offset.min(image.size - 1), &[value]);
    }
    let number =
        |image: &Image, at: u64| u64::from_le_bytes(image.bytes(at, 8).try_into().unwrap());
    match choice % 4 {
        0 => {
            image.write(512 + 88, &CRC32.checksum(&image.bytes(1024, 16384)).to_le_bytes());
            image.write(512 + 16, &[0; 4]);
            image.write(512 + 16, &CRC32.checksum(&image.bytes(512, 92)).to_le_bytes());
        }
        2 => {
            let text =
                image.bytes(4096 + number(sample, LVM_TEXT), number(sample, LVM_TEXT + 8) as usize);
            image.write(LVM_TEXT + 16, &LVM_CRC.checksum(&text).to_le_bytes());
        }
        _ => {}
    }
    image
}
