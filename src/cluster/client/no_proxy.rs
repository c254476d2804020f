//! Which servers are reached without the environment's proxy, by the rules of Go's `httpproxy`,
//! which kubectl uses. kube's and hyper's rules differ on ports, subdomains and stray commas.

use http::Uri;
use ipnet::IpNet;
use std::net::IpAddr;

/// Whether `server` is on loopback, or in `list`, which is the value of `NO_PROXY`.
pub fn exempts(list: &str, server: &Uri) -> bool {
    let host = without_brackets(server.host().unwrap_or_default()).to_lowercase();
    let is_plain = server.scheme_str() == Some("http");
    let server = Server {
        address: parse_address(&host),
        port: server.port_u16().unwrap_or(if is_plain { 80 } else { 443 }),
        host,
    };

    let list = list.to_lowercase();
    let mut entries = list.split(',').map(str::trim);
    server.is_loopback() || entries.any(|entry| server.matches(entry))
}

struct Server {
    host: String,
    /// If the host is not a name. Names are never resolved for this.
    address: Option<IpAddr>,
    port: u16,
}

impl Server {
    fn is_loopback(&self) -> bool {
        self.host == "localhost" || self.address.is_some_and(|address| address.is_loopback())
    }

    fn matches(&self, entry: &str) -> bool {
        if entry == "*" {
            return true;
        }
        if let Ok(network) = entry.parse::<IpNet>() {
            return self.address.is_some_and(|own| network.contains(&own));
        }

        let (host, port) = split_port(entry);
        let is_own_host = match self.address {
            Some(own) => parse_address(host) == Some(own),
            None => self.is_in_domain(host),
        };
        is_own_host && (port.is_empty() || port.parse() == Ok(self.port))
    }

    fn is_in_domain(&self, domain: &str) -> bool {
        let only_below = domain.strip_prefix("*.").or(domain.strip_prefix('.'));
        let is_below = |parent: &str| self.host.ends_with(&format!(".{parent}"));
        match only_below {
            Some(parent) => is_below(parent),
            None => !domain.is_empty() && (self.host == domain || is_below(domain)),
        }
    }
}

/// The port is empty if there is none. The colons of a bare IPv6 address do not start one.
fn split_port(entry: &str) -> (&str, &str) {
    match entry.rsplit_once(':') {
        Some((host, port)) if host.ends_with(']') || !host.contains(':') => {
            (without_brackets(host), port)
        }
        _ => (entry, ""),
    }
}

fn without_brackets(host: &str) -> &str {
    host.trim_start_matches('[').trim_end_matches(']')
}

fn parse_address(host: &str) -> Option<IpAddr> {
    Some(host.parse::<IpAddr>().ok()?.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(server: &str, exempting: &[&str], not_exempting: &[&str]) {
        let server = server.parse().unwrap();
        for list in exempting {
            assert!(exempts(list, &server), "{list:?}");
        }
        for list in not_exempting {
            assert!(!exempts(list, &server), "{list:?}");
        }
    }

    #[test]
    fn a_name_matches_by_domain_and_port() {
        check(
            "https://API.corp.example",
            &[
                "a, * ,b",
                "api.corp.example",
                "Corp.Example",
                ".corp.example",
                "*.example",
                "corp.example:443",
                ",other, corp.example,",
            ],
            &[
                "",
                ",",
                "orp.example",
                ".api.corp.example",
                "*corp.example",
                "corp.example:6443",
                ":443",
                "0.0.0.0/0",
            ],
        );
    }

    #[test]
    fn an_address_matches_by_value_range_and_port() {
        check(
            "https://192.0.2.7:6443",
            &["192.0.2.7", "192.0.2.7:6443", "192.0.2.1/24"],
            &["192.0.2.7:443", "192.0.3.0/24", "2.7", "192.0.2.*"],
        );
        check(
            "http://[2001:db8::7]",
            &["2001:DB8:0::7", "[2001:db8::7]:80", "2001:db8::/32"],
            &["2001:db8::8", "[2001:db8::7]:443"],
        );
    }

    #[test]
    fn loopback_needs_no_entry() {
        for server in ["https://localhost", "https://127.3.2.1", "https://[::1]:1"] {
            check(server, &[""], &[]);
        }
    }
}
