//! The profiles, and the chains that each compiles to for a given input.

use std::fmt;
use std::num::NonZeroU16;
use std::str::FromStr;

use dx_core::{Error, Result};

use super::survey::{Content, Survey};
use crate::constraint::Array;
use crate::handler::Handler;
use crate::transform::{Chain, Step};

const PREFIX_STRIP: Step = Step::PrefixStrip {
    prefix_len: u16::MAX,
};
const NEXT_BYTE: Step = Step::Delta {
    stride: NonZeroU16::MIN,
};

/// How hard to look for transforms. Except with [`Profile::Fast`], a chain is only kept if the
/// result is smaller than without one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Profile {
    /// Tries the chains that suit the input on a sample, and the best of them on all of it.
    #[default]
    Auto,
    /// Only Delta and Transpose, on arrays, decided from a glance.
    Fast,
    /// Like `Auto`, with only the likeliest handler or array chains.
    Balanced,
    /// Tries every chain that could apply, on all of the input.
    Max,
    /// Tries Tokenize, PrefixStrip and Dedup, alone and together, on all of the input.
    Text,
}

impl Profile {
    /// Every profile.
    pub const ALL: &[Profile] = &[
        Profile::Auto,
        Profile::Fast,
        Profile::Balanced,
        Profile::Max,
        Profile::Text,
    ];

    /// The profile's name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Profile::Auto => "auto",
            Profile::Fast => "fast",
            Profile::Balanced => "balanced",
            Profile::Max => "max",
            Profile::Text => "text",
        }
    }

    /// The chains to try, each once. On a tie the earlier one wins.
    pub(super) fn candidates(self, survey: &Survey, input: &[u8]) -> Vec<Chain> {
        let handlers = survey
            .handlers
            .iter()
            .map(|&handler| Chain::from(Step::Handler(handler)));
        let mut chains = Vec::new();
        match self {
            Profile::Fast => chains.extend(survey.array().into_iter().flat_map(plane_chains)),
            Profile::Balanced => {
                chains.extend(handlers.take(1));
                chains.extend(survey.array().into_iter().flat_map(plane_chains));
            }
            Profile::Auto => {
                chains.extend(handlers);
                chains.extend(suited_chains(survey, input));
            }
            Profile::Max => {
                chains.extend(handlers);
                chains.extend(suited_chains(survey, input));
                chains.extend(long_shots(survey));
            }
            Profile::Text => chains.extend(text_chains()),
        }
        let mut seen = foldhash::HashSet::default();
        chains.retain(|chain| seen.insert(chain.clone()));
        chains
    }
}

fn plane_chains(Array { width }: Array) -> Vec<Chain> {
    let (delta, transpose) = (Step::Delta { stride: width }, Step::Transpose { width });
    match width.get() {
        1 => vec![delta.into()],
        _ => vec![transpose.into(), Chain::of([delta, transpose])],
    }
}

fn suited_chains(survey: &Survey, input: &[u8]) -> Vec<Chain> {
    let mut steps = Vec::new();
    let mut chains = Vec::new();
    match survey.content {
        Content::Array(array) => {
            chains = plane_chains(array);
            let range = array.range(input);
            steps.extend(range.map(|range| Step::RangePack {
                min: *range.start() as u64,
                max: *range.end() as u64,
            }));
            steps.extend(matches!(array.width.get(), 4 | 8).then_some(Step::FloatSplit));
            steps.extend(matches!(array.width.get(), 2 | 4 | 8 | 16).then_some(Step::FieldLz));
        }
        Content::Text {
            many_digits,
            shared_prefixes,
        } if survey.handlers.is_empty() => {
            steps.extend(
                many_digits
                    .then_some([Step::ParseInt, Step::Handler(Handler::Log)])
                    .into_iter()
                    .flatten(),
            );
            steps.extend(shared_prefixes.then_some(PREFIX_STRIP));
            steps.push(Step::Tokenize);
        }
        Content::Text { .. } | Content::Binary => {}
    }
    chains.extend(steps.into_iter().map(Chain::from));
    chains
}

fn text_chains() -> [Chain; 5] {
    [
        Step::Tokenize.into(),
        PREFIX_STRIP.into(),
        Step::Dedup.into(),
        Chain::of([Step::Tokenize, PREFIX_STRIP]),
        Chain::of([Step::Tokenize, Step::Dedup]),
    ]
}

fn long_shots(survey: &Survey) -> Vec<Chain> {
    let mut chains = vec![Step::Rolz.into(), Step::Dedup.into()];
    match survey.content {
        Content::Text { .. } => {
            chains.extend(text_chains());
            chains.extend([Step::ParseInt, Step::Handler(Handler::Log)].map(Chain::from));
            chains.push(Chain::of([Step::Tokenize, Step::Rolz]));
        }
        Content::Array(Array { width }) => {
            let (delta, transpose) = (Step::Delta { stride: width }, Step::Transpose { width });
            chains.push(Chain::of([delta, Step::ZigZag, transpose]));
            chains.push(Chain::of([delta, delta, transpose]));
            chains.push(Chain::of([delta, Step::FieldLz]));
        }
        Content::Binary => {
            chains.extend([Step::FieldLz, Step::FloatSplit, NEXT_BYTE].map(Chain::from))
        }
    }
    chains
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Profile {
    type Err = Error;

    fn from_str(text: &str) -> Result<Profile> {
        let found = Profile::ALL
            .iter()
            .find(|profile| profile.name().eq_ignore_ascii_case(text));
        found.copied().ok_or_else(|| {
            let names: Vec<_> = Profile::ALL.iter().map(|profile| profile.name()).collect();
            Error::unusable(format!(
                "{text:?} is not a profile; use one of {}",
                names.join(", ")
            ))
        })
    }
}
