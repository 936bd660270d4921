//! What is watched, what may cause each symptom, and what to do about it, as the machine file writes it.

use imc_sdk::prelude::*;
use std_petri::{expression, inputs};

use crate::worlds::Worlds;

/// A world has lasted too long.
pub(crate) const TIME_OUT: &str = "time-out";
/// A world is wrong, and it is clear which was meant.
pub(crate) const WRONG_TOKEN: &str = "wrong-token";
/// A world is wrong, and it is not.
pub(crate) const UNTRACEABLE: &str = "untraceable";

/// What the machine file sets. A world is written as its places, or as `w0`, `w1`, ... in the order that the status lists.
#[schema]
pub struct Params {
    /// How long each world may last. The symptom is `time-out`.
    timeouts: Option<Table<Span>>,
    /// Conditions that must hold. Each gives its name to a symptom.
    rules: Option<Table<Rule>>,
    /// Quantities that must come out as expected. Each gives its name to a symptom.
    amounts: Option<Table<Amount>>,
    /// Places that are never marked in order to mend a wrong world, such as one that opens a valve.
    pub(crate) never_mend: Option<String>,
    /// What can go wrong. A symptom with no cause halts, and goes on once it is acknowledged.
    causes: Option<Table<Diagnosis>>,
    /// Observations that tell causes apart, in the order in which they are asked for.
    evidence: Option<Vec<Evidence>>,
    /// Whether worlds are mended and `recovery` is tried without an operator. Warnings never halt.
    #[imc(default = true)]
    pub(crate) automatic: bool,
}

/// A condition that must hold.
#[schema]
pub(crate) struct Rule {
    /// An expression over sensors, gauges and the supervisor's jobs.
    pub(crate) expect: String,
    /// The worlds in which it applies: all, if left out.
    pub(crate) only: Option<Vec<String>>,
    /// The worlds in which it does not.
    pub(crate) except: Option<Vec<String>>,
    /// How long it may be false.
    #[imc(default = "0s")]
    pub(crate) grace: Span,
}

/// A quantity that is counted while a world lasts. Too much shows at once, and too little when the world ends.
#[schema]
pub(crate) struct Amount {
    /// The world.
    pub(crate) world: String,
    /// An expression that only rises, such as a totalising meter. Where it falls, it is taken to have been reset.
    pub(crate) meter: String,
    /// An expression for how far it should rise.
    pub(crate) expect: String,
    /// By how much that may be missed.
    #[imc(min = 0)]
    pub(crate) tolerance: f64,
}

/// One thing that can go wrong. A step is `go on`, which also begins interrupted jobs anew, or a world to go on from.
#[schema]
pub(crate) struct Diagnosis {
    /// What is wrong and what to do, for the operator.
    pub(crate) advice: String,
    /// The prior weight of this cause for each `SYMPTOM`, or `SYMPTOM in WORLD`, that it explains.
    #[imc(min = 0)]
    pub(crate) explains: Table<f64>,
    /// Whether it is only worth a warning, with the supervisor left running.
    #[imc(default = false)]
    pub(crate) warn: bool,
    /// Steps that are tried without an operator: the next one each time that the symptom comes back. Then it halts.
    recovery: Option<Vec<String>>,
    /// It halts instead of taking the last of those steps for this many times in a row.
    #[imc(min = 1)]
    pub(crate) in_a_row: Option<u32>,
    /// The step that is taken once the operator has acknowledged the repair.
    #[imc(default = "go on")]
    pub(crate) then: String,
}

/// An observation that is true or false.
#[schema]
pub(crate) struct Evidence {
    /// What the `evidence` command calls it.
    pub(crate) name: String,
    /// What the operator is asked.
    pub(crate) question: String,
    /// How likely a yes is under each cause. It counts for a symptom only if it lists all of that symptom's causes.
    #[imc(min = 0, max = 1)]
    pub(crate) likelihood: Table<f64>,
    /// An expression that answers it when the symptom shows, so that nobody need.
    pub(crate) when: Option<String>,
}

/// The step that stays in the present world.
pub(crate) const GO_ON: &str = "go on";

/// The two parts of `SYMPTOM in WORLD`.
pub(crate) fn symptom_and_world(key: &str) -> (&str, Option<&str>) {
    key.split_once(" in ").map_or((key, None), |(symptom, world)| (symptom, Some(world)))
}

impl Diagnosis {
    pub(crate) fn recovery(&self) -> &[String] {
        self.recovery.as_deref().unwrap_or_default()
    }
}

impl Params {
    pub(crate) fn timeouts(&self) -> impl Iterator<Item = (&str, &Span)> {
        self.timeouts.iter().flat_map(Table::iter)
    }

    pub(crate) fn rules(&self) -> impl Iterator<Item = (&str, &Rule)> {
        self.rules.iter().flat_map(Table::iter)
    }

    pub(crate) fn amounts(&self) -> impl Iterator<Item = (&str, &Amount)> {
        self.amounts.iter().flat_map(Table::iter)
    }

    pub(crate) fn causes(&self) -> impl Iterator<Item = (&str, &Diagnosis)> {
        self.causes.iter().flat_map(Table::iter)
    }

    pub(crate) fn cause(&self, name: &str) -> Option<&Diagnosis> {
        self.causes.as_ref()?.get(name)
    }

    pub(crate) fn evidence(&self) -> &[Evidence] {
        self.evidence.as_deref().unwrap_or_default()
    }

    /// Says what is wrong with all that does not depend on the net.
    pub(crate) fn check(&self, cx: &Context) -> Result<(), String> {
        let mut symptoms = vec![TIME_OUT, WRONG_TOKEN, UNTRACEABLE];
        for name in self.rules().map(|(name, _)| name).chain(self.amounts().map(|(name, _)| name)) {
            if symptoms.contains(&name) {
                return Err(format!("two symptoms are called `{name}`"));
            }
            symptoms.push(name);
        }
        for (name, cause) in self.causes() {
            if let Some(key) = cause.explains.keys().find(|key| !symptoms.contains(&symptom_and_world(key).0)) {
                return Err(format!("causes.{name}: `{key}` is no symptom; they are: {}", symptoms.join(", ")));
            }
        }
        for (at, evidence) in self.evidence().iter().enumerate() {
            if self.evidence()[..at].iter().any(|earlier| earlier.name == evidence.name) {
                return Err(format!("two pieces of evidence are called `{}`", evidence.name));
            }
            if let Some(cause) = evidence.likelihood.keys().find(|cause| self.cause(cause).is_none()) {
                return Err(format!("evidence `{}`: `{cause}` is not among the causes", evidence.name));
            }
        }
        inputs::names(cx).map(drop)
    }

    /// Says what is wrong with the rest, given the names of the supervisor's jobs.
    pub(crate) fn check_against(&self, cx: &Context, worlds: &Worlds, jobs: &[String]) -> Result<(), String> {
        let mut named: Vec<&str> = self.timeouts().map(|(world, _)| world).collect();
        let mut expressions: Vec<&String> = self.evidence().iter().flat_map(|evidence| &evidence.when).collect();
        for (_, rule) in self.rules() {
            named.extend(rule.only.iter().chain(&rule.except).flatten().map(String::as_str));
            expressions.push(&rule.expect);
        }
        for (_, amount) in self.amounts() {
            named.push(&amount.world);
            expressions.extend([&amount.meter, &amount.expect]);
        }
        for (_, cause) in self.causes() {
            named.extend(cause.explains.keys().filter_map(|key| symptom_and_world(key).1));
            named
                .extend(cause.recovery().iter().chain([&cause.then]).map(String::as_str).filter(|step| *step != GO_ON));
        }
        named.into_iter().try_for_each(|text| worlds.find(text).map(drop))?;
        worlds.parse(self.never_mend.as_deref().unwrap_or_default()).map_err(|why| format!("never-mend: {why}"))?;
        let mut names = inputs::names(cx)?;
        names.extend(jobs.iter().map(|job| format!("{job}.*")));
        expressions.into_iter().try_for_each(|text| expression::check(text, &names))
    }
}
