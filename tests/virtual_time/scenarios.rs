//! The scenario format itself: what must fail does, and says where and why.

use imc_sim::check_scenarios;

use crate::script::{PICK_AND_PLACE, RELAY, Script, on};

const SAMPLE: &str = include_str!("../../examples/pick-and-place/scenarios/nodes.toml");

fn failure(script: Script, steps: &str) -> String {
    script.outcomes(steps).map_or_else(Some, |mut outcomes| outcomes.remove(0).failure).expect("it must fail")
}

#[track_caller]
fn assert_says(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "{parts:?} are not all in:\n{text}");
}

#[test]
fn a_step_that_fails_names_its_line_and_what_was_found() {
    for (step, found) in [
        ("expect plant.lamp.presses == 2", "plant.lamp.presses is 1"),
        ("expect plant.lamp.presses == 1.5 +- 0.4", "plant.lamp.presses is 1"),
        ("expect plant.lamp.lit == false for 1s", "plant.lamp.lit is true"),
        ("until plant.lamp.count > 1 within 100ms", "within 100ms"),
        ("steady edges.lamp.out for 1s", "was 0, and has changed"),
        ("expect plant.lamp.lti != true", "\"lightings\""),
        ("expect plant.lump.lit lacks x", "`plant` has: lamp"),
        ("expect edges.nothing.* == 0", "is none"),
        ("refused stop", "is not refused"),
        ("order lamp dance", "dance"),
        ("kill plc-c", "plc-a, plc-b, rtu"),
        ("set lamp.out on", "is an output"),
        ("set lamp.inn on", "did you mean `lamp.in`?"),
        ("break lamp blown", "there is no fault `blown`"),
        ("apply nothing", "there is no variant or file `nothing`"),
    ] {
        assert_says(&failure(on(RELAY), &format!("tend lamp press\n{step}")), &["test.toml:5:", step, found]);
    }
}

#[test]
fn always_is_watched_during_later_steps() {
    let text = failure(on(RELAY), "always plant.lamp.lit == off\n tend lamp press\n wait 1s");
    assert_says(&text, &["test.toml:6:", "`always plant.lamp.lit == off` no longer holds"]);
}

#[test]
fn damage_fails_a_scenario_unless_it_is_expected_and_then_it_must_occur() {
    let sweep = "force v1.extend on\n wait 50ms\n force h1.extend on\n wait 50ms";
    assert_says(&failure(on(PICK_AND_PLACE), sweep), &["test.toml:7:", "moved sideways"]);
    on(PICK_AND_PLACE).key("damage = ['sideways']").play(sweep);
    assert_says(
        &failure(on(RELAY).key("damage = ['sideways']"), "wait 1ms"),
        &["test.toml:3:", "no damage with `sideways`"],
    );
}

#[test]
fn a_broken_invariant_is_damage() {
    let script = on(RELAY).with("invariants.dark.never = ['lamp.in', 'lamp.out']");
    assert_says(&failure(script, "tend lamp press\n wait 1s"), &["dark: the invariant is broken"]);
}

#[test]
fn conditions_compare_as_the_manual_says() {
    on(PICK_AND_PLACE).play(
        "order picker pick x=3 y=1 --id 7 --priority 2
         until messages.offer >= 2 and messages > 4
         until order.7.state == done or state == held
         let tray = plant.picker.last
         expect tray == [3.1, 0.9] +- 0.2 and tray.length == 2 and tray.0 > 2 and tray.* >= 1 and tray contains 3
         expect order.7 == { id = 7, priority = 2 } and order.8 == none and order.last.outcome lacks z
         expect plant.h*.retracted == on and plant.picker.delivered == @plant.vacuum.picked and time < 2s
         order picker pick x=@tray.0 y=2",
    );
}

#[test]
fn every_wrong_line_of_a_file_is_reported_at_once() {
    let lines = [
        ("untill state == held", "did you mean `until`?"),
        ("until state==held", "between spaces"),
        ("until stat == held", "no path begins with `stat`"),
        ("until time > soon", "neither a number nor a duration"),
        ("wait 2", "needs one of the units"),
        ("order picker pick x = 3", "no spaces around"),
        ("kill ${node}", "no value in `each` for `node`"),
        ("expect alarms == [1, 2", "is not closed"),
        ("stop now", "`now` does not belong here"),
    ];
    let steps: String = lines.iter().map(|(line, _)| format!("\"{line}\",\n")).collect();
    let report =
        check_scenarios("bad.toml", format!("[[scenario]]\nname = 'bad'\nsteps = [\n{steps}]").as_bytes()).unwrap_err();
    assert_eq!(report.problems().len(), lines.len(), "{report}");
    for (at, (problem, (_, says))) in report.problems().iter().zip(lines).enumerate() {
        assert_eq!(problem.line, Some(at + 4));
        assert_says(&format!("{}; {}", problem.message, problem.help), &[says]);
    }
}

#[test]
fn an_unknown_key_and_a_newer_format_are_refused_by_name() {
    let error = |text: &str| check_scenarios("bad.toml", text.as_bytes()).unwrap_err().to_string();
    assert_says(&error("[[scenario]]\nname = 'a'\nstep = []"), &["bad.toml:3:", "`step`"]);
    assert_says(&error("format = 2\nplays = []"), &["format 2"]);
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let utf16 = [0xfeff].into_iter().chain(SAMPLE.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    let plain = check_scenarios("a.toml", SAMPLE.as_bytes()).unwrap();
    assert_eq!(plain.len(), 7);
    for bytes in [format!("\u{feff}{SAMPLE}").into_bytes(), SAMPLE.replace('\n', "\r\n").into_bytes(), utf16] {
        assert_eq!(check_scenarios("a.toml", &bytes).unwrap(), plain);
    }
}

#[test]
fn no_garbled_file_makes_the_reader_panic() {
    let (mut rng, mut refused) = (fastrand::Rng::with_seed(1), 0);
    let pieces = [
        "${",
        "}",
        "[",
        "]",
        "'",
        "@",
        ".",
        "..",
        "*",
        "=",
        " ",
        "é",
        "--id",
        "+-",
        " and ",
        "\\n",
        "9999999999999999999",
    ];
    for _ in 0..500 {
        let mut text = SAMPLE.to_owned();
        for _ in 0..rng.usize(1..4) {
            let start = text.floor_char_boundary(rng.usize(..text.len()));
            let end = text.ceil_char_boundary(start + rng.usize(..4));
            text.replace_range(start..end, pieces[rng.usize(..pieces.len())]);
        }
        refused += usize::from(check_scenarios("a.toml", text.as_bytes()).is_err());
    }
    assert!((100..500).contains(&refused), "{refused}");
}
