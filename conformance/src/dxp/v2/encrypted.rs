//! Encrypted packages. Their keys are random, so the valid golden is kept as it was first written,
//! and the invalid ones are made from it.

use std::io::Cursor;

use anyhow::{Result, ensure};
use dx_core::Refusal::{HashMismatch, KeyRequired, SchemaInvalid};
use dx_core::keys::SigningKey;
use dx_core::{Archive, Discard, Format, ReadOptions, Spool};
use dx_dxp::{Dxp, Package};

use super::draft::{Block, Draft, at, locate, rehashed};
use super::second;
use crate::dxp::draft::{number, put};
use crate::dxp::invalid::flipped;
use crate::dxp::{DXP, has_refusal, one_thread, refused};
use crate::kit::{self, IDENTITY, Sample, samples, trees};
use crate::{Goldens, Kind, Suite};

type Change = fn(&mut Vec<Block>);

/// The seed of [`samples::key`].
fn seed() -> String {
    hex::encode(Vec::from_iter(0..32u8))
}

/// The golden's blocks, as `change` leaves them, under a tree that is right and no signature.
fn rearranged(change: Change) -> Result<Vec<u8>> {
    let file = std::fs::read(
        Goldens::default()
            .dir("dxp", Kind::Valid)
            .join("v2-encrypted.dxp"),
    )?;
    let block = |block| {
        let (record, bytes) = locate(&file, block);
        (number(&file, record + 12, 4), file[bytes].to_vec())
    };
    let mut blocks = (0..number(&file, at::BLOCK_COUNT, 4)).map(block).collect();
    change(&mut blocks);
    let mut file = Draft {
        file_count: 0,
        blocks,
    }
    .build();
    put(&mut file, at::FLAGS, &[4]);
    put(&mut file, at::NAME_HASH, &[0; 8]);
    put(&mut file, at::TIMESTAMP, &[0; 8]);
    Ok(rehashed(file))
}

pub fn add(suite: &mut Suite) {
    suite
        .foreign("v2-encrypted", || DXP.expect(&samples::package().signed()))
        .param(IDENTITY, seed())
        .about("`v2-package-default`, encrypted to the seeds of all sevens and of 0 to 31, and signed.");
    let unsigned = || rearranged(|_| {});
    suite
        .valid("v2-encrypted-for-another", unsigned, || {
            DXP.expect(&samples::package())
        })
        .param(IDENTITY, "07".repeat(32))
        .about("The same without its signature, for the other recipient.");
    suite.invalid("v2-encrypted-without-a-key", KeyRequired, unsigned);
    (suite.invalid("v2-encrypted-to-others", KeyRequired, unsigned))
        .param(IDENTITY, "08".repeat(32));
    #[rustfmt::skip] // One row for each.
    let faults: [(_, _, Change); 6] = [
        ("moved-block", HashMismatch, |blocks| blocks[2] = blocks[3].clone()),
        ("changed-block", HashMismatch, |blocks| blocks[4].1[0] ^= 1),
        ("changed-size", HashMismatch, |blocks| blocks[3].0 += 1),
        ("dropped-block", HashMismatch, |blocks| blocks.truncate(blocks.len() - 1)),
        ("wrong-commitment", HashMismatch, |blocks| blocks[0].1[0] ^= 1),
        ("recipient-cut-short", SchemaInvalid, |blocks| blocks[0].1.truncate(200)),
    ];
    for (name, code, change) in faults {
        let vector = suite.invalid(format!("v2-encrypted-{name}"), code, move || {
            rearranged(change)
        });
        vector.param(IDENTITY, seed());
    }

    suite.property("v2-encryption", 12, || trees::samples(3000), round_trip);
    suite.exhaustive("v2-encrypted-damage", || {
        let file = encrypt(&DXP.write(&second(samples::one_file()))?)?;
        let locked = |file: &[u8]| {
            Dxp.open(file.to_vec().into(), &ReadOptions::default())?
                .verify()
        };
        kit::every_flip(&file, |copy| {
            has_refusal(locked(copy).map(drop), "verifying it locked")
        })?;
        // Behind right hashes, only the cipher can notice. Other recipients' keys are not its concern.
        let mut behind_hashes = (locate(&file, 0).1.start..file.len()).step_by(7);
        behind_hashes.try_for_each(|offset| refused(&rehashed(flipped(file.clone(), offset))))
    });
}

fn encrypt(file: &[u8]) -> Result<Vec<u8>> {
    let mut out = Cursor::new(Vec::new());
    dx_dxp::encrypt(file, &[samples::key().public_key()], &mut out)?;
    Ok(out.into_inner())
}

fn round_trip(mut sample: Sample) -> Result<()> {
    sample.metadata.name = "a-name-to-hide".into();
    let plain = DXP.write(&second(sample.clone()))?;
    let file = encrypt(&plain)?;
    ensure!(file != encrypt(&plain)?, "the key was used twice");
    let paths = sample.tree.items().iter().map(|item| item.path().as_str());
    for secret in paths
        .chain([&*sample.metadata.name])
        .filter(|it| it.len() >= 8)
    {
        let shows = file.windows(secret.len()).any(|it| it == secret.as_bytes());
        ensure!(!shows, "{secret:?} shows");
    }

    let locked = || Package::from_bytes(file.clone().into(), &ReadOptions::default());
    ensure!(locked()?.is_locked() && locked()?.verify().is_ok());
    has_refusal(locked()?.unpack(&Discard), "unpacking without a key")?;
    let stranger = SigningKey::from_seed([8; 32]);
    has_refusal(locked()?.unlock(&[stranger]).map(drop), "a wrong key")?;

    let (package, spool) = (locked()?.unlock(&[samples::key()])?, Spool::new()?);
    Dxp.stream(&mut &file[..], &one_thread(), &spool)?;
    let streamed = spool.into_tree()?;
    for item in sample.tree.items() {
        let (path, content) = (item.path().as_str(), item.content().to_vec()?);
        let member = package
            .get(path)?
            .map(|member| member.content())
            .transpose()?;
        let arrived = streamed
            .get(path)
            .map(|it| it.content().to_vec())
            .transpose()?;
        ensure!(
            member.as_deref() == Some(&content[..]) && arrived == Some(content),
            "in {path:?}"
        );
    }
    let mut decrypted = Cursor::new(Vec::new());
    package.decrypt(&mut decrypted)?;
    kit::same_bytes(&plain, decrypted.get_ref())
}
