//! Whether `pack --hermetic` would put an end to a fault.

use crate::audit::builds::uses::Kind;
use crate::audit::compare::unit::Unit;
use crate::audit::surroundings::factor::{Factor, Influence, Noise};

/// Whether a hermetic build holds `influence` still for `unit`. In doubt, it says no.
pub(super) fn neutralises(influence: &Influence, unit: &Unit) -> bool {
    let uses = |kind| unit.first.uses.iter().any(|it| it.kind == kind);
    match influence {
        Influence::Unknown
        | Influence::Factor(Factor::Processor | Factor::NativeFlag)
        | Influence::Noise(Noise::Threads | Noise::Addresses) => false,
        // It fixes the number of processors, and not the order of threads.
        Influence::Factor(Factor::Parallelism) => !uses(Kind::Threads),
        // It fixes these for build scripts and macros, and not for the programs that they run.
        Influence::Noise(Noise::ProcessId | Noise::Stopwatch) => !uses(Kind::Program),
        // A process that connects gets the true ones, for TLS.
        Influence::Factor(Factor::Clock | Factor::Randomness)
        | Influence::Noise(Noise::Urandom) => !uses(Kind::Network),
        _ => true,
    }
}
