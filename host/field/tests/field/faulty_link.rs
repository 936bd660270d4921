//! Whatever befalls the link, no wrong value is taken as good, and service returns by itself.

use std::time::Duration;

use imc_contract::{Quality, Value};
use imc_machine::{Device, Table};

use crate::coupler::{Coupler, Mishap};
use crate::node::{Node, OFF, ON, coil, device, eventually, field, free_address, input, modbus};

const TIMEOUT: Duration = Duration::from_millis(40);
/// So far apart that each takes a request, whose answer looks like that of the others.
const ADDRESSES: [u16; 3] = [0, 100, 200];

fn rack(place: &str, unit: u8) -> Device {
    let (timeout, refresh) = (TIMEOUT, Duration::from_millis(50));
    Device { timeout, refresh, ..device(modbus(place, unit), &ADDRESSES.map(input), &[coil(0), coil(1)]) }
}

/// Gives each input a value that tells its address and the round, and waits until the node has them.
async fn exchange(coupler: &Coupler, node: &Node, round: u16) {
    ADDRESSES.into_iter().for_each(|address| coupler.set(Table::Input, address, address * 100 + round));
    let even = round.is_multiple_of(2);
    node.drive(&[Value::Bool(even), Value::Bool(!even)]);
    assert!(eventually(|| coupler.state().mishaps.is_empty()).await);
    node.reads(&ADDRESSES.map(|address| Value::Integer((address * 100 + round).into()))).await;
    coupler.holds(Table::Coil, &[even.into(), (!even).into()]).await;
}

/// `garbled` is how far into a frame a changed byte can be noticed.
async fn endure(coupler: Coupler, garbled: usize) {
    use Mishap::{Doubled, Exception, Garbled, Late, Lost, Reset, Short, Split};
    let node = Node::new(rack(&coupler.place, 1));
    exchange(&coupler, &node, 0).await;
    let late = [1.2, 2.3, 3.6].map(|times| Late(TIMEOUT.mul_f64(times)));
    let mishaps = [Split, Doubled, Short, Lost, Reset].into_iter().chain(late);
    let mishaps: Vec<_> = mishaps.chain([1, 2, 4, 6, 11].map(Exception)).chain((0..garbled).map(Garbled)).collect();
    let mut random = fastrand::Rng::with_seed(7);
    for round in 1..=2 * mishaps.len() {
        let alone = mishaps.get(round - 1).map(|mishap| vec![*mishap]);
        let burst = alone.unwrap_or_else(|| (0..3).map(|_| mishaps[random.usize(..mishaps.len())]).collect());
        // Some sound answers come first, so that reads and writes both get their share.
        coupler.state().mishaps.extend(vec![Late(Duration::ZERO); random.usize(..5)].into_iter().chain(burst));
        exchange(&coupler, &node, round as u16).await;
    }

    let seen = node.seen();
    for (input, address) in ADDRESSES.into_iter().enumerate() {
        let good = seen.samples.iter().filter_map(|sample| match sample.readings[input].trusted()? {
            Value::Integer(value) => Some(value - i64::from(address) * 100),
            other => panic!("{other:?}"),
        });
        let mut rounds: Vec<_> = good.collect();
        rounds.dedup();
        assert_eq!(rounds, (0..=2 * mishaps.len() as i64).collect::<Vec<_>>(), "input {address}");
    }
    let bad = || seen.samples.iter().filter(|sample| sample.readings.iter().any(|read| read.quality == Quality::Bad));
    assert!(bad().count() >= mishaps.len() && bad().all(|sample| sample.fault.is_some()));
    let mut coils = [0; 2];
    for (address, value) in &coupler.state().writes {
        coils[usize::from(*address)] = *value;
        assert_ne!(coils, [1, 1], "one coil came on before the other was off");
    }
}

#[tokio::test]
async fn tcp_takes_no_wrong_value_from_a_one_connection_device_on_a_faulty_link() {
    let coupler = Coupler::tcp();
    coupler.state().one_connection = true;
    // Past the byte count only TCP's own checksum guards a frame.
    endure(coupler, 9).await;
}

#[tokio::test]
async fn rtu_takes_no_wrong_value_from_a_faulty_line() {
    endure(Coupler::rtu(), 8).await;
}

#[tokio::test]
async fn a_device_that_reboots_is_bad_meanwhile_and_gets_its_outputs_back() {
    for coupler in [Coupler::tcp(), Coupler::rtu()] {
        let node = Node::new(rack(&coupler.place, 1));
        exchange(&coupler, &node, 2).await;
        coupler.state().off = true;
        let sample = node.fails(&format!("rack ({}, unit 1): ", coupler.place)).await;
        assert!(sample.readings.iter().all(|reading| reading.quality == Quality::Bad));
        assert_eq!(sample.readings[0].value, Value::Integer(2), "the last value is kept");
        coupler.set(Table::Coil, 0, 0);
        coupler.state().off = false;
        coupler.holds(Table::Coil, &[1, 0]).await;
        exchange(&coupler, &node, 3).await;
    }
}

#[tokio::test]
async fn outputs_that_a_device_lost_unnoticed_are_refreshed() {
    let coupler = Coupler::tcp();
    let node = Node::new(Device { timeout: Duration::from_secs(60), ..rack(&coupler.place, 1) });
    exchange(&coupler, &node, 0).await;
    coupler.set(Table::Coil, 0, 0);
    coupler.set(Table::Coil, 1, 1);
    coupler.holds(Table::Coil, &[1, 0]).await;
    assert_eq!(coupler.state().accepted, 1);
}

#[tokio::test]
async fn timeouts_leak_no_connection() {
    let coupler = Coupler::tcp();
    let node = Node::new(rack(&coupler.place, 1));
    coupler.state().mishaps.extend([Mishap::Lost; 8]);
    exchange(&coupler, &node, 0).await;
    assert!(coupler.state().accepted > 8);
    assert!(eventually(|| coupler.state().connections == 1).await);
}

#[tokio::test]
async fn a_device_that_hangs_delays_no_other() {
    let (hung, sound) = (Coupler::tcp(), Coupler::tcp());
    hung.state().mishaps.push_back(Mishap::Lost);
    let waiting = Node::new(device(modbus(&hung.place, 1), &[input(0)], &[]));
    waiting.probe();
    assert!(eventually(|| hung.state().mishaps.is_empty()).await);
    exchange(&sound, &Node::new(rack(&sound.place, 1)), 5).await;
    assert_eq!(waiting.seen().samples, []);
}

#[tokio::test]
async fn a_dead_unit_leaves_the_serial_line_to_the_others() {
    let (coupler, field) = (Coupler::rtu(), field());
    let (sound, dead) = (Node::on(&field, rack(&coupler.place, 1)), Node::on(&field, rack(&coupler.place, 2)));
    dead.drive(&[ON, OFF]);
    for round in 0..2 {
        dead.fails("unit 2): writing rack.coil.1: no answer within 40ms").await;
        exchange(&coupler, &sound, round).await;
    }
}

#[tokio::test]
async fn a_device_that_is_not_there_is_named_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let missing = folder.path().join("missing").to_str().unwrap().to_owned();
    let i2c = imc_machine::Driver::I2c { path: missing.clone(), chip: imc_machine::Chip::Mcp23017, unit: 0x20 };
    let absent = [
        (modbus(&free_address(), 1), "unit 1): cannot connect: Connection refused"),
        (modbus(&missing, 7), "missing, unit 7): cannot open the line: No such file"),
        (imc_machine::Driver::Gpio { path: missing }, "missing): cannot open the chip: "),
        (i2c, "missing, address 0x20): cannot open the bus: No such file"),
    ];
    for (driver, cause) in absent {
        let node = Node::new(device(driver, &[input(0)], &[]));
        node.probe();
        assert_eq!(node.fails(cause).await.readings[0].quality, Quality::Bad);
    }
}

#[tokio::test]
async fn a_lasting_fault_is_logged_once_and_so_is_its_end() {
    let log = tempfile::NamedTempFile::new().unwrap();
    tracing_subscriber::fmt().with_writer(std::sync::Mutex::new(log.reopen().unwrap())).init();
    let coupler = Coupler::tcp();
    coupler.state().off = true;
    // The log is that of all tests, and no other has this unit.
    let node = Node::new(device(modbus(&coupler.place, 99), &[input(0)], &[]));
    let logged = || std::fs::read_to_string(&log).unwrap().matches("unit 99)").count();
    node.probe();
    assert!(eventually(|| node.seen().samples.len() > 5).await);
    assert_eq!(logged(), 1);
    coupler.state().off = false;
    assert!(eventually(|| std::fs::read_to_string(&log).unwrap().contains("unit 99): works again")).await);
    assert_eq!(logged(), 2);
}
