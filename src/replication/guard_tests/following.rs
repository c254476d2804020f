//! Which tables a sidecar follows.

use crate::replication::following::SidecarRole::{Caller, Guard};
use crate::replication::following::{Refusal, check};
use crate::replication::sample::{D, Sample};
use crate::ring::Layout;

fn at(version: u64, layout: &Layout) -> Layout {
    Layout {
        version,
        ..layout.clone()
    }
}

#[test]
fn a_store_follows_a_later_version_or_another_id_but_never_goes_back() {
    let store = Sample::new().layout;
    assert_eq!(check(&store, &store, Caller), Ok(()));
    assert_eq!(check(&store, &at(6, &store), Caller), Ok(()));
    assert_eq!(check(&store, &Layout::empty("store", "y"), Guard), Ok(()));

    let older = Refusal::Older {
        in_use: 5,
        offered: 4,
    };
    assert_eq!(check(&store, &at(4, &store), Caller), Err(older));
    let mut rewritten = store.clone();
    rewritten.table.set_row(1, &[D]);
    assert_eq!(
        check(&store, &rewritten, Caller),
        Err(Refusal::Rewritten(5))
    );
}

#[test]
fn without_handoff_only_a_guard_refuses_to_go_back() {
    let mut cache = Sample::new().layout;
    cache.handoffs = None;
    assert_eq!(check(&cache, &at(4, &cache), Caller), Ok(()));
    assert!(check(&cache, &at(4, &cache), Guard).is_err());
}
