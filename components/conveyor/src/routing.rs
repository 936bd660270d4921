//! Path-vector routing. A section tells those that feed it the fastest way to every dock, with the
//! sections on that way, so that none takes a route which leads back through itself.

use imc_sdk::prelude::*;

use crate::layout::Layout;
use crate::{NEXT, Params, Signalling};

/// A way to a dock.
#[data]
pub struct Route {
    pub(crate) time: Span,
    /// The sections to enter, in order.
    pub(crate) via: Vec<String>,
}

#[data]
#[derive(Default)]
pub(crate) struct Routing {
    /// What each next section has offered.
    heard: Table<Table<Route>>,
    /// Where the carriers of each section that feeds this one land.
    feeders: Table<String>,
    out_of_service: bool,
    /// Rises whenever routes may have changed.
    pub(crate) revision: u32,
}

impl Routing {
    /// The fastest way to each dock from a point of this section. It may end here after a loop.
    pub(crate) fn routes(&self, cx: &Cx<Params>, from: &str) -> Table<Route> {
        let (layout, mut best) = (Layout::of(cx), Table::<Route>::default());
        if self.out_of_service || layout.landing(from).is_none() {
            return best;
        }
        for (next, exit) in layout.exits() {
            let Some((here, heard)) = layout.time(from, &exit.from).zip(self.heard.get(next)) else { continue };
            for (dock, Route { time, via }) in heard.iter() {
                let returns = via.iter().rev().skip(1).any(|section| section == cx.name());
                if !returns && best.get(dock).is_none_or(|other| here + *time < other.time) {
                    best.insert(dock, Route { time: here + *time, via: via.clone() });
                }
            }
        }
        for (dock, eye) in cx.params.docks.iter() {
            if let Some(time) = layout.time(from, eye) {
                best.insert(dock, Route { time, via: Vec::new() });
            }
        }
        best
    }

    fn offer(&self, cx: &Cx<Params>, onto: &str) -> Table<Route> {
        let mut routes = self.routes(cx, onto);
        routes.retain(|_, route| {
            let loops = route.via.iter().any(|section| section == cx.name());
            route.via.insert(0, cx.name().to_owned());
            !loops
        });
        routes
    }

    /// Makes a change, and tells the feeders for which it makes a difference.
    fn revise(&mut self, cx: &Cx<Params>, change: &dyn Fn(&mut Self)) {
        let before = self.clone();
        change(self);
        self.revision = self.revision.wrapping_add(1);
        for (feeder, onto) in self.feeders.iter() {
            let routes = self.offer(cx, onto);
            if before.feeders.get(feeder) != Some(onto) || before.offer(cx, onto) != routes {
                cx.note(feeder, &Signalling::Routes(routes));
            }
        }
    }

    /// Says everything again, after the parameters or the links have changed.
    pub(crate) fn introduce(&mut self, cx: &Cx<Params>) {
        self.heard.retain(|name, _| cx.peers(NEXT).iter().any(|next| next == name));
        let feeders = std::mem::take(&mut self.feeders);
        self.revise(cx, &|routing| routing.feeders = feeders.clone());
        cx.peers(NEXT).iter().for_each(|next| self.peer(cx, next, true));
    }

    pub(crate) fn peer(&mut self, cx: &Cx<Params>, peer: &str, available: bool) {
        if !available {
            return self.revise(cx, &|routing| drop((routing.heard.remove(peer), routing.feeders.remove(peer))));
        }
        if cx.peers(NEXT).iter().any(|next| next == peer) {
            cx.note(peer, &Signalling::Joins { onto: Layout::of(cx).exit(peer).onto });
        }
        // It may have asked before this section knew that it was there.
        if let Some(onto) = self.feeders.remove(peer) {
            self.joins(cx, peer, &onto);
        }
    }

    pub(crate) fn joins(&mut self, cx: &Cx<Params>, feeder: &str, onto: &str) {
        self.feeders.remove(feeder);
        self.revise(cx, &|routing| drop(routing.feeders.insert(feeder, onto.to_owned())));
    }

    pub(crate) fn hear(&mut self, cx: &Cx<Params>, next: &str, routes: &Table<Route>) {
        self.revise(cx, &|routing| drop(routing.heard.insert(next, routes.clone())));
    }

    pub(crate) fn follow_service(&mut self, cx: &Cx<Params>) {
        if self.out_of_service == cx.is_enabled() {
            self.revise(cx, &|routing| routing.out_of_service = !cx.is_enabled());
        }
    }
}
