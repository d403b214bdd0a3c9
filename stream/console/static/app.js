// Ties the filters, the list and the case to the address bar, so that every view can be bookmarked.
//
// A source has list(filters, offset, limit), detail(id), csv(filters) and, in the console, feedback().

import { caseView } from "./case.js";
import { byId, fill, html } from "./dom.js";
import { listenForKeys } from "./keys.js";
import { markSelected, rowOf, showList } from "./list.js";
import { outcomeForm } from "./outcome.js";
import { number, phrase } from "./words.js";

const PAGE_SIZE = 50;
const FILTERS = ["q", "state", "severity", "kind", "group"];
const sideBySide = matchMedia("(min-width: 860px)");
const controls = byId("filters").elements;

let source;
let summary = { kinds: [], groups: [] };
let listed = { total: 0, offset: 0, cases: [] };
let shown = {}; // the case on the right: {id, stamp, form, verdict}
let lastPlace = 0; // where in the list the selected case is, or last was
let refreshes = 0;

const current = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const address = (view) => `#${new URLSearchParams(Object.entries(view).filter(([, value]) => value))}`;
const changed = (changes) => address({ ...current(), ...changes });
const chosenFilters = () => Object.fromEntries(Object.entries(current()).filter(([name]) => FILTERS.includes(name)));
const selectedPlace = () => listed.cases.findIndex((row) => row.case === current().case);

export function start(from) {
  source = from;
  let typing;
  byId("filters").onsubmit = (event) => event.preventDefault();
  byId("filters").oninput = ({ target }) => {
    clearTimeout(typing);
    const wanted = () => go(Object.fromEntries([...FILTERS.map((name) => [name, controls[name].value]), ["offset"], ["case"]]));
    typing = setTimeout(wanted, target === controls.q ? 150 : 0);
  };
  byId("previous").onclick = () => turnPage(-1);
  byId("next").onclick = () => turnPage(1);
  byId("download").onclick = () => download().catch((error) => showTrouble(`No download: ${error.message}`));
  onhashchange = () => { showFilters(); refresh(); };
  sideBySide.onchange = refresh;
  listenForKeys({ step, search: () => leaveCase().then(() => controls.q.select()), leave: leaveCase });
  showFilters();
}

/** Shows new counts, and reloads the list and the case. */
export function update(latest) {
  const choices = ({ kinds, groups }) => JSON.stringify([kinds, groups]);
  const choicesChanged = choices(latest) !== choices(summary);
  summary = latest;
  if (choicesChanged) showChoices();
  const count = (name, text, view) => html("a", { href: address(view), class: name }, html("b", {}, number(summary[name])), text);
  fill(byId("counts"),
    count("inspect", " to inspect", { severity: "inspect" }),
    count("watch", " to watch", { severity: "watch" }),
    count("closed", " closed", { state: "closed" }),
  );
  byId("app").hidden = false;
  return refresh();
}

export function showTrouble(text) {
  if (byId("trouble").textContent !== (text ?? "")) fill(byId("trouble"), text);
  byId("trouble").hidden = !text;
}

function showFilters() {
  showChoices();
  for (const name of FILTERS) controls[name].value = current()[name] ?? "";
}

function showChoices() {
  for (const [name, values, label] of [["kind", summary.kinds, phrase], ["group", summary.groups, String]]) {
    const chosen = current()[name];
    const offered = chosen && !values.includes(chosen) ? [chosen, ...values] : values;
    fill(controls[name], controls[name].options[0], offered.map((value) => new Option(label(value), value, false, value === chosen)));
  }
}

function go(changes) {
  history.replaceState(null, "", changed(changes));
  return refresh();
}

async function refresh() {
  const turn = ++refreshes;
  const overtaken = () => turn !== refreshes;
  try {
    const page = await source.list(chosenFilters(), Math.max(0, parseInt(current().offset, 10) || 0), PAGE_SIZE);
    if (overtaken()) return;
    if (page.offset > 0 && !page.cases.length) return await go({ offset: Math.max(0, Math.ceil(page.total / PAGE_SIZE) - 1) * PAGE_SIZE });
    // Pinned in the address, so that a new alert cannot swap the case under the analyst's hand.
    if (!current().case && sideBySide.matches && page.cases.length) history.replaceState(null, "", changed({ case: page.cases[0].case }));
    showPage(page);
    const id = current().case;
    const detail = id ? await source.detail(id) : null;
    if (!overtaken()) showCase(id, detail);
  } catch (error) {
    if (!overtaken()) showTrouble(`The cases could not be loaded: ${error.message}`);
  }
}

function showPage(page) {
  const filters = JSON.stringify(chosenFilters());
  const moved = page.offset !== listed.offset || filters !== listed.filters;
  // Rows that are rebuilt for nothing would swallow a click that is under way.
  if (moved || JSON.stringify(page.cases) !== JSON.stringify(listed.cases) || page.total !== listed.total) {
    const empty = filters === "{}" ? "No open cases." : ["No case matches. ", html("a", { href: "#state=all" }, "Show all cases")];
    showList(page, (id) => changed({ case: id }), empty);
  }
  if (moved) byId("list").scrollTop = 0;
  listed = { ...page, filters };
  if (selectedPlace() >= 0 || moved) lastPlace = Math.max(0, selectedPlace());
  markSelected(current().case);
}

function showCase(id, detail) {
  const pane = byId("case");
  const stamp = JSON.stringify([id, detail?.history.length, detail?.pending]);
  if (stamp === shown.stamp) return;
  const same = id === shown.id;
  const focused = pane.contains(document.activeElement) && document.activeElement;
  const verdict = detail?.pending ?? detail?.outcome;
  const scrollTop = same && verdict === shown.verdict ? pane.scrollTop : 0; // the answer to feedback is at the top
  // The form outlives an update of its case, and with it a half-written note.
  const form = same ? shown.form : source.feedback && outcomeForm((outcome, note) => source.feedback(id, outcome, note));
  shown = { id, stamp, form, verdict };
  const back = html("button", { id: "back", onclick: leaveCase }, "‹ All cases");
  const missing = id && html("p", { class: "empty" }, "This case is not here. It may have closed long ago.");
  fill(pane, back, detail ? caseView(detail, form, (meter) => address({ q: meter, state: "all" })) : missing);
  byId("app").classList.toggle("reading", Boolean(id));
  pane.scrollTop = scrollTop;
  if (focused?.isConnected) focused.focus({ preventScroll: true });
  else if (focused || (id && !sideBySide.matches)) pane.focus({ preventScroll: true });
}

async function leaveCase() {
  const { id } = shown;
  if (!sideBySide.matches) await go({ case: null });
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

async function download() {
  const href = URL.createObjectURL(await source.csv(chosenFilters()));
  html("a", { href, download: "inspection-list.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
