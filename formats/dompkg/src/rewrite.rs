//! Carries what this version does not understand from a package into its rewritten form.

use std::collections::HashMap;

use dx_core::Result;

use crate::header::Header;
use crate::json::{self, Object};
use crate::manifest::Manifest;
use crate::tlv::{self, Record};

pub struct Original<'a> {
    block: &'a [u8],
    manifest: Object<'a>,
    /// The manifest as this version would have written it. What it lacks is unknown.
    known: Object<'static>,
}

impl<'a> Original<'a> {
    pub fn parse(package: &'a [u8]) -> Result<Self> {
        let block = Header::parse(package)?.manifest.of(package);
        let manifest = Object::parse(tlv::json_manifest(block)?)?;
        let known = Manifest::from_object(&manifest)?.to_object()?;
        Ok(Self {
            block,
            manifest,
            known,
        })
    }

    pub fn has_unknown_fields(&self) -> bool {
        tlv::records(self.block).count() > 1 || self.manifest.to_json() != self.known.to_json()
    }

    /// The original manifest block, with `manifest` in place of its known fields.
    pub fn block_with(&self, manifest: Object) -> Result<Vec<u8>> {
        let json = merge_objects(manifest, &self.manifest, &self.known)?;
        let mut block = Vec::new();
        for record in tlv::records(self.block) {
            let Record { kind, mut value } = record?;
            if kind == tlv::JSON_MANIFEST {
                value = json.as_bytes();
            }
            Record { kind, value }.append_to(&mut block)?;
        }
        Ok(block)
    }
}

/// `new`, with the members, at any depth, that `old` has and `known` lacks.
fn merge(new: &str, old: &str, known: &str) -> Result<String> {
    let all_start_with = |mark| [new, old, known].iter().all(|text| text.starts_with(mark));
    if old != known && all_start_with('{') {
        let [new, old, known] = [new, old, known].map(|text| Object::parse(text.as_bytes()));
        merge_objects(new?, &old?, &known?)
    } else if old != known && all_start_with('[') {
        merge_arrays(new, old, known)
    } else {
        Ok(new.to_owned())
    }
}

fn merge_objects(mut new: Object, old: &Object, known: &Object) -> Result<String> {
    for (key, old_value) in &old.0 {
        match (new.text(key), known.text(key)) {
            (Some(value), Some(known_value)) => new.set(key, merge(value, old_value, known_value)?),
            (None, None) => new.set(key, old_value.to_string()),
            _ => {}
        }
    }
    Ok(new.to_json())
}

fn merge_arrays(new: &str, old: &str, known: &str) -> Result<String> {
    // A file is the same file while it has its path; anything else, while it is unchanged.
    let identity = |element: &str| {
        let object = Object::parse(element.as_bytes()).unwrap_or_default();
        object.text("path").unwrap_or(element).to_owned()
    };
    let pairs = json::elements(old)?.into_iter().zip(json::elements(known)?);
    let extended: HashMap<_, _> = pairs
        .filter(|(old, known)| old != known)
        .map(|(old, known)| (identity(known), (old, known)))
        .collect();
    let merged =
        json::elements(new)?
            .into_iter()
            .map(|element| match extended.get(&identity(element)) {
                Some((old, known)) => merge(element, old, known),
                None => Ok(element.to_owned()),
            });
    Ok(json::array(merged.collect::<Result<Vec<_>>>()?.into_iter()))
}
