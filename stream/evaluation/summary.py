"""A trial's outcome as figures and as tables."""

from collections.abc import Sequence
from statistics import fmean, median
from typing import Any

from stream.evaluation.attacks import ATTACKS, SETS
from stream.evaluation.trial import ANY_CASE, CAUGHT_DAYS, FLAGGED_DAYS, INSPECT, LEAST_LOSS, Attempt, Outcome
from stream.evaluation.visits import calibration, visits, worth_a_visit
from stream.text import printable

Figures = dict[str, Any]


def summarise(outcome: Outcome) -> Figures:
    """Plain JSON values. A share over several attacks weighs each attack the same."""
    tried = [name for name in ATTACKS if any(attempt.attack == name for attempt in outcome.attempts)]
    sets = {name: [attack for attack in tried if attack in members] for name, members in SETS.items()}
    return {
        "schema": 1,
        "meters": outcome.meters,
        "rounds": outcome.rounds,
        "clean_meter_months": round(outcome.clean_days / 30, 1),
        "attacks": {name: _caught(outcome, [name]) for name in tried},
        "sets": {name: _caught(outcome, attacks) for name, attacks in sets.items() if attacks},
        "all": _caught(outcome, tried),
        "visits": visits(outcome),
        "calibration": calibration(outcome),
        "false_alarms": {
            judge: {
                "count": outcome.false_alarms[judge],
                "per_100_meter_months": round(3000 * outcome.false_alarms[judge] / outcome.clean_days, 2),
            }
            for judge in outcome.judges
        },
    }


def _caught(outcome: Outcome, attacks: Sequence[str]) -> Figures:
    by_attack = [[attempt for attempt in outcome.attempts if attempt.attack == name] for name in attacks]
    worth = worth_a_visit([attempt for attempts in by_attack for attempt in attempts])
    return {
        "tried": sum(map(len, by_attack)),
        "worth_a_visit": worth,
        "by": {j: _by_judge(by_attack, j) for j in outcome.judges},
    }


def _by_judge(by_attack: list[list[Attempt]], judge: str) -> Figures:
    def share(deadline: int, unless: str = "") -> float:
        hits = (
            [a.delays.get(judge, deadline) < deadline and unless not in a.delays for a in attempts]
            for attempts in by_attack
        )
        return round(fmean(map(fmean, hits)), 4)

    delays = [a.delays[judge] for attempts in by_attack for a in attempts if judge in a.delays]
    return {
        "caught": share(CAUGHT_DAYS),
        "caught_by_day": [share(day + 1) for day in range(CAUGHT_DAYS)],
        "beyond_inspect": share(CAUGHT_DAYS, unless=INSPECT),
        "median_delay": median(delays) if delays else None,
    }


def tables(figures: Figures) -> str:
    """What each judge caught of each attack; then each judge's delay and false alarms; then the headline."""
    judges = list(figures["false_alarms"])

    def line(name: str, found: Figures) -> list[str]:
        shares = [f"{found['by'][judge]['caught']:.0%}" for judge in judges]
        worth = found["worth_a_visit"]
        losing = f"{worth['caught']:.0%} of {worth['tried']}" if worth["tried"] else "-"
        return [name, str(found["tried"]), losing, shares[0], _days(found["by"][INSPECT]), *shares[1:]]

    by_attack = [["attack", "tried", "worth a visit", INSPECT, "delay", *judges[1:]]]
    for name, total in figures["sets"].items():
        members = [attack for attack in figures["attacks"] if attack in SETS[name]]
        by_attack.append(line(name, total))
        if len(SETS[name]) > 1:
            by_attack += [line(f"  {attack}", figures["attacks"][attack]) for attack in members]

    by_judge = [["raised by", "caught", "beyond inspect", "delay", "false alarms", "in 100 meter-years"]]
    for judge, false in figures["false_alarms"].items():
        found = figures["all"]["by"][judge]
        beyond = "" if judge == INSPECT else f"{found['beyond_inspect']:.0%}"
        rate = f"{12 * false['per_100_meter_months']:.1f}"
        by_judge.append([judge, f"{found['caught']:.0%}", beyond, _days(found), str(false["count"]), rate])

    by_band = [["probability", "alerts on tampered meters", "on untouched ones", "stated", "found"]]
    for band in figures["calibration"]:
        counts = [str(band["tampered"]), str(band["untouched"])]
        by_band.append(
            [
                f"{band['from']:.0%} to {band['to']:.0%}",
                *counts,
                f"{band['stated']:.1%}",
                f"{band['found']:.1%}",
            ]
        )

    return (
        f"The share caught within {CAUGHT_DAYS} days, and the median delay of `{INSPECT}` in days.\n"
        f"An attack is worth a visit if it hides {LEAST_LOSS:.0%} of the energy or "
        f"more.\n{_aligned(by_attack)}\n\n"
        f"`{ANY_CASE}` includes `watch`. A detector's line counts its own findings.\n{_aligned(by_judge)}\n\n"
        "The probability that alerts stated, and the share of them that would find theft.\n"
        f"{_aligned(by_band)}\n\n{_headline(figures)}"
    )


def _headline(figures: Figures) -> str:
    worth, found = figures["all"]["worth_a_visit"], figures["visits"]
    lines = [
        f"False visits: {found['false_visits']} in {found['meter_years']:,.1f} meter-years, or "
        f"{found['false_visits_per_100_meter_years']:.1f} a year for 100 meters.",
        "Real faults in the data count as false. Stopped meters are counted apart: "
        f"{found['stopped_meters']}.",
    ]
    if worth["tried"]:
        lines += [
            f"Of {worth['tried']} simulated attacks that were worth a visit, {worth['caught']:.0%} "
            "were caught, "
            f"and {worth['flagged']:.0%} had a case within {FLAGGED_DAYS} days.",
            f"Stolen energy found: {found['stolen_energy_found']:.0%}.",
        ]
    if worth["tried"] and found["hit_rate"] is not None:
        lines.append(
            f"Hit rate: {found['hit_rate']:.0%} of visits would find theft, if "
            f"{found['theft_incidence']:g} in "
            "100 meters start stealing each year."
            + (" So few false visits make this uncertain." if found["false_visits"] < 5 else "")
        )
    return "\n".join(lines)


def _days(found: Figures) -> str:
    return "-" if found["median_delay"] is None else f"{found['median_delay']:g}"


def _aligned(rows: list[list[str]]) -> str:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
