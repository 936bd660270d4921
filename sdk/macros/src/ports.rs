//! `ports!`.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::parse::{Parse, ParseStream};
use syn::{Attribute, Error, Ident, Result, Token, Type};

use crate::options::{Options, kebab};

pub(crate) struct Ports(Vec<Port>);

struct Port {
    attributes: Vec<Attribute>,
    keyword: Ident,
    name: Ident,
    /// None for a link.
    kind: Option<Type>,
}

impl Parse for Ports {
    fn parse(input: ParseStream) -> Result<Self> {
        let mut ports = Vec::new();
        while !input.is_empty() {
            let attributes = input.call(Attribute::parse_outer)?;
            let (keyword, name): (Ident, Ident) = (input.parse()?, input.parse()?);
            let kind = match keyword.to_string().as_str() {
                "link" => None,
                "input" | "output" => Some(input.parse::<Token![:]>().and_then(|_| input.parse())?),
                _ => return Err(Error::new_spanned(keyword, "expected `input`, `output` or `link`")),
            };
            input.parse::<Token![;]>()?;
            ports.push(Port { attributes, keyword, name, kind });
        }
        Ok(Self(ports))
    }
}

fn signal_type(kind: &Type) -> Result<&'static str> {
    match kind.to_token_stream().to_string().replace(' ', "").as_str() {
        "bool" => Ok("\"bool\""),
        "i64" => Ok("\"integer\""),
        "f64" => Ok("\"real\""),
        "Vec<u8>" => Ok("\"bytes\""),
        "Sample" => Ok("null"),
        _ => Err(Error::new_spanned(kind, "a signal is a `bool`, `i64`, `f64`, `Vec<u8>`, or `Sample` for any")),
    }
}

pub(crate) fn expand(Ports(ports): Ports) -> Result<TokenStream> {
    let (mut constants, mut signals, mut links) = (Vec::new(), Vec::new(), Vec::new());
    for Port { mut attributes, keyword, name, kind } in ports {
        let known: &[&str] = match keyword.to_string().as_str() {
            "link" => &["optional", "many", "skills"],
            "input" => &["optional", "many", "unit", "required_when"],
            _ => &["optional", "many", "unit", "required_when", "safe", "safe_when"],
        };
        let options = Options::take(&mut attributes, known)?;
        let text = kebab(&name);
        let members = options.members(&text, &attributes);
        let port = if let Some(kind) = kind {
            signals.push(format!("{{{members},\"direction\":\"{keyword}\",\"type\":{}}}", signal_type(&kind)?));
            match options.get("many") {
                Some(_) => quote!(::imc_sdk::Family<#kind>),
                None => quote!(::imc_sdk::Signal<'static, #kind>),
            }
        } else {
            links.push(format!("{{{members}}}"));
            quote!(::imc_sdk::Link)
        };
        constants.push(quote!(#(#attributes)* pub const #name: #port = <#port>::named(#text);));
    }
    let [signals, links] = [signals, links].map(|list| format!("[{}]", list.join(",")));
    Ok(quote! {
        #(#constants)*
        /// Every signal and link, for the description.
        pub const PORTS: ::imc_sdk::internal::Ports = ::imc_sdk::internal::Ports { signals: #signals, links: #links };
    })
}
