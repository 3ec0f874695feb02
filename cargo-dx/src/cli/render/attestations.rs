//! Who attests a rebuild, for people.

use std::collections::BTreeSet;

use crate::cli::shell::Shell;
use crate::diff::Verdict;
use crate::rebuild::{Tally, Verification};

pub(super) fn show(verification: &Verification, shell: &Shell) {
    if let Some(tally) = &verification.tally {
        show_tally(tally, shell);
    }
    if let Some(file) = &verification.attestation_file {
        shell.status("Attested", format_args!("this rebuild in {file}"));
    }
}

fn show_tally(tally: &Tally, shell: &Shell) {
    for rebuilder in &tally.rebuilders {
        let role = if rebuilder.is_maker {
            ", who also made it,"
        } else {
            ""
        };
        let result = match rebuilder.verdict {
            Verdict::Identical => "the same bytes",
            _ => "the same files",
        };
        let source = match (
            &rebuilder.commit,
            &rebuilder.repository,
            rebuilder.source_sha256,
        ) {
            (Some(commit), Some(repository), _) => format!("commit {commit} of {repository}"),
            (Some(commit), None, _) => format!("commit {commit}"),
            (None, _, Some(sha256)) => format!("the source archive with SHA-256 {sha256}"),
            (None, _, None) => "a source without a commit".to_owned(),
        };
        let signer = &rebuilder.signer;
        shell.status(
            "Attested",
            format_args!("{signer}{role} got {result} from {source}"),
        );
    }
    let commits: BTreeSet<_> = tally.rebuilders.iter().flat_map(|it| &it.commit).collect();
    if commits.len() > 1 {
        shell.warn("the rebuilders name different commits");
    }
}
