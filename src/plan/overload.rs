//! `maxOverload`: caps each member, and eases the spread of as few partitions as that takes.

use super::domains::{Bounds, ROOT};
use super::flow::Network;
use super::random::Scatter;
use super::replicas::Rules;
use super::shares::{Demand, EPSILON, Quota, capped, down_the_tree, scaled};
use super::spread::Spread;
use crate::ring::Table;

/// The rules and the shares under a cap of `percent` over each member's share by weight.
/// `chosen` is the partitions that the last step eased, if it had the same members.
pub fn apply(
    current: &Table,
    demand: &Demand,
    percent: Option<f64>,
    chosen: &[u32],
) -> (Rules, Vec<f64>) {
    let partitions = current.partitions();
    let strict = Spread::new(&demand.tree, &demand.bounds);
    let fair = scaled(&demand.fair, partitions);
    let cap = |share: &f64| {
        let due = f64::from(Quota::around(share * partitions as f64).ceiling);
        percent.map_or(f64::MAX, |percent| {
            (due * (100.0 + percent) / 100.0 + EPSILON).floor()
        })
    };
    let caps: Vec<f64> = demand.by_weight.iter().map(cap).collect();
    if fair
        .iter()
        .zip(&caps)
        .all(|(share, cap)| *share <= cap + EPSILON)
    {
        return (
            Rules {
                spreads: vec![strict],
                eased: Vec::new(),
            },
            fair,
        );
    }

    // First the fewest partitions, however badly spread; then the least easing, widest tier first.
    let mut slack = vec![demand.replicas; demand.tree.tiers];
    let loose = Class::new(demand, demand.tree.eased(&demand.bounds, &slack));
    let eased = least(partitions, |eased| {
        Mix::new(demand, &loose, partitions, eased).fits(&caps)
    });
    for tier in 0..slack.len() {
        slack[tier] = least(demand.replicas, |tried| {
            let slack = [&slack[..tier], &[tried], &slack[tier + 1..]].concat();
            let loose = Class::new(demand, demand.tree.eased(&demand.bounds, &slack));
            Mix::new(demand, &loose, partitions, eased).fits(&caps)
        });
    }
    let loose = Class::new(demand, demand.tree.eased(&demand.bounds, &slack));
    let shares = Mix::new(demand, &loose, partitions, eased).fairest(&demand.weights, &caps);
    let eased = match chosen.len() == eased {
        true => (0..partitions as u32)
            .map(|partition| chosen.binary_search(&partition).is_ok())
            .collect(),
        false => pick_eased(current, &strict, &shares, eased),
    };
    (
        Rules {
            spreads: vec![strict, Spread::new(&demand.tree, &loose.bounds)],
            eased,
        },
        shares,
    )
}

/// The lowest number up to `most` that is enough.
fn least(most: usize, enough: impl Fn(usize) -> bool) -> usize {
    let (mut low, mut high) = (0, most);
    while low < high {
        let middle = (low + high) / 2;
        if enough(middle) {
            high = middle
        } else {
            low = middle + 1
        }
    }
    high
}

struct Class {
    bounds: Vec<Bounds>,
    shares: Vec<f64>,
}

impl Class {
    fn new(demand: &Demand, bounds: Vec<Bounds>) -> Self {
        Self {
            shares: down_the_tree(&demand.tree, &bounds, &demand.weights),
            bounds,
        }
    }
}

/// Load that can shift between members, through the domain tree of the strict rows or that of the eased ones.
struct Mix {
    network: Network,
    /// The members come first; the domains hold nothing.
    loads: Vec<f64>,
}

impl Mix {
    fn new(demand: &Demand, loose: &Class, partitions: usize, eased: usize) -> Self {
        let (members, domains) = (demand.weights.len(), &demand.tree.domains);
        let mut loads = vec![0.0; members + 2 * domains.len()];
        let mut network = Network::new(loads.len());
        let classes = [
            (&demand.bounds, &demand.fair, partitions - eased),
            (&loose.bounds, &loose.shares, eased),
        ];
        for (class, (bounds, shares, rows)) in classes.into_iter().enumerate() {
            let (rows, first) = (rows as f64, members + class * domains.len());
            for (at, domain) in domains.iter().enumerate().filter(|(at, _)| *at != ROOT) {
                let held = rows * shares[domain.members.clone()].iter().sum::<f64>();
                let node = if demand.tree.is_leaf(at) {
                    domain.members.start
                } else {
                    first + at
                };
                let (spare, room) = (
                    held - rows * bounds[at].low as f64,
                    rows * bounds[at].high as f64 - held,
                );
                network.connect(node, first + domain.parent, spare, room);
                if demand.tree.is_leaf(at) {
                    loads[node] += held;
                }
            }
        }
        Self { network, loads }
    }

    /// Shifts the load of `members` toward `aims`. Returns those that are stuck with too much, or beside one that is.
    fn shift(&mut self, members: &[usize], aims: &[f64]) -> Vec<bool> {
        let mut surplus = vec![0.0; self.loads.len()];
        members
            .iter()
            .zip(aims)
            .for_each(|(&member, aim)| surplus[member] = self.loads[member] - aim);
        let stuck = self.network.settle(&mut surplus);
        members
            .iter()
            .zip(aims)
            .for_each(|(&member, aim)| self.loads[member] = aim + surplus[member]);
        stuck
    }

    fn fits(mut self, caps: &[f64]) -> bool {
        self.shift(&(0..caps.len()).collect::<Vec<_>>(), caps);
        self.loads
            .iter()
            .zip(caps)
            .all(|(load, cap)| *load <= cap + EPSILON)
    }

    /// Shares by weight within each group; a group that cannot be evened out splits where it is stuck.
    fn fairest(mut self, weights: &[f64], caps: &[f64]) -> Vec<f64> {
        let mut groups = vec![(0..weights.len()).collect::<Vec<usize>>()];
        while let Some(group) = groups.pop() {
            let of = |values: &[f64]| {
                group
                    .iter()
                    .map(|&member| values[member])
                    .collect::<Vec<f64>>()
            };
            let aims = capped(&of(weights), &of(caps), of(&self.loads).iter().sum());
            let stuck = self.shift(&group, &aims);
            let (heavy, light): (Vec<usize>, Vec<usize>) =
                group.iter().partition(|&&member| stuck[member]);
            if !heavy.is_empty() && !light.is_empty() {
                groups.extend([heavy, light]);
            }
        }
        self.loads.truncate(weights.len());
        self.loads
    }
}

/// Eases the partitions where it costs the fewest moves: those that are crowded already, then those that have lost a
/// member, then those of members with too much.
fn pick_eased(current: &Table, strict: &Spread, shares: &[f64], mut wanted: usize) -> Vec<bool> {
    let mut builder = strict.builder();
    let mut urgency = |partition: usize| {
        let row = current.row(partition);
        builder.restart(row);
        let present = row
            .iter()
            .filter(|&&member| usize::from(member) < shares.len())
            .count()
            .min(strict.replicas);
        (present - builder.row.len(), strict.replicas - present)
    };
    let mut order: Vec<((usize, usize), usize)> = Scatter::once(current.partitions())
        .map(|p| (urgency(p), p))
        .collect();
    order.sort_by_key(|&(urgency, _)| std::cmp::Reverse(urgency));

    let held = current.replica_counts(shares.len());
    let mut excess: Vec<f64> = held
        .iter()
        .zip(shares)
        .map(|(&held, share)| f64::from(held) - share)
        .collect();
    let mut eased = vec![false; current.partitions()];
    for any in [false, true] {
        for &(urgency, partition) in &order {
            let members = current
                .row(partition)
                .iter()
                .map(|&member| usize::from(member));
            let laden =
                members.filter(|&member| excess.get(member).is_some_and(|&excess| excess > 0.0));
            let laden = laden.max_by(|&a, &b| excess[a].total_cmp(&excess[b]));
            if wanted > 0 && !eased[partition] && (any || urgency != (0, 0) || laden.is_some()) {
                (eased[partition], wanted) = (true, wanted - 1);
                if let Some(member) = laden.filter(|_| urgency == (0, 0)) {
                    excess[member] -= 1.0;
                }
            }
        }
    }
    eased
}
