//! What a kernel does that no call can ask it, and that we therefore judge by its version.
//!
//! Each answer errs on the safe side for a distribution that has backported a change.

/// Whether corruption that normal use runs into leaves a sickness mark.
pub(crate) fn marks_corruption() -> bool {
    is_at_least(6, 9)
}

/// Whether `GETFSMAP` returns the records that start before its low key and reach into the range.
pub(crate) fn maps_from_any_sector() -> bool {
    is_at_least(6, 12)
}

/// Whether `GETFSMAP` answers on a frozen file system. If not, it sleeps, and no signal ends it.
pub(crate) fn maps_while_frozen() -> bool {
    is_at_least(6, 1)
}

fn is_at_least(major: u32, minor: u32) -> bool {
    parse(&crate::kernel::process::release()).is_some_and(|version| version >= (major, minor))
}

fn parse(release: &str) -> Option<(u32, u32)> {
    let mut numbers = release.split(|letter: char| !letter.is_ascii_digit());
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}

#[cfg(test)]
mod tests {
    #[test]
    fn releases_as_distributions_spell_them() {
        assert_eq!(super::parse("5.10.0-32-amd64"), Some((5, 10)));
        assert_eq!(super::parse("6.12.117+deb13-amd64"), Some((6, 12)));
        assert_eq!(super::parse("7.0-rc1"), Some((7, 0)));
        assert_eq!(super::parse(""), None);
    }
}
