"""Keeps a cohort's event logs, and writes what they say about each day into the window."""

import numpy as np

from stream.detectors.shared.reported import LEGITIMATE_CHANGE, Reported, reported_on
from stream.detectors.window import Rows, Window
from stream.messages.internal import EventLog
from stream.methods.shared.samples import median_of_known
from stream.pipeline.group_stage.membership import Membership

# An empty home is lived in again once it has a day like this on nearly every day. The shares are of the
# median member's energy: in all, and in peaks above its own median load, since a large house that stands
# empty draws much too, but steadily.
LIVED_IN_SHARE, ACTIVE_SHARE = 0.5, 0.15
LIVED_IN_DAYS, LIVED_IN_OF = 12, 14


class MemberEvents:
    def __init__(self, window: Window, membership: Membership) -> None:
        self._window, self._membership = window, membership
        self._changed_from: dict[str, int] = {}  # by meter: the first day that this tick's news touches

    def take(self, log: EventLog) -> bool:
        """True if it holds news."""
        held = self._window.event_logs.get(log.meter) or EventLog(log.meter, "", "", "", [])
        if log == held:
            return False
        self._window.event_logs[log.meter] = log
        days = [event.day for event in {*log.events} ^ {*held.events}]
        days += [export.day for export in {log.first_export} ^ {held.first_export} if export]
        if days:
            self._changed_from[log.meter] = min(*days, self._changed_from.get(log.meter, days[0]))
        return True

    def enter_news(self) -> tuple[int | None, dict[int, list[int]]]:
        """The first day that new events touch; and by row, the ring positions that they have changed."""
        news, self._changed_from = self._changed_from, {}
        rows = self._membership.rows
        changed = {rows[m]: self._rewrite(rows[m], first) for m, first in sorted(news.items()) if m in rows}
        return min(news.values(), default=None), {row: days for row, days in changed.items() if days}

    def write(self, day: int, rows: Rows) -> None:
        """For a day that has just entered the window."""
        window = self._window
        for row in rows.tolist() if window.event_logs else ():
            if window.meters[row] in window.event_logs:
                self._write(row, day)

    def notice_unreported_moves(self) -> dict[int, list[int]]:
        """Without this, a lost `move-in` would leave a home unwatched for good. Returns as `enter_news`."""
        window = self._window
        if not window.event_logs:
            return {}
        days, members = window.order()[-LIVED_IN_OF:], window.members
        flagged = window.reports(Reported.EMPTY, members)[:, days]
        empty, others = members[flagged.all(axis=1)], members[~flagged.any(axis=1)]
        if not len(empty) or not len(others):
            return {}
        usual = median_of_known(window.level[others][:, days].T.astype(np.float64))
        curves = window.curves[empty][:, :, days].transpose(0, 2, 1).astype(np.float64)
        medians = median_of_known(curves.reshape(-1, window.slots)).reshape(len(empty), -1, 1)
        peaks = np.nansum(np.maximum(curves - medians, 0), axis=2)
        active = (peaks > ACTIVE_SHARE * usual) | window.daily_only[empty][:, days]
        used = (window.level[empty][:, days] > LIVED_IN_SHARE * usual) & active & (usual > 0)
        rows, first = empty[used.sum(axis=1) >= LIVED_IN_DAYS], window.today - LIVED_IN_OF + 2
        self._moved_in()[rows] = first
        return {row: self._rewrite(row, first) for row in rows.tolist()}

    def drop_leavers(self) -> list[str]:
        """Returns the meters whose logs were dropped."""
        logs = self._window.event_logs
        gone = [meter for meter in logs if meter not in self._membership]
        for meter in gone:
            del logs[meter]
        return gone

    def _rewrite(self, row: int, first: int) -> list[int]:
        window = self._window
        days = range(max(first, window.today - window.days + 1), window.today + 1)
        return [window.position(day) for day in days if self._write(row, day)]

    def _write(self, row: int, day: int) -> bool:
        window, position = self._window, self._window.position(day)
        log = window.event_logs[str(window.meters[row])]
        flags = reported_on(log, day, window.summed, int(self._moved_in()[row]))
        if flags & LEGITIMATE_CHANGE:
            if window.known[row, window.ordinals() < day].any():
                window.learn_from[row] = max(window.learn_from[row], day + 1)
            else:  # it has been like this for as long as it is known
                flags &= ~int(LEGITIMATE_CHANGE)
        changed, window.reported[row, position] = window.reported[row, position] != flags, flags
        return bool(changed)

    def _moved_in(self) -> np.ndarray:
        return self._window.memory("moved_in", dtype=np.int32, fill=0, lasting=True)
