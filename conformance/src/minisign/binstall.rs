//! The real cargo-binstall installs what the real cargo-dx packs and signs, from a server on
//! loopback, and refuses it once it has been changed.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::kit::{self, Tool};

const BINSTALL: Tool = Tool {
    name: "cargo-binstall",
    install: "cargo install --locked cargo-binstall",
};
const CARGO_DX: Tool = Tool {
    name: "cargo-dx",
    install: "cargo install --locked --path cargo-dx",
};

/// Our formats, each with binstall's name for it.
const FORMATS: [(&str, &str); 4] = [
    ("tar.xz", "txz"),
    ("tar.gz", "tgz"),
    ("tar.zst", "tzstd"),
    ("zip", "zip"),
];

pub(super) fn check() -> Result<()> {
    BINSTALL.command().and(CARGO_DX.command())?;
    let folder = tempfile::tempdir()?;
    let root = folder.path();
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let (address, is_done) = (listener.local_addr()?, AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let connections = listener.incoming().flatten();
            for connection in connections.take_while(|_| !is_done.load(SeqCst)) {
                // A client may hang up once it has seen enough.
                let _ = serve(connection, &root.join("served"));
            }
        });
        let outcome = FORMATS.iter().try_for_each(|(ours, theirs)| {
            check_format(root, &format!("http://{address}"), ours, theirs).context(*ours)
        });
        is_done.store(true, SeqCst);
        TcpStream::connect(address)?;
        outcome
    })
}

fn check_format(root: &Path, server: &str, ours: &str, theirs: &str) -> Result<()> {
    let dx = |arguments: &[&str]| {
        let mut command = CARGO_DX.command()?;
        command.args(arguments).arg("--json").current_dir(root);
        anyhow::Ok(serde_json::from_slice::<Value>(&kit::run(&mut command)?)?)
    };
    let (key, file) = (format!("key-{theirs}"), format!("served/demo.{ours}"));
    dx(&["keygen", &key])?;
    let manifest = format!(
        "[package]\nname = 'demo'\nversion = '1.0.0'\nedition = '2021'\n[workspace]\n\
         [package.metadata.binstall]\npkg-url = '{server}/demo.{ours}'\npkg-fmt = '{theirs}'\n"
    );
    fs::create_dir_all(root.join("src"))?;
    fs::write(root.join("Cargo.toml"), &manifest)?;
    fs::write(
        root.join("Cargo.lock"),
        "version = 4\n[[package]]\nname = 'demo'\nversion = '1.0.0'\n",
    )?;
    let pack = |word: &str, more: &[&str]| {
        fs::write(
            root.join("src/main.rs"),
            format!("fn main() {{ print!({word:?}) }}"),
        )?;
        dx(&[
            &["pack", "--offline", "--allow-dirty", "--level", "fast"],
            more,
        ]
        .concat())
    };
    let other = format!("other.{ours}");
    pack("changed", &["-o", &other])?;
    let packed = pack("genuine", &["-o", &file, "--sign", &key, "--minisign"])?;
    let lines = packed["minisign_manifest"]
        .as_str()
        .context("no lines for the manifest")?;
    fs::write(root.join("Cargo.toml"), manifest + lines)?;

    let program = |name: &str| {
        root.join(name)
            .join(format!("bin/demo{}", env::consts::EXE_SUFFIX))
    };
    let (good, bad) = (format!("good-{theirs}"), format!("bad-{theirs}"));
    let (is_installed, said) = install(root, &good)?;
    ensure!(is_installed, "binstall said:\n{said}");
    kit::same_bytes(b"genuine", &kit::run(&mut Command::new(program(&good)))?)?;

    // A sound archive, so that only the signature can be the reason.
    fs::rename(root.join(other), root.join(file))?;
    let (is_installed, said) = install(root, &bad)?;
    ensure!(
        !is_installed && !program(&bad).exists(),
        "a changed archive was installed"
    );
    ensure!(
        said.contains("Failed to verify signature"),
        "binstall said:\n{said}"
    );
    Ok(())
}

/// Whether it succeeded, and what it printed. It asks no server but ours, and reads no token.
fn install(root: &Path, destination: &str) -> Result<(bool, String)> {
    let output = (BINSTALL.command()?.current_dir(root))
        .args(["demo", "--manifest-path", ".", "--root", destination])
        .args([
            "--strategies",
            "crate-meta-data",
            "--only-signed",
            "--allow-insecure-http",
        ])
        .args([
            "--disable-telemetry",
            "--no-discover-github-token",
            "--no-confirm",
        ])
        .env("CARGO_HOME", root.join("cargo-home"))
        .env("NO_PROXY", "127.0.0.1")
        .env("no_proxy", "127.0.0.1")
        .env_remove("GITHUB_TOKEN")
        .env_remove("GH_TOKEN")
        .output()?;
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    Ok((output.status.success(), said))
}

/// Answers one GET or HEAD with a file that lies directly in `folder`.
fn serve(mut connection: TcpStream, folder: &Path) -> Result<()> {
    let lines = BufReader::new(&connection).lines().map_while(Result::ok);
    let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let (method, rest) = request
        .first()
        .and_then(|it| it.split_once(' '))
        .context("no request")?;
    let name = Path::new(rest.split(' ').next().unwrap_or(rest)).file_name();
    let (status, body) = match name.map(|name| fs::read(folder.join(name))) {
        Some(Ok(body)) => ("200 OK", body),
        _ => ("404 Not Found", Vec::new()),
    };
    let len = body.len();
    write!(
        connection,
        "HTTP/1.1 {status}\r\nContent-Length: {len}\r\nConnection: close\r\n\r\n"
    )?;
    if method != "HEAD" {
        connection.write_all(&body)?;
    }
    Ok(())
}
