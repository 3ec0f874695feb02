fn stamp_with_output_of(line: &str) {
    let output = std::process::Command::new("sh")
        .args(["-c", line])
        .output()
        .unwrap();
    assert!(output.status.success());
    println!(
        "cargo:rustc-env=STAMP={:?}",
        String::from_utf8_lossy(&output.stdout)
    );
}
