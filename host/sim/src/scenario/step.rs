//! From a line of words to a step.

use std::ops::Range;
use std::time::Duration;

use imc_contract::{Name, Value, closest, parse_duration};
use imc_machine::Use;
use imc_replica::Command;

use super::condition::Condition;
use super::path::{Path, ROOTS};
use super::words::{Words, spell, value};
use crate::Action;

/// How long `until` waits unless it is told.
const PATIENCE: Duration = Duration::from_secs(60);

const VERBS: [&str; 43] = [
    "until", "expect", "always", "steady", "wait", "let", "show", "start", "stop", "order", "change", "cancel",
    "command", "jog", "ack", "reset", "disable", "enable", "force", "unforce", "move", "drain", "swap", "rollback",
    "apply", "refused", "break", "repair", "tend", "set", "unset", "trip", "clear", "unplug", "plug", "kill", "retire",
    "restart", "replace", "freeze", "thaw", "cut", "heal",
];

/// The steps that take a path as it is. In any other, `@PATH` is replaced by its value before the line is read.
const OBSERVERS: [&str; 6] = ["until", "expect", "always", "steady", "let", "show"];

pub(super) enum Step {
    Until(Condition, Duration),
    Expect(Condition, Duration),
    Always(Condition),
    Steady(Path, Duration),
    Wait(Range<Duration>),
    Let(String, Path),
    Show(Path),
    Ask(Request),
    Refused(Request),
    Act(Action),
    /// The node, or none for all that it applies to.
    Disturb(Disturbance, Option<Name>),
}

/// A step that the machine may refuse.
pub(super) enum Request {
    Command(Command),
    /// An order whose id may be empty, and whether to wait for it.
    Order(Command, bool),
    Swap {
        component: Name,
        uses: Use,
        shadow: bool,
        when_idle: bool,
        probation: Duration,
    },
    Apply {
        target: String,
        when_idle: bool,
        probation: Duration,
    },
}

#[derive(Clone, Copy)]
pub(super) enum Disturbance {
    Kill,
    Retire,
    Restart,
    Replace,
    Freeze,
    Thaw,
    Cut,
    Heal,
}

impl Step {
    /// `known` are the names that `let` has given, and `fill` gives the word for an `@PATH`.
    pub(super) fn parse(
        line: &str,
        known: &[String],
        fill: &dyn Fn(&Path) -> Result<String, String>,
    ) -> Result<Self, String> {
        let mut words = Words::split(line)?;
        let verb = words.next("the step")?;
        if !VERBS.contains(&verb.as_str()) {
            let guess = closest(&verb, VERBS)
                .map_or_else(|| format!("they are: {}", VERBS.join(", ")), |it| format!("did you mean `{it}`?"));
            return Err(format!("there is no step `{verb}`; {guess}"));
        }
        if !OBSERVERS.contains(&verb.as_str()) {
            words = filled(words, known, fill)?;
        }
        let step = Self::read(&verb, &mut words, known)?;
        words.end().map(|()| step)
    }

    fn read(verb: &str, words: &mut Words, known: &[String]) -> Result<Self, String> {
        let path = |words: &mut Words| Path::parse(&words.next("a path")?, known);
        let span = |words: &mut Words, word, default| if words.accept(word) { words.duration() } else { Ok(default) };
        let disturb = |how, words: &mut Words| Ok::<_, String>(Self::Disturb(how, Some(name(words, "the node")?)));
        Ok(match verb {
            "until" => Self::Until(Condition::parse(words, known)?, span(words, "within", PATIENCE)?),
            "expect" => Self::Expect(Condition::parse(words, known)?, span(words, "for", Duration::ZERO)?),
            "always" => Self::Always(Condition::parse(words, known)?),
            "steady" => match (path(words)?, words.accept("for")) {
                (path, true) => Self::Steady(path, words.duration()?),
                _ => return Err("`for` and a duration are missing".to_owned()),
            },
            "wait" => {
                let text = words.rest();
                let (least, most) = text.split_once("..").unwrap_or((&text, &text));
                match parse_duration(least)?..parse_duration(most)? {
                    range if range.start <= range.end => Self::Wait(range),
                    _ => return Err(format!("`{text}` ends before it begins")),
                }
            }
            "let" => match words.next("a name")? {
                name if ROOTS.contains(&name.as_str()) || name.contains('.') => {
                    return Err(format!("`{name}` is a path already, or has a dot; choose another name"));
                }
                name if words.accept("=") => Self::Let(name, path(words)?),
                _ => return Err("write `let NAME = PATH`".to_owned()),
            },
            "show" => Self::Show(path(words)?),
            "refused" => Self::Refused(request(&words.next("the step that is refused")?, words)?),
            "kill" => disturb(Disturbance::Kill, words)?,
            "retire" => disturb(Disturbance::Retire, words)?,
            "replace" => disturb(Disturbance::Replace, words)?,
            "freeze" => disturb(Disturbance::Freeze, words)?,
            "cut" => disturb(Disturbance::Cut, words)?,
            "restart" => Self::Disturb(Disturbance::Restart, words.optional().map(Name::from)),
            "thaw" => Self::Disturb(Disturbance::Thaw, words.optional().map(Name::from)),
            "heal" => Self::Disturb(Disturbance::Heal, None),
            _ => match action(verb, words)? {
                Some(action) => Self::Act(action),
                None => Self::Ask(request(verb, words)?),
            },
        })
    }
}

/// The words with each `@PATH` replaced, where it is a word or an argument's value.
fn filled(mut words: Words, known: &[String], fill: &dyn Fn(&Path) -> Result<String, String>) -> Result<Words, String> {
    let fill_word = |word: String| match word.split_once('@') {
        Some((key, path)) if key.is_empty() || key.strip_suffix('=').is_some_and(|key| !key.contains('=')) => {
            Ok(format!("{key}{}", fill(&Path::parse(path, known)?)?))
        }
        _ => Ok::<_, String>(word),
    };
    std::iter::from_fn(|| words.optional()).map(fill_word).collect()
}

fn name(words: &mut Words, what: &str) -> Result<Name, String> {
    let word = words.next(what)?;
    Ok(if word.starts_with(['\'', '"']) { spell(&value(&word)?) } else { word }.into())
}

fn signal_value(word: &str) -> Result<Value, String> {
    match value(word)? {
        text if text == "on" || text == "off" => Ok(Value::Bool(text == "on")),
        other => {
            serde_json::from_value(other).map_err(|_| format!("`{word}` is not on, off, a number or hexadecimal bytes"))
        }
    }
}

fn action(verb: &str, words: &mut Words) -> Result<Option<Action>, String> {
    Ok(Some(match verb {
        "break" | "repair" => Action::Fault {
            model: name(words, "the model")?,
            fault: name(words, "the fault")?,
            active: verb == "break",
        },
        "tend" => {
            let (model, command) = (name(words, "the model")?, name(words, "the command")?);
            Action::Command { model, command, args: words.arguments()?.into() }
        }
        "set" => match (name(words, "the signal")?, words.next("the value")?) {
            (signal, word) if word == "bad" => Action::Spoil { signal },
            (signal, word) => Action::Set { signal, value: Some(signal_value(&word)?) },
        },
        "unset" => Action::Set { signal: name(words, "the signal")?, value: None },
        "trip" | "clear" => Action::Safety { input: name(words, "the safety input")?, safe: verb == "clear" },
        "unplug" | "plug" => Action::Plug { device: name(words, "the device")?, plugged: verb == "plug" },
        _ => return Ok(None),
    }))
}

fn request(verb: &str, words: &mut Words) -> Result<Request, String> {
    let component = |words: &mut Words| name(words, "the component");
    Ok(Request::Command(match verb {
        "order" => {
            let (wait, id) = (words.flag("--wait"), words.option("--id")?.unwrap_or_default().into());
            let priority = words.option("--priority")?.map_or(Ok(0), |word| word.parse());
            let priority = priority.map_err(|_| "a priority is a whole number")?;
            let (component, skill) = (component(words)?, name(words, "the skill")?);
            let args = words.arguments()?.into();
            return Ok(Request::Order(Command::Order { id, component, skill, args, priority }, wait));
        }
        "swap" => {
            let (shadow, when_idle) = (words.flag("--shadow"), words.flag("--when-idle"));
            let probation = probation(words)?;
            let (component, uses) = (component(words)?, name(words, "the package")?);
            let uses = uses.parse()?;
            return Ok(Request::Swap { component, uses, shadow, when_idle, probation });
        }
        "apply" => {
            let (when_idle, probation) = (words.flag("--when-idle"), probation(words)?);
            let target = name(words, "the variant or the file")?.to_string();
            return Ok(Request::Apply { target, when_idle, probation });
        }
        "start" => Command::Start { manual: words.flag("--manual") },
        "stop" => Command::Stop,
        "change" => Command::ChangeOrder { id: name(words, "the order's id")?, args: words.arguments()?.into() },
        "cancel" => Command::CancelOrder { id: name(words, "the order's id")? },
        "command" | "jog" => {
            let (component, command) = (component(words)?, name(words, "the command")?);
            Command::Tell { component, command, args: words.arguments()?.into() }
        }
        "ack" => Command::Acknowledge { alarm: words.optional().filter(|word| word != "--all").map(Name::from) },
        "reset" => Command::Reset { component: component(words)? },
        "disable" | "enable" => Command::Enable { component: component(words)?, enabled: verb == "enable" },
        "force" => {
            Command::Force { signal: name(words, "the signal")?, value: signal_value(&words.next("the value")?)? }
        }
        "unforce" => Command::Unforce { signal: words.optional().filter(|word| word != "--all").map(Name::from) },
        "move" => Command::Move { component: component(words)?, node: name(words, "the node")? },
        "drain" => Command::Drain { undo: words.flag("--undo"), node: name(words, "the node")? },
        "rollback" => Command::Rollback { when_idle: words.flag("--when-idle"), component: component(words)? },
        _ => return Err(format!("`{verb}` is not one of the operator's steps, which alone can be refused")),
    }))
}

/// Takes `--probation DURATION`; without it there is none.
fn probation(words: &mut Words) -> Result<Duration, String> {
    words.option("--probation")?.map_or(Ok(Duration::ZERO), |word| parse_duration(&word))
}
