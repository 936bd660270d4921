//! A driver does what is demanded at that instant, and nothing else.

use std::sync::Arc;
use std::time::Duration;

use imc_contract::{Safe, Value};
use imc_machine::{Demand, Device, Driver, Modbus, Table, Watchdog};

use crate::coupler::{Coupler, Mishap};
use crate::node::{Node, OFF, ON, coil, device, eventually, input, modbus};

fn rack(coupler: &Coupler) -> Device {
    device(modbus(&coupler.place, 1), &[input(0)], &[coil(0), coil(2), coil(4)])
}

#[tokio::test]
async fn a_probe_reads_the_outputs_back_and_the_first_write_is_the_first_demand() {
    let coupler = Coupler::tcp();
    coupler.set(Table::Coil, 2, 1);
    coupler.set(Table::Coil, 4, 1);
    let node = Node::new(rack(&coupler));
    node.probe();
    node.reads(&[Value::Integer(0)]).await;
    node.reads(&[Value::Integer(0)]).await;
    assert_eq!(node.seen().probes, [[OFF, ON, ON].map(Some)]);
    assert_eq!(coupler.state().writes, []);

    node.demand(Demand::Drive(node.device.clone(), [Some(ON), Some(OFF), None].into()));
    coupler.holds(Table::Coil, &[1, 0, 0, 0, 1]).await;
    assert_eq!(coupler.state().writes, [(2, 0), (0, 1)]);
    assert_eq!(coupler.state().accepted, 1);
}

#[tokio::test]
async fn a_change_does_not_wait_for_the_next_poll() {
    let coupler = Coupler::tcp();
    let node = Node::new(Device { poll: Duration::from_secs(3600), ..rack(&coupler) });
    node.drive(&[OFF, OFF, OFF]);
    node.reads(&[Value::Integer(0)]).await;
    node.drive(&[OFF, ON, OFF]);
    coupler.holds(Table::Coil, &[0, 0, 1]).await;

    // Nor does one that comes with no wake-up, as when `hold` runs out.
    let safe = node.driving(&[OFF, OFF, OFF]);
    node.seen().demand = Box::new(move || safe.clone());
    coupler.holds(Table::Coil, &[0, 0, 0]).await;
    assert_eq!(node.seen().samples.len(), 1);
}

#[tokio::test]
async fn a_demand_that_lapses_unannounced_between_two_writes_stops_the_second() {
    let coupler = Arc::new(Coupler::tcp());
    let node = Node::new(rack(&coupler));
    let (drive, watched) = (node.driving(&[ON, ON, ON]), coupler.clone());
    node.seen().demand =
        Box::new(move || if watched.state().writes.is_empty() { drive.clone() } else { Demand::Release });
    assert!(eventually(|| coupler.state().accepted == 1 && coupler.state().connections == 0).await);
    assert_eq!(node.task.finish().await, Ok(()));
    assert_eq!(coupler.state().writes, [(0, 1)]);
}

#[tokio::test]
async fn a_release_disconnects_even_while_an_answer_is_awaited() {
    let coupler = Coupler::tcp();
    coupler.state().mishaps.push_back(Mishap::Lost);
    let node = Node::new(rack(&coupler));
    node.probe();
    assert!(eventually(|| coupler.state().mishaps.is_empty()).await);
    node.seen().demand = Box::new(|| Demand::Release);
    assert!(eventually(|| coupler.state().connections == 0).await);
    node.probe();
    node.reads(&[Value::Integer(0)]).await;
}

#[tokio::test]
async fn new_wiring_is_followed_and_a_new_safe_value_needs_no_new_connection() {
    let coupler = Coupler::tcp();
    coupler.set(Table::Input, 9, 99);
    let node = Node::new(rack(&coupler));
    node.probe();
    node.reads(&[Value::Integer(0)]).await;

    let mut swapped = rack(&coupler);
    swapped.outputs[0].safe = Safe::Hold;
    node.demand(Demand::Probe(Arc::new(swapped.clone())));
    node.samples(|sample| *sample.device == swapped).await;
    assert_eq!(coupler.state().accepted, 1);

    node.demand(Demand::Probe(Arc::new(device(swapped.driver, &[input(9), input(0)], &[]))));
    node.reads(&[99, 0].map(Value::Integer)).await;
}

#[tokio::test]
async fn finishing_writes_the_last_demand_even_through_a_reset() {
    let coupler = Coupler::tcp();
    let node = Node::new(rack(&coupler));
    node.drive(&[ON, ON, OFF]);
    coupler.holds(Table::Coil, &[1, 0, 1]).await;
    coupler.state().mishaps.push_back(Mishap::Reset);
    node.drive(&[OFF, OFF, ON]);
    assert_eq!(node.task.finish().await, Ok(()));
    assert_eq!([0, 2, 4].map(|address| coupler.state().memory[&(Table::Coil, address)]), [0, 0, 1]);
    assert!(eventually(|| coupler.state().connections == 0).await);
}

#[tokio::test]
async fn finishing_says_what_it_could_not_write() {
    let coupler = Coupler::tcp();
    coupler.state().memory.remove(&(Table::Coil, 2));
    for (off, cause) in [(false, "writing rack.coil.2: exception 2"), (true, "rack (127.0.0.1")] {
        coupler.state().off = off;
        let node = Node::new(rack(&coupler));
        node.drive(&[OFF, OFF, OFF]);
        let error = node.task.finish().await.unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[tokio::test]
async fn a_watchdog_is_fed_only_while_the_device_is_driven_and_after_its_outputs() {
    let meals = [(Table::Coil, None, [1, 0, 1]), (Table::Holding, None, [1, 2, 3]), (Table::Holding, Some(7), [7; 3])];
    for (table, value, expected) in meals {
        let coupler = Coupler::tcp();
        let watchdog = Some(Watchdog { table, address: 50, value, every: Duration::from_millis(5) });
        let driver = Driver::ModbusTcp { address: coupler.place.clone(), modbus: Modbus { unit: 1, watchdog } };
        let node = Node::new(device(driver, &[input(0)], &[coil(0), coil(2)]));
        node.probe();
        node.reads(&[Value::Integer(0)]).await;
        assert_eq!(coupler.state().writes, []);
        node.drive(&[ON, OFF]);
        assert!(eventually(|| coupler.state().writes.len() >= 5).await);
        assert_eq!(coupler.state().writes[..5], [&[(2, 0), (0, 1)][..], &expected.map(|value| (50, value))].concat());
    }
}
