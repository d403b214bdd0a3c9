// Pieces that several pages use.

import { byId, fill, html } from "./dom.js";
import { caseAddress, groupAddress, meterAddress } from "./route.js";
import { isOpen, longDay, money, nameOf, phrase, STATES } from "./words.js";

export const remark = (...text) => html("p", { class: "muted" }, text);
export const section = (title, ...content) => html("section", {}, html("h3", {}, title), content);
export const meterLink = (id, channel) => html("a", { href: meterAddress(id, channel) }, html("bdi", {}, id));
export const groupLink = (id, channel) => html("a", { href: groupAddress(id, channel) }, html("bdi", {}, id));
export const stateBadge = (state) => html("span", { class: `badge state-${state}` }, STATES.get(state));

export function badge(row) {
  if (!isOpen(row)) return html("span", { class: "badge closed" }, phrase(row.outcome ?? row.status));
  return html("span", { class: `badge ${row.pending ? "closed" : row.severity}` }, row.pending ? "Closing…" : phrase(row.severity));
}

/** Each figure is [name, value, note?]. Those without a value are left out. */
export function figures(list, attributes = {}) {
  const one = ([name, value, note]) => html("div", {}, html("dt", {}, name), html("dd", {}, value, note && html("small", {}, note)));
  return html("dl", { class: "figures", ...attributes }, list.filter(([, value]) => value != null).map(one));
}

/** Each column is [heading, row => cell, class?]. The class "figure" aligns to the right, and "why" takes the spare width. */
export function table(id, columns, rows) {
  return html("table", { id, class: "ruled" },
    html("thead", {}, html("tr", {}, columns.map(([heading, , style]) => html("th", { scope: "col", class: style }, heading)))),
    html("tbody", {}, rows.map((row) => html("tr", {}, columns.map(([, cell, style]) => html("td", { class: style }, cell(row)))))),
  );
}

/** A reason that is `said` already is not repeated. */
export function caseTable(cases, said) {
  return table("its-cases", [
    ["Case", (row) => html("a", { href: caseAddress(row) }, phrase(row.kind))],
    ["Status", badge],
    ["Since", (row) => longDay(row.since)],
    ["Value", (row) => money(row.value) ?? "–", "figure"],
    ["", (row) => (row.reason ?? row.summary) !== said && (row.reason ?? row.summary), "why"],
  ], cases);
}

/** A registry entry's address, account and further fields, in one line. */
export function customer(registry = {}) {
  const { address: place, account, group, timezone, price, balance, left, ...further } = registry;
  const said = [place, account && `account ${account}`, ...Object.entries(further).map(([name, value]) => `${name}: ${value}`)];
  return said.filter(Boolean).flatMap((text, at) => [at > 0 && " · ", html("bdi", {}, text)]);
}

export const subjectLink = (row) => (row.meter == null ? groupLink : meterLink)(nameOf(row), row.channel);

export function showTrouble(text) {
  if (byId("trouble").textContent !== (text ?? "")) fill(byId("trouble"), text);
  byId("trouble").hidden = !text;
}

/** `file` is a promise of a blob. */
export async function download(file, name) {
  try {
    const href = URL.createObjectURL(await file);
    html("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    showTrouble(`No download: ${error.message}`);
  }
}
