//! A version's three numbers in one integer, which sorts as the releases do.

const PART_BITS: u32 = 20;
const MAJOR_BITS: u32 = 24;

/// `major << 40 | minor << 20 | patch` of `MAJOR.MINOR.PATCH`, without any prerelease or build
/// suffix. `None` for other text, and for a number that does not fit.
pub fn pack(version: &str) -> Option<u64> {
    let release = version.split(['-', '+']).next()?;
    match parts(release)? {
        (parts, 3) => pack_parts(parts),
        _ => None,
    }
}

/// One to three decimal numbers between dots, filled up with zeros, and how many were given.
pub fn parts(text: &str) -> Option<([u64; 3], usize)> {
    let (mut parts, mut given) = ([0; 3], 0);
    for part in text.split('.') {
        if !part.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        *parts.get_mut(given)? = part.parse::<u32>().ok()?.into();
        given += 1;
    }
    Some((parts, given))
}

/// As [`pack`], from the numbers.
pub fn pack_parts([major, minor, patch]: [u64; 3]) -> Option<u64> {
    let fits = major >> MAJOR_BITS == 0 && (minor | patch) >> PART_BITS == 0;
    fits.then_some(major << (2 * PART_BITS) | minor << PART_BITS | patch)
}
