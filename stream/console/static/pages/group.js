// A group: its meters by state, its baseline, and its balance against the feeder meter.

import { bandLayers, dayChart, hourTicks } from "../charts/evidence.js";
import { plot } from "../charts/plot.js";
import { html } from "../dom.js";
import { caseTable, figures, remark, section } from "../parts.js";
import { address } from "../route.js";
import { clockTime, counted, isEnergy, isOpen, longDay, number, STATES } from "../words.js";
import { channelTabs, chosenChannel, memberTable } from "./meter.js";

export const groupPage = {
  slow: true,
  title: ({ id }) => id,
  load: (source, { id }) => source.group(id),
  draw({ group, channels }, { channel }) {
    const view = chosenChannel(channels, channel);
    const size = Object.values(view.states).reduce((sum, count) => sum + count);
    const events = view.event_days.map((day) => ({ time: `${day}T00:00`, event: "group event" }));
    const days = { ...view, events, since: view.cases.find(isOpen)?.since, evidence: { first_day: view.first_day, observed: view.total } };
    return [
      html("header", {},
        html("h2", {}, html("bdi", {}, group)),
        remark(`group of ${counted(size, "meter")} · judged up to ${longDay(view.last_day)} · `, html("a", { href: address({ state: "all", group }) }, "its meters' cases")),
        channelTabs(channels, view),
      ),
      figures([...[...STATES].map(([state, name]) => [name, number(view.states[state])]), ["Gap to the feeder meter", ...lastWeeksGap(view.balance, view.unit)]]),
      view.cases.length > 0 && section("Cases about the whole group", caseTable(view.cases)),
      html("div", { class: "charts halves" },
        view.balance ? balanceCharts(days) : totalChart(days),
        dayChart(days, { name: "baseline", title: "Baseline: its meters' days", note: view.unit }, bandLayers(view.baseline, "Meters'")),
        typicalDay(view),
      ),
      !view.balance && isEnergy(view.unit) && remark("It has no balance, since the registry names no feeder meter for it."),
      section("Meters", remark("Those with a case come first, then the largest falls.", view.members.length < size && ` These are the first ${view.members.length}.`),
        memberTable("members", view.members, view)),
    ];
  },
};

function lastWeeksGap(balance, unit) {
  const week = (balance?.supplied ?? []).map((supplied, at) => [supplied, balance.recorded[at]]).slice(-7).filter((day) => !day.includes(null));
  const [supplied, recorded] = [0, 1].map((side) => week.reduce((sum, day) => sum + day[side], 0));
  return supplied ? [`${(100 * (1 - recorded / supplied)).toFixed(1)}%`, `${number(supplied - recorded)} ${unit} in the last week`] : [];
}

function totalChart(days) {
  const title = isEnergy(days.unit) ? "Total of its meters" : "Mean of its meters";
  return days.total.some((value) => value != null) && dayChart(days, { name: "total", title, note: days.unit }, [{ style: "observed", label: "Observed", values: days.total }]);
}

function balanceCharts(days) {
  const { supplied, recorded, expected } = days.balance;
  const gapTo = (series) => supplied.map((value, at) => (value && series[at] != null ? 100 * (1 - series[at] / value) : null));
  return [
    dayChart(days, { name: "balance", title: "Balance", note: days.unit, fromZero: false }, [
      { style: "gap", low: recorded, high: supplied },
      { style: "expected", label: "Feeder meter", values: supplied },
      { style: "observed", label: "Meters behind it", values: recorded },
    ]),
    dayChart(days, { name: "gap", title: "Gap", note: "% of the supply" }, [
      { style: "expected", label: "Explained by losses", values: gapTo(expected) },
      { style: "observed", label: "Gap", values: gapTo(recorded) },
    ]),
  ];
}

function typicalDay({ typical_day: band, unit }) {
  const slots = band.median.length;
  const note = `${isEnergy(unit) ? `${unit} per ${1440 / slots} min` : unit}, over the last week`;
  return plot({ name: "typical", title: "Baseline: its meters' hours", note }, (width) => ({
    layers: bandLayers(band, "Meters'"), fromZero: isEnergy(unit), ticks: hourTicks(slots, width), pointName: (at) => clockTime((at * 1440) / slots),
  }));
}
