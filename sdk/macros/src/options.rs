//! Doc comments and `#[imc(..)]` options, turned into the JSON of a description.

use syn::ext::IdentExt;
use syn::meta::ParseNestedMeta;
use syn::{Attribute, Error, Expr, ExprLit, Ident, Lit, Meta, Result, Token, UnOp};

/// The options on one item, each with its value as JSON.
pub(crate) struct Options(Vec<(String, String)>);

impl Options {
    /// Removes the `imc` attributes and reads them. An option outside `known` is an error.
    pub(crate) fn take(attributes: &mut Vec<Attribute>, known: &[&str]) -> Result<Self> {
        let mut options = Vec::new();
        for attribute in attributes.extract_if(.., |attribute| attribute.path().is_ident("imc")) {
            attribute.parse_nested_meta(|meta| {
                let key = meta.path.require_ident()?.to_string();
                if !known.contains(&key.as_str()) {
                    return Err(meta.error(format!("unknown option; the choices here are: {}", known.join(", "))));
                }
                let value = if key == "safe_when" { safe_rule(&meta)? } else { value(&meta)? };
                options.push((key.replace('_', "-"), value));
                Ok(())
            })?;
        }
        Ok(Self(options))
    }

    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }

    pub(crate) fn remove(&mut self, key: &str) -> Option<String> {
        self.0.extract_if(.., |(name, _)| name == key).last().map(|(_, value)| value)
    }

    /// The members of a JSON object: a name, its doc comment and these options.
    pub(crate) fn members(&self, name: &str, attributes: &[Attribute]) -> String {
        let head = [("name".to_owned(), quoted(name)), ("doc".to_owned(), quoted(&doc(attributes)))];
        members(&[&head, self.0.as_slice()].concat())
    }
}

fn members(pairs: &[(String, String)]) -> String {
    pairs.iter().map(|(key, value)| format!("\"{key}\":{value}")).collect::<Vec<_>>().join(",")
}

fn value(meta: &ParseNestedMeta) -> Result<String> {
    if meta.input.peek(Token![=]) {
        literal(&meta.value()?.parse()?)
    } else if meta.input.peek(syn::token::Paren) {
        Ok(format!("{{{}}}", members(&table(meta)?)))
    } else {
        Ok("true".to_owned())
    }
}

fn table(meta: &ParseNestedMeta) -> Result<Vec<(String, String)>> {
    let mut pairs = Vec::new();
    meta.parse_nested_meta(|inner| {
        pairs.push((kebab(inner.path.require_ident()?), value(&inner)?));
        Ok(())
    })?;
    Ok(pairs)
}

fn safe_rule(meta: &ParseNestedMeta) -> Result<String> {
    let mut params = Options(table(meta)?);
    let safe = params.remove("safe").ok_or_else(|| meta.error("add the value, as in `safe = \"hold\"`"))?;
    Ok(format!("[{{\"params\":{{{}}},\"safe\":{safe}}}]", members(&params.0)))
}

fn literal(expression: &Expr) -> Result<String> {
    match expression {
        Expr::Lit(ExprLit { lit: Lit::Str(text), .. }) => Ok(quoted(&text.value())),
        Expr::Lit(ExprLit { lit: Lit::Int(whole), .. }) => Ok(whole.base10_digits().to_owned()),
        Expr::Lit(ExprLit { lit: Lit::Float(real), .. }) => Ok(format!("{:?}", real.base10_parse::<f64>()?)),
        Expr::Lit(ExprLit { lit: Lit::Bool(bit), .. }) => Ok(bit.value.to_string()),
        Expr::Unary(signed) if matches!(signed.op, UnOp::Neg(_)) => Ok(format!("-{}", literal(&signed.expr)?)),
        Expr::Array(list) => Ok(format!("[{}]", list.elems.iter().map(literal).collect::<Result<Vec<_>>>()?.join(","))),
        Expr::Block(table) if table.block.stmts.is_empty() => Ok("{}".to_owned()),
        other => Err(Error::new_spanned(other, "expected a number, a string, a bool, a list of them, or `{}`")),
    }
}

/// `text` as a JSON string.
pub(crate) fn quoted(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        ..' ' => format!("\\u{:04x}", u32::from(c)),
        _ => c.to_string(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

/// The doc comment among `attributes`.
pub(crate) fn doc(attributes: &[Attribute]) -> String {
    let line = |attribute: &Attribute| match &attribute.meta {
        Meta::NameValue(pair) if pair.path.is_ident("doc") => match &pair.value {
            Expr::Lit(ExprLit { lit: Lit::Str(text), .. }) => Some(text.value().trim().to_owned()),
            _ => None,
        },
        _ => None,
    };
    attributes.iter().filter_map(line).collect::<Vec<_>>().join("\n")
}

/// The name of a field or a constant in a machine file.
pub(crate) fn kebab(name: &Ident) -> String {
    name.unraw().to_string().to_lowercase().replace('_', "-")
}

/// The name of a variant in a machine file, as serde spells it.
pub(crate) fn kebab_variant(name: &Ident) -> String {
    let mut words = String::new();
    for c in name.unraw().to_string().chars() {
        if c.is_uppercase() && !words.is_empty() {
            words.push('-');
        }
        words.push(c.to_ascii_lowercase());
    }
    words
}
