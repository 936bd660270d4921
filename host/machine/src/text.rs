//! Text files as editors and spreadsheets save them.

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};

const BYTE_ORDER_MARK: char = '\u{feff}';

/// How a file's characters were stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Encoding {
    Utf8,
    Utf16 {
        big_endian: bool,
    },
    /// No Unicode at all. Windows-1252 is a guess, which is sure only for ASCII.
    CodePage,
}

/// A decoded file, with all that it takes to write it back the same way.
#[derive(Clone, Debug)]
pub(crate) struct Text {
    pub(crate) content: String,
    pub(crate) encoding: Encoding,
    marked: bool,
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and anything else as Windows-1252.
/// The error continues a sentence that names the file.
pub fn decode_text(bytes: &[u8]) -> Result<String, String> {
    Text::decode(bytes).map(|text| text.content)
}

impl Text {
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, String> {
        let encoding = match bytes {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err("is UTF-32; save it as UTF-8".into()),
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Encoding::Utf16 { big_endian: false },
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Encoding::Utf16 { big_endian: true },
            _ if str::from_utf8(bytes).is_ok() => Encoding::Utf8,
            _ => Encoding::CodePage,
        };
        let content = match encoding {
            Encoding::Utf8 => String::from_utf8_lossy(bytes),
            Encoding::Utf16 { big_endian } => if big_endian { UTF_16BE } else { UTF_16LE }
                .decode_without_bom_handling_and_without_replacement(bytes)
                .ok_or("is UTF-16 that is cut short or damaged; save it again as UTF-8")?,
            Encoding::CodePage if bytes.starts_with(b"\xef\xbb\xbf") => {
                return Err("is marked as UTF-8 but holds text in another encoding; save it again as UTF-8".into());
            }
            Encoding::CodePage => WINDOWS_1252.decode_without_bom_handling(bytes).0,
        };
        if content.contains('\0') {
            return Err("is not plain text; save it as text in UTF-8".into());
        }
        let marked = content.starts_with(BYTE_ORDER_MARK);
        let content = content.trim_start_matches(BYTE_ORDER_MARK);
        let content = if content.contains('\n') { content.to_owned() } else { content.replace('\r', "\n") };
        Ok(Self { content, encoding, marked })
    }

    /// The bytes of the file; none if its code page lacks one of the characters.
    pub(crate) fn encode(&self) -> Option<Vec<u8>> {
        let whole: String = self.marked.then_some(BYTE_ORDER_MARK).into_iter().chain(self.content.chars()).collect();
        match self.encoding {
            Encoding::Utf8 => Some(whole.into_bytes()),
            Encoding::Utf16 { big_endian } => Some(
                whole.encode_utf16().flat_map(if big_endian { u16::to_be_bytes } else { u16::to_le_bytes }).collect(),
            ),
            Encoding::CodePage => {
                let (bytes, _, lossy) = WINDOWS_1252.encode(&whole);
                (!lossy).then(|| bytes.into_owned())
            }
        }
    }
}
