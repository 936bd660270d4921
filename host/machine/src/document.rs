//! A TOML file that people write: the machine file, and any other that wants the same messages.

use std::ops::Range;

use serde::de::DeserializeOwned;

use crate::Report;
use crate::report::Problems;
use crate::text::{Encoding, Text};
use crate::tree::{Item, Kind, Place};

/// Ten thousand components, written out in full, take about 4 MiB.
const LARGEST_FILE: usize = 16 << 20;

/// A file that is well-formed TOML.
#[derive(Clone, Debug)]
pub struct Document {
    pub(crate) path: String,
    pub(crate) text: Text,
    pub(crate) root: Item,
}

impl Document {
    /// Decodes and parses a file. `path` appears in messages only.
    pub fn parse(path: &str, bytes: &[u8]) -> Result<Self, Report> {
        if bytes.len() > LARGEST_FILE {
            return Err(Report::whole(path, &format!("is larger than the limit of {} MiB", LARGEST_FILE >> 20)));
        }
        let text = Text::decode(bytes).map_err(|why| Report::whole(path, &why))?;
        let mut document = Self { path: path.into(), text, root: Item::default() };
        match toml_edit::Document::parse(document.text.content.as_str()) {
            Ok(toml) => document.root = Item::from_toml(Place::default(), toml.as_item()),
            Err(error) => return Err(document.syntax_error(&error)),
        }
        document.refuse_guessed_characters()?;
        Ok(document)
    }

    /// Reads the whole file as a `T`.
    pub fn read<T: DeserializeOwned>(&self) -> Result<T, Report> {
        toml_edit::de::from_str(&self.text.content).map_err(|error| {
            let (problem, help) = error.message().split_once(", expected ").unwrap_or((error.message(), ""));
            let help = if help.is_empty() { String::new() } else { format!("expected {help}") };
            self.at(error.span(), problem, &help)
        })
    }

    /// A report on the value that these keys and list positions lead to, or on as much of the way as exists.
    pub fn error(&self, path: &[impl AsRef<str>], problem: &str, help: &str) -> Report {
        self.at(Some(self.root.nearest(path).place.span.clone()), problem, help)
    }

    fn at(&self, span: Option<Range<usize>>, problem: &str, help: &str) -> Report {
        let problems = Problems::default();
        problems.add(&Place::of(span), problem, help);
        problems.report(&self.path, &self.text.content)
    }

    fn syntax_error(&self, error: &toml_edit::TomlError) -> Report {
        let span = error.span().unwrap_or_default();
        let text = &self.text.content;
        let culprit =
            &text[text.floor_char_boundary(span.start)..text.ceil_char_boundary(span.end.max(span.start + 1))];
        let line = text[..text.floor_char_boundary(span.start)].rsplit('\n').next().unwrap_or_default();
        let odd = culprit.chars().find(|c| !c.is_ascii_graphic() && !c.is_ascii_whitespace());
        let help = match odd {
            Some('“' | '”' | '„' | '‘' | '’') => {
                "these are a word processor's quotes; type plain ones: \"".to_owned()
            }
            Some(c) if c.is_alphabetic() => format!("`{c}` is not ASCII: names cannot hold it, and text needs quotes"),
            Some(c) => format!("there is a character U+{:04X} here; delete it, or type it again plainly", u32::from(c)),
            None if line.ends_with('\\') => "write a path with `/`, or in single quotes".to_owned(),
            None if error.message().contains("duplicate") => "it is set further up too; keep one".to_owned(),
            None if culprit.starts_with(|c: char| c.is_ascii_digit())
                || line.ends_with(|c: char| c.is_ascii_digit()) =>
            {
                "numbers are written like 1500 or 1.5; durations and addresses go in quotes".to_owned()
            }
            None => String::new(),
        };
        self.at(Some(span), &format!("this is not TOML: {}", error.message().trim()), &help)
    }

    /// A code page cannot be told from its bytes. That does no harm in a comment, but a value must not be guessed.
    fn refuse_guessed_characters(&self) -> Result<(), Report> {
        let problems = Problems::default();
        if self.text.encoding == Encoding::CodePage {
            self.root.walk(&mut |item| {
                let value = matches!(item.kind, Kind::Text(_)).then_some(&item.place);
                let quoted_key = Some(&item.key).filter(|key| key.span != item.place.span || value.is_none());
                for place in value.into_iter().chain(quoted_key) {
                    let written = self.text.content.get(place.span.clone()).unwrap_or_default();
                    if written.starts_with(['"', '\'']) && !written.is_ascii() {
                        let help = "its code page is unknown, so this may be misread; save the file as UTF-8";
                        problems.add(place, "the file is not in UTF-8, and this text has accents or symbols", help);
                    }
                }
            });
        }
        problems.finish(&self.path, &self.text.content, ())
    }
}
