//! The exported JSON view. It is for inspection: nothing reads a package back from it.

use dx_core::{Refusal, Result, Sha256};
use serde::Serialize;

use crate::chunk::Chunk;
use crate::header::{FORMAT_VERSION, Header};
use crate::json::Object;
use crate::tlv::{self, Record};

/// The view of an empty record is twenty times its size.
const MAX_RECORDS: usize = 100_000;

#[derive(Serialize)]
struct RecordView {
    r#type: u16,
    length: usize,
    sha256: Sha256,
}

/// The manifest and the signature block, which opening has checked, appear as they are stored.
pub fn export(package: &[u8], header: Header, chunks: &[Chunk]) -> Result<String> {
    let block = header.manifest.of(package);
    if tlv::records(block).nth(MAX_RECORDS).is_some() {
        return Err(Refusal::LimitExceeded.because(format!(
            "the manifest has more than {MAX_RECORDS} TLV records, too many for the JSON view"
        )));
    }
    let records = tlv::records(block).map(|record| {
        record.map(|Record { kind, value }| RecordView {
            r#type: kind,
            length: value.len(),
            sha256: Sha256::of(value),
        })
    });
    let signature = match header.signature.of(package) {
        [] => b"null",
        block => block,
    };
    let mut view = Object::default();
    view.set("chunks", to_json(&chunks)?);
    view.set("content_hash", to_json(&header.content_hash(package))?);
    view.set("format_version", FORMAT_VERSION.to_string());
    view.set(
        "manifest",
        String::from_utf8_lossy(tlv::json_manifest(block)?),
    );
    view.set("sections", to_json(&header)?);
    view.set("signature", String::from_utf8_lossy(signature));
    view.set("tlv", to_json(&records.collect::<Result<Vec<_>>>()?)?);
    Ok(view.to_json())
}

fn to_json(value: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string(value).map_err(std::io::Error::from)?)
}
