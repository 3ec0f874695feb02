//! MS-DOS times, taken as UTC: the date in the high half, the time of day in the low.

use dx_core::calendar::{DateTime, start_of_day};

const FIRST_YEAR: u16 = 1980;
const START_OF_1980: u64 = 315_532_800;
const END_OF_2107: u64 = 4_354_819_199;

/// Rounds down to even seconds, within the years that fit.
pub(super) fn to_dos(epoch: u64) -> u32 {
    let at = DateTime::from_epoch(epoch.clamp(START_OF_1980, END_OF_2107));
    let years = at.year as u32 - u32::from(FIRST_YEAR);
    let [month, day, hour, minute, second] =
        [at.month, at.day, at.hour, at.minute, at.second].map(u32::from);
    years << 25 | month << 21 | day << 16 | hour << 11 | minute << 5 | (second / 2)
}

/// A month or day of 0, which writers without a clock store, is taken as the first.
pub(super) fn from_dos(dos: u32) -> u64 {
    let field = |shift: u32, bits: u32| (dos >> shift & ((1 << bits) - 1)) as u8;
    let year = FIRST_YEAR + u16::from(field(25, 7));
    let day = start_of_day(year, field(21, 4).clamp(1, 13), field(16, 5).max(1));
    let [hour, minute, even_seconds] = [field(11, 5), field(5, 6), field(0, 5)].map(u64::from);
    day.unwrap_or(START_OF_1980) + hour * 3600 + minute * 60 + even_seconds * 2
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
