//! `#[component]` and `#[model]`.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::parse::Parser;
use syn::{Error, ImplItem, ItemImpl, LitInt, LitStr, Result, Token, Type, parenthesized, parse_quote};

use crate::options::{doc, quoted};

fn fill_types(item: &mut ItemImpl, names: &[&str]) {
    for name in names {
        if !item.items.iter().any(|member| matches!(member, ImplItem::Type(kind) if kind.ident == name)) {
            let name = format_ident!("{name}");
            item.items.push(parse_quote!(type #name = ();));
        }
    }
}

pub(crate) fn model(mut item: ItemImpl) -> TokenStream {
    fill_types(&mut item, &["Params", "Settings", "Fault", "Command", "Timer", "Note"]);
    quote!(#item)
}

#[derive(Default)]
struct Package {
    name: Option<LitStr>,
    picture: Option<LitStr>,
    model: Option<Type>,
    state: Option<u32>,
    reads: Vec<(String, Type)>,
}

fn parse(options: TokenStream) -> Result<Package> {
    let mut package = Package::default();
    let parser = syn::meta::parser(|meta| {
        match meta.path.require_ident()?.to_string().as_str() {
            "name" => package.name = Some(meta.value()?.parse()?),
            "picture" => package.picture = Some(meta.value()?.parse()?),
            "model" => package.model = Some(meta.value()?.parse()?),
            "state" => package.state = Some(meta.value()?.parse::<LitInt>()?.base10_parse()?),
            "reads" => {
                let list;
                parenthesized!(list in meta.input);
                while !list.is_empty() {
                    let format = list.parse::<LitStr>()?.value();
                    list.parse::<Token![=]>()?;
                    package.reads.push((format, list.parse()?));
                    list.parse::<Option<Token![,]>>()?;
                }
            }
            _ => return Err(meta.error("unknown option; the choices are: name, picture, model, state, reads")),
        }
        Ok(())
    });
    parser.parse2(options)?;
    Ok(package)
}

pub(crate) fn component(options: TokenStream, mut item: ItemImpl) -> Result<TokenStream> {
    fill_types(&mut item, &["Params", "Skill", "Command", "Timer", "Note"]);
    let Package { name, picture, model, state, reads } = parse(options)?;
    let kind = &item.self_ty;
    let name =
        name.ok_or_else(|| Error::new_spanned(kind, "name the package: `#[component(name = \"vendor/name\")]`"))?;
    let writes = format!("{}/{}", name.value(), state.unwrap_or(1));
    let (formats, older): (Vec<_>, Vec<_>) = reads.into_iter().unzip();
    let head = format!(
        "\"name\":{},\"doc\":{},\"state\":{{\"writes\":{},\"reads\":[{}]}},\"version\":\"",
        quoted(&name.value()),
        quoted(&doc(&item.attrs)),
        quoted(&writes),
        formats.iter().map(|format| quoted(format)).collect::<Vec<_>>().join(",")
    );
    let picture = match picture {
        Some(file) => quote!(Some(include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", #file)))),
        None => quote!(None),
    };
    let model = model.unwrap_or_else(|| parse_quote!(()));
    Ok(quote! {
        #item
        impl ::imc_sdk::Package for #kind {
            type Model = #model;
            const HEAD: &'static str = concat!(#head, env!("CARGO_PKG_VERSION"), "\"");
            const FORMAT: &'static str = #writes;
            const PORTS: ::imc_sdk::internal::Ports = PORTS;
            const PICTURE: Option<&'static str> = #picture;

            fn read(format: &str, state: &::imc_sdk::Value) -> Result<Self, String> {
                match format {
                    #writes => ::imc_sdk::decode(state),
                    #(#formats => ::imc_sdk::decode::<#older>(state).map(Self::from),)*
                    _ => Err(["it cannot read state in the format ", format].concat()),
                }
            }
        }
    })
}
