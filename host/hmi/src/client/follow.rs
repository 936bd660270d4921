//! Follows the stream of events from node to node.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use imc_replica::Note;
use reqwest::Response;
use tokio::time::timeout;

use super::nodes::{FROZEN, Request, lost};
use super::{Client, ClientError, PATIENCE, Result, garbled};
use crate::ProblemKind;
use crate::wire::Pulse;

/// How many pulses in a row must tell of a shorter history before the machine counts as a new one.
const PULSES_BEHIND: u32 = 8;

impl Client {
    /// Hands over each entry of the history that follows `after`, or that follows now, once and in
    /// order through any failover. With `detail` it adds the notes that the history does not keep;
    /// those of a failover may be lost. It ends when `each` says so, or no node has been live for long.
    pub fn follow(
        &self,
        after: Option<u64>,
        detail: bool,
        mut each: impl FnMut(Note) -> ControlFlow<()>,
    ) -> Result<()> {
        self.runtime.block_on(self.nodes.choose())?;
        let mut position = Position { after, heard: Instant::now() };
        loop {
            match self.follow_one(&mut position, detail, &mut each) {
                Ok(()) => return Ok(()),
                Err(error) if error.may_pass() && position.heard.elapsed() < PATIENCE => {}
                Err(error) => return Err(error),
            }
            self.nodes.choose_again();
            std::thread::sleep(Duration::from_millis(100));
        }
    }

    /// `each` is called outside the runtime, so that it may use the client too.
    fn follow_one(
        &self,
        position: &mut Position,
        detail: bool,
        each: &mut impl FnMut(Note) -> ControlFlow<()>,
    ) -> Result<()> {
        let url = self.runtime.block_on(self.nodes.choose())?.url;
        let silent = || ClientError::Unreachable(vec![format!("{url} is silent")]);
        let after = position.after.map(|seq| format!("&after={seq}")).unwrap_or_default();
        let request = Request { path: &format!("events?detail={detail}{after}"), body: None, repeatable: true };
        let opened = self.runtime.block_on(async { timeout(FROZEN, self.nodes.open(&url, &request)).await });
        let mut response: Response = opened.map_err(|_| silent())??;
        let (mut buffer, mut behind) = (Vec::new(), 0);
        loop {
            let chunk = self.runtime.block_on(async { timeout(FROZEN, response.chunk()).await });
            buffer.extend(chunk.map_err(|_| silent())?.map_err(|error| lost(&url, &error))?.ok_or_else(silent)?);
            while let Some((name, data)) = take_event(&mut buffer) {
                if name.is_empty() {
                    let note: Note = serde_json::from_str(&data).map_err(garbled)?;
                    position.after = note.seq.or(position.after);
                    if each(note).is_break() {
                        return Ok(());
                    }
                } else if name == "pulse" {
                    let pulse: Pulse = serde_json::from_str(&data).map_err(garbled)?;
                    let unavailable = |why| Err(ProblemKind::Unavailable.because(why).into());
                    if !pulse.live {
                        return unavailable("no node is in touch with a majority");
                    }
                    position.heard = Instant::now();
                    behind = if *position.after.get_or_insert(pulse.seq) > pulse.seq { behind + 1 } else { 0 };
                    if behind == PULSES_BEHIND {
                        position.after = Some(0);
                        return unavailable("the machine's history has begun anew");
                    }
                }
            }
        }
    }
}

struct Position {
    after: Option<u64>,
    heard: Instant,
}

/// Takes the first whole event out of `buffer`: its name, and its one line of data.
fn take_event(buffer: &mut Vec<u8>) -> Option<(String, String)> {
    let end = buffer.windows(2).position(|pair| pair == b"\n\n")?;
    let block: Vec<u8> = buffer.drain(..end + 2).collect();
    let block = String::from_utf8_lossy(&block);
    let field = |name| block.lines().find_map(|line| line.strip_prefix(name)).unwrap_or_default().trim().to_owned();
    Some((field("event:"), field("data:")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_arrive_whole_wherever_the_stream_is_cut() {
        let stream = "data: {\"text\":\"é\"}\nid: 7\n\ndata: {}\nevent: pulse\n\n".as_bytes();
        for size in 1..stream.len() {
            let (mut buffer, mut events) = (Vec::new(), Vec::new());
            for chunk in stream.chunks(size) {
                buffer.extend(chunk);
                events.extend(std::iter::from_fn(|| take_event(&mut buffer)));
            }
            assert_eq!(events, [(String::new(), "{\"text\":\"é\"}".into()), ("pulse".into(), "{}".into())]);
        }
    }
}
