//! The store example, scaled up and down by `kubectl scale` alone.

use crate::helpers::install;
use crate::scaling::assert_store_loses_no_write;

#[tokio::test(flavor = "multi_thread")]
async fn the_store_loses_no_write_behind_injected_guards() {
    let namespace = install().await.namespace;
    namespace.run("kubectl apply -f examples/store/store.yaml");

    // Three of the six go at once, and some partitions have no replica on any other pod.
    assert_store_loses_no_write(&namespace, 6).await;

    // No registry is in reach, so this one's image cannot be run.
    namespace.run("kubectl apply --dry-run=server -f examples/store-python/store.yaml");
}
