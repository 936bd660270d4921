//! A device that two nodes can reach never has two writers.

use imc_rig::{Rig, wait};

use crate::machines::*;

/// The relay, with a rack that either controller may own.
pub(crate) fn shared_rack() -> Rig {
    let rig = relay();
    rig.edit(r#"nodes = ["rtu"]"#, r#"nodes = ["plc-a", "plc-b"]"#);
    rig.edit(r#"hold = "3s""#, r#"hold = "1s""#);
    rig
}

/// Loses the rack's owner with the lamp lit, twice, and checks what the rack saw.
fn lose_the_owner(mut rig: Rig, lose: impl Fn(&mut Rig, &str), bring_back: impl Fn(&mut Rig, &str)) {
    let rack = |rig: &Rig| rig.plant().report().unwrap().devices["rack"].clone();
    for round in 1..=2 {
        switch(&rig, true);
        let owner = rack(&rig).writer.unwrap();
        lose(&mut rig, &owner);
        wait("the successor to write", || rack(&rig).writer.unwrap() != owner);
        assert!(is_on(&rig, "rack.coil.0"));
        // A former owner that wrote what it remembers, or its safe values, would show as an edge.
        bring_back(&mut rig, &owner);
        rig.all_live();
        assert!(is_on(&rig, "rack.coil.0"));
        switch(&rig, false);
        assert_eq!((rises(&rig)["rack.coil.0"], rack(&rig).overlaps), (round, 0));
    }
    assert_eq!(rig.status().totals.holds, 0);
}

#[test]
fn a_killed_owner_is_succeeded_with_no_edge_on_the_output() {
    lose_the_owner(shared_rack().running(), Rig::kill, Rig::spawn);
}

#[test]
fn a_thawed_former_owner_writes_nothing() {
    lose_the_owner(shared_rack().running(), |rig, node| rig.freeze(node), |rig, node| rig.thaw(node));
}

#[test]
fn an_owner_that_is_stopped_hands_the_device_over() {
    lose_the_owner(shared_rack().running(), |rig, node| assert!(rig.terminate(node).success()), Rig::spawn);
}
