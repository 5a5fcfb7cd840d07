//! How layouts, constants and ioctl numbers are declared. `tests/vm/headers.py` reads this form.

/// A C structure, with its size in brackets and each field's offset after it.
macro_rules! layout {
    ($(#[$meta:meta])* $name:ident ($size:literal) { $($field:ident: $type:ty = $offset:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, zerocopy::FromBytes)]
        #[repr(C)]
        pub struct $name {
            $(#[doc = concat!("At byte ", $offset, ".")] pub $field: $type,)*
        }

        const _: () = {
            assert!(size_of::<$name>() == $size);
            $(assert!(core::mem::offset_of!($name, $field) == $offset);)*
        };
    };
}

macro_rules! constants {
    ($($name:ident: $type:ty = $value:expr;)*) => {
        $(#[doc = concat!("`", stringify!($value), "`, as in the C header.")] pub const $name: $type = $value;)*
    };
}

macro_rules! ioctls {
    ($($name:ident = $direction:ident($number:literal, $argument:ty);)*) => {$(
        #[doc = concat!("Ioctl `'X'` ", $number, ", with the size of [`", stringify!($argument), "`].")]
        pub const $name: u32 = $crate::ioctl::$direction($number, size_of::<$argument>());
    )*};
}
