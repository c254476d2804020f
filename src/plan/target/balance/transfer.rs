//! Passes items down the layers that a search found, until no chain through them is left.
//!
//! This is a depth-first search, as in Dinic's algorithm. A node that leads nowhere is removed from
//! its layer, and each member goes on through its items from where it last stopped. So no dead end
//! is tried twice.

use super::assignment::{Assignment, Receivers};
use super::search::Layers;
use super::state::BalanceState;
use crate::plan::model::member_set::MemberSet;
use crate::plan::model::random::StridedOrder;
use crate::ring::MemberId;

/// Sends as much of the surplus of `sources` as `layers` can carry.
pub fn send_surplus<A: Assignment>(
    state: &mut BalanceState<'_, A>,
    layers: Layers,
    sources: &[usize],
) {
    let mut sender = Sender {
        cursors: vec![None; state.slack_node()],
        slack_cursor: 0,
        state,
        layers,
    };
    for index in StridedOrder::indices(sources.len()) {
        let source = sources[index];
        while sender.state.surplus[source] > 0 && sender.send(source, 0) {
            sender.state.surplus[source] -= 1;
        }
    }
}

struct Sender<'a, 'b, A> {
    state: &'a mut BalanceState<'b, A>,
    layers: Layers,
    /// By member. `None` until it first offers an item.
    cursors: Vec<Option<ItemCursor>>,
    /// The first member whose goal the slack node may still be able to lower.
    slack_cursor: usize,
}

/// How far a member has got in offering its items. Each round takes them in a scattered order.
#[derive(Clone, Copy)]
struct ItemCursor {
    round: u8,
    left_in_round: usize,
    item_count: usize,
    order: StridedOrder,
}

struct Offer {
    item: usize,
    receiver: MemberId,
}

impl<A: Assignment> Sender<'_, '_, A> {
    /// Passes one item from `node`, at `distance`, down to the last layer. Returns false, with no
    /// item moved, if it cannot.
    fn send(&mut self, node: usize, distance: usize) -> bool {
        let next_distance = distance + 1;
        let slack_node = self.state.slack_node();
        if node == slack_node {
            return self.lower_a_goal(next_distance);
        }

        // Keeping the item moves nothing, so that comes first.
        let may_keep =
            self.layers.slack_distance == Some(next_distance) && self.state.can_raise_goal(node);
        if may_keep && self.receive(slack_node, next_distance) {
            self.state.goals[node] += 1;
            return true;
        }

        let from = node as MemberId;
        while let Some(Offer { item, receiver }) = self.next_offer(node, next_distance) {
            self.state.assignment.transfer(item, from, receiver);
            if self.receive(receiver.into(), next_distance) {
                self.state.items[usize::from(receiver)].push(item as u32);
                self.state.next_receiver = usize::from(receiver) + 1;
                return true;
            }
            self.state.assignment.transfer(item, receiver, from);
        }
        false
    }

    /// Makes a node take one more item: it keeps it in the last layer, and otherwise passes one on.
    fn receive(&mut self, node: usize, distance: usize) -> bool {
        let is_last_layer = distance + 1 == self.layers.members.len();
        if is_last_layer {
            self.state.surplus[node] += 1;
            if self.state.surplus[node] == 0 {
                self.remove_from_layer(node, distance);
            }
            return true;
        }

        let passed_on = self.send(node, distance);
        if !passed_on {
            self.remove_from_layer(node, distance);
        }
        passed_on
    }

    fn remove_from_layer(&mut self, node: usize, distance: usize) {
        if node == self.state.slack_node() {
            self.layers.slack_distance = None;
        } else {
            let price = self.state.prices[node];
            self.layers.members[distance][price].remove(node);
        }
    }

    /// Lowers the goal of a member at `distance`, which is as if it had received an item.
    fn lower_a_goal(&mut self, distance: usize) -> bool {
        let slack_node = self.state.slack_node();
        let price = self.state.prices[slack_node];

        let mut start = self.slack_cursor;
        while let Some(member) = self.layers.members[distance][price].first_in(start, slack_node) {
            self.slack_cursor = member;
            if self.state.can_lower_goal(member) && self.receive(member, distance) {
                self.state.goals[member] -= 1;
                return true;
            }
            start = member + 1;
        }
        false
    }

    /// The next of a member's items that some member at `distance` can receive.
    fn next_offer(&mut self, member: usize, distance: usize) -> Option<Offer> {
        let layer = &self.layers.members[distance];
        if layer.iter().all(MemberSet::is_empty) {
            return None;
        }

        let state = &mut *self.state;
        let items = &state.items[member];
        let cursor = self.cursors[member].get_or_insert_with(|| ItemCursor {
            round: 0,
            left_in_round: items.len(),
            item_count: items.len(),
            order: StridedOrder::new(items.len(), state.random.below(items.len())),
        });
        let receivers = Receivers {
            by_price: layer,
            prices: &state.prices,
            start: state.next_receiver,
        };

        let assignment = &*state.assignment;
        let from = member as MemberId;
        while cursor.round < A::ROUNDS {
            if cursor.left_in_round == 0 || !assignment.offers_in(cursor.round, from) {
                cursor.round += 1;
                cursor.left_in_round = cursor.item_count;
                continue;
            }
            let item = items[cursor.order.index] as usize;
            if let Some(receiver) = assignment.find_receiver(item, from, &receivers, cursor.round) {
                return Some(Offer { item, receiver });
            }
            cursor.left_in_round -= 1;
            cursor.order.advance();
        }
        None
    }
}
