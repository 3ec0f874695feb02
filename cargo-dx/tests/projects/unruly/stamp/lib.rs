use std::collections::HashSet;
use std::time::{Instant, SystemTime};

#[proc_macro]
pub fn stamp(_: proc_macro::TokenStream) -> proc_macro::TokenStream {
    let order: HashSet<_> = (0..20).collect();
    let text = format!("{order:?} {:?} {:?} {}", SystemTime::now(), Instant::now(), std::process::id());
    format!("{text:?}").parse().unwrap()
}
