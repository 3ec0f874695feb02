//! Runs every case of every suite under `cargo test`.
//!
//! Those that `cargo xtask conformance` also runs are named `conformance/...`, so that a CI job
//! with both steps can pass `--skip conformance/`.

use dx_conformance::{Case, Goldens, Outcome};
use libtest_mimic::{Arguments, Completion, Trial};

fn trial(case: Case) -> Trial {
    let prefix = if case.kind.is_conformance() {
        "conformance/"
    } else {
        ""
    };
    Trial::ignorable_test(format!("{prefix}{}", case.id()), move || match case.run() {
        Outcome::Passed => Ok(Completion::Completed),
        Outcome::Skipped(reason) => Ok(Completion::ignored_with(reason)),
        Outcome::Failed(reason) => Err(reason.into()),
    })
}

fn main() -> std::process::ExitCode {
    let (suites, goldens) = (dx_conformance::suites(), Goldens::default());
    let trials = suites
        .iter()
        .flat_map(|suite| suite.cases(&goldens))
        .map(trial)
        .collect();
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
