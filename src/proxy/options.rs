//! The flags of `ringway proxy`.

use super::message::MemberNames;
use super::state::DrainTime;
use crate::api::callers::RingList;
use crate::api::pod;
use crate::cluster::ClusterOptions;
use crate::ring::duration::Duration;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

/// On a large node with no CPU limit, more workers would only mean more pools.
const MAX_DEFAULT_WORKERS: usize = 8;

#[derive(Clone, Debug, clap::Parser)]
#[command(group(clap::ArgGroup::new("source").required(true)))]
pub struct Options {
    /// Follow this Ring through the Kubernetes API
    #[arg(long, value_name = "NAME", group = "source")]
    pub ring: Option<String>,
    /// More Rings to follow, each with a port of its own on the address of --listen. One with the
    /// name of --ring takes its place
    #[arg(
        long,
        value_name = "[NAMESPACE/]NAME=PORT,...",
        conflicts_with = "ring_file"
    )]
    pub rings: Option<RingList>,
    /// Follow a ring file, or a folder where both ConfigMaps are mounted
    #[arg(long, value_name = "PATH", group = "source")]
    pub ring_file: Option<PathBuf>,
    /// Where callers connect
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7700")]
    pub listen: SocketAddr,
    /// Where to serve probes, metrics and the status page
    #[arg(long, value_name = "ADDRESS", default_value = "[::]:7701")]
    pub admin_listen: SocketAddr,
    /// This sidecar's zone, for `read: Nearest` [default: that of this pod, or of a member on its
    /// node]
    #[arg(long, env = "RINGWAY_ZONE")]
    pub zone: Option<String>,
    /// Guard this member's application, which listens here, against requests from stale sidecars
    #[arg(long, value_name = "ADDRESS")]
    pub guard: Option<SocketAddr>,
    /// Where the guard listens. This is the port that the Ring names
    #[arg(long, value_name = "ADDRESS", default_value = "[::]:7702")]
    pub guard_listen: SocketAddr,
    /// This pod's addresses. If nothing listens at a loopback --guard, its port is tried on these
    #[arg(
        long,
        env = "RINGWAY_POD_IPS",
        value_name = "IP,...",
        value_delimiter = ','
    )]
    pub pod_ips: Vec<String>,
    /// Serve strangers: drop their Ringway- headers, refuse Ringway's own paths, leave members'
    /// names out of responses, add to X-Forwarded-For, and be ready only with a ring
    #[arg(long, conflicts_with_all = ["guard", "rings"])]
    pub gateway: bool,
    /// Have a gateway's responses name the member, and say why a request failed
    #[arg(long, requires = "gateway")]
    pub show_members: bool,
    /// How long a gateway goes on accepting after SIGTERM, so that it can leave its Service first
    #[arg(long, value_name = "DURATION", requires = "gateway")]
    pub shutdown_delay: Option<Duration>,
    /// The attributes of the cookie that `missingKey: Cookie` sets [default: "Path=/; HttpOnly;
    /// SameSite=Lax", and Secure if the request came over HTTPS]
    #[arg(long, value_name = "TEXT", value_parser = cookie_attributes)]
    pub cookie_attributes: Option<String>,
    /// This pod's name [default: $HOSTNAME]
    #[arg(long, env = "RINGWAY_POD", value_name = "NAME")]
    pub pod: Option<String>,
    /// This pod's UID, without which a guard owns nothing under `exclusive`
    #[arg(long, env = "RINGWAY_POD_UID", value_name = "UID")]
    pub pod_uid: Option<String>,
    /// This pod's node
    #[arg(long, env = "RINGWAY_NODE", value_name = "NAME")]
    pub node: Option<String>,
    /// Threads that carry requests [default: the CPU limit, at most 8]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    pub workers: Option<u16>,
    /// Callers' connections, beyond which new ones get 503
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    pub max_connections: u32,
    /// How long a caller may take to send a request's headers
    #[arg(long, value_name = "DURATION", default_value = "10s")]
    pub header_timeout: Duration,
    /// How long to wait for a connection to a member, if there is another to try. A write waits
    /// longer for a member that is only busy. TCP sends a lost SYN again after 1s
    #[arg(long, value_name = "DURATION", default_value = "1500ms")]
    pub connect_timeout: Duration,
    /// How long a stream stays open after its partition has moved [default: the Ring's
    /// routing.drainTime, or 10s]
    #[arg(long, value_name = "DURATION")]
    pub drain_time: Option<Duration>,
    /// How long to let requests finish after SIGTERM
    #[arg(long, value_name = "DURATION", default_value = "20s")]
    pub shutdown_timeout: Duration,
    /// Log each request
    #[arg(long)]
    pub access_log: bool,
    #[command(flatten)]
    pub access: ClusterOptions,
}

impl Options {
    pub(super) fn pod_name(&self) -> Option<String> {
        self.pod.clone().or_else(|| std::env::var("HOSTNAME").ok())
    }

    /// The digest of this pod's UID, if this sidecar has all that it takes to hold a lease.
    pub(super) fn lease_holder(&self) -> Option<String> {
        let uid = self.pod_uid.as_deref().filter(|uid| !uid.is_empty())?;
        let can_hold = self.guard.is_some() && self.ring.is_some();
        can_hold.then(|| pod::digest(uid))
    }

    /// Where else the guarded application may listen.
    pub(super) fn guard_fallbacks(&self) -> Vec<SocketAddr> {
        // On the guard's own port, it would only find itself.
        let has_fallbacks =
            |it: &SocketAddr| it.ip().is_loopback() && it.port() != self.guard_listen.port();
        let Some(guard) = self.guard.filter(has_fallbacks) else {
            return Vec::new();
        };
        // The downward API may give an empty value.
        let mut ips: Vec<IpAddr> = self
            .pod_ips
            .iter()
            .filter_map(|ip| ip.parse().ok())
            .collect();
        if !ips.is_empty() {
            ips.push(Ipv6Addr::LOCALHOST.into());
        }
        let at_guarded_port = |ip| SocketAddr::new(ip, guard.port());
        ips.into_iter().map(at_guarded_port).collect()
    }

    pub(super) fn member_names(&self) -> MemberNames {
        if self.gateway && !self.show_members {
            MemberNames::Hidden
        } else {
            MemberNames::Shown
        }
    }

    pub(super) fn drain_time(&self) -> DrainTime {
        DrainTime {
            flag: self.drain_time,
        }
    }

    pub(super) fn worker_count(&self) -> usize {
        if let Some(workers) = self.workers {
            return usize::from(workers);
        }
        // This honours the container's CPU limit.
        let cpus = std::thread::available_parallelism().map_or(1, usize::from);
        cpus.min(MAX_DEFAULT_WORKERS)
    }
}

fn cookie_attributes(text: &str) -> Result<String, &'static str> {
    let is_printable = |byte: u8| byte == b' ' || byte.is_ascii_graphic();
    if text.is_empty() || !text.bytes().all(is_printable) {
        return Err("write one line of ASCII, such as \"Path=/; Max-Age=3600; HttpOnly\"");
    }
    Ok(text.to_owned())
}
