// The console's entry: cases come from the JSON API, and a waiting request tells when they change.

import { showTrouble, start, update } from "./app.js";
import { byId, fill } from "./dom.js";
import { counted } from "./words.js";

const FEEDS = {
  live: ["Live", null],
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

function showFeed(feed, unreadable) {
  const [name, trouble] = FEEDS[feed];
  if (byId("feed").className !== feed) fill(byId("feed"), name).className = feed;
  showTrouble(trouble ?? (unreadable ? `Skipped ${counted(unreadable, "message")} on the outlier topic that could not be read as an alert.` : null));
}

async function keepUpToDate() {
  let version = "";
  for (;;) {
    // A browser opens only six connections to a host, so a tab in the background gives up its own.
    if (document.hidden && version) await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
    try {
      const summary = await getJson("summary", { after: version });
      version = summary.version;
      showFeed(summary.feed, summary.unreadable);
      await update(summary);
      await pause(500); // a storm of alerts redraws the page twice a second at most
    } catch (error) {
      version = "";
      if (error.status === 401) {
        await askForToken();
      } else {
        showFeed("lost");
        await pause(2000);
      }
    }
  }
}

start({
  list: (filters, offset, limit) => getJson("cases", { ...filters, offset, limit }),
  detail: (id) => getJson(casePath(id)).catch((error) => (error.status === 404 ? null : Promise.reject(error))),
  csv: async (filters) => (await request(`cases.csv?${new URLSearchParams(filters)}`)).blob(),
  feedback: (id, outcome, note) => request(`${casePath(id)}/feedback`, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ outcome, note }),
  }),
});
keepUpToDate();
