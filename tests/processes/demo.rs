//! `imc demo`, which fails if the machine is held, an order goes wrong or the plant sees damage.

use imc_rig::{Process, wait};
use nix::sys::signal::Signal;

use crate::machines::*;

#[track_caller]
fn show(example: &str) -> String {
    let rig = relay();
    let demo = rig.background("demo", rig.command(&format!("demo {example}")));
    // It gives up by itself on whatever takes too long.
    let (status, told) = (demo.wait(), rig.log("demo"));
    assert!(status.success(), "{told}");
    for part in ["Operator page: http://127.0.0.1:", "Killed ", "Outage: ", "Restarted ", "the plant saw no damage"] {
        assert!(told.contains(part), "no {part:?} in:\n{told}");
    }
    told
}

#[test]
fn the_demo_kills_a_controller_in_mid_stroke_and_ends_by_itself() {
    let told = show("");
    assert!(told.contains("while h1 was in mid-stroke") && told.contains("3 orders done"), "{told}");
}

#[test]
fn the_assembly_line_demo_makes_its_four_products() {
    let told = show("assembly-line");
    assert!(told.contains("4 orders done"), "{told}");
}

#[test]
#[ignore = "takes minutes: run make test"]
fn every_other_example_survives_its_demo() {
    let listed = relay().imc("demo --list");
    let examples = listed.lines().skip(1).filter_map(|line| line.split(' ').next());
    let tested = ["pick-and-place", "relay", "assembly-line", "lighting", "rehab-arm"];
    let others: Vec<_> = examples.filter(|name| !tested.contains(name)).collect();
    assert!(!others.is_empty(), "{listed}");
    others.into_iter().for_each(|name| println!("{}", show(name)));
}

#[test]
fn a_demo_that_stays_ends_on_ctrl_c_and_leaves_nothing_behind() {
    let rig = relay();
    let demo = rig.background("demo", rig.command("demo relay --stay"));
    wait("the demo to stay", || rig.log("demo").contains("imc status -m "));
    let file = rig.log("demo").split("imc status -m ").nth(1).unwrap().lines().next().unwrap().to_owned();
    assert_eq!(rig.json(&format!("status -m {file}"))["state"], "execute");
    let children = demo.children();
    assert_eq!(children.len(), 4);
    demo.signal(Signal::SIGINT);
    assert!(demo.ended().success());
    assert!(!children.into_iter().any(Process::runs) && !std::path::Path::new(&file).exists());
}

#[test]
fn a_mistyped_example_gets_the_nearest() {
    relay().refused("demo rely", &["no example `rely`", "did you mean `relay`"]);
}

#[test]
fn the_lighting_demo_loses_a_floors_controller() {
    assert!(show("lighting").contains("4 orders done"));
}

#[test]
fn the_rehab_arm_demo_loses_the_controller_of_its_axes() {
    assert!(show("rehab-arm").contains("3 orders done"));
}
