//! A client for the connections that kube's own cannot make: those through a proxy, and those that
//! `tls` describes.
//!
//! kube's own proxy features are left off. With them, a `NO_PROXY` that ends in a comma is an
//! error, and a SOCKS proxy is given no password.

use super::proxy::{Protocol, Proxy};
use super::tls;
use crate::service::error_chain;
use http::{Request, Response, Uri};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_rustls::MaybeHttpsStream;
use hyper_timeout::TimeoutConnector;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::{SocksV5, Tunnel};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use kube::Config;
use kube::client::{Body, ClientBuilder, ConfigExt, DynBody};
use tokio::net::TcpStream;
use tower::util::{BoxCloneSyncService, BoxService};
use tower::{BoxError, ServiceBuilder, ServiceExt};

type ApiService = BoxService<Request<Body>, Response<Box<DynBody>>, BoxError>;
/// Opens a stream to the API server.
type Route = BoxCloneSyncService<Uri, MaybeHttpsStream<TokioIo<TcpStream>>, BoxError>;

pub fn client_builder(
    config: &Config,
    proxy: Option<&Proxy>,
) -> kube::Result<ClientBuilder<ApiService>> {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    let route = match proxy {
        Some(proxy) => tunnel(config, proxy, tcp)?,
        None => Route::new(
            tcp.map_response(MaybeHttpsStream::Http)
                .map_err(BoxError::from),
        ),
    };

    let to_server = tls::connector(config, route)?;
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

fn tunnel(config: &Config, proxy: &Proxy, tcp: HttpConnector) -> kube::Result<Route> {
    // As in kubectl, an https:// proxy is checked by the cluster's own TLS settings.
    let to_proxy = tls::connector(&tls::without_plugin(config), tcp)?;
    let address = proxy.address.clone();
    let name = format!("the proxy {} from {}", proxy.url.uri(), proxy.origin);
    let blame = move |problem: String| BoxError::from(format!("{name}: {problem}"));

    match proxy.protocol {
        Protocol::Connect => {
            let mut tunnel = Tunnel::new(address, to_proxy);
            if let Some(credentials) = proxy.url.basic_auth() {
                tunnel = tunnel.with_auth(credentials.clone());
            }
            Ok(Route::new(
                tunnel.map_err(move |error| blame(error_chain(&error))),
            ))
        }
        Protocol::Socks5 => {
            let mut tunnel = SocksV5::new(address, to_proxy);
            if let Some((user, password)) = proxy.url.raw_auth() {
                tunnel = tunnel.with_auth(user.to_owned(), password.to_owned());
            }
            Ok(Route::new(
                tunnel.map_err(move |error| blame(error.to_string())),
            ))
        }
    }
}

fn box_body(response: Response<Incoming>) -> Response<Box<DynBody>> {
    response.map(|body| Box::new(body.map_err(BoxError::from)) as Box<DynBody>)
}
