//! The operator page's files, from the binary.

use axum::extract::Path;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use include_dir::{Dir, include_dir};

use crate::{Problem, ProblemKind};

static FILES: Dir<'static> = include_dir!("$CARGO_MANIFEST_DIR/page");

pub(crate) async fn index() -> Result<Response, Problem> {
    file(Path("index.html".to_owned())).await
}

pub(crate) async fn file(Path(name): Path<String>) -> Result<Response, Problem> {
    let missing = || ProblemKind::NotFound.because(format!("the page has no file `{name}`"));
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => return Err(missing()),
    };
    Ok(([(header::CONTENT_TYPE, kind)], FILES.get_file(&name).ok_or_else(missing)?.contents()).into_response())
}
