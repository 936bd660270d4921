//! The vendor guide, followed command by command in an empty folder.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use imc_rig::{Rig, patient, wait};
use tempfile::TempDir;

use crate::machines::*;

const GUIDE: &str = include_str!("../../docs/vendor-guide.md");

/// The first block of this language after a heading of the guide.
fn block(heading: &str, language: &str) -> &'static str {
    let (_, section) = GUIDE.split_once(&format!("# {heading}\n")).unwrap();
    section.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0
}

/// Runs shell commands, all of which must succeed, and returns what they printed.
///
/// A compiler would stall another test's machine, so this takes a rig's turn. The caller must hold no rig.
fn shell(folder: &Path, commands: &str) -> String {
    let _turn = relay();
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
