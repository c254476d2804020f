//! Asks one sidecar for its counts.

use crate::operator::load::answer::{self, CountedTable, NoCounts};
use crate::operator::load::limits::{CALL_TIMEOUT, max_answer_bytes};
use crate::operator::observe::admin_client::{self, AdminError};
use crate::ring::load::{COUNTS_PATH, Counts};
use http::StatusCode;
use std::net::SocketAddr;
use tokio::time::timeout;

pub async fn get_counts(
    admin: SocketAddr,
    reader: &str,
    table: &CountedTable,
) -> Result<Counts, NoCounts> {
    let path = format!("{COUNTS_PATH}?reader={reader}");
    let call = admin_client::get(admin, &path, max_answer_bytes(table.partitions));
    let result = timeout(CALL_TIMEOUT, call).await;
    match result.map_err(|_elapsed| NoCounts::Slow)? {
        Ok(body) => answer::parse(&body, table),
        Err(AdminError::Status(StatusCode::NOT_FOUND)) => Err(NoCounts::TooOld),
        Err(AdminError::Status(StatusCode::SERVICE_UNAVAILABLE)) => Err(NoCounts::OtherTable),
        Err(AdminError::Status(_)) => Err(NoCounts::Invalid("its status is not 200")),
        Err(AdminError::TooLarge) => Err(NoCounts::TooLarge),
        Err(AdminError::Failed(error)) => Err(NoCounts::Unreachable(error)),
    }
}
