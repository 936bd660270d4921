//! Feeds the target that `IMC_TARGET` names from libFuzzer. Without one, it writes each target's samples into a folder.
#![no_main]

use std::sync::LazyLock;
use std::{env, fs, process};

use imc_fuzz::TARGETS;

static READ: LazyLock<fn(&[u8]) -> bool> = LazyLock::new(|| {
    let name = env::var("IMC_TARGET").unwrap_or_default();
    TARGETS.iter().find(|target| target.name == name).map_or_else(|| write_samples(), |target| target.read)
});

fn write_samples() -> ! {
    for target in TARGETS {
        fs::create_dir_all(target.name).expect("a folder for the samples");
        for (number, sample) in (target.samples)().iter().enumerate() {
            fs::write(format!("{}/sample-{number}", target.name), sample).expect("room for the samples");
        }
    }
    process::exit(0)
}

libfuzzer_sys::fuzz_target!(init: { LazyLock::force(&READ); }, |bytes: &[u8]| {
    READ(bytes);
});
