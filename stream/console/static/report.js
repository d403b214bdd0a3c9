// The report's entry: everything comes from the file itself, with the cases already ranked.

import { start, update } from "./app.js";
import { byId, fill } from "./dom.js";
import { isOpen, nameOf } from "./words.js";

const report = await unpack(byId("report").textContent);

function unpack(base64) {
  const binary = atob(base64);
  const bytes = new Uint8Array(binary.length).map((_, at) => binary.charCodeAt(at));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

const holdsAll = (text, words) => words.toLowerCase().split(/\s+/).every((word) => text.toLowerCase().includes(word));

/** As the console's API filters and sorts. Nobody is assigned anything in a report. */
function matching({ q = "", state = "open", losses, work, cases, sort, ...exactly }) {
  const found = report.cases.filter((entry) =>
    (state === "all" || isOpen(entry) === (state === "open")) &&
    (!losses || entry.is_loss) &&
    (!work || work === "unassigned" || (work === "visit" && entry.severity === "inspect")) &&
    (!cases || cases.split(",").includes(entry.case)) &&
    Object.entries(exactly).every(([name, value]) => entry[name] === value) &&
    holdsAll(entry.text, q));
  const [column, sign] = sort.startsWith("-") ? [sort.slice(1), -1] : [sort, 1];
  const keyed = found.map((entry) => [column === "meter" ? nameOf(entry) : entry[column], entry]).map(([key, entry]) => [key?.toLowerCase?.() ?? key, entry]);
  const known = keyed.filter(([key]) => key != null).sort(([a], [b]) => sign * ((a > b) - (a < b)));
  return [...known, ...keyed.filter(([key]) => key == null)].map(([, entry]) => entry);
}

const chosenFor = (sheet, filters) => matching(sheet === "cases" ? filters : { sort: "-worth", work: !filters.cases && "visit", ...filters });
const pageOf = (cases, offset, limit) => ({ total: cases.length, offset, cases: cases.slice(offset, offset + limit) });

async function included(found) {
  if (found) return found;
  throw new Error("this report has pages only for the meters and groups of its most urgent open cases; the command “ami-stream meter” shows any other");
}

start({
  list: (filters, offset, limit) => pageOf(matching(filters), offset, limit),
  visits: (filters, limit) => pageOf(chosenFor("visits", filters), 0, limit),
  detail: (id) => report.cases.find((entry) => entry.case === id),
  csv: (sheet, filters) => new Blob([report.headers[sheet], ...chosenFor(sheet, filters).map(({ csv }) => csv[sheet])], { type: "text/csv" }),
  meter: async (id) => ({ ...await included(report.meters.find(({ meter }) => meter === id)), cases: report.cases.filter(({ meter }) => meter === id) }),
  group: (id) => included(report.groups.find(({ group }) => group === id)),
  search: (words) => {
    const meters = report.meters.filter(({ meter, registry }) => holdsAll([meter, ...Object.values(registry)].join(" "), words));
    const groups = report.groups.map(({ group }) => group).filter((group) => holdsAll(group, words));
    return included(meters.length + groups.length > 0 && { meters, groups });
  },
  status: () => report.status ?? Promise.reject(new Error("this report was made from alerts alone")),
});
fill(byId("feed"), "Report · holds personal data");
update(report.summary);
