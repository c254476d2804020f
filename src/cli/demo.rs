//! `demo`: members on loopback, the real planner and the real proxy, under real keyed traffic.

mod member;
mod stage;
mod traffic;

use super::{Error, failed, output};
use crate::ring::{duration::Duration, view};
use crate::{api::spec::Handoff, plan::Amount};
use crate::{proxy, service};
use clap::Parser;
use stage::Stage;
use std::{io::Write, net::SocketAddr};
use traffic::Traffic;

#[derive(clap::Args)]
pub struct Options {
    /// Stay up afterwards, and print requests to try
    #[arg(long)]
    serve: bool,
}

/// Says a line at once, since the next may be seconds away.
macro_rules! say {
    ($out:expr, $($line:tt)*) => { writeln!($out, $($line)*).and_then(|()| $out.flush())? };
}

pub async fn run(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let stop = service::termination().map_err(failed)?;
    tokio::select! {
        () = stop => Ok(()),
        ended = perform(options, out) => ended,
    }
}

async fn perform(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let mut stage = Stage::new()?;
    for (name, zone, weight) in [
        ("a-0", "a", 1),
        ("a-1", "a", 2),
        ("b-0", "b", 1),
        ("b-1", "b", 2),
        ("c-0", "c", 3),
    ] {
        stage.start(name, zone, weight)?;
    }
    stage.step()?;
    let file = stage.file.display().to_string();
    let arguments = [
        "proxy",
        "--ring-file",
        &file,
        "--listen",
        "127.0.0.1:0",
        "--admin-listen",
        "127.0.0.1:0",
        "--workers",
        "1",
    ];
    let proxy = proxy::Proxy::start(proxy::Options::try_parse_from(arguments).map_err(failed)?)
        .await
        .map_err(failed)?;
    let (address, admin) = (proxy.address, proxy.admin_address);
    let _serving = service::OwnedTask::spawn(proxy.serve(std::future::pending()));
    let traffic = Traffic::start(address).await?;

    say!(
        out,
        "1. Five members in three zones hold {} partitions x {} replicas.\n",
        stage.spec.partitions,
        stage.spec.replicas
    );
    shares(&mut stage, &traffic, out).await?;

    let limits = stage.spec.rebalance.clone();
    let most = limits
        .max_moves
        .0
        .of(stage.spec.partitions * stage.spec.replicas);
    say!(
        out,
        "\n2. c-1 joins zone c with weight 3. At most {most} replicas move in each {}.\n",
        limits.interval
    );
    stage.start("c-1", "c", 3)?;
    settle(&mut stage, out).await?;
    shares(&mut stage, &traffic, out).await?;

    say!(
        out,
        "\n3. a-1 stops. Its replicas answer at once; after {} down, it is replaced.\n",
        limits.remove_after
    );
    stage.stop("a-1");
    settle(&mut stage, out).await?;
    shares(&mut stage, &traffic, out).await?;

    say!(
        out,
        "\n4. With handoff set, b-0 drains. Each move is now a hand-off: it copies, then switches.\n"
    );
    hand_off(&mut stage, address, out).await?;
    shares(&mut stage, &traffic, out).await?;

    let (sent, failures) = traffic.finish().await;
    say!(out, "\n{sent} requests, {} failed.", failures.len());
    if let Some(first) = failures.first() {
        return Err(failed(format_args!("a request failed: {first}")));
    }
    if options.serve {
        invite(address, admin, &file, out)?;
        std::future::pending::<()>().await;
    }
    Ok(())
}

/// Plans until no move is left and no member is down, as the operator would.
async fn settle(stage: &mut Stage, out: &mut dyn Write) -> Result<(), Error> {
    let began = service::now();
    loop {
        let (report, wake) = stage.step()?;
        if report.moves + report.primary_changes > 0 {
            let at = Duration::from_millis((service::now() - began).max(0) as u64 / 100 * 100)
                .to_string();
            let (moves, repairs, primaries, left) = (
                report.moves,
                report.repairs,
                report.primary_changes,
                report.moves_left,
            );
            say!(
                out,
                "   after {at:7} {moves:4} moves ({repairs} repairs), {primaries:3} changes of primary, {left:3} moves left"
            );
        }
        let Some(wake) = wake else {
            return Ok(writeln!(out)?);
        };
        tokio::time::sleep(std::time::Duration::from_millis(
            (wake - service::now()).max(1) as u64,
        ))
        .await;
    }
}

/// Follows one key through its partition's hand-off.
async fn hand_off(stage: &mut Stage, proxy: SocketAddr, out: &mut dyn Write) -> Result<(), Error> {
    stage.spec.handoff = Some(Handoff {
        after: Some(Duration::from_secs(1)),
        path: None,
    });
    stage.spec.rebalance.max_moves.0 = Amount::percent(100);
    stage.drain("b-0");
    stage.step()?;
    let ring = stage.ring.clone();
    let is_moving = |key: &String| {
        let found = view::lookup(&ring, key.as_bytes());
        found.members.first() == Some(&"b-0") && found.handoff.is_some()
    };
    let key = (0..100_000)
        .map(|number| format!("user-{number}"))
        .find(is_moving)
        .ok_or_else(|| failed("no hand-off began"))?;
    say!(
        out,
        "   {} hand-offs have begun, that of {key} among them.",
        ring.layout.open_handoffs().len()
    );
    for moment in ["Until", "After"] {
        let reader = traffic::read_and_write(proxy, &key).await?;
        say!(
            out,
            "   {moment} the switch, a GET goes to {reader} and a PUT to {}.\n",
            stage.take_writes().join(" and ")
        );
        if moment == "Until" {
            settle(stage, out).await?;
        }
    }
    Ok(())
}

/// What each member holds, beside the share of a second's requests that it really answered.
async fn shares(stage: &mut Stage, traffic: &Traffic, out: &mut dyn Write) -> Result<(), Error> {
    let answered = traffic.sample().await;
    let total: u64 = answered.values().sum();
    let summary = view::summary(&stage.ring);
    let weights: f64 = summary.members.iter().map(|member| member.weight).sum();
    let rows = summary.members.iter().map(
        |view::MemberView {
             name,
             domain,
             weight,
             replicas,
             due,
             ..
         }| {
            let requests =
                100.0 * answered.get(*name).copied().unwrap_or(0) as f64 / total.max(1) as f64;
            format!(
                "   {name}\t{}\t{weight}\t{replicas}\t{due:.1}\t{:.1}%\t{requests:.1}%",
                domain[0],
                100.0 * weight / weights
            )
        },
    );
    output::table(
        out,
        "   MEMBER\tZONE\tWEIGHT\tHOLDS\tDUE\tOF WEIGHT\tOF REQUESTS",
        rows,
    )?;
    Ok(out.flush()?)
}

fn invite(
    address: SocketAddr,
    admin: SocketAddr,
    file: &str,
    out: &mut dyn Write,
) -> Result<(), Error> {
    say!(out, "\nThe ring is still up; Ctrl-C ends it. Try:\n");
    say!(out, "  curl -i -H 'X-Ring-Key: user-42' http://{address}/");
    say!(out, "  curl -i http://{address}/");
    say!(out, "  curl 'http://{admin}/v1/lookup?key=user-42'");
    say!(out, "  ringway show {file}");
    say!(out, "\nThe status page is at http://{admin}/");
    Ok(())
}
