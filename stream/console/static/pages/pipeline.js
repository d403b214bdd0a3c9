// How the pipeline is doing: the last judged day, workers, backlog, rejects, and the meters by state.

import { html } from "../dom.js";
import { figures, remark, section, stateBadge, table } from "../parts.js";
import { longDay, number, percentOf, phrase, STATES } from "../words.js";

export const pipelinePage = {
  polls: true,
  title: () => "Pipeline",
  load: (source) => source.status(),
  draw(status) {
    const given = (value) => (value == null ? null : number(value));
    const { recent_rejects: recent, last_day: last, slowest_day: slowest } = status;
    const causes = Object.entries(recent?.causes ?? {});
    const order = [...STATES.keys()];
    const counts = (id, heading, rows) => table(id, [[heading, ([name]) => html("code", {}, name), "label"], ["Messages", ([, count]) => number(count), "figure"]], rows);
    return [
      html("header", {}, html("h2", {}, "Pipeline")),
      figures([
        ["Last judged day", last ? longDay(last) : "None", slowest !== last && `some groups ${longDay(slowest)}`],
        ["Workers", given(status.workers)],
        ["Backlog", given(status.backlog), "messages"],
        ["Rejects", given(status.rejects), recent?.last_24_hours ? `${number(recent.last_24_hours)} in 24 hours` : null],
        ["Series", number(status.series)],
      ], { id: "status", class: "figures large" }),
      status.reasons.length > 0 && section("Meters by state",
        table("states", [
          ["State", ({ state }) => stateBadge(state)],
          ["Why", ({ reason }) => phrase(reason), "label"],
          ["Channel", ({ channel }) => channel],
          ["Meters", ({ count }) => number(count), "figure"],
          ["Share", ({ count }) => [html("meter", { value: count / status.series, "aria-hidden": true }), html("span", { class: "rate" }, percentOf(count / status.series))], "figure"],
        ], status.reasons.toSorted((a, b) => order.indexOf(a.state) - order.indexOf(b.state))),
        new Set(status.reasons.map(({ channel }) => channel)).size > 1 && remark("A meter counts once for each of its channels."),
      ),
      html("div", { class: "columns" },
        status.backlog != null && section("Backlog", counts("backlog", "Topic", Object.entries(status.backlog_by_topic))),
        causes.length > 0 && section("The latest rejects", counts("rejects", "Cause", causes)),
      ),
    ];
  },
};
