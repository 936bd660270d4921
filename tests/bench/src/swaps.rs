//! A thousand swaps of a component that is in use: what each delays it by, and what they do to memory.

use std::fs;

use anyhow::Result;

use crate::measures::Times;
use crate::system::Work;
use crate::{Args, imc};

const SWAPS: usize = 1000;
/// Swaps back and forth between two packages, before the next two are compiled.
const EACH_PAIR: usize = 50;

pub(crate) async fn measure(args: &Args) -> Result<()> {
    let mut system = imc::start(args, Work { components: 1, state_bytes: 256, durable: true }).await?;
    let (mut during, mut between, mut ordinary) = (Vec::new(), Vec::new(), Vec::new());
    println!("{SWAPS} swaps among {} packages, on disk", SWAPS / EACH_PAIR * 2 + 1);
    for swap in 1..=SWAPS {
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
        if swap % (SWAPS / 5) == 0 {
            println!("  the owner after {swap:>4}: {}", system.processes[0].memory()?);
        }
    }
    let [during, between, ordinary] = [during, between, ordinary].map(Times::of);
    ordinary.print("a reaction between two swaps", &[]);
    between.print("the slowest between two swaps", &[]);
    during.print("the slowest during a swap", &[]);
    println!("  so a swap delays the component by at most {:.2} ms in the median", during.at(0.5) - ordinary.at(0.5));
    Ok(())
}
