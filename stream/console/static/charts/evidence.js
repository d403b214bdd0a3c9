// The charts of a case's evidence. A meter's and a group's pages draw theirs the same way.

import { html } from "../dom.js";
import { addDays, clockTime, daysBetween, eventName, isEnergy, shortDay, weekDay } from "../words.js";
import { plot } from "./plot.js";

const hasValues = (values) => values.some((value) => value != null);
const noChart = (title, reason) => html("p", { class: "muted no-chart" }, `${title}: ${reason}`);

/** The day that the evidence ends on. It is before the case's own where a closing alert carried none. */
export const evidenceDay = ({ evidence }) => addDays(evidence.first_day, evidence.observed.length - 1);

let overlaid = false; // the analyst's choice holds from case to case

export function recentChart(detail) {
  const { recent, usual_low: low, usual_median: median, usual_high: high } = detail.evidence;
  const title = "Recent days compared with the usual range";
  if (![...recent, median].some(hasValues)) return noChart(title, "there are no readings to draw.");
  const slots = Math.max(median.length, ...recent.map((day) => day.length));
  const time = (slot) => clockTime((slot * 1440) / slots);
  const daysBack = (count) => addDays(evidenceDay(detail), -count);
  const usual = (repeat) => [
    { style: "band", label: "Usual range (10–90%)", low: repeat(low), high: repeat(high) },
    { style: "median", label: "Usual median", values: repeat(median) },
  ];

  function inSequence(width) {
    const days = recent.slice(-Math.max(2, Math.floor(width / 90)));
    const dayOf = (place) => daysBack(days.length - 1 - place);
    return {
      layers: [...usual((curve) => days.flatMap(() => curve)), { style: "observed", label: "Observed", values: days.flat() }],
      ticks: days.flatMap((_, place) => [
        { at: place * slots - 0.5, rule: true },
        { at: (place + 0.5) * slots, text: weekDay(dayOf(place)) },
      ]),
      pointName: (at) => `${weekDay(dayOf(Math.floor(at / slots)))}, ${time(at % slots)}`,
      marker: onsetMarker(detail, dayOf(0), days.length, slots),
      events: eventMarks(detail, dayOf(0), days.length, slots),
    };
  }

  const onOneDay = (width) => ({
    layers: [
      ...usual((curve) => curve),
      ...recent.slice(0, -1).map((values, place) => ({ style: "earlier", label: place ? null : "Days before", unread: true, values })),
      ...recent.slice(-1).map((values) => ({ style: "observed", label: weekDay(daysBack(0)), values })),
    ],
    ticks: hourTicks(slots, width),
    pointName: time,
  });

  const toggle = html("input", { type: "checkbox", checked: overlaid, onchange: () => { overlaid = toggle.checked; } });
  const unit = isEnergy(detail.unit) ? `${detail.unit} per ${1440 / slots} min` : detail.unit;
  const note = `${unit}, local time${hasValues(median) ? "" : "; no usual range, as there are no days from before the onset"}`;
  return plot({ name: "recent", title, note, control: html("label", {}, toggle, "Overlay the days") }, (width) => ({
    fromZero: isEnergy(detail.unit),
    ...(overlaid || !recent.length ? onOneDay(width) : inSequence(width)),
  }));
}

export function dailyChart(detail) {
  const { observed, expected, first_day: first } = detail.evidence;
  const title = isEnergy(detail.unit) ? "Daily energy" : "Daily mean";
  if (![observed, expected].some(hasValues)) return noChart(title, "there is no complete day to draw.");
  const onset = detail.since ? daysBetween(first, detail.since) : Infinity;
  const layers = [
    { style: "gap", low: observed.map((value, at) => (at >= onset ? value : null)), high: expected },
    { style: "expected", label: "Expected", values: expected },
    { style: "observed", label: "Observed", values: observed },
  ];
  const fromZero = isEnergy(detail.unit) && detail.kind !== "imbalance"; // a few percent must show
  return dayChart(detail, { name: "daily", title, note: detail.unit, fromZero }, layers);
}

export function depthChart(detail, height) {
  const { depth, baseline } = detail.evidence;
  const title = "High and low days, compared with the group";
  if (!hasValues(depth)) return detail.meter != null && noChart(title, "the evolution detector has not judged this meter.");
  const layers = [
    { style: "expected", label: "Group average", values: baseline },
    { style: "observed", label: "This meter", values: depth },
  ];
  const note = "above 0: a high day for this meter; below 0: a low day";
  return dayChart(detail, { name: "depth", title, note, height, fromZero: false }, layers);
}

export const bandLayers = ({ low, median, high }, whose) => [
  { style: "band", label: `${whose} range (10–90%)`, low, high },
  { style: "median", label: `${whose} median`, values: median },
];

/** A chart over the days of `detail.evidence`, with its onset and its events. */
export function dayChart(detail, { fromZero = isEnergy(detail.unit), ...about }, layers) {
  const { first_day: first, observed: { length: days } } = detail.evidence;
  return plot(about, (width) => ({
    layers,
    fromZero,
    ticks: dayTicks(first, days, width),
    pointName: (at) => `${weekDay(addDays(first, at))} ${addDays(first, at).slice(0, 4)}`,
    marker: onsetMarker(detail, first, days, 1),
    events: eventMarks(detail, first, days, 1),
  }));
}

export function dayTicks(first, days, width) {
  const needed = Math.ceil(days / Math.max(1, (width - 60) / 70));
  const step = needed < 4 ? needed : Math.ceil(needed / 7) * 7;
  const ticks = [];
  for (let at = days - 1; at >= 0; at -= step) ticks.push({ at, text: shortDay(addDays(first, at)) });
  return ticks;
}

export function hourTicks(slots, width) {
  const hours = [0, 3, 6, 9, 12, 15, 18, 21].filter((hour) => width > 480 || hour % 6 === 0);
  return hours.map((hour) => ({ at: (hour * slots) / 24, text: clockTime(hour * 60), rule: true }));
}

/** An event's time is in the meter's own zone, so its day and hour are taken as written. */
function eventMarks({ events = [] }, first, days, pointsPerDay) {
  const place = ({ time }) => daysBetween(first, time.slice(0, 10)) + (time.slice(11, 13) * 60 + Number(time.slice(14, 16))) / 1440;
  return events.filter((event) => place(event) >= 0 && place(event) < days)
    .map((event) => ({ at: Math.floor(place(event) * pointsPerDay), text: eventName(event) }));
}

function onsetMarker({ since }, first, days, pointsPerDay) {
  const onset = since ? daysBetween(first, since) : -1;
  if (onset < 0 || onset >= days) return null;
  return { at: pointsPerDay > 1 ? onset * pointsPerDay - 0.5 : onset, text: `Onset ${shortDay(since)}` };
}
