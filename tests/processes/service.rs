//! A node as a service: signals, systemd, its log, and its place among the computer's threads.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::process::{Command, Stdio};

use imc_replica::State;
use imc_rig::{PATIENCE, Process, wait};

use crate::machines::*;

#[test]
fn a_controller_that_is_stopped_in_mid_stroke_hands_over_without_a_failover() {
    // Nor may a stall of the computer cause one.
    let mut rig = suspecting_after("500ms", pick_and_place()).running();
    let order = pick_until_stroke_of(&rig, "plc-a");
    assert!(rig.terminate("plc-a").success());
    assert_done(&rig, &order);
    assert_clean_picks(&rig, 1);
    assert_eq!(rig.status().totals.failovers, 0);
}

#[test]
fn the_only_owner_of_a_device_leaves_safe_values_when_it_is_stopped() {
    let mut rig = relay().running();
    switch(&rig, true);
    assert!(rig.terminate("rtu").success());
    assert!(!is_on(&rig, "rack.coil.0"));
    rig.until("the machine to be held", |status| status.state == State::Held);
}

#[test]
fn systemd_hears_that_a_node_is_ready_alive_and_stopping_and_the_log_is_json() {
    let rig = relay();
    let systemd = UnixDatagram::bind(rig.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = |word: &str| {
        let mut message = [0; 64];
        wait(word, || systemd.recv(&mut message).is_ok_and(|length| message[..length].starts_with(word.as_bytes())));
    };
    let mut shell = Command::new("sh");
    shell.args(["-c", "WATCHDOG_PID=$$ exec \"$0\" node --name plc-a --data data --log-json", &program()]);
    shell.current_dir(rig.path("")).env("NOTIFY_SOCKET", rig.path("notify")).env("WATCHDOG_USEC", "200000");
    let node = rig.background("plc-a", shell);
    ["READY=1", "WATCHDOG=1", "WATCHDOG=1"].into_iter().for_each(hear);
    node.signal(nix::sys::signal::Signal::SIGTERM);
    hear("STOPPING=1");
    assert!(node.ended().success());

    let lines: Vec<serde_json::Value> = rig.log("plc-a").lines().map(|it| serde_json::from_str(it).unwrap()).collect();
    assert!(lines.iter().any(|line| line["message"] == "started" && line["node"] == "plc-a"), "{lines:?}");
}

#[test]
fn a_log_that_nobody_reads_does_not_stop_the_machine() {
    let mut rig = relay();
    rig.spawn_plant();
    let (_unread, full) = std::io::pipe().unwrap();
    let filler = Process::spawn(Command::new("cat").arg("/dev/zero").stdout(full.try_clone().unwrap()));
    wait("the pipe to fill", || fs::read_to_string(format!("/proc/{}/stat", filler.id())).unwrap().contains("(cat) S"));
    let mut command =
        rig.command(&format!("node --name plc-a --data data/plc-a --log debug --sim {}", rig.plant_address()));
    let _node = Process::spawn(command.stdout(Stdio::null()).stderr(full));
    rig.spawn("rtu");
    rig.start();
    (1..=3).for_each(|count| press(&rig, count));
}

#[test]
fn realtime_priority_goes_to_the_urgent_threads_alone_or_is_refused_by_name() {
    let mut rig = relay();
    rig.spawn("plc-b");
    let node = rig.background("plc-a", rig.command("node --name plc-a --data data/plc-a --realtime 20"));
    let realtime = || -> Vec<String> {
        let threads = fs::read_dir(format!("/proc/{}/task", node.id())).into_iter().flatten().flatten();
        let stats = threads.filter_map(|thread| fs::read_to_string(thread.path().join("stat")).ok());
        let urgent = stats.filter(|stat| stat.rsplit(") ").next().unwrap().split(' ').nth(37) == Some("20"));
        let mut names: Vec<_> = urgent.map(|stat| stat.split(['(', ')', '-']).nth(1).unwrap().to_owned()).collect();
        names.sort();
        names.dedup();
        names
    };
    let allowed = Command::new("chrt").args(["--fifo", "20", "true"]).output().unwrap().status.success();
    if allowed {
        wait("the priority", || realtime() == ["control", "io", "rx", "store", "tx"]);
    } else {
        wait("the refusal", || rig.log("plc-a").contains("cannot take the real-time priority 20"));
    }
}
