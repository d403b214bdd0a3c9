// One case: what is claimed, and why.

import { dailyChart, depthChart, evidenceDay, recentChart } from "./charts.js";
import { html } from "./dom.js";
import { badge } from "./list.js";
import { suspectTable, verdictTable } from "./verdicts.js";
import { counted, daysBetween, difference, isEnergy, isOpen, longDay, nameOf, number, phrase, signed } from "./words.js";

/** `form` records an outcome, and is null in a report. `search(text)` is the address of a search. */
export function caseView(detail, form, search) {
  const where = detail.meter == null ? "whole group" : ["group ", html("bdi", {}, detail.group)];
  return [
    html("header", {},
      html("h2", {}, html("bdi", {}, nameOf(detail))),
      badge(detail),
      html("p", { class: "muted" }, html("b", {}, phrase(detail.kind)), " · ", where, " · ", detail.channel),
    ),
    html("p", { id: "summary" }, detail.summary),
    keyFigures(detail),
    stateNotice(detail),
    suspectTable(detail, search),
    evidenceView(detail),
    verdictTable(detail),
    historyView(detail),
    detail.status !== "withdrawn" && form, // a visit can follow a recovery, and an outcome can be corrected
  ];
}

function keyFigures(detail) {
  const { expected, observed, unit, since, day } = detail;
  const figure = (name, value, note) => html("div", {}, html("dt", {}, name), html("dd", {}, value, note && html("small", {}, note)));
  const detectors = detail.findings.map((finding) => finding.detector);
  const mean = isEnergy(unit) ? "" : " mean";
  const percent = (100 * (observed - expected)) / Math.abs(expected);
  const share = expected ? `${signed(Math.abs(percent) < 10 ? Number(percent.toFixed(1)) : Math.round(percent))}%` : null;
  return html("dl", { id: "figures" },
    figure("Since", longDay(since), counted(daysBetween(since, day) + 1, "day")),
    figure("Last alert", longDay(day)),
    expected != null && figure(`Expected${mean}`, `${number(expected)} ${unit}`),
    observed != null && figure(`Observed${mean}`, `${number(observed)} ${unit}`),
    difference(detail) && figure("Difference", difference(detail), share),
    detectors.length > 0 && figure("Flagged by", detectors.slice(0, 2).join(", "), detectors.length > 2 && `+${detectors.length - 2}`),
  );
}

function stateNotice(detail) {
  const notice = (text) => html("p", { id: "notice", role: "status" }, text);
  if (detail.pending) return notice(`Sent as “${phrase(detail.pending)}”. Waiting for a worker to record it.`);
  // A closing alert's summary says why the case ended; why it was open is worth keeping in sight.
  const lastOpen = detail.history.findLast(isOpen);
  return !isOpen(detail) && lastOpen && notice(`While it was open: ${lastOpen.summary}`);
}

function evidenceView(detail) {
  const remark = (text) => html("p", { class: "muted" }, text);
  if (detail.abridged) return remark(`To stay small enough to mail, this report has charts for its first ${number(detail.abridged)} cases only.`);
  if (!detail.evidence) return remark("No alert of this case carried data for charts.");
  return [
    evidenceDay(detail) < detail.day && remark(`The charts and verdicts are as of ${longDay(evidenceDay(detail))}.`),
    html("div", { id: "charts" }, dailyChart(detail), depthChart(detail), recentChart(detail)),
  ];
}

function historyView({ history, case: id, confidence }) {
  const verb = (status) => (status === "open" ? "Opened" : phrase(status));
  return html("section", {},
    html("h3", {}, "History"),
    html("table", { id: "history" },
      history.map((change) => html("tr", {},
        html("th", { scope: "row" }, longDay(change.day)),
        html("td", { class: "why" }, verb(change.status), isOpen(change) && ` as ${phrase(change.kind).toLowerCase()}, ${change.severity}`,
          html("div", { class: "muted" }, change.summary)),
      )),
    ),
    html("p", { class: "muted" }, "Case ", html("code", {}, id), ` · confidence ${number(confidence)} (used to rank cases; not a probability)`),
  );
}
