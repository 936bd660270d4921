//! The assembly line on four controllers and six I/O nodes, of which five in all vote.

use imc_rig::{patient, wait};
use serde_json::json;

use crate::machines::*;

#[test]
fn ten_processes_make_a_red_and_a_blue_product_through_the_loss_of_a_controller() {
    let machine = patient(include_str!("../../examples/assembly-line/ten-nodes.toml"));
    let mut rig =
        rig(&machine.replace(r#"driver = "modbus-tcp","#, r#"driver = "modbus-tcp", timeout = "2s","#)).running();
    let plant = rig.plant();
    let seen = |model: &str| plant.report().unwrap().models[model].status.to_value();
    let orders = ["red", "blue"].map(|colour| rig.order("orders", "can", json!({ "colour": colour })));
    wait("a cap to be gripped", || seen("cap-gripper")["holding"] == true);
    rig.kill("plc1");
    rig.until("the order handler to move", |status| !["plc1", ""].contains(&owner(status, "orders")));
    rig.spawn("plc1");
    orders.iter().for_each(|order| assert_done(&rig, order));

    let arm = seen("arm");
    let mut colours: Vec<_> =
        arm["products"].as_array().unwrap().iter().map(|it| it["colour"].as_str().unwrap()).collect();
    colours.sort_unstable();
    assert_eq!((colours, plant.report().unwrap().damage), (vec!["blue", "red"], vec![]));
    let status = rig.all_live();
    assert_eq!((status.nodes.len(), status.totals.holds), (10, 0));
}
