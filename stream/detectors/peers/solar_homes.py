"""A home with solar panels is judged by its dark hours, since what it draws by day depends on the sun."""

import numpy as np
from numpy.typing import NDArray

from stream.detectors.peers.roofs import note_outputs
from stream.detectors.shared.reported import Reported
from stream.detectors.stack import Stack
from stream.detectors.window import Curves, Rows, Window
from stream.methods.tampering.day_features import DAYLIGHT, HOURS

EXPORT_DAYS = 3  # in the window, with over an hour of negative load, that show a net meter
REVERSED = 0.9  # of the slots negative: no roof exports at night, so the meter runs backwards
SUNNY_HOURS, FEWEST_ROOFS = 4, 3  # on either side of noon; and the meters that must agree on another time
NOON, NO_PANELS = (DAYLIGHT.start + DAYLIGHT.stop) // 2, -1


def _noons(window: Window) -> NDArray[np.int8]:
    """By member: the hour of its highest sun. It is kept through a winter without export."""
    return window.memory("peers.noon", dtype=np.int8, fill=NO_PANELS, lasting=True)


def note_exports(
    window: Stack, rows: Rows, position: int, curves: Curves
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """By row: it exported today but is not yet known as a solar home; and it has just become one."""
    exported, noons = window.daily("peers.exported", dtype=np.bool_, fill=False), _noons(window)
    negative = (curves < 0).sum(axis=1)
    exports = (negative > window.slots // HOURS) & (negative < REVERSED * window.known[rows, position])
    unproven = exports & (noons[rows] == NO_PANELS)
    exports[unproven] = [_may_be_the_sun(*window.locate(row), position) for row in rows[unproven].tolist()]
    exported[rows, position] = exports
    new = exports & (noons[rows] == NO_PANELS)
    new[new] = exported[rows[new]].sum(axis=1) >= EXPORT_DAYS
    for row in rows[new].tolist():
        hour = _hour_of_export(window.curves[row][:, exported[row]])
        noons[row] = NOON if abs(hour - NOON) <= 1 else hour  # else its clock is not local time
    told = window.reports(Reported.SOLAR, rows)[:, position] & (noons[rows] == NO_PANELS)
    for row in rows[told].tolist():
        log = window.locate(row)[0].event_logs.get(str(window.meters[row]))
        hour = log.first_export.noon if log and log.first_export else NOON
        noons[row] = NOON if abs(hour - NOON) <= 3 else hour  # one day's clouds can move it by hours
    net = noons[rows] != NO_PANELS
    net[net] = exported[rows[net]].any(axis=1)
    note_outputs(window, rows[net], position, curves[net])
    return exports & (noons[rows] == NO_PANELS), new | told


def _hour_of_export(days: Curves) -> int:
    """From slots x days: the hour around which the load is negative."""
    energy = np.nansum(np.minimum(days, 0), axis=1)
    turn = np.angle(-energy @ np.exp(2j * np.pi * (np.arange(len(days)) + 0.5) / len(days)))
    return int(turn * HOURS / (2 * np.pi) % HOURS)


def _may_be_the_sun(window: Window, row: int, position: int) -> bool:
    """Export at night is a meter that runs backwards, unless others export then too: a foreign clock."""
    hour = _hour_of_export(window.curves[row][:, [position]])
    if abs(hour - NOON) <= SUNNY_HOURS:
        return True
    exporting = window.curves[window.members, hour * window.slots // HOURS, position] < 0
    return bool(exporting.sum() >= FEWEST_ROOFS)


def known_solar_homes(window: Window, rows: Rows) -> NDArray[np.bool_]:
    """By row. None are known where `peers` does not run."""
    return _noons(window)[rows] != NO_PANELS if window.has("peers.noon") else np.zeros(len(rows), np.bool_)


def dark_hours(window: Window, rows: Rows) -> NDArray[np.bool_]:
    """Rows x hours: those that are judged, which without panels are all."""
    noons = _noons(window)[rows, None]
    hours = (np.arange(HOURS) - noons + NOON) % HOURS
    return (noons == NO_PANELS) | (hours < DAYLIGHT.start) | (hours >= DAYLIGHT.stop)
