// The list that a crew takes along, on paper or as CSV.

import { html } from "../dom.js";
import { customer, download, meterLink, remark, subjectLink } from "../parts.js";
import { address, caseAddress } from "../route.js";
import { chance, counted, longDay, money, number, OUTCOMES, phrase, weekDay } from "../words.js";

const MOST_VISITS = 500;

function visitFilters({ cases, who = "", sort }) {
  const whose = who.startsWith("@") ? { assignee: who.slice(1) } : { work: who };
  return Object.fromEntries(Object.entries({ cases, state: cases && "all", sort, ...whose }).filter(([, value]) => value));
}

export const visitsPage = {
  title: () => "Visit list",
  load: (source, view) => source.visits(visitFilters(view), MOST_VISITS),
  draw({ total, cases, address_problem: problem }, view, source, { assignees }) {
    const choice = (name, label, offered) => html("select", { "aria-label": label, onchange: ({ target }) => { location.hash = address({ ...view, [name]: target.value }); } },
      offered.map(([value, text]) => new Option(text, value, false, value === (view[name] ?? ""))));
    const crews = [["", "To inspect, or assigned"], ["planned", "Planned visits"], ...assignees.map((name) => [`@${name}`, name])];
    const asOf = cases.map((row) => row.as_of).sort().at(-1);
    return [
      html("header", {},
        html("h2", {}, "Visit list", view.who?.startsWith("@") && [" for ", html("bdi", {}, view.who.slice(1))]),
        remark(counted(total, view.cases ? "ticked case" : "case"), asOf && ` · as of ${longDay(asOf)}`),
        html("div", { class: "tools" },
          !view.cases && source.act && choice("who", "Whose visits", crews),
          choice("sort", "Order of the visits", [["", "Most to gain first"], ["planned", "By day of visit"], ["address", "By address"], ["group", "By group"]]),
          html("button", { disabled: !total, onclick: () => download(source.csv("visits", visitFilters(view)), "visit-list.csv") }, "Download CSV"),
          html("button", { disabled: !total, class: "primary", onclick: () => print() }, "Print"),
        ),
      ),
      problem && html("p", { class: "error" }, `Addresses are missing: ${problem}`),
      total ? html("ol", { id: "visits" }, cases.map(visitCard)) : html("p", { class: "empty" }, "No case is waiting for a visit."),
      total > cases.length && remark(`These are the first ${number(cases.length)}. The CSV has them all.`),
    ];
  },
};

function visitCard(row) {
  const stake = row.value ? `${money(row.value)} so far, ${money(row.value_per_day)} a day` : row.loss ? `${number(row.loss)} kWh so far` : null;
  const line = (...parts) => parts.some(Boolean) && html("p", {}, parts);
  const suspect = ({ meter, share, registry }) => html("li", {}, meterLink(meter, row.channel), ` (${Math.round(100 * share)}% of the gap) `, customer(registry));
  return html("li", {},
    html("div", {},
      html("h3", {}, row.address ? html("bdi", {}, row.address) : [row.meter == null ? "Feeder " : "Meter ", subjectLink(row)]),
      line(row.address && ["Meter ", subjectLink(row), " · "], row.meter != null && ["group ", html("bdi", {}, row.group)]),
      line(...customer({ ...row.registry, address: null })),
      line(row.assignee && html("b", {}, html("bdi", {}, row.assignee)), row.assignee && row.planned && " · ", row.planned && html("b", {}, weekDay(row.planned))),
    ),
    html("div", {},
      line(html("a", { href: caseAddress(row) }, html("b", {}, phrase(row.kind))), ` since ${longDay(row.since)}`, stake && ` · ${stake}`, row.probability ? ` · ${chance(row.probability)} likely` : null),
      line(row.reason),
      row.suspects.length > 0 && [line(html("b", {}, "Try these meters first")), html("ol", {}, row.suspects.map(suspect))],
      row.actions.filter(({ note }) => note).map(({ by, note }) => html("p", { class: "muted" }, html("bdi", {}, by), `: “${note}”`)),
    ),
    html("p", { class: "on-paper" }, [...OUTCOMES.keys()].map((outcome) => html("span", {}, `☐ ${phrase(outcome)}`)), html("span", { class: "blank" }, "Found:"), html("code", {}, row.case)),
  );
}
