//! Rust's targets in Zig's terms.

use serde::{Deserialize, Serialize};

use super::zig;
use crate::build::Build;
use crate::error::{Code, Failure, Result};
use crate::project::Settings;
use crate::system::toolchain::Toolchain;

/// The oldest that Rust's standard library runs on.
const GLIBC: &str = "2.17";

/// Rust's name for a processor, Zig's, and the model that has what rustc assumes of it.
const PROCESSORS: [(&str, &str, &str); 13] = [
    ("x86_64", "x86_64", "baseline"),
    ("aarch64", "aarch64", "baseline"),
    ("i686", "x86", "pentium4"),
    ("i586", "x86", "pentium"),
    ("arm", "arm", "generic+v6+strict_align"),
    ("armv5te", "arm", "generic+v5te+soft_float+strict_align"),
    ("armv7", "arm", "generic+v7a+vfp3-d32+thumb2-neon"),
    ("riscv64gc", "riscv64", "generic_rv64+m+a+f+d+c"),
    ("loongarch64", "loongarch64", "baseline"),
    ("powerpc64", "powerpc64", "baseline"),
    ("powerpc64le", "powerpc64le", "baseline"),
    ("s390x", "s390x", "baseline"),
    ("wasm32", "wasm32", "baseline"),
];

/// A platform that the build compiles for: the host's, for build scripts and macros, or the target's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Platform {
    pub rust: String,
    /// `None` where only this machine's own tools will do.
    pub zig: Option<ZigTarget>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct ZigTarget {
    pub triple: String,
    pub cpu: String,
}

/// Whether `toolchain` can build hermetically for `target`. Nothing is downloaded.
pub(crate) fn supports(toolchain: &Toolchain, target: &str) -> Result<()> {
    zig::wheel_for_host()?;
    let host = &toolchain.version.host;
    for triple in [host, target] {
        Platform::new(triple, host, None)?;
    }
    toolchain
        .missing_target_hint(target)
        .map_or(Ok(()), |hint| {
            let message = format!("this toolchain cannot build for {target}");
            Err(Failure::new(Code::ToolchainMissing, message).with_hint(hint))
        })
}

impl Platform {
    /// The host, then the target if that is another.
    pub fn of_build(build: &Build<'_>, settings: &[Settings]) -> Result<Vec<Self>> {
        let (host, target) = (&build.project.toolchain.version.host, &build.options.target);
        let glibc = settings.iter().find_map(|it| it.glibc.as_deref());
        let is_usable = |text: &str| {
            let minor = text.strip_prefix("2.").and_then(|it| it.parse::<u8>().ok());
            minor.is_some_and(|minor| minor >= 17 && text == format!("2.{minor}"))
        };
        if let Some(wrong) = glibc.filter(|text| !is_usable(text)) {
            let message = format!("the setting `glibc` is {wrong:?}");
            return Err(Failure::new(Code::Settings, message)
                .with_hint(format!("give a version from {GLIBC} on, such as \"2.28\"")));
        }
        let mut platforms = Vec::new();
        if host != target {
            platforms.push(Self::new(host, host, None)?);
        }
        platforms.push(Self::new(target, host, glibc)?);
        Ok(platforms)
    }

    pub fn new(rust: &str, host: &str, glibc: Option<&str>) -> Result<Self> {
        // Apple's and Microsoft's libraries cannot be passed on, so on their systems their tools stay.
        let is_native = ["-apple-darwin", "-windows-msvc"]
            .iter()
            .any(|system| rust.ends_with(system) && host.ends_with(system));
        let zig = ZigTarget::new(rust, glibc).filter(|_| !is_native);
        if zig.is_none() && !is_native {
            let hint = match rust.strip_suffix("-msvc") {
                Some(stem) => format!("build for {stem}-gnu, or on Windows"),
                None => "pack this target without `--hermetic`".to_owned(),
            };
            let message = format!("Zig cannot build for {rust}");
            return Err(Failure::new(Code::NotHermetic, message).with_hint(hint));
        }
        let rust = rust.to_owned();
        Ok(Self { rust, zig })
    }

    /// For WebAssembly, rustc has its own linker.
    pub fn is_linked_by_zig(&self) -> bool {
        self.zig.is_some() && !self.rust.starts_with("wasm")
    }

    /// What the record says of it.
    pub fn versions(&self) -> Vec<(String, String)> {
        let Some(ZigTarget { triple, .. }) = &self.zig else {
            return Vec::new();
        };
        let glibc = triple.split_once('.').map(|(_, glibc)| ("glibc", glibc));
        let both = glibc.into_iter().chain([("zig", zig::VERSION)]);
        both.map(|(name, it)| (name.into(), it.into())).collect()
    }
}

impl ZigTarget {
    fn new(rust: &str, glibc: Option<&str>) -> Option<Self> {
        let (processor, rest) = rust.split_once('-')?;
        let (_, arch, cpu) = PROCESSORS.iter().find(|(name, ..)| *name == processor)?;
        let oldest = match *arch {
            "riscv64" => "2.27",
            "loongarch64" => "2.36",
            _ => GLIBC,
        };
        let system = match (rest, rest.strip_prefix("unknown-linux-")) {
            (_, Some(abi @ ("gnu" | "gnueabi" | "gnueabihf"))) => {
                format!("linux-{abi}.{}", glibc.unwrap_or(oldest))
            }
            (_, Some(abi @ ("musl" | "musleabi" | "musleabihf"))) => format!("linux-{abi}"),
            ("pc-windows-gnu" | "pc-windows-gnullvm", _) => "windows-gnu".to_owned(),
            ("apple-darwin", _) => "macos-none".to_owned(),
            ("unknown-freebsd", _) => "freebsd-none".to_owned(),
            ("unknown-netbsd", _) => "netbsd-none".to_owned(),
            ("wasip1" | "wasip2", _) => "wasi-musl".to_owned(),
            ("unknown-unknown", _) => "freestanding".to_owned(),
            _ => return None,
        };
        let has_vfp2 = processor == "arm" && rest.ends_with("hf");
        Some(Self {
            triple: format!("{arch}-{system}"),
            cpu: format!("{cpu}{}", if has_vfp2 { "+vfp2-d32" } else { "" }),
        })
    }

    pub fn has_glibc(&self) -> bool {
        self.triple.contains("-linux-gnu")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINUX: &str = "x86_64-unknown-linux-gnu";

    #[test]
    fn targets_get_their_names_in_zig() {
        for (rust, glibc, zig) in [
            (LINUX, None, "x86_64-linux-gnu.2.17"),
            (LINUX, Some("2.28"), "x86_64-linux-gnu.2.28"),
            ("i686-unknown-linux-musl", Some("2.28"), "x86-linux-musl"),
            (
                "armv7-unknown-linux-gnueabihf",
                None,
                "arm-linux-gnueabihf.2.17",
            ),
            (
                "riscv64gc-unknown-linux-gnu",
                None,
                "riscv64-linux-gnu.2.27",
            ),
            ("x86_64-pc-windows-gnu", None, "x86_64-windows-gnu"),
            ("aarch64-apple-darwin", None, "aarch64-macos-none"),
        ] {
            let platform = Platform::new(rust, LINUX, glibc).unwrap();
            assert_eq!(platform.zig.unwrap().triple, zig);
        }
    }

    #[test]
    fn microsofts_target_needs_microsofts_host() {
        let msvc = "x86_64-pc-windows-msvc";
        assert_eq!(Platform::new(msvc, msvc, None).unwrap().zig, None);
        let refusal = Platform::new(msvc, LINUX, None).unwrap_err();
        assert!(refusal.hint().unwrap().contains("x86_64-pc-windows-gnu"));
    }
}
