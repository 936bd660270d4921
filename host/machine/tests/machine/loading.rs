//! What a good file comes to.

use std::time::Duration;

use imc_contract::{Direction, Safe, SignalType};
use imc_machine::{
    Chip, Definition, Driver, Durability, Format, Interlock, Location, MachineFile, Parity, Table, WordOrder,
};
use serde_json::json;

use crate::packages::{HEAD, PICK_AND_PLACE, load, machine};

#[test]
fn the_manipulator_loads() {
    let definition = load(PICK_AND_PLACE).unwrap();
    assert_eq!(Vec::from_iter(definition.components.keys()), ["picker", "h1", "h2", "h3", "v1", "v2", "v3", "vacuum"]);
    assert_eq!((definition.durability, definition.timing.hold), (Durability::Disk, Duration::from_millis(250)));
    assert_eq!(definition.packages.len(), 3);
    let v1 = &definition.components["v1"];
    assert_eq!(v1.nodes, ["plc-b", "plc-a"]);
    assert_eq!(v1.links["next"], ["v2"]);
    assert_eq!(v1.params.to_value()["timeout"], 2_000_000);
    assert_eq!(v1.model.as_ref().unwrap().to_value(), json!({ "travel": 300_000 }));
    let rack = &definition.devices["rack"];
    assert_eq!((rack.inputs.len(), rack.outputs.len(), rack.poll), (15, 12, Duration::from_millis(2)));
    // Only the single-acting cylinder holds.
    assert_eq!((rack.outputs["rack.coil.8"].safe, rack.outputs["rack.coil.10"].safe), (Safe::Off, Safe::Hold));
    assert_eq!(definition.safety["light-curtain"].signal.point, "rack.discrete.31");
}

#[test]
fn a_definition_survives_being_stored() {
    let definition = load(PICK_AND_PLACE).unwrap();
    assert_eq!(serde_json::from_str::<Definition>(&serde_json::to_string(&definition).unwrap()).unwrap(), definition);
}

#[test]
fn a_client_finds_the_nodes_of_a_file_with_errors() {
    let text = PICK_AND_PLACE.replace("poll =", "pol =");
    let file = MachineFile::parse("machine.toml", text.as_bytes()).unwrap();
    assert!(file.check().is_err());
    assert_eq!(file.nodes()["rtu"].http.as_deref(), Some("127.0.0.1:8443"));
    let uses = Vec::from_iter(file.uses().iter().map(ToString::to_string));
    assert_eq!(uses, ["std/picker@1", "std/cylinder@1", "std/vacuum@1"]);
}

#[test]
fn addresses_off_loopback_load_with_or_without_insecure() {
    let text = HEAD.replace("127.0.0.1", "10.0.0.1");
    assert!(!load(&text).unwrap().insecure);
    assert!(load(text + "machine.insecure = true").unwrap().insecure);
}

#[test]
fn heartbeat_and_suspect_follow_each_other() {
    let millis = |text| (machine(text).timing.heartbeat.as_millis(), machine(text).timing.suspect.as_millis());
    assert_eq!(millis("timing.heartbeat = '50ms'"), (50, 200));
    assert_eq!(millis("timing.suspect = '8ms'"), (2, 8));
}

#[test]
fn components_default_to_controllers_and_devices_to_io_nodes_first() {
    let definition = machine(
        "nodes.w = { address = 'w:1', role = 'witness' }
         nodes.rtu = { address = '[::1]:1', role = 'io' }
         components.a.use = 'test/any'",
    );
    assert_eq!(definition.components["a"].nodes, ["plc"]);
    assert_eq!(definition.devices["rack"].nodes, ["rtu", "plc"]);
}

#[test]
fn every_driver_takes_its_settings() {
    let definition = machine(
        "io.tcp = { driver = 'modbus-tcp', address = 'coupler', unit = 7, watchdog = { at = 'holding.4096', value = 5 } }
         io.rtu = { driver = 'modbus-rtu', address = '/dev/ttyS0', baud = 9600, parity = 'none', stop-bits = 2 }
         io.rtu2 = { driver = 'modbus-rtu', address = '/dev/ttyS0', baud = 9600, parity = 'none', stop-bits = 2, unit = 2 }
         io.pi = { driver = 'gpio', address = '/dev/gpiochip0' }
         io.adc = { driver = 'i2c', address = '/dev/i2c-1', chip = 'ADS1115' }
         io.cam = { driver = 'feed', address = '127.0.0.1:7500' }
         io.fake.driver = 'sim'
         [components.a]
         use = 'test/any'
         signals.in = { pin = 'pi.pin.17', volts = 'adc.channel.3', frame = { at = 'cam.frame', type = 'bytes' } }
         signals.out = { lamp = 'fake.lamp', level = 'fake.holding.2' }",
    );
    let driver = |name: &str| &definition.devices[name].driver;
    let Driver::ModbusTcp { address, modbus } = driver("tcp") else { panic!() };
    let watchdog = modbus.watchdog.as_ref().unwrap();
    assert_eq!((address.as_str(), modbus.unit, watchdog.address, watchdog.value), ("coupler:502", 7, 4096, Some(5)));
    let Driver::ModbusRtu { serial, .. } = driver("rtu") else { panic!() };
    assert_eq!((serial.baud, serial.parity, serial.stop_bits), (9600, Parity::None, 2));
    assert_eq!(*driver("adc"), Driver::I2c { path: "/dev/i2c-1".into(), chip: Chip::Ads1115, unit: 0x48 });
    let kinds =
        Vec::from_iter(definition.components["a"].signals.iter().map(|(name, to)| format!("{name} {}", to.kind)));
    assert_eq!(kinds, ["in.frame bytes", "in.pin bool", "in.volts real", "out.lamp bool", "out.level integer"]);
}

#[test]
fn the_long_form_describes_a_point() {
    let definition = machine(
        "[components.a]
         use = 'test/any'
         signals.in.flow = { at = 'rack.input.4', type = 'f32', word-order = 'little', debounce = '5 ms' }
         signals.in.echo = { at = 'rack.holding.0', scale = 0.01, offset = 4 }
         signals.out.valve = { at = 'rack.holding.0', scale = 0.01, offset = 4, safe = 4.5 }
         signals.out.a = { at = 'rack.holding.01.0', invert = true, safe = true }
         signals.out.b = 'rack.holding.1.15'",
    );
    let rack = &definition.devices["rack"];
    let flow = &rack.inputs["rack.input.4"];
    assert_eq!(
        flow.location,
        Location::Modbus { table: Table::Input, address: 4, format: Format::F32, order: WordOrder::Cdab }
    );
    assert_eq!((flow.kind, flow.debounce), (SignalType::Real, Duration::from_millis(5)));
    let valve = &rack.outputs["rack.holding.0"];
    assert_eq!((valve.scale, valve.offset, valve.safe, valve.safe_overridden), (0.01, 4.0, Safe::Number(4.5), true));
    let bit = &rack.outputs["rack.holding.1.0"];
    assert_eq!((bit.kind, bit.invert, bit.safe), (SignalType::Bool, true, Safe::On));
}

#[test]
fn two_readers_of_one_input_may_differ_in_invert() {
    let definition = machine(
        "safety.inputs.door = 'rack.discrete.0'
         components.a = { use = 'test/any', signals.in.open = { at = 'rack.discrete.0', invert = true } }",
    );
    let inverted = definition.devices["rack"].inputs["rack.discrete.0"].invert;
    assert!(inverted != definition.components["a"].signals["in.open"].flip);
    assert!(inverted == definition.safety["door"].signal.flip);
}

#[test]
fn rules_name_signals_safety_inputs_and_addresses() {
    let text = PICK_AND_PLACE.replace(r#""rack.discrete.31""#, "{ at = 'rack.discrete.31', guards = ['v*', 'h1'] }")
        + "[interlocks.coils]
           never-both = ['h1.extend', 'rack.coil.1']
           [interlocks.sweep]
           output = 'h1.extend'
           only-while = ['v*.retracted', '!rack.discrete.40', 'e-stop']
           [invariants.cup-down]
           never = ['h2.extend', '!v1.retracted']";
    let definition = load(text).unwrap();
    assert_eq!(definition.safety["light-curtain"].guards.as_deref().unwrap(), ["v1", "v2", "v3", "vacuum", "h1"]);
    assert!(
        definition.safety["e-stop"].covers(&"h2".into()) && !definition.safety["light-curtain"].covers(&"h2".into())
    );
    let Interlock::NeverBoth([_, second]) = &definition.interlocks["coils"] else { panic!() };
    assert_eq!((second.point.as_str(), second.direction), ("rack.coil.1", Direction::Output));
    let Interlock::OnlyWhile { conditions, .. } = &definition.interlocks["sweep"] else { panic!() };
    let terms = Vec::from_iter(conditions.iter().map(|one| (&one.signal.point["rack.discrete.".len()..], one.is)));
    assert_eq!(terms, [("6", true), ("8", true), ("10", true), ("40", false), ("30", true)]);
    assert!(definition.devices["rack"].inputs.contains_key("rack.discrete.40"));
    assert_eq!(definition.invariants["cup-down"].len(), 2);
}

#[test]
fn the_plant_follows_outputs_without_writing_them() {
    let definition = machine(
        "components.a = { use = 'test/any', model = false, signals.out.speed = { at = 'rack.holding.0', type = 'i32' } }
         plant.belt = { use = 'test/any', links.peers = ['a'], signals = { out.speed = 'rack.holding.0', in.eye = 'rack.discrete.0' } }",
    );
    assert!(definition.components["a"].model.is_none());
    let setup = definition.plant["belt"].model_setup(&"belt".into()).unwrap();
    assert_eq!((setup.inputs["out.speed"], setup.outputs["in.eye"]), (SignalType::Integer, SignalType::Bool));
    assert_eq!(definition.devices["rack"].outputs.len(), 1);
}

#[test]
fn grants_and_trust_are_kept() {
    let key = format!("ed25519:{}=", "A".repeat(43));
    let text = format!(
        "{HEAD}registries = {{ works = 'https://registry.example/imc', stick = 'usb' }}
         trust.acme = '{key}'
         [components.a]
         use = 'test/any'
         limits = {{ memory = '1.5 GiB', state = 1000, fuel = 99 }}
         folders.'/recipes' = 'data'"
    );
    let file = MachineFile::parse("machine.toml", text.as_bytes()).unwrap();
    assert_eq!(Vec::from_iter(file.registries().keys()), ["works", "stick"]);
    let definition = load(text).unwrap();
    assert_eq!(definition.trust["acme"], [key]);
    let a = &definition.components["a"];
    assert_eq!((a.limits.memory, a.limits.state, a.limits.fuel), (3 << 29, 1000, 99));
    assert_eq!(a.folders["/recipes"].to_str(), Some("data"));
}

#[test]
fn the_whole_examples_of_the_reference_load() {
    let blocks = include_str!("../../../../docs/machine-file.md").split("```toml\n").skip(1);
    let files = blocks.filter_map(|block| block.split("```").next()).filter(|file| file.starts_with("[machine]"));
    assert_eq!(Vec::from_iter(files.map(|file| load(file).unwrap().components.len())), [1, 30]);
}

#[test]
fn the_reference_gives_the_real_defaults() {
    let (reference, timing) = (include_str!("../../../../docs/machine-file.md"), machine("").timing);
    let defaults = [
        ("heartbeat", timing.heartbeat),
        ("suspect", timing.suspect),
        ("hold", timing.hold),
        ("failback", timing.failback),
    ];
    for (key, default) in defaults {
        assert!(
            reference.contains(&format!("| `{key}` | `\"{}\"` |", imc_contract::format_duration(default))),
            "{key}"
        );
    }
}
