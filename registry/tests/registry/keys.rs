use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use imc_registry::SecretKey;

use crate::shop::{Shop, fails, notices, notify};

#[test]
fn a_key_is_for_its_owner_alone_and_is_never_replaced() {
    let shop = Shop::with(&[]);
    let path = shop.path("acme.key");
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    fails(SecretKey::create(&path), "exists already");
    assert_eq!(SecretKey::load(&path, notify).unwrap().public(), shop.key.public());
    assert_eq!(notices(), "");

    fs::set_permissions(&path, Permissions::from_mode(0o644)).unwrap();
    SecretKey::load(&path, notify).unwrap();
    assert!(notices().contains("others can read the key"));
}

#[test]
fn a_key_survives_editors_and_secret_stores() {
    let shop = Shop::with(&[]);
    let pem = fs::read_to_string(shop.path("acme.key")).unwrap();
    let utf16: Vec<u8> = format!("\u{feff}{pem}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [pem.replace('\n', "\r\n"), pem.replace('\n', " "), format!("\u{feff}acme's key\n\n  {pem}\n")];
    for bytes in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        assert_eq!(SecretKey::parse(&bytes).unwrap().public(), shop.key.public());
    }
}

#[test]
fn what_is_no_signing_key_is_named() {
    let shop = Shop::with(&[]);
    let pem = fs::read_to_string(shop.path("acme.key")).unwrap();
    for (text, expected) in [
        (String::new(), "is not a key file"),
        (shop.key.public().to_string(), "holds a public key"),
        (pem[..60].to_owned(), "is cut short"),
        (pem.repeat(2), "more than one key"),
        (pem.replace("PRIVATE", "ENCRYPTED PRIVATE"), "is encrypted"),
        // The algorithm identifier of X25519.
        (pem.replace("K2Vw", "K2Vu"), "another kind of key"),
    ] {
        let problem = SecretKey::parse(text.as_bytes()).err().unwrap();
        assert!(problem.contains(expected), "{problem}");
    }
}
