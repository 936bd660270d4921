//! What is wrong with a file: collected while reading, then put in order and drawn.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use imc_contract::{choices, closest};
use serde::Serialize;

use crate::tree::Place;

/// Nobody reads further, and each suggestion costs a search through every valid name.
const MOST_SHOWN: usize = 200;

/// Lines are cut to this many columns only so that a generated one-line file stays readable.
const WIDTH: usize = 240;

/// Everything that is wrong with a file, in the order of its lines.
#[derive(Clone, PartialEq, Eq)]
pub struct Report {
    problems: Vec<Problem>,
    left_out: usize,
}

/// One thing that is wrong with a file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Problem {
    /// The file, as the caller named it.
    pub file: String,
    /// The line, from 1; none if the file as a whole is at fault.
    pub line: Option<usize>,
    /// The character on that line, from 1.
    pub column: Option<usize>,
    /// What is wrong.
    pub message: String,
    /// What would be right. May be empty.
    pub help: String,
    #[serde(skip)]
    drawn: String,
}

impl Report {
    /// The problems, up to the first 200.
    pub fn problems(&self) -> &[Problem] {
        &self.problems
    }

    /// A report on a file as a whole. `predicate` continues a sentence that names it.
    pub(crate) fn whole(file: &str, predicate: &str) -> Self {
        let message = format!("{file} {predicate}");
        let drawn = format!("error: {message}");
        let problem = Problem { file: file.into(), line: None, column: None, message, help: String::new(), drawn };
        Self { problems: vec![problem], left_out: 0 }
    }
}

impl FromIterator<Report> for Report {
    fn from_iter<I: IntoIterator<Item = Report>>(reports: I) -> Self {
        let mut all = Self { problems: Vec::new(), left_out: 0 };
        for report in reports {
            all.problems.extend(report.problems);
            all.left_out += report.left_out;
        }
        all
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let drawn: Vec<&str> = self.problems.iter().map(|problem| problem.drawn.as_str()).collect();
        f.write_str(&drawn.join("\n\n"))?;
        match (drawn.len(), self.left_out) {
            (0 | 1, 0) => Ok(()),
            (count, 0) => write!(f, "\n\n{count} errors"),
            (count, more) => write!(f, "\n\n{count} errors, and {more} more that are not shown"),
        }
    }
}

/// The same as `Display`, so that a failed `unwrap` can be read.
impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}")
    }
}

impl std::error::Error for Report {}

/// The problems found so far. Readers share it, and so it needs no `&mut`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Problems(RefCell<Found>);

#[derive(Clone, Debug, Default)]
pub(crate) struct Found {
    spots: BTreeMap<(usize, usize), Spot>,
    shown: usize,
    left_out: usize,
}

/// The problems at one span. A line of a group is wrong in every copy, and is shown for the first.
#[derive(Clone, Debug, Default)]
struct Spot {
    copy: String,
    other_copies: BTreeSet<String>,
    messages: Vec<(String, String)>,
}

impl Problems {
    pub(crate) fn resume(found: Found) -> Self {
        Self(found.into())
    }

    pub(crate) fn into_found(self) -> Found {
        self.0.into_inner()
    }

    pub(crate) fn add(&self, place: &Place, message: impl Into<String>, help: impl Into<String>) {
        self.add_with(place, message, || help.into());
    }

    /// Works the help out only if it will be shown.
    pub(crate) fn add_with(&self, place: &Place, message: impl Into<String>, help: impl FnOnce() -> String) {
        let found = &mut *self.0.borrow_mut();
        let span = (place.span.start, place.span.end);
        let copy = place.scope.as_ref().map_or("", |scope| &scope.label);
        if let Some(spot) = found.spots.get_mut(&span).filter(|spot| spot.copy != copy) {
            spot.other_copies.insert(copy.to_owned());
        } else if found.shown == MOST_SHOWN {
            found.left_out += 1;
        } else {
            let spot = found.spots.entry(span).or_insert_with(|| Spot { copy: copy.to_owned(), ..Spot::default() });
            let message = message.into();
            if spot.messages.iter().all(|(earlier, _)| *earlier != message) {
                spot.messages.push((message, help()));
                found.shown += 1;
            }
        }
    }

    /// `value`, unless anything was wrong.
    pub(crate) fn finish<T>(self, file: &str, text: &str, value: T) -> Result<T, Report> {
        let report = self.report(file, text);
        if report.problems.is_empty() { Ok(value) } else { Err(report) }
    }

    pub(crate) fn report(self, file: &str, text: &str) -> Report {
        let found = self.into_found();
        let mut problems = Vec::new();
        for ((start, end), spot) in found.spots {
            let note = match (spot.copy.as_str(), spot.other_copies.len()) {
                ("", _) => None,
                (copy, 0) => Some(format!("in {copy}")),
                (copy, more) => Some(format!("in {copy}, and in {more} more")),
            };
            for (message, help) in spot.messages {
                problems.push(draw(file, text, start..end, message, help, note.as_deref()));
            }
        }
        Report { problems, left_out: found.left_out }
    }
}

/// Draws the first line of `span`.
fn draw(file: &str, text: &str, span: Range<usize>, message: String, help: String, note: Option<&str>) -> Problem {
    let start = text.floor_char_boundary(span.start);
    let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
    let source = text[line_start..].lines().next().unwrap_or_default();
    let within = |offset: usize| source.floor_char_boundary(offset.saturating_sub(line_start));
    let line = 1 + text[..line_start].matches('\n').count();
    let mark = AnnotationKind::Primary.span(within(start)..within(span.end.max(start)));
    let mark = mark.label((!help.is_empty()).then_some(help.as_str()));
    let group = Level::ERROR
        .primary_title(message.as_str())
        .element(Snippet::source(source).path(file).line_start(line).annotation(mark))
        .elements(note.map(|note| Level::NOTE.message(note)));
    let drawn = Renderer::plain().term_width(WIDTH).render(&[group]);
    let column = 1 + source[..within(start)].chars().count();
    Problem { file: file.into(), line: Some(line), column: Some(column), message, help, drawn }
}

/// Help for a name that is not among the valid ones: the likeliest slip, then `lead` and the list.
pub(crate) fn suggest<T: AsRef<str>>(typed: &str, lead: &str, valid: impl Iterator<Item = T> + Clone) -> String {
    let guess = closest(typed, valid.clone()).map(|name| format!("did you mean `{}`? ", name.as_ref()));
    format!("{}{lead}: {}", guess.unwrap_or_default(), choices(valid))
}
