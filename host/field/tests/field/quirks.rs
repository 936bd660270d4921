//! Devices that do only part of Modbus.

use std::time::Duration;

use imc_contract::{Quality, Value};
use imc_machine::{Device, Format, Table};

use crate::coupler::Coupler;
use crate::node::{Node, OFF, ON, at, coil, device, eventually, input, modbus};

/// Where in the input table the requests of the next whole poll read, given how many there are.
async fn poll(coupler: &Coupler, requests: usize) -> Vec<(u16, u16)> {
    coupler.state().requests.clear();
    assert!(eventually(|| coupler.state().requests.len() > 2 * requests).await);
    let mut reads: Vec<_> = coupler.state().requests.iter().map(|(_, address, count)| (*address, *count)).collect();
    reads.sort();
    reads.dedup();
    reads
}

#[tokio::test]
async fn a_device_that_refuses_a_gap_is_read_around_it() {
    let coupler = Coupler::tcp();
    coupler.set(Table::Input, 6, 66);
    let node = Node::new(device(modbus(&coupler.place, 1), &[0, 1, 5, 6].map(input), &[]));
    node.probe();
    assert_eq!(poll(&coupler, 1).await, [(0, 7)]);
    coupler.state().memory.remove(&(Table::Input, 3));
    coupler.set(Table::Input, 0, 7);
    node.reads(&[7, 0, 0, 66].map(Value::Integer)).await;
    assert_eq!(poll(&coupler, 2).await, [(0, 2), (5, 2)]);
    assert!(node.seen().samples.iter().all(|sample| sample.fault.is_none()));
}

#[tokio::test]
async fn a_missing_address_spoils_only_its_own_input_and_only_while_it_is_missing() {
    let coupler = Coupler::tcp();
    coupler.state().memory.remove(&(Table::Input, 1));
    let node = Node::new(device(modbus(&coupler.place, 1), &[0, 1, 2].map(input), &[]));
    node.probe();
    let sample = node.fails("reading rack.input.1: exception 2, illegal data address").await;
    let qualities: Vec<_> = sample.readings.iter().map(|reading| reading.quality).collect();
    assert_eq!(qualities, [Quality::Good, Quality::Bad, Quality::Good]);
    coupler.set(Table::Input, 1, 9);
    node.reads(&[0, 9, 0].map(Value::Integer)).await;
    assert_eq!(poll(&coupler, 1).await, [(0, 3)]);
}

#[tokio::test]
async fn a_float_that_is_no_number_is_bad() {
    let coupler = Coupler::tcp();
    coupler.set(Table::Input, 0, 0x7fc0);
    let node = Node::new(device(modbus(&coupler.place, 1), &[at(Table::Input, 0, Format::F32)], &[]));
    node.probe();
    assert_eq!(node.fails("NaN is not a finite number").await.readings[0].quality, Quality::Bad);
}

#[tokio::test]
async fn outputs_reach_a_device_whichever_writes_it_lacks_and_touch_nothing_else() {
    let lacks: [(&[u8], &[u8], Option<u16>); 6] = [
        (&[], &[], None),
        (&[15, 16], &[], None),
        (&[5, 6, 22], &[], None),
        (&[15, 16, 22], &[], None),
        (&[], &[22], None),
        (&[], &[], Some(2)),
    ];
    for (unknown, ignored, longest) in lacks {
        let coupler = Coupler::tcp();
        {
            let mut state = coupler.state();
            (state.unknown_functions, state.ignored_functions, state.longest) =
                (unknown.into(), ignored.into(), longest);
        }
        coupler.set(Table::Holding, 3, 333);
        coupler.set(Table::Holding, 4, 0x8101);
        let holding = |address, format| at(Table::Holding, address, format);
        let registers =
            [holding(0, Format::U16), holding(1, Format::U32), holding(4, Format::Bit(0)), holding(4, Format::Bit(5))];
        let outputs = [&[0, 1, 2, 4].map(coil)[..], &registers].concat();
        let timeout = Duration::from_millis(if ignored.is_empty() { 60_000 } else { 100 });
        let node = Node::new(Device { timeout, ..device(modbus(&coupler.place, 1), &[], &outputs) });
        node.drive(&[ON, ON, ON, ON, Value::Integer(5), Value::Integer(0x0001_0002), OFF, ON]);
        coupler.holds(Table::Coil, &[1, 1, 1, 0, 1]).await;
        coupler.holds(Table::Holding, &[5, 1, 2, 333, 0x8120]).await;
        assert!(coupler.state().writes.iter().all(|(address, _)| *address != 3));
        assert!(!ignored.is_empty() || node.seen().samples.iter().all(|sample| sample.fault.is_none()));
    }
}

#[tokio::test]
async fn a_refused_output_is_a_fault_until_the_device_takes_it() {
    let coupler = Coupler::tcp();
    coupler.state().memory.remove(&(Table::Coil, 1));
    let node = Node::new(device(modbus(&coupler.place, 1), &[input(0)], &[coil(0), coil(1)]));
    node.drive(&[ON, ON]);
    let sample = node.fails("writing rack.coil.1: exception 2").await;
    assert_eq!(sample.readings[0].quality, Quality::Good);
    coupler.holds(Table::Coil, &[1]).await;
    coupler.set(Table::Coil, 1, 0);
    coupler.holds(Table::Coil, &[1, 1]).await;
    node.reads(&[Value::Integer(0)]).await;
}

#[tokio::test]
async fn a_serial_device_that_ignores_the_fence_still_works() {
    let coupler = Coupler::rtu();
    coupler.state().ignored_functions.push(7);
    coupler.set(Table::Input, 0, 4);
    let node = Node::new(Device {
        timeout: Duration::from_millis(100),
        ..device(modbus(&coupler.place, 1), &[input(0)], &[])
    });
    node.probe();
    node.reads(&[Value::Integer(4)]).await;
}
