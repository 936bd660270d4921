//! The verbs that talk to a running machine.

use std::fs;

use imc_replica::{Happening, State};
use imc_rig::{Rig, wait};
use imc_specimens::Specimen;
use serde_json::{Value, json};

use crate::machines::*;

#[test]
fn an_order_is_placed_once_by_its_id_and_its_end_is_the_exit_status() {
    let mut rig = pick_and_place();
    rig.refused("status", &["no node answers", "127.0.0.1"]);
    // A proxy of the test's own, which never answers.
    let proxy = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://{}", proxy.local_addr().unwrap());
    rig.environment.extend(["http_proxy", "HTTP_PROXY", "ALL_PROXY"].map(|name| (name, address.clone())));
    let rig = rig.running();
    for _ in 0..2 {
        let order = rig.json("order picker pick x=3 y=1 --id tray/7? --wait");
        assert_eq!([&order["id"], &order["state"], &order["number"]], [&json!("tray/7?"), &json!("done"), &json!(1)]);
    }
    let far = rig.attempt("order picker pick x=5 y=1 --wait --json");
    let order: Value = serde_json::from_str(&far.stdout).unwrap();
    assert!(
        far.code == Some(1) && order["state"] == "infeasible" && far.stderr.contains(order["reason"].as_str().unwrap())
    );
    rig.refused("order picker pick x=near y=1", &["`x` cannot be \"near\""]);
    for words in ["order picker", "order picker x=3", "order picker pick x", "order picker pick x=1 x=2", "force a b"] {
        assert_eq!(rig.attempt(words).code, Some(2), "{words}");
    }

    rig.imc("stop");
    rig.refused("order picker pick x=1 y=1 --id late --wait --timeout 1ms", &["may have to wait", "is still"]);
    assert_eq!(rig.json("order --change late x=2")["args"], json!({ "x": 2, "y": 1 }));
    assert_eq!(rig.json("orders --open").as_array().unwrap().len(), 1);
    assert_eq!(rig.json("order --cancel late --wait")["state"], "cancelled");
    assert!(rig.imc("orders").contains("picker pick x=2 y=1"));
    rig.start();
    assert_clean_picks(&rig, 1);

    rig.edit("name = \"pick-and-place\"", "name = \"press\"");
    rig.refused("stop", &["belongs to another machine, `pick-and-place`"]);
}

#[test]
fn waiting_and_following_carry_on_when_their_node_is_killed_or_frozen() {
    let mut rig = pick_and_place().running();
    let _events = rig.background("events", rig.command("events --follow --json"));
    wait("the history so far", || rig.log("events").contains("execute"));
    for (picks, freeze) in [(0, false), (1, true)] {
        at_home(&rig);
        let waiting = rig.background("order", rig.command("order picker pick x=3 y=1 --wait"));
        wait("a stroke to begin", || rises(&rig).get("rack.coil.0") > Some(&picks));
        if freeze {
            rig.freeze("plc-a")
        } else {
            rig.kill("plc-a")
        }
        assert!(waiting.ended().success(), "{}", rig.log("order"));
        if freeze { rig.thaw("plc-a") } else { rig.spawn_all() }
    }
    assert_clean_picks(&rig, 2);

    rig.imc("stop");
    wait("the follower to hear of the stop", || rig.log("events").contains("\"command\":\"stop\""));
    let log = rig.log("events");
    let followed: Vec<Value> = log.lines().map_while(|line| serde_json::from_str(line).ok()).collect();
    assert_eq!(followed, rig.json("events").as_array().unwrap()[..followed.len()]);
    assert!(followed.iter().any(|note| note["reason"] == "failover"));
}

#[test]
fn a_machine_is_commissioned_from_the_command_line() {
    let rig = pick_and_place().running();
    rig.refused("jog h1 extend", &["manual"]);
    rig.imc("start --manual");
    assert!(rig.imc("jog h1").contains("retract"));
    rig.imc("jog h1 extend");
    wait("the rod to arrive", || is_on(&rig, "rack.discrete.1"));
    rig.imc("command h1 retract");
    wait("the rod to return", || is_on(&rig, "rack.discrete.0"));

    rig.imc("force vacuum.suction on");
    wait("the force to reach the plant", || is_on(&rig, "rack.coil.12"));
    assert!(rig.imc("status").contains("FORCED: rack.coil.12 = on") && rig.imc("io vacuum").contains("on (FORCED)"));
    rig.imc("force vacuum.suction off");
    wait("the force to reach the plant", || !is_on(&rig, "rack.coil.12"));
    rig.imc("unforce --all");
    rig.refused("io h9", &["no signal belongs to `h9`"]);

    rig.imc("start");
    rig.imc("disable h3");
    rig.refused("order picker pick x=3 y=1 --wait", &["infeasible"]);
    rig.imc("enable h3");
    rig.refused("reset h3", &["not faulted"]);
    rig.imc("move h1 plc-b");
    rig.until("the move", |status| owner(status, "h1") == "plc-b");
    rig.imc("drain plc-b");
    rig.until("the drain", |status| status.components.keys().all(|name| owner(status, name) == "plc-a"));
    rig.imc("drain plc-b --undo");
    rig.until("the return", |status| owner(status, "v1") == "plc-b");

    let trip = |safe| rig.plant().act(&imc_sim::Action::Safety { input: "light-curtain".into(), safe }).unwrap();
    trip(false);
    rig.until("the hold", |status| status.state == State::Held);
    rig.refused("start", &["light-curtain"]);
    assert!(rig.imc("status").contains("light-curtain UNSAFE"));
    trip(true);
    rig.until("the curtain to be clear", |status| status.ready);
    let alarms = rig.json("alarms");
    rig.imc(&format!("ack {}", alarms[0]["id"].as_str().unwrap()));
    rig.imc("ack --all");
    assert_eq!(rig.imc("alarms"), "no alarms\n");
}

fn drift(rig: &Rig) -> Value {
    rig.json("status")["drift"].clone()
}

#[test]
fn swap_rollback_and_apply_keep_the_file_and_the_machine_in_step() {
    let rig = pick_and_place().running();
    rig.edit("use = \"std/cylinder@1\"", "use = \"std/cylinder@1\" # the short one");
    let original = rig.text();
    assert_eq!(drift(&rig), Value::Null);
    rig.refused("swap h1 std/relay@1", &["cannot take the place of `h1`"]);
    rig.imc("swap h1 demo/cylinder@2 --shadow");
    assert!(rig.imc("status").contains("shadowed by demo/cylinder 2") && rig.text() == original);
    assert!(rig.imc("rollback h1").contains("0 of"));

    for probation in ["1h", "0s"] {
        rig.imc(&format!("swap h1 demo/cylinder@2 --probation {probation}"));
        assert_eq!(rig.text(), original.replacen("std/cylinder@1", "demo/cylinder@2", 1));
        assert_eq!(drift(&rig), Value::Null);
        if probation == "0s" {
            rig.refused("rollback h1", &["cannot read the state", "--when-idle"]);
        }
        assert!(rig.imc("rollback h1 --when-idle").contains("is back on std/cylinder"));
        assert_eq!((rig.text(), drift(&rig)), (original.clone(), Value::Null));
    }

    rig.edit("stroke = 1", "stroke = 4");
    let difference = "~ components.h1: params.stroke 1 -> 4";
    assert!(rig.imc("apply --dry-run").contains(difference) && rig.imc("status").contains(difference));
    assert_eq!(drift(&rig), json!([difference]));
    assert_eq!((rig.json("apply")["applied"] == true, rig.json("apply")["applied"] == true), (true, false));
    assert_eq!(drift(&rig), Value::Null);

    // A stopped machine keeps its order open, so the picker is never idle.
    rig.imc("stop");
    order_pick(&rig);
    rig.edit("links = { horizontal = \"h1\"", "links = { horizontal = \"h2\"");
    let waiting = rig.background("apply", rig.command("apply --when-idle"));
    wait("the change to wait", || rig.log("apply").contains("waits for an idle moment"));
    rig.refused("swap v1 demo/cylinder@2", &["is under way"]);
    rig.imc("apply --abandon");
    assert!(!waiting.ended().success() && rig.log("apply").contains("gave it up"));
    rig.edit("stroke = 4", "strike = 4");
    assert!(drift(&rig)[0].as_str().unwrap().contains("imc check"), "a file with a mistake still reaches the machine");
}

#[test]
fn control_characters_from_a_machine_do_not_reach_the_terminal() {
    const NASTY: &str = "\u{1b}]0;title\u{7}\u{9b}2J\u{202e}";
    let rig = relay().running();
    fs::write(
        rig.path("loud.wasm"),
        Specimen::Panics(NASTY).wasm_described(|it| it["state"]["writes"] = "test/loud/1".into()),
    )
    .unwrap();
    rig.imc("swap lamp loud.wasm --when-idle --probation 0s");
    flip(&rig, true);
    rig.until("the fault", |status| status.components["lamp"].fault.is_some());
    assert!(
        rig.client
            .history(0)
            .unwrap()
            .iter()
            .any(|note| matches!(&note.what, Happening::Alarm { alarm } if alarm.text.contains("]0;title")))
    );
    for words in ["status", "status --json", "alarms", "events", "events --json", "command lamp any"] {
        let outcome = rig.attempt(words);
        let text = outcome.stdout + &outcome.stderr;
        assert!(
            text.contains("]0;title") && !text.contains(['\u{1b}', '\u{7}', '\u{9b}', '\u{202e}']),
            "{words}: {text:?}"
        );
    }
}

#[test]
fn a_recording_that_spans_a_failover_and_a_swap_replays_identically() {
    let mut rig = pick_and_place().running();
    at_home(&rig);
    let order = pick_until_stroke_of(&rig, "plc-a");
    let recording = rig.background("record", rig.command("record during.imcrec --for 1s"));
    wait("the recording to begin", || rig.path("during.imcrec").exists());
    rig.kill("plc-a");
    rig.until("the failover", |status| owner(status, "h1") == "plc-b");
    rig.imc("swap h1 demo/cylinder@2");
    assert_done(&rig, &order);
    assert_done(&rig, &order_pick(&rig));
    rig.refused("record machine.toml", &["exists and is no recording"]);
    rig.imc("record after.imcrec");
    assert!(recording.ended().success(), "{}", rig.log("record"));
    let steps = rig.status().totals.steps;
    rig.kill_all();

    let replay = rig.json("replay after.imcrec");
    assert_eq!([&replay["difference"], &replay["swaps"]], [&Value::Null, &json!(1)]);
    assert!(replay["failovers"].as_u64() >= Some(4) && replay["steps"].as_u64() > Some(steps * 9 / 10), "{replay}");
    assert!(rig.imc("replay during.imcrec").contains("replayed identically"));
    rig.imc("replay after.imcrec --with h3=demo/cylinder@2");
}
