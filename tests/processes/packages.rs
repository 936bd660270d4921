//! Packages that go wrong, in a machine and in the vendor's verbs, and the data sheet of one that is sound.

use std::fs;

use imc_replica::State;
use imc_rig::patient;
use imc_specimens::Specimen;

use crate::machines::*;

#[test]
fn badly_behaved_components_end_in_named_faults_while_their_neighbour_works_on() {
    let culprits = [
        ("looper", Specimen::EndlessLoop, "ran out of fuel"),
        ("grabber", Specimen::MemoryGrab, "bytes of memory"),
        ("recurser", Specimen::DeepRecursion, "overflowed its stack"),
        ("flooder", Specimen::EffectFlood, "too many effects"),
        ("hoarder", Specimen::HugeState, "too much state"),
        ("meddler", Specimen::SetsSignal("valve"), "`valve`, which is not one of its bound outputs"),
        ("caller", Specimen::OpensSocket, "tried to use a socket"),
    ];
    let entry = |name: &str, signals: &str| {
        format!("[components.{name}]\nuse = \"./{name}.wasm\"\nsignals = {{ in = \"rack.discrete.0\", {signals} }}\n")
    };
    let mut machine = RELAY.to_owned();
    for (coil, (name, ..)) in (10..).zip(&culprits) {
        machine += &entry(name, &format!(r#"out = "rack.coil.{coil}""#));
    }
    machine += &entry("reader", r#"out = "rack.coil.1", count = { at = "rack.holding.1", type = "i16" }"#);
    let mut rig = rig(&patient(&format!("{machine}folders = {{ \"/data\" = \"granted\" }}\n")));
    for (name, specimen, _) in culprits {
        fs::write(rig.path(format!("{name}.wasm")), specimen.wasm()).unwrap();
    }
    fs::write(rig.path("reader.wasm"), Specimen::ReadsFile("../machine.toml").wasm()).unwrap();
    fs::create_dir(rig.path("granted")).unwrap();
    rig = rig.running();

    switch(&rig, true);
    let faulted =
        |status: &imc_replica::Status| culprits.iter().all(|(name, ..)| status.components[*name].fault.is_some());
    let status = rig.until("every culprit to be faulted", faulted);
    for (name, _, cause) in culprits {
        let fault = status.components[name].fault.as_deref().unwrap();
        assert!(fault.contains(cause), "{name}: {fault}");
    }
    // The reader is refused with WASI's `not-permitted`, and lives on.
    wait_for_register(&rig, 1, -31);
    switch(&rig, false);
    press(&rig, 2);
    assert_eq!(rig.status().state, State::Execute);
    // Each culprit switched its coil on in the step that faulted, and none of those steps counted.
    assert_eq!(rises(&rig).into_keys().collect::<Vec<_>>(), ["rack.coil.0", "rack.coil.1"]);
}

#[test]
fn a_component_that_hides_state_fails_its_test_and_is_not_published() {
    let rig = relay();
    fs::write(rig.path("sound.wasm"), Specimen::Sound.wasm()).unwrap();
    fs::write(rig.path("hider.wasm"), Specimen::HidesState.wasm()).unwrap();
    assert_eq!(rig.json("test sound.wasm")["passed"], true);
    assert_eq!(rig.json("test std/relay --like lamp --sequences 2")["passed"], true);

    let failed = rig.attempt("test hider.wasm");
    assert!(failed.code == Some(1) && failed.stdout.contains("state left out of `save`"), "{failed:?}");
    rig.imc("key new test.key");
    rig.refused("publish hider.wasm --key test.key --registry registry", &["state left out of `save`"]);
    assert!(!rig.path("registry/index.json").exists());
}

#[test]
fn a_file_that_is_no_package_gets_one_clear_message_from_every_verb() {
    let sound = Specimen::Sound.wasm();
    let files: [(&[u8], &str); 3] = [
        (&sound[..sound.len() / 2], "is truncated or damaged"),
        (&Specimen::Sound.module(), "is a core WebAssembly module"),
        (b"\0asm\x0d\0\x01\0", "build it for the world `imc:component`"),
    ];
    let rig = rig(&RELAY.replace("std/relay@1", "./odd.wasm"));
    rig.imc("key new test.key");
    for (bytes, message) in files {
        fs::write(rig.path("odd.wasm"), bytes).unwrap();
        for words in
            ["inspect odd.wasm", "test odd.wasm", "publish odd.wasm --key test.key --registry registry", "check"]
        {
            let outcome = rig.attempt(words);
            let is_clear = outcome.stderr.matches(message).count() == 1 && outcome.stderr.contains("odd.wasm");
            assert!(outcome.code == Some(1) && is_clear, "imc {words}: {outcome:?}");
        }
    }
}

#[test]
fn without_a_wasm_toolchain_build_says_what_to_install() {
    let mut rig = relay();
    rig.imc("new counter");
    rig.environment.insert("PATH", String::new());
    rig.refused("build counter", &["rustup target add wasm32-unknown-unknown", "rustc-web"]);
}

#[test]
fn inspect_prints_a_data_sheet() {
    let rig = relay();
    let sheet = rig.imc("inspect std/cylinder");
    for part in ["std/cylinder 1.", "bundled with imc", "Parameters", "stroke", "Signals", "retracted", "stuck"] {
        assert!(sheet.contains(part), "no {part:?} in:\n{sheet}");
    }
    assert_eq!(rig.json("inspect std/relay")["signals"][0]["name"], "in");
}
