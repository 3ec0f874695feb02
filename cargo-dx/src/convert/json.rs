//! JSON whose objects keep their order, which decides what Node makes of `exports`.
//!
//! serde_json's own values keep it only with a feature that any other crate could turn on or off.

use std::collections::HashMap;
use std::fmt;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde::{Deserialize, Serialize, Serializer};

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(untagged)]
pub(super) enum Json {
    Text(String),
    List(Vec<Json>),
    Object(
        #[serde(deserialize_with = "read_pairs", serialize_with = "write_pairs")]
        Vec<(String, Json)>,
    ),
    Other(serde_json::Value),
}

impl Json {
    /// The value at `key` of an object; null if there is none.
    pub fn get(&self, key: &str) -> &Self {
        static NULL: Json = Json::Other(serde_json::Value::Null);
        self.pairs()
            .iter()
            .find(|(name, _)| name == key)
            .map_or(&NULL, |(_, value)| value)
    }

    pub fn pairs(&self) -> &[(String, Self)] {
        match self {
            Self::Object(pairs) => pairs,
            _ => &[],
        }
    }

    /// The items of a list, or the value alone.
    pub fn one_or_many(&self) -> &[Self] {
        match self {
            Self::List(items) => items,
            _ if self.is_null() => &[],
            _ => std::slice::from_ref(self),
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Other(serde_json::Value::Null))
    }

    /// A string as it is, null as nothing, and anything else as compact JSON.
    pub fn text(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            _ if self.is_null() => String::new(),
            _ => serde_json::to_string(self).unwrap_or_default(),
        }
    }
}

/// As in JavaScript, a repeated key keeps its first place and takes its last value.
fn read_pairs<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<(String, Json)>, D::Error> {
    struct Pairs;

    impl<'de> Visitor<'de> for Pairs {
        type Value = Vec<(String, Json)>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            let (mut pairs, mut places) = (Self::Value::new(), HashMap::new());
            while let Some((key, value)) = map.next_entry::<String, Json>()? {
                let place = *places.entry(key.clone()).or_insert(pairs.len());
                match pairs.get_mut(place) {
                    Some(pair) => pair.1 = value,
                    None => pairs.push((key, value)),
                }
            }
            Ok(pairs)
        }
    }

    deserializer.deserialize_map(Pairs)
}

fn write_pairs<S: Serializer>(pairs: &[(String, Json)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().map(|(key, value)| (key, value)))
}
