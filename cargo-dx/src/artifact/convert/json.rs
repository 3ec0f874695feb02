//! JSON whose objects keep their order, which decides what Node makes of `exports`.
//!
//! serde_json's own values keep it only with a feature that any other crate could turn on or off.

use std::collections::HashMap;
use std::fmt;

use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Serialize, Serializer};

#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub(super) enum Json {
    Text(String),
    List(Vec<Json>),
    Object(#[serde(serialize_with = "write_pairs")] Vec<(String, Json)>),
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

/// Not derived: an untagged enum is buffered anew at each level, so nesting would multiply its memory.
impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(JsonVisitor)
    }
}

struct JsonVisitor;

impl<'de> Visitor<'de> for JsonVisitor {
    type Value = Json;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json::Other(serde_json::Value::Null))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Json, E> {
        Ok(Json::Other(value.into()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Json, E> {
        Ok(Json::Other(value.into()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Json, E> {
        Ok(Json::Other(value.into()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Json, E> {
        Ok(Json::Other(value.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json, E> {
        Ok(Json::Text(text.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Json, A::Error> {
        let items = std::iter::from_fn(|| list.next_element().transpose());
        items.collect::<Result<_, _>>().map(Json::List)
    }

    /// As in JavaScript, a repeated key keeps its first place and takes its last value.
    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Json, A::Error> {
        let (mut pairs, mut places) = (Vec::<(String, Json)>::new(), HashMap::new());
        while let Some((key, value)) = map.next_entry::<String, Json>()? {
            let place = *places.entry(key.clone()).or_insert(pairs.len());
            match pairs.get_mut(place) {
                Some(pair) => pair.1 = value,
                None => pairs.push((key, value)),
            }
        }
        Ok(Json::Object(pairs))
    }
}

fn write_pairs<S: Serializer>(pairs: &[(String, Json)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().map(|(key, value)| (key, value)))
}
