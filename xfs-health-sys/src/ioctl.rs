//! How Linux packs a direction, a size and a number into an ioctl request.

/// These architectures give the direction three bits, and "write" is the highest.
const THREE_DIRECTION_BITS: bool = cfg!(any(
    target_arch = "powerpc",
    target_arch = "powerpc64",
    target_arch = "mips",
    target_arch = "mips32r6",
    target_arch = "mips64",
    target_arch = "mips64r6",
    target_arch = "sparc",
    target_arch = "sparc64",
));

const READ: u32 = if THREE_DIRECTION_BITS { 1 << 30 } else { 1 << 31 };
const WRITE: u32 = if THREE_DIRECTION_BITS { 1 << 31 } else { 1 << 30 };

const fn encode(direction: u32, number: u32, size: usize) -> u32 {
    assert!(size < 1 << 13);
    direction | (size as u32) << 16 | (b'X' as u32) << 8 | number
}

pub(crate) const fn read(number: u32, size: usize) -> u32 {
    encode(READ, number, size)
}

pub(crate) const fn write(number: u32, size: usize) -> u32 {
    encode(WRITE, number, size)
}

pub(crate) const fn read_write(number: u32, size: usize) -> u32 {
    encode(READ | WRITE, number, size)
}
