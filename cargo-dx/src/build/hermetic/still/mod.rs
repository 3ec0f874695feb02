//! Holding still what build scripts, macros and their children can learn of the machine.

use std::fs;
use std::time::UNIX_EPOCH;

use dx_core::{IoContext, Sha256};

use super::layout::Layout;
use super::plan::Plan;
use super::target::Platform;
use super::zig::{self, Zig};
use crate::error::{Code, Result};
use crate::system::{files, preload, process};

pub(super) const USER: &str = "builder";
pub(super) const HOST_NAME: &str = "hermetic";
const KERNEL: &str = "4.19.0";
const ID: u32 = 1000;

const SOURCES: [&str; 5] = [
    preload::KERNEL,
    include_str!("start.c"),
    include_str!("time.c"),
    include_str!("machine.c"),
    include_str!("disk.c"),
];

/// Whether the preload library runs on `host`.
pub(super) fn is_possible(host: &Platform) -> bool {
    preload::HOSTS.contains(&host.rust.as_str())
}

/// The files that describe the machine, and what they say instead.
fn descriptions(fixed: &Layout) -> Vec<(&'static str, String)> {
    let home = fixed.home();
    let home = home.display();
    let id = "00000000-0000-4000-8000-000000000000";
    let system = "NAME=Linux\nID=linux\nPRETTY_NAME=Linux".to_owned();
    vec![
        ("/etc/hostname", HOST_NAME.into()),
        ("/proc/sys/kernel/hostname", HOST_NAME.into()),
        ("/proc/sys/kernel/osrelease", KERNEL.into()),
        ("/proc/version", format!("Linux version {KERNEL}")),
        ("/etc/os-release", system),
        ("/etc/debian_version", String::new()),
        ("/etc/issue", "Linux".into()),
        ("/etc/machine-id", id.replace('-', "")),
        ("/proc/sys/kernel/random/boot_id", id.into()),
        ("/proc/sys/kernel/random/uuid", id.into()),
        (
            "/etc/passwd",
            format!("{USER}:x:{ID}:{ID}:{USER}:{home}:/bin/sh"),
        ),
        ("/etc/group", format!("{USER}:x:{ID}:")),
        ("/etc/timezone", "UTC".into()),
        ("/etc/localtime", String::new()),
        ("/proc/uptime", "1.00 1.00".into()),
        ("/proc/loadavg", "0.00 0.00 0.00 1/1 1".into()),
        (
            "/proc/cpuinfo",
            "processor\t: 0\nmodel name\t: generic\nphysical id\t: 0\ncpu cores\t: 1\nflags\t\t:\n"
                .into(),
        ),
        ("/sys/devices/system/cpu/online", "0".into()),
    ]
}

/// Puts the library and its settings in the place. Files written after this count as the build's.
pub(super) fn install(plan: &Plan, zig: &Zig, epoch: u64, here: &Layout) -> Result<()> {
    if !is_possible(&plan.platforms[0]) {
        return Ok(());
    }
    let (fixed, machine) = (Layout::fixed(), here.machine());
    let library = compile(zig, &fixed, here)?;
    fs::copy(library, here.preload()).cannot("create", here.preload())?;

    fs::create_dir(&machine).cannot("create", &machine)?;
    for (path, text) in descriptions(&fixed) {
        let file = machine.join(path.replace('/', "_"));
        fs::write(file, text + "\n").cannot("write to", &machine)?;
    }
    // The kernel stamps files by a coarser clock than ours, so the time is read from a file.
    let file = machine.join("settings");
    let now = fs::File::create(&file).and_then(|it| it.metadata()?.modified());
    let now = now.cannot("write", &file)?.duration_since(UNIX_EPOCH);
    let [hides, is_offline, staggers] = [
        !plan.declared.has_libraries(),
        plan.world.has_no_network,
        plan.world.staggers_threads,
    ]
    .map(u8::from);
    let started = now.unwrap_or_default().as_nanos();
    let settings = format!("{epoch} {started} {hides} {is_offline} {staggers}");
    Ok(fs::write(&file, settings).cannot("write", &file)?)
}

/// Compiles the library, unless the cache has it. No `cc` is needed, and it asks little of glibc.
fn compile(zig: &Zig, fixed: &Layout, here: &Layout) -> Result<std::path::PathBuf> {
    let names = [
        ("PLACE", format!("{:?}", fixed.0)),
        ("USER_NAME", format!("{USER:?}")),
        ("USER_ID", ID.to_string()),
        ("HOST_NAME", format!("{HOST_NAME:?}")),
        ("KERNEL_RELEASE", format!("{KERNEL:?}")),
    ];
    let definitions = names.map(|(name, value)| format!("#define {name} {value}\n"));
    let source = definitions.concat() + &SOURCES.concat();
    let name = format!("preload-{:.16}.so", Sha256::of(source.as_bytes()));
    let library = zig.directory.join(name);
    if library.exists() {
        return Ok(library);
    }
    let scratch = dx_core::scratch::Scratch::directory_in(&zig.directory, ".preload-")?;
    fs::write(scratch.path().join("preload.c"), source).cannot("write to", scratch.path())?;
    let mut cc = zig::command(&zig.directory);
    // Outside the fixed place Zig has another path, which must not get into what builds share.
    cc.env("ZIG_GLOBAL_CACHE_DIR", scratch.path())
        .env("ZIG_LOCAL_CACHE_DIR", scratch.path())
        .env("TMPDIR", here.temporary())
        .current_dir(scratch.path());
    // The headers of 2.31 declare all that is hooked.
    let target = format!("{}-linux-gnu.2.31", std::env::consts::ARCH);
    cc.args(["cc", "-target", &target, "-rtlib=none", "-fno-sanitize=all"]);
    cc.args([
        "-shared",
        "-fPIC",
        "-O1",
        "-fno-builtin",
        "-s",
        "-w",
        "-o",
        "preload.so",
        "preload.c",
    ]);
    process::output(&mut cc, Code::Unusable)?;
    files::rename(&scratch.path().join("preload.so"), &library).cannot("create", &library)?;
    Ok(library)
}
