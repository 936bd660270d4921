//! The geometry of one section, for the controller and the model alike. Positions are in percent of the belt.

use imc_sdk::prelude::*;

use crate::{DIVERTER, EYE, Exit, NEXT, Params};

pub(crate) const START: &str = "start";
pub(crate) const END: &str = "end";

pub(crate) struct Layout<'a> {
    cx: &'a Context,
    params: &'a Params,
    /// From the start to the end.
    pub(crate) eyes: Vec<(&'a str, u8)>,
}

impl<'a> Layout<'a> {
    pub(crate) fn of<S>(cx: &'a Cx<Params, S>) -> Self {
        let names: Table<&str> = cx.members(EYE).map(|name| (name, name)).collect();
        let mut eyes: Vec<(&str, u8)> = Vec::new();
        for (rank, name) in names.values().enumerate() {
            let at = cx.params.eyes.get(name).copied().unwrap_or(((100 * rank + 50) / names.len()) as u8);
            eyes.insert(eyes.iter().take_while(|(_, other)| *other <= at).count(), (name, at));
        }
        Self { cx, params: &cx.params, eyes }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        let Self { cx, params, eyes } = self;
        let known = |name: &str| eyes.iter().any(|(eye, _)| *eye == name);
        if eyes.is_empty() || known(START) || known(END) {
            return Err("bind at least one photo eye as `signals.eye.NAME`, and name none `start` or `end`".to_owned());
        }
        let diverters =
            params.exits.values().map(|exit| exit.from.as_str()).filter(|from| ![START, END].contains(from));
        let mut named = params.eyes.keys().chain(params.docks.values().map(String::as_str)).chain(diverters);
        if let Some(eye) = named.find(|eye| !known(eye)) {
            return Err(format!("the parameters name the photo eye `{eye}`, but `signals.eye.{eye}` is not bound"));
        }
        if !params.eyes.is_empty() && params.eyes.len() < eyes.len() || eyes.windows(2).any(|two| two[0].1 == two[1].1)
        {
            return Err("`eyes` must give every photo eye a position of its own".to_owned());
        }
        if let Some(stray) = params.exits.keys().find(|name| !cx.peers(NEXT).iter().any(|next| next == name)) {
            return Err(format!("`exits.{stray}` is no section under `links.next`"));
        }
        let mut ends = Table::default();
        for (next, Exit { from, .. }) in self.exits() {
            if from == START && !params.reversible {
                return Err(format!("the exit to {next} is at the start of a belt that is not reversible"));
            } else if known(&from) && !cx.is_bound(DIVERTER.at(next)) {
                return Err(format!("the exit to {next} is at a photo eye, so it needs `signals.diverter.{next}`"));
            } else if let Some(other) = ends.insert(&from, next).filter(|_| !known(&from)) {
                return Err(format!("{other} and {next} both join the {from}; give one a diverter under `exits`"));
            }
        }
        Ok(())
    }

    pub(crate) fn exit(&self, next: &str) -> Exit {
        self.params.exits.get(next).cloned().unwrap_or_else(|| Exit { from: END.to_owned(), onto: START.to_owned() })
    }

    pub(crate) fn exits(&self) -> impl Iterator<Item = (&'a str, Exit)> {
        self.cx.peers(NEXT).iter().map(|next| (next.as_str(), self.exit(next)))
    }

    /// The position of `start`, `end` or a photo eye.
    pub(crate) fn position(&self, point: &str) -> Option<u8> {
        match point {
            START => Some(0),
            END => Some(100),
            _ => self.eyes.iter().find(|(eye, _)| *eye == point).map(|(_, at)| *at),
        }
    }

    /// The photo eye that is nearest to a point.
    pub(crate) fn eye_at(&self, point: &str) -> Option<&'a str> {
        let eye = match point {
            START => self.eyes.first(),
            END => self.eyes.last(),
            _ => self.eyes.iter().find(|(eye, _)| *eye == point),
        };
        eye.map(|(eye, _)| *eye)
    }

    /// How long the belt takes between two points; none if it cannot run that way.
    pub(crate) fn time(&self, from: &str, to: &str) -> Option<Span> {
        let (from, to) = (self.position(from)?, self.position(to)?);
        let share = |percent: u8| Span::micros(self.params.travel.as_micros() / 100 * u64::from(percent));
        (from <= to || self.params.reversible).then(|| share(from.abs_diff(to)))
    }

    /// The photo eye that confirms a carrier which lands at `onto`; none if it could not get there.
    pub(crate) fn landing(&self, onto: &str) -> Option<&'a str> {
        self.eye_at(onto).filter(|eye| self.time(onto, eye).is_some())
    }
}
