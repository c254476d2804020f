//! A gRPC caller for the members' `test.Echo` service. Each message is a `StringValue`.

use futures::{Stream, TryStreamExt, stream};
use std::net::SocketAddr;
use tonic::client::Grpc;
use tonic::transport::Channel;
use tonic::{Code, Status, Streaming};
use tonic_prost::ProstCodec;

/// Starts a call on a new connection, and returns the stream of its replies.
pub async fn open(
    proxy: SocketAddr,
    method: &str,
    key: &str,
    messages: impl Stream<Item = String> + Send + 'static,
) -> Result<Streaming<String>, Status> {
    let endpoint = Channel::from_shared(format!("http://{proxy}")).unwrap();
    let mut client = Grpc::new(endpoint.connect().await.unwrap());
    client.ready().await.unwrap();

    let mut request = tonic::Request::new(messages);
    request
        .metadata_mut()
        .insert("x-ring-key", key.parse().unwrap());
    let path = format!("/test.Echo/{method}").parse().unwrap();
    let response = client
        .streaming(request, path, ProstCodec::default())
        .await?;
    Ok(response.into_inner())
}

/// Makes a whole call, and returns its replies.
pub async fn call(
    proxy: SocketAddr,
    method: &str,
    key: &str,
    messages: &[&str],
) -> Result<Vec<String>, Code> {
    let messages: Vec<String> = messages.iter().map(|&text| text.to_owned()).collect();
    let replies = open(proxy, method, key, stream::iter(messages)).await;
    let replies = replies.map_err(|status| status.code())?;
    replies.map_err(|status| status.code()).try_collect().await
}
