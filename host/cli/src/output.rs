//! What reaches the terminal. Text from packages, files and peers must not be able to control it.

use std::io::{self, Write};
use std::ops::ControlFlow;

use serde::Serialize;

/// The option of every verb that reports.
#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Format {
    /// Print one JSON value instead of text
    #[arg(long)]
    pub(crate) json: bool,
}

impl Format {
    /// Prints `value` as JSON, or else the text.
    pub(crate) fn print(self, value: &impl Serialize, text: impl FnOnce() -> String) -> anyhow::Result<()> {
        if self.json {
            write_line(io::stdout(), &inert_json(&serde_json::to_string_pretty(value)?));
        } else {
            say(&text());
        }
        Ok(())
    }

    /// Prints the next item of an endless series, as JSON on one line. Breaks once nobody reads.
    pub(crate) fn print_next(self, value: &impl Serialize, text: impl FnOnce() -> String) -> ControlFlow<()> {
        let line = if self.json { inert_json(&serde_json::json!(value).to_string()) } else { inert(&text()) };
        if writeln!(io::stdout(), "{line}").is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

/// Prints text of imc's own making on stdout, tabs and all.
pub(crate) fn verbatim(text: &str) {
    write_line(io::stdout(), text);
}

/// Prints a line on stdout.
pub(crate) fn say(text: &str) {
    write_line(io::stdout(), &inert(text));
}

/// Prints a line on stderr: progress, or a warning.
pub(crate) fn note(text: &str) {
    write_line(io::stderr(), &inert(text));
}

/// Prints why a verb failed.
pub(crate) fn error(error: &anyhow::Error) {
    let text = format!("{error:#}");
    // A report on a file has its own headings.
    note(&if text.starts_with("error: ") { text } else { format!("error: {text}") });
}

/// Lays rows out in columns under a header.
pub(crate) fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows = rows.into_iter().map(|row| row.map(|cell| inert(&cell).replace('\n', " ")));
    let rows: Vec<[String; N]> = std::iter::once(header.map(str::to_uppercase)).chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        cells.trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// As [`table`], or else says that there are no `things`.
pub(crate) fn list<const N: usize>(things: &str, header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let mut rows = rows.peekable();
    if rows.peek().is_some() { table(header, rows) } else { format!("no {things}") }
}

/// A number with its noun: `1 node`, `3 nodes`.
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// JSON escapes only the controls below a space, and a terminal obeys others too.
fn inert_json(json: &str) -> String {
    escape(json, |c| format!("\\u{:04x}", u32::from(c)))
}

fn inert(text: &str) -> String {
    escape(text, |c| c.escape_default().to_string())
}

fn escape(text: &str, escaped: impl Fn(char) -> String) -> String {
    let reorders = |c: char| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c != '\n' && (c.is_control() || reorders(c)) { safe.push_str(&escaped(c)) } else { safe.push(c) }
    }
    safe
}

fn write_line(mut stream: impl Write, line: &str) {
    // A reader that has gone, such as `head`, is no failure.
    let _ = writeln!(stream, "{line}");
}
