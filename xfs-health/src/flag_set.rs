//! Sets of flags that read as words, and keep the bits of a newer kernel.

macro_rules! flag_set {
    ($(#[$meta:meta])* $name:ident { $($flag:ident = $bits:ident, $words:literal;)* }) => {
        bitflags::bitflags! {
            $(#[$meta])*
            #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
            pub struct $name: u32 {
                $(#[doc = concat!("“", $words, "”; `", stringify!($bits), "` in C.")]
                const $flag = xfs_health_sys::$bits;)*
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                $crate::flag_set::write_words(f, self.bits(), &[$((Self::$flag.bits(), $words)),*])
            }
        }

        /// A list of names in lower case. Unknown bits make a last item, in hexadecimal.
        #[cfg(feature = "serde")]
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                let unknown = Some(self.bits() & !Self::all().bits()).filter(|&bits| bits != 0);
                let names = self.iter_names().map(|(name, _)| name.to_ascii_lowercase());
                serializer.collect_seq(names.chain(unknown.map(|bits| format!("{bits:#x}"))))
            }
        }

        #[cfg(feature = "serde")]
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
                let names = Vec::<String>::deserialize(deserializer)?.join("|");
                bitflags::parser::from_str(&names.to_ascii_uppercase().replace("0X", "0x"))
                    .map_err(serde::de::Error::custom)
            }
        }
    };
}

pub(crate) fn write_words(
    f: &mut std::fmt::Formatter<'_>,
    mut bits: u32,
    words: &[(u32, &str)],
) -> std::fmt::Result {
    if bits == 0 {
        return f.write_str("nothing");
    }
    let mut separator = "";
    for &(flag, word) in words {
        if bits & flag != 0 {
            write!(f, "{}{word}", std::mem::replace(&mut separator, ", "))?;
            bits &= !flag;
        }
    }
    if bits == 0 { Ok(()) } else { write!(f, "{separator}unknown ({bits:#x})") }
}
