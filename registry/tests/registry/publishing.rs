use std::fs;
use std::sync::Barrier;
use std::thread;

use imc_contract::Digest;
use imc_registry::{Error, LARGEST_PACKAGE, Query, SecretKey, read_package, search};
use semver::Version;
use serde_json::json;

use crate::shop::{Shop, fails, folder, package, valve};

#[test]
fn a_package_is_stored_in_the_cncf_wasm_layout() {
    let shop = Shop::with(&[]);
    let wasm = imc_catalog::find("std/relay", &"*".parse().unwrap()).unwrap().wasm;
    shop.publish(wasm);
    let manifest = shop.manifest();
    assert_eq!(manifest["config"]["mediaType"], "application/vnd.wasm.config.v0+json");
    assert_eq!(manifest["layers"][0]["mediaType"], "application/wasm");
    assert_eq!(fs::read(shop.blob(Digest::of(wasm))).unwrap(), wasm);

    let config = fs::read(shop.blob(manifest["config"]["digest"].as_str().unwrap().parse().unwrap())).unwrap();
    let config: serde_json::Value = serde_json::from_slice(&config).unwrap();
    assert_eq!((&config["architecture"], &config["os"]), (&json!("wasm"), &json!("wasip2")));
    assert_eq!(config["layerDigests"], json!([Digest::of(wasm)]));
    assert!(config["component"]["exports"].as_array().unwrap().contains(&json!("imc:component/lifecycle@1.0.0")));
    assert!(config["component"]["imports"].as_array().unwrap().contains(&json!("imc:component/outputs@1.0.0")));
}

#[test]
fn a_version_never_changes() {
    let shop = Shop::with(&["1.0.0"]);
    let index = shop.index();
    let other_key = SecretKey::create(&shop.path("other.key")).unwrap();
    assert!(!shop.registry().publish(&valve("1.0.0"), &shop.key).unwrap().new);
    fails(shop.registry().publish(&package("acme/valve", "1.0.0", "Other."), &shop.key), "with other content");
    fails(shop.registry().publish(&valve("1.0.0"), &other_key), "with another signature");
    fails(shop.registry().publish(&valve("1.0.0+again"), &shop.key), "has build metadata");
    assert_eq!(shop.index(), index);

    shop.registry().set_yanked("acme/valve", &Version::new(1, 0, 0), true).unwrap();
    fails(shop.registry().publish(&package("acme/valve", "1.0.0", "Other."), &shop.key), "with other content");
}

#[test]
fn publishing_again_mends_damaged_content() {
    let shop = Shop::with(&["1.0.0"]);
    fs::write(shop.blob(Digest::of(&valve("1.0.0"))), "cut").unwrap();
    shop.publish(&valve("1.0.0"));
    assert_eq!(*shop.resolve("acme/valve@1").unwrap().wasm, valve("1.0.0"));
}

#[test]
fn of_publishers_at_once_each_version_has_one_winner_and_none_is_lost() {
    let shop = Shop::with(&[]);
    let start = Barrier::new(12);
    let outcomes: Vec<_> = thread::scope(|scope| {
        let publish = |n: usize| {
            let wasm = package("acme/valve", &format!("1.{}.0", n % 4), &format!("Build {n}."));
            let (shop, start) = (&shop, &start);
            scope.spawn(move || {
                start.wait();
                shop.registry().publish(&wasm, &shop.key)
            })
        };
        (0..12).map(publish).collect::<Vec<_>>().into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    assert_eq!(outcomes.iter().filter(|outcome| matches!(outcome, Err(Error::Taken { .. }))).count(), 8);
    assert_eq!(outcomes.iter().flatten().count(), 4);
    for winner in outcomes.iter().flatten() {
        assert_eq!(shop.resolve(&format!("acme/valve@={}", winner.version)).unwrap().package.digest, winner.digest);
    }
}

#[test]
fn a_publication_that_fails_halfway_shows_nothing() {
    let shop = Shop::with(&["1.0.0"]);
    // A folder in the blob's place makes the write fail, as a full stick would.
    let obstacle = shop.blob(Digest::of(&valve("1.1.0")));
    fs::create_dir(&obstacle).unwrap();
    fails(shop.registry().publish(&valve("1.1.0"), &shop.key), "cannot write");
    assert_eq!(shop.version("acme/valve@1"), "1.0.0");

    fs::remove_dir(obstacle).unwrap();
    assert!(shop.registry().publish(&valve("1.1.0"), &shop.key).unwrap().new);
}

#[test]
fn what_other_tools_put_in_a_folder_is_kept() {
    let shop = Shop::with(&["1.0.0"]);
    let foreign = json!({ "digest": "sha512:00", "platform": { "os": "plan9" }, "novel": true });
    shop.edit_index(|index| {
        index["manifests"].as_array_mut().unwrap().push(foreign.clone());
        index["annotations"] = json!({ "owner": "plant" });
    });
    shop.publish(&valve("1.1.0"));
    assert_eq!((&shop.index()["manifests"][1], &shop.index()["annotations"]["owner"]), (&foreign, &json!("plant")));

    fs::write(shop.path("index.json"), "{\"pages\": []}").unwrap();
    fails(folder(shop.path("")).publish(&valve("1.0.0"), &shop.key), "not a registry's");
    assert_eq!(fs::read_to_string(shop.path("index.json")).unwrap(), "{\"pages\": []}");
}

#[test]
fn what_is_no_package_gets_one_clear_message() {
    let shop = Shop::with(&[]);
    let whole = valve("1.0.0");
    for (bytes, expected) in [
        (whole[..whole.len() - 9].to_vec(), "bad.wasm is truncated"),
        (wasm_encoder::Module::new().finish(), "bad.wasm is a core WebAssembly module"),
        (wasm_encoder::Component::new().finish(), "bad.wasm is a WebAssembly component without an imc description"),
        (b"<html>".to_vec(), "bad.wasm is not a WebAssembly file"),
    ] {
        fs::write(shop.path("bad.wasm"), &bytes).unwrap();
        fails(shop.resolve("./bad.wasm"), expected);
        assert!(shop.registry().publish(&bytes, &shop.key).is_err());
    }
    assert!(!shop.path("store").exists());

    fs::File::create(shop.path("huge.wasm")).unwrap().set_len(LARGEST_PACKAGE + 1).unwrap();
    fails(read_package(&shop.path("huge.wasm")), "huge.wasm is larger than the limit");
}

#[test]
fn search_finds_by_words_and_by_skill_in_the_catalog_too() {
    let shop = Shop::with(&["1.0.0", "1.1.0", "1.2.0", "2.0.0-rc.1"]);
    shop.publish(&package("acme/mixer", "0.3.0", "Stirs what a valve lets in."));
    shop.registry().set_yanked("acme/valve", &Version::new(1, 2, 0), true).unwrap();
    let find = |words: &[&str], skills: &[&str]| {
        let texts = |list: &[&str]| list.iter().map(ToString::to_string).collect();
        let query = Query { words: texts(words), skills: texts(skills) };
        let (found, failures) = search(&query, &[shop.registry(), folder(shop.path("unplugged"))]);
        assert_eq!(failures.len(), 1);
        found.iter().map(|found| format!("{} {}", found.name, found.version)).collect::<Vec<_>>()
    };
    assert_eq!(find(&["acme", "VALVE"], &[]), ["acme/valve 1.1.0", "acme/mixer 0.3.0"]);
    assert_eq!(find(&["acme viscous"], &[]), ["acme/valve 1.1.0"]);
    assert_eq!(find(&["acme"], &["dose"]).len(), 2);
    assert!(find(&["acme"], &["dos"]).is_empty());
    assert!(find(&["relay"], &[])[0].starts_with("std/relay "));
}
