//! Attestations: SLSA provenance in in-toto statements in DSSE envelopes.

use std::fs;

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use dx_attest::{Bundle, Resource, Role, Statement};
use dx_core::keys::{PublicKey, SigningKey};
use dx_core::{Refusal, Sha256};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::{Params, Suite, Vector, kit};

const FILE: &[u8] = b"Hello, world!\n";
const PAYLOAD_TYPE: &str = "application/vnd.in-toto+json";

/// The keys 0 and 1 are trusted.
fn key(number: u8) -> SigningKey {
    SigningKey::from_seed([number; 32])
}

fn trusted() -> [PublicKey; 2] {
    [0, 1].map(|number| key(number).public_key())
}

fn statement(role: Role) -> Statement {
    let mut statement = Statement::new(role, "hello.txt", Sha256::of(FILE));
    let packages = json!([{ "name": "hello", "version": "1.0.0" }]);
    statement.parameters.insert("packages".into(), packages);
    if role == Role::Rebuilder {
        statement
            .circumstances
            .insert("verdict".into(), "identical".into());
    }
    statement.dependencies = vec![
        Resource::commit("source", "ab".repeat(20))
            .at(Some("git+https://example.org/hello".into())),
        Resource::file("inputs", Sha256::of(b"inputs")),
    ];
    statement.versions.insert("cargo-dx".into(), "0.1.0".into());
    statement
}

fn rebuilt_by(number: u8) -> String {
    statement(Role::Rebuilder).sign(&key(number))
}

fn describe(found: impl Iterator<Item = (PublicKey, Role)>) -> Value {
    let describe = |(key, role): (PublicKey, _)| json!({ "signer": hex::encode(key.to_bytes()), "role": role });
    found.map(describe).collect()
}

fn read(file: &[u8], params: &Params) -> dx_core::Result<Value> {
    let param = |name| params.get(name).map_or(&[][..], |text| text.as_bytes());
    let keys = PublicKey::parse_all(param("keys"))?;
    let found = Bundle::parse(file).about(Sha256::of(param("subject")), &keys);
    match &found.trusted[..] {
        [] if found.forged > 0 => Err(Refusal::SignatureInvalid.because("a line is forged")),
        [] => Err(Refusal::SignatureRequired.because("no given key attests the file")),
        all => Ok(describe(
            all.iter().map(|it| (it.signer, it.statement.role)),
        )),
    }
}

fn with_params(vector: &mut Vector) {
    let keys = trusted().map(PublicKey::to_openssh).join("\n");
    vector
        .param("subject", String::from_utf8_lossy(FILE))
        .param("keys", keys);
}

fn payload_of(line: &str) -> Result<String> {
    let envelope: Value = serde_json::from_str(line)?;
    let payload = envelope["payload"].as_str().context("it has no payload")?;
    Ok(String::from_utf8(STANDARD.decode(payload)?)?)
}

/// An envelope as another tool might write it: in the other alphabet, with keys that we do not know.
fn seal(payload_type: &str, payload: &[u8], signer: u8) -> String {
    let start = format!(
        "DSSEv1 {} {payload_type} {} ",
        payload_type.len(),
        payload.len()
    );
    let signature = key(signer).sign(&[start.as_bytes(), payload].concat());
    let [signature, payload] = [&signature[..], payload].map(|bytes| URL_SAFE_NO_PAD.encode(bytes));
    format!(
        r#"{{"signatures":[{{"sig":"AAAA"}},{{"keyid":null,"sig":"{signature}"}}],"x":1,"payload":"{payload}","payloadType":"{payload_type}"}}"#
    )
}

/// Key 0's statement with `from` changed to `to`, and signed by that key again.
fn resealed(from: &str, to: &str) -> Result<String> {
    let payload = payload_of(&rebuilt_by(0))?;
    ensure!(payload.contains(from), "the statement has no {from}");
    Ok(seal(PAYLOAD_TYPE, payload.replace(from, to).as_bytes(), 0))
}

type Write = fn() -> Result<String>;

pub(crate) fn suite() -> Suite {
    let mut suite = Suite::new("attestations", "intoto.jsonl", |file, params| {
        Ok(read(file, params)?)
    });
    valid(&mut suite);
    invalid(&mut suite);
    let claims = || prop::collection::vec((0..3_u8, any::<bool>(), any::<bool>()), 0..8);
    suite.property("joining-loses-and-gains-nothing", 24, claims, check_joining);
    suite.exhaustive("no-flip-changes-what-is-attested", || {
        let statement = Statement::new(Role::Rebuilder, "a", Sha256::of(FILE));
        let line = statement.sign(&key(0));
        kit::every_flip(line.as_bytes(), |copy| {
            let found = Bundle::parse(copy).about(statement.sha256, &trusted()[..1]);
            ensure!(found.trusted.iter().all(|it| it.statement == statement));
            Ok(())
        })
    });
    suite.interop("securesystemslib-and-in-toto-accept-ours", they_check);
    suite.fuzz("attestations", |input| {
        let bundle = Bundle::parse(input);
        let never_signed = bundle.about(Sha256::of(FILE), &[key(9).public_key()]);
        assert!(never_signed.trusted.is_empty());
        // Mutations of base64 rarely reach the statement.
        let payload = payload_of(&String::from_utf8_lossy(input));
        let sealed = seal(
            PAYLOAD_TYPE,
            payload.as_ref().map_or(input, |it| it.as_bytes()),
            0,
        );
        let _ = Bundle::parse(sealed.as_bytes()).about(Sha256::of(FILE), &trusted());
    });
    suite
}

fn valid(suite: &mut Suite) {
    use Role::{Maker, Rebuilder};
    type Signers = &'static [(u8, Role)];
    let vectors: [(&str, Write, Signers); 4] = [
        (
            "provenance",
            || Ok(statement(Maker).sign(&key(0))),
            &[(0, Maker)],
        ),
        ("rebuild", || Ok(rebuilt_by(1)), &[(1, Rebuilder)]),
        (
            "from-another-writer",
            || resealed(r#""predicate":{"#, r#""predicate":{"x_y":1,"#),
            &[(0, Rebuilder)],
        ),
        (
            "joined-carelessly",
            || {
                let (first, second) = (rebuilt_by(0), rebuilt_by(1));
                let (first, second) = (first.trim_end(), second.trim_end());
                Ok(format!(
                    "{{\"other\":1}}\n{{cut\n\n{}{first}\u{feff}{second}\r\n",
                    rebuilt_by(2)
                ))
            },
            &[(0, Rebuilder), (1, Rebuilder)],
        ),
    ];
    for (name, write, found) in vectors {
        let expect = move || {
            Ok(describe(
                found.iter().map(|&(by, role)| (key(by).public_key(), role)),
            ))
        };
        with_params(suite.valid(name, move || Ok(write()?.into()), expect));
    }
}

fn invalid(suite: &mut Suite) {
    use Refusal::{SignatureInvalid, SignatureRequired};
    let vectors: [(&str, Refusal, Write); 8] = [
        ("another-key", SignatureRequired, || Ok(rebuilt_by(2))),
        ("another-file", SignatureRequired, || {
            resealed(&Sha256::of(FILE).to_string(), &Sha256::of(b"").to_string())
        }),
        ("another-payload-type", SignatureRequired, || {
            Ok(seal(
                "application/json",
                payload_of(&rebuilt_by(0))?.as_bytes(),
                0,
            ))
        }),
        ("another-predicate", SignatureRequired, || {
            resealed("provenance/v1", "provenance/v0.2")
        }),
        ("another-build-type", SignatureRequired, || {
            resealed("rebuild:v1", "rebuild:v2")
        }),
        ("a-key-stands-twice", SignatureRequired, || {
            resealed(r#""subject":"#, r#""subject":[],"subject":"#)
        }),
        ("signed-for-someone-else", SignatureInvalid, || {
            Ok(seal(
                PAYLOAD_TYPE,
                payload_of(&rebuilt_by(0))?.as_bytes(),
                1,
            ))
        }),
        (
            "provenance-passed-off-as-a-rebuild",
            SignatureInvalid,
            || {
                let line = statement(Role::Maker).sign(&key(0));
                let payload = payload_of(&line)?;
                let changed = payload.replace("pack:v1", "rebuild:v1");
                Ok(line.replace(&STANDARD.encode(payload), &STANDARD.encode(changed)))
            },
        ),
    ];
    for (name, code, write) in vectors {
        with_params(suite.invalid(name, code, move || Ok(write()?.into())));
    }
}

/// Each claim is a signer, whether it is about our file, and whether its line has an end.
fn check_joining(claims: Vec<(u8, bool, bool)>) -> Result<()> {
    let (mut text, mut expected) = (String::new(), Vec::new());
    for (signer, is_ours, has_line_end) in claims {
        let sha256 = Sha256::of(if is_ours { FILE } else { b"other" });
        let line = Statement::new(Role::Rebuilder, "a", sha256).sign(&key(signer));
        text += if has_line_end { &line } else { line.trim_end() };
        expected.extend((is_ours && signer < 2).then(|| key(signer).public_key()));
    }
    let signers = |bundle: &Bundle| {
        let found = bundle.about(Sha256::of(FILE), &trusted()).trusted;
        found.iter().map(|it| it.signer).collect::<Vec<_>>()
    };
    let mut bundle = Bundle::parse(text.as_bytes());
    ensure!(signers(&bundle) == expected, "after joining");
    bundle.add(&statement(Role::Rebuilder), &key(0));
    expected.retain(|signer| *signer != key(0).public_key());
    expected.push(key(0).public_key());
    ensure!(signers(&bundle) == expected, "after adding");
    Ok(())
}

fn they_check() -> Result<()> {
    let dir = tempfile::tempdir()?;
    fs::write(dir.path().join("file"), FILE)?;
    for (name, key) in ["0.pub", "1.pub"].into_iter().zip(trusted()) {
        fs::write(dir.path().join(name), key.to_openssh())?;
    }
    let check = |lines: String| {
        fs::write(dir.path().join("lines"), lines)?;
        let mut python = kit::python(
            "check_attestations.py",
            "securesystemslib, in_toto_attestation",
        )?;
        anyhow::Ok(kit::run(
            python
                .args(["lines", "file", "0.pub", "1.pub"])
                .current_dir(&dir),
        ))
    };
    let bare = Statement::new(Role::Rebuilder, "file", Sha256::of(FILE)).sign(&key(0));
    let types = check(statement(Role::Maker).sign(&key(0)) + &rebuilt_by(1) + &bare)??;
    let types = String::from_utf8(types)?;
    let roles = types.lines().map(|line| line.rsplit(':').nth(1));
    ensure!(
        roles.eq(["pack", "rebuild", "rebuild"].map(Some)),
        "{types}"
    );
    ensure!(
        check(rebuilt_by(2))?.is_err(),
        "a key that was not given passes"
    );
    Ok(())
}
