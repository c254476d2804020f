//! Chooses the proxy that kubectl would take to an API server.

use super::no_proxy;
use http::Uri;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};

const SOCKS_PORT: u16 = 1080;

/// Looks up an environment variable.
type Variables<'a> = &'a dyn Fn(&str) -> Option<String>;

pub struct Proxy {
    pub protocol: Protocol,
    /// Where to connect. Its scheme says only whether to use TLS.
    pub address: Uri,
    /// Its URL, with the user and password apart.
    pub url: Intercept,
    /// The setting that named it.
    pub origin: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Protocol {
    Connect,
    Socks5,
}

impl Proxy {
    /// `proxy_url` is the kubeconfig's. It wins over every variable, `NO_PROXY` too.
    pub fn choose(
        proxy_url: Option<&str>,
        server: &Uri,
        variables: Variables<'_>,
    ) -> Result<Option<Self>, String> {
        if let Some(url) = proxy_url {
            return Self::parse(url, "proxy-url", server).map(Some);
        }

        let name = match server.scheme_str() {
            Some("http") => "HTTP_PROXY",
            _ => "HTTPS_PROXY",
        };
        let exempt = in_either_case("NO_PROXY", variables).unwrap_or_default();
        match in_either_case(name, variables) {
            Some(url) if !no_proxy::exempts(&exempt, server) => {
                Self::parse(&url, name, server).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// The error leaves out the text, which may hold a password.
    fn parse(text: &str, origin: &str, server: &Uri) -> Result<Self, String> {
        let invalid = || format!("{origin} is not an http://, https:// or socks5:// URL");
        let (scheme, rest) = text.split_once("://").unwrap_or(("http", text));
        // A password may have an @ of its own.
        let rest = match rest.rsplit_once('@') {
            Some((user, host)) => format!("{}@{host}", user.replace('@', "%40")),
            None => rest.to_owned(),
        };
        let scheme = scheme.to_ascii_lowercase();
        let matcher = Matcher::builder().all(format!("{scheme}://{rest}")).build();
        let url = matcher.intercept(server).ok_or_else(invalid)?;

        let (protocol, address) = match scheme.as_str() {
            "http" | "https" => (Protocol::Connect, url.uri().clone()),
            "socks5" | "socks5h" => {
                let host = url.uri().host().unwrap_or_default();
                let port = url.uri().port_u16().unwrap_or(SOCKS_PORT);
                let address = format!("http://{host}:{port}").parse();
                (Protocol::Socks5, address.map_err(|_| invalid())?)
            }
            _ => return Err(invalid()),
        };
        Ok(Self {
            protocol,
            address,
            url,
            origin: origin.to_owned(),
        })
    }
}

fn in_either_case(name: &str, variables: Variables<'_>) -> Option<String> {
    let value_of = |name: &str| variables(name).filter(|value| !value.is_empty());
    value_of(name).or_else(|| value_of(&name.to_lowercase()))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The address of the proxy for `server`, under variables such as `A=1 B=2`.
    fn chosen(server: &str, environment: &str) -> Result<Option<String>, String> {
        let variables = |name: &str| {
            let mut settings = environment.split(' ').filter_map(|one| one.split_once('='));
            let (_, value) = settings.find(|(set, _)| *set == name)?;
            Some(value.to_owned())
        };
        let proxy = Proxy::choose(None, &server.parse().unwrap(), &variables)?;
        Ok(proxy.map(|proxy| proxy.address.to_string()))
    }

    #[test]
    fn the_servers_scheme_picks_the_variable_and_upper_case_wins() {
        let all = "https_proxy=a HTTPS_PROXY=b:1 HTTP_PROXY= http_proxy=SOCKS5://c";
        let found = |address: &str| Ok(Some(address.to_owned()));
        assert_eq!(chosen("https://api", all), found("http://b:1/"));
        assert_eq!(chosen("http://api", all), found("http://c:1080/"));
        assert_eq!(chosen("https://api", "HTTP_PROXY=a ALL_PROXY=a"), Ok(None));
    }

    #[test]
    fn a_bad_proxy_is_named_without_its_password_and_only_if_it_is_needed() {
        let setting = "HTTPS_PROXY=ftp://me:secret@proxy";
        let problem = "HTTPS_PROXY is not an http://, https:// or socks5:// URL";
        assert_eq!(chosen("https://api", setting), Err(problem.to_owned()));
        assert_eq!(chosen("https://localhost", setting), Ok(None));
    }
}
