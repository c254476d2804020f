//! Loopback addresses that no other test has, in this process or in another.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Below the range that the kernel gives to outgoing connections.
pub const MEMBER_PORT: u16 = 18471;

/// The network `127.NUMBER.0.0/16`, which is this process's for as long as it holds the listener.
struct Subnet {
    number: u8,
    _lock: TcpListener,
}

static SUBNET: LazyLock<Subnet> = LazyLock::new(|| {
    let try_lock = |number| {
        let lock = TcpListener::bind((Ipv4Addr::new(127, number, 255, 254), MEMBER_PORT)).ok()?;
        Some(Subnet {
            number,
            _lock: lock,
        })
    };
    // The start varies, because a run that was killed may have left processes in its subnet.
    let first = fastrand::u8(2..200);
    (first..255)
        .find_map(try_lock)
        .expect("no loopback subnet is free")
});

/// A loopback address that no other member has had.
pub fn unused_address() -> SocketAddr {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let index = NEXT.fetch_add(1, Relaxed);
    let host = Ipv4Addr::new(
        127,
        SUBNET.number,
        (index / 250) as u8,
        (index % 250 + 1) as u8,
    );
    SocketAddr::from((host, MEMBER_PORT))
}

/// This process's one port for a server that listens on every address.
pub fn port_for_all_addresses() -> u16 {
    MEMBER_PORT + u16::from(SUBNET.number)
}
