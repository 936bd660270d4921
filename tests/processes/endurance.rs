//! Long runs. Each is brief unless a variable asks for more:
//!
//! ```text
//! IMC_FAULTS=200 cargo test --release --test processes endurance::kills -- --ignored --nocapture
//! IMC_SOAK=20m cargo test --release --test processes endurance::memory -- --nocapture
//! ```

use std::collections::VecDeque;
use std::path::Path;
use std::time::{Duration, Instant};

use imc_rig::{Network, Rig};

use crate::machines::*;

/// Keeps the picker supplied with orders.
#[derive(Default)]
struct Production {
    open: VecDeque<String>,
    placed: u64,
}

impl Production {
    fn top_up(&mut self, rig: &Rig, queue: usize) {
        let ended = |id: &mut String| rig.client.order(id).is_ok_and(|order| !order.state.is_open());
        while let Some(order) = self.open.pop_front_if(ended) {
            assert_done(rig, &order);
        }
        while self.open.len() < queue {
            self.open.push_back(order_pick(rig));
            self.placed += 1;
        }
    }

    fn finish(self, rig: &Rig) -> u64 {
        self.open.iter().for_each(|order| assert_done(rig, order));
        assert_clean_picks(rig, self.placed);
        self.placed
    }
}

#[test]
#[ignore = "needs iproute2 and nftables: run make test"]
fn kills_freezes_and_partitions_leave_the_plants_count_equal_to_the_orders_done() {
    let faults: u32 = std::env::var("IMC_FAULTS").map_or(6, |count| count.parse().unwrap());
    let Some(network) = Network::make(&NODES) else { return };
    let mut rig = pick_and_place().on(network).running();
    let (mut production, mut random) = (Production::default(), fastrand::Rng::with_seed(1));
    for fault in 0..faults {
        production.top_up(&rig, 3);
        let victim = random.choice(["plc-a", "plc-b"]).unwrap();
        // The pauses spread the faults over the phases of a pick and of a node's return.
        std::thread::sleep(Duration::from_millis(random.u64(0..500)));
        match fault % 3 {
            0 => rig.kill(victim),
            1 => rig.freeze(victim),
            _ => rig.network().isolate(victim),
        }
        std::thread::sleep(Duration::from_millis(random.u64(50..600)));
        match fault % 3 {
            0 => rig.spawn(victim),
            1 => rig.thaw(victim),
            _ => rig.network().heal(),
        }
        rig.all_live();
    }
    let picks = production.finish(&rig);
    println!(
        "{faults} faults, {} components failed over, {picks} orders done and delivered",
        rig.status().totals.failovers
    );
}

#[test]
fn memory_disk_and_handles_stay_flat_at_full_rate() {
    let time = std::env::var("IMC_SOAK").ok().map(|time| imc_contract::parse_duration(&time).unwrap());
    let rig = pick_and_place_with_strokes_of("5ms").running();
    let mut production = Production::default();
    // The peak of each figure in each quarter of the run: memory and disk in kB, then handles and threads.
    let mut peaks = [[[0; 4]; NODES.len()]; 4];
    for quarter in &mut peaks {
        let end = Instant::now() + time.unwrap_or(Duration::from_secs(2)) / 4;
        while Instant::now() < end {
            production.top_up(&rig, 16);
            for (node, peak) in NODES.into_iter().zip(&mut *quarter) {
                let (usage, disk) = (rig.process(node).usage(), size(&rig.path("data").join(node)));
                let now = [usage.resident >> 10, disk >> 10, usage.handles as u64, usage.threads as u64];
                *peak = std::array::from_fn(|at| peak[at].max(now[at]));
            }
            std::thread::sleep(Duration::from_millis(100));
        }
        println!("{} orders; memory kB, disk kB, handles, threads of {NODES:?}: {quarter:?}", production.placed);
    }
    println!("{} orders done and delivered, in {} steps", production.finish(&rig), rig.status().totals.steps);

    // A brief run ends before the log, the history and the finished orders have reached their bounds.
    let figures = if time.is_some() { 0..4 } else { 2..4 };
    for (node, at) in (0..NODES.len()).flat_map(|node| figures.clone().map(move |at| (node, at))) {
        let (before, after) = (peaks[2][node][at], peaks[3][node][at]);
        assert!(after <= before + before / 10 + 4, "figure {at} of {} grew from {before} to {after}", NODES[node]);
    }
}

/// The bytes of a folder's files, but for those that are being written to replace another.
fn size(folder: &Path) -> u64 {
    let entries =
        std::fs::read_dir(folder).unwrap().flatten().filter(|it| it.path().extension() != Some("new".as_ref()));
    entries.map(|it| if it.path().is_dir() { size(&it.path()) } else { it.metadata().map_or(0, |it| it.len()) }).sum()
}
