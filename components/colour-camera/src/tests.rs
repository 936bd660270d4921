use imc_sdk::bench::{Bench, Part};
use std_conveyor::{Conveyor, EYE};

use super::*;

fn looking_at(colour: Option<&str>) -> Bench {
    let camera =
        Part::new::<Camera>("camera").params(json!({ "dock": "d" })).link(CONVEYOR, &["belt"]).model(json!({}));
    let belt =
        Part::new::<Conveyor>("belt").plant(json!({})).bind(EYE.at("a")).params(json!({ "docks": { "d": "a" } }));
    let can = json!({ "piece": colour.map(|colour| json!({ "serial": 1, "colour": colour })) });
    let mut bench = Bench::started([camera, belt]);
    bench.tend("belt", "put", json!({ "contents": { "cans": [can, null] }, "id": "p", "eye": "a" }));
    bench
}

/// What a camera with no model makes of one frame.
fn judge(params: Value, frame: Vec<u8>) -> Outcome {
    let mut bench = Bench::started([Part::new::<Camera>("camera").params(params)]);
    let order = bench.order("camera", "inspect", json!({}));
    bench.set("camera", FRAME, frame);
    bench.finish(&order)
}

fn picture(side: usize, pixel: impl Fn(usize, usize) -> [u8; 3]) -> Vec<u8> {
    let pixels = (0..side * side).flat_map(|at| pixel(at % side, at / side));
    format!("P6\n# a comment\n{side} {side}\n255\n").bytes().chain(pixels).collect()
}

#[test]
fn noisy_frames_are_read_right() {
    for (piece, seen) in [(Some("red"), "red"), (Some("blue"), "blue"), (Some("green"), "unknown"), (None, "unknown")] {
        let mut bench = looking_at(piece);
        for _ in 0..50 {
            assert_eq!(bench.run("camera", "inspect", json!({})).unwrap()["colour"], seen);
        }
    }
}

#[test]
fn with_no_picture_the_check_fails_after_five_seconds() {
    let mut bench = looking_at(Some("red"));
    bench.fault("camera", "no-frames", true);
    assert_eq!(bench.run("camera", "inspect", json!({})).unwrap_err().reason, "camera got no picture within 5s");
    assert_eq!(bench.now() - Time::ZERO, Span::secs(5));
}

#[test]
fn erosion_removes_specks_and_dilation_restores_a_block() {
    // A blue block of 6 by 6 among 36 lone red pixels, and more red outside the region.
    let pixel = |x, y| match (x, y) {
        (12..18, 12..18) => [0, 0, 255],
        _ if x < 10 || x > 18 && x % 2 == 0 && y % 2 == 0 => [255, 0, 20],
        _ => [128; 3],
    };
    assert_eq!(
        judge(json!({}), picture(40, pixel)),
        Ok(json!({ "colour": "blue", "pixels": { "blue": 36, "red": 0 } }))
    );
    assert_eq!(judge(json!({ "erode": 0, "dilate": 0 }), picture(40, pixel)).unwrap()["colour"], "red");
}

#[test]
fn a_large_picture_is_sampled_down_and_colours_are_configuration() {
    let seen = judge(json!({ "colours": { "green": { "hue": 120 } } }), picture(512, |_, _| [10, 200, 10]));
    assert_eq!(seen, Ok(json!({ "colour": "green", "pixels": { "green": 4096 } })));
}

#[test]
fn a_frame_that_is_no_picture_fails_the_check() {
    let whole = picture(4, |_, _| [0; 3]);
    for frame in (1..whole.len()).map(|length| whole[..length].to_vec()).chain([b"P6 65535 65535 255 ".to_vec()]) {
        assert!(judge(json!({}), frame).unwrap_err().reason.contains("no whole binary PPM"));
    }
}
