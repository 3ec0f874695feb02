//! A Debian system in a directory, and running things in it as a stranger.

use std::path::{Path, PathBuf};
use std::process::Output;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use xshell::{Cmd, Shell, cmd};

use crate::support;

const USER: &str = "4321:4321";
const HOME: &str = "/home/stranger";

/// Binds each pair of arguments before `--`, and runs the rest in the root. The mounts end with it.
const ENTER: &str = r#"
root=$1; shift
mount -t tmpfs -o mode=755 none "$root/home"
while [ "$1" != -- ]; do
    if [ -d "$1" ]; then mkdir -p "$root$2"; else mkdir -p "$root${2%/*}"; touch "$root$2"; fi
    mount --rbind "$1" "$root$2"
    shift 2
done
shift
hostname elsewhere
umask 027
exec chroot --userspec="$USER" "$root" "$@"
"#;

pub struct Root(PathBuf);

impl Root {
    /// The root of `suite` in `roots`. If it is not there, it is made with these `packages`.
    pub fn obtain(sh: &Shell, roots: &Path, suite: &str, packages: &[&str]) -> Result<Self> {
        ensure!(
            cmd!(sh, "id -u").read()? == "0",
            "only root can enter another system"
        );
        let root = roots.join(suite);
        if !root.exists() {
            support::tool("debootstrap", "apt-get install debootstrap")?;
            // Named apart until it is whole.
            let unfinished = root.with_extension("unfinished");
            sh.remove_path(&unfinished)?;
            sh.create_dir(roots)?;
            let include =
                (!packages.is_empty()).then(|| format!("--include={}", packages.join(",")));
            cmd!(
                sh,
                "unshare --mount debootstrap --variant=minbase {include...} {suite} {unfinished}"
            )
            .ignore_stdout()
            .run()?;
            fs::rename(unfinished, &root)?;
        }
        for compiler in ["cc", "gcc", "clang", "ld"] {
            let path = root.join("usr/bin").join(compiler);
            ensure!(
                path.symlink_metadata().is_err(),
                "{} must not exist",
                path.display()
            );
        }
        Ok(Self(root))
    }

    /// Runs `args`, as `env` takes them, in the clone in `work`, with `exe` as cargo-dx. Only Rust, the downloaded crates and
    /// Zig's own files come from this machine: what Zig compiles for itself is made again.
    pub fn run_cargo_dx(
        &self,
        sh: &Shell,
        exe: &Path,
        cache: &Path,
        work: &Path,
        args: &[&str],
    ) -> Result<String> {
        let sysroot = PathBuf::from(support::rustc(sh).arg("--print=sysroot").read()?);
        let cargo = support::find_on_path("cargo").context("cargo is missing")?;
        let cargo = cmd!(sh, "rustup which cargo")
            .ignore_stderr()
            .read()
            .map_or(cargo, PathBuf::from);
        let cargo_home = env::var_os("CARGO_HOME").map(PathBuf::from);
        let cargo_home = cargo_home.or_else(|| Some(env::home_dir()?.join(".cargo")));
        let cargo_home = cargo_home.context("there is no cargo home")?;

        let mut binds = vec![
            (work.to_owned(), HOME.to_owned()),
            (sysroot, "/home/rust".to_owned()),
            (cargo, "/home/bin/cargo".to_owned()),
            (exe.to_owned(), "/home/bin/cargo-dx".to_owned()),
        ];
        for part in ["registry", "git"]
            .into_iter()
            .filter(|it| cargo_home.join(it).exists())
        {
            sh.create_dir(work.join("crates").join(part))?;
            binds.push((cargo_home.join(part), format!("{HOME}/crates/{part}")));
        }
        // The stranger's own cache lasts from run to run.
        let theirs = self.0.with_extension("cache");
        binds.push((theirs.clone(), "/home/cache".to_owned()));
        for zig in sh
            .read_dir(cache.join("zig"))?
            .iter()
            .filter(|it| it.is_dir())
        {
            let inside = zig.strip_prefix(cache)?.join("ziglang");
            sh.create_dir(theirs.join(&inside))?;
            binds.push((
                zig.join("ziglang"),
                format!("/home/cache/{}", inside.display()),
            ));
        }
        cmd!(sh, "chown --recursive {USER} {work} {theirs}")
            .quiet()
            .run()?;

        let variables = [
            "PATH=/home/bin:/home/rust/bin:/usr/bin",
            &format!(
                "LD_LIBRARY_PATH=/home/rust/lib/{}-linux-gnu",
                env::consts::ARCH
            ),
            &format!("HOME={HOME}"),
            &format!("CARGO_HOME={HOME}/crates"),
            "DX_CACHE_DIR=/home/cache",
            "USER=stranger",
            "TZ=XXX-14",
            "LANG=C.UTF-8",
        ];
        let command = self.enter(sh, &binds).args(["env", "--ignore-environment"]);
        let command = command
            .arg(format!("--chdir={HOME}/a clone"))
            .args(variables);
        Ok(command.args(args).read()?)
    }

    /// Runs a program of this machine there.
    pub fn run_program(&self, sh: &Shell, program: &Path, argument: &str) -> Result<Output> {
        let there = format!(
            "/home/{}",
            program.file_name().unwrap_or_default().display()
        );
        let command = self.enter(sh, &[(program.to_owned(), there.clone())]);
        Ok(command.args([&there, argument]).output()?)
    }

    fn enter<'a>(&self, sh: &'a Shell, binds: &[(PathBuf, String)]) -> Cmd<'a> {
        let root = &self.0;
        let mut command = cmd!(sh, "unshare --mount --uts --net sh -euc {ENTER} sh {root}");
        command = command.args(["/proc", "/proc", "/dev", "/dev"]);
        for (ours, theirs) in binds {
            command = command.arg(ours).arg(theirs);
        }
        command.arg("--").env("USER", USER).ignore_status().quiet()
    }
}
