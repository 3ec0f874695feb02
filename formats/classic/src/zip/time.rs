//! MS-DOS times, taken as UTC: the date in the high half, the time of day in the low.

const DAY: u64 = 86_400;
const FIRST_YEAR: u64 = 1980;
const START_OF_1980: u64 = 315_532_800;
const END_OF_2107: u64 = 4_354_819_199;

/// Each month from 1980 to 2107, as year, month and length in seconds.
fn months() -> impl Iterator<Item = (u64, u64, u64)> {
    (FIRST_YEAR..FIRST_YEAR + 128).flat_map(|year| {
        let february = if year % 4 == 0 && year != 2100 {
            29
        } else {
            28
        };
        let days = [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
        (1..)
            .zip(days)
            .map(move |(month, days)| (year, month, days * DAY))
    })
}

/// Rounds down to even seconds, within the years that fit.
pub(super) fn to_dos(epoch: u64) -> u32 {
    let mut rest = epoch.clamp(START_OF_1980, END_OF_2107) - START_OF_1980;
    let mut date = 0;
    for (year, month, len) in months() {
        if rest < len {
            date = (year - FIRST_YEAR) << 9 | month << 5 | (rest / DAY + 1);
            break;
        }
        rest -= len;
    }
    let time = (rest % DAY / 3600) << 11 | (rest % 3600 / 60) << 5 | (rest % 60 / 2);
    (date << 16 | time) as u32
}

pub(super) fn from_dos(dos: u32) -> u64 {
    let field = |shift: u32, bits: u32| u64::from(dos >> shift & ((1 << bits) - 1));
    let this_month = (FIRST_YEAR + field(25, 7), field(21, 4));
    let earlier = months().take_while(|&(year, month, _)| (year, month) < this_month);
    START_OF_1980
        + earlier.map(|(.., len)| len).sum::<u64>()
        + field(16, 5).saturating_sub(1) * DAY
        + field(11, 5) * 3600
        + field(5, 6) * 60
        + field(0, 5) * 2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_dates() {
        // 1980-01-01 00:00:00, 2024-02-29 12:34:56 and 2107-12-31 23:59:58.
        for (epoch, dos) in [
            (START_OF_1980, 0x0021_0000),
            (1_709_210_096, 0x585d_645c),
            (END_OF_2107 - 1, 0xff9f_bf7d),
        ] {
            assert_eq!((to_dos(epoch), from_dos(dos)), (dos, epoch));
        }
        assert_eq!((to_dos(0), to_dos(u64::MAX)), (0x0021_0000, 0xff9f_bf7d));
    }
}
