//! Ed25519 keys, in the files that OpenSSH and OpenSSL write, and detached signatures.

pub mod minisign;
mod private;
mod public;
pub mod sshsig;

pub use private::SigningKey;
pub use public::PublicKey;

/// An Ed25519 signature.
pub type Signature = [u8; 64];

/// The first PEM block labelled `label`, without the indentation, blank lines and surrounding text
/// that a secret store or an editor adds.
pub fn pem_block(text: &str, label: &str) -> Option<zeroize::Zeroizing<String>> {
    let (begin, end) = (
        format!("-----BEGIN {label}-----"),
        format!("-----END {label}-----"),
    );
    let (body, _) = text.split_once(&begin)?.1.split_once(&end)?;
    // CI variables often hold the two characters `\n` in place of line ends.
    let body = zeroize::Zeroizing::new(body.replace("\\n", "\n"));
    let digits = zeroize::Zeroizing::new(
        body.chars()
            .filter(|c| !c.is_whitespace())
            .collect::<Vec<_>>(),
    );
    let width = if label.contains("SSH") { 70 } else { 64 };
    let mut block = zeroize::Zeroizing::new(begin);
    for line in digits.chunks(width) {
        block.push('\n');
        block.extend(line);
    }
    block.push('\n');
    block.push_str(&end);
    block.push('\n');
    Some(block)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_survive_both_encodings_and_careless_pasting() {
        let key = SigningKey::from_seed([7; 32]);
        for pem in [key.to_openssh().unwrap(), key.to_pkcs8().unwrap()] {
            for text in [
                pem.to_string(),
                pem.replace('\n', "\r\n  "),
                pem.replace('\n', "\\n"),
                pem.replace('\n', " "),
            ] {
                assert_eq!(
                    SigningKey::parse(text.as_bytes(), None)
                        .unwrap()
                        .public_key(),
                    key.public_key()
                );
            }
        }
        let public = key.public_key();
        let listing = format!(
            "# release keys\nci@example.org {} laptop\n",
            public.to_openssh()
        );
        assert_eq!(PublicKey::parse_all(listing.as_bytes()).unwrap(), [public]);
    }

    #[test]
    fn a_key_that_is_revoked_restricted_or_only_mentioned_is_not_trusted() {
        let key = SigningKey::from_seed([7; 32]).public_key().to_openssh();
        let parse = |before: &str| PublicKey::parse_all(format!("{before} {key}").as_bytes());
        for before in [
            "@revoked *",
            "@cert-authority *",
            "ci cert-authority",
            "ci valid-before=\"20200101\"",
            "ssh-rsa AAAAB3NzaC1yc2E replaces",
        ] {
            assert!(parse(before).is_err(), "{before}");
        }
        for before in ["", "@team", "ssh-signer", "ci namespaces=\"file\""] {
            assert!(parse(before).is_ok(), "{before}");
        }
    }

    #[test]
    fn a_detached_signature_covers_its_message() {
        let key = SigningKey::from_seed([7; 32]);
        let signature = sshsig::sign(&key, b"release").unwrap();
        assert_eq!(
            sshsig::verify(signature.as_bytes(), b"release").unwrap(),
            key.public_key()
        );
        assert!(sshsig::verify(signature.as_bytes(), b"relea5e").is_err());
    }
}
