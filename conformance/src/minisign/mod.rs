//! Signatures in minisign's form.

mod binstall;

use std::fs;

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use dx_core::Refusal::SignatureInvalid;
use dx_core::keys::{PublicKey, SigningKey, minisign};
use serde_json::{Value, json};

use crate::kit::{self, Tool, samples};
use crate::{Params, Suite, Vector};

const MINISIGN: Tool = Tool {
    name: "minisign",
    install: "apt-get install minisign",
};

const MESSAGE: &str = "Hello, world!\n";

fn key() -> PublicKey {
    samples::key().public_key()
}

fn ours() -> String {
    minisign::sign(&samples::key(), MESSAGE.as_bytes(), "hello.txt")
}

fn verify(file: &[u8], message: &[u8], keys: &[PublicKey]) -> dx_core::Result<PublicKey> {
    let signer = minisign::Signature::parse(file)?.signer(message, keys)?;
    signer.ok_or_else(|| SignatureInvalid.because("it is by another key"))
}

fn read(file: &[u8], params: &Params) -> dx_core::Result<Value> {
    let param = |name| params.get(name).map_or(&[][..], |text| text.as_bytes());
    let signer = verify(file, param("message"), &PublicKey::parse_all(param("key"))?)?;
    Ok(json!({ "signer": hex::encode(signer.to_bytes()) }))
}

fn with_params(vector: &mut Vector) -> &mut Vector {
    vector
        .param("message", MESSAGE)
        .param("key", key().to_minisign())
}

/// Our signature with its second line, once decoded, changed by `change`.
fn with_first_signature(change: impl FnOnce(&mut Vec<u8>)) -> Result<String> {
    let text = ours();
    let line = text.lines().nth(1).context("it has four lines")?;
    let mut bytes = STANDARD.decode(line)?;
    change(&mut bytes);
    Ok(text.replace(line, &STANDARD.encode(bytes)))
}

/// The form from before minisign 0.10, which signs the file itself.
fn legacy() -> Result<String> {
    let of_file = samples::key().sign(MESSAGE.as_bytes());
    let of_comment = samples::key().sign(&[&of_file[..], b"old"].concat());
    let line = STANDARD.encode([&b"Ed01234567"[..], &of_file].concat());
    let last = STANDARD.encode(of_comment);
    Ok(format!(
        "untrusted comment: x\n{line}\ntrusted comment: old\n{last}\n"
    ))
}

pub(crate) fn suite() -> Suite {
    type Write = fn() -> Result<String>;
    let mut suite = Suite::new("minisign", "minisig", |file, params| {
        Ok(read(file, params)?)
    });
    let valid: [(&str, Write); 3] = [
        ("ours", || Ok(ours())),
        ("legacy", legacy),
        ("from-windows", || {
            Ok(format!("\u{feff}{}", ours().replace('\n', "\r\n")))
        }),
    ];
    for (name, write) in valid {
        let expect = || Ok(json!({ "signer": hex::encode(key().to_bytes()) }));
        with_params(suite.valid(name, move || Ok(write()?.into()), expect));
    }
    let invalid: [(&str, Write); 7] = [
        ("another-file", || {
            Ok(minisign::sign(&samples::key(), b"other", "hello.txt"))
        }),
        ("another-key", || {
            let other = SigningKey::from_seed([8; 32]);
            Ok(minisign::sign(&other, MESSAGE.as_bytes(), "hello.txt"))
        }),
        ("another-comment", || {
            Ok(ours().replace("hello.txt", "other.txt"))
        }),
        ("no-trusted-comment", || {
            Ok(ours().split_inclusive('\n').take(2).collect())
        }),
        ("passed-off-as-legacy", || {
            with_first_signature(|bytes| bytes[1] = b'd')
        }),
        ("unknown-algorithm", || {
            with_first_signature(|bytes| bytes[0] = b'X')
        }),
        ("cut-short", || {
            with_first_signature(|bytes| bytes.truncate(73))
        }),
    ];
    for (name, write) in invalid {
        with_params(suite.invalid(name, SignatureInvalid, move || Ok(write()?.into())));
    }
    let inputs = || (kit::payloads(300), "(?s).{0,20}");
    suite.property("covers-its-file", 24, inputs, |(mut message, name)| {
        let signature = minisign::sign(&samples::key(), &message, &name);
        ensure!(verify(signature.as_bytes(), &message, &[key()])? == key());
        message.push(0);
        ensure!(verify(signature.as_bytes(), &message, &[key()]).is_err());
        Ok(())
    });
    suite.interop("minisign-verifies-ours", they_verify);
    suite.interop("verifies-minisign", we_verify);
    suite.optional("cargo-binstall-installs-ours", binstall::check);
    suite.fuzz("minisign", |input| {
        let _ = PublicKey::parse_all(input);
        assert!(verify(input, b"never signed", &[key()]).is_err());
    });
    suite
}

fn they_verify() -> Result<()> {
    let dir = tempfile::tempdir()?;
    fs::write(dir.path().join("hello.txt.minisig"), ours())?;
    let accepts = |content: &str| {
        fs::write(dir.path().join("hello.txt"), content)?;
        let arguments = ["-V", "-H", "-m", "hello.txt", "-P", &key().to_minisign()];
        anyhow::Ok(kit::run(
            MINISIGN.command()?.args(arguments).current_dir(&dir),
        ))
    };
    accepts(MESSAGE)??;
    ensure!(accepts("changed")?.is_err(), "a changed file passes");
    Ok(())
}

fn we_verify() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let run = |arguments: &[&str]| kit::run(MINISIGN.command()?.args(arguments).current_dir(&dir));
    fs::write(dir.path().join("file"), MESSAGE)?;
    run(&["-G", "-W", "-p", "public", "-s", "secret"])?;
    let keys = PublicKey::parse_all(&fs::read(dir.path().join("public"))?)?;
    let secret = PublicKey::parse_all(&fs::read(dir.path().join("secret"))?);
    ensure!(secret.is_err_and(|error| error.to_string().contains("private")));
    for form in [&[][..], &["-l"], &["-t", "a comment of its own "]] {
        run(&[&["-S", "-s", "secret", "-m", "file"], form].concat())?;
        let signature = fs::read(dir.path().join("file.minisig"))?;
        ensure!(verify(&signature, MESSAGE.as_bytes(), &keys)? == keys[0]);
        ensure!(verify(&signature, b"changed", &keys).is_err());
    }
    Ok(())
}
