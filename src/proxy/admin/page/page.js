// Draws /v1/status. Names and keys only ever become text nodes.

/**
 * @typedef {object} Member
 * @property {string} name
 * @property {?string} zone
 * @property {number} weight
 * @property {boolean} up
 * @property {boolean} passedOver
 * @property {number} replicas
 * @property {number} primaries
 * @property {number} due
 * @property {number} [load] Its requests over its share of them.
 */
/**
 * @typedef {object} Status
 * @property {string} name
 * @property {number} version
 * @property {number} partitions
 * @property {number} replicas
 * @property {boolean} frozen
 * @property {Member[]} members
 * @property {Handoff[]} handoffs
 * @property {number[]} mayLackWrites
 * @property {Load} [load]
 * @property {boolean} [exclusive]
 * @property {Owners} [owners]
 */
/**
 * @typedef {object} Owners
 * @property {boolean} inForce
 * @property {Grant[]} grants
 * @property {number[]} unowned
 * @property {?number} unownedSince
 */
/** @typedef {{member: string, epoch: number, partitions: number[]}} Grant */
/**
 * @typedef {object} Load
 * @property {?{member: string, load: number}} busiest
 * @property {HotPartition[]} hot
 * @property {number[]} widened
 * @property {boolean} shaped
 */
/** @typedef {{partition: number, reads: number, writes: number, members: string[]}} HotPartition */
/**
 * What would fill each of a member's bars. `load` is absent until it has been measured.
 * @typedef {{replicas: number, load?: number}} FullBars
 */
/** @typedef {{partition: number, stage: string, incoming: string[]}} Handoff */
/**
 * @typedef {object} Lookup
 * @property {number} partition
 * @property {string[]} members
 * @property {Handoff} [handoff]
 * @property {?string} [owner] With `exclusive`, as is `epoch`.
 * @property {?number} [epoch]
 */
/** @typedef {{name: ?string, colour: string, members: Member[]}} Zone */

const REFRESH_MILLISECONDS = 1000;
const MAX_NAMES_IN_A_LINE = 6;
const MAX_ROWS_WITHOUT_SCROLLING = 6;
const MAX_HOT_PARTITIONS_SHOWN = 5;

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const keyInput = /** @type {HTMLInputElement} */ (byId("key"));
/** The members that hold the key in `keyInput`. @type {string[]} */
let holders = [];
/** With `exclusive`, who owns what. @type {Grant[] | undefined} */
let grants;
/** The partitions that are marked on the members that hold them. @type {HotPartition[]} */
let hotPartitions = [];
/** Whether traffic has shaped the table, so that members are not heading for their due. */
let isShaped = false;
/** The responses that the page shows. It is drawn again only when they change. */
let drawnResponses = "";

/** @param {string} tag @param {string} className @param {...(Node | string)} children */
function element(tag, className, ...children) {
  const created = document.createElement(tag);
  created.className = className;
  created.append(...children);
  return created;
}

/** @param {number} value */
const formatNumber = (value) => Math.round(value).toLocaleString("en");
/** @param {number} shares */
const formatShares = (shares) => `${shares.toFixed(2)}×`;
/** @param {Member[]} members @param {(member: Member) => number} figure */
const sum = (members, figure) => members.reduce((total, member) => total + figure(member), 0);
/** @param {Member[]} members */
const countReplicas = (members) => sum(members, (member) => member.replicas);
/** @param {Member} member */
const isDown = (member) => !member.up || member.passedOver;
/** @param {Member} member */
const holdsKey = (member) => holders.includes(member.name);
/**
 * The whole replicas that a member has yet to gain, or to lose if negative.
 * @param {Member} member
 */
const shortfall = (member) => (isShaped ? 0 : Math.trunc(member.due - member.replicas));

/** @param {string[]} names */
function listNames(names) {
  const shown = names.slice(0, MAX_NAMES_IN_A_LINE).join(", ");
  return names.length > MAX_NAMES_IN_A_LINE ? `${shown}, …` : shown;
}

/** @param {HotPartition} hot @param {Load} load */
function describeHotPartition({ partition, reads, writes, members }, { widened }) {
  const state = widened.includes(partition) ? "hot and widened" : "hot";
  const figures = `reads ${formatShares(reads)} and writes ${formatShares(writes)}`;
  const holders = listNames(members);
  return `Partition ${partition} is ${state}: ${figures} a member's share, on ${holders}`;
}

/** @param {Load} load */
function loadNotices(load) {
  const { busiest, hot, widened } = load;
  const summary = busiest
    ? `The busiest member is ${busiest.member}, at ${formatShares(busiest.load)} its share.`
    : "The load is not known. The Ring's LoadLevel condition says why.";
  const notices = [element("li", "", summary)];

  for (const partition of hot.slice(0, MAX_HOT_PARTITIONS_SHOWN)) {
    notices.push(element("li", "hot", describeHotPartition(partition, load)));
  }
  const hidden = hot.length - MAX_HOT_PARTITIONS_SHOWN;
  if (hidden > 0) notices.push(element("li", "hot", `${formatNumber(hidden)} more are hot.`));
  if (widened.length > 0) {
    const partitions = listNames(widened.map(String));
    notices.push(element("li", "", `${formatNumber(widened.length)} widened: ${partitions}`));
  }
  return notices;
}

/** @param {Owners} [owners] */
function ownerNotices(owners) {
  if (!owners) return [element("li", "down", "There is no record of owners, so nobody serves.")];
  const { inForce, unowned, unownedSince } = owners;
  const notices = [];
  if (unownedSince === null) {
    notices.push(element("li", "", "Every partition has an owner."));
  } else {
    const since = new Date(unownedSince).toLocaleTimeString("en");
    const partitions = listNames(unowned.map(String));
    const text = `${formatNumber(unowned.length)} without an owner, since ${since}: ${partitions}`;
    notices.push(element("li", "down", text));
  }
  if (!inForce) notices.push(element("li", "moving", "A single owner is not promised yet."));
  return notices;
}

/** @param {Status} status */
function drawNotices({ members, handoffs, frozen, mayLackWrites, load, exclusive, owners }) {
  /** @type {HTMLElement[]} */
  const notices = [];
  /** @param {string} className @param {string} text */
  const add = (className, text) => notices.push(element("li", className, text));

  const down = members.filter(isDown).map((member) => member.name);
  if (down.length > 0) add("down", `${down.length} down: ${listNames(down)}`);
  if (frozen) add("down", "Frozen: so many are down that none is replaced.");
  if (mayLackWrites.length > 0) {
    add("down", `${formatNumber(mayLackWrites.length)} partitions may lack writes.`);
  }

  const gaining = members.filter((member) => shortfall(member) > 0);
  if (gaining.length > 0) {
    const missing = formatNumber(sum(gaining, shortfall));
    const names = listNames(gaining.map((member) => member.name));
    add("moving", `${missing} replicas short of their due: ${names}`);
  }

  if (handoffs.length > 0) {
    const open = formatNumber(handoffs.length);
    const copying = formatNumber(handoffs.filter((handoff) => handoff.stage === "Copy").length);
    const incoming = new Set(handoffs.flatMap((handoff) => handoff.incoming));
    add("moving", `${open} hand-offs open (${copying} copying), to ${listNames([...incoming])}`);
  }

  if (notices.length === 0) {
    add("", isShaped ? "Every member is up." : "Every member is up, and holds its due.");
  }
  if (load) notices.push(...loadNotices(load));
  if (exclusive) notices.push(...ownerNotices(owners));
  byId("news").replaceChildren(...notices);
}

/** @param {Member[]} members @returns {Zone[]} */
function groupByZone(members) {
  const names = [...new Set(members.map((member) => member.zone))].sort();
  return names.map((name, index) => {
    const hue = 150 + (170 * index) / Math.max(1, names.length - 1);
    const inZone = members.filter((member) => member.zone === name);
    inZone.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    return { name, colour: `oklch(62% 0.11 ${hue})`, members: inZone };
  });
}

/**
 * One member's part of the wheel. `start` and `length` are percentages of the whole.
 * @param {Member} member @param {number} start @param {number} length @param {string} colour
 */
function arc(member, start, length, colour) {
  const gap = Math.min(0.5, length / 5);
  const circle = document.createElementNS("http://www.w3.org/2000/svg", "circle");
  circle.setAttribute("r", "38");
  circle.setAttribute("pathLength", "100");
  circle.setAttribute("stroke-dasharray", `${length - gap} 100`);
  circle.setAttribute("stroke-dashoffset", String(-start));
  circle.classList.toggle("down", isDown(member));
  circle.classList.toggle("owner", holdsKey(member));
  circle.style.setProperty("--zone", colour);
  return circle;
}

/** @param {Zone[]} zones @param {number} totalReplicas */
function drawWheel(zones, totalReplicas) {
  const arcs = [];
  let start = 0;
  for (const zone of zones) {
    for (const member of zone.members) {
      const length = (100 * member.replicas) / totalReplicas;
      arcs.push(arc(member, start, length, zone.colour));
      start += length;
    }
  }
  byId("wheel").replaceChildren(...arcs);
}

/** @param {Member} member */
function nameWithState(member) {
  if (!member.up) return `${member.name} (down)`;
  if (member.passedOver) return `${member.name} (failing)`;
  return member.name;
}

/** @param {string} className @param {number} value @param {number} tick @param {number} full */
function bar(className, value, tick, full) {
  const created = element("div", `bar ${className}`);
  created.style.setProperty("--value", `${(100 * value) / full}%`);
  created.style.setProperty("--tick", `${(100 * tick) / full}%`);
  return created;
}

/** The line and the bar for a member's load. @param {Member} member @param {number} fullBar */
function loadParts({ name, load }, fullBar) {
  const held = hotPartitions.filter((hot) => hot.members.includes(name));
  const numbers = listNames(held.map((hot) => String(hot.partition)));
  const label = element("small", "", "load");
  if (held.length > 0) label.append(element("span", "hot", ` · hot: ${numbers}`));

  const figure = element("small", "", load === undefined ? "–" : formatShares(load));
  return [label, figure, bar("load", load ?? 0, 1, fullBar)];
}

/** What a member owns, and its latest epoch. @param {Member} member @param {Grant[]} all */
function ownerParts({ name }, all) {
  const own = all.filter((grant) => grant.member === name);
  const count = own.reduce((total, grant) => total + grant.partitions.length, 0);
  const epoch = own.length > 0 ? `epoch ${Math.max(...own.map((grant) => grant.epoch))}` : "";
  return [element("small", "", `owns ${formatNumber(count)}`), element("small", "", epoch)];
}

/** @param {Member} member @param {FullBars} fullBars */
function memberRow(member, fullBars) {
  const name = element("span", "", nameWithState(member));
  const holdsOfDue = `${formatNumber(member.replicas)} / ${formatNumber(member.due)}`;
  const figures = element("span", shortfall(member) ? "moving" : "", holdsOfDue);
  const replicasBar = bar("replicas", member.replicas, member.due, fullBars.replicas);

  const row = element("div", "member", name, figures, replicasBar);
  if (fullBars.load) row.append(...loadParts(member, fullBars.load));
  if (grants) row.append(...ownerParts(member, grants));
  row.classList.toggle("down", isDown(member));
  row.classList.toggle("owner", holdsKey(member));
  row.title = `weight ${member.weight}, leads ${formatNumber(member.primaries)}`;
  return row;
}

/** @param {Member} member */
function urgency(member) {
  return 4 * Number(holdsKey(member)) + 2 * Number(isDown(member)) + Number(shortfall(member) > 0);
}

/** @param {Member} a @param {Member} b */
const mostUrgentFirst = (a, b) => urgency(b) - urgency(a) || (b.load ?? 0) - (a.load ?? 0);

/** @param {Zone} zone @param {number} totalReplicas @param {FullBars} fullBars */
function zoneSection(zone, totalReplicas, fullBars) {
  const members = [...zone.members];
  // In a list that scrolls, what needs attention comes first.
  if (members.length > MAX_ROWS_WITHOUT_SCROLLING) members.sort(mostUrgentFirst);

  const up = members.filter((member) => !isDown(member)).length;
  const share = ((100 * countReplicas(members)) / totalReplicas).toFixed(1);
  const note = element("small", "", ` ${up} of ${members.length} up · ${share}%`);
  const heading = element("h2", "", zone.name ?? "no zone", note);
  const list = element("div", "members", ...members.map((member) => memberRow(member, fullBars)));

  const section = element("section", "", heading, list);
  section.style.setProperty("--zone", zone.colour);
  return section;
}

/** Replaces the zones' lists, and keeps how far each was scrolled. @param {Node[]} sections */
function replaceZones(sections) {
  const lists = () => [...document.querySelectorAll(".members")];
  const offsets = lists().map((list) => list.scrollTop);
  byId("zones").replaceChildren(...sections);
  for (const [index, list] of lists().entries()) {
    list.scrollTop = offsets[index] ?? 0;
  }
}

/** @param {Status} status */
function drawStatus(status) {
  const { members } = status;
  isShaped = status.load?.shaped ?? false;
  hotPartitions = status.load?.hot ?? [];
  grants = status.owners?.grants;
  document.title = `${status.name} · Ringway`;
  byId("title").textContent = `Ring ${status.name}`;
  byId("facts").textContent = [
    `version ${status.version}`,
    `${formatNumber(status.partitions)} partitions × ${status.replicas} replicas`,
    `${formatNumber(members.length)} members`,
  ].join(" · ");
  drawNotices(status);

  const zones = groupByZone(members);
  const totalReplicas = Math.max(1, countReplicas(members));
  const barLengths = members.map((member) => Math.max(member.replicas, member.due));
  const busiest = status.load?.busiest;
  const fullBars = {
    replicas: 1.05 * Math.max(1, ...barLengths),
    load: busiest ? 1.05 * Math.max(1, busiest.load) : undefined,
  };
  byId("load-legend").hidden = !busiest;
  drawWheel(zones, totalReplicas);
  replaceZones(zones.map((zone) => zoneSection(zone, totalReplicas, fullBars)));
}

/** @param {number} partition @param {Load} [load] */
function describePartition(partition, load) {
  const marks = [];
  if (load?.hot.some((hot) => hot.partition === partition)) marks.push("hot");
  if (load?.widened.includes(partition)) marks.push("widened");
  return marks.length > 0 ? `${partition} (${marks.join(", ")})` : String(partition);
}

/** @param {string} key @param {Lookup} lookup @param {Status} status */
function describeLookup(key, { partition, members, handoff, owner, epoch }, { load }) {
  const marked = describePartition(partition, load);
  const place = `“${key}” is in partition ${marked}, on ${members.join(", ")}`;
  if (owner === null) return `${place}; it has no owner`;
  if (owner) return `${place}; its owner is ${owner}, in epoch ${epoch}`;
  return handoff ? `${place}; incoming: ${handoff.incoming.join(", ")}` : place;
}

/** @param {string} path */
async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5 * REFRESH_MILLISECONDS) });
  const body = await response.text();
  if (!response.ok) throw new Error(body);
  return body;
}

async function refresh() {
  const key = keyInput.value;
  const ring = new URLSearchParams(location.search).get("ring") ?? "";
  try {
    const [statusJson, lookupJson] = await Promise.all([
      get(`v1/status?${new URLSearchParams({ ring })}`),
      key ? get(`v1/lookup?${new URLSearchParams({ ring, key })}`) : "",
    ]);
    const keyHasChanged = key !== keyInput.value;
    if (keyHasChanged || drawnResponses === statusJson + lookupJson) return;
    drawnResponses = statusJson + lookupJson;

    /** @type {Lookup | undefined} */
    const lookup = lookupJson ? JSON.parse(lookupJson)[0] : undefined;
    /** @type {Status} */
    const status = JSON.parse(statusJson);
    holders = lookup?.owner ? [lookup.owner] : (lookup?.members ?? []);
    byId("found").textContent = lookup ? describeLookup(key, lookup, status) : "";
    drawStatus(status);
  } catch (error) {
    drawnResponses = "";
    const why = error instanceof Error ? error.message : error;
    byId("news").replaceChildren(element("li", "down", `Not live: ${why}`));
  }
}

keyInput.value = new URLSearchParams(location.search).get("key") ?? "";
keyInput.addEventListener("input", refresh);
setInterval(refresh, REFRESH_MILLISECONDS);
refresh();
