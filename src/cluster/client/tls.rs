//! TLS as kube sets it up, and also with a client certificate of X.509 version 1.
//!
//! `openssl x509 -req` made those until OpenSSL 3.2, and kubectl takes them. rustls refuses one as
//! it compares it with its key, which the API server does again in the handshake.

use hyper_rustls::{FixedServerNameResolver, HttpsConnector, HttpsConnectorBuilder};
use k8s_openapi::ByteString;
use kube::Config;
use kube::client::{ConfigExt, RustlsTlsError};
use kube::config::AuthInfo;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, pem::PemObject};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use serde_json::Value;
use std::fs;
use std::sync::Arc;
use tower::BoxError;

/// Whether rustls cannot parse the kubeconfig's client certificate.
pub fn has_old_certificate(config: &Config) -> bool {
    let user = &config.auth_info;
    if user.client_certificate.is_none() && user.client_certificate_data.is_none() {
        return false;
    }
    matches!(
        without_plugin(config).rustls_client_config(),
        Err(kube::Error::RustlsTls(RustlsTlsError::InvalidPrivateKey(
            rustls::Error::InvalidCertificate(_)
        )))
    )
}

/// kube runs a credential plugin each time that it sets up TLS.
pub fn without_plugin(config: &Config) -> Config {
    let mut config = config.clone();
    config.auth_info.exec = None;
    config
}

/// Adds TLS to the connections of `inner`, for `https://` addresses.
pub fn connector<Inner>(config: &Config, inner: Inner) -> kube::Result<HttpsConnector<Inner>> {
    if !has_old_certificate(config) {
        return config.rustls_https_connector_with_connector(inner);
    }
    with_old_certificate(config, inner).map_err(kube::Error::Service)
}

fn with_old_certificate<Inner>(
    config: &Config,
    inner: Inner,
) -> Result<HttpsConnector<Inner>, BoxError> {
    let mut anonymous = config.clone();
    anonymous.auth_info = AuthInfo::default();
    let mut tls = anonymous.rustls_client_config()?;

    let user = serde_json::to_value(&config.auth_info)?;
    let chain = read_pem(&user, "client-certificate")?;
    let chain = CertificateDer::pem_slice_iter(&chain).collect::<Result<_, _>>()?;
    let key = PrivateKeyDer::from_pem_slice(&read_pem(&user, "client-key")?)?;
    let key = tls.crypto_provider().key_provider.load_private_key(key)?;
    let identity = SingleCertAndKey::from(CertifiedKey::new(chain, key));
    tls.client_auth_cert_resolver = Arc::new(identity);

    let mut builder = HttpsConnectorBuilder::new()
        .with_tls_config(tls)
        .https_or_http();
    if let Some(name) = &config.tls_server_name {
        let name = ServerName::try_from(name.clone())?;
        builder = builder.with_server_name_resolver(FixedServerNameResolver::new(name));
    }
    Ok(builder.enable_http1().wrap_connector(inner))
}

/// What a user has in `FIELD-data`, or else in the file that `FIELD` names.
fn read_pem(user: &Value, field: &str) -> Result<Vec<u8>, BoxError> {
    match user.get(format!("{field}-data")) {
        Some(base64) => Ok(serde_json::from_value::<ByteString>(base64.clone())?.0),
        None => Ok(fs::read(user[field].as_str().unwrap_or_default())?),
    }
}
