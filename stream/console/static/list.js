// The ranked list.

import { byId, fill, html } from "./dom.js";
import { difference, isOpen, nameOf, number, phrase, shortDay } from "./words.js";

export function badge(row) {
  if (isOpen(row)) return html("span", { class: `badge ${row.severity}` }, phrase(row.severity));
  return html("span", { class: "badge closed" }, phrase(row.outcome ?? row.status));
}

/** `link(id)` is a case's address; `empty` is shown where there are no cases. */
export function showList({ total, offset, cases }, link, empty) {
  const list = byId("list");
  const focused = list.contains(document.activeElement) && document.activeElement.dataset.case;
  const items = cases.map((row, place) => listItem(row, offset + place + 1, link));
  fill(list, items.length ? items : html("li", { class: "empty" }, empty));
  rowOf(focused)?.focus({ preventScroll: true });
  fill(byId("range"), total > 0 && `${number(offset + 1)}–${number(offset + cases.length)} of ${number(total)}`);
  byId("previous").disabled = offset === 0;
  byId("next").disabled = offset + cases.length >= total;
  byId("download").disabled = total === 0;
}

const allRows = () => [...byId("list").querySelectorAll("a")];
export const rowOf = (id) => allRows().find((row) => row.dataset.case === id);

/** The list is one tab stop; the arrow keys move within it. */
export function markSelected(id) {
  const stop = rowOf(id) ?? allRows()[0];
  for (const row of allRows()) {
    row.setAttribute("aria-current", row.dataset.case === id);
    row.tabIndex = row === stop ? 0 : -1;
  }
}

function listItem(row, place, link) {
  const where = row.meter == null ? "whole group" : html("bdi", {}, row.group);
  return html("li", {},
    html("a", { href: link(row.case), "data-case": row.case, title: row.summary },
      html("span", { class: "place" }, number(place)),
      html("span", { class: "title" }, html("bdi", { class: "name" }, nameOf(row)), html("span", { class: "since" }, `since ${shortDay(row.since)}`)),
      row.pending && isOpen(row) ? html("span", { class: "badge closed" }, "Closing…") : badge(row),
      html("span", { class: "what" }, phrase(row.kind), " · ", where),
      html("span", { class: "stake" }, difference(row)),
    ),
  );
}
