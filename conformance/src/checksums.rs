//! Checksum files.

use std::fs;

use anyhow::{Result, ensure};
use dx_core::checksums::{self, Algorithm};
use dx_core::{Refusal, Sha256};
use serde_json::{Value, json};

use crate::kit::{self, Tool};
use crate::{Refused, Suite};

const SHA256SUM: Tool = Tool {
    name: "sha256sum",
    install: "apt-get install coreutils",
};

fn describe(file: &[u8]) -> Value {
    let found = checksums::parse(file, Algorithm::Sha256).into_iter();
    found
        .map(|sum| json!({ "sha256": sum.digest, "path": sum.path }))
        .collect()
}

fn expect(path: Option<&str>) -> Result<Value> {
    Ok(json!([{ "sha256": digest(), "path": path }]))
}

fn digest() -> Sha256 {
    Sha256::of(b"text")
}

pub(crate) fn suite() -> Suite {
    let mut suite = Suite::new("checksums", "sha256", |file, _| match describe(file) {
        found if found == json!([]) => Err(Refused::new(Refusal::SchemaInvalid, "no checksum")),
        found => Ok(found),
    });
    type Write = fn() -> Vec<u8>;
    let forms: [(&str, Write, _); 5] = [
        (
            "gnu",
            || checksums::line(digest(), "a b").into(),
            Some("a b"),
        ),
        (
            "gnu-escaped",
            || checksums::line(digest(), "a\nb").into(),
            Some("a\nb"),
        ),
        (
            "bsd",
            || format!("SHA256 (a b) = {}\n", digest()).into(),
            Some("a b"),
        ),
        (
            "certutil",
            || format!("SHA256 hash of a:\r\n{}\r\n", digest()).into(),
            None,
        ),
        (
            "utf-16",
            || {
                let text = format!("\u{feff}{}\r\n", digest().to_string().to_uppercase());
                text.encode_utf16().flat_map(u16::to_le_bytes).collect()
            },
            None,
        ),
    ];
    for (name, write, path) in forms {
        suite.valid(name, move || Ok(write()), move || expect(path));
    }
    suite.invalid("digest-cut-short", Refusal::SchemaInvalid, || {
        Ok(checksums::line(digest(), "a")[1..].into())
    });
    suite.invalid("another-function", Refusal::SchemaInvalid, || {
        Ok(format!("SM3 (a) = {}\n", digest()).into())
    });
    suite.property(
        "a-name-comes-back",
        256,
        || "[a-z][ -~\n\r]{6,12}[a-z]",
        |name| {
            let read = describe(checksums::line(digest(), &name).as_bytes());
            ensure!(read == expect(Some(&name))?, "read {read}");
            Ok(())
        },
    );
    suite.interop("reads-sha256sum", || {
        let dir = tempfile::tempdir()?;
        fs::write(dir.path().join("a (b)"), "text")?;
        for form in ["--text", "--binary", "--tag"] {
            let line = kit::run(SHA256SUM.command()?.args([form, "a (b)"]).current_dir(&dir))?;
            ensure!(describe(&line) == expect(Some("a (b)"))?, "{form}");
        }
        Ok(())
    });
    suite.fuzz("checksums", |input| {
        for found in checksums::parse(input, Algorithm::Sha256) {
            let digest: Sha256 = found.digest.parse().expect("a digest is well formed");
            assert_eq!(digest.to_string(), found.digest);
        }
    });
    suite
}
