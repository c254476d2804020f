//! A client whose connections go through a proxy.
//!
//! kube's own proxy features are left off. With them, a `NO_PROXY` that ends in a comma is an
//! error, and a SOCKS proxy is given no password.

use super::proxy::{Protocol, Proxy};
use crate::service::error_chain;
use http::{Request, Response};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_timeout::TimeoutConnector;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::proxy::{SocksV5, Tunnel};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use kube::Config;
use kube::client::{Body, ClientBuilder, ConfigExt, DynBody};
use tower::util::{BoxCloneSyncService, BoxService};
use tower::{BoxError, ServiceBuilder, ServiceExt};

type ApiService = BoxService<Request<Body>, Response<Box<DynBody>>, BoxError>;

pub fn client_builder(config: &Config, proxy: &Proxy) -> kube::Result<ClientBuilder<ApiService>> {
    // As in kubectl, an https:// proxy is checked by the cluster's own TLS settings. A credential
    // plugin need not run for that.
    let mut proxy_config = config.clone();
    proxy_config.auth_info.exec = None;
    let to_proxy = proxy_config.rustls_https_connector()?;

    let address = proxy.address.clone();
    let tunnel = match proxy.protocol {
        Protocol::Connect => {
            let mut tunnel = Tunnel::new(address, to_proxy);
            if let Some(credentials) = proxy.url.basic_auth() {
                tunnel = tunnel.with_auth(credentials.clone());
            }
            BoxCloneSyncService::new(tunnel.map_err(|error| error_chain(&error)))
        }
        Protocol::Socks5 => {
            let mut tunnel = SocksV5::new(address, to_proxy);
            if let Some((user, password)) = proxy.url.raw_auth() {
                tunnel = tunnel.with_auth(user.to_owned(), password.to_owned());
            }
            BoxCloneSyncService::new(tunnel.map_err(|error| error.to_string()))
        }
    };
    let name = format!("the proxy {} from {}", proxy.url.uri(), proxy.origin);
    let tunnel = tunnel.map_err(move |problem| format!("{name}: {problem}"));

    let to_server = config.rustls_https_connector_with_connector(tunnel)?;
    let mut connector = TimeoutConnector::new(to_server);
    connector.set_connect_timeout(config.connect_timeout);
    connector.set_read_timeout(config.read_timeout);
    connector.set_write_timeout(config.write_timeout);
    let client = Client::builder(TokioExecutor::new())
        .pool_timer(TokioTimer::new())
        .build(connector);

    let service = ServiceBuilder::new()
        .layer(config.base_uri_layer())
        .option_layer(config.auth_layer()?)
        .layer(config.extra_headers_layer()?)
        .map_response(box_body)
        .map_err(BoxError::from)
        .service(client);
    let namespace = &config.default_namespace;
    Ok(ClientBuilder::new(ServiceExt::boxed(service), namespace))
}

fn box_body(response: Response<Incoming>) -> Response<Box<DynBody>> {
    response.map(|body| Box::new(body.map_err(BoxError::from)) as Box<DynBody>)
}
