//! Errors as text for logs and messages.

use std::error::Error;

/// An error with its causes, on one line.
pub fn error_chain(error: &(dyn Error + 'static)) -> String {
    let mut line = String::new();
    for cause in std::iter::successors(Some(error), |&error| error.source()) {
        let message = cause.to_string();
        // Many errors repeat their cause in their own message.
        if line.contains(&message) {
            continue;
        }
        if !line.is_empty() {
            line += ": ";
        }
        line += &message;
    }
    line
}
