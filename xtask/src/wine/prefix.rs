//! A Windows of our own under `target/wine`, apart from the user's.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use xshell::{Shell, cmd};

use crate::{cross, support};

const INSTALL: &str = "apt-get install wine wine64";

/// Rust's standard library takes random bytes from a library that Wine 8 lacks.
const RANDOM_LIBRARY: &str = "drive_c/windows/system32/bcryptprimitives.dll";
const RANDOM_SOURCE: &str = "\
#include <windows.h>
BOOLEAN NTAPI SystemFunction036(PVOID, ULONG);
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE bytes, SIZE_T len) {
    return SystemFunction036(bytes, (ULONG)len);
}
";

pub struct Wine {
    loader: PathBuf,
    server: PathBuf,
    prefix: PathBuf,
    is_started: bool,
}

impl Wine {
    /// Finds Wine's programs, or says how to install them.
    pub fn find() -> Result<Self> {
        Ok(Self {
            loader: support::tool("wine", INSTALL)?,
            server: support::tool("wineserver", INSTALL)?,
            prefix: support::target_dir().join("wine"),
            is_started: false,
        })
    }

    /// Makes the prefix if need be, and keeps its server running until this is dropped.
    pub fn start(&mut self, sh: &Shell) -> Result<()> {
        sh.create_dir(&self.prefix)?;
        self.is_started = true;
        // It fails if a server is still there. If we are killed, it ends a minute after its last client.
        detached(self.outside(&self.server).arg("-p60")).status()?;
        let booted = detached(&mut self.command("wineboot")).status()?;
        let prefix = self.prefix.display();
        ensure!(booted.success(), "Wine cannot set up {prefix}: {booted}");
        let library = self.prefix.join(RANDOM_LIBRARY);
        if !library.exists() {
            let gcc = cross::mingw()?;
            let compile = cmd!(sh, "{gcc} -shared -xc - -o {library} -ladvapi32");
            compile.stdin(RANDOM_SOURCE).run()?;
        }
        Ok(())
    }

    /// A command that runs the Windows `program`.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.outside(&self.loader);
        command.arg(program);
        command
    }

    fn outside(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .env("WINEPREFIX", &self.prefix)
            .env("WINEDEBUG", "-all")
            // Else Wine offers to download .NET and a browser, and adds to the desktop's menus.
            .env("WINEDLLOVERRIDES", "mscoree,mshtml,winemenubuilder.exe=")
            // File names are translated through the locale.
            .env("LC_ALL", "C.UTF-8")
            .env_remove("DISPLAY")
            .env_remove("WAYLAND_DISPLAY")
            // These would name programs for Linux.
            .env_remove("CARGO")
            .env_remove("RUSTC");
        command
    }
}

/// What outlives `command` must not hold our output open.
fn detached(command: &mut Command) -> &mut Command {
    let quiet = command.stdout(Stdio::null()).stderr(Stdio::null());
    quiet.stdin(Stdio::null())
}

impl Drop for Wine {
    /// Ends the server of this prefix alone.
    fn drop(&mut self) {
        if self.is_started {
            let _ = self.outside(&self.server).arg("--kill").status();
        }
    }
}
