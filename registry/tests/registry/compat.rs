//! The samples in `tests/compat/registry` were written by the first release. Never regenerate them.

use std::fs;
use std::path::{Path, PathBuf};

use imc_registry::{Lock, SecretKey};

use crate::shop::{Shop, folder};

/// The public half of `sample.key`.
pub(crate) const KEY: &str = "ed25519:cBPfQ5rCetRqsc4IM6sB+cp0eND6rRVe51fSZlOgdeQ=";

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/compat/registry").join(name)
}

pub(crate) fn read(name: &str) -> Vec<u8> {
    fs::read(path(name)).unwrap()
}

/// A machine elsewhere, so that nothing is written among the samples.
fn machine() -> Shop {
    let shop = Shop::with(&[]);
    shop.machine(&[path("folder").to_str().unwrap()], &format!("acme = [\"{KEY}\"]"));
    shop
}

#[test]
fn the_sample_lock_file_still_pins_and_is_written_the_same() {
    let (shop, sample) = (machine(), read("machine.lock"));
    fs::write(shop.path("machine.lock"), &sample).unwrap();
    assert_eq!(shop.version("acme/valve@1"), "1.0.0");
    assert_eq!(Lock::parse("machine.lock", &sample).unwrap().to_string().into_bytes(), sample);
}

#[test]
fn the_sample_folder_still_serves_and_its_yank_holds() {
    assert_eq!(machine().version("acme/valve@1"), "1.1.0");
    assert!(machine().resolve("acme/valve@1.2").err().unwrap().to_string().contains("1.2.0 (yanked)"));
}

#[test]
fn the_sample_key_still_signs_the_same() {
    let (shop, key) = (machine(), SecretKey::parse(&read("sample.key")).unwrap());
    assert_eq!(key.public().to_string(), KEY);
    folder(shop.path("store")).publish(&shop.resolve("acme/valve@=1.0.0").unwrap().wasm, &key).unwrap();
    let pinned = Lock::parse("machine.lock", &read("machine.lock")).unwrap();
    assert_eq!(shop.manifest()["annotations"]["imc.signature"], pinned.pins()[0].signature);
}
