//! One node's replica: what goes in, what comes out, and the order of a turn.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use imc_contract::{Name, Runtime};
use imc_machine::{Definition, Durability, Package};

use crate::founding::Founding;
use crate::guard::Watch;
use crate::member::Member;
use crate::reports::Reports;
use crate::requests::Requests;
use crate::runner::{Bench, Runner};
use crate::stock::Stock;
use crate::store::Meta;
use crate::wire::Body;
use crate::{
    Answer, Checkpoint, Command, Guard, Image, Note, Packet, Recording, State, Status, StoreError, Stored, Write,
};

/// Entries between two cuts of the log. A node keeps between one and two times as many.
const HISTORY: u64 = 4000;
/// With `durability = "memory"`, how often a machine that has done anything is saved.
const SAVE_EVERY: Duration = Duration::from_secs(10);
/// How long a node that is stopped tries to hand its work over, and then to report that it could not.
const HANDOVER_PATIENCE: Duration = Duration::from_secs(1);
const FAREWELL_PATIENCE: Duration = Duration::from_millis(300);

/// What a replica starts from.
pub struct Config {
    /// The node that it is.
    pub name: Name,
    /// The machine file's definition. One that is stored, or that the peers are running, wins over it.
    pub definition: Arc<Definition>,
    /// Randomness that no earlier start of any node has had.
    pub seed: u64,
    /// The contents of the node's store.
    pub stored: Stored,
}

/// Something that a replica wants done, or wants known.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each variant's line covers its fields")]
pub enum Output {
    /// Send this, or drop it if the link is congested.
    Send { to: Name, packet: Packet },
    /// Make this write after those before it, then call [`Replica::stored`].
    Store(Write),
    /// The end of a submitted command.
    Answer { ticket: u64, answer: Answer },
    /// Something was committed.
    Note(Note),
    /// This device's demand has changed: wake its driver, or start one.
    Demand(Name),
    /// The definitions or the packages to keep have changed. It comes before any of them is prepared.
    Definitions { running: Arc<Definition>, packages: Vec<Package>, staged: Option<Arc<Definition>> },
    /// A proposal of this node took this long to commit.
    Committed(Duration),
    /// The node has handed over, or has been removed from the machine. End it.
    Retired,
    /// The node cannot go on. Drive safe values, and end it with this message.
    Fatal(String),
}

/// What every part of a replica may use.
pub(crate) struct Context {
    pub(crate) node: Name,
    /// Tells this process from the node's others.
    pub(crate) boot: u64,
    pub(crate) rng: fastrand::Rng,
    pub(crate) out: VecDeque<Output>,
    pub(crate) history: u64,
    pub(crate) retiring: bool,
    pub(crate) next_knock: Duration,
    tickets: u64,
}

impl Context {
    pub(crate) fn send(&mut self, to: &Name, id: u64, cluster: u64, body: Body) {
        if *to != self.node {
            self.out.push_back(Output::Send {
                to: to.clone(),
                packet: Packet { from: self.node.clone(), id, cluster, body },
            });
        }
    }

    pub(crate) fn random_id(&mut self) -> u64 {
        self.rng.u64(1..)
    }

    pub(crate) fn next_ticket(&mut self) -> u64 {
        self.tickets += 1;
        self.tickets
    }
}

enum Life {
    Founding(Box<Founding>),
    Member(Box<Member>),
}

/// How far a node that is being stopped has come.
#[derive(Clone, Copy)]
enum Retirement {
    HandingOver { until: Duration },
    Shut { until: Duration },
    Over,
}

/// One node's share of a machine.
///
/// Every `now` is the time on one monotonic clock, which runs on while the process is frozen. After
/// any call that takes something in, give it a [`turn`](Self::turn) and carry out its outputs.
pub struct Replica {
    cx: Context,
    life: Life,
    guard: Guard,
    runtime: Box<dyn Runtime + Send>,
    stock: Stock,
    runner: Runner,
    reports: Reports,
    requests: Requests,
    retirement: Option<Retirement>,
    /// When the last turn asked for the next.
    due: Duration,
    /// Whether the committed image has had this process up.
    joined: bool,
    /// The index of the last image that the guard was shown.
    followed: u64,
    /// An entry that holds work of this node, and when that work was proposed.
    timed: Option<(Option<u64>, Duration)>,
    /// When the image was last saved in place of a log, with its revision and its count of steps.
    saved: Option<(Duration, u64, u64)>,
}

impl Replica {
    /// A replica that has done nothing yet. Its guard already demands safe values.
    pub fn new(config: Config, runtime: Box<dyn Runtime + Send>, now: Duration) -> Result<Self, StoreError> {
        let Config { name, definition, seed, stored } = config;
        let mut rng = fastrand::Rng::with_seed(seed);
        let (boot, out) = (rng.u64(1..), VecDeque::new());
        let mut cx =
            Context { node: name, boot, rng, out, history: HISTORY, retiring: false, next_knock: now, tickets: 0 };
        let life = match stored.read()? {
            None => Life::Founding(Box::new(Founding::new(&mut cx, Image::new(definition), false))),
            Some(contents) => {
                let found = &contents.checkpoint.0.definition.name;
                if *found != definition.name {
                    return Err(StoreError::OtherMachine { found: found.clone(), expected: definition.name.clone() });
                }
                if contents.meta.node != cx.node {
                    return Err(StoreError::OtherNode { found: contents.meta.node, expected: cx.node });
                }
                match contents.meta.member {
                    Some(id) => Life::Member(Box::new(Member::resumed(now, id, contents))),
                    None => {
                        let seed = contents.checkpoint.image().clone();
                        Life::Founding(Box::new(Founding::new(&mut cx, seed, contents.meta.recover)))
                    }
                }
            }
        };
        let image = life.image();
        cx.out.push_back(definitions(image));
        Ok(Self {
            guard: Guard::new(Watch::new(now, cx.node.clone(), image.definition.clone())),
            cx,
            life,
            runtime,
            stock: Stock::default(),
            runner: Runner::default(),
            reports: Reports::default(),
            requests: Requests::default(),
            retirement: None,
            due: Duration::MAX,
            joined: false,
            followed: 0,
            timed: None,
            saved: None,
        })
    }

    /// Takes a packet from a peer.
    pub fn receive(&mut self, now: Duration, packet: Packet) {
        self.excuse_stall(now);
        match &mut self.life {
            _ if packet.from == self.cx.node => {}
            Life::Founding(founding) => founding.receive(&mut self.cx, now, packet),
            Life::Member(member) => member.receive(&mut self.cx, now, packet),
        }
    }

    /// The connection to a peer has closed, which is cause to suspect it at once.
    pub fn link_down(&mut self, now: Duration, peer: &Name) {
        if let Life::Member(member) = &mut self.life {
            member.link_down(now, peer);
        }
    }

    /// The write with this ticket is synced, and so are all before it.
    pub fn stored(&mut self, now: Duration, ticket: u64) {
        if let Life::Member(member) = &mut self.life {
            member.stored(&mut self.cx, now, ticket);
        }
    }

    /// Takes a command, and returns the ticket of the one [`Output::Answer`] that will follow.
    pub fn submit(&mut self, now: Duration, by: Name, command: Command) -> u64 {
        self.requests.submit(&mut self.cx, now, by, command)
    }

    /// Hands over components, devices and the lead where it can, then drives safe values on what is
    /// left. [`Output::Retired`] follows.
    pub fn retire(&mut self, now: Duration) {
        self.cx.retiring = true;
        self.retirement.get_or_insert(Retirement::HandingOver { until: now + HANDOVER_PATIENCE });
    }

    /// Does a bounded amount of work, and returns the time by which to call again.
    pub fn turn(&mut self, now: Duration) -> Duration {
        self.excuse_stall(now);
        let mut next = self.change_life(now);
        // First, so that a command that has waited out a freeze is given up, and not proposed.
        next = next.min(self.requests.expire(&mut self.cx, now));
        next = next.min(self.work(now)).min(self.pursue_retirement(now));
        let mut watch = self.guard.lock();
        next = next.min(watch.tick(now));
        // Drivers come first: an output is waiting.
        watch.take_changed().into_iter().for_each(|device| self.cx.out.push_front(Output::Demand(device)));
        self.due = next.min(now + self.life.image().definition.timing.heartbeat).max(now);
        self.due
    }

    /// The next thing to carry out.
    pub fn next_output(&mut self) -> Option<Output> {
        self.cx.out.pop_front()
    }

    fn excuse_stall(&mut self, now: Duration) {
        let late = now.saturating_sub(std::mem::replace(&mut self.due, Duration::MAX));
        if let Life::Member(member) = &mut self.life
            && late > member.image.definition.timing.heartbeat / 4
        {
            member.stalled(now, late);
        }
    }

    /// Takes a seat, or gives one up.
    fn change_life(&mut self, now: Duration) -> Duration {
        if let Life::Member(member) = &self.life
            && member.dissolved
        {
            self.life = Life::Founding(Box::new(Founding::new(&mut self.cx, member.tip().afresh(false), false)));
            // In the next cluster this is a new process, whose reports count from one.
            (self.cx.boot, self.joined, self.followed, self.saved) = (self.cx.random_id(), false, 0, None);
            (self.runner, self.reports) = Default::default();
            self.guard.lock().start_over(now);
        }
        let Life::Founding(founding) = &mut self.life else { return Duration::MAX };
        match founding.turn(&mut self.cx, now) {
            Ok(checkpoint) => {
                self.life = Life::Member(Box::new(Member::seated(&mut self.cx, now, founding.id, checkpoint)))
            }
            Err(next) => return next,
        }
        Duration::MAX
    }

    fn work(&mut self, now: Duration) -> Duration {
        let Life::Member(member) = &mut self.life else { return Duration::MAX };
        let cx = &mut self.cx;
        if self.stock.poll(now, &mut *self.runtime) {
            self.runner.wake(member.tip().owned_by(&cx.node).cloned());
        }
        member.advance(cx, now);
        let mut next = member.tick(cx, now);
        let timing = member.image.definition.timing;
        self.runner.begin(now, member.term());
        if member.is_current() {
            let up = self.reports.join(cx, now, member);
            self.guard.lock().tick(now);
            let mut worked = self.reports.io(cx, now, member, &self.guard);
            if up {
                self.requests.propose(cx, now, member, timing.heartbeat * 2);
                if self.reports.others(cx, now, member, &self.stock, &mut *self.runtime) {
                    next = now;
                }
            }
            if up && !member.is_congested() {
                let mut bench = Bench { node: &cx.node, runtime: &mut *self.runtime, stock: &self.stock };
                loop {
                    self.runner.wake(member.take_woken());
                    let Some(op) = self.runner.next(&mut bench, member.tip()) else { break };
                    if !member.is_leader() {
                        self.runner.sent(&op, now + timing.suspect / 2);
                    }
                    member.propose(now, op);
                    worked = true;
                }
                next = next.min(self.runner.next_turn(now));
            }
            if worked {
                self.timed.get_or_insert((None, now));
            }
        }
        member.flush(cx);
        self.runner.wake(member.take_woken());
        member.advance(cx, now);
        next = next.min(member.next_due(now));
        if self.publish(now) { now } else { next.min(self.stock.next_poll()) }
    }

    /// Acts on what is newly committed, and tells whether that calls for another turn at once.
    fn publish(&mut self, now: Duration) -> bool {
        let Life::Member(member) = &mut self.life else { return false };
        let cx = &mut self.cx;
        // The next entry to arrive holds this node's work, or very nearly does.
        let arrived = member.is_leader() || member.image.index > self.followed;
        if let Some((index, since)) = &mut self.timed
            && arrived
            && *index.get_or_insert(member.last_index()) <= member.image.index
        {
            cx.out.push_back(Output::Committed(now.saturating_sub(*since)));
            self.timed = None;
        }
        if std::mem::replace(&mut self.followed, member.image.index) == member.image.index {
            return member.dissolved;
        }
        let news = member.image.take_news();
        let retipped = member.review_tip(&cx.node, &news);
        if retipped {
            self.runner.wake_all();
        }
        let image = &member.image;
        let has_reports = self.guard.lock().follow(now, image, cx.boot, &news);
        let known = image.nodes.get(&cx.node).map(|node| node.boot == cx.boot);
        if std::mem::replace(&mut self.joined, known == Some(true)) && known == Some(false) {
            cx.out.push_back(Output::Fatal(format!("another process is now running as the node `{}`", cx.node)));
        }
        if news.redefined {
            cx.out.push_back(definitions(image));
            self.stock.follow(&cx.node, image, &mut *self.runtime);
        }
        if news.answered {
            self.requests.collect(cx, now, image);
        }
        cx.out.extend(news.notes.into_iter().map(Output::Note));
        self.save(now, false);
        news.redefined || news.regranted || retipped || has_reports
    }

    /// With no log on disk, saves the image now and then, to found the machine on after a power cut.
    fn save(&mut self, now: Duration, at_once: bool) {
        let Life::Member(member) = &self.life else { return };
        let (image, steps) = (&member.image, member.image.totals().steps);
        let due = self.saved.is_none_or(|(at, revision, before)| {
            at_once || revision != image.revision() || (steps != before && now >= at + SAVE_EVERY)
        });
        if due && image.definition.durability == Durability::Memory {
            self.saved = Some((now, image.revision(), steps));
            let meta = Meta { node: self.cx.node.clone(), ..Meta::default() };
            let write = Write::start_over(self.cx.next_ticket(), &meta, Checkpoint::of(image));
            self.cx.out.push_back(Output::Store(write));
        }
    }

    fn pursue_retirement(&mut self, now: Duration) -> Duration {
        // Giving up the lead leaves this node without a leader for a moment, which is no reason to stop trying.
        let member = self.life.member().filter(|it| it.unled_for(now) < it.image.definition.timing.suspect * 4);
        match self.retirement {
            None | Some(Retirement::Over) => Duration::MAX,
            Some(Retirement::HandingOver { until }) => {
                if now < until && member.is_some_and(|member| has_work_to_hand_over(member, &self.cx, now)) {
                    return until;
                }
                self.guard.lock().retire(now);
                self.retirement = Some(Retirement::Shut { until: now + FAREWELL_PATIENCE });
                now
            }
            Some(Retirement::Shut { until }) => {
                if now < until && member.is_some() && !self.guard.lock().has_reported_trip() {
                    return until;
                }
                self.save(now, true);
                self.retirement = Some(Retirement::Over);
                self.cx.out.push_back(Output::Retired);
                Duration::MAX
            }
        }
    }

    /// The handle through which drivers learn what to write, and say what they read.
    pub fn guard(&self) -> Guard {
        self.guard.clone()
    }

    /// The committed image, which is stale while this node is out of touch.
    pub fn image(&self) -> &Image {
        self.life.image()
    }

    /// Whether this node takes part and is in touch with a majority, so that its image is current.
    pub fn is_live(&self, now: Duration) -> bool {
        let span = self.image().definition.timing.suspect * 2;
        self.joined && self.life.member().is_some_and(|it| it.is_led(now, span) && it.image.term == it.term())
    }

    /// The machine as this node knows it.
    pub fn status(&self, now: Duration) -> Status {
        let timing = self.image().definition.timing;
        let member = self.life.member().filter(|_| self.joined);
        let leader = member.filter(|_| self.is_live(now)).and_then(Member::leader);
        let mut status = self.image().status(&self.cx.node, leader.cloned());
        status.time = member.filter(|_| status.live).map_or(status.time, |member| member.machine_time(now));
        // No entry can say so yet, but every I/O owner on this side has driven safe values by now.
        if status.state.is_started() && member.is_none_or(|member| member.unled_for(now) > timing.hold) {
            status.state = State::Held;
            status.reason = Some(format!("{} is not in touch with a majority of the nodes", self.cx.node));
        }
        status
    }

    /// The committed image, as a backup.
    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint::of(self.image())
    }

    /// The recent history that this node keeps; or only what it has committed `after` an index, if it still has that.
    pub fn recording(&self, after: Option<u64>) -> Recording {
        match self.life.member() {
            Some(member) => member.recording(after),
            None => Recording::new(self.image().index, Some(self.checkpoint()), Vec::new()),
        }
    }

    /// Sets the number of entries between two cuts of the log.
    pub fn set_history(&mut self, entries: u64) {
        self.cx.history = entries.max(1);
    }
}

impl Life {
    fn member(&self) -> Option<&Member> {
        if let Self::Member(member) = self { Some(member) } else { None }
    }

    fn image(&self) -> &Image {
        match self {
            Self::Founding(founding) => &founding.seed,
            Self::Member(member) => &member.image,
        }
    }
}

fn definitions(image: &Image) -> Output {
    let staged = image.staged.as_ref().map(|staged| staged.change.definition.clone());
    Output::Definitions { running: image.definition.clone(), packages: image.packages(), staged }
}

/// Draining moves at once all that can be moved, but for the devices and the lead.
fn has_work_to_hand_over(member: &Member, cx: &Context, now: Duration) -> bool {
    let image = &member.image;
    let undrained = image.nodes.get(&cx.node).is_some_and(|node| !node.drained);
    let leaving = image.devices.iter().any(|(name, device)| device.leaving && image.owns(&cx.node, name));
    undrained || leaving || (member.is_leader() && member.heir(cx, now).is_some())
}
