// Shows /redundancy, /subsystems, /history and /refusals, through RESTCONF with the user's own rights.
// Data reaches the page only as text nodes.
"use strict";

const PHASES = ["validate", "apply", "commit"];
const COMMITS_SHOWN = 10;
const CARDS_PER_COMMIT = 8;
const CHANGES_SHOWN = 200;
const POLL_MS = 5000;
const PAUSE_MS = 200;

const commits = new Map();
const opened = new Map();  // What each open row shows, by its key.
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
  return make("div", card.absent ? "timing absent" : "timing",
    make("span", "", card.id),
    make("span", "bar faint", ...parts),
    make("span", "faint", card.absent ? "" : duration(total(card))));
}

const SIGNS = { create: "+", delete: "−", replace: "~", move: "↕" };

async function changesOf(id) {
  const response = await fetch(`${location.origin}/restconf/operations/backplane-server:show-commit`, {
    method: "POST",
    headers: { "Content-Type": "application/yang-data+json" },
    body: JSON.stringify({ "backplane-server:input": { id } }),
  });
  const answer = response.status === 204 ? {} : Object.values(await response.json())[0];
  if (!response.ok) return [answer.error[0]["error-message"]];
  const changes = answer.change ?? [];
  const lines = changes.slice(0, CHANGES_SHOWN).map(({ operation, path, before, after }) =>
    `${SIGNS[operation]} ${path} ${[before, after].filter((value) => value !== undefined).join(" → ")}`);
  if (changes.length > CHANGES_SHOWN) lines.push(`For the rest: backplane history show ${id}`);
  return lines.length ? lines : ["It changed nothing that this user may read."];
}

// A row, and below it what `lines` gives while it is open. Rows are made anew at each refresh.
function openable(key, label, className, cells, lines) {
  const button = make("button", "", label);
  const row = make("tr", className, make("td", "id", button), ...cells);
  const content = make("td", "");
  const below = make("tr", "changes", content);
  content.colSpan = cells.length + 1;
  button.dataset.key = key;
  const fill = async () => {
    button.setAttribute("aria-expanded", opened.has(key));
    if (opened.has(key)) content.replaceChildren(...(await opened.get(key)).map((line) => make("p", "", line)));
  };
  row.onclick = () => {
    if (!opened.delete(key)) opened.set(key, lines().catch((error) => [error.message]));
    opened.has(key) ? row.after(below) : below.remove();
    fill();
  };
  fill();
  return opened.has(key) ? [row, below] : [row];
}

function commonCells(entry) {
  return [
    make("td", "time", clock(entry.time)),
    make("td", "text user", entry.user ?? "", " ", make("span", "faint", entry.protocol ?? "")),
    make("td", "text comment", entry.comment ?? ""),
  ];
}

function commitRows(commit, longest) {
  const all = commit.subsystem ?? [];
  const cards = all.filter((card) => !card.absent).sort((a, b) => total(b) - total(a));
  const faster = cards.splice(CARDS_PER_COMMIT).length;
  const shown = [...all.filter((card) => card.absent).sort(byName), ...cards.sort(byName)];
  return openable(`${epoch} ${commit.id}`, commit.id, "", [
    ...commonCells(commit),
    make("td", "took", duration(commit.duration)),
    make("td", "cards", ...shown.map((card) => timing(card, longest)),
      make("p", "faint", faster ? `and ${faster} faster` : "")),
  ], () => changesOf(commit.id));
}

function refusalRows(refusal) {
  const by = refusal.subsystem ? `by ${refusal.subsystem.join(", ")}` : refusal["error-tag"];
  const why = refusal["error-message"] ?? `${refusal["error-tag"]}; this user may not read more of it.`;
  return openable(`refusal ${refusal.number}`, "refused", "refused", [
    ...commonCells(refusal), make("td", "took"), make("td", "text cards", by),
  ], async () => [why]);
}

function showCommits(recent, refusals) {
  const longest = Math.max(1, ...recent.flatMap((commit) => (commit.subsystem ?? []).map(total)));
  const since = recent.length === COMMITS_SHOWN ? new Date(recent.at(-1).time) : 0;
  const entries = [...recent, ...refusals.filter(({ time }) => new Date(time) >= since).slice(-COMMITS_SHOWN).reverse()];
  entries.sort((a, b) => new Date(b.time) - new Date(a.time));
  const focused = document.activeElement.dataset.key;
  document.getElementById("commits").replaceChildren(
    ...entries.flatMap((entry) => entry.number ? refusalRows(entry) : commitRows(entry, longest)));
  for (const button of document.querySelectorAll("#commits button")) {
    if (button.dataset.key === focused) button.focus({ preventScroll: true });
  }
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
  const refusals = await read("backplane-server:refusals");
  showPair(pair);
  document.getElementById("cards").replaceChildren(...cards.sort(byName).map(slot));
  showCommits(recent, refusals?.refusal ?? []);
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
