// What has happened, in order: a case's alerts, its meter's events, and the steps that people took.

import { html } from "../dom.js";
import { section } from "../parts.js";
import { eventName, isOpen, longDay, phrase, weekDay } from "../words.js";

export function storyView({ history: alerts = [], events = [], actions = [] }, title = "History") {
  const told = [...alerts.map(alertLine), ...events.map(eventLine)].sort((a, b) => a.order.localeCompare(b.order));
  // People act by today's date and alerts by the readings', so a person's step keeps its place among their own.
  const lines = [...told, ...actions.map(stepLine)].sort((a, b) => a.order.slice(0, 10).localeCompare(b.order.slice(0, 10)));
  return lines.length > 0 && section(title, html("table", { id: "history" },
    lines.map(({ when, what, more, style }) => html("tr", { class: style },
      html("th", { scope: "row" }, when),
      html("td", { class: "why" }, what, more && html("div", { class: "muted" }, more)),
    )),
  ));
}

function alertLine(change) {
  const verb = change.status === "open" ? "Opened" : phrase(change.status);
  const what = isOpen(change) ? `${verb} as ${phrase(change.kind).toLowerCase()}, ${change.severity}` : verb;
  return { order: `${change.day}T24`, when: longDay(change.day), what, more: change.summary };
}

const eventLine = (event) => ({
  order: event.time, when: `${longDay(event.time.slice(0, 10))}, ${event.time.slice(11, 16)}`, what: eventName(event), style: "event",
});

function stepLine({ action, by, time, assignee, date, outcome, note }) {
  const did = {
    assign: assignee ? `assigned it to ${assignee}` : "left it unassigned",
    plan: date ? `planned a visit for ${weekDay(date)}` : "called the visit off",
    note: "added a note",
    close: `closed it as ${phrase(outcome ?? "").toLowerCase()}`,
  }[action];
  const local = new Date(Date.parse(time) - 60_000 * new Date(time).getTimezoneOffset()).toISOString();
  return { order: local, when: `${longDay(local.slice(0, 10))}, ${local.slice(11, 16)}`, what: [html("b", {}, html("bdi", {}, by || "Someone")), ` ${did}`], more: note };
}
