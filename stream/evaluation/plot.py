"""A trial's figures as one picture."""

from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from stream.evaluation.summary import Figures
from stream.evaluation.trial import CAUGHT_DAYS, INSPECT


def draw(figures: Figures, budget: float, path: Path) -> None:
    """Write the picture in the format that the suffix of `path` names."""
    with rc_context({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}):
        figure = Figure((13, max(7, 2 + 0.27 * len(figures["attacks"]))), layout="constrained")
        axes = figure.subplot_mosaic("AB\nAC", width_ratios=(3, 2))
        _caught(axes["A"], figures)
        _delays(axes["B"], figures)
        _false_alarms(axes["C"], figures, 12 * budget)
        figure.suptitle(f"{figures['all']['tried']} simulated attacks on {figures['meters']} meters")
        figure.savefig(path, dpi=110)


def _caught(axes: Axes, figures: Figures) -> None:
    judges, attacks = list(figures["false_alarms"]), figures["attacks"]
    shares = np.array([[found["by"][judge]["caught"] for judge in judges] for found in attacks.values()])
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        colour = "white" if share > 0.55 else "black"
        axes.text(column, row, f"{share:.0%}", ha="center", va="center", color=colour, size=8)
    axes.set_xticks(range(len(judges)), judges, rotation=30, ha="right")
    axes.set_yticks(range(len(attacks)), [f"{name} ({found['tried']})" for name, found in attacks.items()])
    axes.set_title(f"Caught within {CAUGHT_DAYS} days (times tried)")


def _delays(axes: Axes, figures: Figures) -> None:
    for name, found in figures["sets"].items():
        axes.step(range(CAUGHT_DAYS), found["by"][INSPECT]["caught_by_day"], where="post", label=name)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(title=f"Share that has reached {INSPECT}", xlabel="days after the onset", ylim=(0, 1.02))
    axes.legend(frameon=False)


def _false_alarms(axes: Axes, figures: Figures, budget: float) -> None:
    rates = {judge: 12 * false["per_100_meter_months"] for judge, false in figures["false_alarms"].items()}
    axes.bar_label(axes.barh(list(rates), list(rates.values())), fmt="%.1f", padding=3)
    axes.axvline(budget, color="tab:red", linestyle="--", label=f"budget for {INSPECT}")
    axes.invert_yaxis()
    axes.set(title="False alarms in 100 meter-years", xlim=(0, 1.15 * max(budget, *rates.values())))
    axes.legend(frameon=False, loc="lower right")
