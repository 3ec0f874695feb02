//! Linking the objects of a build again, against the maker's C runtime and stripped as the maker did.

mod arguments;
mod image;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fmt, fs};

use dx_binary::{Elf, Kind, Making, Runtime, Sysroot};
use dx_core::{Bytes, IoContext};
use serde::{Deserialize, Serialize};

pub(super) use image::{ImageTools, write_script};

use super::recipe::TARGET;
use super::wrapper::LENIENT_LINK;
use crate::build::LinkLine;
use crate::error::{Code, Failure, Result};
use crate::system::process;
use crate::system::toolchain::Toolchain;
use arguments::LinkerArguments;

/// The choices that cost only a link.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Linking {
    pub runtime: CRuntime,
    pub strip: Strip,
}

/// Whose start files and libraries are linked with.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum CRuntime {
    /// This machine's, as cargo links.
    #[default]
    Local,
    /// This machine's, with its own linker in place of the toolchain's.
    LocalLinker,
    /// Those of `--sysroot`.
    Sysroot,
    /// The one that is described under this name.
    #[serde(untagged)]
    Known(String),
}

/// How symbols were removed, beyond what the profile does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Strip {
    #[default]
    AsBuilt,
    LinkerSymbols,
    LinkerDebuginfo,
    GnuSymbols,
    GnuDebuginfo,
    LlvmSymbols,
    LlvmDebuginfo,
}

/// Links one build's objects so that they give one binary.
pub(super) struct Relinker<'a> {
    binary: Elf<'a>,
    making: &'a Making,
    /// The product as this machine linked it.
    local: Bytes,
    line: LinkLine,
    /// The toolchain's directory with `rust-lld`.
    tools: PathBuf,
    sysroot: Option<&'a Sysroot>,
    scratch: PathBuf,
}

impl<'a> Relinker<'a> {
    /// Gives nothing unless `binary` is for x86-64 and the build of `product` kept its link line.
    pub fn new(
        binary: &'a [u8],
        making: &'a Making,
        product: &Path,
        toolchain: &Toolchain,
        sysroots: &'a [Sysroot],
    ) -> Option<Self> {
        Some(Self {
            binary: Elf::parse(binary)?,
            making,
            local: Bytes::open(product).ok()?,
            line: LinkLine::of(product)?,
            tools: tools(toolchain),
            sysroot: choose_sysroot(sysroots, making),
            scratch: product.with_file_name("dx-relink"),
        })
    }

    /// Every way that could give the binary, the likeliest first.
    pub fn ways(&self) -> Vec<Linking> {
        let named = Runtime::known()
            .iter()
            .filter(|it| it.is_named_by(&self.making.c_compilers));
        let has_lld = self.making.linker.is_some();
        let mut runtimes = Vec::from_iter(self.sysroot.map(|_| CRuntime::Sysroot));
        runtimes.extend(
            named
                .filter(|_| has_lld)
                .map(|it| CRuntime::Known(it.name().to_owned())),
        );
        let local = Making::read(&self.local);
        let is_alike = local.as_ref().is_some_and(|it| {
            it.c_compilers
                .iter()
                .all(|it| self.making.c_compilers.contains(it))
        });
        let own = if has_lld {
            CRuntime::Local
        } else {
            CRuntime::LocalLinker
        };
        // The files themselves are better evidence than their description.
        runtimes.insert(
            if is_alike && self.sysroot.is_none() {
                0
            } else {
                runtimes.len()
            },
            own,
        );

        let (has_symbols, has_debug_info) =
            local.map_or((true, true), |it| (it.has_symbols, it.has_debug_info));
        let strips: &[Strip] = match (self.making.has_symbols, self.making.has_debug_info) {
            (false, _) if has_symbols => {
                &[Strip::LinkerSymbols, Strip::GnuSymbols, Strip::LlvmSymbols]
            }
            (false, _) => &[Strip::AsBuilt, Strip::GnuSymbols, Strip::LlvmSymbols],
            (true, false) if has_debug_info => &[
                Strip::LinkerDebuginfo,
                Strip::GnuDebuginfo,
                Strip::LlvmDebuginfo,
            ],
            (true, false) => &[Strip::AsBuilt, Strip::GnuDebuginfo, Strip::LlvmDebuginfo],
            (true, true) => &[Strip::AsBuilt],
        };
        let with = |runtime: CRuntime| {
            strips.iter().map(move |strip| Linking {
                runtime: runtime.clone(),
                strip: *strip,
            })
        };
        runtimes.into_iter().flat_map(with).collect()
    }

    /// The file that `way` gives.
    pub fn link(&self, way: &Linking) -> Result<Vec<u8>> {
        if *way == Linking::default() && !self.line.args.iter().any(|it| it == LENIENT_LINK) {
            return Ok(self.local.to_vec());
        }
        let mut args = self.line.args.clone();
        args.retain(|it| it != LENIENT_LINK);
        match way.strip {
            Strip::LinkerSymbols => {
                args.retain(|it| it != "-Wl,--strip-debug");
                args.push("-Wl,--strip-all".to_owned());
            }
            Strip::LinkerDebuginfo => args.push("-Wl,--strip-debug".to_owned()),
            _ => {}
        }
        let output = self.run(&way.runtime, args)?;
        if let CRuntime::Known(name) = &way.runtime {
            let linked = fs::read(&output).cannot("read", &output)?;
            if let Some(part) = Elf::parse(&linked)
                .as_ref()
                .and_then(Runtime::undescribed_part)
            {
                let message = format!("the description of {name} lacks `{part}`");
                return Err(Failure::new(Code::Unusable, message));
            }
        }
        let (llvm, gnu) = (self.tools.join("rust-objcopy"), PathBuf::from("strip"));
        let afterwards = match way.strip {
            Strip::GnuSymbols => Some((gnu, "--strip-all")),
            Strip::GnuDebuginfo => Some((gnu, "--strip-debug")),
            Strip::LlvmSymbols => Some((llvm, "--strip-all")),
            Strip::LlvmDebuginfo => Some((llvm, "--strip-debug")),
            _ => None,
        };
        if let Some((program, flag)) = afterwards {
            process::output(
                Command::new(program).arg(flag).arg(&output),
                Code::BuildFailed,
            )?;
        }
        Ok(fs::read(&output).cannot("read", &output)?)
    }

    /// A file with all its symbols, and the places of its addresses, for comparing functions.
    pub fn link_for_comparison(&self, runtime: &CRuntime) -> Result<Vec<u8>> {
        let mut args = self.line.args.clone();
        args.retain(|it| {
            !["-Wl,--strip-all", "-Wl,--strip-debug", "-Wl,-s", "-s"].contains(&it.as_str())
        });
        args.extend(["-Wl,--strip-debug", "-Wl,--emit-relocs"].map(str::to_owned));
        let output = self.run(runtime, args)?;
        Ok(fs::read(&output).cannot("read", &output)?)
    }

    fn run(&self, runtime: &CRuntime, args: Vec<String>) -> Result<PathBuf> {
        let _ = fs::remove_dir_all(&self.scratch);
        fs::create_dir_all(&self.scratch).cannot("create", &self.scratch)?;
        let output = self.scratch.join("output");
        let is_program = self.making.kind == Kind::Executable;
        let mut lld = Command::new(self.tools.join("rust-lld"));
        lld.args(["-flavor", "gnu"]);
        let cross_gcc = self.sysroot.and_then(|it| it.cross_program("gcc"));
        let cross_gcc = cross_gcc.filter(|_| self.making.linker.is_none());
        let through = |program: &Path, mut args: Vec<String>| {
            args.retain(|it| {
                *runtime == CRuntime::Local || it != "-fuse-ld=lld" && !it.ends_with("/gcc-ld")
            });
            let mut driver = Command::new(program);
            driver.envs(self.line.variables.iter().cloned()).args(args);
            driver
        };
        let mut command = match (runtime, self.sysroot, cross_gcc) {
            (CRuntime::Local | CRuntime::LocalLinker, ..) => {
                through(self.line.program.as_ref(), args)
            }
            (CRuntime::Sysroot, _, Some(gcc)) => through(&gcc, args),
            (CRuntime::Sysroot, Some(sysroot), None) => {
                let args = LinkerArguments::translate(&args, is_program)?
                    .with_sysroot(sysroot, &self.binary)?;
                let own_linker = self
                    .making
                    .linker
                    .is_none()
                    .then(|| ImageTools::new(sysroot).linker());
                let mut linker = own_linker.transpose()?.unwrap_or(lld);
                linker.args(args);
                linker
            }
            (CRuntime::Sysroot, None, None) => {
                return Err(Failure::usage("the recipe needs `--sysroot`"));
            }
            (CRuntime::Known(name), ..) => {
                let unknown =
                    || Failure::new(Code::Unusable, format!("no runtime is called {name:?}"));
                let runtime = Runtime::known()
                    .iter()
                    .find(|it| it.name() == name)
                    .ok_or_else(unknown)?;
                let local = Elf::parse(&self.local)
                    .ok_or_else(|| Failure::new(Code::Unusable, "the build gave no ELF file"))?;
                let args = LinkerArguments::translate(&args, is_program)?;
                lld.args(args.with_runtime(runtime, &self.binary, &local, &self.scratch)?);
                lld
            }
        };
        process::output(command.arg("-o").arg(&output), Code::BuildFailed)?;
        Ok(output)
    }
}

/// The user's image with the compiler that the binary names, or else with its newest.
pub(super) fn choose_sysroot<'s>(sysroots: &'s [Sysroot], making: &Making) -> Option<&'s Sysroot> {
    let is_named = |it: &&Sysroot| {
        it.compilers()
            .iter()
            .all(|line| making.c_compilers.contains(line))
    };
    sysroots.iter().find(is_named).or(sysroots.first())
}

/// What the toolchain's own linker says of itself. That starts with the line that it leaves in a file.
pub(super) fn toolchain_linker(toolchain: &Toolchain) -> Option<String> {
    let mut lld = Command::new(tools(toolchain).join("rust-lld"));
    process::text(lld.args(["-flavor", "gnu", "--version"]), Code::ToolMissing).ok()
}

fn tools(toolchain: &Toolchain) -> PathBuf {
    toolchain
        .sysroot
        .join("lib/rustlib")
        .join(TARGET)
        .join("bin")
}

impl fmt::Display for CRuntime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Local => f.write_str("this machine's"),
            Self::LocalLinker => f.write_str("this machine's, with its own linker"),
            Self::Sysroot => f.write_str("that of --sysroot"),
            Self::Known(name) => {
                let is_witnessed = Runtime::known()
                    .iter()
                    .any(|it| it.name() == name && it.is_from_binaries());
                let basis = if is_witnessed {
                    "that unrelated publishers' binaries agree on"
                } else {
                    "of its own files"
                };
                write!(f, "{name}, by the digests {basis}")
            }
        }
    }
}

impl fmt::Display for Strip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AsBuilt => "as the profile says",
            Self::LinkerSymbols => "by `-C strip=symbols` as a last argument",
            Self::LinkerDebuginfo => "by `-C strip=debuginfo` as a last argument",
            Self::GnuSymbols => "by `strip`",
            Self::GnuDebuginfo => "by `strip --strip-debug`",
            Self::LlvmSymbols => "by `llvm-strip`",
            Self::LlvmDebuginfo => "by `llvm-strip --strip-debug`",
        })
    }
}
