//! How responses are compared.

/// What two responses must share to agree. Bodies are not compared.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Status {
    pub http: u16,
    pub grpc: Option<u16>,
}

const GRPC_OK: u16 = 0;
const GRPC_NOT_FOUND: u16 = 5;
/// `CANCELLED`, `UNKNOWN`, `DEADLINE_EXCEEDED`, `RESOURCE_EXHAUSTED`, `UNIMPLEMENTED`, `INTERNAL`,
/// `UNAVAILABLE` and `DATA_LOSS`.
const GRPC_SERVER_ERRORS: [u16; 8] = [1, 2, 4, 8, 12, 13, 14, 15];

impl Status {
    pub fn is_success(self) -> bool {
        (200..300).contains(&self.http) && self.grpc.is_none_or(|code| code == GRPC_OK)
    }

    pub(super) fn is_not_found(self) -> bool {
        self.http == 404 || self.grpc == Some(GRPC_NOT_FOUND)
    }

    /// Whether it tells of the member's own state, and not of the key's.
    pub fn is_server_error(self) -> bool {
        let is_grpc_error = |code| GRPC_SERVER_ERRORS.contains(&code);
        self.http >= 500 || self.http == 429 || self.grpc.is_some_and(is_grpc_error)
    }
}
