//! Each node fails at each entry of the log in turn, during a pick, a swap and an apply.

use std::collections::BTreeMap;
use std::sync::Arc;

use imc_contract::{Name, Value};
use imc_machine::Definition;
use imc_replica::{ChangeState, State};
use imc_sim::{Cluster, Options, in_parallel};

use crate::bench::{Bench, START, is_whole, machine, ms, swapped};
use crate::script::PICK_AND_PLACE;

/// Strokes that are over soon, but outlast a failover.
const QUICK: &str = "components.h1.model.travel = '50ms'
    components.h3.model.travel = '60ms'
    components.v3.model.travel = '50ms'
    components.vacuum.model.response = '20ms'";

const NODES: [&str; 3] = ["plc-a", "plc-b", "rtu"];

type Fault = fn(&mut Cluster, &str) -> Result<(), String>;
/// How a node is lost, and how it comes back.
const LOSSES: [(Fault, Fault); 2] = [(Cluster::kill, Cluster::restart), (Cluster::freeze, Cluster::thaw)];

/// The values that each output has taken, in order.
fn edges(bench: &Bench) -> BTreeMap<Name, Vec<Value>> {
    let mut edges = BTreeMap::<_, Vec<_>>::new();
    bench.plant().edges(0).for_each(|edge| edges.entry(edge.address.clone()).or_default().push(edge.value.clone()));
    edges
}

/// Loses a node for longer than `hold` if it is a controller, which must make no difference.
/// Without the one owner of the rack the machine may be held, and is started again.
fn lose(bench: &mut Bench, node: &str, (fail, revive): (Fault, Fault)) {
    fail(bench, node).unwrap();
    bench.run_for(ms(if node == "rtu" { 60 } else { 300 }));
    revive(bench, node).unwrap();
    let back = bench.now() + ms(30);
    bench.until("the node is back", |cluster| cluster.now() >= back && is_whole(cluster));
    if node == "rtu" {
        bench.command(START).unwrap();
    } else {
        assert_eq!((bench.committed().state(), bench.committed().totals().holds), (State::Execute, 0));
    }
}

/// Runs `case` for each node, each way of losing it and each moment.
fn at_every<T: Copy + Sync + Send>(moments: &[T], case: impl Fn(&str, (Fault, Fault), T) + Sync) {
    let cases = NODES
        .iter()
        .flat_map(|node| LOSSES.iter().flat_map(move |loss| moments.iter().map(move |at| (node, loss, at))));
    in_parallel(cases, |(node, loss, at)| case(node, *loss, *at), drop);
}

#[test]
fn each_node_fails_at_every_step_of_a_pick_with_the_same_result() {
    let definition = machine(PICK_AND_PLACE, QUICK);
    let begin = || {
        let mut bench = Bench::started(&definition, Options::seeded(1));
        bench.pick("one", 3, 1);
        bench
    };
    // Steps that commit in one entry cannot be told apart by a failure.
    let (mut undisturbed, mut moments) = (begin(), Vec::new());
    undisturbed.until("the pick is done", |cluster| {
        moments.push(cluster.image().unwrap().totals().steps);
        cluster.image().unwrap().totals().orders_done == 1
    });
    moments.dedup();
    assert!(moments.len() > 25, "{moments:?}");

    let (models, clean) = (undisturbed.plant().report().models, edges(&undisturbed));
    at_every(&moments, |node, loss, steps| {
        let mut bench = begin();
        bench.until("the step", |cluster| cluster.image().unwrap().totals().steps >= steps);
        lose(&mut bench, node, loss);
        bench.finish("one");
        assert_eq!(bench.plant().report().models, models, "{node} lost at step {steps}\n{}", bench.trace(200));
        if bench.committed().totals().holds == 0 {
            assert_eq!(edges(&bench), clean, "{node} lost at step {steps}");
        }
    });
}

/// Loses each node at each entry of a change in mid-stroke, and gives the changed machine to `works`.
fn fail_at_every_phase(old: &Arc<Definition>, new: &Arc<Definition>, works: impl Fn(&mut Bench) + Sync) {
    let begin = || {
        let mut bench = Bench::started(old, Options::seeded(2));
        bench.pick("one", 3, 1);
        bench.until("the stroke", |cluster| cluster.plant().signal("h3.retracted") == Ok(Value::Bool(false)));
        let command = bench.change_to(new);
        bench.submit("plc-b", command).unwrap();
        bench
    };
    let mut undisturbed = begin();
    let (mut moments, mut index) = (Vec::new(), 0);
    undisturbed.until("the new instance runs", |cluster| {
        let image = cluster.image().unwrap();
        if std::mem::replace(&mut index, image.index()) != index {
            moments.push(cluster.now());
        }
        image.revision() == 2 && cluster.status().unwrap().components.values().all(|it| it.inbox == 0 && it.available)
    });
    assert!(moments.len() >= 5, "{moments:?}");

    let endings = std::sync::Mutex::new(Vec::new());
    at_every(&moments, |node, loss, moment| {
        let mut bench = begin();
        let ahead = moment - bench.now();
        // At the first moment the command has not left its node.
        if !ahead.is_zero() {
            bench.run_for(ahead);
        }
        lose(&mut bench, node, loss);
        bench.finish("one");
        let state = |cluster: &Cluster| cluster.image().unwrap().change(1).map(|change| change.state);
        bench.until("the change has ended", |cluster| state(cluster) != Some(ChangeState::Preparing));
        let done = state(&bench) == Some(ChangeState::Done);
        let whole = |cluster: &Cluster, node: &str| {
            cluster.replica(node).unwrap().image().definition() == if done { new } else { old }
        };
        bench.until("every node has the whole of it", |cluster| NODES.iter().all(|node| whole(cluster, node)));
        assert_eq!(bench.saw("picker")["delivered"], 1);
        if done {
            works(&mut bench);
        }
        endings.lock().unwrap().push(done);
    });
    let endings = endings.into_inner().unwrap();
    assert!(endings.contains(&true) && endings.contains(&false), "only one ending was seen: {endings:?}");
}

#[test]
fn a_node_lost_at_any_phase_of_a_swap_leaves_the_machine_wholly_old_or_wholly_new() {
    let old = machine(PICK_AND_PLACE, QUICK);
    fail_at_every_phase(&old, &swapped(&old, "h3", "demo/cylinder@2"), |bench| {
        assert!(bench.status().unwrap().components["h3"].status.to_value()["strokes"].is_u64());
    });
}

#[test]
fn a_node_lost_at_any_phase_of_an_apply_leaves_the_machine_wholly_old_or_wholly_new() {
    let fourth = "components.h3.links.next = 'h4'
        [components.h4]
        use = 'demo/cylinder@2'
        params.stroke = 1
        model.travel = '10ms'
        signals = { retracted = 'rack.discrete.14', extended = 'rack.discrete.15', extend = 'rack.coil.14', retract = 'rack.coil.15' }";
    let new = machine(PICK_AND_PLACE, &format!("{QUICK}\n{fourth}"));
    fail_at_every_phase(&machine(PICK_AND_PLACE, QUICK), &new, |bench| {
        bench.pick("far", 5, 1);
        bench.finish("far");
        assert_eq!(bench.saw("picker")["last"], serde_json::json!([5, 1]));
    });
}
