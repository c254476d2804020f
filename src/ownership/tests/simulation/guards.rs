//! What `proxy::follow::lease` and `proxy::guard` do around a `Holder`.

use super::api_server::Map;
use super::world::{Clock, Flaw, World};
use crate::ownership::holder::{Holder, RecordRead};
use crate::ownership::messages::{LeaseState, Report, Term};
use crate::ring::Millis;

pub struct Guard {
    pub holder: Holder,
    pub clock: Clock,
    /// Until then it has not heard of `exclusive`, and serves anything.
    pub switches_at: Millis,
    pub paused_until: Millis,
    pub cut_from_api_until: Millis,
    pub cut_from_operators_until: Millis,
    pub ends_at: Millis,
    /// One for each request that is open.
    open: Vec<Term>,
    /// Numbers its reads. Only the latest is still awaited.
    last_read: u64,
    drain_time: Millis,
}

impl Guard {
    /// Even a paused guard counts, as it may be continued at any moment.
    pub fn terms_that_pass(&self, now: Millis) -> Vec<Term> {
        if now >= self.ends_at {
            return Vec::new();
        }
        let time = self.clock.at(now);
        let open = self
            .open
            .iter()
            .filter(|&&it| time < self.holder.cut_at(it));
        open.copied().chain(self.holder.terms(time)).collect()
    }

    pub fn restart(&mut self) {
        self.holder = Holder::new(self.holder.instance().to_owned());
        self.open.clear();
        self.last_read += 1;
    }

    pub fn answer(&mut self, revoke: &[Term], now: Millis) -> Report {
        let time = self.clock.at(now);
        let lease = if now < self.switches_at {
            LeaseState::NotStarted
        } else if self.holder.has_lease(time) {
            LeaseState::Held
        } else {
            LeaseState::Lapsed
        };
        Report {
            instance: self.holder.instance().to_owned(),
            lease,
            confirmed: self.holder.revoke(revoke, time, time + self.drain_time),
        }
    }
}

impl World {
    pub fn start_guard(&mut self, instance: &str, switches_at: Millis) {
        let index = self.guards.len();
        self.guards.push(Guard {
            holder: Holder::new(instance.to_owned()),
            clock: Clock::random(&mut self.random),
            switches_at,
            paused_until: 0,
            cut_from_api_until: 0,
            cut_from_operators_until: 0,
            ends_at: Millis::MAX,
            open: Vec::new(),
            last_read: 0,
            drain_time: self.random.i64(0..30_000),
        });
        self.at_guard(index, move |world| world.keep_renewing(index));
    }

    /// Runs `event` in a guard's process, as soon as that is not paused.
    pub fn at_guard(&mut self, index: usize, event: impl FnOnce(&mut Self) + 'static) {
        let guard = &self.guards[index];
        if self.now < guard.paused_until {
            let wait = guard.paused_until - self.now;
            self.after(wait, move |world| world.at_guard(index, event));
        } else if self.now < guard.ends_at {
            event(self);
        }
    }

    /// Tells each guard's watch of a write.
    pub fn notify_guards(&mut self) {
        for index in 0..self.guards.len() {
            let map = self.api.map.clone();
            self.send_to_guard(index, move |world| {
                if world.flaw == Flaw::WatchRenews {
                    let began_at = world.guards[index].clock.at(world.now);
                    world.renew(index, began_at, map.as_ref());
                }
                world.begin_read(index);
            });
        }
    }

    fn keep_renewing(&mut self, index: usize) {
        self.begin_read(index);
        self.after(self.inputs.lease / 3, move |world| {
            world.at_guard(index, move |world| world.keep_renewing(index));
        });
    }

    /// It gives up on any read that is still under way.
    pub fn begin_read(&mut self, index: usize) {
        let guard = &mut self.guards[index];
        guard.last_read += 1;
        let (read, began_at) = (guard.last_read, guard.clock.at(self.now));
        self.send(move |world| {
            let map = world.api.map.clone();
            world.send_to_guard(index, move |world| {
                let guard = &world.guards[index];
                let began_at = match world.flaw {
                    Flaw::LeaseFromEndOfRead => guard.clock.at(world.now),
                    _ => began_at,
                };
                if guard.last_read == read && world.now >= guard.switches_at {
                    world.renew(index, began_at, map.as_ref());
                }
            });
        });
    }

    fn send_to_guard(&mut self, index: usize, arrival: impl FnOnce(&mut Self) + 'static) {
        if self.now >= self.guards[index].cut_from_api_until {
            self.send(move |world| world.at_guard(index, arrival));
        }
    }

    /// Also begins and ends some requests.
    fn renew(&mut self, index: usize, began_at: Millis, map: Option<&Map>) {
        let guard = &mut self.guards[index];
        let time = guard.clock.at(self.now);
        let owners = map.and_then(Map::valid_owners);
        let drain_until = time + guard.drain_time;
        guard
            .holder
            .renew(RecordRead { began_at, owners }, drain_until);

        for term in guard.open.extract_if(.., |_| self.random.usize(..4) == 0) {
            guard.holder.end_request(term);
        }
        for term in guard.holder.terms(time) {
            if self.random.usize(..6) == 0 {
                guard.holder.begin_request(term, time).unwrap();
                guard.open.push(term);
            }
        }
    }
}
