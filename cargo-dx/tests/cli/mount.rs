//! `mount`.

use crate::support::Sandbox;

#[cfg(not(all(feature = "mount", target_os = "linux")))]
#[test]
fn a_build_without_it_says_how_to_get_it() {
    Sandbox::new()
        .dx("mount app.dxp mnt")
        .exits(2)
        .says("--features mount");
}

#[cfg(all(feature = "mount", target_os = "linux"))]
#[test]
#[ignore = "needs FUSE"]
fn a_mounted_artifact_is_its_tree_and_an_interrupt_unmounts_it() {
    use std::fs;
    use std::io::{BufRead, BufReader};
    use std::process::Stdio;

    let sandbox = Sandbox::new();
    sandbox
        .write("tree/a/large", crate::delta::noise(300_000))
        .write("tree/a.txt", "sorts between the folder and what it holds")
        .write("tree/empty", "");
    for number in 0..300 {
        sandbox.write(&format!("tree/many/file-{number}"), number.to_string());
    }
    sandbox.run(".", "ln -s a/large tree/link");
    sandbox.run(".", "mkdir mnt tree/hollow");
    for file in ["app.dxp", "app.tar.gz"] {
        sandbox.dx(&format!("pack --dir tree -o {file}")).exits(0);
        let mut mount = sandbox.dx_command(".", &format!("mount {file} mnt"));
        let mut child = mount.stderr(Stdio::piped()).spawn().unwrap();
        let (mut stderr, mut said) = (BufReader::new(child.stderr.take().unwrap()), String::new());
        stderr.read_line(&mut said).unwrap();
        let mut diff = sandbox.command(".", "diff");
        let compared = diff
            .args(["-r", "--no-dereference", "tree", "mnt"])
            .output();
        let written = fs::write(sandbox.path("mnt/new"), "");
        let mut stop = sandbox.command(".", "sh");
        stop.args(["-c", &format!("kill -TERM {}", child.id())])
            .status()
            .unwrap();
        child.wait().unwrap();

        assert!(said.contains("Mounted"), "{said}");
        assert!(compared.as_ref().unwrap().status.success(), "{compared:?}");
        assert_eq!(
            written.unwrap_err().kind(),
            std::io::ErrorKind::ReadOnlyFilesystem
        );
        assert!(sandbox.names("mnt").is_empty());
        sandbox
            .dx(&format!("mount {file} tree"))
            .exits(2)
            .says("in use");
    }
}
