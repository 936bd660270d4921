//! The plant in real time, on a real socket: its drivers' side and its control interface.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};

use imc_contract::{Name, Reading, Value};
use imc_field::sim::{FromPlant, Receiver, Sender, ToPlant, split};
use imc_sim::{Action, PlantClient, serve};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;

use crate::bench::machine;
use crate::script::RELAY;

struct Served {
    runtime: Runtime,
    address: String,
    client: PlantClient,
}

struct Driver(Receiver<FromPlant>, Sender<ToPlant>);

impl Served {
    fn relay() -> Self {
        let (package, wasm) = imc_tests::find("".as_ref(), &"std/relay@1".parse().unwrap()).unwrap();
        let runtime = Runtime::new().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let address = listener.local_addr().unwrap().to_string();
        runtime.spawn(async move { serve(listener, machine(RELAY, ""), &[(package.digest, wasm)].into()).await });
        Self { runtime, client: PlantClient::new(&address), address }
    }

    fn connect(&self, node: &str) -> (Driver, FromPlant) {
        let inputs = ["rack.discrete.0", "rack.discrete.1"].map(Name::from).to_vec();
        let hello = ToPlant::Hello { node: node.into(), device: "rack".into(), inputs, outputs: Vec::new() };
        let (receiver, sender) =
            self.runtime.block_on(async { split(TcpStream::connect(&self.address).await?) }).unwrap();
        let mut driver = Driver(receiver, sender);
        self.runtime.block_on(driver.1.send(&hello)).unwrap();
        let answer = self.hear(&mut driver).unwrap();
        (driver, answer)
    }

    fn hear(&self, driver: &mut Driver) -> Option<FromPlant> {
        self.runtime.block_on(driver.0.receive()).ok()
    }

    fn light(&self, driver: &mut Driver, on: bool) {
        for message in [ToPlant::Write(vec![("rack.coil.0".into(), Value::Bool(on))]), ToPlant::Ping] {
            self.runtime.block_on(driver.1.send(&message)).unwrap();
        }
        assert_eq!(self.hear(driver), Some(FromPlant::Pong));
    }
}

fn changed(address: &str, on: bool) -> Option<FromPlant> {
    Some(FromPlant::Changed(vec![(address.into(), Reading::good(Value::Bool(on)))]))
}

#[test]
fn the_plant_tells_of_inputs_and_records_who_wrote_each_edge() {
    let plant = Served::relay();
    let (mut first, _) = plant.connect("rtu");
    let press = Action::Command { model: "lamp".into(), command: "press".into(), args: Default::default() };
    plant.client.act(&press).unwrap();
    assert_eq!(plant.hear(&mut first), changed("rack.discrete.0", true));
    plant.light(&mut first, true);

    let (mut second, _) = plant.connect("plc-b");
    plant.light(&mut second, true);
    plant.light(&mut first, false);
    let edges: Vec<_> =
        plant.client.edges(0).unwrap().into_iter().map(|edge| (edge.node, edge.value.is_on())).collect();
    assert_eq!(edges, [("rtu".into(), true), ("rtu".into(), false)]);
    let report = plant.client.report().unwrap();
    assert_eq!(
        (report.devices["rack"].overlaps, &report.models["lamp"].status.to_value()["lightings"]),
        (1, &1.into())
    );
}

#[test]
fn an_unplugged_device_drops_its_driver_and_refuses_the_next() {
    let plant = Served::relay();
    let (mut driver, _) = plant.connect("rtu");
    plant.client.act(&Action::Plug { device: "rack".into(), plugged: false }).unwrap();
    assert_eq!(plant.hear(&mut driver), None);
    assert_eq!(plant.connect("rtu").1, FromPlant::Refused("`rack` is unplugged".to_owned()));
}

#[test]
fn the_plant_follows_a_changed_definition_and_keeps_what_it_had() {
    let plant = Served::relay();
    let (mut driver, _) = plant.connect("rtu");
    plant.light(&mut driver, true);
    let more = machine(
        RELAY,
        "components.porch = { use = 'std/relay@1', signals = { in = 'rack.discrete.1', out = 'rack.coil.1' } }",
    );
    plant.client.install(&more, &BTreeMap::new()).unwrap();
    assert_eq!(plant.hear(&mut driver), changed("rack.discrete.1", false));
    plant.client.define(&more, &BTreeMap::new()).unwrap();
    let inputs = plant.client.exchange(&"rack".into(), vec![("rack.coil.1".into(), Value::Bool(true))]).unwrap();
    let models = plant.client.report().unwrap().models;
    assert_eq!((inputs.len(), models.len()), (2, 2));
    assert!(models.values().all(|model| model.status.to_value()["lightings"] == 1), "{models:?}");
}

#[test]
fn a_bad_request_is_refused_with_the_choices_and_a_newer_format_by_name() {
    let plant = Served::relay();
    let refusal =
        plant.client.act(&Action::Command { model: "lamp".into(), command: "kick".into(), args: Default::default() });
    assert!(refusal.unwrap_err().contains("press, release, toggle"));
    let mut stream = std::net::TcpStream::connect(&plant.address).unwrap();
    stream.write_all(b"{\"format\": 2, \"request\": \"dance\"}\n").unwrap();
    assert!(BufReader::new(stream).lines().next().unwrap().unwrap().contains("format 2"));
}
