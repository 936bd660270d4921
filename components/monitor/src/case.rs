//! The troubleshooter: the causes of one symptom, ranked by Bayes' rule as evidence comes in.

use imc_sdk::prelude::*;

use crate::params::{Evidence, Params, symptom_and_world};
use crate::worlds::Worlds;

/// A symptom, from when it shows until the supervisor gets further.
#[data]
#[derive(Default)]
pub(crate) struct Case {
    pub(crate) symptom: String,
    /// The last legal world.
    pub(crate) world: usize,
    /// What was seen, for the operator.
    pub(crate) text: String,
    priors: Table<f64>,
    answers: Table<bool>,
    /// How many steps of recovery have been taken.
    pub(crate) attempts: usize,
}

impl Case {
    pub(crate) fn new(params: &Params, worlds: &Worlds, symptom: &str, world: usize) -> Self {
        let here = |key: &str| {
            let (explained, place) = symptom_and_world(key);
            explained == symptom && place.is_none_or(|place| worlds.find(place) == Ok(world))
        };
        // A key that names the world sorts after one that does not, and so wins.
        let weights = params.causes().flat_map(|(name, cause)| {
            cause.explains.iter().filter(|(key, _)| here(key)).map(move |(_, weight)| (name, *weight))
        });
        Self { symptom: symptom.to_owned(), world, priors: weights.collect(), ..Self::default() }
    }

    /// The evidence that bears on this case, with the answers so far.
    pub(crate) fn evidence<'a>(&'a self, params: &'a Params) -> impl Iterator<Item = (&'a Evidence, Option<bool>)> {
        let bears = |evidence: &&Evidence| {
            self.priors.len() > 1 && self.priors.keys().all(|cause| evidence.likelihood.contains(cause))
        };
        params.evidence().iter().filter(bears).map(|evidence| (evidence, self.answers.get(&evidence.name).copied()))
    }

    /// What to ask the operator next.
    pub(crate) fn question<'a>(&'a self, params: &'a Params) -> Option<&'a Evidence> {
        self.evidence(params).find(|(_, answer)| answer.is_none()).map(|(evidence, _)| evidence)
    }

    /// Takes an answer, in the place of any earlier one to the same question.
    pub(crate) fn answer(&mut self, params: &Params, name: &str, answer: bool) -> Result<(), String> {
        let names: Vec<_> = self.evidence(params).map(|(evidence, _)| evidence.name.as_str()).collect();
        if !names.contains(&name) {
            return Err(format!("`{name}` is no evidence on this symptom; there is: {}", names.join(", ")));
        }
        let mut answered = self.clone();
        answered.answers.insert(name, answer);
        if answered.ranking(params).is_empty() {
            return Err(format!("that answer to `{name}` would rule out every cause"));
        }
        *self = answered;
        Ok(())
    }

    /// The causes with their probabilities, most likely first. The evidence is taken to be independent.
    pub(crate) fn ranking(&self, params: &Params) -> Vec<(&str, f64)> {
        let mut ranking: Vec<(&str, f64)> = Vec::new();
        for (cause, prior) in self.priors.iter() {
            let likelihoods = self.evidence(params).filter_map(|(evidence, answer)| {
                let of_yes = *evidence.likelihood.get(cause)?;
                Some(if answer? { of_yes } else { 1.0 - of_yes })
            });
            let weight = prior * likelihoods.product::<f64>();
            ranking.insert(ranking.iter().take_while(|(_, ahead)| *ahead >= weight).count(), (cause, weight));
        }
        let total: f64 = ranking.iter().map(|(_, weight)| weight).sum();
        ranking.into_iter().filter(|_| total > 0.0).map(|(cause, weight)| (cause, weight / total)).collect()
    }

    pub(crate) fn likeliest(&self, params: &Params) -> Option<String> {
        self.ranking(params).first().map(|(cause, _)| (*cause).to_owned())
    }

    /// The text of its alarm.
    pub(crate) fn summary(&self, params: &Params) -> String {
        let ranking = self.ranking(params);
        let Some(cause) = ranking.first().and_then(|(cause, _)| params.cause(cause)) else { return self.text.clone() };
        let share = |(cause, belief): &(&str, f64)| format!("{cause} {}%", (belief * 100.0).round() as u64);
        let shares: Vec<_> = ranking.iter().map(share).collect();
        let question = self.question(params).map(|next| format!(" To be surer: {}", next.question));
        format!("{} ({}). {}{}", self.text, shares.join(", "), cause.advice, question.unwrap_or_default())
    }

    pub(crate) fn causes(&self, params: &Params) -> Vec<Value> {
        let row = |(rank, (cause, belief)): (usize, (&str, f64))| {
            let advice = params.cause(cause).map(|cause| &cause.advice);
            json!({ "id": cause, "rank": rank + 1, "belief": rounded(belief), "advice": advice })
        };
        self.ranking(params).into_iter().enumerate().map(row).collect()
    }

    pub(crate) fn questions(&self, params: &Params) -> Vec<Value> {
        let row = |(evidence, answer): (&Evidence, _)| json!({ "id": evidence.name, "question": evidence.question, "answer": answer });
        self.evidence(params).map(row).collect()
    }
}

/// A number to three decimals.
pub(crate) fn rounded(number: f64) -> Value {
    json!((number * 1000.0).round() / 1000.0)
}
