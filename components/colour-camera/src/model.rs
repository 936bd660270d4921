//! Renders what is under the camera: a can on a pallet, seen through its clear cap, with noise and stray pixels.

use imc_sdk::prelude::*;
use std_kit::cans::Pallet;
use std_kit::transport::Handling;

use crate::{FRAME, Params, TRIGGER};

const WIDTH: i32 = 32;
const HEIGHT: i32 = 24;

#[schema]
pub struct Settings {
    /// The time from the trigger to a picture, and between pictures.
    #[imc(default = "50ms")]
    exposure: Span,
    /// How far each channel of each pixel may be off, out of 255.
    #[imc(default = 30)]
    noise: u8,
    /// How many pixels have a random colour.
    #[imc(unit = "%", max = 100, default = 3)]
    specks: u8,
    /// The place on the pallet that is in the middle of the picture.
    #[imc(min = 1, max = 2, default = 1)]
    place: u8,
}

#[schema]
pub enum Fault {
    /// No picture comes.
    NoFrames,
    /// The lamp is out.
    Dark,
}

#[data]
pub enum Timer {
    Exposure,
}

#[data]
#[derive(Default)]
pub struct Scene {
    pallet: Option<Pallet>,
    frames: u32,
}

impl Scene {
    fn render(&self, cx: &Cx<Params, Settings>) -> Vec<u8> {
        let can = self.pallet.as_ref().and_then(|pallet| pallet.can(cx.settings.place));
        let piece = can.and_then(|can| can.piece.as_ref()).map(|piece| match piece.colour.as_str() {
            "red" => [200, 35, 40],
            "blue" => [35, 60, 200],
            "green" => [40, 170, 60],
            "yellow" => [220, 200, 40],
            _ => [60, 60, 60],
        });
        let mut seed = self.frames.wrapping_mul(0x9e37_79b9) | 1;
        let mut random = |below: i32| {
            seed ^= seed << 13;
            seed ^= seed >> 17;
            seed ^= seed << 5;
            (seed >> 8) as i32 % below
        };
        let (noise, light) = (i32::from(cx.settings.noise), if cx.has(&Fault::Dark) { 8 } else { 1 });
        let mut frame = format!("P6 {WIDTH} {HEIGHT} 255\n").into_bytes();
        for (x, y) in (0..HEIGHT).flat_map(|y| (0..WIDTH).map(move |x| (x - WIDTH / 2, y - HEIGHT / 2))) {
            let colour = match (x * x + y * y, piece) {
                _ if random(100) < cx.settings.specks.into() => [(); 3].map(|()| random(256)),
                (..=36, Some(piece)) => piece,
                (..=64, _) if can.is_some() => [190; 3],
                _ => [110; 3],
            };
            frame.extend(colour.map(|channel| ((channel + random(2 * noise + 1) - noise) / light).clamp(0, 255) as u8));
        }
        frame
    }
}

#[model]
impl Model for Scene {
    type Params = Params;
    type Settings = Settings;
    type Fault = Fault;
    type Timer = Timer;
    type Note = Handling;

    fn note(&mut self, cx: &Cx<Params, Settings>, _: &str, note: Handling) {
        if let Some(pallet) = cx.params.dock.as_ref().and_then(|dock| Pallet::at_dock(note, dock)) {
            self.pallet = pallet;
        }
    }

    fn timer(&mut self, cx: &Cx<Params, Settings>, _: Timer) {
        self.frames = self.frames.wrapping_add(1);
        cx.set(FRAME, self.render(cx));
    }

    fn update(&mut self, cx: &Cx<Params, Settings>) {
        let wanted = (cx.is_on(TRIGGER) || !cx.is_bound(TRIGGER)) && !cx.has(&Fault::NoFrames);
        cx.timeout_while(wanted, &Timer::Exposure, cx.settings.exposure.max(Span::millis(1)));
    }

    fn status(&self, _: &Cx<Params, Settings>) -> Value {
        json!({ "frames": self.frames })
    }
}
