//! Seconds since 1970 as a date and time in UTC, and back.

use std::fmt;

const DAY: u64 = 86_400;
/// The calendar repeats after 400 years, which have this many days.
const ERA: u64 = 146_097;
/// Days are counted from 1 March of the year 0, so that a leap day ends its year.
const DAYS_TO_1970: u64 = 719_468;

/// A moment in UTC. It displays in RFC 3339 form, as `2024-02-29T23:59:59Z`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct DateTime {
    /// The year, from 1970.
    pub year: u64,
    /// From 1 to 12.
    pub month: u8,
    /// From 1 to 31.
    pub day: u8,
    /// From 0 to 23.
    pub hour: u8,
    /// From 0 to 59.
    pub minute: u8,
    /// From 0 to 59.
    pub second: u8,
}

impl DateTime {
    /// The moment that lies `epoch` seconds after the start of 1970.
    pub fn from_epoch(epoch: u64) -> Self {
        let days = epoch / DAY + DAYS_TO_1970;
        let (era, day_of_era) = (days / ERA, days % ERA);
        let year_of_era =
            (day_of_era - day_of_era / 1460 + day_of_era / 36_524 - day_of_era / (ERA - 1)) / 365;
        let day_of_year = day_of_era - days_in_years(year_of_era);
        let months_from_march = (5 * day_of_year + 2) / 153;
        let month = (months_from_march + 2) % 12 + 1;
        Self {
            year: era * 400 + year_of_era + u64::from(month <= 2),
            month: month as u8,
            day: (day_of_year - days_in_months(months_from_march) + 1) as u8,
            hour: (epoch / 3600 % 24) as u8,
            minute: (epoch / 60 % 60) as u8,
            second: (epoch % 60) as u8,
        }
    }

    /// The date alone, as `2024-02-29`.
    pub fn date(self) -> String {
        format!("{:04}-{:02}-{:02}", self.year, self.month, self.day)
    }
}

/// The seconds from 1970 to the start of a day. `None` for an earlier day, or a month or day of 0.
///
/// A month or day that is too large runs on into the next year or month.
pub fn start_of_day(year: u16, month: u8, day: u8) -> Option<u64> {
    let months = (u64::from(year) * 12 + u64::from(month.checked_sub(1)?)).checked_sub(2)?;
    let days = days_in_years(months / 12) + days_in_months(months % 12);
    Some((days + u64::from(day.checked_sub(1)?)).checked_sub(DAYS_TO_1970)? * DAY)
}

fn days_in_years(years: u64) -> u64 {
    365 * years + years / 4 - years / 100 + years / 400
}

fn days_in_months(months_from_march: u64) -> u64 {
    (153 * months_from_march + 2) / 5
}

impl fmt::Display for DateTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (hour, minute, second) = (self.hour, self.minute, self.second);
        write!(f, "{}T{hour:02}:{minute:02}:{second:02}Z", self.date())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_moments() {
        for (epoch, text) in [
            (0, "1970-01-01T00:00:00Z"),
            (951_782_400, "2000-02-29T00:00:00Z"),
            (1_709_251_199, "2024-02-29T23:59:59Z"),
            (4_107_542_400, "2100-03-01T00:00:00Z"),
        ] {
            assert_eq!(DateTime::from_epoch(epoch).to_string(), text);
        }
        assert_eq!(start_of_day(1969, 12, 31), None);
        assert_eq!(start_of_day(2023, 13, 32), start_of_day(2024, 2, 1));
    }

    #[test]
    fn every_day_of_an_era_comes_back() {
        for epoch in (0..ERA).map(|day| day * DAY) {
            let moment = DateTime::from_epoch(epoch);
            let back = start_of_day(moment.year as u16, moment.month, moment.day);
            assert_eq!(back, Some(epoch));
        }
    }
}
