//! The stored format, which `docs/format.md` describes.
//!
//! A layout, its endpoints and its owners are one `block` each. A layout's block has the table as
//! its body, packed into `cells`. Whatever is decoded must also pass `validate`.

mod block;
mod cells;
mod error;
mod validate;

pub use block::encode_block;
pub use error::Error;

use super::endpoints::Endpoints;
use super::layout::Layout;
use super::owners::Owners;
use block::{ENDPOINTS_KIND, LAYOUT_KIND, OWNERS_KIND, decode_block};
use error::{EXCLUSIVE_FORMAT, FIRST_FORMAT, require};

pub fn encode_layout(layout: &Layout) -> Vec<u8> {
    let body = cells::pack(&layout.table, layout.members.len());
    encode_block(LAYOUT_KIND, FIRST_FORMAT, layout, &body)
}

pub fn encode_endpoints(endpoints: &Endpoints) -> Vec<u8> {
    let format = if endpoints.exclusive {
        EXCLUSIVE_FORMAT
    } else {
        FIRST_FORMAT
    };
    encode_block(ENDPOINTS_KIND, format, endpoints, &[])
}

pub fn encode_owners(owners: &Owners) -> Vec<u8> {
    encode_block(OWNERS_KIND, EXCLUSIVE_FORMAT, owners, &[])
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

pub fn decode_owners(bytes: &[u8]) -> Result<Owners, Error> {
    let block = decode_block::<Owners>(OWNERS_KIND, bytes)?;
    require(block.rest.is_empty(), "other data follows it")?;
    validate::owners(&block.header)?;
    Ok(block.header)
}
