//! What every command is given: the terminal, and the context that it hands to the engines.

use std::sync::Arc;

use dx_core::keys::SigningKey;
use dx_core::{ReadOptions, Threads};

use super::options::Global;
use super::shell::Shell;
use crate::system::context::Context;

/// One run of one command. It stands in wherever an engine wants a [`Context`].
#[derive(Debug)]
pub(crate) struct Invocation {
    pub shell: Arc<Shell>,
    context: Context,
}

impl Invocation {
    pub fn new(global: &Global, identities: Vec<SigningKey>) -> Self {
        let mut read = ReadOptions::default();
        read.identities = identities.leak();
        read.threads = Threads::new(global.jobs.unwrap_or(0));
        read.optional_codec = global.allow_zstd;
        if let Some(max_size) = global.max_size {
            (read.limits.max_size, read.limits.max_ratio) = (max_size, 0);
        }
        if let Some(max_entries) = global.max_entries {
            let for_names = max_entries.saturating_mul(256);
            read.limits.max_entries = max_entries;
            read.limits.max_table_size = read.limits.max_table_size.max(for_names);
        }
        let shell = Arc::new(Shell::new(global));
        let context = Context::new(shell.clone(), shell.cargo_flags(), global.jobs, read);
        Self { shell, context }
    }
}

impl std::ops::Deref for Invocation {
    type Target = Context;

    fn deref(&self) -> &Context {
        &self.context
    }
}
