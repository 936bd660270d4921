//! Unsigned, altered and wrongly signed packages, as the command and as a node meets them.

use std::fs;
use std::sync::Arc;

use imc_contract::{Description, Digest};
use imc_machine::{Origin, Package};
use imc_registry::{Error, Resolved, SecretKey, Trust, verify};
use serde_json::json;

use crate::shop::{Shop, fails, package, valve};

#[track_caller]
fn refused(shop: &Shop, uses: &str, reason: &str) {
    let outcome = shop.resolve(uses);
    assert!(matches!(outcome, Err(Error::Refused { .. })));
    fails(outcome, reason);
    assert!(!shop.path("machine.lock").exists());
}

#[test]
fn an_unsigned_package_is_refused_unless_named_by_path() {
    let shop = Shop::with(&["1.0.0"]);
    shop.edit_manifest(|manifest| manifest["annotations"] = json!({}));
    refused(&shop, "acme/valve@1", "acme/valve 1.0.0 is refused: it is unsigned");

    fs::write(shop.path("valve.wasm"), valve("1.0.0")).unwrap();
    assert_eq!(shop.resolve("./valve.wasm").unwrap().package.origin, Origin::Local);
}

#[test]
fn an_altered_package_is_refused() {
    let shop = Shop::with(&["1.0.0"]);
    let altered = package("acme/valve", "1.0.0", "Opens when it likes.");
    fs::write(shop.blob(Digest::of(&valve("1.0.0"))), &altered).unwrap();
    refused(&shop, "acme/valve@1", "it was altered or damaged");

    let digest = shop.put_blob(&altered);
    shop.edit_manifest(|manifest| manifest["layers"][0]["digest"] = json!(digest));
    refused(&shop, "acme/valve@1", "altered after signing");
}

#[test]
fn a_signature_does_not_carry_over_to_another_name_or_version() {
    let shop = Shop::with(&["1.0.0"]);
    for (reference, uses) in [("acme/valve:1.9.0", "acme/valve@1"), ("acme/brake:1.0.0", "acme/brake@1")] {
        let annotations = json!({ "org.opencontainers.image.ref.name": reference });
        shop.edit_index(|index| index["manifests"][0]["annotations"] = annotations);
        refused(&shop, uses, "does not match its content, name and version");
    }
}

#[test]
fn a_wrongly_signed_package_is_refused_and_no_older_one_is_taken() {
    let shop = Shop::with(&["1.0.0"]);
    let stranger = SecretKey::create(&shop.path("stranger.key")).unwrap();
    shop.registry().publish(&valve("1.1.0"), &stranger).unwrap();
    let (ours, theirs) = (shop.key.public(), stranger.public());
    refused(&shop, "acme/valve@1", &format!("signed by {theirs}, which is not a key that the machine file trusts"));

    shop.machine(&["store"], &format!("other = [\"{theirs}\"]"));
    refused(&shop, "acme/valve@1", "trusts no key for the vendor `acme`");

    shop.machine(&["store"], &format!("acme = [\"{ours}\", \"{theirs}\"]"));
    assert_eq!(shop.version("acme/valve@1"), "1.1.0");
}

#[test]
fn a_key_that_is_no_longer_trusted_stops_a_locked_and_kept_package() {
    let shop = Shop::with(&["1.0.0"]);
    shop.resolve("acme/valve@1").unwrap();
    shop.machine(&["store"], "");
    fails(shop.resolve("acme/valve@1"), "trusts no key");
}

#[test]
fn a_node_makes_the_same_refusals() {
    let shop = Shop::with(&["1.0.0"]);
    let Resolved { package: good, wasm } = shop.resolve("acme/valve@1").unwrap();
    let trusting = |key: &SecretKey| Trust::from([("acme".into(), vec![key.public().to_string()])]);
    let trust = trusting(&shop.key);
    verify(&wasm, &good, &trust).unwrap();

    let altered = package("acme/valve", "1.0.0", "Opens when it likes.");
    let description = Arc::new(Description::of_package(&altered).unwrap());
    fails(verify(&altered, &good, &trust), "altered or damaged");
    let redescribed = Package { description, ..good.clone() };
    fails(verify(&wasm, &redescribed, &trust), "not what is claimed");
    fails(verify(&altered, &Package { digest: Digest::of(&altered), ..redescribed }, &trust), "altered after signing");
    fails(verify(&wasm, &Package { origin: Origin::Bundled, ..good.clone() }, &trust), "it is unsigned");
    fails(verify(&wasm, &good, &trusting(&SecretKey::create(&shop.path("b.key")).unwrap())), "is not a key that");
    fails(verify(&wasm, &good, &Trust::new()), "trusts no key");

    verify(&wasm, &Package { origin: Origin::Local, ..good }, &Trust::new()).unwrap();
    for bundled in imc_catalog::all() {
        verify(bundled.wasm, &bundled.package, &Trust::new()).unwrap();
    }
}

#[test]
fn later_formats_and_oversized_packages_are_refused_by_name() {
    let shop = Shop::with(&["1.0.0"]);
    shop.edit_manifest(|manifest| manifest["layers"][0]["size"] = json!(1_u64 << 40));
    fails(shop.resolve("acme/valve@1"), "larger than the limit");
    shop.edit_manifest(|manifest| manifest["annotations"]["imc.format"] = json!("2"));
    fails(shop.resolve("acme/valve@1"), "has format 2, and this imc reads up to 1");
    fs::write(shop.path("store/oci-layout"), r#"{"imageLayoutVersion": "2.0.0"}"#).unwrap();
    fails(shop.resolve("acme/valve@1"), "OCI layout version \"2.0.0\"");
    fs::write(shop.path("machine.lock"), "format = 2\nnovel = true\n").unwrap();
    fails(shop.resolver(), "machine.lock has format 2");
}
