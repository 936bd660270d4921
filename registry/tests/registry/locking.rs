use std::fs;

use imc_contract::Digest;
use imc_machine::Origin;
use imc_registry::Error;
use semver::Version;

use crate::shop::{Shop, fails, folder, notices, package, valve};

fn update(shop: &Shop) -> Result<Vec<String>, Error> {
    let mut resolver = shop.resolver()?;
    resolver.update("acme/valve".into());
    resolver.resolve(&"acme/valve@1".parse().unwrap())?;
    resolver.save()?;
    Ok(resolver.changes().iter().map(ToString::to_string).collect())
}

#[test]
fn the_newest_matching_release_is_pinned_until_an_update() {
    let shop = Shop::with(&["1.2.0", "1.10.0", "1.9.0", "1.11.0-rc.1", "2.0.0"]);
    assert_eq!(shop.version("acme/valve@1"), "1.10.0");
    shop.publish(&valve("1.11.0"));
    assert_eq!(shop.version("acme/valve@1"), "1.10.0");
    assert_eq!(update(&shop).unwrap(), ["acme/valve 1.10.0 -> 1.11.0"]);
    assert_eq!(shop.version("acme/valve@1"), "1.11.0");
    assert!(update(&shop).unwrap().is_empty());
}

#[test]
fn a_new_requirement_moves_no_other_and_reuses_what_is_pinned() {
    let shop = Shop::with(&["1.0.0"]);
    shop.resolve("acme/valve@1").unwrap();
    shop.publish(&valve("1.1.0"));
    for _ in 0..2 {
        let mut resolver = shop.resolver().unwrap();
        let versions = ["acme/valve@~1.1", "acme/valve@1", "acme/valve@<2"]
            .map(|uses| resolver.resolve(&uses.parse().unwrap()).unwrap().package.description.version.minor);
        assert_eq!(versions, [1, 0, 0]);
        resolver.save().unwrap();
    }
}

#[test]
fn a_package_fetched_once_needs_no_registry_again() {
    let shop = Shop::with(&["1.0.0"]);
    shop.resolve("acme/valve@1").unwrap();
    shop.remove("store");
    assert_eq!(*shop.resolve("acme/valve@1").unwrap().wasm, valve("1.0.0"));
    shop.remove(".imc");
    fails(shop.resolve("acme/valve@1"), "store: no such folder");
}

#[test]
fn a_damaged_copy_is_fetched_again() {
    let shop = Shop::with(&["1.0.0"]);
    shop.resolve("acme/valve@1").unwrap();
    let kept = shop.path(&format!(".imc/packages/{}.wasm", Digest::of(&valve("1.0.0")).hex()));
    fs::write(&kept, package("acme/valve", "1.0.0", "Other.")).unwrap();
    assert_eq!(*shop.resolve("acme/valve@1").unwrap().wasm, valve("1.0.0"));
    assert_eq!(fs::read(kept).unwrap(), valve("1.0.0"));
}

#[test]
fn even_its_vendor_cannot_change_a_pinned_version() {
    let shop = Shop::with(&["1.0.0"]);
    shop.resolve("acme/valve@1").unwrap();
    shop.remove("store");
    shop.remove(".imc");
    shop.publish(&package("acme/valve", "1.0.0", "Other."));
    fails(shop.resolve("acme/valve@1"), "the lock file pins");
    fails(update(&shop), "the lock file pins");
}

#[test]
fn a_yanked_version_serves_only_machines_that_pinned_it() {
    let shop = Shop::with(&["1.0.0", "1.1.0"]);
    let set_yanked = |minor, yanked| shop.registry().set_yanked("acme/valve", &Version::new(1, minor, 0), yanked);
    shop.resolve("acme/valve@1").unwrap();
    assert!(set_yanked(1, true).unwrap());
    assert!(!set_yanked(1, true).unwrap());
    fails(set_yanked(7, true), "has: 1.0.0, 1.1.0");

    shop.remove(".imc");
    assert_eq!(shop.version("acme/valve@1"), "1.1.0");
    assert!(notices().contains("acme/valve 1.1.0 has been yanked"));
    assert_eq!(update(&shop).unwrap(), ["acme/valve 1.1.0 -> 1.0.0"]);
    fails(shop.resolve("acme/valve@1.1"), "its versions are: 1.1.0 (yanked), 1.0.0");

    assert!(set_yanked(1, false).unwrap());
    assert_eq!(update(&shop).unwrap(), ["acme/valve 1.0.0 -> 1.1.0"]);
}

#[test]
fn one_registry_stands_in_for_another_except_in_an_update() {
    let shop = Shop::with(&["1.0.0"]);
    shop.use_registries(&["stick", "store"]);
    assert_eq!(shop.version("acme/valve@1"), "1.0.0");
    assert!(notices().contains("cannot reach the registry"));
    fails(update(&shop), "stick: no such folder");

    folder(shop.path("stick")).publish(&valve("1.1.0"), &shop.key).unwrap();
    assert_eq!(update(&shop).unwrap(), ["acme/valve 1.0.0 -> 1.1.0"]);
}

#[test]
fn bundled_packages_need_no_registry_and_no_lock_file() {
    let shop = Shop::with(&[]);
    assert_eq!(shop.resolve("std/relay@1").unwrap().package.origin, Origin::Bundled);
    assert!(!shop.path("machine.lock").exists());
}

#[test]
fn a_missing_package_comes_with_what_there_is() {
    let shop = Shop::with(&["1.0.0"]);
    fails(shop.resolve("acme/valve@2"), "its versions are: 1.0.0");
    fails(shop.resolve("acme/vlave@1"), "did you mean `acme/valve`?");
    fails(shop.resolve("std/relya@1"), "did you mean `std/relay`?");
    fails(shop.resolve("std/relay@99"), "(bundled)");
    fails(shop.resolve("./nowhere.wasm"), "nowhere.wasm does not exist");
}

#[test]
fn a_faulty_lock_file_is_named_and_left_alone() {
    let shop = Shop::with(&["1.0.0"]);
    shop.resolve("acme/valve@1").unwrap();
    let good = fs::read_to_string(shop.path("machine.lock")).unwrap();
    for (text, expected) in [
        (good.replace("digest =", "<<<<<<< HEAD\ndigest ="), "machine.lock:8"),
        (good.replace("sha256:", "md5:"), "is not a digest"),
        (good.replace("\"1.0.0\"", "\"2.0.0\""), "does not meet `^1`"),
        (good.replace("\"1.0.0\"", "\"1.5.0\""), "does not match its content, name and version"),
        (String::new(), "format"),
    ] {
        fs::write(shop.path("machine.lock"), &text).unwrap();
        fails(shop.resolve("acme/valve@1"), expected);
        assert_eq!(fs::read_to_string(shop.path("machine.lock")).unwrap(), text);
    }
}

#[test]
fn each_mistaken_registry_is_shown_at_its_line() {
    let shop = Shop::with(&[]);
    shop.use_registries(&["ftp://example.com", "example.com/plant"]);
    for expected in ["machine.toml:6", "a URL begins with", "machine.toml:7", "a server or a folder"] {
        fails(shop.resolver(), expected);
    }
}
