//! `#[data]` and `#[schema]`.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::{Attribute, Data, DataEnum, DeriveInput, Error, Fields, Ident, Result, parse_quote};

use crate::options::{Options, kebab, kebab_variant};

pub(crate) fn expand(mut item: DeriveInput, described: bool) -> Result<TokenStream> {
    let name = item.ident.clone();
    let mut defaults = Defaults { owner: &name, functions: Vec::new() };
    let (serde, schema, verbs) = match &mut item.data {
        Data::Struct(record) => {
            let lenient = !described && matches!(record.fields, Fields::Named(_)) && derives_default(&item.attrs);
            let schema = described.then(|| describe_record(&mut record.fields, &mut defaults)).transpose()?;
            (lenient.then(|| quote!(default)), schema, None)
        }
        Data::Enum(choice) => {
            let schema = described.then(|| describe_choice(choice, &mut defaults)).transpose()?;
            let verbs = item.generics.params.is_empty().then(|| quote!(impl ::imc_sdk::Verbs for #name {}));
            (Some(quote!(rename_all_fields = "kebab-case")), schema, verbs)
        }
        Data::Union(_) => return Err(Error::new_spanned(name, "expected a struct or an enum")),
    };
    let schema = schema.map(|body| quote!(impl ::imc_sdk::Schema for #name { #body }));
    let defaults = defaults.functions;
    let defaults = (!defaults.is_empty()).then(|| quote!(impl #name { #(#defaults)* }));
    Ok(quote! {
        #[derive(Clone, Debug, PartialEq, ::imc_sdk::serde::Serialize, ::imc_sdk::serde::Deserialize)]
        #[serde(crate = "::imc_sdk::serde", rename_all = "kebab-case", #serde)]
        #item
        #schema
        #verbs
        #defaults
    })
}

fn derives_default(attributes: &[Attribute]) -> bool {
    let mut found = false;
    for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("derive")) {
        // The compiler reports a malformed list.
        let _ = attribute.parse_nested_meta(|meta| {
            found |= meta.path.is_ident("Default");
            Ok(())
        });
    }
    found
}

/// The functions through which serde fills in a default. The host does so for parameters and
/// orders, but not for what one component asks of another.
struct Defaults<'a> {
    owner: &'a Ident,
    functions: Vec<TokenStream>,
}

impl Defaults<'_> {
    fn add(&mut self, field: &mut syn::Field, json: &str) {
        let (function, kind) = (format_ident!("imc_default_{}", self.functions.len()), &field.ty);
        self.functions.push(quote!(fn #function() -> #kind { ::imc_sdk::internal::declared_default(#json) }));
        let path = format!("{}::{function}", self.owner);
        field.attrs.push(parse_quote!(#[serde(default = #path)]));
    }
}

/// An expression for the JSON array that describes `fields`.
fn describe_fields(fields: &mut Fields, defaults: &mut Defaults) -> Result<TokenStream> {
    if let Fields::Unnamed(inner) = fields {
        let kinds: Vec<_> = inner.unnamed.iter().map(|field| &field.ty).collect();
        let [kind] = kinds[..] else { return Err(Error::new_spanned(inner, "give these fields names")) };
        return Ok(quote!(<#kind as ::imc_sdk::Schema>::fields()));
    }
    let mut entries = Vec::new();
    for field in fields {
        let mut options = Options::take(&mut field.attrs, &["unit", "min", "max", "default"])?;
        let [min, max] = ["min", "max"].map(|bound| options.remove(bound).unwrap_or_default());
        if let Some(json) = options.get("default") {
            defaults.add(field, json);
        }
        let head = options.members(&field.ident.as_ref().map(kebab).unwrap_or_default(), &field.attrs);
        let kind = &field.ty;
        entries.push(quote!(::imc_sdk::internal::field::<#kind>(#head, #min, #max)));
    }
    Ok(quote!(::imc_sdk::internal::array(&[#(#entries),*])))
}

fn describe_record(fields: &mut Fields, defaults: &mut Defaults) -> Result<TokenStream> {
    let fields = describe_fields(fields, defaults)?;
    Ok(quote! {
        fn kind(_: &str, _: &str) -> String { ["\"type\":\"record\",\"fields\":", &Self::fields()].concat() }
        fn fields() -> String { #fields }
    })
}

fn describe_choice(choice: &mut DataEnum, defaults: &mut Defaults) -> Result<TokenStream> {
    let (mut words, mut verbs) = (Vec::new(), Vec::new());
    for variant in &mut choice.variants {
        let name = kebab_variant(&variant.ident);
        let head = Options::take(&mut variant.attrs, &["jog"])?.members(&name, &variant.attrs);
        let args = describe_fields(&mut variant.fields, defaults)?;
        verbs.push(quote!(["{", #head, ",\"args\":", &#args, "}"].concat()));
        words.push(name);
    }
    let kind = if choice.variants.iter().all(|variant| variant.fields.is_empty()) {
        format!("\"type\":\"choice\",\"of\":{words:?}")
    } else {
        "\"type\":\"any\"".to_owned()
    };
    Ok(quote! {
        fn kind(_: &str, _: &str) -> String { #kind.to_owned() }
        fn verbs() -> String { ::imc_sdk::internal::array(&[#(#verbs),*]) }
    })
}
