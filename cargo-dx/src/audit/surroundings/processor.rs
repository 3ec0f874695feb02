//! Making the machine seem to have other processors, in `/proc/cpuinfo` and in rustc's flags.

/// Whether the kernel lets the preload library answer the `cpuid` instruction.
pub(crate) fn can_trap_cpuid() -> bool {
    std::fs::read_to_string("/proc/cpuinfo").is_ok_and(|text| text.contains(" cpuid_fault"))
}

/// `cpuinfo` with another model, and only the features that all x86-64 or aarch64 processors have.
pub(super) fn plain(cpuinfo: &str) -> String {
    let change = |line: &str| {
        let (key, _) = line.split_once(':')?;
        let value = match key.trim() {
            "flags" => "fpu tsc cx8 cmov mmx fxsr sse sse2 syscall lm",
            "Features" => "fp asimd",
            "model name" => "dx processor",
            "model" | "cpu family" => "4",
            "CPU part" => "0x004",
            "cache size" => "4 KB",
            _ => return None,
        };
        Some(format!("{key}: {value}"))
    };
    let lines = cpuinfo
        .lines()
        .map(|line| change(line).unwrap_or_else(|| line.to_owned()) + "\n");
    lines.collect()
}

/// A `cpuinfo` that lists its first processor `count` times.
pub(super) fn repeated(cpuinfo: &str, count: usize) -> String {
    let first = cpuinfo.lines().skip(1).take_while(|line| !line.is_empty());
    let first: String = first.map(|line| format!("{line}\n")).collect();
    (0..count)
        .map(|number| format!("processor\t: {number}\n{first}\n"))
        .collect()
}

/// rustc's `args` without `-C target-cpu=native`, in any spelling. `None` if they do not have it.
pub(crate) fn without_native_flag(args: &[String]) -> Option<Vec<String>> {
    let mut kept: Vec<String> = Vec::new();
    for arg in args {
        match arg.replace('_', "-").strip_suffix("target-cpu=native") {
            Some("-C" | "--codegen=") => {}
            Some("")
                if kept
                    .last()
                    .is_some_and(|flag| flag == "-C" || flag == "--codegen") =>
            {
                drop(kept.pop())
            }
            _ => kept.push(arg.clone()),
        }
    }
    (kept.len() < args.len()).then_some(kept)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_native_flag_is_removed_in_every_spelling() {
        let without = |line: &str| {
            let args: Vec<_> = line.split(' ').map(str::to_owned).collect();
            super::without_native_flag(&args).map(|args| args.join(" "))
        };
        for flag in [
            "-C target-cpu=native",
            "-Ctarget_cpu=native",
            "--codegen=target-cpu=native",
            "--codegen target-cpu=native",
        ] {
            assert_eq!(without(&format!("a.rs {flag} -O")).unwrap(), "a.rs -O");
        }
        assert_eq!(without("a.rs -C target-cpu=x86-64-v3"), None);
    }
}
