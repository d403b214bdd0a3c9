// What each detector said, with the details that it gave.

import { evidenceDay } from "../charts/evidence.js";
import { html } from "../dom.js";
import { longDay, number, phrase } from "../words.js";

const VERDICTS = new Map([["outlier", "Outlier"], ["earlier", "Outlier earlier"], ["normal", "Normal"], ["abstained", "Cannot judge"]]);
const QUESTIONS = new Map([
  ["quality", "Is the data missing, stuck or impossible?"],
  ["peers", "Has its energy fallen below its own history, while that of similar meters has not?"],
  ["balance", "Do the meters on the feeder add up to the feeder meter?"],
  ["evolution", "Do its days rise and fall out of step with its group?"],
  ["dtw-lof", "Are its days unlike any of its usual patterns?"],
  ["boxplot", "Is it far above or below its group?"],
  ["outliergram", "Is its daily shape unlike its group's?"],
  ["fpca", "Are its days far from what earlier days forecast?"],
  ["loci", "Do its days lie far from all its other days?"],
  ["saec", "Which hours are too high or too low for the weekday?"],
]);

export function verdictTable({ findings, evidence, alert_verdicts: atLastAlert = [], scores = [] }) {
  // Second opinions are taken only for an alert, so they come from the last one.
  const said = new Map([...atLastAlert, ...(evidence?.verdicts ?? [])].map((verdict) => [verdict.detector, verdict]));
  const isOld = (finding) => evidence && finding.day < evidenceDay({ evidence });
  const found = findings.map((finding) => ({ detector: finding.detector, verdict: isOld(finding) ? "earlier" : "outlier", finding }));
  const others = [...said.values()].filter(({ detector }) => !findings.some((finding) => finding.detector === detector));
  const lastScore = (row) => {
    const { score, limit } = scores.find(({ detector }) => detector === row.detector) ?? {};
    return row.verdict === "normal" && score?.at(-1) != null ? { score: score.at(-1), threshold: limit.at(-1) } : row.finding;
  };
  const order = [...VERDICTS.keys()];
  const rows = [...found, ...others].sort((a, b) => order.indexOf(a.verdict) - order.indexOf(b.verdict));
  if (!rows.length) return null;
  const headings = ["Detector", "Verdict", "Score / limit", "Why"].map((text) => html("th", { scope: "col" }, text));
  return html("section", {},
    html("h3", {}, "What each detector says"),
    html("table", { id: "verdicts", class: "ruled" }, html("thead", {}, html("tr", {}, headings)), html("tbody", {}, rows.map((row) => verdictRow(row, lastScore(row))))),
  );
}

function verdictRow({ detector, verdict, reason, finding }, scored) {
  const question = QUESTIONS.has(detector) && html("span", { class: "muted" }, QUESTIONS.get(detector));
  return html("tr", {},
    html("th", { scope: "row", title: QUESTIONS.get(detector) }, detector),
    html("td", { class: `verdict ${verdict}` }, VERDICTS.get(verdict) ?? verdict),
    html("td", { class: "score" }, scored && `${number(scored.score)} / ${number(scored.threshold)}`),
    html("td", { class: "why" }, finding ? explanation(finding, verdict) : reason ? phrase(reason) : question),
  );
}

function explanation({ summary, day, details }, verdict) {
  const { suspects, ...rest } = details ?? {};
  const lines = Object.entries(rest).filter(([, value]) => plainly(value)).map(([name, value]) => `${phrase(name)}: ${plainly(value)}`);
  if (verdict === "earlier") lines.unshift(`Last on ${longDay(day)}`);
  return [summary, lines.length > 0 && html("div", { class: "muted" }, lines.join(" · "))];
}

/** Details are any JSON, since a plugged-in detector can give its own. */
function plainly(value) {
  if (value == null || typeof value === "number") return number(value);
  if (Array.isArray(value)) return value.map(plainly).join(", ");
  if (typeof value !== "object") return String(value);
  return Object.entries(value).map(([name, part]) => `${name} ${plainly(part)}`).join(" ");
}
