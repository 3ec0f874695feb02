//! Faults, each tried on every format of the build. A fault that this machine cannot stage is
//! reported as ignored, with the reason.

#[cfg(unix)]
mod cases;
#[cfg(unix)]
#[allow(dead_code)]
#[path = "../cli/support/mod.rs"]
mod support;

fn main() {
    #[cfg(unix)]
    let trials = cases::trials();
    #[cfg(not(unix))]
    let trials =
        vec![libtest_mimic::Trial::test("faults need Unix", || Ok(())).with_ignored_flag(true)];
    libtest_mimic::run(&libtest_mimic::Arguments::from_args(), trials).exit();
}
