//! Which files a crate must have, and which it may not.

use super::{CRATE, library, publish, verify_changed};

const FILES: [(&str, &str); 9] = [
    ("README.md", "read me"),
    (".hidden", "hidden"),
    ("build.rs", "fn main() {}"),
    ("data/kept.txt", "kept"),
    ("data/large.bin", "large"),
    ("data/deep/large.bin", "large"),
    ("src/target/mod.rs", "// code"),
    ("inner/Cargo.toml", "package.name = 'inner'"),
    ("inner/src/lib.rs", "// inner"),
];

#[test]
fn the_files_are_exactly_those_that_cargo_lists() {
    for rules in [
        "",
        "exclude = ['*.bin', '!data/deep/*', '/build.rs', 'README.md', '.*']",
        "include = ['/src', 'data/**', '!large.bin', '.hidden', 'inner']",
    ] {
        let sandbox = library(rules, &FILES);
        verify_changed(&sandbox, || ()).exits(0);
        sandbox.copy(CRATE, "honest");
        for (path, content) in FILES.into_iter().filter(|it| !it.0.starts_with("inner")) {
            let outcome = verify_changed(&sandbox, || {
                let file = format!("{CRATE}/{path}");
                match sandbox.path(&format!("honest/{path}")).exists() {
                    true => std::fs::remove_file(sandbox.path(&file)).unwrap(),
                    false => _ = sandbox.write(&file, content),
                }
            });
            assert_eq!(outcome.status, Some(1), "{rules}: {path}: {outcome:?}");
        }
    }
}

#[test]
fn symlinks_are_followed_inside_the_repository_only() {
    let sandbox = library("", &[("shared/a.txt", "a"), ("shared/b.txt", "b")]);
    sandbox.symlink("shared", "repo/linked");
    publish(sandbox.commit("repo"), "repo");
    verify_changed(&sandbox, || ()).exits(0);
    verify_changed(&sandbox, || {
        _ = sandbox.remove(&format!("{CRATE}/linked/b.txt"))
    })
    .exits(1)
    .says("linked/b.txt is missing");

    sandbox.write("outside.txt", "not the repository's");
    sandbox.symlink("../outside.txt", "repo/out.txt");
    publish(sandbox.commit("repo"), "repo");
    verify_changed(&sandbox, || ()).exits(1).says("out.txt");
}
