//! The helpers of the contract net. The order handler's tests try a tender against real providers.

use imc_sdk::Reservations;

#[test]
fn resources_are_granted_whole_or_not_at_all() {
    let both = ["a", "b"].map(str::to_owned);
    let mut reservations = Reservations::default();
    assert!(reservations.reserve("first", &both[..1]));
    assert!(!reservations.reserve("second", &both));
    reservations.release("second");
    assert_eq!((reservations.holder("a"), reservations.holder("b")), (Some("first"), None));
    reservations.release("first");
    assert!(reservations.reserve("second", &both));
}
