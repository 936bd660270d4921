//! Thousands of swaps of a component that is in use: what each delays it by, and what they do to memory.

use std::fs;

use anyhow::{Result, ensure};

use crate::measures::Times;
use crate::system::Work;
use crate::{Args, imc};

/// Swaps for each figure of memory: enough for the log to be cut several times.
const STRETCH: usize = 250;
/// Stretches in which a new node's rings fill: the log, the history and the answers to commands.
const FILLING: usize = 4;
/// Swaps back and forth between two packages, before the next two are compiled.
const EACH_PAIR: usize = 50;

pub(crate) async fn measure(args: &Args) -> Result<()> {
    let mut system = imc::start(args, Work { components: 1, state_bytes: 256, durable: true }).await?;
    let (mut during, mut between, mut ordinary) = (Vec::new(), Vec::new(), Vec::new());
    let swaps = FILLING * STRETCH + 1000 * args.thousand_swaps;
    let (mut samples, mut medians) = (Vec::new(), Vec::new());
    println!("{swaps} swaps among {} packages, on disk", swaps / EACH_PAIR * 2);
    for swap in 0..swaps {
        // A custom section with a number for its name makes a new package of the same code.
        let number = swap / EACH_PAIR * 2 + swap % 2;
        let package = [fs::read(&args.ballast)?, vec![0, 5, 4], format!("{number:04}").into_bytes()].concat();
        fs::write(system.folder.path().join("next.wasm"), package)?;
        let (imc, home) = (args.imc.clone(), system.folder.path().to_owned());
        let swapping = tokio::task::spawn_blocking(move || imc::run(&imc, &home, &["swap", "c0", "./next.wasm"]));
        let reactions = system.probe.reactions(|_| !swapping.is_finished()).await.map_err(|it| system.explain(it))?;
        swapping.await??;
        during.extend(reactions.iter().max());
        let calm = system.probe.reactions(|count| count < reactions.len()).await.map_err(|it| system.explain(it))?;
        between.extend(calm.iter().max());
        ordinary.extend(calm);
        samples.push(system.processes[0].memory()?);
        if samples.len() == STRETCH {
            // Only some samples meet a compaction, which takes megabytes for a moment.
            samples.sort_by(|a, b| a.data.total_cmp(&b.data));
            let (median, most) = (samples[STRETCH / 2], samples[STRETCH - 1].resident);
            println!("  the owner up to {:>4}: median {median}; at most {most:.1} MB resident", swap + 1);
            medians.push(median.data);
            samples.clear();
        }
    }
    let [during, between, ordinary] = [during, between, ordinary].map(Times::of);
    ordinary.print("a reaction between two swaps", &[]);
    between.print("the slowest between two swaps", &[]);
    during.print("the slowest during a swap", &[]);
    println!("  so a swap delays the component by at most {:.2} ms in the median", during.at(0.5) - ordinary.at(0.5));
    let (filled, last) = (medians[FILLING - 1], medians[medians.len() - 1]);
    ensure!(last <= filled * 1.1, "memory is not flat: the owner's data grew from {filled:.1} MB to {last:.1} MB");
    Ok(())
}
