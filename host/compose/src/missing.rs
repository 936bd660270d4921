//! Why no manipulator exists, and what would make one.

use std::collections::BTreeMap;

use crate::line::Axis;
use crate::search::{COUNTING, search};
use crate::{Amount, Bill, Part, Positioning, Request, Supply};

pub(crate) fn explain(parts: &[Part], request: &Request) -> Result<Vec<String>, String> {
    let cheapest = |parts: &[Part], request: Request| {
        let found = search(parts, &Request { listed: 1, ..request }, 4 * COUNTING, 0).ok()?;
        found.manipulators.into_iter().next()
    };
    let at_any_price = Request { under: None, ..request.clone() };
    if let Some(under) = request.under
        && let Some(bill) = cheapest(parts, at_any_price.clone())
    {
        return Ok(vec![format!("none costs under {under}; the cheapest costs {}", bill.price)]);
    }
    let any_power = Request { supply: Supply::Any, ..at_any_price.clone() };
    let all_parts = Request { without: Vec::new(), ..at_any_price.clone() };
    let mut reasons = match request.supply {
        Supply::Same => gaps(parts, &any_power)?,
        _ => gaps(parts, request)?,
    };
    // Each line can be built by itself, so with twice the stock both can.
    let doubled: Vec<Part> = parts.iter().map(|part| Part { stock: 2 * part.stock, ..part.clone() }).collect();
    if reasons.is_empty() {
        reasons.push(match cheapest(&doubled, at_any_price) {
            Some(bill) => {
                format!("the stock is enough for either line, but not for both; add {}", shortfall(parts, &bill))
            }
            None if request.supply == Supply::Same => "no one kind of power has the strokes for both lines".into(),
            None => "the stock is enough for either line, but not for both".into(),
        });
    }
    if let Some(bill) = cheapest(parts, any_power).filter(|_| request.supply != Supply::Any) {
        reasons.push(format!("with any kind of power there is one for {}", bill.price));
    }
    if let Some(bill) = cheapest(parts, all_parts).filter(|_| !request.without.is_empty()) {
        reasons.push(format!("with {} there is one for {}", request.without.join(", "), bill.price));
    }
    Ok(reasons)
}

/// The coordinates that even the whole stock cannot reach.
fn gaps(parts: &[Part], request: &Request) -> Result<Vec<String>, String> {
    let stock = &request.stocks(parts)[0];
    let mut reasons = Vec::new();
    for ((line, letter), targets) in [("horizontal", "x"), ("vertical", "y")].into_iter().zip(request.targets()?) {
        let axis = Axis::new(&targets, stock)?;
        let reach = axis.reach();
        let gaps: Vec<usize> = axis.targets.iter().copied().filter(|target| !reach.has(*target)).collect();
        let Some(&nearest) = gaps.first() else { continue };
        let amount = |steps: usize| Amount(steps as i64 * axis.step);
        let listed = gaps.iter().map(|gap| amount(*gap).to_string()).collect::<Vec<_>>().join(", ");
        let wanted = match request.positioning {
            Positioning::EndStops => format!("{letter} = {listed}"),
            Positioning::Continuous => format!("{listed}, the length of the {line} line"),
        };
        // A stroke that is in the list can be bought again, so it is the better advice.
        let listed_strokes =
            parts.iter().filter(|part| part.stroke.0 % axis.step == 0).map(|part| (part.stroke.0 / axis.step) as usize);
        let mends = |stroke: &usize| *stroke <= nearest && gaps.iter().all(|gap| reach.has(gap - stroke));
        let advice = match listed_strokes.chain(1..=nearest).find(mends) {
            Some(stroke) => format!("one more cylinder with a stroke of {} would", amount(stroke)),
            None => "that takes several more cylinders".to_owned(),
        };
        reasons.push(format!("no strokes in stock add up to {wanted}; {advice}"));
    }
    Ok(reasons)
}

fn shortfall(parts: &[Part], bill: &Bill) -> String {
    let mut needed = BTreeMap::new();
    for item in bill.horizontal.iter().chain(&bill.vertical) {
        *needed.entry(&item.part).or_insert(0_u32) += item.quantity;
    }
    let lacking = parts.iter().filter_map(|part| {
        let short = needed.get(&part.name)?.saturating_sub(part.stock);
        (short > 0).then(|| format!("{short} of `{}`", part.name))
    });
    format!("{} for one at {}", lacking.collect::<Vec<_>>().join(" and "), bill.price)
}
