//! The results of a run as JUnit XML, one test suite per format.

use std::io;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, Event};

use super::Outcome;
use super::report::{Record, Report, Tally};

type Xml = Writer<Vec<u8>>;

pub(super) fn render(report: &Report) -> io::Result<Vec<u8>> {
    let mut xml = Writer::new_with_indent(Vec::new(), b' ', 2);
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    group(&mut xml, "testsuites", "conformance", &report.0, |xml| {
        report.by_format().try_for_each(|(format, records)| {
            group(xml, "testsuite", format, records, |xml| {
                records.iter().try_for_each(|record| test_case(xml, record))
            })
        })
    })?;
    Ok(xml.into_inner())
}

fn group(
    xml: &mut Xml,
    tag: &str,
    name: &str,
    records: &[Record],
    content: impl FnOnce(&mut Xml) -> io::Result<()>,
) -> io::Result<()> {
    let tally = Tally::of(records);
    xml.create_element(tag)
        .with_attribute(("name", name))
        .with_attribute(("tests", records.len().to_string().as_str()))
        .with_attribute(("failures", tally.failed.to_string().as_str()))
        .with_attribute(("skipped", tally.skipped.to_string().as_str()))
        .write_inner_content(content)
        .map(drop)
}

fn test_case(xml: &mut Xml, record: &Record) -> io::Result<()> {
    let element = xml
        .create_element("testcase")
        .with_attribute((
            "classname",
            format!("{}.{}", record.format, record.kind.name()).as_str(),
        ))
        .with_attribute(("name", record.name.as_str()))
        .with_attribute(("time", format!("{:.3}", record.seconds).as_str()));
    let (tag, message) = match &record.outcome {
        Outcome::Passed => return element.write_empty().map(drop),
        Outcome::Failed(message) => ("failure", message),
        Outcome::Skipped(message) => ("skipped", message),
    };
    // XML 1.0 cannot hold most control characters, even escaped.
    let message = message.replace(char::is_control, " ");
    element
        .write_inner_content(|xml| {
            xml.create_element(tag)
                .with_attribute(("message", message.as_str()))
                .write_empty()
                .map(drop)
        })
        .map(drop)
}
