//! Names with variables in braces, such as `{name}-v{version}-{target}`.

use serde::Deserialize;

use super::Triple;
use super::settings::suggestion;

const VARIABLES: [&str; 7] = ["name", "version", "target", "bin", "arch", "os", "exe"];

/// A template that has only known variables.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Template(String);

/// What the variables stand for.
#[derive(Clone, Debug)]
pub(crate) struct Variables<'a> {
    pub name: &'a str,
    pub version: String,
    /// `source` in an artifact of sources.
    pub target: &'a str,
    pub bin: &'a str,
}

impl Template {
    pub fn has(&self, variable: &str) -> bool {
        let mut found = false;
        let _ = expand(&self.0, |name| {
            found |= name == variable;
            Some("")
        });
        found
    }

    pub fn render(&self, variables: &Variables<'_>) -> String {
        let triple = Triple(variables.target);
        let rendered = expand(&self.0, |name| {
            Some(match name {
                "name" => variables.name,
                "version" => &variables.version,
                "target" => variables.target,
                "bin" => variables.bin,
                "arch" => triple.arch(),
                "os" => triple.os(),
                _ => triple.executable_suffix(),
            })
        });
        rendered.unwrap_or_default()
    }
}

impl TryFrom<String> for Template {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match expand(&text, |name| VARIABLES.contains(&name).then_some("")) {
            Ok(_) => Ok(Self(text)),
            Err(Fault::Brace) => Err(format!("the braces in {text:?} do not pair up")),
            Err(Fault::Unknown(name)) => {
                let hint = suggestion(name, VARIABLES)
                    .unwrap_or_else(|| format!("the variables are {}", VARIABLES.join(", ")));
                Err(format!("there is no variable `{name}`; {hint}"))
            }
        }
    }
}

/// Why a template cannot be expanded.
#[derive(Debug)]
pub(crate) enum Fault<'a> {
    Brace,
    Unknown(&'a str),
}

/// `text` with each `{variable}` or `{ variable }` replaced by its `value`.
pub(crate) fn expand<'t, 'v>(
    text: &'t str,
    mut value: impl FnMut(&str) -> Option<&'v str>,
) -> Result<String, Fault<'t>> {
    let mut expanded = String::new();
    for (index, piece) in text.split('{').enumerate() {
        let mut literal = piece;
        if index > 0 {
            let (name, rest) = piece.split_once('}').ok_or(Fault::Brace)?;
            expanded.push_str(value(name.trim()).ok_or(Fault::Unknown(name.trim()))?);
            literal = rest;
        }
        if literal.contains('}') {
            return Err(Fault::Brace);
        }
        expanded.push_str(literal);
    }
    Ok(expanded)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_are_replaced_and_mistakes_named() {
        let variables = Variables {
            name: "du-dust",
            version: "1.2.0".to_owned(),
            target: "x86_64-pc-windows-msvc",
            bin: "dust",
        };
        let render =
            |text: &str| Template::try_from(text.to_owned()).map(|it| it.render(&variables));
        assert_eq!(
            render("{bin}-v{ version }_{os}_{arch}{exe}").unwrap(),
            "dust-v1.2.0_windows_x86_64.exe"
        );
        assert!(
            render("{verison}")
                .unwrap_err()
                .contains("did you mean `version`?")
        );
        for unpaired in ["{name", "name}", "{{name}}"] {
            assert!(render(unpaired).unwrap_err().contains("do not pair up"));
        }
    }
}
