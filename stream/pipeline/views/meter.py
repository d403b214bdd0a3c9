"""One meter: its state and the reason, its readings, peers, scores, events and cases."""

from datetime import date

import numpy as np

from stream.detectors.window import DAILY_ONLY, Window
from stream.messages.alerts import Alert, rank
from stream.messages.views import STATES, Answer, ChannelView, MeterView, Scores, State
from stream.pipeline.cases.case import BEHAVIOUR, QUALITY
from stream.pipeline.cases.events import events_of
from stream.pipeline.cases.evidence import RECENT_DAYS, Floats, days_shown, expected_by_day, listed
from stream.pipeline.cases.last_verdicts import verdicts_of
from stream.pipeline.group_stage.cohort import Cohort
from stream.pipeline.views.members import band_of, list_members, most_similar
from stream.pipeline.views.states import NO_RECENT_READINGS, member_states

PEERS = 12


def channel_view(cohort: Cohort, row: int) -> ChannelView:
    window, builder, order = cohort.window, cohort.alert_builder, cohort.window.order()
    observed = window.level[row, order]
    shown = slice(-days_shown(observed), None)
    cases = sorted(
        (builder.current(c, charts=False) for c in cohort.cases if c.row == row and c.revision), key=rank
    )
    case = cohort.cases.open.get((row, BEHAVIOUR)) or cohort.cases.open.get((row, QUALITY))
    since = case.since if case else window.today - RECENT_DAYS + 1
    explained, scores = _explain(cohort, row, case.lead if case else "", shown)
    states, peers, nothing = member_states(cohort), most_similar(window, row, since, PEERS), np.empty(0)
    expected = expected_by_day(window, row, since, explained)
    if states[row][0] == "learning":
        expected = np.full_like(expected, np.nan)
    return ChannelView(
        channel=window.channel,
        unit=window.unit,
        group=window.group,
        timezone=cohort.membership.zones[row],
        state=states[row][0],
        reason=_reason(window, row, *states[row], cases),
        first_day=date.fromordinal(window.today + shown.start + 1),
        last_day=date.fromordinal(window.today),
        observed=listed(observed[shown]),
        expected=listed(expected[shown]),
        readings=[listed(day) for day in window.history(row)[shown]],
        daily_totals=int(np.count_nonzero(window.minutes[row] == DAILY_ONLY)),
        depth=listed(explained.get("depth", nothing)[shown]),
        baseline=listed(explained.get("baseline", nothing)[shown]),
        peers=list_members(window, peers, states),
        peer_range=band_of(window.level[peers][:, order[shown]].T),
        scores=scores,
        verdicts=verdicts_of(window, row, builder.meter_judges),
        cases=cases,
        events=events_of(window, row),
    )


def meter_view(meter: str, answer: Answer) -> MeterView | None:
    """Put the workers' answers together. None for a meter that none of them knows."""
    if meter not in answer.registry and not answer.channels:
        return None
    registered = answer.registry.get(meter, {})
    channels = sorted(answer.channels, key=lambda view: (view.channel != "import", view.channel))
    state: State
    if channels:
        # A case on any channel shows. Otherwise the main channel speaks for the meter.
        first = next((view for view in channels if view.state == STATES[0]), channels[0])
        state, reason = first.state, first.reason
    elif answer.successor:
        state, reason = "not-judged", f"It was exchanged for {answer.successor}, which has its history."
    elif registered.get("left"):
        state, reason = "not-judged", "The registry says that this meter has left."
    elif answer.sends:
        state, reason = "learning", "Its readings have arrived, and its first day has not been judged yet."
    else:
        state, reason = "not-judged", "It is in the registry, but no readings of it have arrived."
    group = channels[0].group if channels else registered.get("group")
    return MeterView(
        meter=meter,
        state=state,
        reason=reason,
        last_day=max((view.last_day for view in channels), default=None),
        group=None if group is None else str(group),
        registry=registered,
        events=sorted({event for view in channels for event in view.events}, key=lambda e: (e.time, e.event)),
        cases=sorted((case for view in channels for case in view.cases), key=rank),
        channels=channels,
    )


def _explain(cohort: Cohort, row: int, lead: str, shown: slice) -> tuple[dict[str, Floats], list[Scores]]:
    """The series as a case's charts have them, and the daily scores of each detector that gives some."""
    explained: dict[str, Floats] = {}
    scores = []
    for detector in sorted(cohort.alert_builder.on_meters.detectors, key=lambda d: d.name == lead):
        series = detector.explain(cohort.window, row)
        explained |= series
        if "score" in series and np.isfinite(series["score"]).any():
            limit = series.get("limit", np.empty(0))
            scores.append(Scores(detector.name, listed(series["score"][shown]), listed(limit[shown])))
    return explained, scores[::-1]


def _reason(window: Window, row: int, state: State, cause: str, cases: list[Alert]) -> str:
    sent = window.ordinals()[window.minutes[row] > 0]
    if state == "case":
        return cases[0].summary
    if cause == NO_RECENT_READINGS:
        last = f"since {date.fromordinal(int(sent.max()))}" if len(sent) else f"for {window.days} days"
        return f"It has sent no readings {last}."
    if state == "not-judged":
        return f"It cannot be judged at present: {cause}."
    if state == "learning":
        days = int((sent >= window.learn_from[row]).sum())
        again = (
            f" since it changed on {date.fromordinal(since)}"
            if (since := int(window.learn_from[row]))
            else ""
        )
        return f"Its normal use is still being learnt, from {days} day{'s' * (days != 1)} of readings{again}."
    if window.is_balance[row]:
        return "This is a feeder meter: it is judged by the balance of its group."
    if any(case.outcome == "confirmed" for case in cases):
        return (
            "No case is open. An inspection confirmed a fault, which is raised again if it lasts for weeks."
        )
    if any(case.outcome for case in cases):
        return "No case is open. Feedback closed the last one, and the same finding opens no other."
    return "It was judged, and nothing has been unusual for long enough to open a case."
