//! The first acts: a ring, then a member that joins, one that stops, and one that drains.

use super::cluster::SimulatedCluster;
use super::traffic::{self, Traffic};
use crate::api::spec::Handoff;
use crate::cli::error::{Error, failed};
use crate::cli::output;
use crate::plan::{Amount, Report};
use crate::ring::duration::Duration;
use crate::ring::view::{self, MemberView};
use crate::ring::{Millis, Ring};
use crate::service;
use std::io::{self, Write};
use std::net::SocketAddr;

pub fn start_first_members(cluster: &mut SimulatedCluster) -> Result<(), Error> {
    let members = [
        ("a-0", "a", 1),
        ("a-1", "a", 2),
        ("b-0", "b", 1),
        ("b-1", "b", 2),
        ("c-0", "c", 3),
    ];
    for (name, zone, weight) in members {
        cluster.start_member(name, zone, weight)?;
    }
    cluster.step()?;
    Ok(())
}

pub struct Scenario<'a> {
    pub cluster: &'a mut SimulatedCluster,
    pub traffic: &'a Traffic,
    pub proxy_address: SocketAddr,
    pub out: &'a mut dyn Write,
}

impl Scenario<'_> {
    pub async fn run(&mut self) -> Result<(), Error> {
        self.introduce_ring()?;
        self.print_shares().await?;

        self.add_member().await?;
        self.print_shares().await?;

        self.stop_member().await?;
        self.print_shares().await?;

        self.drain_member().await?;
        self.print_shares().await
    }

    fn introduce_ring(&mut self) -> io::Result<()> {
        let partitions = self.cluster.spec.partitions;
        let replicas = self.cluster.spec.replicas;
        self.print(&format!(
            "1. Five members in three zones hold {partitions} partitions x {replicas} replicas.\n"
        ))
    }

    async fn add_member(&mut self) -> Result<(), Error> {
        let spec = &self.cluster.spec;
        let max_moves = spec
            .rebalance
            .max_moves
            .0
            .of(spec.partitions * spec.replicas);
        let interval = spec.rebalance.interval;
        self.print(&format!(
            "\n2. c-1 joins zone c with weight 3. \
            At most {max_moves} replicas move in each {interval}.\n"
        ))?;

        self.cluster.start_member("c-1", "c", 3)?;
        self.rebalance().await
    }

    async fn stop_member(&mut self) -> Result<(), Error> {
        let remove_after = self.cluster.spec.rebalance.remove_after;
        self.print(&format!(
            "\n3. a-1 stops. Its replicas answer at once; \
            after {remove_after} down, it is replaced.\n"
        ))?;

        self.cluster.stop_member("a-1");
        self.rebalance().await
    }

    /// Follows one key through its partition's hand-off.
    async fn drain_member(&mut self) -> Result<(), Error> {
        self.print(
            "\n4. With handoff set, b-0 drains. \
            Each move is now a hand-off: it copies, then switches.\n",
        )?;

        let spec = &mut self.cluster.spec;
        spec.handoff = Some(Handoff {
            after: Some(Duration::from_secs(1)),
            path: None,
            catch_up: false,
        });
        spec.rebalance.max_moves.0 = Amount::percent(100);
        self.cluster.drain_member("b-0");
        self.cluster.step()?;

        let ring = &self.cluster.ring;
        let key = find_moving_key(ring, "b-0").ok_or_else(|| failed("no hand-off began"))?;
        let count = ring.layout.open_handoffs().len();
        self.print(&format!(
            "   {count} hand-offs have begun, that of {key} among them."
        ))?;

        self.print_routes("Until the switch", &key).await?;
        self.rebalance().await?;
        self.print_routes("After the switch", &key).await
    }

    /// Plans until no move is left and no member is down, as the operator would.
    async fn rebalance(&mut self) -> Result<(), Error> {
        let started = service::now();
        loop {
            let step = self.cluster.step()?;
            if step.report.moves + step.report.primary_changes > 0 {
                self.print(&progress_line(&step.report, service::now() - started))?;
            }

            let Some(next_step_at) = step.next_step_at else {
                return Ok(writeln!(self.out)?);
            };
            let wait = (next_step_at - service::now()).max(1);
            tokio::time::sleep(std::time::Duration::from_millis(wait as u64)).await;
        }
    }

    /// Prints which members really get a read and a write of `key`.
    async fn print_routes(&mut self, when: &str, key: &str) -> Result<(), Error> {
        let reader = traffic::write_and_read(self.proxy_address, key).await?;
        let writers = self.cluster.take_writes().join(" and ");
        self.print(&format!(
            "   {when}, a GET goes to {reader} and a PUT to {writers}.\n"
        ))?;
        Ok(())
    }

    /// Prints what each member holds, beside the share of a second's requests that it answered.
    pub async fn print_shares(&mut self) -> Result<(), Error> {
        let answered = self.traffic.sample().await;
        let total_answered = answered.values().sum::<u64>().max(1);
        let members = view::summary(&self.cluster.ring).members;
        let total_weight: f64 = members.iter().map(|member| member.weight).sum();

        let rows = members.iter().map(|member| {
            let MemberView {
                name,
                weight,
                replicas,
                due,
                ..
            } = *member;
            let zone = &member.domain[0];
            let requests = answered.get(name).copied().unwrap_or(0);
            let of_weight = 100.0 * weight / total_weight;
            let of_requests = 100.0 * requests as f64 / total_answered as f64;
            format!(
                "   {name}\t{zone}\t{weight}\t{replicas}\t{due:.1}\t\
                {of_weight:.1}%\t{of_requests:.1}%"
            )
        });
        let header = "   MEMBER\tZONE\tWEIGHT\tHOLDS\tDUE\tOF WEIGHT\tOF REQUESTS";
        output::table(self.out, header, rows)?;
        Ok(self.out.flush()?)
    }

    /// Prints a line at once, since the next may be seconds away.
    pub fn print(&mut self, line: &str) -> io::Result<()> {
        writeln!(self.out, "{line}")?;
        self.out.flush()
    }
}

/// A key whose partition has that primary, and is in a hand-off.
fn find_moving_key(ring: &Ring, primary: &str) -> Option<String> {
    let mut keys = (0..100_000).map(|number| format!("user-{number}"));
    keys.find(|key| {
        let lookup = view::lookup(ring, key.as_bytes());
        lookup.members.first() == Some(&primary) && lookup.handoff.is_some()
    })
}

fn progress_line(report: &Report, elapsed: Millis) -> String {
    let Report {
        moves,
        repairs,
        primary_changes,
        moves_left,
        ..
    } = report;
    let tenths_of_seconds = elapsed.max(0) as u64 / 100;
    let elapsed = Duration::from_millis(tenths_of_seconds * 100).to_string();
    format!(
        "   after {elapsed:7} {moves:4} moves ({repairs} repairs), \
        {primary_changes:3} changes of primary, {moves_left:3} moves left"
    )
}
