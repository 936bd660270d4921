//! What the search finds.

use imc_compose::{Amount, Extent, Part, Point, Positioning, Power, Request, Supply, compose, unreached};
use proptest::prelude::*;
use proptest::sample::select;

use crate::{CYLINDERS, parts, reach};

#[test]
fn the_four_published_counts_come_out() {
    let counts = |points, under: Option<u32>, supply| {
        let request =
            Request { positioning: Positioning::Continuous, under: under.map(Amount::from), supply, ..reach(points) };
        let found = compose(&parts(CYLINDERS), &request).unwrap();
        assert_eq!((found.cheapest, found.extent), (Some(600.into()), Extent::All));
        (found.layouts, found.bills)
    };
    assert_eq!(counts("0,0 1,1 1,2 3,3", None, Supply::Any), (148, 52));
    assert_eq!(counts("0,0 1,1 1,2 3,3", Some(800), Supply::Any), (5, 3));
    assert_eq!(counts("0,0 3,3", None, Supply::Same), (18, 8));
    assert_eq!(counts("0,0 3,3", Some(1500), Supply::Only(Power::Pneumatic)), (9, 4));
}

#[test]
fn without_a_manipulator_it_says_what_is_missing() {
    let missing = |list: &str, request| compose(&parts(list), &request).unwrap().missing;
    assert_eq!(
        missing(CYLINDERS, reach("25,1")),
        ["no strokes in stock add up to x = 25; one more cylinder with a stroke of 1 would"]
    );
    assert_eq!(
        missing(CYLINDERS, Request { under: Some(600.into()), ..reach("3,3") }),
        ["none costs under 600; the cheapest costs 600"]
    );
    assert_eq!(
        missing(
            CYLINDERS,
            Request { supply: Supply::Only(Power::Electric), without: vec!["D".into()], ..reach("3,1") }
        ),
        [
            "no strokes in stock add up to y = 1; one more cylinder with a stroke of 1 would",
            "with any kind of power there is one for 500",
            "with D there is one for 1000"
        ]
    );
    assert_eq!(
        missing("part,stroke,power,price,stock\na,2,electric,10,1", reach("2,2")),
        ["the stock is enough for either line, but not for both; add 1 of `a` for one at 20"]
    );
}

#[test]
fn a_faulty_request_is_refused() {
    let refusal = |request| compose(&parts(CYLINDERS), &request).unwrap_err();
    assert!(refusal(Request { without: vec!["pump".into()], ..reach("1,1") }).starts_with("there is no part `pump`"));
    assert!(refusal(reach("1,1 -1,2")).contains("-1,2 lies behind the slide"));
    assert!(refusal(reach("0,0")).contains("need no movement"));
    assert!(refusal(reach("999999.001,1")).contains("too fine"));
}

#[test]
fn a_count_that_stops_at_the_limit_says_how_far_it_is_exact() {
    let rows: String = (1..=40).map(|n| format!("p{n},{n},electric,{},3\n", 100 + n)).collect();
    let parts = parts(format!("part,stroke,power,price,stock\n{rows}"));
    let request = reach("100,120");
    let found = compose(&parts, &request).unwrap();
    let Extent::Cheapest(price) = found.extent else { panic!("{:?}", found.extent) };
    assert!(found.cheapest == Some(820.into()) && price >= 820.into());
    assert!(found.manipulators.iter().all(|bill| unreached(bill, &request.points).is_empty()));
}

/// A part as plain numbers: stroke, whether electric, price, stock.
type Row = (u32, bool, u32, u32);

/// Every way to take parts from stock.
fn quantities(rows: &[Row]) -> Vec<Vec<u32>> {
    rows.iter().fold(vec![Vec::new()], |taken, (.., stock)| {
        taken.iter().flat_map(|taken| (0..=*stock).map(|more| [taken.as_slice(), &[more]].concat())).collect()
    })
}

fn is_line(rows: &[Row], line: &[u32], coordinates: &[u32], positioning: Positioning) -> bool {
    let strokes: Vec<u32> = rows.iter().zip(line).flat_map(|(row, count)| (0..*count).map(|_| row.0)).collect();
    let reaches = |left_out: usize| {
        let kept = strokes.iter().enumerate().filter(|(at, _)| *at != left_out);
        let sums = kept.fold(vec![0], |sums, (_, stroke)| sums.iter().flat_map(|sum| [*sum, sum + stroke]).collect());
        coordinates.iter().all(|coordinate| sums.contains(coordinate))
    };
    match positioning {
        Positioning::EndStops => reaches(usize::MAX) && !(0..strokes.len()).any(reaches),
        Positioning::Continuous => {
            strokes.iter().sum::<u32>() == coordinates.iter().max().unwrap() - coordinates.iter().min().unwrap()
        }
    }
}

/// The price and the layouts of every bill, by trying them all.
fn brute_force(rows: &[Row], trays: &[(u32, u32)], request: &Request) -> Vec<(Amount, u64)> {
    let (xs, ys): (Vec<u32>, Vec<u32>) = trays.iter().copied().unzip();
    let lines = |of: &[u32]| {
        Vec::from_iter(quantities(rows).into_iter().filter(|line| is_line(rows, line, of, request.positioning)))
    };
    let orders = |line: &[u32]| (1..=line.iter().filter(|count| **count > 0).count() as u64).product::<u64>();
    let (mut bills, verticals) = (Vec::new(), lines(&ys));
    for horizontal in lines(&xs) {
        for vertical in &verticals {
            let used =
                || (0..rows.len()).map(|at| (rows[at], horizontal[at] + vertical[at])).filter(|(_, count)| *count > 0);
            let price = Amount::from(used().map(|(row, count)| row.2 * count).sum::<u32>());
            let all = |electric| used().all(|(row, _)| row.1 == electric);
            let powered = match request.supply {
                Supply::Any => true,
                Supply::Only(power) => all(power == Power::Electric),
                Supply::Same => all(true) || all(false),
            };
            let excluded = !request.without.is_empty() && horizontal[0] + vertical[0] > 0;
            if powered
                && !excluded
                && used().all(|(row, count)| count <= row.3)
                && request.under.is_none_or(|under| price < under)
            {
                bills.push((price, orders(&horizontal) * orders(vertical)));
            }
        }
    }
    bills.sort();
    bills
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn the_search_agrees_with_brute_force(
        rows in prop::collection::vec((1..5_u32, any::<bool>(), 0..30_u32, 0..4_u32), 3..6),
        trays in prop::collection::vec((0..7_u32, 0..7_u32), 1..5),
        // Long strokes cross the words of the search's bit sets.
        stretch in select(&[1, 37][..]),
        positioning in select(&[Positioning::EndStops, Positioning::Continuous][..]),
        supply in select(&[Supply::Any, Supply::Any, Supply::Same, Supply::Only(Power::Electric)][..]),
        under in prop::option::weighted(0.3, 0..120_u32),
        without in prop::option::weighted(0.2, Just("p0".to_owned())),
    ) {
        let mut rows: Vec<Row> = rows.into_iter().map(|(stroke, a, b, c)| (stroke * stretch, a, b, c)).collect();
        rows.push((1, false, 7, 1));
        let trays: Vec<_> = trays.into_iter().map(|(x, y)| (x * stretch, y * stretch)).chain([(1, 0), (0, 0)]).collect();
        let part = |(at, &(stroke, electric, price, stock)): (usize, &Row)| {
            let power = if electric { Power::Electric } else { Power::Pneumatic };
            Part { name: format!("p{at}"), stroke: stroke.into(), power, price: price.into(), stock, package: None, single_acting: false }
        };
        let points = trays.iter().map(|&(x, y)| Point { x: x.into(), y: y.into() }).collect();
        let request = Request { points, positioning, supply, under: under.map(Amount::from), without: Vec::from_iter(without), listed: 5 };
        let found = compose(&Vec::from_iter(rows.iter().enumerate().map(part)), &request).unwrap();
        let bills = brute_force(&rows, &trays, &request);
        prop_assert_eq!((found.extent, found.bills, found.layouts), (Extent::All, bills.len() as u64, bills.iter().map(|bill| bill.1).sum()));
        prop_assert!(found.manipulators.iter().map(|bill| bill.price).eq(bills.iter().take(5).map(|bill| bill.0)));
        prop_assert_eq!(found.missing.is_empty(), !bills.is_empty());
    }
}
