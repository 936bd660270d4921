//! How long the cheapest manipulator takes to find, from 50 kinds of part and 20 trays in millimetres.
//!
//!     cargo run --release -p imc-compose --example compose_speed

use std::time::Instant;

use fastrand::Rng;
use imc_compose::{Extent, Part, Point, Power, Request, compose};

const SEEDS: u64 = 9;

/// The strokes that makers list.
const STANDARD: [u32; 25] =
    [5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 75, 80, 100, 125, 150, 160, 175, 200, 250, 300, 320, 350, 400, 450, 500];

fn parts(rng: &mut Rng, stroke: fn(&mut Rng, usize) -> u32) -> Vec<Part> {
    let part = |n: usize| {
        let stroke = stroke(rng, n / 2);
        let (power, base) = if n.is_multiple_of(2) { (Power::Pneumatic, 120) } else { (Power::Electric, 260) };
        let price = (base + stroke / 2 + rng.u32(0..60)).into();
        Part {
            name: format!("p{n}"),
            stroke: stroke.into(),
            power,
            price,
            stock: rng.u32(1..=4),
            package: None,
            single_acting: false,
        }
    };
    (0..50).map(part).collect()
}

fn measure(title: &str, stroke: fn(&mut Rng, usize) -> u32, coordinate: fn(&mut Rng) -> u32) {
    let mut times = Vec::new();
    let mut proven = 0;
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let points = (0..20).map(|_| Point { x: coordinate(rng).into(), y: coordinate(rng).into() }).collect();
        let (parts, request) = (parts(rng, stroke), Request { points, listed: 10, ..Request::default() });
        let start = Instant::now();
        let found = compose(&parts, &request).expect("the request is sound");
        times.push(start.elapsed());
        proven += u64::from(found.cheapest.is_some() && !matches!(found.extent, Extent::Incomplete(_)));
    }
    times.sort();
    let (median, slowest) = (times[times.len() / 2], times[times.len() - 1]);
    println!("{title}: median {median:.2?}, slowest {slowest:.2?}, proven cheapest {proven} of {SEEDS}");
}

fn main() {
    let (standard, any) = (|_: &mut Rng, n: usize| STANDARD[n], |rng: &mut Rng, _| rng.u32(5..=500));
    measure("standard strokes, trays on a 5 mm grid up to 1 m", standard, |rng| 5 * rng.u32(1..=200));
    measure("standard strokes, trays from 0.5 to 1.5 m", standard, |rng| 5 * rng.u32(100..=300));
    measure("any strokes, trays at any millimetre from 0.1 to 1 m", any, |rng| rng.u32(100..=1000));
}
