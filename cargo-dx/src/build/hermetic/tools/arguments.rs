//! Turning arguments that were meant for GCC or clang into those of `zig cc`.
//!
//! `zig cc` has habits of its own: without being asked it writes debug information, defines `NDEBUG`
//! when it optimises, and adds a sanitiser when it does not.

use std::path::Path;
use std::{fs, io};

use crate::build::hermetic::layout::Layout;
use crate::build::hermetic::target::ZigTarget;
use crate::system::paths;

/// The flags whose value is a directory to search.
const SEARCHES: [&str; 5] = ["-isystem", "-idirafter", "-iquote", "-I", "-L"];

/// These choose a target or a tool, which is ours to do. Each takes a value.
const OURS: [&str; 5] = ["-target", "--target", "--sysroot", "-isysroot", "-arch"];

/// What Zig refuses or warns of, and does not need.
const NEEDLESS: [&str; 15] = [
    "-m64",
    "-m32",
    "-lgcc",
    "-static-libgcc",
    "-Wl,-O1",
    "-Wl,-dylib",
    "-Wl,-melf_i386",
    "-Wl,--no-undefined-version",
    "-Wl,-znostart-stop-gc",
    "-Wl,--no-rosegment",
    "-Wl,--fix-cortex-a53-843419",
    "-mfix-cortex-a53-843419",
    "-Wl,--disable-auto-image-base",
    "-Wl,--dynamicbase",
    "-Wl,--large-address-aware",
];

/// A call as Zig should get it.
#[derive(Debug, Default)]
pub(super) struct Call {
    pub args: Vec<String>,
    pub links: bool,
    /// Whether the output should keep its symbols and lose its debug information.
    pub strips_debug: bool,
    /// A library of this machine that is named by its path.
    pub foreign_library: Option<String>,
}

pub(super) fn is_native(arg: &str) -> bool {
    let flags = ["-march=native", "-mcpu=native", "-mtune=native"];
    flags.iter().any(|flag| arg.starts_with(flag))
}

/// The answer to a question about where things are, for which clang would look at the system's GCC.
pub(super) fn answer(arg: &str) -> Option<&str> {
    let question = arg.trim_start_matches('-').strip_prefix("print-")?;
    match question.split_once('=') {
        Some(("prog-name" | "file-name", name)) => Some(name),
        _ => (question == "search-dirs").then_some("programs: =\nlibraries: ="),
    }
}

impl Call {
    /// With `sees_system`, the settings declare a library, so the system's headers are in sight.
    pub fn new(given: Vec<String>, target: &ZigTarget, fixed: &Layout, sees_system: bool) -> Self {
        let has = |flags: &[&str]| given.iter().any(|arg| flags.contains(&arg.as_str()));
        let is_question = given == ["-v"]
            || given.iter().any(|arg| {
                let arg = arg.trim_start_matches('-');
                arg == "version" || arg.starts_with("print-") || arg.starts_with("dump")
            });
        // With nothing to compile, Zig hands the triple to clang, which refuses a version of glibc.
        let triple = match target.triple.split_once('.') {
            Some((plain, _)) if is_question => plain,
            _ => &target.triple,
        };
        let mut call = Self {
            links: !is_question && !has(&["-c", "-S", "-E", "-M", "-MM", "-fsyntax-only"]),
            args: vec!["-target".to_owned(), triple.to_owned()],
            ..Self::default()
        };
        call.add([&format!("-mcpu={}", target.cpu), "-fno-sanitize=all"]);
        call.add(["-UNDEBUG", "-Wno-date-time"]);
        // In a link, this would strip the output.
        call.add((!call.links).then_some("-g0"));
        let has_script = given
            .iter()
            .any(|arg| arg.starts_with("-T") || arg.starts_with("-Wl,-T"));
        let is_outside = |path: &str| {
            let path = paths::normalize(Path::new(path));
            path.has_root() && !path.starts_with(&fixed.0)
        };

        let mut given = given.into_iter();
        while let Some(arg) = given.next() {
            let mut value_of = |flag: &str| match arg.strip_prefix(flag)? {
                "" => given.next(),
                joined => Some(joined.trim_start_matches('=').to_owned()),
            };
            if OURS.into_iter().any(|flag| value_of(flag).is_some()) {
                continue;
            }
            if let Some((flag, path)) = SEARCHES
                .into_iter()
                .find_map(|it| Some((it, value_of(it)?)))
            {
                match is_outside(&path) {
                    false => call.add([flag, &path]),
                    // After Zig's own, so that the system's libc stays out of sight.
                    true if sees_system && flag != "-L" => call.add(["-idirafter", &path]),
                    true => {}
                }
            } else if arg == "-Wl,--strip-debug" && !has_script && target.triple.contains("-linux-")
            {
                call.strips_debug = true;
            } else if let Some(name) =
                library_name(&arg).filter(|_| is_outside(&arg) && !sees_system)
            {
                call.foreign_library = Some(name.to_owned());
            } else if arg == "-o" || arg.starts_with("-X") {
                call.args.extend([arg].into_iter().chain(given.next()));
            } else if !(arg.starts_with("-l")
                && target.triple.contains("-macos")
                && call.args.contains(&arg))
            {
                call.args.extend(translate(arg, target));
            }
        }
        if sees_system {
            let multiarch = format!("/usr/include/{}-linux-gnu", std::env::consts::ARCH);
            call.add(["-idirafter", "/usr/include", "-idirafter", &multiarch]);
            if call.links && fixed.libraries().exists() {
                // The system's libraries may need a later glibc than the program itself does.
                call.add([
                    "-L",
                    &fixed.libraries().to_string_lossy(),
                    "-Wl,--allow-shlib-undefined",
                ]);
            }
        }
        call
    }

    fn add<'a>(&mut self, args: impl IntoIterator<Item = &'a str>) {
        self.args.extend(args.into_iter().map(str::to_owned));
    }
}

/// `z` for `/usr/lib/libz.so.1`.
fn library_name(path: &str) -> Option<&str> {
    let (name, ending) = Path::new(path)
        .file_name()?
        .to_str()?
        .strip_prefix("lib")?
        .split_once('.')?;
    (ending == "a" || ending.starts_with("so")).then_some(name)
}

fn translate(arg: String, target: &ZigTarget) -> Vec<String> {
    let is = |part: &str| target.triple.contains(part);
    let one = |arg: &str| vec![arg.to_owned()];
    let is_ours = ["-fuse-ld=", "--ld-path=", "-B", "-Wl,-plugin-opt"]
        .iter()
        .any(|it| arg.starts_with(it));
    // Zig brings the start files and the C library, and Rust has its own copies for these targets.
    let is_doubled = match () {
        () if is("-musl") => {
            arg == "-lc" || (arg.contains("self-contained") && arg.ends_with(".o"))
        }
        () if is("-windows") => {
            ["-lmsvcrt", "-lwindows", "-l:libpthread.a"].contains(&&*arg)
                || arg.contains("libcompiler_builtins-")
                || arg.ends_with("list.def")
        }
        () => is("-macos") && arg == "-liconv",
    };
    if is_ours || is_doubled || NEEDLESS.contains(&&*arg) {
        return Vec::new();
    }
    if let Some((flag @ ("-march" | "-mcpu" | "-mtune"), value)) = arg.split_once('=') {
        return processor(flag, value, target);
    }
    if let Some(words) = arg.strip_prefix("-Wp,").filter(|it| !it.starts_with("-M")) {
        return words.split(',').map(str::to_owned).collect();
    }
    if let Some(symbol) = arg.strip_prefix("-Wl,--undefined=") {
        return one(&format!("-Wl,-u,{symbol}"));
    }
    // Zig takes an archive only as an input of its own, even between `--whole-archive` flags.
    if let Some(path) = arg
        .strip_prefix("-Wl,")
        .filter(|it| it.ends_with(".a") || it.ends_with(".rlib"))
        && Path::new(path).is_file()
    {
        return one(path);
    }
    match &*arg {
        "-lgcc_s" | "-lgcc_eh" | "--unwindlib=libunwind" => one("-lunwind"),
        "-lsynchronization" => one("-lapi-ms-win-core-synch-l1-2-0"),
        // Zig takes this to forbid an archive where there is no shared library.
        "-Wl,-Bdynamic" => one("-Wl,-search_paths_first"),
        _ => vec![arg],
    }
}

/// Zig reads a hyphen in a processor's name as taking a feature away, and knows ARM's architectures
/// only by their features.
fn processor(flag: &str, value: &str, target: &ZigTarget) -> Vec<String> {
    let mut parts = value.split('+');
    let model = parts.next().unwrap_or_default();
    let is_aarch64 = target.triple.starts_with("aarch64");
    let is_set_by_target = ["arm-", "x86-", "riscv"]
        .iter()
        .any(|it| target.triple.starts_with(it));
    if flag == "-mtune" || (flag == "-march" && is_set_by_target) {
        return Vec::new();
    }
    let mut cpu = match model.strip_prefix("armv") {
        Some(_) => target.cpu.clone(),
        None => model.replace('-', "_"),
    };
    for feature in parts {
        let (sign, name) = feature
            .strip_prefix("no")
            .map_or(('+', feature), |it| ('-', it));
        let name = match name {
            "fp" => "fp_armv8",
            "fp16" => "fullfp16",
            "simd" => "neon",
            "rng" => "rand",
            "memtag" => "mte",
            other => other,
        };
        cpu += &format!("{sign}{}", name.replace('-', "_"));
    }
    let mut args = vec![format!("-mcpu={cpu}")];
    if is_aarch64 && flag == "-march" {
        args.push(format!("-Wa,-march={value}"));
    }
    args
}

/// `args` with each `@file` replaced by its words, which are quoted as for GCC.
pub(super) fn expand(args: impl Iterator<Item = String>) -> io::Result<Vec<String>> {
    let mut expanded = Vec::new();
    for arg in args {
        match arg.strip_prefix('@').filter(|it| Path::new(it).is_file()) {
            Some(file) => {
                let words = shlex::split(&fs::read_to_string(file)?);
                expanded.extend(words.ok_or(io::ErrorKind::InvalidData)?);
            }
            None => expanded.push(arg),
        }
    }
    Ok(expanded)
}

/// A response file for Zig, which quotes as Windows does.
pub(super) fn quote(args: &[String]) -> String {
    let quoted = args
        .iter()
        .map(|arg| format!("\"{}\"\n", arg.replace('"', "\\\"")));
    quoted.collect()
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;
    use crate::build::hermetic::target::Platform;

    const HOST: &str = "x86_64-unknown-linux-gnu";

    fn call(rust: &str, line: &str, sees_system: bool) -> Call {
        let target = Platform::new(rust, HOST, None).unwrap().zig.unwrap();
        let given = line.split(' ').map(str::to_owned).collect();
        Call::new(given, &target, &Layout("/place".into()), sees_system)
    }

    /// What follows the arguments that every call starts with.
    fn rest(call: &Call) -> String {
        call.args[6..].join(" ")
    }

    #[test]
    fn the_system_stays_out_of_sight() {
        let line = "-c --target=x -m64 -I/usr/include -isystem /place/../opt -I /place/a -Iinc a.c";
        assert_eq!(
            rest(&call(HOST, line, false)),
            "-g0 -c -I /place/a -I inc a.c"
        );
        let linked = call(HOST, "a.o -L/usr/lib /usr/lib/libz.so.1", false);
        assert_eq!(linked.foreign_library.as_deref(), Some("z"));
        assert_eq!(rest(&linked), "a.o");
    }

    #[test]
    fn declared_headers_come_after_zigs() {
        let declared = call(HOST, "-c -I/opt/x a.c", true);
        assert!(
            rest(&declared).starts_with("-g0 -c -idirafter /opt/x a.c -idirafter /usr/include")
        );
    }

    #[test]
    fn a_link_by_rustc_keeps_its_symbols() {
        let line = "a.o -lgcc_s -B/place/gcc-ld -fuse-ld=lld -Wl,-O1 -Wl,--strip-debug -o -Bout";
        let linked = call(HOST, line, false);
        assert!(linked.links && linked.strips_debug);
        assert_eq!(rest(&linked), "a.o -lunwind -o -Bout");
    }

    #[test]
    fn questions_get_answers_that_name_nothing_of_the_system() {
        assert_eq!(
            call(HOST, "-dumpmachine", false).args[1],
            "x86_64-linux-gnu"
        );
        assert_eq!(answer("-print-prog-name=ld"), Some("ld"));
        assert_eq!(answer("a.c"), None);
    }

    #[test]
    fn processors_get_their_names_in_zig() {
        let on = |rust, flag| rest(&call(rust, flag, false));
        assert_eq!(on(HOST, "-march=x86-64-v3"), "-mcpu=x86_64_v3");
        assert_eq!(
            on("aarch64-unknown-linux-gnu", "-march=armv8.2-a+sha3+nofp16"),
            "-mcpu=baseline+sha3-fullfp16 -Wa,-march=armv8.2-a+sha3+nofp16"
        );
    }
}
