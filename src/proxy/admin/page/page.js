// Draws /v1/status. Names and keys only ever become text nodes.

/** @typedef {{name: string, zone: ?string, weight: number, up: boolean, passedOver: boolean, replicas: number, primaries: number, due: number}} Member */
/** @typedef {{partition: number, stage: string, incoming: string[]}} Handoff */
/** @typedef {{name: string, version: number, partitions: number, replicas: number, frozen: boolean, members: Member[], handoffs: Handoff[], mayLackWrites: number[]}} Status */

const REFRESH_MILLISECONDS = 1000;
const NAMED = 6;

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const keyBox = /** @type {HTMLInputElement} */ (byId("key"));
/** @type {string[]} */
let owners = [];
let drawn = "";

/** @param {string} tag @param {string} className @param {...(Node | string)} children */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** @param {number} value */
const number = (value) => Math.round(value).toLocaleString("en");
/** @param {Member[]} members @param {(member: Member) => number} figure */
const sum = (members, figure) => members.reduce((total, member) => total + figure(member), 0);
/** @param {Member} member */
const isDown = (member) => !member.up || member.passedOver;
/** The whole replicas that a member has yet to gain, or to shed if negative. @param {Member} member */
const gap = (member) => Math.trunc(member.due - member.replicas);
/** @param {string[]} names */
const some = (names) => names.slice(0, NAMED).join(", ") + (names.length > NAMED ? ", …" : "");

/** @param {Status} status */
function drawNews({ members, handoffs, frozen, mayLackWrites }) {
  const down = members.filter(isDown).map((member) => member.name);
  const gaining = members.filter((member) => gap(member) > 0);
  const incoming = [...new Set(handoffs.flatMap((handoff) => handoff.incoming))];
  const copying = handoffs.filter((handoff) => handoff.stage === "Copy").length;
  /** @type {[unknown, string, string][]} */
  const lines = [
    [down.length, "down", `${down.length} down: ${some(down)}`],
    [frozen, "down", "Frozen: so many are down that none is replaced."],
    [mayLackWrites.length, "down", `${number(mayLackWrites.length)} partitions moved with no fit source.`],
    [gaining.length, "moving", `${number(sum(gaining, gap))} replicas short of their due: ${some(gaining.map((m) => m.name))}`],
    [handoffs.length, "moving", `${number(handoffs.length)} hand-offs open (${number(copying)} copying), to ${some(incoming)}`],
  ];
  const news = lines.filter(([applies]) => applies).map(([, kind, text]) => element("li", kind, text));
  byId("news").replaceChildren(...(news.length ? news : [element("li", "", "Every member is up, and holds its due.")]));
}

/** @param {Member} member @param {number} scale */
function memberRow(member, scale) {
  const bar = element("div", "bar");
  bar.style.setProperty("--holds", `${(100 * member.replicas) / scale}%`);
  bar.style.setProperty("--due", `${(100 * member.due) / scale}%`);
  const state = !member.up ? " (down)" : member.passedOver ? " (failing)" : "";
  const figures = element("span", gap(member) ? "moving" : "", `${number(member.replicas)} / ${number(member.due)}`);
  const classes = `member ${isDown(member) ? "down" : ""} ${owners.includes(member.name) ? "owner" : ""}`;
  const row = element("div", classes, element("span", "", member.name + state), figures, bar);
  row.title = `weight ${member.weight}, leads ${number(member.primaries)}`;
  return row;
}

/** @param {Member} member @param {number} start @param {number} length @param {string} colour */
function arc(member, start, length, colour) {
  const circle = document.createElementNS("http://www.w3.org/2000/svg", "circle");
  const shown = length - Math.min(0.5, length / 5);
  const attributes = { r: 38, pathLength: 100, "stroke-dasharray": `${shown} 100`, "stroke-dashoffset": -start };
  Object.entries(attributes).forEach(([name, value]) => circle.setAttribute(name, String(value)));
  circle.classList.toggle("down", isDown(member));
  circle.classList.toggle("owner", owners.includes(member.name));
  circle.style.setProperty("--zone", colour);
  return circle;
}

/** @param {Status} status */
function draw(status) {
  const { members } = status;
  document.title = `${status.name} · Ringway`;
  byId("title").textContent = `Ring ${status.name}`;
  byId("facts").textContent =
    `version ${status.version} · ${number(status.partitions)} partitions × ${status.replicas} replicas · ${number(members.length)} members`;
  drawNews(status);

  const scale = 1.05 * Math.max(1, ...members.map((member) => Math.max(member.replicas, member.due)));
  const total = Math.max(1, sum(members, (member) => member.replicas));
  const zones = [...new Set(members.map((member) => member.zone))].sort();
  /** @param {Member} member */
  const urgency = (member) => 4 * Number(owners.includes(member.name)) + 2 * Number(isDown(member)) + Number(gap(member) > 0);
  /** @type {SVGElement[]} */
  const arcs = [];
  let passed = 0;
  const sections = zones.map((zone, at) => {
    const colour = `oklch(62% 0.11 ${150 + (170 * at) / Math.max(1, zones.length - 1)})`;
    const inside = members.filter((member) => member.zone === zone);
    inside.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    for (const member of inside) {
      arcs.push(arc(member, (100 * passed) / total, (100 * member.replicas) / total, colour));
      passed += member.replicas;
    }
    // In a list that scrolls, what needs attention comes first.
    if (inside.length > NAMED) inside.sort((a, b) => urgency(b) - urgency(a));
    const share = ((100 * sum(inside, (member) => member.replicas)) / total).toFixed(1);
    const note = element("small", "", ` ${inside.filter((member) => !isDown(member)).length} of ${inside.length} up · ${share}%`);
    const list = element("div", "members", ...inside.map((member) => memberRow(member, scale)));
    const section = element("section", "", element("h2", "", zone ?? "no zone", note), list);
    section.style.setProperty("--zone", colour);
    return section;
  });
  const scrolled = [...document.querySelectorAll(".members")].map((list) => list.scrollTop);
  byId("wheel").replaceChildren(...arcs);
  byId("zones").replaceChildren(...sections);
  document.querySelectorAll(".members").forEach((list, at) => (list.scrollTop = scrolled[at] ?? 0));
}

/** @param {string} path */
async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5 * REFRESH_MILLISECONDS) });
  const body = await response.text();
  if (!response.ok) throw new Error(body);
  return body;
}

async function refresh() {
  const key = keyBox.value;
  try {
    const [status, lookup] = await Promise.all([get("v1/status"), key && get(`v1/lookup?key=${encodeURIComponent(key)}`)]);
    if (key !== keyBox.value || drawn === status + lookup) return;
    drawn = status + lookup;
    /** @type {{partition: number, members: string[], handoff?: Handoff} | undefined} */
    const found = lookup ? JSON.parse(lookup)[0] : undefined;
    owners = found?.members ?? [];
    const incoming = found?.handoff ? `; incoming: ${found.handoff.incoming.join(", ")}` : "";
    byId("found").textContent = found ? `“${key}” is in partition ${found.partition}, on ${owners.join(", ")}${incoming}` : "";
    draw(JSON.parse(status));
  } catch (error) {
    drawn = "";
    byId("news").replaceChildren(element("li", "down", `Not live: ${error instanceof Error ? error.message : error}`));
  }
}

keyBox.value = new URLSearchParams(location.search).get("key") ?? "";
keyBox.addEventListener("input", refresh);
setInterval(refresh, REFRESH_MILLISECONDS);
refresh();
