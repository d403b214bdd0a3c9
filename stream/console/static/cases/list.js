// The ranked list: short lines beside the case, or a table with every column.

import { byId, fill, html } from "../dom.js";
import { badge, table } from "../parts.js";
import { chance, difference, money, nameOf, number, phrase, shortDay } from "../words.js";

/** The first is the page's own order: probability times value. */
export const ORDERS = [
  ["-worth", "Most to gain first"], ["-probability", "Likeliest first"], ["-value", "Highest value first"],
  ["-loss_per_day", "Most lost a day first"], ["since", "Oldest first"], ["-since", "Newest first"],
  ["meter", "By meter"], ["address", "By address"], ["group", "By group"], ["kind", "By kind"], ["planned", "By day of visit"],
];
export const orderName = (sort) => `By ${phrase(sort.replace("-", "")).toLowerCase()}${sort.startsWith("-") ? ", descending" : ""}`;

const kilowattHours = (loss) => (loss == null ? null : number(loss));
// Heading, what it sorts by at the first click, cell, class.
const COLUMNS = [
  ["Address", "address", (row) => html("bdi", {}, row.address), "cut"],
  ["Group", "group", (row) => html("bdi", {}, row.group), "cut"],
  ["Kind", "kind", (row) => phrase(row.kind)],
  ["Status", "severity", badge],
  ["Since", "since", (row) => shortDay(row.since)],
  ["Chance", "-probability", (row) => chance(row.probability), "figure"],
  ["Lost, kWh", "-loss", (row) => kilowattHours(row.loss), "figure"],
  ["kWh a day", "-loss_per_day", (row) => kilowattHours(row.loss_per_day), "figure"],
  ["Value", "-value", (row) => money(row.value), "figure"],
  ["A day", "-value_per_day", (row) => money(row.value_per_day), "figure"],
  ["Assigned to", "assignee", (row) => html("bdi", {}, row.assignee), "cut"],
  ["Visit", "planned", (row) => row.planned && shortDay(row.planned)],
];

/** `link(id)` is a case's address. With `sort`, the cases are a table whose headings call `sortBy`. */
export function showList({ total, offset, cases }, options) {
  const list = byId("list");
  const { case: focusedCase, sort: focusedHeading } = list.contains(document.activeElement) ? document.activeElement.dataset : {};
  const lines = () => (options.sort ? fullTable(cases, options) : html("ol", {}, cases.map((row) => listItem(row, options))));
  fill(list, cases.length ? lines() : html("p", { class: "empty" }, options.empty));
  (rowOf(focusedCase) ?? list.querySelector(`[data-sort="${focusedHeading}"]`))?.focus({ preventScroll: true });
  fill(byId("range"), total > 0 && `${number(offset + 1)}–${number(offset + cases.length)} of ${number(total)}`);
  byId("previous").disabled = offset === 0;
  byId("next").disabled = offset + cases.length >= total;
  byId("download").disabled = total === 0;
}

const allRows = () => [...byId("list").querySelectorAll("a[data-case]")];
export const rowOf = (id) => allRows().find((row) => row.dataset.case === id);

/** The list is one tab stop; the arrow keys move within it. */
export function markRows(id, tickedIds) {
  const stop = rowOf(id) ?? allRows()[0];
  for (const row of allRows()) {
    row.setAttribute("aria-current", row.dataset.case === id);
    row.tabIndex = row === stop ? 0 : -1;
    row.closest("li, tr").querySelector("input").checked = tickedIds.has(row.dataset.case);
  }
}

function tickBox(row, { tick }) {
  const box = html("input", { type: "checkbox", tabindex: -1, "aria-label": `Tick ${nameOf(row)}`, onchange: () => tick([row.case], box.checked) });
  return html("label", { class: "tick" }, box);
}

function listItem(row, options) {
  const where = row.meter == null ? "whole group" : html("bdi", {}, row.address ?? row.group);
  const work = [row.assignee, row.planned && `visit on ${shortDay(row.planned)}`].filter(Boolean).join(", ");
  return html("li", {},
    tickBox(row, options),
    html("a", { href: options.link(row.case), "data-case": row.case, title: row.reason },
      html("span", { class: "title" }, html("bdi", { class: "name" }, nameOf(row)), badge(row)),
      html("b", { class: "stake" }, row.value ? money(row.value) : difference(row)),
      html("span", { class: "what" }, phrase(row.kind), " · ", where),
      html("span", { class: "chance" }, row.probability ? `${chance(row.probability)} likely` : `since ${shortDay(row.since)}`),
      work && html("bdi", { class: "work" }, work),
    ),
  );
}

function fullTable(cases, options) {
  const opposite = (sort) => (sort.startsWith("-") ? sort.slice(1) : `-${sort}`);
  const heading = (text, first) => {
    const arrow = [first, opposite(first)].includes(options.sort) && (options.sort.startsWith("-") ? " ↓" : " ↑");
    return html("button", { "data-sort": first, onclick: () => options.sortBy(options.sort === first ? opposite(first) : first) }, text, arrow);
  };
  const name = (row) => html("a", { href: options.link(row.case), "data-case": row.case, title: row.reason }, html("bdi", { class: "name" }, nameOf(row)));
  const columns = [["Meter", "meter", name, "cut"], ...COLUMNS].map(([text, first, cell, style]) => [heading(text, first), cell, style]);
  return table("columns", [["", (row) => tickBox(row, options)], ...columns], cases);
}
