//! Prints the scores, as tables or as JSON.

use super::score::{Movement, Score};
use crate::api::RingSpec;
use crate::cli::error::Error;
use crate::cli::input::account::Account;
use crate::cli::output;
use std::io::Write;

const SCORE_HEADER: &str =
    "STRATEGY\tOFF\tCROWDED\tJOIN / LEAST\tLOSS / LEAST\tRISE\tPARTNERS\tBYTES\tBUILD\tLOOKUP";
const TOKEN_HEADER: &str = "STRATEGY\tOFF\tBYTES\tLOOKUP";

const LEGEND: &str = "\
OFF        the largest gap between a member's share and its weight's
CROWDED    partitions spread over domains less evenly than they could be
JOIN LOSS  the copies of keys that move when one member joins or is lost, and the least that could
RISE       the largest rise in one survivor's primaries when any one member fails
PARTNERS   the fewest others that any member shares partitions with
Modulo     hash % members, with the next members as replicas
";

pub fn json(
    out: &mut dyn Write,
    spec: &RingSpec,
    members: usize,
    scores: &[Score],
    account: Option<&Account>,
) -> Result<(), Error> {
    let mut document = serde_json::json!({
        "members": members,
        "partitions": spec.partitions,
        "replicas": spec.replicas,
        "tokensPerWeight": spec.tokens_per_weight,
        "rings": spec.rings,
        "strategies": scores,
    });
    if let Some(account) = account {
        document["input"] = serde_json::json!(account);
        document["notes"] = serde_json::json!(account.notes(&[]));
    }
    output::json(out, &document)?;
    Ok(())
}

pub fn tables(
    out: &mut dyn Write,
    spec: &RingSpec,
    members: usize,
    scores: &[Score],
    account: Option<&Account>,
) -> Result<(), Error> {
    writeln!(
        out,
        "{members} members, {} partitions x {} replicas, {} tokens a weight, {} rings\n",
        spec.partitions, spec.replicas, spec.tokens_per_weight, spec.rings
    )?;
    output::table(out, SCORE_HEADER, scores.iter().map(score_row))?;

    writeln!(
        out,
        "\nIn their own form, as sorted tokens, for the primary alone:\n"
    )?;
    output::table(out, TOKEN_HEADER, scores.iter().filter_map(token_row))?;

    write!(out, "\n{LEGEND}")?;

    if let Some(account) = account {
        account.print_table(out)?;
        account.print_notes(out, &[])?;
    }
    Ok(())
}

fn score_row(score: &Score) -> String {
    let cells = [
        format!("{:?}", score.strategy),
        percent(score.worst_deviation),
        score.badly_spread.to_string(),
        moved_and_least(&score.join),
        moved_and_least(&score.loss),
        percent(score.worst_rise),
        score.fewest_partners.to_string(),
        score.bytes.to_string(),
        format!("{:.1}ms", score.build_seconds * 1e3),
        format!("{:.1}ns", score.lookup_nanoseconds),
    ];
    cells.join("\t")
}

fn token_row(score: &Score) -> Option<String> {
    let tokens = score.tokens.as_ref()?;
    let cells = [
        format!("{:?}", score.strategy),
        percent(tokens.worst_deviation),
        tokens.bytes.to_string(),
        format!("{:.1}ns", tokens.lookup_nanoseconds),
    ];
    Some(cells.join("\t"))
}

fn moved_and_least(movement: &Movement) -> String {
    format!("{} / {}", percent(movement.moved), percent(movement.least))
}

fn percent(fraction: f64) -> String {
    format!("{:.2}%", fraction * 100.0)
}
