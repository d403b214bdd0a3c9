// The frame: the tabs, the box that finds a meter, and the page that the address names.
//
// A source has list, detail, csv, visits, meter, group, search and status; in the console also act and results.

import { refreshCases, setCaseSummary, startCases } from "./cases/workbench.js";
import { byId, fill, html } from "./dom.js";
import { listenForKeys } from "./keys.js";
import { groupPage } from "./pages/group.js";
import { meterPage } from "./pages/meter.js";
import { pipelinePage } from "./pages/pipeline.js";
import { resultsPage } from "./pages/results.js";
import { searchPage } from "./pages/search.js";
import { visitsPage } from "./pages/visits.js";
import { address, current } from "./route.js";

// A page has load(source, view), draw(data, view, source, summary) and title(view); `slow` if it asks the workers.
const PAGES = new Map(Object.entries({
  meter: meterPage, group: groupPage, search: searchPage, visits: visitsPage, results: resultsPage, pipeline: pipelinePage,
}));
const POLL_MS = 3000;

let data; // the source
let latestSummary;
let lastCases = "#"; // so that the tab leads back to the same list
let drawn = {};
let loads = 0;
let reloading;

export function start(source) {
  data = source;
  const finder = byId("find").elements[0];
  byId("find").onsubmit = (event) => {
    event.preventDefault();
    if (finder.value.trim()) location.hash = address({ page: "search", q: finder.value.trim() });
    finder.value = "";
  };
  onhashchange = () => show();
  const tabKeys = Object.fromEntries(tabs().map(([page], place) => [place + 1, () => { location.hash = tabAddress(page); }]));
  listenForKeys({ ...tabKeys, f: () => finder.focus() }, startCases(source), tabs().map(([, name]) => name));
}

/** Shows new counts, and brings the page up to date. */
export function update(summary) {
  const first = !latestSummary;
  latestSummary = summary;
  setCaseSummary(summary);
  byId("app").hidden = false;
  if (first || !PAGES.get(current().page)?.slow) return show();
  reloading ??= setTimeout(show, POLL_MS);
}

const tabs = () => [["", "Cases"], ["visits", "Visit list"], data.results && ["results", "Results"], ["pipeline", "Pipeline"]].filter(Boolean);
const tabAddress = (page) => (page ? address({ page }) : lastCases);

async function show() {
  if (!latestSummary) return;
  const [view, turn, pane] = [current(), ++loads, byId("page")];
  const page = PAGES.get(view.page);
  reloading = clearTimeout(reloading);
  showTabs(page ? view.page : "");
  document.title = `${page?.title(view) ?? "Cases"} · ami-stream`;
  byId("workbench").hidden = Boolean(page);
  pane.hidden = !page;
  if (!page) {
    const returning = drawn.hash;
    drawn = {};
    return refreshCases((hash) => { lastCases = hash; }, Boolean(returning));
  }
  const arrived = drawn.hash !== location.hash;
  if (arrived) fill(pane, html("p", { class: "empty waiting" }, "Loading…"));
  const loaded = await Promise.resolve().then(() => page.load(data, view)).catch((error) => ({ failure: error.message }));
  if (turn !== loads) return;
  if (page.polls && data.act) reloading = setTimeout(show, POLL_MS);
  const stamp = JSON.stringify(loaded);
  if (!arrived && stamp === drawn.stamp) return;
  drawn = { hash: location.hash, stamp };
  const focused = pane.contains(document.activeElement);
  const failure = loaded.failure && html("p", { class: "empty" }, `${page.title(view)}: ${loaded.failure}`);
  fill(pane, failure || page.draw(loaded, view, data, latestSummary));
  if (arrived) pane.scrollTop = 0;
  if (arrived || focused) pane.focus({ preventScroll: true });
}

function showTabs(shown) {
  const links = byId("tabs").children;
  if (!links.length) fill(byId("tabs"), tabs().map(([page, name]) => html("a", { href: "#", onclick: ({ target }) => { target.href = tabAddress(page); } }, name)));
  tabs().forEach(([page], place) => {
    links[place].href = tabAddress(page);
    links[place].setAttribute("aria-current", page === shown && "page");
  });
}
