//! Whether some server could take a request's path for a given one.
//!
//! Servers differ on escapes, letter case, backslashes, `..` and `;`, and on the order in which
//! they deal with them. So this errs toward yes.

use percent_encoding::percent_decode_str;

/// Each proxy or framework on the way may decode a path once more.
const MAX_DECODINGS: usize = 4;

/// Whether `path` may name `target`, or something below it. Of the target `/`, only itself.
pub fn may_reach(path: &str, target: &str) -> bool {
    let Some(path) = decode(path) else {
        return true;
    };
    let target = target.to_ascii_lowercase();
    let mut wanted = names(&target).peekable();
    let mut found = names(&path);
    if wanted.peek().is_none() {
        return found.next().is_none() || path.contains("..");
    }

    if may_lose_segments(&path) {
        wanted.all(|wanted| found.any(|found| is_same_name(found, wanted)))
    } else {
        wanted.all(|wanted| {
            found
                .next()
                .is_some_and(|found| is_same_name(found, wanted))
        })
    }
}

/// Fully decoded, in lower case, with slashes for backslashes. `None` if the escapes go on.
fn decode(path: &str) -> Option<String> {
    let mut path = path.to_owned();
    for _ in 0..=MAX_DECODINGS {
        let decoded = percent_decode_str(&path).decode_utf8_lossy();
        if decoded == path {
            // By way of upper case, because `ſ` has the capital `S`.
            return Some(path.to_uppercase().to_lowercase().replace('\\', "/"));
        }
        path = decoded.into_owned();
    }
    None
}

/// The segments, without those that a server may skip, and without what it may cut from their ends.
fn names(path: &str) -> impl Iterator<Item = &str> {
    let before_parameters = path
        .split('/')
        .filter_map(|it| it.split([';', '?', '#', '\0']).next());
    let trimmed = before_parameters.map(|it| it.trim().trim_end_matches(['.', ' ']));
    trimmed.filter(|name| !name.is_empty())
}

/// `..` removes a segment, a parameter may hide a slash, and `//` may begin a host's name.
fn may_lose_segments(path: &str) -> bool {
    path.contains("/..") || path.contains(';') || path.starts_with("//")
}

/// Rails and Spring send `/handoff.json` to the handler of `/handoff`.
fn is_same_name(found: &str, wanted: &str) -> bool {
    let rest = found.strip_prefix(wanted);
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_the_target_may_reach_it() {
        let spellings = "/kv/Sync /kv/sync/ /kv/sync/7 //kv///sync /KV/SYNC /kv/%73ync /kv%2fsync \
            /kv/%2573ync /kv/%252525252573ync /kv\\sync /kv%5Csync /./kv/./sync /x/../kv/sync \
            /x/%2e%2e/kv/sync /x%2Fy/../kv/sync /kv/sync/../other /kv;a=1/sync;b /kv;a%2Fb/sync \
            /x/..;/kv/sync //host/kv/sync /kv/sync%3Fx /kv/sync%00x /kv/sync. /kv/sync%20 \
            /kv/sync.json /kv/%C5%BFync";
        for path in spellings.split(' ') {
            assert!(may_reach(path, "/kv/Sync"), "{path}");
        }
    }

    #[test]
    fn its_neighbours_do_not() {
        let neighbours = "/ /kv /kv/syncs /kv/sync-notes /x/kv/sync /kv/x/sync /sync/../kv \
            /kv/100%25 /kv/%ff *";
        for path in neighbours.split(' ') {
            assert!(!may_reach(path, "/kv/sync"), "{path}");
        }
    }

    #[test]
    fn the_root_as_a_target_does_not_take_every_path() {
        assert!(may_reach("/", "/"));
        assert!(may_reach("/a/..", "/"));
        assert!(!may_reach("/a", "/"));
    }
}
