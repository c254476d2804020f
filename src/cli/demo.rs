//! `demo`: members on loopback, the real planner and the real proxy, under real keyed traffic.

mod cluster;
mod hot_key;
mod member;
mod scenario;
mod traffic;

use super::error::{Error, failed};
use crate::proxy::{self, Proxy};
use crate::service::{self, OwnedTask};
use clap::Parser;
use cluster::SimulatedCluster;
use scenario::Scenario;
use std::io::{self, Write};
use std::net::SocketAddr;
use traffic::Traffic;

#[derive(clap::Args)]
pub struct Options {
    /// Stay up afterwards, and print requests to try
    #[arg(long)]
    serve: bool,
}

pub async fn run(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let shutdown = service::shutdown_signal().map_err(failed)?;
    tokio::select! {
        () = shutdown => Ok(()),
        result = run_to_end(options, out) => result,
    }
}

async fn run_to_end(options: &Options, out: &mut dyn Write) -> Result<(), Error> {
    let mut cluster = SimulatedCluster::new()?;
    scenario::start_first_members(&mut cluster)?;
    let ring_file = cluster.ring_file.display().to_string();

    let proxy = start_proxy(&ring_file).await?;
    let proxy_address = proxy.address;
    let admin_address = proxy.admin_address;
    let _proxy_task = OwnedTask::spawn(proxy.serve(std::future::pending()));

    let traffic = Traffic::start(proxy_address).await?;
    let mut scenario = Scenario {
        cluster: &mut cluster,
        traffic: &traffic,
        proxy_address,
        out,
    };
    scenario.run().await?;
    hot_key::run(&mut scenario, admin_address).await?;

    let counts = traffic.finish();
    writeln!(
        out,
        "\n{} requests, {} failed.",
        counts.sent,
        counts.failures.len()
    )?;
    out.flush()?;
    if let Some(first) = counts.failures.first() {
        return Err(failed(format!("a request failed: {first}")));
    }

    if options.serve {
        print_things_to_try(out, proxy_address, admin_address, &ring_file)?;
        std::future::pending::<()>().await;
    }
    Ok(())
}

async fn start_proxy(ring_file: &str) -> Result<Proxy, Error> {
    let arguments = [
        "proxy",
        &format!("--ring-file={ring_file}"),
        "--listen=127.0.0.1:0",
        "--admin-listen=127.0.0.1:0",
        "--workers=1",
    ];
    let options = proxy::Options::try_parse_from(arguments).map_err(failed)?;
    Proxy::start(options).await.map_err(failed)
}

fn print_things_to_try(
    out: &mut dyn Write,
    proxy: SocketAddr,
    admin: SocketAddr,
    ring_file: &str,
) -> io::Result<()> {
    writeln!(out, "\nThe ring is still up; Ctrl-C ends it. Try:\n")?;
    writeln!(out, "  curl -i -H 'X-Ring-Key: user-42' http://{proxy}/")?;
    writeln!(out, "  curl -i http://{proxy}/")?;
    writeln!(out, "  curl 'http://{admin}/v1/lookup?key=user-42'")?;
    writeln!(out, "  ringway show {ring_file}")?;
    writeln!(out, "\nThe status page is at http://{admin}/")?;
    out.flush()
}
