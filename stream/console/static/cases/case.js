// One case: what is claimed, and why.

import { dailyChart, depthChart, evidenceDay, recentChart } from "../charts/evidence.js";
import { heatMap } from "../charts/heatmap.js";
import { fill, html } from "../dom.js";
import { badge, customer, figures, groupLink, meterLink, remark, section, subjectLink, table } from "../parts.js";
import { chance, counted, daysBetween, difference, isEnergy, isOpen, longDay, money, number, phrase, signed, weekDay } from "../words.js";
import { storyView } from "./story.js";
import { verdictTable } from "./verdicts.js";

const LINGER_MS = 120; // on a case, before its meter's readings are fetched

export function caseView(detail, source) {
  const where = detail.meter == null ? "whole group" : ["group ", groupLink(detail.group, detail.channel)];
  const who = customer(detail.registry);
  return [
    html("header", {},
      html("h2", {}, subjectLink(detail)),
      badge(detail),
      html("p", { class: "muted" }, html("b", {}, phrase(detail.kind)), " · ", where, " · ", detail.channel),
      who.length > 0 && html("p", { class: "customer" }, who),
    ),
    html("p", { id: "summary" }, detail.summary),
    keyFigures(detail),
    stateNotice(detail),
    suspectTable(detail),
    evidenceView(detail, source),
    storyView(detail),
    verdictTable(detail),
    remark("Case ", html("code", {}, detail.case), detail.price != null && ` · price ${detail.price} per kWh`),
  ];
}

function keyFigures(detail) {
  const { expected, observed, unit, since, as_of: asOf } = detail;
  const mean = isEnergy(unit) ? "" : " mean";
  const amount = (value) => (value == null ? null : `${number(value)} ${unit}`);
  const percent = (100 * (observed - expected)) / Math.abs(expected);
  const rounded = Math.abs(percent) < 10 ? Number(percent.toFixed(1)) : Math.round(percent);
  const perDay = detail.value ? money(detail.value_per_day) : amount(detail.loss_per_day);
  return figures([
    ["Since", longDay(since), counted(daysBetween(since, asOf) + 1, "day")],
    ["As of", longDay(asOf)],
    [`Expected${mean}`, amount(expected)],
    [`Observed${mean}`, amount(observed)],
    ["Difference", difference(detail), expected ? `${signed(rounded)}%` : null],
    ["Value so far", detail.value ? money(detail.value) : null],
    ["Loss a day", detail.loss ? perDay : null],
    ["Chance", detail.probability ? html("span", { title: "That a visit finds tampering, or a fault that loses energy" }, chance(detail.probability)) : null],
  ], { id: "figures" });
}

function stateNotice(detail) {
  const notice = (...text) => html("p", { id: "notice", role: "status" }, text);
  if (detail.pending) return notice(`Sent as “${phrase(detail.pending)}”. Waiting for a worker to record it.`);
  if (!isOpen(detail)) return detail.reason !== detail.summary && notice(`While it was open: ${detail.reason}`);
  const lastNote = detail.actions.findLast((step) => step.note);
  const work = [
    detail.assignee && `Assigned to ${detail.assignee}.`,
    detail.planned && `A visit is planned for ${weekDay(detail.planned)}.`,
    lastNote && `${lastNote.by}: “${lastNote.note}”`,
  ].filter(Boolean);
  return work.length > 0 && notice(work.join(" "));
}

/** The members that best explain a group's imbalance. */
function suspectTable({ suspects, channel }) {
  return suspects.length > 0 && section("Meters that best explain the gap", table("suspects", [
    ["Meter", ({ meter }) => meterLink(meter, channel), "cut"],
    ["Share of the gap", ({ share }) => [html("meter", { value: share, "aria-label": "Share of the gap" }), ` ${Math.round(share * 100)}%`]],
    ["", ({ registry }) => customer(registry), "why"],
  ], suspects));
}

function evidenceView(detail, source) {
  if (detail.abridged) return remark(`To stay small enough to mail, this report has charts for its first ${number(detail.abridged)} cases only.`);
  if (!detail.evidence) return remark("No alert of this case carried data for charts.");
  return [
    evidenceDay(detail) < detail.day && remark(`The charts and verdicts are as of ${longDay(evidenceDay(detail))}.`),
    html("div", { class: "charts" }, dailyChart(detail), depthChart(detail), detail.meter != null && readingsView(detail, source), recentChart(detail)),
  ];
}

/** The heat map comes from the workers, so the case does not wait for it. */
function readingsView(detail, source) {
  const place = html("div", { class: "readings" });
  setTimeout(async () => {
    if (!place.isConnected) return;
    const meter = await source.meter(detail.meter).catch(() => null);
    const view = meter?.channels.find(({ channel }) => channel === detail.channel);
    if (view) fill(place, heatMap(view, detail.since));
    else place.remove();
  }, LINGER_MS);
  return place;
}
