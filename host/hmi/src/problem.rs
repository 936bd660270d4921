//! Why a request was not carried out.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use imc_node::Ended;
use imc_replica::{Refusal, RefusalKind};
use serde::{Deserialize, Serialize};

/// The body of every answer whose status is not 2xx, except the 503 of `/health`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{error}")]
pub struct Problem {
    /// What kind of reason it is.
    pub kind: ProblemKind,
    /// The reason, and what to do.
    pub error: String,
}

/// The kinds of [`Problem`]. Only after [`NoMajority`](Self::NoMajority) may a command still take effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ProblemKind {
    /// The request is malformed, or names something that the machine does not have.
    Invalid,
    /// It has no valid token.
    Unauthorized,
    /// Its role is too low, or it comes from another site.
    Forbidden,
    /// There is nothing at that path.
    NotFound,
    /// The machine's state does not allow it.
    Conflict,
    /// Its body is over the limit.
    TooLarge,
    /// A limit on rate or number is reached.
    Full,
    /// The machine is still starting up.
    NotReady,
    /// This node cannot serve it now. Another may.
    Unavailable,
    /// No majority answered in time.
    NoMajority,
}

impl ProblemKind {
    pub(crate) fn because(self, error: impl ToString) -> Problem {
        Problem { kind: self, error: error.to_string() }
    }

    fn status(self) -> StatusCode {
        match self {
            Self::Invalid => StatusCode::BAD_REQUEST,
            Self::Unauthorized => StatusCode::UNAUTHORIZED,
            Self::Forbidden => StatusCode::FORBIDDEN,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::Conflict => StatusCode::CONFLICT,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::Full => StatusCode::TOO_MANY_REQUESTS,
            Self::NotReady | Self::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Self::NoMajority => StatusCode::GATEWAY_TIMEOUT,
        }
    }
}

pub(crate) fn invalid(error: impl ToString) -> Problem {
    ProblemKind::Invalid.because(error)
}

impl From<Refusal> for Problem {
    fn from(Refusal { kind, text }: Refusal) -> Self {
        let kind = match kind {
            RefusalKind::Invalid => ProblemKind::Invalid,
            RefusalKind::Conflict => ProblemKind::Conflict,
            RefusalKind::NotReady => ProblemKind::NotReady,
            RefusalKind::Full => ProblemKind::Full,
            RefusalKind::NoMajority => ProblemKind::NoMajority,
        };
        Self { kind, error: text }
    }
}

impl From<Ended> for Problem {
    fn from(ended: Ended) -> Self {
        ProblemKind::Unavailable.because(ended)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = (self.kind.status(), Json(&self)).into_response();
        if self.kind == ProblemKind::Unauthorized {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}
