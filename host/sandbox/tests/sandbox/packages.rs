use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fs, thread};

use bytes::Bytes;
use imc_contract::{Digest, Event, Readiness, Runtime};
use imc_sandbox::{Sandbox, without_description};
use imc_specimens::Specimen;

use crate::{count, input, setup, stimulus};

fn settle(sandbox: &mut Sandbox, digest: Digest) -> Readiness {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        match sandbox.prepare(digest) {
            Readiness::Pending if Instant::now() < deadline => thread::sleep(Duration::from_micros(200)),
            settled => return settled,
        }
    }
}

/// The bytes with every `from` turned into `to`, which is as long.
fn renamed(mut wasm: Vec<u8>, from: &str, to: &str) -> Vec<u8> {
    while let Some(at) = wasm.windows(from.len()).position(|window| window == from.as_bytes()) {
        wasm[at..at + to.len()].copy_from_slice(to.as_bytes());
    }
    wasm
}

#[test]
fn files_that_are_no_package_each_get_one_clear_message() {
    let sound = Specimen::Sound.wasm();
    let cases = [
        (b"[machine]".to_vec(), "is not a WebAssembly file"),
        (sound[..sound.len() / 2].to_vec(), "is truncated or damaged"),
        (Specimen::Sound.module(), "is a core WebAssembly module"),
        (without_description(&sound).unwrap(), "without an imc description"),
        (renamed(sound.clone(), "imc:component", "abc:something"), "is a component of another world"),
        (renamed(sound.clone(), "lifecycle@1.0.0", "lifecycle@2.0.0"), "is a component of another world"),
        (renamed(sound.clone(), "outputs@1.0.0", "outputs@2.0.0"), "imc:component/outputs@2.0.0"),
        (renamed(sound, "became-safe", "became-sane"), "became-safe"),
    ];
    for (wasm, expected) in cases {
        let error = Sandbox::new().load(&wasm).expect_err(expected).to_string();
        assert!(error.contains(expected) && !error.contains('\n'), "{error}");
    }
}

#[test]
fn a_package_built_for_a_compatible_version_of_the_contract_runs() {
    let mut sandbox = Sandbox::new();
    let digest = sandbox.load(&renamed(Specimen::Sound.wasm(), "@1.0.0", "@1.4.2")).unwrap();
    let mut instance = sandbox.instantiate(digest, &setup(), None).unwrap();
    instance.step(&stimulus(1, Event::Safe)).unwrap();
    assert_eq!(count(&instance.step(&stimulus(2, input(true))).unwrap()), 1);
}

#[test]
fn a_package_is_pending_until_its_source_has_it() {
    let wasm = Bytes::from(Specimen::Sound.wasm());
    let digest = Digest::of(&wasm);
    let arrived = Arc::new(AtomicBool::new(false));
    let caller = thread::current().id();
    let mut sandbox = Sandbox::with_source({
        let arrived = arrived.clone();
        move |_| {
            assert_ne!(thread::current().id(), caller);
            Ok(arrived.load(Ordering::SeqCst).then(|| wasm.clone()))
        }
    });
    assert_eq!(sandbox.prepare(digest), Readiness::Pending);
    assert!(sandbox.instantiate(digest, &setup(), None).is_err());
    arrived.store(true, Ordering::SeqCst);
    assert_eq!(settle(&mut sandbox, digest), Readiness::Ready);
    assert!(sandbox.instantiate(digest, &setup(), None).is_ok());
}

#[test]
fn a_package_that_is_missing_or_causes_a_panic_holds_up_no_other() {
    let wasm = Bytes::from(Specimen::Sound.wasm());
    let [missing, fatal, sound] = [Digest::of(b"missing"), Digest::of(b"fatal"), Digest::of(&wasm)];
    let mut sandbox = Sandbox::with_source(move |digest| {
        assert_ne!(digest, fatal);
        Ok((digest == sound).then(|| wasm.clone()))
    });
    assert_eq!(sandbox.prepare(missing), Readiness::Pending);
    assert!(matches!(settle(&mut sandbox, fatal), Readiness::Failed(reason) if reason.contains("panic")));
    assert_eq!((settle(&mut sandbox, sound), sandbox.prepare(missing)), (Readiness::Ready, Readiness::Pending));
}

#[test]
fn altered_bytes_are_refused_until_the_package_is_asked_for_afresh() {
    let versions = [Specimen::EndlessLoop.wasm(), Specimen::Sound.wasm()];
    let digest = Digest::of(&versions[1]);
    let asked = AtomicUsize::new(0);
    let mut sandbox =
        Sandbox::with_source(move |_| Ok(Some(versions[asked.fetch_add(1, Ordering::SeqCst)].clone().into())));
    assert!(matches!(settle(&mut sandbox, digest), Readiness::Failed(reason) if reason.contains("is altered")));
    sandbox.retain(&BTreeSet::new());
    assert_eq!(settle(&mut sandbox, digest), Readiness::Ready);
}

/// Counts the process's executable mappings: a compiled package has one for as long as it lives.
/// Other tests load a few dozen meanwhile, which is far from the thousand that a leak would leave.
#[test]
#[cfg(target_os = "linux")]
fn a_thousand_swaps_free_their_code() {
    let mappings = || fs::read_to_string("/proc/self/maps").unwrap().matches(" r-xp ").count();
    let current = Arc::new(Mutex::new(Bytes::new()));
    let mut sandbox = Sandbox::with_source({
        let current = current.clone();
        move |_| Ok(Some(current.lock().unwrap().clone()))
    });
    let template = Specimen::Sound.wasm();
    let before = mappings();
    for swap in 0..1000 {
        // Only the embedded description changes, so that a code cache spares the compiling.
        let mut wasm = template.clone();
        let doc = wasm.windows(9).rposition(|window| window == b"for tests").unwrap();
        wasm[doc..doc + 9].copy_from_slice(format!("swap {swap:04}").as_bytes());
        let digest = Digest::of(&wasm);
        *current.lock().unwrap() = wasm.into();
        assert_eq!(settle(&mut sandbox, digest), Readiness::Ready);
        sandbox.instantiate(digest, &setup(), None).unwrap().step(&stimulus(1, Event::Safe)).unwrap();
        sandbox.retain(&BTreeSet::from([digest]));
    }
    let grown = mappings().saturating_sub(before);
    assert!(grown < 100, "{grown} more mappings of code");
}
