//! Asks the kernel whether a connection's peer is acknowledging what is sent to it.
//!
//! It asks through sock_diag(7), as `ss` does, because the `TCP_INFO` option needs `unsafe`.

use netlink_packet_core::{NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_sock_diag::SockDiagMessage;
use netlink_packet_sock_diag::constants::{AF_INET, AF_INET6, AF_NETLINK, IPPROTO_TCP};
use netlink_packet_sock_diag::inet::nlas::Nla;
use netlink_packet_sock_diag::inet::{
    ExtensionFlags, InetRequest, InetResponse, SocketId, StateFlags,
};
use socket2::{Socket, Type};
use std::io::{self, Read};
use std::net::SocketAddr;
use std::time::Duration;

const NETLINK_SOCK_DIAG: i32 = 4;
/// Asks for the socket by its addresses alone.
const NO_COOKIE: [u8; 8] = [0xff; 8];

// Offsets in Linux's `struct tcp_info`, which only ever grows at its end.
const RETRANSMITS: usize = 2;
const PROBES: usize = 3;
const LAST_DATA_SENT: usize = 44;
const LAST_ACK_RECEIVED: usize = 56;

pub struct TcpInfo {
    /// Retransmissions or probes in a row that have had no answer. A peer that does not read still
    /// answers them, because its kernel does that.
    pub unanswered: u8,
    pub since_last_ack: Duration,
    pub has_unacknowledged_data: bool,
}

impl TcpInfo {
    pub(super) fn query(local: SocketAddr, peer: SocketAddr) -> io::Result<Self> {
        let domain = i32::from(AF_NETLINK).into();
        let mut kernel = Socket::new(
            domain,
            Type::DGRAM.nonblocking(),
            Some(NETLINK_SOCK_DIAG.into()),
        )?;
        kernel.send(&request(local, peer))?;

        // The kernel answers before `send` returns.
        let mut reply = [0; 2048];
        let length = kernel.read(&mut reply)?;
        let reply = NetlinkMessage::deserialize(&reply[..length]).map_err(io::Error::other)?;
        match reply.payload {
            NetlinkPayload::InnerMessage(SockDiagMessage::InetResponse(response)) => {
                Self::parse(&response).ok_or(io::ErrorKind::InvalidData.into())
            }
            NetlinkPayload::Error(error) => Err(error.to_io()),
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }

    fn parse(response: &InetResponse) -> Option<Self> {
        let info = response.nlas.iter().find_map(|attribute| match attribute {
            Nla::TcpInfo(bytes) => Some(bytes),
            _ => None,
        })?;
        let time_at = |offset: usize| {
            let millis = u32::from_ne_bytes(*info.get(offset..)?.first_chunk()?);
            Some(Duration::from_millis(millis.into()))
        };
        let since_last_ack = time_at(LAST_ACK_RECEIVED)?;

        // A peer that is short of memory answers a retransmission without accepting it.
        let was_last_data_answered = since_last_ack <= time_at(LAST_DATA_SENT)?;
        let retransmits = if was_last_data_answered {
            0
        } else {
            info[RETRANSMITS]
        };
        Some(Self {
            unanswered: retransmits.max(info[PROBES]),
            since_last_ack,
            has_unacknowledged_data: response.header.send_queue > 0,
        })
    }
}

fn request(local: SocketAddr, peer: SocketAddr) -> Vec<u8> {
    let request = InetRequest {
        family: if local.is_ipv4() { AF_INET } else { AF_INET6 },
        protocol: IPPROTO_TCP,
        extensions: ExtensionFlags::INFO,
        states: StateFlags::all(),
        socket_id: SocketId {
            source_address: local.ip(),
            source_port: local.port(),
            destination_address: peer.ip(),
            destination_port: peer.port(),
            interface_id: 0,
            cookie: NO_COOKIE,
        },
    };
    let mut message = NetlinkMessage::from(SockDiagMessage::InetRequest(request));
    message.header.flags = NLM_F_REQUEST;
    message.finalize();

    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);
    bytes
}
