//! A speed-up and its noise, from paired timings.

use std::fmt;

/// How many times faster the second of each pair is, with a 95% confidence interval.
#[derive(Debug)]
pub struct Gain {
    low: f64,
    mean: f64,
    high: f64,
}

impl Gain {
    /// Needs five pairs or more. Ratios within a pair cancel the machine's slow drifts.
    pub fn of(pairs: &[[f64; 2]]) -> Self {
        let logs: Vec<_> = pairs
            .iter()
            .map(|[before, after]| (before / after).ln())
            .collect();
        let (count, freedom) = (logs.len() as f64, logs.len() as f64 - 1.0);
        let mean = logs.iter().sum::<f64>() / count;
        let variance = logs.iter().map(|log| (log - mean).powi(2)).sum::<f64>() / freedom;
        // Student's t, to within 1% from four degrees of freedom.
        let t = 1.96 + 2.4 / freedom + 3.2 / freedom.powi(2);
        let margin = t * (variance / count).sqrt();
        Self {
            low: (mean - margin).exp(),
            mean: mean.exp(),
            high: (mean + margin).exp(),
        }
    }
}

impl fmt::Display for Gain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { low, mean, high } = *self;
        let verdict = match (low > 1.0, high < 1.0) {
            (true, _) => "faster",
            (_, true) => "slower",
            _ => "within the noise",
        };
        write!(f, "{mean:.2}x ({low:.2} to {high:.2})  {verdict}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gain_counts_only_when_it_stands_out_of_the_noise() {
        let gain = |ratios: [f64; 5]| Gain::of(&ratios.map(|ratio| [ratio, 1.0])).to_string();
        assert_eq!(
            gain([1.1, 1.2, 1.1, 1.2, 1.15]),
            "1.15x (1.09 to 1.21)  faster"
        );
        assert_eq!(gain([0.5; 5]), "0.50x (0.50 to 0.50)  slower");
        assert!(gain([0.8, 1.6, 0.9, 1.5, 1.15]).ends_with("within the noise"));
    }
}
