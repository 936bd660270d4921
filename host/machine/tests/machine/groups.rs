//! Groups, `each` and overrides.

use imc_machine::Layout;
use serde_json::json;

use crate::packages::{HEAD, errors, load, machine};

pub(crate) const BUILDING: &str = r#"
machine.name = "building"
components.meter = { use = "test/any", links.peers = "floor?-meter" }

[groups.room]
params = ["room"]
defaults.watts = 70
components.light = { use = "std/relay", nodes = "plc", signals = { in = "rack.discrete.${room}", out = "rack.coil.${2 * (room - 1)}" } }
components.meter = { use = "test/any", params.value = "${watts}", links = { parent = "meter", peers = "light" }, layout.x = 10 }

[groups.floor]
params = ["floor"]
nodes.plc.address = "10.0.0.${floor}:7441"
io.rack = { driver = "modbus-tcp", address = "10.0.1.${floor}", nodes = "plc" }
safety.inputs.fire = { at = "rack.discrete.0", guards = "*-light" }
components.meter = { use = "test/any", links.peers = "room*-meter" }
instances."room${room}" = { group = "room", each.room = "1..6", layout = { x = "${100 * room}", rotate = 90, scale = 2 } }

[instances."floor${floor}"]
group = "floor"
each.floor = "1..5"
layout.y = "${50 * floor}"
"#;

#[test]
fn thirty_rooms_on_five_floors_are_declared_once() {
    let building = load(BUILDING).unwrap();
    assert_eq!((building.nodes.len(), building.devices.len(), building.components.len()), (5, 5, 66));
    assert_eq!(building.nodes["floor4-plc"].address, "10.0.0.4:7441");
    let light = &building.components["floor4-room3-light"];
    assert_eq!(light.nodes, ["floor4-plc"]);
    assert_eq!(light.signals["out"].point, "floor4-rack.coil.4");
    assert_eq!(building.safety["floor2-fire"].guards.as_ref().unwrap().len(), 6);
}

#[test]
fn a_name_means_the_nearest_one_but_never_the_component_itself() {
    let building = load(BUILDING).unwrap();
    let links = |name: &str, link: &str| building.components[name].links[link].clone();
    assert_eq!(links("floor4-room3-meter", "peers"), ["floor4-room3-light"]);
    assert_eq!(links("floor4-room3-meter", "parent"), ["floor4-meter"]);
    assert_eq!(links("floor4-meter", "peers").len(), 6);
    assert_eq!(
        links("meter", "peers"),
        ["floor1-meter", "floor2-meter", "floor3-meter", "floor4-meter", "floor5-meter"]
    );
}

#[test]
fn layouts_are_relative_to_their_instance() {
    let layout = load(BUILDING).unwrap().components["floor4-room3-meter"].layout;
    assert_eq!(layout, Some(Layout { x: 300.0, y: 220.0, rotate: 90.0, scale: 2.0 }));
}

#[test]
fn a_name_passed_in_means_what_it_means_outside() {
    let definition = machine(
        "components.belt.use = 'test/any'
         instances.first = { group = 'station', params.next = 'belt' }
         instances.last.group = 'station'
         [groups.station]
         defaults.next = []
         components.belt.use = 'test/any'
         components.arm = { use = 'test/any', links.parent = '${next}' }",
    );
    assert_eq!(definition.components["first-arm"].links["parent"], ["belt"]);
    assert!(definition.components["last-arm"].links.is_empty());
}

#[test]
fn a_whole_expression_keeps_its_type() {
    let definition = machine(
        "components.plain = { use = 'test/any', params.value = '${untouched}' }
         instances.a = { group = 'g', params = { n = 7, dock = { at = [1, 2] } } }
         [groups.g]
         params = ['n', 'dock']
         components.c.use = 'test/any'
         components.c.params.value = ['${n / 2}', '${n / 2.0}', '${-n % 3}', '${ 1 + n * 2 }', 'x${n}', '${dock.at}', '${self}', '$${n}']",
    );
    let value = |name: &str| definition.components[name].params.to_value()["value"].clone();
    assert_eq!(value("a-c"), json!([3, 3.5, 2, 15, "x7", [1, 2], "a", "${n}"]));
    assert_eq!(value("plain"), "${untouched}");
}

#[test]
fn each_runs_through_every_combination() {
    let definition =
        machine("components.'${line}${n}' = { use = 'test/any', each = { line = ['h', 'v'], n = '1..2' } }");
    assert_eq!(Vec::from_iter(definition.components.keys()), ["h1", "h2", "v1", "v2"]);
}

#[test]
fn an_override_changes_one_copy() {
    let building =
        load(format!("{BUILDING}[overrides.floor1-room2-light]\nsignals.out = 'floor1-rack.coil.99'")).unwrap();
    let signal = |name: &str, signal: &str| building.components[name].signals[signal].point.clone();
    assert_eq!(signal("floor1-room2-light", "out"), "floor1-rack.coil.99");
    assert_eq!(signal("floor1-room2-light", "in"), "floor1-rack.discrete.2");
    assert_eq!(signal("floor2-room2-light", "out"), "floor2-rack.coil.2");
}

#[test]
fn each_in_an_override_is_refused() {
    let errors = errors(format!("{BUILDING}[overrides.floor1-room2-light]\neach.n = [1, 2]"));
    assert_eq!(errors, ["an override cannot have `each`"]);
}

#[test]
fn ten_thousand_components_load_and_one_more_does_not() {
    let relay = "[components.'r${n}']
                 use = 'std/relay'
                 signals = { in = 'rack.discrete.${n}', out = 'rack.coil.${n}' }
                 each.n = '1..10000'\n";
    assert_eq!(machine(relay).devices["rack"].outputs.len(), 10_000);
    assert_eq!(
        errors(format!("{HEAD}{relay}[components.more]\nuse = 'test/any'")),
        ["the machine has 10001 components"]
    );
}

#[test]
fn groups_that_multiply_without_end_are_stopped() {
    let level = |n| format!("groups.g{n}.instances.'i${{n}}' = {{ group = 'g{}', each.n = '1..100' }}\n", n + 1);
    let levels: String = (0..6).map(level).collect();
    assert_eq!(
        errors(format!("{HEAD}instances.top.group = 'g0'\ngroups.g6 = {{}}\n{levels}")),
        ["the machine is too large"]
    );
}
