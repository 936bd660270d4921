//! The assembly line on four controllers and six I/O nodes.

use imc_rig::{patient, wait};
use serde_json::json;

use crate::machines::{assert_done, owner, rig};

const TEN_NODES: &str = include_str!("../../examples/assembly-line/ten-nodes.toml");

#[test]
fn ten_processes_make_red_and_blue_products_through_the_loss_of_a_controller() {
    // Slow belts, so that a stall of this computer carries no pallet past its photo eye.
    let slow = TEN_NODES.replace(r#""800ms""#, r#""2s""#).replace(r#""300ms""#, r#""900ms""#);
    let mut rig = rig(&patient(&slow)).running();
    let plant = rig.plant();
    let seen = |model: &str| plant.report().unwrap().models[model].status.to_value();
    let orders = ["red", "blue"].map(|colour| rig.order("orders", "can", json!({ "colour": colour })));
    wait("the first cap to be taken", || seen("cap-gripper")["supplied"] != 0);
    let victim = owner(&rig.status(), "orders").to_owned();
    rig.kill(&victim);
    orders.iter().for_each(|order| assert_done(&rig, order));
    assert_eq!(seen("arm")["colours"], json!({ "red": 1, "blue": 1 }));
    assert_eq!((&seen("can-gripper")["supplied"], &seen("first-jack")["taken"]), (&json!(2), &json!(2)));
    assert_eq!(plant.report().unwrap().damage, []);
}
