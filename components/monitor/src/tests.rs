//! The judgement of worlds. Symptoms and recovery are tried on a whole machine, by the scenarios of mold-filling.

use imc_sdk::bench::Part;
use std_petri::{Move, Net};

use super::*;

fn world(text: &str) -> World {
    text.split_inclusive(|_| true).collect()
}

fn worlds(places: &str, start: &str, moves: &[(&str, &str)]) -> Worlds {
    let moves = moves.iter().map(|(from, to)| Move { from: world(from), to: world(to) }).collect();
    Worlds::of(&Net { places: world(places), start: world(start), moves }).unwrap()
}

fn mold_filling() -> Worlds {
    let moves = [("1579", "268A"), ("6A", "5B"), ("BC", "9D"), ("2D", "3C"), ("38", "47"), ("4", "1")];
    worlds("123456789ABCD", "1579C", &moves)
}

/// One token each for the mold, the reader, the conveyor, the message and the valve.
fn combinations() -> Vec<World> {
    let extend = |heads: Vec<String>, group: &str| {
        heads.iter().flat_map(|head| group.chars().map(move |place| format!("{head}{place}"))).collect()
    };
    ["1234", "56", "78", "9AB", "CD"]
        .into_iter()
        .fold(vec![String::new()], extend)
        .iter()
        .map(|text| world(text))
        .collect()
}

#[test]
fn six_of_the_96_combinations_are_legal_and_each_has_one_successor() {
    let (worlds, all) = (mold_filling(), combinations());
    assert_eq!((all.len(), all.iter().filter_map(|world| worlds.number(world)).count()), (96, 6));
    for (number, places) in ["1579C", "268AC", "258BC", "2589D", "3589C", "4579C"].into_iter().enumerate() {
        assert_eq!((worlds.find(places), worlds.find(&format!("w{number}"))), (Ok(number), Ok(number)));
        let legal = all.iter().filter(|seen| matches!(worlds.judge(number, seen, &world("D")), Verdict::Legal(_)));
        let mut legal: Vec<_> = legal.filter_map(|seen| worlds.number(seen)).collect();
        legal.retain(|other| *other != number);
        assert_eq!(legal, [(number + 1) % 6]);
    }
    assert!(worlds.find("w6").unwrap_err().contains("none of the 6 legal worlds: w0 1579C, w1 268AC"));
}

#[test]
fn a_wrong_world_is_traced_to_the_one_that_was_meant() {
    let cases = [
        (0, "168AC", Verdict::Meant(1)),
        (0, "2589C", Verdict::Meant(1)),
        (0, "267AC", Verdict::Meant(1)),
        (0, "268AD", Verdict::Meant(1)),
        (0, "1579", Verdict::Meant(0)),
        (0, "1579D", Verdict::Meant(0)),
        (1, "258AC", Verdict::Meant(1)),
        (2, "2589C", Verdict::Risky(3)),
        (3, "2589C", Verdict::Risky(3)),
        (0, "2589D", Verdict::Untraceable),
        (0, "368BD", Verdict::Untraceable),
    ];
    for (last, seen, verdict) in cases {
        assert_eq!(mold_filling().judge(last, &world(seen), &world("D")), verdict, "{seen} after w{last}");
    }
}

#[test]
fn no_mending_of_any_combination_opens_the_valve() {
    let worlds = mold_filling();
    for (last, seen) in (0..6).flat_map(|last| combinations().into_iter().map(move |seen| (last, seen))) {
        if worlds.judge(last, &seen, &world("D")) == Verdict::Meant(3) {
            assert!(last == 3 && seen.has("D"), "{seen} after w{last}");
        }
    }
}

#[test]
fn a_world_that_two_branches_explain_is_untraceable() {
    let forked = worlds("abcde", "ab", &[("ab", "cd"), ("ab", "ce")]);
    assert_eq!(forked.judge(0, &world("c"), &World::default()), Verdict::Untraceable);
}

#[test]
fn a_mistake_in_the_fault_table_is_named() {
    let evidence = |cause: &str| json!({ "name": "hot", "question": "Is it hot?", "likelihood": { cause: 0.5 } });
    let causes = |symptom: &str| json!({ "jam": { "advice": "Clear it.", "explains": { symptom: 1 } } });
    let mistakes = [
        (json!({ "causes": causes("timeout in w1") }), "causes.jam: `timeout in w1` is no symptom; they are: time-out"),
        (json!({ "rules": { "time-out": { "expect": "true" } } }), "two symptoms are called `time-out`"),
        (json!({ "causes": causes("time-out"), "evidence": [evidence("jma")] }), "evidence `hot`: `jma` is not among"),
        (json!({ "causes": causes("time-out"), "evidence": [evidence("jam"), evidence("jam")] }), "two pieces"),
    ];
    for (params, expected) in mistakes {
        let error = Part::new::<Monitor>("monitor").params(params).check().unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
}
