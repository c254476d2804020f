//! curl, as a caller that shares no code with the product.

use std::process::Command;

/// A curl command that sends the key `k`.
pub fn curl(arguments: &[&str]) -> Command {
    let mut command = Command::new("curl");
    command.args(["-sS", "--noproxy", "*", "--max-time", "120"]);
    command.args(["-H", "X-Ring-Key: k"]).args(arguments);
    command
}
