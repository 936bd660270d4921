//! Inputs that an outside program sends.

use std::time::Duration;

use imc_contract::{SignalType, Value};
use imc_machine::{Device, Driver, Location, Point};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::node::{Node, device, free_address, point};

async fn camera(timeout: Duration) -> (Node, BufReader<TcpStream>) {
    let address = free_address();
    let level = Point { scale: 2.0, ..point(Location::Named("level".into()), SignalType::Real) };
    let inputs = [point(Location::Named("frame".into()), SignalType::Bytes), level];
    let node = Node::new(Device { timeout, ..device(Driver::Feed { address: address.clone() }, &inputs, &[]) });
    node.probe();
    node.fails("reading rack.frame: nothing has been sent yet").await;
    (node, BufReader::new(TcpStream::connect(address).await.unwrap()))
}

fn values() -> [Value; 2] {
    [Value::Bytes(vec![0, 255].into()), Value::Real(6.0)]
}

const LINE: &[u8] = b"{\"version\": 1, \"values\": {\"frame\": \"00ff\", \"level\": 3}}\n";

#[tokio::test]
async fn a_value_is_good_until_it_has_not_been_sent_for_the_timeout() {
    let (node, mut sender) = camera(Duration::from_millis(500)).await;
    sender.write_all(LINE).await.unwrap();
    node.reads(&values()).await;
    node.fails("nothing was sent for 500ms").await;
}

#[tokio::test]
async fn a_wrong_line_is_explained_and_the_feed_goes_on() {
    let (node, mut sender) = camera(Duration::from_secs(60)).await;
    let wrong = [
        ("frame=00", "not a JSON object"),
        (r#"{"frame": "00"}"#, "needs an object `values`"),
        (r#"{"version": 2, "values": 0}"#, "version 2 of the feed format"),
        (r#"{"values": {"frme": "00"}}"#, "no `frme`; it reads: frame, level"),
        (r#"{"values": {"frame": 5}}"#, "`frame` must be of type bytes"),
        (r#"{"values": {"level": null}}"#, "`level` must be of type real"),
    ];
    for (line, expected) in wrong {
        sender.write_all(format!("\u{feff}{line}\r\n\r\n").as_bytes()).await.unwrap();
        let mut answer = String::new();
        sender.read_line(&mut answer).await.unwrap();
        assert!(answer.contains(expected), "{answer}");
    }
    sender.write_all(LINE).await.unwrap();
    node.reads(&values()).await;
}

#[tokio::test]
async fn a_feed_does_not_listen_beyond_loopback_unasked() {
    let node = Node::new(device(Driver::Feed { address: "0.0.0.0:0".to_owned() }, &[], &[]));
    node.probe();
    node.fails("a feed has no authentication").await;
}
