//! Stores a table, and puts the text back together from one.

use dx_core::{Cursor, Result};

use super::column_reader::Columns;
use super::column_text::FreeText;
use super::column_writer;
use super::table::Table;
use crate::memory;
use crate::transform::integers::{self, Integers};
use crate::transform::malformed;
use crate::transform::wire::{Fields, Output, Writer, cursor};

pub(super) fn write(table: &Table, free_text: FreeText, out: &mut Writer) {
    out.stream(&table.templates);
    integers::write(&table.records, out);
    out.size(table.columns.len());
    for index in 0..table.columns.len() {
        out.append(&column_writer::encode(index, &table.columns, free_text));
    }
}

pub(super) fn read(input: &mut Cursor, output: &mut Output, free_text: FreeText) -> Result<()> {
    let templates = input.string()?;
    let starts = template_starts(templates)?;
    let mut records = Integers::read(input)?;
    let mut columns = Columns::read(input, output.room(), free_text)?;
    // Without these two rules, empty fields and records could keep a reader busy for ever.
    let mut fields_left = output.room();
    while output.room() > 0 {
        let record_start = output.position();
        let mut template = cursor(&templates[*records.next_of(&starts)? as usize..]);
        loop {
            output.push(template.string()?)?;
            let Some(column) = template.size(usize::MAX)?.checked_sub(1) else {
                break;
            };
            fields_left = fields_left
                .checked_sub(1)
                .ok_or_else(|| malformed("there are more fields than bytes"))?;
            columns.restore_next(column, output)?;
        }
        if output.position() == record_start {
            return Err(malformed("a record is empty"));
        }
    }
    Ok(())
}

fn template_starts(templates: &[u8]) -> Result<Vec<u32>> {
    let mut rest = cursor(templates);
    let mut starts = Vec::new();
    while !rest.is_empty() {
        memory::push(&mut starts, (templates.len() - rest.rest().len()) as u32)?;
        rest.string()?;
        while rest.varint()? != 0 {
            rest.string()?;
        }
    }
    Ok(starts)
}
