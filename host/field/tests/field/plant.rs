//! The `sim` driver, with the test as the plant.

use std::time::Duration;

use imc_contract::{Reading, Value};
use imc_field::Field;
use imc_field::sim::{FromPlant, Receiver, Sender, ToPlant, split};
use imc_machine::{Device, Format, Point, Table};
use tokio::net::TcpListener;

use crate::node::{Node, OFF, ON, at, coil, device, eventually, free_address, modbus};

/// A Modbus device that is simulated instead, and the plant's end of its connection.
async fn simulated(poll: Duration, timeout: Duration) -> (Node, TcpListener, Receiver<ToPlant>, Sender<FromPlant>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let field = Field::new("plc-a".into(), Some(listener.local_addr().unwrap().to_string()));
    let sensor = Point { invert: true, ..at(Table::Discrete, 0, Format::Bool) };
    let node = Node::on(
        &field,
        Device { poll, timeout, ..device(modbus(&free_address(), 1), &[sensor], &[coil(0), coil(1)]) },
    );
    node.probe();
    let (mut receiver, mut sender) = split(listener.accept().await.unwrap().0).unwrap();
    let (inputs, outputs) = (vec!["rack.discrete.0".into()], vec!["rack.coil.0".into(), "rack.coil.1".into()]);
    let hello: ToPlant = receiver.receive().await.unwrap();
    assert_eq!(hello, ToPlant::Hello { node: "plc-a".into(), device: "rack".into(), inputs, outputs });
    let welcome = FromPlant::Welcome { inputs: sensor_is(OFF), outputs: vec![("rack.coil.1".into(), ON)] };
    sender.send(&welcome).await.unwrap();
    (node, listener, receiver, sender)
}

fn sensor_is(value: Value) -> Vec<(imc_contract::Name, Reading)> {
    vec![("rack.discrete.0".into(), Reading::good(value))]
}

#[tokio::test]
async fn every_edge_passes_without_a_poll_and_finishing_waits_for_the_plant() {
    let hour = Duration::from_secs(3600);
    let (node, _listener, mut receiver, mut sender) = simulated(hour, hour).await;
    for value in [ON, OFF, ON] {
        sender.send(&FromPlant::Changed(sensor_is(value))).await.unwrap();
    }
    assert!(eventually(|| node.seen().samples.len() == 4).await);
    let seen: Vec<_> = node.seen().samples.iter().map(|sample| sample.readings[0].clone()).collect();
    assert_eq!(seen, [OFF, ON, OFF, ON].map(Reading::good));
    assert_eq!(node.seen().probes, [[None, Some(ON)]]);

    let last = node.driving(&[ON, OFF]);
    node.seen().demand = Box::new(move || last.clone());
    let finished = tokio::spawn(node.task.finish());
    for (point, value) in [("rack.coil.1", OFF), ("rack.coil.0", ON)] {
        assert_eq!(receiver.receive().await.unwrap(), ToPlant::Write(vec![(point.into(), value)]));
    }
    assert_eq!(receiver.receive().await.unwrap(), ToPlant::Ping);
    assert!(!finished.is_finished());
    sender.send(&FromPlant::Pong).await.unwrap();
    assert_eq!(finished.await.unwrap(), Ok(()));
}

#[tokio::test]
async fn readings_stay_fresh_until_the_plant_falls_silent() {
    let (node, listener, _receiver, _sender) = simulated(Duration::from_millis(2), Duration::from_millis(50)).await;
    node.reads(&[OFF]).await;
    node.reads(&[OFF]).await;
    assert_eq!(node.fails("no answer within 500ms").await.readings, [Reading::bad(OFF)]);

    let (_receiver, mut sender) = split::<ToPlant, FromPlant>(listener.accept().await.unwrap().0).unwrap();
    sender.send(&FromPlant::Refused("another machine".to_owned())).await.unwrap();
    node.fails("the plant refuses: another machine").await;
}
