//! The stored format, which `docs/format.md` describes.
//!
//! A layout and its endpoints are one `block` each. A layout's block has the table as its body,
//! packed into `cells`. Whatever is decoded must also pass `validate`.

mod block;
mod cells;
mod error;
mod validate;

pub use block::encode_block;
pub use error::Error;

use super::endpoints::Endpoints;
use super::layout::Layout;
use block::decode_block;
use error::require;

const LAYOUT_KIND: u8 = b'T';
const ENDPOINTS_KIND: u8 = b'E';

pub fn encode_layout(layout: &Layout) -> Vec<u8> {
    let body = cells::pack(&layout.table, layout.members.len());
    encode_block(LAYOUT_KIND, layout, &body)
}

pub fn encode_endpoints(endpoints: &Endpoints) -> Vec<u8> {
    encode_block(ENDPOINTS_KIND, endpoints, &[])
}

/// Reads the layout at the start of `bytes`, and returns what follows it.
pub fn decode_layout(bytes: &[u8]) -> Result<(Layout, &[u8]), Error> {
    let block = decode_block::<Layout>(LAYOUT_KIND, bytes)?;
    let mut layout = block.header;
    validate::layout_header(&layout)?;

    layout.table = cells::unpack(block.body, layout.members.len())?;
    validate::rows(&layout)?;
    validate::history(&layout)?;
    validate::handoffs(&layout)?;
    Ok((layout, block.rest))
}

/// Reads endpoints that take up all of `bytes`.
pub fn decode_endpoints(bytes: &[u8]) -> Result<Endpoints, Error> {
    let block = decode_block::<Endpoints>(ENDPOINTS_KIND, bytes)?;
    require(block.rest.is_empty(), "other data follows it")?;
    let mut endpoints = block.header;
    validate::endpoints(&endpoints)?;

    // The load is only shown. Refusing the endpoints for it would leave sidecars on old addresses.
    endpoints.load = endpoints.load.filter(validate::is_valid_load);
    Ok(endpoints)
}
