//! The first revision of a DXL file.

use dx_core::Result;

use super::draft::Draft;
use crate::model::Contents;
use crate::read::Lock;

impl Contents {
    /// The DXL form, with an empty log. The same contents always give the same bytes.
    pub fn to_lock(&self) -> Result<Lock> {
        let mut draft = Draft::new(self.ecosystem);
        draft.document = draft.heap.document(&self.document)?;
        for package in &self.packages {
            let row = draft.new_row(package)?;
            draft.rows.push(row);
        }
        let lock = draft.finish()?;
        // Only a reader knows whether the file stays within the allowance for shared items.
        lock.check_tables()?;
        Ok(lock)
    }
}
