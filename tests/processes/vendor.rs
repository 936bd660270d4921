//! The vendor guide, followed command by command in an empty folder, and packages that go wrong.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use imc_contract::Value;
use imc_replica::State;
use imc_rig::{Rig, patient, wait};
use imc_sim::Action;
use imc_specimens::Specimen;
use tempfile::TempDir;

use crate::machines::*;

const GUIDE: &str = include_str!("../../docs/vendor-guide.md");

/// The first block of this language after a heading of the guide.
fn block(heading: &str, language: &str) -> &'static str {
    let (_, section) = GUIDE.split_once(&format!("# {heading}\n")).unwrap();
    section.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0
}

/// Runs shell commands, all of which must succeed, and returns what they printed.
fn shell(folder: &Path, commands: &str) -> String {
    let programs = [Some(env!("CARGO_BIN_EXE_imc").into()), env::var_os("IMC_PYTHON")];
    let beside = programs.into_iter().flatten().map(|program| PathBuf::from(program).with_file_name(""));
    let path = env::join_paths(beside.chain(env::split_paths(&env::var_os("PATH").unwrap()))).unwrap();
    // Where `components/build` has compiled the standard library and the SDK's dependencies already.
    let target = imc_vendor::catalog::cache_folder().unwrap().join("target");
    let mut shell = Command::new("sh");
    shell.args(["-ec", commands]).current_dir(folder).env("PATH", path).env("CARGO_TARGET_DIR", target);
    let output = shell.output().unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes).into_owned());
    assert!(output.status.success(), "{commands}\n{stdout}{stderr}");
    stdout
}

fn set_input(rig: &Rig, on: bool) {
    rig.plant().act(&Action::Set { signal: "rack.discrete.0".into(), value: Some(Value::Bool(on)) }).unwrap();
}

#[track_caller]
fn wait_for_register(rig: &Rig, number: u32, value: i64) {
    let address = format!("rack.holding.{number}");
    let holds = || rig.plant().report().unwrap().signals[address.as_str()].value == Value::Integer(value);
    wait(&format!("{address} to be {value}"), holds);
}

/// The guide's machine with another `use`, and with a lamp that shows when the nodes have seen the photo eye.
fn packing_machine(uses: &str) -> String {
    let machine = block("From nothing to a signed package", "toml").replace("acme/counter@1", uses);
    let lamp =
        r#"lamp = { use = "std/relay@1", model = false, signals = { in = "rack.discrete.0", out = "rack.coil.9" } }"#;
    patient(&machine.replace("[components.box]", &format!("[components]\n{lamp}\n\n[components.box]")))
}

fn local_machine() -> String {
    packing_machine("./counter.wasm").replace(r#"acme = ["ed25519:YOUR-PUBLIC-KEY"]"#, "")
}

/// Fills the box with twelve parts, and kills the counter's owner after five. Only the saved state can
/// tell its successor that seven more fill it.
fn count_through_a_failover(mut rig: Rig) {
    rig.spawn_plant();
    set_input(&rig, false);
    rig.spawn_all();
    rig.start();
    for part in 1..=12 {
        assert!(!is_on(&rig, "rack.coil.0"), "the box is full before part {part}");
        for on in [true, false] {
            set_input(&rig, on);
            wait("the photo eye to be read", || is_on(&rig, "rack.coil.9") == on);
        }
        wait_for_register(&rig, 0, part);
        if part == 5 {
            let victim = owner(&rig.status(), "box").to_owned();
            rig.kill(&victim);
            rig.until("the counter to fail over", |status| owner(status, "box") == other_controller(&victim));
        }
    }
    wait("the box to be full", || is_on(&rig, "rack.coil.0"));
    assert_eq!(rises(&rig)["rack.coil.0"], 1);
}

#[test]
#[ignore = "needs the wasm toolchain: run make test"]
fn the_guide_leads_from_an_empty_folder_to_a_signed_package_that_survives_a_failover() {
    let folder = TempDir::new().unwrap();
    shell(folder.path(), block("From nothing to a signed package", "sh"));
    assert!(shell(&folder.path().join("counter"), "cargo test --lib; imc check").contains("1 passed"));

    // The project must not lean on this checkout, nor the package tell where it was built.
    let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().unwrap();
    let crates = shell(&folder.path().join("counter"), "cargo tree --target wasm32-unknown-unknown");
    assert!(crates.contains("imc-sdk") && !crates.contains(checkout.to_str().unwrap()), "{crates}");
    let package = String::from_utf8_lossy(&fs::read(folder.path().join("counter/counter.wasm")).unwrap()).into_owned();
    assert!(!package.contains(folder.path().to_str().unwrap()) && !package.contains(".cargo/"));

    let panics = r#"sed -i 's/self.parts = 0;/panic!("the lid is stuck");/' counter/src/lib.rs; ! imc test counter"#;
    let report = shell(folder.path(), panics);
    assert!(report.contains("panicked at src/lib.rs:") && report.contains("the lid is stuck"), "{report}");

    let key = shell(folder.path(), "imc key show acme.key");
    let key = key.split(['"', ' ', '\n']).find(|word| word.starts_with("ed25519:")).unwrap();
    let machine = packing_machine("acme/counter@1").replace("ed25519:YOUR-PUBLIC-KEY", key);
    let rig = rig(&machine);
    fs::rename(folder.path().join("registry"), rig.path("registry")).unwrap();
    rig.imc("check");
    assert!(fs::read_to_string(rig.path("machine.lock")).unwrap().contains("acme/counter"));
    fs::remove_dir_all(rig.path("registry")).unwrap();
    count_through_a_failover(rig);
}

fn follow_for(language: &str) {
    let folder = TempDir::new().unwrap();
    assert!(shell(folder.path(), block(language, "sh")).contains("acme/counter 1.0.0 conforms"));
    let rig = rig(&local_machine());
    fs::copy(folder.path().join("counter/counter.wasm"), rig.path("counter.wasm")).unwrap();
    count_through_a_failover(rig);
}

#[test]
#[ignore = "needs clang and wit-bindgen: run make test"]
fn the_c_component_keeps_its_state_through_a_failover() {
    follow_for("C");
}

#[test]
#[ignore = "needs clang and wit-bindgen: run make test"]
fn a_c_library_finds_the_granted_folder_and_nothing_else() {
    let folder = TempDir::new().unwrap();
    shell(folder.path(), "imc new . --language c --name acme/counter; mkdir -p data/b; echo 42 > data/a");
    let source = fs::read_to_string(folder.path().join("component.c")).unwrap();
    let reads = r#"
        char line[8];
        fprintf(stderr, "read %.2s;", fgets(line, sizeof line, fopen("/data/a", "r")));
        DIR *listing = opendir("/data");
        for (struct dirent *entry; (entry = readdir(listing));) fprintf(stderr, " %s", entry->d_name);
        fprintf(stderr, "; outside %d; writable %d", !!fopen("/data/../Makefile", "r"), !!fopen("/data/a", "w"));
        abort();"#;
    fs::write(
        folder.path().join("component.c"),
        format!("#include <dirent.h>\n{}", source.replace("fflush(stdout);", reads)),
    )
    .unwrap();
    let machine = local_machine().replace("size = 12 }", "size = 12 }\nfolders = { \"/data\" = \"data\" }");
    fs::write(folder.path().join("machine.toml"), machine).unwrap();
    let report = shell(folder.path(), "make; ! imc test counter.wasm --like box");
    assert!(report.contains("it trapped: read 42; . .. a b; outside 0; writable 0"), "{report}");
}

#[test]
#[ignore = "needs componentize-py: run make test"]
fn the_python_component_keeps_its_state_through_a_failover() {
    follow_for("Python");
}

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
