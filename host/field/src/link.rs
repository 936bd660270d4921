//! What every kind of device can do. The rules that all share are in `session`.

use std::future::{Future, pending};
use std::time::Duration;

use imc_contract::{Value, format_duration};

/// The value of one point in the machine's units, or why there is none.
pub(crate) type Found = Result<Value, String>;

/// Asks the node for its demand, and gives what may be written at this instant.
///
/// The first entry, if any, is the most urgent. The entries may reach the device in any order.
pub(crate) type Due<'a> = &'a mut (dyn FnMut() -> Vec<Change> + Send);

/// A value that may be written.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Change {
    /// An index into the device's outputs. One past their end stands for its watchdog.
    pub(crate) output: usize,
    pub(crate) value: Value,
    /// False if the device has this value already. It is offered only to join its neighbours into one request.
    pub(crate) needed: bool,
}

/// What came of one write request.
#[derive(Debug, PartialEq)]
pub(crate) enum Written {
    /// The device took these. With none, whatever is due is tried again.
    Taken(Vec<Change>),
    /// The device will not take this output.
    Refused(usize, String),
}

/// A way to reach one device. An error means that the connection can no longer be trusted.
pub(crate) trait Link: Send {
    /// Opens a connection. It changes no output.
    fn connect(&mut self) -> impl Future<Output = Result<(), String>> + Send;

    /// Closes the connection, if there is one.
    fn disconnect(&mut self);

    /// Makes the next request of a poll, and after the last one gives every input.
    fn read(&mut self) -> impl Future<Output = Result<Option<Vec<Found>>, String>> + Send;

    /// Gives every output as the device has it.
    fn read_back(&mut self) -> impl Future<Output = Result<Vec<Option<Value>>, String>> + Send;

    /// Writes the first of `due` and whatever fits beside it. It calls `due` after any waiting.
    fn write(&mut self, due: Due<'_>) -> impl Future<Output = Result<Written, String>> + Send;

    /// Waits until the device has something to be read before the next poll. Safe to cancel.
    fn news(&mut self) -> impl Future<Output = Result<(), String>> + Send {
        pending()
    }

    /// Waits until all that was written has arrived.
    fn flush(&mut self) -> impl Future<Output = Result<(), String>> + Send {
        async { Ok(()) }
    }

    /// How often the device's own watchdog must be fed.
    fn watchdog(&self) -> Option<Duration> {
        None
    }
}

/// The error for a request on a link that has no connection.
pub(crate) const NOT_CONNECTED: &str = "not connected";

/// Gives `work` a time limit, and its error as text.
pub(crate) async fn within<T, E: ToString>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, String> {
    tokio::time::timeout(limit, work).await.map_err(|_| silence(limit))?.map_err(|error| error.to_string())
}

/// The error for a device that let `limit` pass.
pub(crate) fn silence(limit: Duration) -> String {
    format!("no answer within {}", format_duration(limit))
}
