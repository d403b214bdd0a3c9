// What the visits found: hit rate, confirmed value and time to close, by month and kind.

import { html } from "../dom.js";
import { figures, remark, section, table } from "../parts.js";
import { counted, money, monthName, number, percentOf, phrase } from "../words.js";

const RESULT_COLUMNS = [
  ["Visits", (line) => number(line.visits), "figure"],
  ["Confirmed", (line) => number(line.confirmed), "figure"],
  ["Explained", (line) => number(line.explained), "figure"],
  ["False alarms", (line) => number(line.false_alarm), "figure"],
  ["Hit rate", (line) => [html("meter", { value: line.hit_rate, "aria-hidden": true }), html("span", { class: "rate" }, percentOf(line.hit_rate))], "figure"],
  ["Confirmed value", (line) => money(line.confirmed_value) ?? "–", "figure"],
  ["Days to close", (line) => number(line.days_to_close), "figure"],
];

export const resultsPage = {
  title: () => "Results",
  load: (source) => source.results(),
  draw(results) {
    const [month, kind] = [["Month", (line) => monthName(line.month), "label"], ["Kind", (line) => phrase(line.kind), "label"]];
    const watched = results.watch_cases_closed;
    return [
      html("header", {}, html("h2", {}, "Results"), remark("of the inspect cases that were closed with an outcome")),
      !results.visits ? html("p", { class: "empty" }, "No inspect case has an outcome yet.") : [
        figures([
          ["Hit rate", html("span", { id: "hit-rate" }, percentOf(results.hit_rate)), `${number(results.confirmed)} of ${counted(results.visits, "visit")}`],
          ["Confirmed value", money(results.confirmed_value) ?? "–"],
          ["Days to close", number(results.days_to_close), "on average"],
        ], { class: "figures large" }),
        section("By month", table("by-month", [month, ...RESULT_COLUMNS], results.by_month.toReversed())),
        section("By kind", table("by-kind", [kind, ...RESULT_COLUMNS], results.by_kind)),
        section("By month and kind", table("by-both", [["Month and kind", (line) => `${month[1](line)}, ${kind[1](line).toLowerCase()}`, "label"], ...RESULT_COLUMNS], results.by_month_and_kind.toReversed())),
        remark("Days to close run from a case's first inspect alert to the last judged day at the time of its outcome, which also gives the month."),
      ],
      watched > 0 && remark(`Not counted: ${counted(watched, "watch case")} with an outcome, as a watch case asks for no visit.`),
    ];
  },
};
