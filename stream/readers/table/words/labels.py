"""What a header, or a label in a cell, says: its words' meanings, a unit, a channel, a tariff."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from stream.readers.series.samples import ACTUAL, ESTIMATED, NO_VALUE, SUBSTITUTED
from stream.readers.table.words.vocabulary import CHANNEL_CODES, PHRASES, QUALITY_CODES, WORDS, YES

_PATTERNS = {tag: re.compile("|".join(words.replace("*", r"\w*").split())) for tag, words in WORDS.items()}
_PHRASE = re.compile(rf"\b({'|'.join(PHRASES)})\b")
_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ß": "ss", "ł": "l"})
_UNIT = re.compile(
    r"(?i:(?<![a-z])((?:kilo|mega)?watt[ -]?hours?|(?:kilo|mega)?watts?|[kmg]?(?:wh|varh|vah)"
    r"|[km](?:w|var|va)|kv|hz|var)(/h)?(?![a-z]))|(?<=[a-z])([kK][wW][hH]?|Wh)(?![a-z])"
)
_SPLIT_UNIT = re.compile(r"(?i)(?<![a-z])k ?w ?h(?![a-z])")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_LETTER_UNIT = re.compile(r"(?:[(\[] ?|\bin |\ben )(W|VA|V|A)\b(?![+-])")
_LAST_LETTER = re.compile(r"(?i)[ _](w|va|v|a)$")
_OTHER_UNIT = re.compile(r"(?i)[$€£%°¢]|(?<![a-z])(gj|mj|gcal)(?![a-z])")
_VOLUME = re.compile(
    r"(?i)m³|ft³|(?<![a-z])([sn]?m3|smc|ft3|therms?|[chm]cf|lit(?:re|er|ro|ri|ry|ra)[sn]?|gal(?:lons?)?)(?![a-z])"
    r"|[(\[](l|cf)[)\]]"
)
_SCALE = re.compile(r"(?i)(?<=[(\[]) ?(?:in )?(0[.,]0*1|10+) ?(?=[km]?wh?[)\]])")
_OBIS = re.compile(r"(?<![\d.])(?:\d+-\d+:)?([1-4]|16)[._](8|9|29|5)[._](\d)(?:[*.]255)?(?![\d.])")
_OBIS_OF_A_FUEL = re.compile(r"(?<![\d.-])[4-9]-\d+:\d+\.\d+\.\d+")
_OBIS_WORDS = {"1": "import", "2": "export", "3": "reactive", "4": "reactive export", "16": "net"}
_SIGNED = re.compile(r"(?<!\w)(?:([APRQ])([+-])|([+-])([APRQ]))(?!\w)")
_TARIFF = re.compile(r"\b(?:[tfp]|tariff?|tarief|rate|l|phase|fase) ?([1-6])\b|\bphase ([abc])\b")
_DIRECTIONS = ("self-consumption", "net", "export", "generation", "controlled", "import", "consumption")
_CHANNELS = {"consumption": "import", "controlled": "import-2"}
_LEVELS = {"voltage": "V", "current": "A", "frequency": "Hz"}
MEASURES = frozenset(
    (
        *_DIRECTIONS,
        *_LEVELS,
        "value",
        "energy",
        "power",
        "active",
        "reactive",
        "apparent",
        "cumulative",
        "total",
    )
)
PLACE_RANK = 3.5  # see `id_rank`: above a customer's number, which several meters may share
TIMES = frozenset(("date", "european date", "time", "hour", "period", "year", "start", "end"))


@dataclass(frozen=True)
class Label:
    text: str
    tags: frozenset[str]
    unit: str | None
    tariff: str
    rest: tuple[str, ...]  # the words that say nothing about a measurement
    scale: float = 1  # as in "(0.1 kWh)"

    def has(self, *tags: str) -> bool:
        return not self.tags.isdisjoint(tags)

    @property
    def channel(self) -> str | None:
        level = next((tag for tag in _LEVELS if tag in self.tags), None)
        if level and not (self.unit or "").lower().endswith(("h", "w")):
            return f"{level}-{self.tariff}" if self.tariff else level
        direction = next((tag for tag in _DIRECTIONS if tag in self.tags), None)
        return _CHANNELS.get(direction or "", direction)

    @property
    def implied_unit(self) -> str | None:
        units = {**_LEVELS, "reactive": "kvarh", "apparent": "kVAh"}
        return next((unit for tag, unit in units.items() if tag in self.tags), None)

    @property
    def measures(self) -> bool:
        return bool(self.unit or self.tags & MEASURES)


def plain(text: str) -> str:
    """Lower case, without accents."""
    text = unicodedata.normalize("NFKD", text.lower().translate(_LETTERS))
    return "".join(c for c in text if not unicodedata.combining(c))


def tidy(cell: str) -> str:
    """A cell's text without the guards that keep spreadsheets from changing it.

    >>> tidy(' ="0123" '), tidy("'0123")
    ('0123', '0123')
    """
    cell = cell.strip().strip("\0")
    if len(cell) > 1 and cell[-1] == '"' and cell.startswith(('"', '="')):
        return cell[cell.index('"') + 1 : -1].strip()
    return cell[1:].removesuffix("'") if cell[:1] == "'" else cell


def words_of(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    joined = " ".join(re.findall(r"co2|[^\W\d_]+|\d+", plain(text)))
    return _PHRASE.sub(lambda match: PHRASES[match[1]], joined).split()


@lru_cache(maxsize=1 << 14)
def _tags(word: str) -> frozenset[str]:
    return frozenset(tag for tag, pattern in _PATTERNS.items() if len(word) < 40 and pattern.fullmatch(word))


def known_words(text: str) -> int:
    return sum(bool(_tags(word)) for word in words_of(text) if len(word) > 3)


@lru_cache(maxsize=1 << 14)
def label(text: str) -> Label:
    """
    >>> found = label("Export T2 (Wh)")
    >>> found.channel, found.tariff, found.unit, label("MT_001").measures
    ('export', 't2', 'Wh', False)
    """
    scale = _SCALE.search(text[:300])
    unit, rest = _unit(_SCALE.sub("", text[:300]))
    tariff, extra = "", {"fuel"} if _OBIS_OF_A_FUEL.search(rest) else set()
    if obis := _OBIS.search(rest):
        tariff = "" if obis[3] == "0" else f"t{obis[3]}"
        rest = rest.replace(obis[0], f" {_OBIS_WORDS[obis[1]]} {'cumulative' * (obis[2] == '8')} ")
    rest = _SIGNED.sub(_spell_out, rest)
    if _OTHER_UNIT.search(rest):
        extra.add("ignore")
    if _VOLUME.search(rest):
        extra |= {"ignore", "volume"}
    words = words_of(rest)
    if unit and words == ["as"]:
        words = ["export"]
    tags = frozenset(extra.union(*map(_tags, words)))
    if "fromgrid" in words and "togrid" not in words:
        tags -= {"export"}  # as in "received from grid"
    if "aside" in tags:
        tags = tags - {"aside"} if "ignore" in tags else tags | {"ignore"}
    if unit != "A" and tags & {"value", "energy", "cumulative", *_DIRECTIONS}:
        tags -= {"current"}  # as in "current reading"
    if not unit and tags & {"power", "energy", "value", *_LEVELS} and (last := _LAST_LETTER.search(rest)):
        wanted = {"w": "power", "va": "power", "v": "voltage", "a": "current"}[last[1].lower()]
        if wanted in tags or (last[1].lower() == "w" and "value" in tags):
            unit, words = last[1].upper(), words[:-1]
    if (unit or tags & MEASURES) and (numbered := _TARIFF.search(" ".join(words))):
        tariff, words = numbered[0].replace(" ", ""), " ".join(words).replace(numbered[0], "").split()
    tariff = tariff or " ".join(word for word in words if "tariff" in _tags(word))
    meaningful = MEASURES | {"tariff", "filler", "period", "hour", "tariff column", "actual", "estimated"}
    others = tuple(word for word in words if not _tags(word) & meaningful)
    return Label(text, tags, unit, tariff, others, float(scale[1].replace(",", ".")) if scale else 1)


def cell_label(text: str) -> Label:
    """The same for a cell that says what its row holds, which may be a code or a bare unit."""
    if re.fullmatch(r"(?i)w|v|va|l|cf", text):
        return label(f"({text.upper()})")
    if re.fullmatch(r"(?i)[tfp][1-6]", text):
        return Label(text, frozenset(), None, text.lower(), ())
    return label(CHANNEL_CODES.get(text.lower().rpartition("#")[2], text))


def id_rank(name: Label) -> int:
    """How surely a name is that of a meter's id: 0 for not at all. A connection outlasts its meters."""
    others = (
        "kind",
        "quality",
        "unit",
        "group",
        "ignore",
        "multiplier",
        "channel",
        "zone",
        "value",
        "cumulative",
    )
    if name.unit or name.has(*others, "consumption", "export", "generation", "power", "date", "time"):
        return 0
    if re.sub(r"[\W_]", "", name.text.lower()) == "meterid":
        return 6
    if name.has("connection"):
        return 5
    if name.has("meter"):
        return 4
    if name.has("customer"):
        return 3 if name.has("id") or len(name.rest) == 1 else 0
    return 2 if name.rest == ("id",) or name.text.lower() == "for" else 0


def without_unit(text: str) -> str:
    """
    >>> without_unit("House 1 [kWh]")
    'House 1'
    """
    unit, rest = _unit(text)
    return (re.sub(r"[(\[]\s*[)\]]", "", rest).strip(" _-,/") if unit else text) or text


def _unit(text: str) -> tuple[str | None, str]:
    text = _SPLIT_UNIT.sub(lambda found: found[0].replace(" ", ""), text.translate(_WIDE_BRACKETS))
    if match := _UNIT.search(text):
        unit = match[1] or match[3]
        if unit.islower() and unit.startswith(("mw", "mva")):
            unit = "M" + unit[1:]
        return unit[:-1] if match[2] and unit[-1] in "hH" else unit, _UNIT.sub(" ", text)
    if match := _LETTER_UNIT.search(text):
        return match[1], f"{text[: match.start(1)]} {text[match.end(1) :]}"
    return None, text


def _spell_out(match: re.Match[str]) -> str:
    kind, sign = match[1] or match[4], match[2] or match[3]
    return f" {'reactive' * (kind in 'RQ')} {'import' if sign == '+' else 'export'} "


def quality_of(text: str, column: Label) -> int | None:
    """What a flag means in this column, or None where that is not known."""
    flag, tags = plain(text), label(text).tags
    if "negation" in tags and len(words := words_of(text)) > 1:
        if tags & {"estimated", "substituted"} and "actual" not in tags:
            return ACTUAL
        if "actual" in tags and not re.search("valid[ae][tedo]|validier", " ".join(words)):
            return ESTIMATED  # what is only not validated yet has still been measured
    for tag, quality in (("substituted", SUBSTITUTED), ("estimated", ESTIMATED)):
        if tag in tags:
            return quality
        if column.has(tag) and not column.has("actual") and flag in (*YES, "f"):
            return quality if flag != "f" else ACTUAL
    if not column.has("quality", "estimated", "substituted"):
        return ACTUAL
    if "missing" in tags:
        return NO_VALUE
    code = re.sub(r"^([efs])\d\d$", r"\1", flag)  # NEM12 adds the method's number
    for quality, codes in enumerate(QUALITY_CODES.values()):
        if code in codes:
            return quality
    return ACTUAL if not flag or "actual" in tags else None
