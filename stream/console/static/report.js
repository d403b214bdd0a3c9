// The report's entry: cases come from the file itself, already ranked.

import { start, update } from "./app.js";
import { byId, fill } from "./dom.js";
import { isOpen } from "./words.js";

const report = JSON.parse(byId("report").textContent);

function matching({ q = "", state = "open", ...exactly }) {
  const terms = q.toLowerCase().split(/\s+/);
  return report.cases.filter(({ row, text }) =>
    (state === "all" || isOpen(row) === (state === "open")) &&
    Object.entries(exactly).every(([name, value]) => row[name] === value) &&
    terms.every((term) => text.includes(term)));
}

function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

start({
  list(filters, offset, limit) {
    const entries = matching(filters);
    return { total: entries.length, offset, cases: entries.slice(offset, offset + limit).map(({ row }) => row) };
  },
  detail(id) {
    const entry = report.cases.find(({ row }) => row.case === id);
    return entry ? unpack(entry.detail) : null;
  },
  csv: (filters) => new Blob([report.header, ...matching(filters).map(({ csv }) => csv)], { type: "text/csv" }),
});
fill(byId("feed"), "Report · holds personal data");
update(report.summary);
