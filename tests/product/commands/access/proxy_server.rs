//! A proxy that speaks CONNECT, CONNECT over TLS, and SOCKS 5. It leads only to the test's API
//! server, whatever it is asked for.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::CryptoProvider;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};

const TLS_HANDSHAKE: u8 = 22;
const SOCKS_VERSION: u8 = 5;
const SOCKS_NO_PASSWORD: u8 = 0;
const SOCKS_PASSWORD: u8 = 2;

#[derive(Clone)]
pub struct ProxyServer {
    pub address: SocketAddr,
    api_server: SocketAddr,
    tls: TlsAcceptor,
    last_tunnel: Arc<Mutex<Option<String>>>,
}

impl ProxyServer {
    /// It shows the API server's own `certificate`, which the kubeconfig trusts.
    pub async fn start(api_server: SocketAddr, certificate: &Path) -> Self {
        let chain = CertificateDer::pem_file_iter(certificate).unwrap();
        let key = PrivateKeyDer::from_pem_file(certificate.with_extension("key")).unwrap();
        // The test's own client of the API server has installed one.
        let provider = CryptoProvider::get_default().unwrap().clone();
        let tls = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(chain.map(Result::unwrap).collect(), key)
            .unwrap();

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Self {
            address: listener.local_addr().unwrap(),
            api_server,
            tls: Arc::new(tls).into(),
            last_tunnel: Arc::default(),
        };
        let server = proxy.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(server.clone().serve(client));
            }
        });
        proxy
    }

    /// The protocol and the credentials of the last tunnel since this was last called, or `direct`.
    pub fn take_route(&self) -> String {
        let tunnel = self.last_tunnel.lock().unwrap().take();
        tunnel.unwrap_or("direct".to_owned())
    }

    async fn serve(self, mut client: TcpStream) -> io::Result<()> {
        let mut first_byte = [0];
        client.peek(&mut first_byte).await?;
        match first_byte[0] {
            SOCKS_VERSION => {
                let credentials = accept_socks(&mut client).await?;
                self.relay(client, format!("socks5 {credentials}")).await
            }
            TLS_HANDSHAKE => {
                let mut client = self.tls.accept(client).await?;
                let credentials = accept_connect(&mut client).await?;
                self.relay(client, format!("https {credentials}")).await
            }
            _ => {
                let credentials = accept_connect(&mut client).await?;
                self.relay(client, format!("http {credentials}")).await
            }
        }
    }

    async fn relay(&self, mut client: impl Stream, route: String) -> io::Result<()> {
        *self.last_tunnel.lock().unwrap() = Some(route.trim().to_owned());
        let mut server = TcpStream::connect(self.api_server).await?;
        tokio::io::copy_bidirectional(&mut client, &mut server).await?;
        Ok(())
    }
}

trait Stream: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

/// Returns the credentials, in base64.
async fn accept_connect(client: &mut impl Stream) -> io::Result<String> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        head.push(client.read_u8().await?.into());
    }
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;

    let mut lines = head.lines();
    let credentials = lines.find_map(|line| line.strip_prefix("Proxy-Authorization: Basic "));
    Ok(credentials.unwrap_or_default().to_owned())
}

/// RFC 1928 and RFC 1929, for an IPv4 target. Returns the credentials.
async fn accept_socks(client: &mut TcpStream) -> io::Result<String> {
    let _version = client.read_u8().await?;
    let mut credentials = Vec::new();
    if read_counted(client).await?.contains(&SOCKS_PASSWORD) {
        client.write_all(&[SOCKS_VERSION, SOCKS_PASSWORD]).await?;
        let version = client.read_u8().await?;
        credentials = [read_counted(client).await?, read_counted(client).await?].join(&b':');
        client.write_all(&[version, 0]).await?;
    } else {
        client
            .write_all(&[SOCKS_VERSION, SOCKS_NO_PASSWORD])
            .await?;
    }

    // The reply is the request, with 0 for success in the place of the command.
    let mut message = [0; 10];
    client.read_exact(&mut message).await?;
    message[1] = 0;
    client.write_all(&message).await?;
    Ok(String::from_utf8(credentials).unwrap())
}

async fn read_counted(client: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; client.read_u8().await?.into()];
    client.read_exact(&mut bytes).await?;
    Ok(bytes)
}
