//! Running the compiler and linker of the user's copy of an image, through that image's own loader,
//! so that no container or privilege is needed.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use dx_binary::Sysroot;
use dx_core::IoContext;

use super::TARGET;
use crate::error::{Code, Failure, Result};
use crate::system::paths::shell_quote;

pub(in super::super) struct ImageTools<'a>(&'a Sysroot);

impl<'a> ImageTools<'a> {
    pub fn new(sysroot: &'a Sysroot) -> Self {
        Self(sysroot)
    }

    /// Writes scripts for the image's C and C++ compilers into `directory`, and gives the variables
    /// that have the cc crate use them. An image without a compiler gives none.
    pub fn compilers(&self, directory: &Path) -> Result<Vec<(String, PathBuf)>> {
        let mut variables = Vec::new();
        for (variable, name) in [("CC", "gcc"), ("CXX", "g++")] {
            if let Some(compiler) = self.0.cross_program(name) {
                variables.push((format!("{variable}_{TARGET}"), compiler));
                continue;
            }
            let (Some(loader), Some(compiler)) = (self.0.loader(), self.0.program(name)) else {
                continue;
            };
            let root = self.0.root().display();
            let assembler = self.0.program("as").unwrap_or_default();
            fs::create_dir_all(directory).cannot("create", directory)?;
            let words = loader.iter().cloned().chain([
                compiler.display().to_string(),
                // The compiler's own programs need the loader too.
                "-wrapper".to_owned(),
                loader.join(","),
                format!("--sysroot={root}"),
                format!("-B{}/", directory.display()),
                format!("-ffile-prefix-map={root}="),
            ]);
            let command: Vec<_> = words.map(|word| shell_quote(&word)).collect();
            let script = directory.join(name);
            // Where the image has a symlink, the compiler would follow it on this machine.
            fs::copy(&assembler, directory.join("as")).cannot("copy", &assembler)?;
            write_script(&script, &format!("exec {} \"$@\"\n", command.join(" ")))
                .cannot("write", &script)?;
            variables.push((format!("{variable}_{TARGET}"), script));
        }
        Ok(variables)
    }

    /// The image's GNU ld.
    pub fn linker(&self) -> Result<Command> {
        let (loader, linker) = (self.0.loader().zip(self.0.program("ld.bfd")))
            .ok_or_else(|| Failure::new(Code::Unusable, "`--sysroot` has no GNU ld"))?;
        let mut command = Command::new(&loader[0]);
        command.args(&loader[1..]).arg(linker);
        Ok(command)
    }
}

/// Writes a shell script that can be run.
pub(in super::super) fn write_script(path: &Path, body: &str) -> io::Result<()> {
    fs::write(path, format!("#!/bin/sh\n{body}"))?;
    #[cfg(unix)]
    fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
    Ok(())
}
