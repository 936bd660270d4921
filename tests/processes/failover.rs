//! A controller is lost in mid-stroke.

use imc_replica::State;
use imc_rig::{Rig, wait};

use crate::machines::*;

/// Freezes whichever controller leads until it is the one that is wanted.
fn give_lead(rig: &Rig, to: &str) {
    loop {
        at_home(rig);
        let led = rig.until("a controller to lead", |status| status.leader.as_deref().is_some_and(|it| it != "rtu"));
        if led.leader.unwrap() == to {
            return;
        }
        let other = other_controller(to);
        rig.freeze(other);
        rig.until("the lead to pass", |status| status.leader.as_deref() == Some(to) && !status.nodes[other].up);
        rig.thaw(other);
    }
}

fn lose_each_controller(lose: impl Fn(&mut Rig, &str), bring_back: impl Fn(&mut Rig, &str)) {
    let mut rig = pick_and_place().running();
    for (victim, leader) in [("plc-a", "plc-a"), ("plc-b", "plc-b"), ("plc-b", "plc-a"), ("plc-a", "plc-b")] {
        give_lead(&rig, leader);
        let order = pick_until_stroke_of(&rig, victim);
        lose(&mut rig, victim);
        assert_done(&rig, &order);
        assert!(rig.status().components.values().all(|it| it.node.as_deref() == Some(other_controller(victim))));
        bring_back(&mut rig, victim);
    }
    at_home(&rig);
    assert_clean_picks(&rig, 4);
}

#[test]
fn either_controller_leader_or_not_is_killed_in_mid_stroke_and_rejoins() {
    lose_each_controller(Rig::kill, Rig::spawn);
}

#[test]
fn either_controller_leader_or_not_is_frozen_in_mid_stroke_and_rejoins() {
    lose_each_controller(|rig, node| rig.freeze(node), |rig, node| rig.thaw(node));
}

#[test]
fn killing_both_controllers_gives_safe_outputs_after_hold_and_nothing_moves_until_a_start() {
    let mut rig = relay();
    rig.edit(r#"hold = "3s""#, r#"hold = "1s""#);
    rig = rig.running();
    switch(&rig, true);
    let killed = rig.plant().report().unwrap().time;
    rig.kill("plc-a");
    rig.kill("plc-b");
    wait("the lamp to go out", || !is_on(&rig, "rack.coil.0"));
    let out = rig.plant().edges(0).unwrap().into_iter().rfind(|edge| edge.address == "rack.coil.0").unwrap();
    assert!((out.time - killed).as_millis() > 500, "it did not wait for `hold`: {:?}", out.time - killed);

    rig.spawn_all();
    rig.until("the machine to be held", |status| status.state == State::Held && status.ready);
    assert!(!is_on(&rig, "rack.coil.0"));
    rig.start();
    wait("the lamp to light again", || is_on(&rig, "rack.coil.0"));
}

#[test]
fn a_node_that_missed_a_compaction_catches_up_and_can_take_over() {
    let mut rig = relay();
    rig.environment.insert("IMC_HISTORY", "8".into());
    rig = rig.running();
    rig.kill("plc-b");
    (1..=20).for_each(|count| press(&rig, count));
    rig.spawn_all();
    rig.kill("plc-a");
    press(&rig, 21);

    rig.kill_all();
    rig.spawn_all();
    rig.start();
    press(&rig, 22);
}
