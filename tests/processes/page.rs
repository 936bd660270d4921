//! The operator page, in headless Chromium.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use imc_replica::State;
use imc_rig::{Peer, Rig, until, wait};
use imc_specimens::Specimen;
use serde_json::{Value, json};

use crate::api::url;
use crate::machines::*;

/// `tests/peers/browser.py` lists the steps.
struct Browser(Peer);

impl Browser {
    fn at(url: &str) -> Self {
        let mut browser = Self(Peer::start("browser.py", &[]));
        browser.step(&["open", url]);
        browser
    }

    #[track_caller]
    fn step(&mut self, words: &[&str]) -> Value {
        let mut answer = self.0.ask(&json!(words), "answer");
        assert!(answer["error"].is_null(), "{words:?}: {}", answer["error"].to_string().replace("\\n", "\n"));
        answer["value"].take()
    }

    #[track_caller]
    fn press(&mut self, button: &str) {
        self.step(&["click", &format!("role=button[name=\"{button}\"]")]);
    }

    #[track_caller]
    fn view(&mut self, name: &str) {
        self.step(&["click", &format!("nav a[href='#{name}']")]);
    }

    #[track_caller]
    fn see(&mut self, selector: &str) -> Value {
        self.step(&["see", selector])
    }

    #[track_caller]
    fn run(&mut self, script: &str) -> Value {
        self.step(&["run", script])
    }
}

/// A browser that starts on a small computer stalls the nodes, which must not take each other for lost.
fn unhurried(rig: Rig) -> Rig {
    suspecting_after("1s", rig)
}

/// How far the rod of `h1` is drawn from its place at rest.
const ROD: &str = "document.querySelector('[data-part=h1] [data-x]')?.transform.baseVal.consolidate()?.matrix.e";

#[test]
#[ignore = "needs Chromium and Playwright: run make test"]
fn an_operator_orders_watches_loses_the_serving_node_swaps_and_acknowledges() {
    // Slow strokes leave time to look, and to kill a node within one.
    let mut rig = unhurried(pick_and_place_with_strokes_of("1s"));
    rig.spawn_plant();
    rig.spawn_all();
    at_home(&rig);
    let mut page = Browser::at(&url(&rig, "plc-a"));
    page.press("Start");
    page.see(".state.execute");
    assert_eq!(until("the picture", || Some(page.run(ROD)).filter(|place| !place.is_null())), 0);
    page.run(&format!("void setInterval(() => window.reach = Math.max(window.reach ?? 0, {ROD} ?? 0), 20)"));

    // By keyboard alone.
    page.step(&["fill", "input[name=x]", "3"]);
    for key in ["Tab", "1"] {
        page.step(&["press", key]);
    }
    // A browser that has stalled is out of touch for a moment, and takes no order. Unlike a click, a key does not wait.
    page.run("addEventListener('submit', () => window.sent = true)");
    wait("the form to be sent", || {
        page.step(&["press", "Enter"]);
        page.run("window.sent") == true
    });
    wait("the picture to move", || page.run("window.reach").as_f64() > Some(20.0));
    rig.kill("plc-a");
    page.see("text=/live from (plc-b|rtu)/");
    page.see("[aria-label='Latest orders'] tr:has-text('pick x=3 y=1'):has-text('done')");
    page.see("[aria-label='plc-a'] >> text=down");
    page.see("text=/(h1|h2|h3|picker) failed over to plc-b in [0-9.]+ m?s/");
    assert_clean_picks(&rig, 1);

    page.step(&["click", "[data-part=h1]"]);
    page.step(&["choose", "select[name=use]", "demo/cylinder@2"]);
    page.press("Swap");
    page.see("[aria-label=Package] header >> text=demo/cylinder 2");
    assert_eq!(rig.status().components["h1"].package, "demo/cylinder");
    page.step(&["click", "text=Roll back to std/cylinder"]);
    rig.until("the rollback", |status| status.components["h1"].package == "std/cylinder");

    page.view("alarms");
    let alarm = rig.status().alarms.into_iter().find(|alarm| alarm.source == "node.plc-a").unwrap();
    page.press(&format!("Acknowledge {}", alarm.id));
    rig.until("the acknowledgement", |status| status.alarms.iter().any(|it| it.id == alarm.id && it.acknowledged));
    page.view("messages");
    page.see(".chart .arrow");

    page.view("signals");
    page.step(&["choose", "[aria-label='Value for rack.coil.12']", "on"]);
    page.press("Force rack.coil.12");
    wait("the force to reach the plant", || is_on(&rig, "rack.coil.12"));
    page.view("simulation");
    page.press("Trip light-curtain");
    page.see(".state.held");

    // The node that is left has no majority, and what it knows is not the present.
    rig.freeze("plc-b");
    page.see("main.stale");
    page.see(".state.unknown");
    page.see("button:disabled:text('Start')");
    rig.thaw("plc-b");
    page.see("main:not(.stale)");
}

/// Serves one empty page for ever, as another site on this computer would.
fn other_site() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
            _ = stream.write_all(
                b"HTTP/1.1 200 OK\r\ncontent-type: text/html\r\ncontent-length: 0\r\nconnection: close\r\n\r\n",
            );
        }
    });
    url
}

#[test]
#[ignore = "needs Chromium and Playwright: run make test"]
fn markup_stays_text_a_picture_stays_a_picture_and_another_site_cannot_command() {
    const MARKUP: &str = "<img src=x onerror=window.owned=1><script>window.owned=1</script>";
    let site = other_site();
    let picture = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 90 40" onload="window.owned=1">
        <script>window.owned=1</script><style>body {{ display: none }}</style><image href="{site}/image"/>
        <foreignObject><iframe xmlns="http://www.w3.org/1999/xhtml" src="{site}/frame"/></foreignObject>
        <a href="javascript:window.owned=1"><rect width="90" height="40"/></a><use href="{site}/use#a"/>
        <set attributeName="onclick" to="window.owned=1"/>
        <rect width="90" height="40" rx="7" class="top" onclick="window.owned=1" style="fill: url({site}/fill); stroke: grey"/>
        <g id="loop"><use href="#loop"/><use href="#loop"/></g></svg>"##
    );
    let skill = json!({ "name": MARKUP, "doc": MARKUP, "args": [{ "name": "<b>note", "type": "text" }] });
    let package =
        Specimen::Panics(MARKUP).wasm_described(|it| (it["picture"], it["skills"]) = (json!(picture), json!([skill])));
    let rig = unhurried(relay());
    fs::write(rig.path("hostile.wasm"), package).unwrap();
    rig.edit("std/relay@1", "hostile.wasm");
    let rig = rig.running();

    let base = url(&rig, "plc-a");
    let mut page = Browser::at(&base);
    page.step(&["fill", "input[name='<b>note']", MARKUP]);
    page.press("Place order");
    page.see("[aria-label='Latest orders'] td:has-text('<b>note=<img src=x')");
    page.step(&["click", "[data-part=lamp]"]);
    let drawn = "[...document.querySelectorAll('[data-part=lamp] svg *')]";
    assert_eq!(page.run(&format!("[...new Set({drawn}.map((it) => it.localName))]")), json!(["g", "rect"]));
    assert_eq!(
        page.run(&format!("{drawn}.find((it) => it.localName == 'rect').getAttributeNames()")),
        json!(["width", "height", "rx", "stroke"])
    );
    set_input(&rig, true);
    for view in ["alarms", "orders", "history"] {
        page.view(view);
        assert!(page.see("main td:has-text('<img src=x')").as_str().unwrap().contains(MARKUP), "{view}");
        assert_eq!(
            page.run("[window.owned ?? 0, document.body.querySelectorAll('img, script, b').length]"),
            json!([0, 0])
        );
    }
    assert!(!page.step(&["requests"]).to_string().contains(&site));

    page.step(&["open", &site]);
    page.run(&format!(
        "fetch('{base}/api/stop', {{ method: 'POST', mode: 'no-cors' }}).catch(() => {{}}).then(() => 0)"
    ));
    assert_eq!(page.run(&format!("fetch('{base}/api/status').then(() => 'read', () => 'refused')")), "refused");
    assert!(page.step(&["requests"]).to_string().contains("/api/stop"));
    assert_eq!(rig.status().state, State::Execute);
}

#[test]
#[ignore = "needs Chromium and Playwright: run make test"]
fn a_secured_page_asks_for_a_token_and_offers_only_what_its_role_may_do() {
    let mut rig = unhurried(relay()).secured().running();
    let [viewer, operator] = ["view", "operate"].map(|role| rig.imc(&format!("certs token {role}-desk --role {role}")));
    let mut page = Browser::at(&url(&rig, "plc-a"));
    for (token, then) in [("imc_0000", "text=does not know the token"), (viewer.trim(), "button.stop:disabled")] {
        page.step(&["fill", "input[name=token]", token]);
        page.press("Sign in");
        page.see(then);
    }
    page.press("Sign out view-desk");
    page.step(&["fill", "input[name=token]", operator.trim()]);
    page.press("Sign in");
    page.press("Manual");
    page.see(".state.manual");
    rig.kill("plc-a");
    page.see("text=/live from (plc-b|rtu)/");
    page.press("Stop");
    page.view("history");
    page.see("text=operate-desk: stop");
}
