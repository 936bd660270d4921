//! From text to a value.

use serde_json::{Map, Value};

/// Deep enough for saved state that holds the deepest message a host passes on.
const DEEPEST: u8 = 192;

pub(crate) fn parse(json: &str) -> Result<Value, String> {
    let mut text = Text(json);
    let value = text.value(DEEPEST).filter(|_| text.peek().is_none());
    value.ok_or_else(|| format!("malformed JSON at byte {}", json.len() - text.0.len()))
}

/// What is left to read.
struct Text<'a>(&'a str);

impl<'a> Text<'a> {
    fn peek(&mut self) -> Option<u8> {
        self.0 = self.0.trim_ascii_start();
        self.0.bytes().next()
    }

    fn take(&mut self, length: usize) -> Option<&'a str> {
        let (taken, rest) = self.0.split_at_checked(length)?;
        self.0 = rest;
        Some(taken)
    }

    fn take_while(&mut self, keep: fn(u8) -> bool) -> Option<&'a str> {
        self.take(self.0.bytes().take_while(|byte| keep(*byte)).count())
    }

    fn eat(&mut self, byte: u8) -> Option<()> {
        self.peek().filter(|next| *next == byte).and_then(|_| self.take(1)).map(drop)
    }

    fn value(&mut self, depth: u8) -> Option<Value> {
        let depth = depth.checked_sub(1)?;
        match self.peek()? {
            b'"' => self.string().map(Value::String),
            b'[' => {
                let mut items = Vec::new();
                self.members(b']', &mut |text| text.value(depth).map(|item| items.push(item)))?;
                Some(Value::Array(items))
            }
            b'{' => {
                let mut table = Map::new();
                self.members(b'}', &mut |text| {
                    let name = text.string()?;
                    text.eat(b':')?;
                    text.value(depth).map(|value| drop(table.insert(name, value)))
                })?;
                Some(Value::Object(table))
            }
            _ => match self.take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte))? {
                "null" => Some(Value::Null),
                word @ ("true" | "false") => Some(Value::Bool(word == "true")),
                number => number
                    .parse::<u64>()
                    .map(Value::from)
                    .or_else(|_| number.parse::<i64>().map(Value::from))
                    .ok()
                    .or_else(|| number.parse::<f64>().ok().filter(|real| real.is_finite()).map(Value::from)),
            },
        }
    }

    fn members(&mut self, close: u8, member: &mut dyn FnMut(&mut Self) -> Option<()>) -> Option<()> {
        self.take(1)?;
        if self.peek()? != close {
            member(self)?;
            while self.eat(b',').is_some() {
                member(self)?;
            }
        }
        self.eat(close)
    }

    fn string(&mut self) -> Option<String> {
        self.eat(b'"')?;
        let mut string = String::new();
        loop {
            string += self.take_while(|byte| byte != b'"' && byte != b'\\')?;
            if self.take(1)? == "\"" {
                return Some(string);
            }
            string.push(match self.take(1)?.as_bytes() {
                b"b" => '\u{8}',
                b"f" => '\u{c}',
                b"n" => '\n',
                b"r" => '\r',
                b"t" => '\t',
                b"u" => self.code_point()?,
                [plain @ (b'"' | b'\\' | b'/')] => char::from(*plain),
                _ => return None,
            });
        }
    }

    fn code_point(&mut self) -> Option<char> {
        let unit = |text: &mut Self| u16::from_str_radix(text.take(4)?, 16).ok();
        let first = unit(self)?;
        char::from_u32(first.into()).or_else(|| {
            self.take(2).filter(|escape| *escape == "\\u")?;
            char::decode_utf16([first, unit(self)?]).next()?.ok()
        })
    }
}
