//! Writes what a Ring's status says: which operator has it, and how each pass went.

use super::retry::Retry;
use crate::api::status::RingStatus;
use crate::operator::client::RingClient;
use crate::operator::decide::events::Event;
use crate::operator::decide::rivals::{Message, Rivals, Role};
use crate::operator::decide::status::Decision;
use crate::operator::state::fault::Impact;
use crate::operator::state::ring::ObservedRing;
use crate::operator::write::events::EventWriter;
use crate::operator::write::status::StatusWriter;
use crate::service::now;
use serde_json::json;

#[derive(Default)]
pub struct Reporter {
    pub retry: Retry,
    writer: StatusWriter,
    /// A change to `status.operators` is waiting for its retry.
    has_unsent_message: bool,
    /// An event has said that the status cannot be written.
    has_warned: bool,
}

impl Reporter {
    pub fn current_status(&mut self, ring: &ObservedRing) -> RingStatus {
        self.writer.current(ring)
    }

    /// Agrees with any other operator on who works on the Ring.
    pub async fn take_turn(
        &mut self,
        client: &RingClient,
        rivals: &mut Rivals,
        status: &RingStatus,
    ) -> Role {
        let operators = status.operators.clone().unwrap_or_default();
        let turn = rivals.decide(&operators, now());
        self.has_unsent_message = turn.message.is_some();
        let Some(message) = turn.message else {
            return turn.role;
        };

        let name = &client.context.leadership.name;
        let change = match message {
            Message::Claim => json!({"active": name, "standby": null}),
            Message::Ask => json!({"standby": name}),
            Message::Answer => json!({"standby": null}),
        };
        let write = self.writer.patch(client, json!({"operators": change}));
        if self.retry.run(client, write).await.is_some() {
            self.has_unsent_message = false;
            rivals.record_sent(message, now());
        }
        turn.role
    }

    /// Returns whether the Ring now has the decided status.
    pub async fn write(
        &mut self,
        client: &RingClient,
        events: &EventWriter,
        decision: Decision,
    ) -> bool {
        if !decision.should_write {
            if !self.has_unsent_message {
                self.retry.clear();
            }
            return false;
        }
        let write = self.writer.write(client, &decision.status);
        if self.retry.run(client, write).await.is_none() {
            self.warn_once(events);
            return false;
        }

        self.has_warned = false;
        for event in decision.events {
            events.publish(event);
        }
        true
    }

    /// No condition can say that the status cannot be written.
    fn warn_once(&mut self, events: &EventWriter) {
        if let Some(fault) = self.retry.fault(Impact::Upkeep)
            && fault.is_lasting()
            && !self.has_warned
        {
            self.has_warned = true;
            events.publish(Event::warning(fault.why));
        }
    }
}
