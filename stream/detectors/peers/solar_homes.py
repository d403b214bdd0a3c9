"""A home with solar panels is judged by its dark hours, since what it draws by day depends on the sun."""

import numpy as np
from numpy.typing import NDArray

from stream.detectors.peers.roofs import note_outputs
from stream.detectors.shared.reported import Reported
from stream.detectors.window import Curves, Rows, Window
from stream.methods.tampering.day_features import DAYLIGHT, HOURS

EXPORT_DAYS = 3  # in the window, with over an hour of negative load, that show a net meter
REVERSED = 0.9  # of the slots negative: no roof exports at night, so the meter runs backwards
NOON, NO_PANELS = (DAYLIGHT.start + DAYLIGHT.stop) // 2, -1


def _noons(window: Window) -> NDArray[np.int8]:
    """By member: the hour of its highest sun. It is kept through a winter without export."""
    return window.memory("peers.noon", dtype=np.int8, fill=NO_PANELS, lasting=True)


def note_exports(
    window: Window, rows: Rows, position: int, curves: Curves
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """By row: it exported today but is not yet known as a solar home; and it has just become one."""
    exported, noons = window.daily("peers.exported", dtype=np.bool_, fill=False), _noons(window)
    negative = (curves < 0).sum(axis=1)
    exports = (negative > window.slots // HOURS) & (negative < REVERSED * window.known[rows, position])
    exported[rows, position] = exports
    new = exports & (noons[rows] == NO_PANELS)
    new[new] = exported[rows[new]].sum(axis=1) >= EXPORT_DAYS
    for row in rows[new].tolist():
        energy = np.nansum(np.minimum(window.curves[row][:, exported[row]], 0), axis=1)
        turn = np.angle(-energy @ np.exp(2j * np.pi * (np.arange(window.slots) + 0.5) / window.slots))
        hour = int(turn * HOURS / (2 * np.pi) % HOURS)
        noons[row] = NOON if abs(hour - NOON) <= 1 else hour  # else its clock is not local time
    told = window.reports(Reported.SOLAR, rows)[:, position] & (noons[rows] == NO_PANELS)
    for row in rows[told].tolist():
        log = window.event_logs.get(str(window.meters[row]))
        hour = log.first_export.noon if log and log.first_export else NOON
        noons[row] = NOON if abs(hour - NOON) <= 3 else hour  # one day's clouds can move it by hours
    net = noons[rows] != NO_PANELS
    net[net] = exported[rows[net]].any(axis=1)
    note_outputs(window, rows[net], position, curves[net])
    return exports & (noons[rows] == NO_PANELS), new | told


def known_solar_homes(window: Window, rows: Rows) -> NDArray[np.bool_]:
    """By row. None are known where `peers` does not run."""
    return _noons(window)[rows] != NO_PANELS if window.has("peers.noon") else np.zeros(len(rows), np.bool_)


def dark_hours(window: Window, rows: Rows) -> NDArray[np.bool_]:
    """Rows x hours: those that are judged, which without panels are all."""
    noons = _noons(window)[rows, None]
    hours = (np.arange(HOURS) - noons + NOON) % HOURS
    return (noons == NO_PANELS) | (hours < DAYLIGHT.start) | (hours >= DAYLIGHT.stop)
