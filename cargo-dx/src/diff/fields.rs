//! How two JSON documents differ, field by field.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::Value;

/// A field with both its values. One that is absent is null.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct FieldChange {
    /// The keys that lead to it, joined by dots.
    pub field: String,
    pub left: Value,
    pub right: Value,
}

pub(crate) fn compare_fields(left: &Value, right: &Value) -> Vec<FieldChange> {
    let (Value::Object(left_fields), Value::Object(right_fields)) = (left, right) else {
        let change = || FieldChange {
            field: String::new(),
            left: left.clone(),
            right: right.clone(),
        };
        return Vec::from_iter((left != right).then(change));
    };
    let keys: BTreeSet<_> = left_fields.keys().chain(right_fields.keys()).collect();
    let mut changes = Vec::new();
    for key in keys {
        for mut change in compare_fields(&left[key], &right[key]) {
            change.field = if change.field.is_empty() {
                key.clone()
            } else {
                format!("{key}.{}", change.field)
            };
            changes.push(change);
        }
    }
    changes
}
