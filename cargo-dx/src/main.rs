//! The `cargo dx` executable.

fn main() -> std::process::ExitCode {
    cargo_dx::run(std::env::args_os().collect())
}
