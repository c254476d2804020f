//! Two operators that watch one Ring agree on which of them works on it.

use super::scenario::{MINUTE, SECOND};
use crate::api::status::Operators;
use crate::operator::decide::rivals::{Message, Rivals, Role};
use crate::ring::Millis;

#[derive(Default)]
struct SharedRing {
    operators: Operators,
    now: Millis,
    writes: usize,
}

impl SharedRing {
    /// Gives each operator a pass every second, and returns their last roles.
    fn run(&mut self, running: &mut [(&str, &mut Rivals)], time: Millis) -> Vec<Role> {
        let mut roles = Vec::new();
        for _ in 0..time / SECOND {
            self.now += SECOND;
            let operators = running.iter_mut();
            roles = operators
                .map(|(name, rivals)| self.pass(name, rivals))
                .collect();
        }
        roles
    }

    fn pass(&mut self, name: &str, rivals: &mut Rivals) -> Role {
        let turn = rivals.decide(&self.operators, self.now);
        if let Some(message) = turn.message {
            self.writes += 1;
            self.operators.standby = (message == Message::Ask).then(|| name.to_owned());
            if message == Message::Claim {
                self.operators.active = Some(name.to_owned());
            }
            rivals.record_sent(message, self.now);
        }
        turn.role
    }
}

#[test]
fn an_operator_that_is_alone_writes_its_name_once() {
    let mut ring = SharedRing::default();
    let mut only = Rivals::new("only");
    assert_eq!(
        ring.run(&mut [("only", &mut only)], 10 * MINUTE),
        [Role::Active]
    );
    assert_eq!(ring.writes, 1);
    assert_eq!(only.explanation(), None);
}

#[test]
fn the_later_of_two_works_and_says_so_until_either_is_gone() {
    let both_running = || {
        let mut ring = SharedRing::default();
        let mut old = Rivals::new("old");
        let mut new = Rivals::new("new");
        ring.run(&mut [("old", &mut old)], SECOND);
        let roles = ring.run(&mut [("old", &mut old), ("new", &mut new)], 10 * MINUTE);
        assert_eq!(roles, [Role::Standby, Role::Active]);
        assert!(new.explanation().unwrap().message.contains("old stands by"));
        (ring, old, new)
    };

    let (mut ring, _old, mut new) = both_running();
    ring.run(&mut [("new", &mut new)], 45 * SECOND);
    assert_eq!(new.explanation(), None);

    let (mut ring, mut old, _new) = both_running();
    assert_eq!(
        ring.run(&mut [("old", &mut old)], 31 * SECOND),
        [Role::Active]
    );
    assert_eq!(ring.operators.active.as_deref(), Some("old"));
}

#[test]
fn a_standby_that_cannot_write_stays_one_and_asks_for_no_pass_in_the_past() {
    let mut ring = SharedRing::default();
    let mut standby = Rivals::new("standby");
    ring.run(&mut [("standby", &mut standby)], SECOND);
    ring.operators.active = Some("other".into());
    ring.run(&mut [("standby", &mut standby)], SECOND);

    let turn = standby.decide(&ring.operators, MINUTE);

    assert_eq!(
        (turn.role, turn.message),
        (Role::Standby, Some(Message::Claim))
    );
    assert_eq!(standby.next_change(MINUTE), None);
}
