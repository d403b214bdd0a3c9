"""What detection found in a source, written out as a profile."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import msgspec
import tomli_w

from stream.readers.profile.model import FLAGS, IGNORE, Measure
from stream.readers.series.samples import Series
from stream.text import printable

_MOST_CODES = 200
_WORDS = {".": "point", ",": "comma", "\t": "tab", " ": "space"}


@dataclass
class Detected:
    settings: dict[str, Any] = field(default_factory=dict)  # the profile's keys that are also flags
    columns: dict[str, list[str]] = field(default_factory=dict)  # by role
    columns_beside: dict[str, list[str]] = field(default_factory=dict)  # used up before the table was made
    quality_of: dict[str, str] = field(default_factory=dict)  # a column of values, and its own flags
    qualities: dict[str, str] = field(default_factory=dict)
    examples: dict[str, list[str]] = field(default_factory=dict)  # cells of every column
    doubts: list[str] = field(default_factory=list)
    registers: set[tuple[str, str, str]] = field(default_factory=set)  # see `key`
    negated: set[str] = field(default_factory=set)  # channels
    _measures: dict[tuple[str, str], set[tuple[Measure, Series] | None]] = field(default_factory=dict)

    @staticmethod
    def key(series: Series) -> tuple[str, str, str]:
        return series.channel, series.tariff, series.counting

    def agree(self, settings: dict[str, Any], columns: dict[str, list[str]]) -> None:
        """Take in one table's layout. One profile holds one, though it may have more columns of values."""
        values = list(dict.fromkeys([*self.columns.get("value", []), *columns.get("value", [])]))
        beside = all(name.startswith(".") for name in columns.get("time", [""]))  # JSON with several lists
        expected = self.columns | ({"value": columns.get("value", [])} if beside else {})
        differs = any(self.settings.get(name, said) != said for name, said in settings.items())
        if differs or (self.columns and columns and expected != columns):
            self.doubt("the tables are not all laid out alike; this describes the first")
            return
        self.settings |= settings
        self.columns |= columns | ({"value": values} if values else {})

    def doubt(self, text: str) -> None:
        if text not in self.doubts:
            self.doubts.append(text)

    def flag(self, code: str, meant: int | None) -> None:
        if code and meant is not None and len(self.qualities) < _MOST_CODES:
            self.qualities[code] = FLAGS[meant]

    def found(self, column: str, label: str, meant: tuple[Measure, Series] | None) -> None:
        """What a column's values are in rows with this label. None: they are of no use."""
        if len(self._measures) < _MOST_CODES:
            self._measures.setdefault((column, label), set()).add(meant)

    def as_toml(self, flags: dict[str, Any]) -> str:
        """The profile. It is a draft if anything is in doubt; then its comments say what."""
        if self.doubts and not self.columns:
            self.columns = {"time": ["NAME"], "value": ["NAME"]} if self.examples else {}
        general, series, channels = self._described()
        columns = {
            role: names
            for role, names in (self.columns | self.columns_beside).items()
            if names and role != "value"
        }
        settings = general | self.settings | flags
        for said in (*series.values(), *channels.values()):  # a flag holds for every value
            for name in flags.keys() & said.keys() if isinstance(said, dict) else ():
                del said[name]
        tables = {
            "columns": {role: names if len(names) > 1 else names[0] for role, names in columns.items()},
            "series": series,
            "channels": channels,
            "qualities": self.qualities if "quality" in columns or self.quality_of else {},
        }
        for mark in ("decimal", "separator"):
            if mark in settings:
                settings[mark] = _WORDS.get(settings[mark], settings[mark])
        content = {"draft": bool(self.doubts)} | settings | tables
        comments = [f"To settle: {doubt}" for doubt in self.doubts]
        if self.doubts and self.examples:
            comments += ["", "The source has these columns:"]
            comments += [f"  {name}: {', '.join(cells)}" for name, cells in list(self.examples.items())[:60]]
        elif not self.columns and not self.doubts:
            comments.append("This format says itself what its values are, so there are no columns to name.")
        head = "".join(f"# {printable(comment)}".rstrip() + "\n" for comment in comments)
        return head + tomli_w.dumps({name: said for name, said in content.items() if said})

    def _described(self) -> tuple[dict[str, Any], dict[str, dict[str, Any]], dict[str, Any]]:
        """Each fact goes where it holds throughout: with its column, else with its label."""
        facts = [
            (column, label, self._facts(*meant))
            for (column, label), found in self._measures.items()
            for meant in found
            if meant
        ]
        unwanted = {column for column, _ in self._measures} - {column for column, _, _ in facts}
        series: dict[str, dict[str, Any]] = {
            n: {} for n in self.columns.get("value", []) if n not in unwanted
        }
        channels: dict[str, Any] = {label: {} for _, label, _ in facts}
        for name in Measure.__struct_fields__:
            said: tuple[defaultdict[str, set[Any]], ...] = defaultdict(set), defaultdict(set)
            for column, label, stated in facts:
                said[0][column].add(stated.get(name))
                said[1][label].add(stated.get(name))
            options = [(said[0], series), (said[1], channels)]
            if name == "channel" and self.columns.get("channel"):
                options.reverse()
            for groups, section in options:
                if all(len(values) == 1 for values in groups.values()):
                    for key, (value,) in groups.items():
                        section.setdefault(key, {}).update({name: value} if value is not None else {})
                    break
            else:
                self.doubt(f"`{name}` differs between values that have the same column and label")
        for column, flags in self.quality_of.items():
            series.setdefault(column, {})["quality"] = flags
        channels = {label: IGNORE for _, label in self._measures} | {
            label: meant["channel"] if list(meant) == ["channel"] else meant
            for label, meant in channels.items()
        }
        return series.pop("", {}), series, channels if self.columns.get("channel") else {}

    def _facts(self, measure: Measure, series: Series) -> dict[str, Any]:
        facts = msgspec.to_builtins(measure)
        counts = series.counting == "cumulative" or self.key(series) in self.registers
        facts["values"] = "cumulative" if counts else "intervals"
        if series.channel in self.negated and not counts:
            facts["multiplier"] = -facts.get("multiplier", 1)
        return facts
