//! `verify --rebuild`.

use crate::support::Sandbox;

#[test]
fn a_second_checkout_gives_the_same_artifact() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "maker").commit("maker");
    sandbox.dx_in("maker", "pack -o ../app.dxp").exits(0);
    sandbox.run(".", "git clone -q maker stranger");
    sandbox
        .dx("verify app.dxp --rebuild --from stranger")
        .exits(0)
        .says("Identical");
}
