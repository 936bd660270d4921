//! The zenoh keys of a machine.

use std::fmt::Write;

use imc_contract::Name;
use zenoh::key_expr::KeyExpr;

/// What nodes say to each other. No wildcard matches a chunk that begins with `@`, so a watcher of
/// `imc/**` is sent none of it.
pub(super) const AMONG_NODES: &str = "imc/*/@node/**";

/// The roster of whatever node answers, even one of another machine.
pub(super) const ANY_ROSTER: &str = "imc/*/@node/*/roster";

/// Makes the keys of one machine.
#[derive(Clone)]
pub(crate) struct Keys {
    pub(super) machine: Name,
}

impl Keys {
    pub(crate) fn new(machine: Name) -> Self {
        Self { machine }
    }

    /// Packets from one node to another.
    pub(super) fn log(&self, from: &str, to: &str) -> KeyExpr<'static> {
        self.key(format_args!("@node/{}/log/{}", chunk(from), chunk(to)))
    }

    /// Packets to a node. It must be a pattern: see [`closings`](super::closings).
    pub(super) fn logs_to(&self, to: &str) -> KeyExpr<'static> {
        self.key(format_args!("@node/*/log/{}", chunk(to)))
    }

    pub(super) fn roster(&self, of: &str) -> KeyExpr<'static> {
        self.key(format_args!("@node/{}/roster", chunk(of)))
    }

    /// Where a node is asked for a package, by its digest's digits or `*`.
    pub(super) fn package(&self, at: &str, digits: &str) -> KeyExpr<'static> {
        self.key(format_args!("@node/{}/packages/{digits}", chunk(at)))
    }

    /// A key for watchers, such as `status`.
    pub(super) fn topic(&self, topic: &str) -> KeyExpr<'static> {
        self.key(format_args!("{topic}"))
    }

    /// A key for watchers, such as `orders/ID`.
    pub(super) fn item(&self, topic: &str, name: &str) -> KeyExpr<'static> {
        self.key(format_args!("{topic}/{}", chunk(name)))
    }

    fn key(&self, rest: std::fmt::Arguments<'_>) -> KeyExpr<'static> {
        KeyExpr::try_from(format!("imc/{}/{rest}", chunk(&self.machine))).expect("every name in a key is escaped")
    }
}

/// A name as one chunk of a key: what zenoh gives a meaning to is percent-encoded.
fn chunk(name: &str) -> String {
    let mut chunk = String::with_capacity(name.len());
    for c in name.chars() {
        if "%/*$?#@".contains(c) || c.is_ascii_control() {
            let _ = write!(chunk, "%{:02X}", u32::from(c));
        } else {
            chunk.push(c);
        }
    }
    if chunk.is_empty() { "%".to_owned() } else { chunk }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_node_subscribes_to_patterns_and_never_to_the_key_of_a_put() {
        let keys = Keys::new("m".into());
        let rosters = KeyExpr::try_from(ANY_ROSTER).unwrap();
        for (pattern, key) in [(keys.logs_to("b"), keys.log("a", "b")), (rosters, keys.roster("a"))] {
            assert!(pattern.includes(&key) && !pattern.starts_with(key.as_str()), "{pattern}");
        }
        assert!(!keys.logs_to("c").intersects(&keys.log("a", "b")));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_name_is_one_plain_chunk(name in "[a/*$?#@%é\\x00 ]{0,6}") {
            let keys = Keys::new("m".into());
            let key = keys.item("orders", &name);
            prop_assert!(keys.topic("orders/*").includes(&key));
            prop_assert!(!key.contains('*'));
        }
    }
}
