//! Makers with other tools and systems than a plain cargo on this machine.

use super::*;

fn recipe_of(sandbox: &Sandbox, flags: &str) -> Value {
    let args = format!("verify made/app --rebuild --from app --json --max-builds 1 {flags}");
    sandbox.dx(&args).exits(0).json()["binaries"][0]["recipe"].take()
}

/// Builds `elsewhere` again into `made/app`, with further flags for rustc.
fn remake(sandbox: &Sandbox, flags: &[&str]) {
    let mut cargo = sandbox.command("elsewhere", "cargo");
    cargo.args(["build", "--quiet", "--release"]);
    Outcome::of(cargo.env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"))).exits(0);
    sandbox.write("made/app", sandbox.read("elsewhere/target/release/app"));
}

/// The binary is stripped, so only the settings can lead to it in one build.
#[test]
fn cargo_dists_settings_are_tried_first() {
    let sandbox = Sandbox::new();
    let profile = "[profile.dist]\ninherits = 'release'\nopt-level = 1\nstrip = true\n";
    sandbox
        .package("app", "app", &format!("[features]\nextra = []\n{profile}"))
        .write("app/src/main.rs", MAIN)
        .write("app/dist-workspace.toml", "[dist]\nfeatures = ['extra']\n")
        .lock("app")
        .copy("app", "elsewhere");
    let target = "x86_64-unknown-linux-gnu";
    let flags = format!("--profile dist --target {target} --workspace --features extra");
    sandbox.run("elsewhere", &format!("cargo build --quiet {flags}"));
    let built = sandbox.read(&format!("elsewhere/target/{target}/dist/app"));
    sandbox.write("made/app", built);
    assert_eq!(recipe_of(&sandbox, "")["cargo"]["profile"], "dist");
}

/// Rustc takes that one file as the sign of the component.
#[test]
fn the_maker_may_have_had_the_standard_librarys_source() {
    let sandbox = made("", "", "");
    let main = "fn main() { let map: std::collections::BTreeMap<_, _> = std::env::vars().collect(); println!(\"{map:?}\"); }";
    let libraries = "lib/rustlib/x86_64-unknown-linux-gnu";
    sandbox
        .write("app/src/main.rs", main)
        .write("elsewhere/src/main.rs", main)
        .write("rust/lib/rustlib/src/rust/library/std/src/lib.rs", "");
    let ours = sandbox.run(".", "rustc --print sysroot").stdout;
    let link = sandbox.path("rust").join(libraries);
    std::os::unix::fs::symlink(format!("{}/{libraries}", ours.trim()), link).unwrap();
    remake(
        &sandbox,
        &["--sysroot", sandbox.path("rust").to_str().unwrap()],
    );
    assert_eq!(
        recipe_of(&sandbox, "")["paths"]["rust_source"],
        json!(sandbox.path("rust/lib/rustlib/src/rust"))
    );
}

/// This machine stands for the maker's, both as a system and as a cross toolchain.
#[test]
fn a_sysroot_gives_its_gnu_linker() {
    let Ok(systems) = dx_binary::Sysroot::open("/".as_ref()) else {
        return eprintln!("skipped: this system has no GCC");
    };
    let sandbox = made("", "", "");
    remake(&sandbox, &["-Clinker-features=-lld"]);
    assert_eq!(
        recipe_of(&sandbox, "--sysroot /")["link"]["runtime"],
        "sysroot"
    );

    let target = "x86_64-other-linux-gnu";
    for (directory, file) in [
        (format!("cross/lib/gcc/{target}/1"), "crtbeginS.o"),
        (format!("cross/{target}/sysroot/usr/lib"), "crti.o"),
    ] {
        let bytes = std::fs::read(systems[0].find(file).unwrap()).unwrap();
        sandbox.write(&format!("{directory}/{file}"), bytes);
    }
    let gcc = format!("cross/bin/{target}-gcc");
    sandbox.write(&gcc, "#!/bin/sh\nexec cc -Wl,--build-id=none \"$@\"\n");
    sandbox.set_mode(&gcc, 0o755);
    remake(
        &sandbox,
        &[&format!("-Clinker={}", sandbox.path(&gcc).display())],
    );
    assert_eq!(
        recipe_of(&sandbox, "--sysroot cross")["link"]["runtime"],
        "sysroot"
    );
}

#[test]
fn cargo_auditables_list_is_held_to_the_lock_file() {
    let sandbox = made("", "", "");
    let list = json!({"packages": [
        {"name": "app", "version": "0.1.0", "source": "local", "root": true},
        {"name": "log", "version": "0.4.1", "source": "crates.io"},
    ]});
    let (mut stream, json) = (vec![0; 1024], list.to_string());
    let mut compressor = libdeflater::Compressor::default();
    let len = compressor
        .zlib_compress(json.as_bytes(), &mut stream)
        .unwrap();
    sandbox.write("list", &stream[..len]);
    sandbox.run(".", "objcopy --add-section .dep-v0=list made/app");

    let info = sandbox.dx("info made/app --json").exits(0).json();
    let named = json!([{"name": "log", "version": "0.4.1", "named_by": ["dep-v0"]}]);
    assert_eq!(info["binaries"][0]["dependencies"], named);
    let args = "verify made/app --rebuild --from app --json";
    assert_eq!(sandbox.dx(args).exits(1).json()["verdict"], "wrong-source");
    let json = sandbox
        .dx(&format!("{args} --keep-going --max-builds 0"))
        .exits(1)
        .json();
    assert_eq!(json["causes"][1]["reason"], "auditable");
}

#[test]
fn other_systems_binaries_are_described_and_not_rebuilt() {
    let commit = "0123456789".repeat(4);
    let words = |all: &[u32]| Vec::from_iter(all.iter().flat_map(|it| it.to_le_bytes()));
    let with_paths = |head: Vec<u8>, registry: &str| {
        let paths = format!("\0/rustc/{commit}/library/a.rs\0{registry}\0");
        [head, paths.into_bytes(), vec![0; 1024]].concat()
    };
    // Headers alone, without sections or load commands.
    let mach_o = |cpu| {
        let head = words(&[0xfeed_facf, cpu, 0, 2, 0, 0, 0, 0]);
        with_paths(head, "/Users/me/.cargo/registry/src/i/log-0.4.1/src/lib.rs")
    };
    let (intel, arm) = (0x0100_0007, 0x0100_000c);
    let len = mach_o(arm).len() as u32;
    let table = [
        0xcafe_babe,
        2,
        intel,
        0,
        48,
        len,
        0,
        arm,
        0,
        48 + len,
        len,
        0,
    ];
    let universal = [
        words(&table.map(u32::swap_bytes)),
        mach_o(intel),
        mach_o(arm),
    ];
    let mut pe = words(&[0; 50]);
    pe[..2].copy_from_slice(b"MZ");
    pe[60..92].copy_from_slice(&words(&[64, 0x4550, 0x8664, 0, 0, 0, 0x2_0070, 0x20b]));
    let pe = with_paths(pe, r"C:\me\.cargo\registry\src\i\log-0.4.1\src\lib.rs");

    let sandbox = Sandbox::new();
    for (bytes, home, kind) in [
        (mach_o(arm), "/Users/me/.cargo", "Mach-O file for aarch64"),
        (
            universal.concat(),
            "/Users/me/.cargo",
            "Mach-O file for x86_64+aarch64",
        ),
        (pe, r"C:\me\.cargo", "PE file for x86_64"),
    ] {
        sandbox.write("app", bytes);
        let info = sandbox.dx("info app --json").exits(0).json();
        let binary = &info["binaries"][0];
        assert_eq!(binary["rustc"]["commit"], commit);
        assert_eq!(binary["paths"]["cargo_home"], home);
        assert_eq!(binary["dependencies"][0]["name"], "log");
        let refused = sandbox.dx("verify app --rebuild --from .").exits(2);
        refused.says(kind).says("supported only for");
    }
}

#[test]
fn an_addon_is_built_with_the_configuration_in_its_own_directory() {
    let sandbox = Sandbox::new();
    let config = "[build]\nrustflags = ['-Clink-arg=-Wl,-z,nodelete']\n";
    sandbox
        .write(
            "app/Cargo.toml",
            "[workspace]\nmembers = ['node']\nresolver = '2'\n",
        )
        .package("app/node", "app", "[lib]\ncrate-type = ['cdylib']\n")
        .write(
            "app/node/src/lib.rs",
            "#[no_mangle] extern \"C\" fn f() { println!(); }",
        )
        .write("app/node/.cargo/config.toml", config)
        .lock("app")
        .copy("app", "elsewhere");
    sandbox.run("elsewhere/node", "cargo build --quiet --release");
    sandbox.write(
        "app.node",
        sandbox.read("elsewhere/target/release/libapp.so"),
    );
    sandbox.dx("verify app.node --rebuild --from app").exits(0);
}
