//! What `operator::reconciler::owners` does around an `Assigner`.

use super::api_server::Map;
use super::world::{Clock, Flaw, World};
use crate::ownership::assigner::{Assigner, PollRequest, Stored, Time};
use crate::ownership::inputs::Inputs;
use crate::ownership::messages::Answer;
use crate::ring::Millis;
use std::rc::Rc;

const STEP_INTERVAL: Millis = 700;
const CALL_TIMEOUT: Millis = 10_000;
const UNIX_START: Millis = 1_800_000_000_000;

pub struct Operator {
    pub ends_at: Millis,
    pub paused_until: Millis,
    assigner: Assigner,
    clock: Clock,
    wall_clock_error: Millis,
    inputs: Rc<Inputs>,
    /// That of the ConfigMap, as last read or written.
    version: Option<u64>,
    must_read: bool,
    /// When the call to the API server that is under way began.
    call_began_at: Option<Millis>,
}

impl World {
    pub fn start_operator(&mut self, ends_at: Millis) {
        let mut clock = Clock::random(&mut self.random);
        if self.flaw == Flaw::ShortWait {
            clock.millis_per_second *= 2;
        }
        let index = self.operators.len();
        self.operators.push(Operator {
            ends_at,
            paused_until: 0,
            assigner: Assigner::default(),
            clock,
            wall_clock_error: self.random.i64(-25_000..25_000),
            inputs: self.inputs.clone(),
            version: None,
            must_read: true,
            call_began_at: None,
        });
        self.keep_stepping(index);
    }

    fn at_operator(&mut self, index: usize, event: impl FnOnce(&mut Self) + 'static) {
        let operator = &self.operators[index];
        if self.now < operator.paused_until {
            let wait = operator.paused_until - self.now;
            self.after(wait, move |world| world.at_operator(index, event));
        } else if self.now < operator.ends_at {
            event(self);
        }
    }

    fn keep_stepping(&mut self, index: usize) {
        self.step(index);
        self.after(STEP_INTERVAL, move |world| {
            world.at_operator(index, move |world| world.keep_stepping(index));
        });
    }

    fn step(&mut self, index: usize) {
        let operator = &mut self.operators[index];
        // Its watches may be behind.
        if self.random.usize(..3) == 0 {
            operator.inputs = self.inputs.clone();
            operator.must_read |= operator.version != self.api.version();
        }
        let polls_wanted = operator.assigner.polls_wanted(&operator.inputs);
        let is_calling = operator
            .call_began_at
            .is_some_and(|at| self.now < at + CALL_TIMEOUT);
        if !is_calling {
            self.read_or_write(index);
        }
        for wanted in polls_wanted.into_values() {
            self.ask_guard(index, wanted);
        }
    }

    fn read_or_write(&mut self, index: usize) {
        let began_at = self.now;
        let operator = &mut self.operators[index];
        if operator.must_read {
            operator.call_began_at = Some(began_at);
            return self.send(move |world| world.return_map(index, began_at));
        }

        let time = Time {
            now: operator.clock.at(began_at),
            unix: UNIX_START + began_at + operator.wall_clock_error,
        };
        let Some(next) = operator.assigner.next_record(&operator.inputs, time) else {
            return;
        };
        operator.call_began_at = Some(began_at);
        operator.must_read = true;
        let replaces = operator.version;
        self.send(move |world| {
            if world.api.version() == replaces {
                world.api.put(Rc::new(next), false);
                world.notify_guards();
            }
            world.return_map(index, began_at);
        });
    }

    fn return_map(&mut self, index: usize, began_at: Millis) {
        let map = self.api.map.clone();
        let arrival = move |world: &mut Self| {
            let operator = &mut world.operators[index];
            if operator
                .call_began_at
                .take_if(|at| *at == began_at)
                .is_some()
            {
                let stored = map.as_ref().map_or(Stored::Absent, Map::to_stored);
                let now = operator.clock.at(world.now);
                operator.assigner.record_stored(stored, now);
                operator.version = map.map(|map| map.version);
                operator.must_read = false;
            }
        };
        self.send(move |world| world.at_operator(index, arrival));
    }

    /// The newest pod of a name has its address.
    fn ask_guard(&mut self, index: usize, PollRequest { pod, revoke }: PollRequest) {
        let mut guards = self.guards.iter();
        let target = guards.rposition(|it| it.holder.instance().starts_with(&pod.name));
        let target = target.expect("every name has had a pod");
        let guard = &self.guards[target];
        if self.now < guard.cut_from_operators_until.max(guard.paused_until)
            || self.now >= guard.ends_at
        {
            let failed = Answer::Failed("timed out".to_owned());
            return self.hear(index, &pod.instance, failed);
        }

        let answer = move |world: &mut Self| {
            let mut report = world.guards[target].answer(&revoke, world.now);
            if world.flaw == Flaw::ConfirmationByName {
                report.instance.clone_from(&pod.instance);
            }
            let hear = move |it: &mut Self| it.hear(index, &pod.instance, Answer::Report(report));
            world.send(move |world| world.at_operator(index, hear));
        };
        self.send(move |world| world.at_guard(target, answer));
    }

    fn hear(&mut self, index: usize, instance: &str, answer: Answer) {
        let operator = &mut self.operators[index];
        let now = operator.clock.at(self.now);
        operator.assigner.record_answer(instance, answer, now);
    }
}
