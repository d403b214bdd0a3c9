// The report's entry: cases come from the file itself, already ranked.

import { start, update } from "./app.js";
import { byId, fill } from "./dom.js";
import { isOpen } from "./words.js";

const report = await unpack(byId("report").textContent);

function unpack(base64) {
  const binary = atob(base64);
  const bytes = new Uint8Array(binary.length).map((_, at) => binary.charCodeAt(at));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

function matching({ q = "", state = "open", ...exactly }) {
  const terms = q.toLowerCase().split(/\s+/);
  return report.cases.filter((entry) =>
    (state === "all" || isOpen(entry) === (state === "open")) &&
    Object.entries(exactly).every(([name, value]) => entry[name] === value) &&
    terms.every((term) => entry.text.includes(term)));
}

start({
  list(filters, offset, limit) {
    const cases = matching(filters);
    return { total: cases.length, offset, cases: cases.slice(offset, offset + limit) };
  },
  detail: (id) => report.cases.find((entry) => entry.case === id),
  csv: (filters) => new Blob([report.headers.cases, ...matching(filters).map(({ csv }) => csv.cases)], { type: "text/csv" }),
});
fill(byId("feed"), "Report · holds personal data");
update(report.summary);
