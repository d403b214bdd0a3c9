// The page of cases: ties the filters, the list, the case and the ticked cases to the address bar.

import { byId, fill, html } from "../dom.js";
import { download, showTrouble } from "../parts.js";
import { address, changed, current, groupAddress, meterAddress } from "../route.js";
import { number, phrase } from "../words.js";
import { caseView } from "./case.js";
import { markRows, ORDERS, orderName, rowOf, showList } from "./list.js";
import { stepsForm } from "./steps.js";

const PAGE_SIZE = 50;
const FILTERS = ["q", "state", "sort", "severity", "kind", "group", "who"];
const WORK = [["unassigned", "Nobody's yet"], ["assigned", "Assigned"], ["planned", "Visit planned"]];
const wideEnough = matchMedia("(min-width: 860px)");
const controls = byId("filters").elements;
const ticked = new Set();

let source;
let steps; // the bar that acts on cases
let summary = { kinds: [], groups: [], assignees: [] };
let listed = { total: 0, offset: 0, cases: [] };
let shown = {}; // the case on the right: {id, stamp, verdict, detail}
let lastPlace = 0; // where in the list the selected case is, or last was
let refreshes = 0;
let onMove = () => {};

const asTable = () => current().view === "table";
const sideBySide = () => wideEnough.matches && !asTable();
const selectedPlace = () => listed.cases.findIndex((row) => row.case === current().case);

/** The address's filters as the API takes them. The page opens on losses; a search or a kind looks beyond them. */
function chosenFilters() {
  const { q, state, sort = ORDERS[0][0], severity, kind, group, who = "" } = current();
  const whose = who.startsWith("@") ? { assignee: who.slice(1) } : { work: who };
  const filters = { q, state, losses: !state && !kind && !q, sort, severity, kind, group, ...whose };
  return Object.fromEntries(Object.entries(filters).filter(([, value]) => value));
}

/** Returns this page's actions, by key. */
export function startCases(from) {
  source = from;
  let typing;
  controls.who.hidden = !source.act;
  byId("filters").onsubmit = (event) => event.preventDefault();
  byId("filters").oninput = ({ target }) => {
    clearTimeout(typing);
    const wanted = () => go(Object.fromEntries([...FILTERS.map((name) => [name, controls[name].value]), ["offset"], ["case"]]));
    typing = setTimeout(wanted, target === controls.q ? 150 : 0);
  };
  byId("previous").onclick = () => turnPage(-1);
  byId("next").onclick = () => turnPage(1);
  byId("as-table").onclick = () => go({ view: !asTable() && "table" }).then(() => rowOf(current().case)?.focus());
  byId("download").onclick = () => download(source.csv("cases", chosenFilters()), "inspection-list.csv");
  wideEnough.onchange = () => !byId("workbench").hidden && refresh();
  const visitTicked = () => { location.hash = address({ page: "visits", cases: [...ticked].join(",") }); };
  steps = stepsForm(source.act, { visitTicked, untick: () => tick([...ticked], false), back: () => rowOf(current().case)?.focus() });
  fill(byId("steps"), steps.form);
  const pageIds = () => listed.cases.map((row) => row.case);
  return {
    ...steps.keys,
    j: () => step(1),
    k: () => step(-1),
    first: () => step(0),
    o: openSubject,
    x: () => current().case && tick([current().case], !ticked.has(current().case)),
    X: () => tick(pageIds(), !pageIds().every((id) => ticked.has(id))),
    v: visitTicked,
    t: byId("as-table").onclick,
    "/": () => leaveCase().then(() => controls.q.select()),
    Escape: leaveCase,
  };
}

export function setCaseSummary(latest) {
  const choices = ({ kinds, groups, assignees }) => JSON.stringify([kinds, groups, assignees]);
  const choicesChanged = choices(latest) !== choices(summary);
  summary = latest;
  if (choicesChanged) showChoices();
  steps.setPeople(summary.user, summary.assignees);
  const count = (name, text, view) => html("a", { href: address(view) }, html("b", {}, number(summary[name])), text);
  fill(byId("counts"),
    count("inspect", " to inspect", { state: "open", severity: "inspect" }),
    count("watch", " to watch", { state: "open", severity: "watch" }),
    count("closed", " closed", { state: "closed" }),
  );
}

/** Shows what the address says. `moved(hash)` is told of each change to it from here on. */
export async function refreshCases(moved, returning) {
  onMove = moved;
  if (location.hash !== listed.hash) showFilters();
  await refresh();
  if (returning) rowOf(current().case)?.focus();
}

function showFilters() {
  showChoices();
  for (const name of FILTERS) controls[name].value = current()[name] ?? "";
}

function showChoices() {
  const offers = {
    kind: summary.kinds.map((kind) => [kind, phrase(kind)]),
    group: summary.groups.map((group) => [group, group]),
    who: [...WORK, ...summary.assignees.map((name) => [`@${name}`, name])],
    sort: ORDERS.slice(1),
  };
  if (!controls.sort.options.length) fill(controls.sort, new Option(ORDERS[0][1], ""));
  for (const [name, offered] of Object.entries(offers)) {
    const chosen = current()[name];
    const other = chosen && !offered.some(([value]) => value === chosen) ? [[chosen, name === "sort" ? orderName(chosen) : chosen]] : [];
    fill(controls[name], controls[name].options[0], [...other, ...offered].map(([value, label]) => new Option(label, value, false, value === chosen)));
  }
}

function go(changes) {
  history.replaceState(null, "", changed(changes));
  return refresh();
}

async function refresh() {
  const turn = ++refreshes;
  const overtaken = () => turn !== refreshes || byId("workbench").hidden || current().page;
  try {
    listed.hash = location.hash;
    const page = await source.list(chosenFilters(), Math.max(0, parseInt(current().offset, 10) || 0), PAGE_SIZE);
    if (overtaken()) return;
    if (page.offset > 0 && !page.cases.length) return await go({ offset: Math.max(0, Math.ceil(page.total / PAGE_SIZE) - 1) * PAGE_SIZE });
    // Pinned in the address, so that a new alert cannot swap the case under the analyst's hand.
    if (!current().case && sideBySide() && page.cases.length) history.replaceState(null, "", changed({ case: page.cases[0].case }));
    onMove(location.hash || "#");
    showPage(page);
    const id = current().case;
    const detail = id ? await source.detail(id) : null;
    if (!overtaken()) showCase(id, detail);
  } catch (error) {
    if (!overtaken()) showTrouble(`The cases could not be loaded: ${error.message}`);
  }
}

function showPage(page) {
  const filters = chosenFilters();
  const query = JSON.stringify([filters, page.offset, asTable()]);
  const moved = query !== listed.query;
  byId("workbench").classList.toggle("as-table", asTable());
  controls.state.options[0].text = current().q || current().kind ? "Open cases" : "Open losses";
  byId("as-table").setAttribute("aria-pressed", asTable());
  // Rows that are rebuilt for nothing would swallow a click that is under way.
  if (moved || JSON.stringify(page.cases) !== JSON.stringify(listed.cases) || page.total !== listed.total) {
    const unfiltered = Object.keys(filters).every((name) => ["losses", "sort"].includes(name));
    const others = html("a", { href: "#state=all" }, "Show all cases");
    const empty = !unfiltered ? ["No case matches. ", others] : summary.inspect + summary.watch ? ["No open case is about a loss. ", others] : "No open cases.";
    const sortBy = (sort) => { go({ sort, offset: null }); showFilters(); };
    showList(page, { link: (id) => changed({ case: id, view: null }), empty, tick, sort: asTable() && filters.sort, sortBy });
  }
  if (moved) byId("list").scrollTop = 0;
  listed = { ...page, query, hash: location.hash };
  if (selectedPlace() >= 0 || moved) lastPlace = Math.max(0, selectedPlace());
  markRows(current().case, ticked);
}

function showCase(id, detail) {
  const pane = byId("case");
  const stamp = JSON.stringify([id, detail]);
  byId("workbench").classList.toggle("reading", Boolean(id));
  if (stamp === shown.stamp) return;
  const focused = pane.contains(document.activeElement);
  const verdict = detail?.pending ?? detail?.outcome;
  const scrollTop = id === shown.id && verdict === shown.verdict ? pane.scrollTop : 0; // the answer to feedback is at the top
  shown = { id, stamp, verdict, detail };
  const back = html("button", { id: "back", onclick: leaveCase }, "‹ All cases");
  const missing = id && html("p", { class: "empty" }, "This case is not here. It may have closed long ago.");
  fill(pane, back, detail ? caseView(detail, source) : missing);
  steps.aimAt([...ticked], detail);
  pane.scrollTop = scrollTop;
  if (focused || (id && !wideEnough.matches && !byId("steps").contains(document.activeElement))) pane.focus({ preventScroll: true });
}

function tick(ids, on) {
  for (const id of ids) on ? ticked.add(id) : ticked.delete(id);
  markRows(current().case, ticked);
  steps.aimAt([...ticked], shown.detail);
}

function openSubject() {
  const { meter, group, channel } = shown.detail ?? {};
  if (channel) location.hash = meter == null ? groupAddress(group, channel) : meterAddress(meter, channel);
}

async function leaveCase() {
  const { id } = shown;
  if (!wideEnough.matches) await go({ case: null });
  rowOf(id)?.focus();
}

const turnPage = (pages) => go({ offset: Math.max(0, listed.offset + pages * PAGE_SIZE), case: null });

/** Selects the next (1) or the previous (-1) case; or with 0, the first. */
async function step(direction) {
  const found = selectedPlace();
  // A case that has just closed has left the list, and the one after it has taken its place.
  const place = direction === 0 ? 0 : found >= 0 ? found + direction : Math.max(0, lastPlace + Math.min(direction, 0));
  const overall = listed.offset + place;
  if (overall < 0 || overall >= listed.total) return;
  if (!listed.cases[place]) await turnPage(direction);
  const id = listed.cases[overall - listed.offset]?.case;
  rowOf(id)?.focus();
  await go({ case: id });
}
