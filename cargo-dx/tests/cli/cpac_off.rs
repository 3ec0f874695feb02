//! A build without the feature `cpac` still knows its commands.

use crate::support::Sandbox;

#[test]
fn each_command_prints_the_install_command() {
    let sandbox = Sandbox::new();
    sandbox.write("in", "CPBL\x01");
    for args in [
        "compress in -o out --backend xz --profile max",
        "decompress in -o out",
        "analyze in",
        "info in",
        "encrypt in --key key.pub",
        "decrypt in --key key",
        "keygen --recipient key",
    ] {
        sandbox.dx(args).exits(2).says("--features cpac");
    }
    assert_eq!(sandbox.names("."), ["in"]);
}
