// Shows /redundancy, /subsystems and /history, through RESTCONF with the user's own rights.
// Data reaches the page only as text nodes.
"use strict";

const PHASES = ["validate", "apply", "commit"];
const COMMITS_SHOWN = 10;
const CARDS_PER_COMMIT = 8;
const POLL_MS = 5000;
const PAUSE_MS = 200;

const commits = new Map();
let epoch;

function make(tag, className, ...content) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...content);
  return element;
}

// The value of a resource, or undefined if there is none.
async function read(path) {
  const response = await fetch(`${location.origin}/restconf/data/${path}`, {
    cache: "no-store",
    signal: AbortSignal.timeout(2 * POLL_MS),
  });
  if (response.status === 404) return undefined;
  if (!response.ok) throw new Error(`status ${response.status}`);
  return Object.values(await response.json())[0];
}

function clock(text) {
  const time = new Date(text);
  const isToday = time.toDateString() === new Date().toDateString();
  return isToday ? time.toLocaleTimeString() : time.toLocaleString();
}

function duration(micros) {
  return micros < 1e6 ? `${(micros / 1e3).toFixed(1)} ms` : `${(micros / 1e6).toFixed(1)} s`;
}

const total = (card) => PHASES.reduce((sum, phase) => sum + Number(card[phase] ?? 0), 0);
const byName = (a, b) => a.id.localeCompare(b.id, undefined, { numeric: true });

function progress({ step, done, total: all }) {
  const bar = make("progress", "");
  if (Number(all) > 0) Object.assign(bar, { max: Number(all), value: Number(done) });
  return make("label", "faint", `${step} `, bar);
}

function slot(card) {
  const item = make("li", `slot ${card.state}`,
    make("h3", "", card.id),
    make("p", "state", card.state),
    make("p", "faint", `since ${clock(card.since)}`),
    make("p", card.state === "in-sync" ? "error faint" : "error",
      card["last-error"] ? `Last error: ${card["last-error"]}` : ""));
  if (card.progress) item.append(progress(card.progress));
  item.dataset.card = card.id;
  return item;
}

function showPair(pair) {
  const nodes = (pair?.node ?? []).sort(byName).map((node) => make("li", `slot ${node.state}`,
    make("h3", "", node.id),
    make("p", "state", node.state),
    make("p", "faint", node.id === pair["node-id"] ? `this node, epoch ${pair.epoch}` : "")));
  document.getElementById("pair").hidden = nodes.length === 0;
  document.getElementById("nodes").replaceChildren(...nodes);
  document.getElementById("problem").textContent = pair?.problem ?? "";
}

function timing(card, longest) {
  const parts = card.absent ? ["absent; gets it by replay"] : PHASES.map((phase) => {
    const part = make("i", phase);
    part.style.width = `${100 * card[phase] / longest}%`;
    part.title = `${phase}: ${duration(card[phase])}`;
    return part;
  });
  return make("div", "timing",
    make("span", "", card.id),
    make("span", "bar faint", ...parts),
    make("span", "faint", card.absent ? "" : duration(total(card))));
}

function row(commit, longest) {
  const cards = [...commit.subsystem ?? []].sort((a, b) => total(b) - total(a));
  const faster = cards.splice(CARDS_PER_COMMIT).length;
  return make("tr", "",
    make("td", "", commit.id),
    make("td", "", clock(commit.time)),
    make("td", "text", commit.user ?? "", make("p", "faint", commit.protocol ?? "")),
    make("td", "text", commit.comment ?? ""),
    make("td", "", duration(commit.duration)),
    make("td", "", ...cards.sort(byName).map((card) => timing(card, longest)),
      make("p", "faint", faster ? `and ${faster} faster` : "")));
}

async function recentCommits() {
  const last = Number(await read("backplane-server:history/last-commit") ?? 0);
  for (const id of commits.keys()) {
    if (id > last || id <= last - COMMITS_SHOWN) commits.delete(id);
  }
  const recent = [];
  for (let id = last; id > Math.max(last - COMMITS_SHOWN, 0); --id) {
    if (!commits.has(id)) commits.set(id, await read(`backplane-server:history/commit=${id}`));
    recent.push(...commits.get(id) ?? []);
  }
  return recent;
}

async function show() {
  const fields = "subsystem(state;since;last-error;progress)";
  const cards = (await read(`backplane-subsystems:subsystems?fields=${fields}`))?.subsystem ?? [];
  const pair = await read("backplane-redundancy:redundancy");
  // A new active node may have other commits under the same ids.
  if (pair?.epoch !== epoch) commits.clear();
  epoch = pair?.epoch;
  const recent = await recentCommits();
  showPair(pair);
  const longest = Math.max(1, ...recent.flatMap((commit) => (commit.subsystem ?? []).map(total)));
  document.getElementById("cards").replaceChildren(...cards.sort(byName).map(slot));
  document.getElementById("commits").replaceChildren(...recent.map((entry) => row(entry, longest)));
  const inSync = cards.filter((card) => card.state === "in-sync").length;
  if (!cards.length && pair?.role === "standby") return "A standby has no cards";
  return cards.length ? `${inSync} of ${cards.length} cards in sync` : "No card has connected";
}

// Events only wake this loop, so a burst of commits costs a few reads each second.
async function follow() {
  let wake;
  const filter = encodeURIComponent(
    "/subsystem-state-changed|/netconf-config-change|/backplane-redundancy:role-changed");
  const events = new EventSource(`${location.origin}/streams/NETCONF/json?filter=${filter}`);
  events.onopen = events.onmessage = events.onerror = () => wake();
  for (;;) {
    const isMoving = document.querySelector(".replaying, .catching-up") !== null;
    const woken = new Promise((resolve) => setTimeout(wake = resolve, isMoving ? 500 : POLL_MS));
    let isLost = false;
    document.getElementById("summary").textContent = await show().catch((error) => {
      isLost = true;
      commits.clear();
      return `The server does not answer (${error.message}); this is the last known state`;
    });
    document.body.classList.toggle("lost", isLost);
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    await woken;
  }
}

follow();
