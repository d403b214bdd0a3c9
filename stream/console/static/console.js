// The console's entry: cases come from the JSON API, and a waiting request tells when they change.

import { start, update } from "./app.js";
import { byId, fill } from "./dom.js";
import { showTrouble } from "./parts.js";
import { counted, longDay } from "./words.js";

const FEEDS = {
  loading: ["Loading", "Earlier alerts are still being read, so the list is not complete yet."],
  offline: ["No broker", "The console cannot reach Kafka. The cases may be out of date."],
  lost: ["Disconnected", "The console does not answer. The cases may be out of date; trying again."],
};

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const casePath = (id) => `cases/${encodeURIComponent(id)}`;

async function request(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`api/${path}`, { signal: AbortSignal.timeout(60_000), ...options, headers });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: `status ${response.status}` }));
  throw Object.assign(new Error(error), { status: response.status });
}

const getJson = async (path, query = {}) => (await request(`${path}?${new URLSearchParams(query)}`)).json();

function askForToken() {
  const dialog = byId("sign-in");
  const form = dialog.querySelector("form");
  fill(dialog.querySelector(".error"), sessionStorage.getItem("token") && "That token was refused.");
  byId("app").hidden = true;
  dialog.show();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem("token", form.elements.token.value.trim());
      form.reset();
      dialog.close();
      resolve();
    };
  });
}

/** Green only while Kafka answers, a worker runs and the judged days are recent. */
function showFeed({ feed, unreadable, last_day: lastDay, workers, problems = [] }) {
  const facts = [lastDay ? `Judged up to ${longDay(lastDay)}` : "Nothing judged", workers != null && counted(workers, "worker")];
  const [name, trouble] = FEEDS[feed] ?? [facts.filter(Boolean).join(" · "), problems.join(" ")];
  const skipped = unreadable > 0 && `Skipped ${counted(unreadable, "message")} on the outlier topic that could not be read as an alert.`;
  if (byId("feed").textContent !== name) fill(byId("feed"), name);
  byId("feed").className = feed !== "live" ? feed : workers === 0 ? "stopped" : problems.length ? "behind" : workers ? "live" : "without-workers";
  showTrouble([trouble, skipped].filter(Boolean).join(" "));
}

async function keepUpToDate() {
  let version = "";
  for (;;) {
    // A browser opens only six connections to a host, so a tab in the background gives up its own.
    if (document.hidden && version) await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    try {
      const summary = await getJson("summary", { after: version });
      version = summary.version;
      showFeed(summary);
      await update(summary);
      await pause(500); // a storm of alerts redraws the page twice a second at most
    } catch (error) {
      version = "";
      if (error.status === 401) {
        await askForToken();
      } else {
        showFeed({ feed: "lost" });
        await pause(2000);
      }
    }
  }
}

start({
  list: (filters, offset, limit) => getJson("cases", { ...filters, offset, limit }),
  detail: (id) => getJson(casePath(id)).catch((error) => (error.status === 404 ? null : Promise.reject(error))),
  csv: async (sheet, filters) => (await request(`${sheet}.csv?${new URLSearchParams(filters)}`)).blob(),
  visits: (filters, limit) => getJson("visits", { ...filters, limit }),
  meter: (id) => getJson(`meters/${encodeURIComponent(id)}`),
  group: (id) => getJson(`groups/${encodeURIComponent(id)}`),
  search: (q) => getJson("search", { q }),
  status: () => getJson("status"),
  results: () => getJson("results"),
  act: (step) => request("actions", { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(step) }),
});
keepUpToDate();
