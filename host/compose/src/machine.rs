//! A machine file for one manipulator.

use std::collections::BTreeSet;

use crate::amount::{ONE, common_divisor};
use crate::{Amount, Bill, Item, Part, Point};

/// The longest stroke that `std/cylinder` takes.
const LONGEST_STROKE: i64 = 1_000_000;

const HEAD: &str = r#"
[machine]
name = "manipulator"

[nodes.plc-a]
address = "127.0.0.1:7441"
http = "127.0.0.1:8441"

[nodes.plc-b]
address = "127.0.0.1:7442"
http = "127.0.0.1:8442"

[nodes.rtu]
address = "127.0.0.1:7443"
http = "127.0.0.1:8443"
role = "io"

[io.rack]
driver = "modbus-tcp"
address = "127.0.0.1:5020"
poll = "2ms"
nodes = ["rtu"]

[safety]
inputs = { e-stop = "rack.discrete.0" }

[components.picker]
use = "std/picker@1"
links = { horizontal = "h1", vertical = "v1", gripper = "vacuum" }

[components.vacuum]
use = "std/vacuum@1"
signals = { gripped = "rack.discrete.1", suction = "rack.coil.0" }
"#;

/// The points that a manipulator cannot reach with each cylinder fully in or fully out.
pub fn unreached(bill: &Bill, points: &[Point]) -> Vec<Point> {
    let sums = |line: &[Item]| {
        let strokes = line.iter().flat_map(|item| (0..item.quantity).map(|_| item.stroke.0));
        strokes.fold(BTreeSet::from([0]), |sums, stroke| sums.iter().flat_map(|sum| [*sum, sum + stroke]).collect())
    };
    let (xs, ys) = (sums(&bill.horizontal), sums(&bill.vertical));
    points.iter().filter(|point| !xs.contains(&point.x.0) || !ys.contains(&point.y.0)).copied().collect()
}

/// A machine of two controllers and an I/O node on this computer, with every signal on one Modbus rack.
pub fn machine_file(parts: &[Part], bill: &Bill, points: &[Point]) -> Result<String, String> {
    let lines = [("h", "horizontal", &bill.horizontal), ("v", "vertical", &bill.vertical)];
    if let Some((_, line, _)) = lines.iter().find(|(.., items)| items.is_empty()) {
        return Err(format!(
            "the {line} line has no cylinder, and std/picker needs both lines; add a tray that needs one"
        ));
    }
    // Strokes in a machine are whole numbers, so its unit is the largest tenth, hundredth or thousandth that fits.
    let divisor = common_divisor(lines.iter().flat_map(|(.., items)| items.iter().map(|item| item.stroke.0)));
    let unit = [ONE, 100, 10].into_iter().find(|unit| divisor % unit == 0).unwrap_or(1);

    let mut text = format!("# A manipulator whose cylinders cost {}.\n", bill.price);
    if unit != ONE {
        text += &format!("# Lengths are in units of {} of those in the parts list.\n", Amount(unit));
    }
    let missed = unreached(bill, points);
    for point in points.iter().filter(|point| !missed.contains(point) && point.x.max(point.y) > Amount(0)) {
        text += &format!("#   imc order picker pick x={} y={} --wait\n", point.x.0 / unit, point.y.0 / unit);
    }
    text += HEAD;
    let (mut input, mut coil) = (2, 1);
    for (letter, _, items) in lines {
        let part = |item: &Item| parts.iter().find(|part| part.name == item.part);
        // The longest stroke is at the base, where it carries the lighter ones.
        let cylinders: Vec<&Part> =
            items.iter().rev().flat_map(|item| (0..item.quantity).filter_map(|_| part(item))).collect();
        for (number, part) in (1..).zip(&cylinders) {
            let stroke = part.stroke.0 / unit;
            if stroke > LONGEST_STROKE {
                return Err(format!(
                    "the stroke of `{}` is {stroke} units, above the limit of {LONGEST_STROKE}",
                    part.name
                ));
            }
            let name = format!("{letter}{number}");
            let package = part.package.as_ref().map_or("std/cylinder@1".into(), ToString::to_string);
            let acting = if part.single_acting { "single" } else { "double" };
            text += &format!("\n# Part {}, {}.\n", part.name.replace(char::is_control, " "), part.power);
            text += &format!("[components.{name}]\nuse = {}\n", toml_edit::Value::from(package));
            text += &format!("params = {{ stroke = {stroke}, acting = \"{acting}\" }}\n");
            if number < cylinders.len() {
                text += &format!("links = {{ next = \"{letter}{}\" }}\n", number + 1);
            }
            text += &format!("signals.retracted = \"rack.discrete.{input}\"\n");
            text += &format!("signals.extended = \"rack.discrete.{}\"\n", input + 1);
            text += &format!("signals.extend = \"rack.coil.{coil}\"\n");
            if !part.single_acting {
                text += &format!("signals.retract = \"rack.coil.{}\"\n", coil + 1);
                text += &format!("\n[interlocks.{name}-coils]\nnever-both = [\"{name}.extend\", \"{name}.retract\"]\n");
            }
            (input, coil) = (input + 2, coil + 2);
        }
    }
    Ok(text)
}
