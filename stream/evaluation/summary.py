"""A trial's outcome as figures and as tables."""

from collections.abc import Sequence
from statistics import fmean, median
from typing import Any

from stream.evaluation.attacks import ATTACKS, SETS
from stream.evaluation.trial import ANY_CASE, DEADLINE_DAYS, INSPECT, Attempt, Outcome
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
    return {"tried": sum(map(len, by_attack)), "by": {j: _by_judge(by_attack, j) for j in outcome.judges}}


def _by_judge(by_attack: list[list[Attempt]], judge: str) -> Figures:
    def share(deadline: int, unless: str = "") -> float:
        hits = (
            [a.delays.get(judge, deadline) < deadline and unless not in a.delays for a in attempts]
            for attempts in by_attack
        )
        return round(fmean(map(fmean, hits)), 4)

    delays = [a.delays[judge] for attempts in by_attack for a in attempts if judge in a.delays]
    return {
        "caught": share(DEADLINE_DAYS),
        "caught_by_day": [share(day + 1) for day in range(DEADLINE_DAYS)],
        "beyond_inspect": share(DEADLINE_DAYS, unless=INSPECT),
        "median_delay": median(delays) if delays else None,
    }


def tables(figures: Figures) -> str:
    """What each judge caught of each attack; then each judge's delay and false alarms; then the headline."""
    judges = list(figures["false_alarms"])

    def line(name: str, found: Figures) -> list[str]:
        shares = [f"{found['by'][judge]['caught']:.0%}" for judge in judges]
        return [name, str(found["tried"]), shares[0], _days(found["by"][INSPECT]), *shares[1:]]

    by_attack = [["attack", "tried", INSPECT, "delay", *judges[1:]]]
    for name, total in figures["sets"].items():
        members = [attack for attack in figures["attacks"] if attack in SETS[name]]
        by_attack.append(line(name, total))
        if len(SETS[name]) > 1:
            by_attack += [line(f"  {attack}", figures["attacks"][attack]) for attack in members]

    by_judge = [["raised by", "caught", "beyond inspect", "delay", "false alarms", "per 100 meter-months"]]
    for judge, false in figures["false_alarms"].items():
        found = figures["all"]["by"][judge]
        beyond = "" if judge == INSPECT else f"{found['beyond_inspect']:.0%}"
        rate = f"{false['per_100_meter_months']:.1f}"
        by_judge.append([judge, f"{found['caught']:.0%}", beyond, _days(found), str(false["count"]), rate])

    found, false = figures["all"]["by"][INSPECT], figures["false_alarms"][INSPECT]
    return (
        f"Caught within {DEADLINE_DAYS} days, and the median delay of `{INSPECT}` in days\n"
        f"{_aligned(by_attack)}\n\n"
        f"`{ANY_CASE}` includes `watch`; a detector's line counts its own findings\n{_aligned(by_judge)}\n\n"
        f"`{INSPECT}` caught {found['caught']:.0%} of {figures['all']['tried']} simulated attacks, with "
        f"{false['per_100_meter_months']:.1f} false alarms per 100 meter-months "
        f"({false['count']} in {figures['clean_meter_months']:.0f}; real faults in the data count as false)."
    )


def _days(found: Figures) -> str:
    return "-" if found["median_delay"] is None else f"{found['median_delay']:g}"


def _aligned(rows: list[list[str]]) -> str:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
