//! Writes cargo-dx's man pages and shell completions, from its clap definition, below a prefix.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use clap_complete::Shell;

/// Where each shell looks, below `share`.
const COMPLETIONS: [(Shell, &str); 5] = [
    (Shell::Bash, "bash-completion/completions/cargo-dx"),
    (Shell::Elvish, "elvish/lib/cargo-dx.elv"),
    (Shell::Fish, "fish/vendor_completions.d/cargo-dx.fish"),
    (Shell::PowerShell, "powershell/cargo-dx.ps1"),
    (Shell::Zsh, "zsh/site-functions/_cargo-dx"),
];

fn main() -> Result<()> {
    let prefix = std::env::args_os()
        .nth(1)
        .context("usage: dx-manuals PREFIX")?;
    write(&Path::new(&prefix).join("share"))
}

fn write(share: &Path) -> Result<()> {
    let pages = share.join("man/man1");
    fs::create_dir_all(&pages)?;
    clap_mangen::generate_to(cargo_dx::cli::command(), pages)?;

    for (shell, path) in COMPLETIONS {
        let path = share.join(path);
        fs::create_dir_all(path.parent().expect("each lies in a folder"))?;
        fs::write(path, completions(shell)?)?;
    }
    Ok(())
}

fn completions(shell: Shell) -> Result<String> {
    // For a name with a hyphen, clap_complete 4.6 writes a bash script that knows no subcommand.
    let name = if shell == Shell::Bash {
        "cargo_dx"
    } else {
        "cargo-dx"
    };
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut cargo_dx::cli::command(), name, &mut script);
    Ok(String::from_utf8(script)?.replace("-o default cargo_dx\n", "-o default cargo-dx\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_a_page_and_is_completed() {
        let share = tempfile::tempdir().unwrap();
        write(share.path()).unwrap();
        let read = |path: &str| fs::read_to_string(share.path().join(path)).expect(path);
        for command in cargo_dx::cli::command()
            .get_subcommands()
            .filter(|command| !command.is_hide_set())
        {
            let name = command.get_name();
            assert!(
                read(&format!("man/man1/cargo-dx-{name}.1")).contains(&format!("cargo dx {name}"))
            );
            assert!(
                COMPLETIONS
                    .iter()
                    .all(|(_, path)| read(path).contains(name))
            );
        }
    }

    #[cfg(unix)]
    #[test]
    fn bash_completes_a_nested_command() {
        let (mut script, dir) = (
            completions(Shell::Bash).unwrap(),
            tempfile::tempdir().unwrap(),
        );
        script += "COMP_WORDS=(cargo-dx lock roll); COMP_CWORD=2
                   complete -p cargo-dx >/dev/null && _cargo_dx cargo-dx roll lock && echo ${COMPREPLY[@]}";
        let path = dir.path().join("script");
        fs::write(&path, script).unwrap();
        let output = std::process::Command::new("bash")
            .arg(path)
            .output()
            .unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stdout), "rollback\n");
    }
}
