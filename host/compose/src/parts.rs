//! The parts list, as a spreadsheet exports it.

use std::collections::HashMap;
use std::fmt;

use imc_machine::{Use, decode_text};
use serde::Serialize;

use crate::Amount;
use crate::amount::ONE;

const LARGEST_FILE: usize = 16 << 20;
const MOST_PARTS: usize = 1000;
const MOST_ERRORS: usize = 50;
/// No line has a use for more of one part.
const MOST_STOCK: i64 = 1000;

/// One kind of cylinder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// Its name in the list.
    pub name: String,
    /// How far it moves. Above zero.
    pub stroke: Amount,
    /// What drives it.
    pub power: Power,
    /// What one costs.
    pub price: Amount,
    /// How many there are.
    pub stock: u32,
    /// The package that drives it, if not the standard one.
    pub package: Option<Use>,
    /// Whether it has one coil and a spring.
    pub single_acting: bool,
}

/// What drives a cylinder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Power {
    /// Compressed air.
    Pneumatic,
    /// A motor.
    Electric,
    /// Oil.
    Hydraulic,
}

impl Power {
    pub(crate) const ALL: [Self; 3] = [Self::Pneumatic, Self::Electric, Self::Hydraulic];
}

impl fmt::Display for Power {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pneumatic => "pneumatic",
            Self::Electric => "electric",
            Self::Hydraulic => "hydraulic",
        })
    }
}

/// The headings of each column, the usual one first. The first [`REQUIRED`] must be there.
const COLUMNS: [&[&str]; 7] = [
    &["part", "name", "part name", "part number", "part no"],
    &["stroke"],
    &["power"],
    &["price", "unit price", "cost"],
    &["stock", "in stock", "quantity", "qty"],
    &["package"],
    &["acting"],
];
const REQUIRED: usize = 5;
const PART: usize = 0;
const STROKE: usize = 1;
const POWER: usize = 2;
const PRICE: usize = 3;
const STOCK: usize = 4;
const PACKAGE: usize = 5;
const ACTING: usize = 6;

/// A row that is not empty, with its line in the file.
struct Row {
    line: usize,
    cells: Vec<String>,
}

/// Reads a parts list. `path` appears in messages only. The error has a line for each cell at fault.
pub fn read_parts(path: &str, bytes: &[u8]) -> Result<Vec<Part>, String> {
    if bytes.len() > LARGEST_FILE {
        return Err(format!("{path} is larger than the limit of {} MiB", LARGEST_FILE >> 20));
    }
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(format!("{path} is a workbook; export its sheet as CSV"));
    }
    let text = decode_text(bytes).map_err(|why| format!("{path} {why}"))?;
    let mut sheet = Sheet::find(text.trim_end_matches('\u{1a}')).map_err(|why| format!("{path} {why}"))?;
    let rows = std::mem::take(&mut sheet.rows);
    let parts: Vec<Part> = rows.iter().filter_map(|row| sheet.part(row)).collect();
    if !sheet.errors.is_empty() {
        let more = sheet.errors.len().saturating_sub(MOST_ERRORS);
        let lines = sheet.errors.iter().take(MOST_ERRORS).map(|error| format!("error: {path}, {error}"));
        return Err(lines.chain((more > 0).then(|| format!("and {more} more"))).collect::<Vec<_>>().join("\n"));
    }
    match parts.len() {
        0 => Err(format!("{path} has no parts below its header")),
        1..=MOST_PARTS => Ok(parts),
        count => Err(format!("{path} has {count} parts, and the limit is {MOST_PARTS}")),
    }
}

struct Sheet {
    /// Where each of [`COLUMNS`] is.
    columns: [Option<usize>; COLUMNS.len()],
    width: usize,
    rows: Vec<Row>,
    /// The decimal mark, if the file shows which it uses.
    decimal: Option<char>,
    /// The row that first named each part, and that first gave each column a unit.
    names: HashMap<String, usize>,
    units: HashMap<usize, (String, usize)>,
    errors: Vec<String>,
}

impl Sheet {
    /// Takes the delimiter and the header that show the most of the required columns.
    fn find(text: &str) -> Result<Self, String> {
        let found = |row: &Row| COLUMNS.map(|headings| headings.iter().find_map(|heading| column(row, heading).next()));
        let score = |row: &Row| found(row)[..REQUIRED].iter().flatten().count();
        let readings = b"|\t;,".iter().filter_map(|delimiter| {
            let rows = split(text, *delimiter);
            let header = (0..rows.len()).rev().max_by_key(|at| score(&rows[*at]))?;
            Some((*delimiter, rows, header))
        });
        let wanted = COLUMNS[..REQUIRED].iter().map(|headings| headings[0]).collect::<Vec<_>>().join(", ");
        let best = readings.max_by_key(|(_, rows, header)| score(&rows[*header]));
        let Some((delimiter, mut rows, at)) = best.filter(|(_, rows, header)| score(&rows[*header]) > 1) else {
            return Err(format!("has no header row; it needs the columns {wanted}"));
        };
        let header = rows.drain(..=at).next_back().expect("the header is one of the rows");
        let columns = found(&header);
        for (index, (at, headings)) in columns.iter().zip(COLUMNS).enumerate() {
            if at.is_none() && index < REQUIRED {
                return Err(format!(
                    "has no column `{}` in its header, row {}; it needs {wanted}",
                    headings[0], header.line
                ));
            }
            let used = headings.iter().find(|heading| column(&header, heading).next().is_some());
            if let Some(twin) = used.and_then(|heading| column(&header, heading).nth(1)) {
                return Err(format!(
                    "has a second column `{}`, at cell {}; rename one",
                    headings[0],
                    cell_name(twin, header.line)
                ));
            }
        }
        // A long list has its header again on each page.
        rows.retain(|row| row.cells != header.cells);
        let numbers = rows.iter().flat_map(|row| [STROKE, PRICE].map(|of| row.cells.get(columns[of]?))).flatten();
        let shown: Vec<char> = numbers.filter_map(|cell| decimal_mark(&digits(cell).0)).collect();
        let decimal = match shown.first() {
            Some(mark) => shown.iter().all(|other| other == mark).then_some(*mark),
            None => (delimiter == b',' && !text.contains('"')).then_some('.'),
        };
        let (names, units, errors) = Default::default();
        Ok(Self { columns, width: header.cells.len(), rows, decimal, names, units, errors })
    }

    fn part(&mut self, row: &Row) -> Option<Part> {
        if let Some(extra) = row.cells.iter().skip(self.width).position(|cell| !cell.is_empty()) {
            let cell = cell_name(self.width + extra, row.line);
            self.errors.push(format!(
                "cell {cell}: the row is longer than the header; quote any cell that holds the separator"
            ));
            return None;
        }
        let name = self.read(row, PART, |sheet, text| match sheet.names.insert(text.to_lowercase(), row.line) {
            Some(earlier) => Err(format!("`{text}` is in row {earlier} too; list each part once")),
            None => Ok(text.to_owned()),
        });
        let stroke = self.read(row, STROKE, |sheet, text| match sheet.number(text, STROKE, row.line)? {
            Amount(0) => Err("a stroke must be above 0".into()),
            stroke => Ok(stroke),
        });
        let power = self.read(row, POWER, |_, text| {
            let known =
                Power::ALL.into_iter().find(|power| text.to_lowercase().trim_end_matches("al") == power.to_string());
            known.ok_or(format!("`{text}` is not pneumatic, electric or hydraulic"))
        });
        let price = self.read(row, PRICE, |sheet, text| sheet.number(text, PRICE, row.line));
        let stock = self.read(row, STOCK, |sheet, text| match sheet.number(text, STOCK, row.line)? {
            Amount(stock) if stock % ONE == 0 => Ok((stock / ONE).min(MOST_STOCK) as u32),
            _ => Err(format!("`{text}` is not a whole number")),
        });
        let package =
            self.read(row, PACKAGE, |_, text| text.parse().map_err(|help| format!("`{text}` is no package; {help}")));
        let single_acting = self.read(row, ACTING, |_, text| {
            match text.to_lowercase().trim_end_matches("acting").trim_end_matches([' ', '-']) {
                "single" => Ok(true),
                "double" => Ok(false),
                _ => Err(format!("`{text}` is neither single nor double")),
            }
        });
        let single_acting = single_acting.unwrap_or(false);
        Some(Part { name: name?, stroke: stroke?, power: power?, price: price?, stock: stock?, package, single_acting })
    }

    /// Reads one cell, and notes what is wrong with it.
    fn read<T>(&mut self, row: &Row, of: usize, parse: impl FnOnce(&mut Self, &str) -> Result<T, String>) -> Option<T> {
        let at = self.columns[of]?;
        let value = match row.cells.get(at).filter(|text| !text.is_empty()) {
            Some(text) => parse(self, text),
            None if of < REQUIRED => Err("it is empty; fill it in, or delete the row".into()),
            None => return None,
        };
        value
            .map_err(|why| self.errors.push(format!("cell {} ({}): {why}", cell_name(at, row.line), COLUMNS[of][0])))
            .ok()
    }

    /// Reads `1.5`, `1,5`, `2E+02`, `1 200,50 €` or `$1,200.50`. A column may have a unit, but only one.
    fn number(&mut self, text: &str, of: usize, line: usize) -> Result<Amount, String> {
        if let Some(number) =
            text.replace(',', ".").parse::<f64>().ok().filter(|number| *number >= 0.0 && text.contains(['e', 'E']))
        {
            return number.to_string().parse();
        }
        let (digits, unit) = digits(text);
        let not_a_number = || format!("`{text}` is not a number of 0 or more");
        if digits.is_empty() || !digits.chars().all(|c| c.is_ascii_digit() || c == '.' || c == ',') || !is_unit(&unit) {
            return Err(not_a_number());
        }
        if !unit.is_empty() {
            let (first, first_line) = self.units.entry(of).or_insert((unit.clone(), line));
            if *first != unit {
                return Err(format!("`{text}` is not in {first}, as row {first_line} is; use one unit for the column"));
            }
        }
        let mark = match decimal_mark(&digits).or(self.decimal) {
            Some(mark) => mark,
            None if !digits.contains(['.', ',']) => '.',
            None => {
                let (large, small) = (digits.replace(['.', ','], ""), digits.replace(',', "."));
                return Err(format!(
                    "`{text}` could be {large} or {small}; write {large}, or {digits}0 for the smaller"
                ));
            }
        };
        let (whole, fraction) = digits.split_once(mark).unwrap_or((&digits, ""));
        let groups: Vec<&str> = whole.split(['.', ',']).collect();
        if groups[1..].iter().any(|group| group.len() != 3) || fraction.contains(['.', ',']) {
            return Err(not_a_number());
        }
        format!("{}.{fraction}", groups.concat()).parse()
    }
}

/// The number in a cell without spaces and apostrophes, and the unit before or after it.
fn digits(cell: &str) -> (String, String) {
    let start = cell.find(|c: char| c.is_ascii_digit() || c == '.' || c == ',').unwrap_or(cell.len());
    let end = cell.rfind(|c: char| c.is_ascii_digit()).map_or(start, |last| last + 1);
    let groups: Vec<&str> = cell[start..end].split(|c: char| c.is_whitespace() || c == '\'' || c == '’').collect();
    // `1 200` is one number, and `1 2` is none.
    let grouped =
        groups[1..].iter().all(|group| group.split(['.', ',']).next().is_some_and(|digits| digits.len() == 3));
    let number = if grouped { groups.concat() } else { cell[start..end].to_owned() };
    (number, format!("{}{}", cell[..start].trim(), cell[end..].trim()).trim_matches('\'').to_lowercase())
}

/// Whether the text beside a number leaves its value as it is, unlike `-`, `<` or `k`.
fn is_unit(text: &str) -> bool {
    const WORDS: [&str; 11] = ["", "mm", "cm", "m", "in", "\"", "pc", "pcs", "kr", "zł", "kč"];
    let is_currency_code = text.len() == 3 && text.chars().all(|c| c.is_ascii_alphabetic());
    WORDS.contains(&text)
        || is_currency_code
        || text.ends_with(['$', '€', '£', '¥', '₹']) && !text.contains(['-', '−', '(', '<', '>'])
}

/// The decimal mark that a number shows beyond doubt. `1,200` and `1200` show none.
fn decimal_mark(digits: &str) -> Option<char> {
    let at = digits.rfind(['.', ','])?;
    let (last, other) = if digits[at..].starts_with('.') { ('.', ',') } else { (',', '.') };
    let (before, after) = (&digits[..at], &digits[at + 1..]);
    if before.contains(last) {
        return Some(other);
    }
    let could_group = after.len() == 3 && (1..=3).contains(&before.len()) && !before.starts_with('0');
    (before.contains(other) || !could_group).then_some(last)
}

/// Where a heading is in a row. Letter case does not count, nor a unit in brackets.
fn column(row: &Row, heading: &str) -> impl Iterator<Item = usize> {
    let is_heading = move |cell: &String| {
        let words = cell.split(['(', '[', '/']).next().unwrap_or_default().replace(['_', '-', '\n'], " ");
        let words = words.trim().trim_end_matches(['.', ':']).to_lowercase();
        words.strip_prefix(heading).is_some_and(|rest| matches!(rest.trim(), "" | "mm" | "eur" | "usd" | "€" | "$"))
    };
    row.cells.iter().enumerate().filter(move |(_, cell)| is_heading(cell)).map(|(at, _)| at)
}

fn split(text: &str, delimiter: u8) -> Vec<Row> {
    let mut reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let tidy = |cell: &str| {
        let cell = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}'));
        // A space after the separator hides the quotes from the reader.
        cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell).to_owned()
    };
    let row = |record: csv::StringRecord| {
        let position = record.position()?;
        // A record's position lies before the empty lines that were passed over.
        let skipped = text.bytes().skip(position.byte() as usize).take_while(|byte| matches!(byte, b'\r' | b'\n'));
        let line = position.line() as usize + skipped.filter(|byte| *byte == b'\n').count();
        let cells: Vec<String> = record.iter().map(tidy).collect();
        cells.iter().any(|cell| !cell.is_empty()).then_some(Row { line, cells })
    };
    reader.records().flatten().filter_map(row).collect()
}

/// `C4`, as a spreadsheet calls it.
fn cell_name(column: usize, line: usize) -> String {
    let letters = std::iter::successors(Some(column), |rest| (rest / 26).checked_sub(1));
    let letters: Vec<char> = letters.map(|rest| char::from(b'A' + (rest % 26) as u8)).collect();
    format!("{}{line}", letters.iter().rev().collect::<String>())
}
