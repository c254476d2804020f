//! The rule for `Ringway-Stamp`, by which members tell which of two writes is newer.

/// The stamp that follows `last`: the clock's nanoseconds since 1970, unless the clock has stood
/// still or stepped back.
pub fn next_stamp(last: u64, clock_nanos: u64) -> u64 {
    clock_nanos.max(last.saturating_add(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_follow_the_clock_but_never_stand_still_or_step_back() {
        let mut last = 0;
        let stamps = [100, 100, 40, 500].map(|clock| {
            last = next_stamp(last, clock);
            last
        });
        assert_eq!(stamps, [100, 101, 102, 500]);
    }
}
