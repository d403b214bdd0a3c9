// A meter's readings as days by hours. A bypass, a flat line or a nightly zero shows at a glance.

import { fill, html } from "../dom.js";
import { addDays, clockTime, counted, daysBetween, eventName, isEnergy, shortDay, weekDay } from "../words.js";
import { dayTicks } from "./evidence.js";
import { exact, MARGIN } from "./plot.js";

const MAP_HEIGHT = 232;
const RAMP = [[247, 251, 255], [198, 219, 239], [107, 174, 214], [33, 113, 181], [8, 48, 107]];
const MARKED = { zero: [249, 196, 150], negative: [96, 190, 145], missing: [168, 172, 179] };

/** `view` is one channel of a meter; `since` is a case's onset, if there is one. */
export function heatMap({ readings, first_day: first, unit, timezone, events, daily_totals: totals }, since) {
  const [days, slots] = [readings.length, readings[0].length];
  const scale = colourScale(readings.flat(), isEnergy(unit));
  const canvas = html("canvas", { width: days, height: slots });
  canvas.getContext("2d").putImageData(new ImageData(pixels(readings, scale.colour), days, slots), 0, 0);
  const at = (element, day, slot) => {
    Object.assign(element.style, { left: `${(100 * day) / days}%`, top: `${(100 * slot) / slots}%` });
    return element;
  };
  const placeOf = ({ time }) => [daysBetween(first, time.slice(0, 10)), ((time.slice(11, 13) * 60 + Number(time.slice(14, 16))) * slots) / 1440];
  const marked = events.filter((event) => placeOf(event)[0] >= 0 && placeOf(event)[0] < days);
  const onset = since && daysBetween(first, since);
  const [cell, box, ticks] = [html("div", { class: "cell", hidden: true }), html("div", { class: "read-out", role: "status", hidden: true }), html("div", {})];
  Object.assign(cell.style, { width: `${100 / days}%`, height: `${100 / slots}%` });
  const title = "Readings, by day and hour";
  const map = html("div", { class: "map", tabindex: 0, role: "group", "aria-label": `${title}. Arrow keys read the values.` },
    canvas, ticks,
    [0, 6, 12, 18, 24].map((hour) => at(html("span", { class: "hour" }, clockTime(hour * 60)), 0, (hour * slots) / 24)),
    since && onset >= 0 && onset < days && at(html("div", { class: "onset" }, html("span", {}, `Onset ${shortDay(since)}`)), onset, 0),
    marked.map((event) => at(html("i", { class: "event", title: eventName(event) }), placeOf(event)[0] + 0.5, placeOf(event)[1])),
    cell, box,
  );
  Object.assign(map.style, { height: `${MAP_HEIGHT - MARGIN.top - MARGIN.bottom}px`, margin: `${MARGIN.top + 4}px ${MARGIN.right}px ${MARGIN.bottom}px ${MARGIN.left}px` });
  new ResizeObserver(() => fill(ticks, dayTicks(first, days, map.clientWidth + 60).map((tick) => at(html("span", { class: "day" }, tick.text), tick.at + 0.5, slots)))).observe(map);

  let [day, slot] = [days - 1, Math.floor(slots / 2)];
  function read(toDay, toSlot) {
    [day, slot] = [Math.max(0, Math.min(days - 1, Math.floor(toDay))), Math.max(0, Math.min(slots - 1, Math.floor(toSlot)))];
    const value = readings[day][slot];
    fill(box, html("b", {}, `${weekDay(addDays(first, day))}, ${clockTime((slot * 1440) / slots)}`), html("div", {}, exact(value), value != null && ` ${unit}`),
      marked.filter((event) => placeOf(event)[0] === day).map((event) => html("div", {}, `${event.time.slice(11, 16)} ${eventName(event)}`)));
    at(cell, day, slot).hidden = box.hidden = false;
    const x = ((day + 0.5) / days) * map.clientWidth;
    box.style.left = `${Math.max(0, day > days / 2 ? x - box.offsetWidth - 16 : x + 16)}px`;
  }
  map.onpointermove = map.onpointerdown = ({ clientX, clientY }) => {
    const { left, top, width, height } = map.getBoundingClientRect();
    read(((clientX - left) / width) * days, ((clientY - top) / height) * slots);
  };
  map.onpointerleave = map.onblur = () => { cell.hidden = box.hidden = true; };
  map.onfocus = () => read(day, slot);
  map.onkeydown = (event) => {
    const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1], Home: [-days, 0], End: [days, 0] }[event.key];
    if (!move || event.altKey) return;
    event.preventDefault();
    read(day + move[0], slot + move[1]);
  };

  const note = `${isEnergy(unit) ? `${unit} per ${1440 / slots} min` : unit}, ${timezone} time${totals ? `; on ${counted(totals, "day")} it sent only a total, which is drawn as even` : ""}`;
  return html("figure", { "data-chart": "heat" },
    html("figcaption", {}, html("h3", {}, title), html("span", { class: "muted" }, note)), map, mapLegend(scale, marked.length > 0));
}

/** The darkest colour is the 98th percentile, so that one spike does not wash out the rest. */
function colourScale(values, energy) {
  const sorted = values.filter((value) => value != null && (!energy || value > 0)).sort((a, b) => a - b);
  const quantile = (share) => sorted[Math.floor(share * (sorted.length - 1))] ?? 0;
  const [low, high] = [energy ? 0 : quantile(0.02), quantile(0.98)];
  const markOf = (value) => (value == null ? "missing" : value === 0 ? "zero" : energy && value < 0 ? "negative" : null);
  function colour(value) {
    if (markOf(value)) return MARKED[markOf(value)];
    const share = Math.max(0, Math.min(1, (value - low) / (high - low || 1)));
    const place = (energy ? Math.sqrt(share) : share) * (RAMP.length - 1); // the root spreads out a home's base load
    const [from, to] = [RAMP[Math.floor(place)], RAMP[Math.ceil(place)]];
    return from.map((part, at) => part + (to[at] - part) * (place % 1));
  }
  return { colour, low, high, marks: new Set(values.map(markOf)) };
}

function pixels(readings, colour) {
  const bytes = new Uint8ClampedArray(4 * readings.length * readings[0].length);
  readings.forEach((values, day) => values.forEach((value, slot) => bytes.set([...colour(value), 255], 4 * (slot * readings.length + day))));
  return bytes;
}

function mapLegend({ low, high, marks }, hasEvents) {
  const patch = (colours) => {
    const element = html("i", { class: colours.length > 1 ? "patch ramp" : "patch" });
    element.style.background = `linear-gradient(90deg, ${[...colours, colours.at(-1)].map((rgb) => `rgb(${rgb})`)})`;
    return element;
  };
  const names = { zero: "Zero", negative: "Negative", missing: "Missing" };
  return html("ul", { class: "legend" },
    high > low && html("li", {}, exact(low), patch(RAMP), `${exact(high)} or more`),
    Object.keys(names).filter((mark) => marks.has(mark)).map((mark) => html("li", {}, patch([MARKED[mark]]), names[mark])),
    hasEvents && html("li", {}, html("i", { class: "event" }), "Event"),
  );
}
