//! Every data type and order, against a server and an encoder that others wrote.

use std::process::Stdio;

use imc_contract::{SignalType, Value};
use imc_field::Field;
use imc_machine::{Format, Point, Table, WordOrder};
use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout, Command};

use crate::node::{Node, OFF, ON, at, coil, device, field, modbus, ordered};

struct Server {
    process: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Server {
    async fn start(arguments: &[&str]) -> (Self, String) {
        let mut command = Command::new(std::env::var("IMC_PYTHON").unwrap_or("python3".to_owned()));
        command.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/peers/modbus_server.py")).args(arguments);
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
        let mut server = Self { lines: BufReader::new(process.stdout.take().unwrap()).lines(), process };
        let place = server.hear().await["ready"].as_str().unwrap().to_owned();
        (server, place)
    }

    async fn hear(&mut self) -> serde_json::Value {
        serde_json::from_str(&self.lines.next_line().await.unwrap().expect("pymodbus is running")).unwrap()
    }

    async fn ask(&mut self, order: serde_json::Value) -> serde_json::Value {
        self.process.stdin.as_mut().unwrap().write_all(format!("{order}\n").as_bytes()).await.unwrap();
        self.hear().await["values"].take()
    }
}

/// Every type in every order, with a value whose bytes all differ and that depends on the unit.
fn numbers(unit: u8) -> Vec<(u16, Format, WordOrder, Value)> {
    let unit = i64::from(unit);
    let values = [
        (Format::U16, Value::Integer(0xfe10 + unit)),
        (Format::I16, Value::Integer(-12_345 - unit)),
        (Format::U32, Value::Integer(0xfedc_ba10 + unit)),
        (Format::I32, Value::Integer(-123_456_789 - unit)),
        (Format::F32, Value::Real((-1234.567_f32 * unit as f32).into())),
    ];
    let orders = [WordOrder::Abcd, WordOrder::Cdab, WordOrder::Badc, WordOrder::Dcba];
    let all = values.iter().flat_map(|(format, value)| orders.map(|order| (*format, order, value.clone())));
    (0..).step_by(2).zip(all).map(|(address, (format, order, value))| (address, format, order, value)).collect()
}

async fn every_type_and_order(server: &mut Server, field: &Field, place: &str, unit: u8) -> Node {
    let (mut inputs, mut read, mut outputs, mut written) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for (address, format, order, value) in numbers(unit) {
        for (table, address) in [(Table::Input, address), (Table::Holding, address + 100)] {
            let set = json!({"set": table, "unit": unit, "address": address, "type": format, "order": order, "values": [value]});
            server.ask(set).await;
            inputs.push(ordered(table, address, format, order));
            read.push(value.clone());
        }
        outputs.push(ordered(Table::Holding, address, format, order));
        written.push(value);
    }
    let inverted = |point| Point { invert: true, ..point };
    let scaled = |table| Point { kind: SignalType::Real, scale: 0.25, offset: -40.0, ..at(table, 50, Format::I16) };
    let others = [
        (at(Table::Discrete, 9, Format::Bool), 1, ON),
        (inverted(at(Table::Discrete, 10, Format::Bool)), 1, OFF),
        (coil(2100), 1, ON),
        (at(Table::Holding, 60, Format::Bit(14)), 0x4002, ON),
        (at(Table::Holding, 60, Format::Bit(13)), 0x4002, OFF),
        (scaled(Table::Input), 250, Value::Real(22.5)),
    ];
    for (point, raw, value) in others {
        let imc_machine::Location::Modbus { table, address, .. } = point.location else { unreachable!() };
        server.ask(json!({"set": table, "unit": unit, "address": address, "values": [raw]})).await;
        inputs.push(point);
        read.push(value);
    }
    let bit = |bit| at(Table::Holding, 60, Format::Bit(bit));
    outputs.extend([coil(0), coil(1), inverted(coil(2)), scaled(Table::Holding), bit(1), bit(8)]);
    written.extend([ON, OFF, OFF, Value::Real(-15.0), OFF, ON]);

    let node = Node::on(field, device(modbus(place, unit), &inputs, &outputs));
    node.drive(&written);
    node.reads(&read).await;
    // Writes and polls take turns, so a few polls later every write is done.
    for _ in 0..4 {
        node.reads(&read).await;
    }
    for (address, format, order, value) in numbers(unit) {
        let get = json!({"get": "holding", "unit": unit, "address": address, "type": format, "order": order});
        assert_eq!(server.ask(get).await, json!([value]), "{format:?} {order:?}");
    }
    for (table, address, raw) in [("coil", 0, &[1, 0, 1][..]), ("holding", 50, &[100]), ("holding", 60, &[0x4100])] {
        let get = json!({"get": table, "unit": unit, "address": address, "count": raw.len()});
        assert_eq!(server.ask(get).await, json!(raw), "{table} {address}");
    }
    node.probe();
    assert!(crate::node::eventually(|| !node.seen().probes.is_empty()).await);
    assert_eq!(node.seen().probes, [written.into_iter().map(Some).collect::<Vec<_>>()]);
    node
}

/// Serves two units side by side.
async fn two_units(arguments: &[&str]) {
    let ((mut server, place), field) = (Server::start(&[arguments, &["--units", "1", "17"]].concat()).await, field());
    let first = every_type_and_order(&mut server, &field, &place, 1).await;
    every_type_and_order(&mut server, &field, &place, 17).await;
    assert!(first.seen().samples.iter().all(|sample| sample.fault.is_none()));
}

#[tokio::test]
#[ignore = "needs pymodbus: run make test"]
async fn every_type_and_order_over_tcp() {
    two_units(&[]).await;
}

#[tokio::test]
#[ignore = "needs pymodbus: run make test"]
async fn every_type_and_order_over_rtu_with_two_units_on_one_line() {
    two_units(&["--rtu"]).await;
}
