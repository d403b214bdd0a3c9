// A line chart over evenly spaced points, with a read-out that follows the pointer or the arrow keys.

import { fill, html, svg } from "../dom.js";

export const MARGIN = { top: 18, right: 10, bottom: 22, left: 48 };

/**
 * `describe(width)` gives what to draw, and is asked again when the width changes:
 *   layers     back to front; each {style, label?} with `values` (a line) or `low` and `high` (an area)
 *   ticks      [{at, text, rule?}] along the bottom, where `at` counts points
 *   pointName  index => the heading of the read-out
 *   marker     {at, text} or null;  fromZero  whether the scale must include zero
 *   events     [{at, text}], marked along the bottom and named in the read-out
 */
export function plot({ name, title, note, control, height = 190 }, describe) {
  const frame = html("div", { class: "frame", tabindex: 0, role: "group", "aria-label": `${title}. Arrow keys read the values.` });
  const legend = html("ul", { class: "legend" });
  const caption = html("figcaption", {}, html("h3", {}, title), html("span", { class: "muted" }, note), control);
  const figure = html("figure", { "data-chart": name }, caption, frame, legend);
  let drawnWidth = 0;

  function redraw() {
    drawnWidth = frame.clientWidth;
    if (!drawnWidth) return;
    const chart = describe(drawnWidth);
    chart.layers = chart.layers.filter((layer) => (layer.values ?? layer.low).some((value) => value != null));
    drawChart(frame, chart, drawnWidth, height);
    const named = chart.layers.filter((layer) => layer.label).reverse();
    fill(legend, named.map((layer) => html("li", {}, swatch(layer), layer.label)), chart.events?.length > 0 && html("li", {}, html("i", { class: "event" }), "Event"));
  }
  frame.style.height = `${height}px`;
  new ResizeObserver(() => frame.clientWidth !== drawnWidth && redraw()).observe(frame);
  figure.addEventListener("change", redraw);
  return figure;
}

function swatch({ style, values }) {
  return svg("svg", { width: 18, height: 10, "aria-hidden": true }, svg("path", { class: style, d: values ? "M1,5H17" : "M0,0H18V10H0Z" }));
}

function drawChart(frame, chart, width, height) {
  const series = chart.layers.flatMap((layer) => (layer.values ? [layer.values] : [layer.low, layer.high]));
  const points = Math.max(1, ...series.map((values) => values.length));
  const levels = roundLevels(series.flat().filter(Number.isFinite), chart.fromZero);
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const x = (at) => left + ((at + 0.5) / points) * (right - left);
  const y = (value) => bottom - ((value - levels[0]) / (levels.at(-1) - levels[0])) * (bottom - top);
  const place = (at, value) => `${x(at).toFixed(1)},${y(value).toFixed(1)}`;
  const upright = (style, at) => svg("path", { class: style, d: `M${x(at)},${top - 4}V${bottom}` });

  const picture = svg("svg", { width, height, viewBox: `0 0 ${width} ${height}`, "aria-hidden": true },
    levels.map((level) => [
      svg("path", { class: "rule", d: `M${left},${y(level)}H${right}` }),
      svg("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, levelName(level)),
    ]),
    chart.ticks.map(({ at, text, rule }) => [
      rule && upright("rule", at),
      text && svg("text", { x: x(at), y: height - 5, "text-anchor": x(at) > width - 24 ? "end" : "middle" }, text),
    ]),
    chart.layers.map((layer) => svg("path", { class: layer.style, d: layer.values ? linePath(layer, place) : areaPath(layer, place) })),
    (chart.events ?? []).map(({ at }) => [upright("event-line", at), svg("path", { class: "event", d: `M${x(at)},${bottom - 5}l5,5l-5,5l-5,-5Z` })]),
    chart.marker && [
      upright("onset", chart.marker.at),
      svg("text", { class: "onset", x: Math.min(x(chart.marker.at), right - 40), y: 10, "text-anchor": "middle" }, chart.marker.text),
    ],
  );
  fill(frame, picture);
  addReadOut(frame, chart, points, x);
}

function addReadOut(frame, chart, points, x) {
  const cursor = html("div", { class: "cursor", hidden: true });
  const box = html("div", { class: "read-out", role: "status", hidden: true });
  let shown = points - 1;

  function show(at) {
    shown = Math.max(0, Math.min(points - 1, Math.round(at)));
    const lines = chart.layers.filter((layer) => layer.label && !layer.unread).reverse().map((layer) => {
      const value = layer.values ? exact(layer.values[shown]) : `${exact(layer.low[shown])} to ${exact(layer.high[shown])}`;
      return html("div", {}, swatch(layer), layer.label, html("b", {}, value));
    });
    const happened = (chart.events ?? []).filter(({ at }) => Math.floor(at) === shown).map(({ text }) => html("div", {}, html("i", { class: "event" }), text));
    fill(box, html("b", {}, chart.pointName(shown)), lines, happened);
    box.hidden = cursor.hidden = false;
    const beside = x(shown) > frame.clientWidth / 2 ? x(shown) - box.offsetWidth - 10 : x(shown) + 10;
    cursor.style.left = `${x(shown)}px`;
    box.style.left = `${Math.max(0, Math.min(beside, frame.clientWidth - box.offsetWidth))}px`;
  }
  frame.append(cursor, box);
  frame.onpointermove = frame.onpointerdown = (event) => show((event.clientX - frame.getBoundingClientRect().left - x(0)) / (x(1) - x(0)));
  frame.onpointerleave = frame.onblur = () => { box.hidden = cursor.hidden = true; };
  frame.onfocus = () => show(shown);
  frame.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, Home: -points, End: points }[event.key];
    if (!step || event.altKey) return;
    event.preventDefault();
    show(shown + step * (event.shiftKey ? 10 : 1));
  };
}

export const exact = (value) => (value == null ? "no data" : value.toLocaleString("en", { maximumSignificantDigits: 4 }));

function levelName(level) {
  return level.toLocaleString("en", { maximumSignificantDigits: 5, notation: Math.abs(level) >= 10_000 ? "compact" : "standard" }).replace("-", "−");
}

/** Three to six round values that enclose the data. */
function roundLevels(values, fromZero) {
  const enclosed = fromZero || !values.length ? [0, ...values] : values;
  const low = Math.min(...enclosed);
  const span = Math.max(Math.max(...enclosed) - low, Math.abs(low) / 1000) || 1;
  const power = 10 ** Math.floor(Math.log10(span / 4));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => power * factor * 5 >= span);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil((low + span) / step) - first + 1 }, (_, n) => (first + n) * step);
}

/** The stretches of indexes at which every series has a value. A gap is drawn as a gap, never as zero. */
function stretches(...series) {
  const found = [];
  series[0].forEach((_, at) => {
    if (series.some((values) => values[at] == null)) return;
    if (found.at(-1)?.at(-1) === at - 1) found.at(-1).push(at);
    else found.push([at]);
  });
  return found;
}

function linePath({ values }, place) {
  // A point between two gaps has no neighbour to join, so it gets a short dash of its own.
  const trace = (run) => (run.length > 1 ? run.map((at) => place(at, values[at])).join("L") : `${place(run[0], values[run[0]])}m-1,0h2`);
  return stretches(values).map((run) => `M${trace(run)}`).join("");
}

function areaPath({ low, high }, place) {
  const outline = (run) => [...run.map((at) => place(at, high[at])), ...run.map((at) => place(at, low[at])).reverse()];
  return stretches(low, high).map((run) => `M${outline(run).join("L")}Z`).join("");
}
