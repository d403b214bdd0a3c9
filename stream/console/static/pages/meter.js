// Any meter: its state and the reason, its readings, peers, scores, events and cases.

import { storyView } from "../cases/story.js";
import { verdictTable } from "../cases/verdicts.js";
import { bandLayers, dailyChart, dayChart, depthChart } from "../charts/evidence.js";
import { heatMap } from "../charts/heatmap.js";
import { html } from "../dom.js";
import { caseTable, customer, groupLink, meterLink, remark, section, stateBadge, table } from "../parts.js";
import { changed } from "../route.js";
import { isEnergy, isOpen, longDay, number, signed } from "../words.js";

export const meterPage = {
  slow: true,
  title: ({ id }) => id,
  load: (source, { id }) => source.meter(id),
  draw(meter, { channel }) {
    const view = chosenChannel(meter.channels, channel);
    const about = [meter.group != null && ["group ", groupLink(meter.group, view?.channel)], meter.last_day && `judged up to ${longDay(meter.last_day)}`];
    return [
      html("header", {},
        html("h2", {}, html("bdi", {}, meter.meter)),
        stateBadge(meter.state),
        remark(about.filter(Boolean).map((part, at) => [at > 0 && " · ", part])),
        channelTabs(meter.channels, view),
        html("p", { class: "customer" }, customer(meter.registry)),
      ),
      html("p", { id: "reason" }, meter.reason),
      view && view.reason !== meter.reason && remark(`${view.channel}: ${view.reason}`),
      meter.cases.length > 0 && section("Cases", caseTable(meter.cases, meter.reason)),
      view && channelParts(view),
      storyView({ events: meter.events }, "Events"),
    ];
  },
};

/** A split group has a channel more than once, so the address may give a place in the list instead. */
export const chosenChannel = (channels, wanted) => channels.find(({ channel }) => channel === wanted) ?? channels[Number(wanted)] ?? channels[0];

export function channelTabs(channels, shownView) {
  const link = (view, place) => {
    const split = channels.filter(({ channel }) => channel === view.channel);
    const [channel, name] = split.length > 1 ? [String(place), `${view.channel}, part ${split.indexOf(view) + 1}`] : [view.channel, view.channel];
    return html("a", { href: changed({ channel }), "aria-current": view === shownView && "page" }, name);
  };
  return channels.length > 1 && html("nav", { class: "tabs", "aria-label": "Channels" }, channels.map(link));
}

export function memberTable(id, members, { unit, channel }) {
  const change = ({ recent, usual }) => (recent != null && usual ? `${signed(Math.round((100 * (recent - usual)) / Math.abs(usual)))}%` : "–");
  return table(id, [
    ["Meter", (member) => [meterLink(member.meter, channel), member.balance && html("span", { class: "muted" }, " feeder meter")]],
    ["State", ({ state }) => stateBadge(state)],
    ["4 weeks before", ({ usual }) => number(usual), "figure"],
    [`Last week, ${unit}${isEnergy(unit) ? " a day" : ""}`, ({ recent }) => number(recent), "figure"],
    ["Change", change, "figure"],
  ], members);
}

function channelParts(view) {
  const open = view.cases.find(isOpen);
  const detail = { ...view, meter: "", evidence: view, since: open?.since, findings: view.cases.filter(isOpen).flatMap(({ findings }) => findings) };
  const own = { style: "observed", label: "This meter", values: view.observed };
  const scoreChart = ({ detector, score, limit }) => dayChart(detail, { name: `score-${detector}`, title: `Score of ${detector}`, note: "higher is more unusual", height: 130, fromZero: false }, [
    { style: "limit", label: "Limit", values: limit },
    { style: "observed", label: "Score", values: score },
  ]);
  const peersNote = `${view.unit}; the ${view.peers.length} meters of its group that were most like it before ${open ? "the onset" : "the last week"}`;
  return [
    heatMap(view, open?.since),
    html("div", { class: "charts" },
      dailyChart(detail),
      view.peers.length > 0 && dayChart(detail, { name: "peers", title: "Beside its peers", note: peersNote }, [...bandLayers(view.peer_range, "Peers'"), own]),
    ),
    html("div", { class: "charts small" }, view.scores.map(scoreChart), view.depth.some((value) => value != null) && depthChart(detail, 130)),
    html("div", { class: "columns" }, verdictTable(detail), view.peers.length > 0 && section("Its peers", memberTable("peers", view.peers, view))),
  ];
}
