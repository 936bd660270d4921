//! Whatever is read may be garbled: that never panics, and never lets other bytes through.

use std::fs;

use imc_contract::Digest;
use imc_registry::{Location, Lock, Pin, PublicKey, Query, SecretKey, search};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{RngSeed, TestRunner};
use semver::Version;

use crate::compat;
use crate::shop::{Shop, valve};

fn for_all<S: Strategy>(values: S, check: impl Fn(S::Value)) {
    let config = ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() };
    let outcome = TestRunner::new(config).run(&values, |value| {
        check(value);
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

/// `sample` with a few short runs of bytes replaced, mostly by text.
fn garbled(sample: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let run = prop::collection::vec(prop_oneof![4 => b' '..=b'~', 1 => any::<u8>()], 0..3);
    prop::collection::vec((any::<Index>(), 0..3_usize, run), 1..3).prop_map(move |edits| {
        let mut bytes = sample.clone();
        for (at, removed, run) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..(at + removed).min(bytes.len()), run);
        }
        bytes
    })
}

#[test]
fn a_lock_file_reads_back_as_written() {
    let pin = ("\\PC{0,9}", 0..3_u64, any::<u64>(), "(?s).{0,9}").prop_map(|(name, major, minor, text)| Pin {
        name: name.into(),
        requirement: format!(">={major}").parse().unwrap(),
        version: Version::new(major, minor, 0),
        digest: Digest::of(text.as_bytes()),
        key: text.clone(),
        signature: text,
    });
    for_all(prop::collection::vec(pin, 0..4), |pins| {
        let mut lock = Lock::default();
        pins.into_iter().for_each(|pin| lock.insert(pin));
        assert_eq!(Lock::parse("machine.lock", lock.to_string().as_bytes()).unwrap(), lock);
    });
}

#[test]
fn a_garbled_lock_file_is_named_or_reads_back() {
    for_all(garbled(compat::read("machine.lock")), |bytes| match Lock::parse("machine.lock", &bytes) {
        Ok(lock) => assert_eq!(Lock::parse("machine.lock", lock.to_string().as_bytes()).unwrap(), lock),
        Err(error) => assert!(error.to_string().contains("machine.lock"), "{error}"),
    });
}

#[test]
fn a_garbled_key_is_refused_or_is_a_key() {
    for_all(garbled(compat::read("sample.key")), |bytes| {
        if let Ok(key) = SecretKey::parse(&bytes) {
            assert_eq!(key.public().to_string().parse(), Ok(key.public()));
        }
    });
    for_all(garbled(compat::KEY.into()), |bytes| {
        let text = String::from_utf8_lossy(&bytes);
        if let Ok(key) = text.parse::<PublicKey>() {
            assert_eq!(key.to_string(), text.trim());
        }
    });
}

#[test]
fn a_location_reads_back_as_shown_and_never_shows_a_password() {
    let texts =
        "((https?|oci|ftp)://)?(u:hunter2@)?([a-cA.]{0,5}|\\[::1\\]|localhost)(:[0-9]{0,6})?(/[a-b./?#%é]{0,6})?";
    for_all(prop_oneof![texts, "\\PC{0,12}"], |text| match text.parse::<Location>() {
        Ok(server @ Location::Server(_)) => {
            assert_eq!(server.to_string().parse().as_ref(), Ok(&server));
            assert!(!server.to_string().contains("hunter2"));
        }
        Ok(Location::Folder(_)) => assert!(!text.contains("://")),
        Err(problem) => assert!(!problem.contains("hunter2"), "{problem}"),
    });
}

#[test]
fn a_location_is_plain_http_only_on_loopback_or_when_it_says_so() {
    for (text, shown) in [
        ("localhost:5000", "http://localhost:5000"),
        ("oci://[::1]:5000/a/", "http://[::1]:5000/a"),
        ("oci://Registry.Example.com/plant", "https://registry.example.com/plant"),
        ("localhost.example.com:80", "https://localhost.example.com:80"),
        ("http://example.com:443", "http://example.com:443"),
        ("../my.registry/a", "../my.registry/a"),
    ] {
        assert_eq!(text.parse::<Location>().unwrap().to_string(), shown);
    }
    assert!("example.com/plant".parse::<Location>().unwrap_err().contains("a server or a folder"));
}

#[test]
fn a_garbled_index_or_manifest_gives_the_signed_bytes_or_none() {
    let shop = Shop::with(&["1.0.0"]);
    let (index, manifest) = (shop.index().to_string(), shop.manifest().to_string());
    let check = || {
        search(&Query::default(), &[shop.registry()]);
        if let Ok(resolved) = shop.resolver().unwrap().resolve(&"acme/valve@1".parse().unwrap()) {
            assert_eq!(*resolved.wasm, valve("1.0.0"));
        }
    };
    for_all(garbled(manifest.into_bytes()), |bytes| {
        let digest = shop.put_blob(&bytes);
        shop.edit_index(|index| index["manifests"][0]["digest"] = digest.to_string().into());
        check();
    });
    for_all(garbled(index.into_bytes()), |bytes| {
        fs::write(shop.path("store/index.json"), bytes).unwrap();
        check();
    });
}
