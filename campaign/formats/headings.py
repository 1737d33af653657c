"""Finding the quantity that a column holds from its heading, in recordings and in a device's reports.

`quantity_of` names the one quantity that a heading states, in whatever order its words come. The other functions
help to choose where that finds no column for a quantity, or several.
"""

import re
from collections.abc import Sequence

from campaign.errors import suggest
from campaign.formats.units import SCALES, ColumnUnit, measured_as, unit_from, unit_words

MEASURED = ("magnitude", "angle", "frequency", "rocof")

# The first match counts, so that "Rate of change of frequency" is not a frequency, nor "Time status" a time.
_KEYWORDS = {
    "status": {"status", "stat"},
    "valid": {"valid"},
    "rocof": {"rocof", "dfdt", "dfreq", "change", *SCALES["rocof"]},
    "angle": {"angle", "ang", "phi", "theta", "vpha", "ipha"},
    "magnitude": {"magnitude", "mag", "amplitude", "rms", "vphm", "iphm"},
    "frequency": {"frequency", "freq", "hz"},
    "fraction": {"fraction", "fracsec", "frac"},
    "time": {"time", "timestamp", "datetime", "utc", "epoch", "unix", "soc"},
    "date": {"date"},
    "real": {"real", "re"},
    "imaginary": {"imaginary", "imag", "im"},
}
_SHORT_NAMES = {"t": "time", "seconds": "time", "f": "frequency", "phase": "angle"}  # with at most a unit after them
_FIRST_WORDS = {
    "time": ("time", "timestamp", "t", "seconds"),
    "frequency": ("frequency", "freq", "f"),
    "magnitude": ("magnitude", "mag", "amplitude", "voltage", "rms"),
}
_FILLERS = {"in", "stamp", "utc", "gmt", "local", "epoch", "unix"}
_NUMBERED = (*MEASURED, "real", "imaginary", "status", "valid")
_OTHER_QUANTITIES = {"error", "nominal", "quality", "zone"}
_NOT_REPORTED = _OTHER_QUANTITIES | {"err", "base", "sampling", "reporting", "latency", "received", "arrival"}
_NOT_RECORDED = _OTHER_QUANTITIES | {"rocof", "dfdt", "rate", "dev", "deviation"}


def words_of(text: str) -> list[str]:
    """Split a heading or a unit into words in lower case. "Hz/s", "hz_per_s" and "Hz/sec" give the same word."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", text).lower().replace("p.u", "pu")
    text = re.sub(r"(hz|rad)(?: ?/ ?|[ _]per[ _]|_)s(?:ec(?:ond)?)?\b", r"\1/s", text)
    text = re.sub(r"\b(t|time|timestamp)/s\b", r"\1 s", text)
    text = re.sub(r"d[ _]?f[ /_]*dt", "dfdt", text)
    text = re.sub(r"(?<![a-z])(k?[va])(rms|pk|peak)\b", r"\1 \2", text)
    return re.findall(r"[^\W_]+(?:/s\b)?|[%\N{DEGREE SIGN}]", text)


def parse_unit(quantity: str, text: str) -> ColumnUnit:
    """Parse the unit that a user gives for a quantity, such as "kV,peak" for "magnitude".

    Raises ValueError for an unknown word, or for two scales at once.
    """
    words, known = words_of(text) or [""], unit_words(quantity)
    for word in words:
        if word not in known:
            raise ValueError(f"{word!r} is not a unit of this quantity; {suggest(word, known)}")
    if sum(word in SCALES[measured_as(quantity)] for word in words) > 1:
        raise ValueError("it gives two units; keep one")
    return unit_from(quantity, words)


def source_of(heading: str) -> str:
    """Return the part of a column heading that names the PMU or channel: "pmu 1 v1" for "PMU 1 V1 Mag (kV)"."""
    without_bracketed_unit = re.sub(r"[(\[][^()\[\]]*[)\]]$", "", heading)
    words = words_of(without_bracketed_unit)
    quantity = numbered_quantity_of(heading) or ""
    if quantity and not quantity_of(words):
        words = _without_joined_names(words)
    # A single letter is a unit only at the end. Elsewhere it is a name, as in "Phase A Mag".
    units = {word for word in unit_words(quantity) if len(word) > 1 or word == words[-1]}
    quantity_words = {*_SHORT_NAMES, "true", "rate", "of", "mhz"}.union(*_KEYWORDS.values())
    return " ".join(word for word in words if word not in units and word not in quantity_words)


def _without_joined_names(words: Sequence[str]) -> list[str]:
    """Take a quantity's name off the number that it is joined to: "mag1" gives "1", and "v1ang" gives "v1"."""
    names = "|".join(set(_SHORT_NAMES).union(*_KEYWORDS.values()))
    return [re.sub(rf"^({names})(?=\d)|(?<=\d)({names})$", "", word) for word in words]


def holds_another_quantity(heading: str) -> bool:
    """Tell whether a column heading names a quantity that is no part of a PMU's report, such as an error or latency."""
    return bool(_NOT_REPORTED.intersection(words_of(heading)))


def quantity_of(words: Sequence[str]) -> str | None:
    """Return the quantity that a heading's words state, such as "angle" or "true_frequency", or None."""
    if not words or _NOT_REPORTED.intersection(words):
        return None
    if words[0] == "true":
        quantity = quantity_of(words[1:])
        return f"true_{quantity}" if quantity in MEASURED else None
    for quantity, keywords in _KEYWORDS.items():
        if keywords.intersection(words):
            return None if quantity == "frequency" and "rate" in words else quantity
    if "mhz" in words:
        return "frequency"
    abbreviated = _SHORT_NAMES.get(words[0])
    if abbreviated and set(words[1:]) <= set(unit_words(abbreviated)):
        return abbreviated
    if len(words) == 1 and SCALES["fraction"].get(words[0], 1) < 1:  # a bare unit below a second, such as "ms"
        return "fraction"
    ends_with_angle_unit = len(words) > 1 and words[-1] in SCALES["angle"]
    return "angle" if ends_with_angle_unit else None


def numbered_quantity_of(heading: str) -> str | None:
    """Return the quantity that a heading states, also where a number is joined to it, as in "Mag1" or "V1Ang"."""
    words = words_of(heading)
    if quantity := quantity_of(words):
        return quantity
    letters = re.findall(r"[^\d ]+", " ".join(words))
    quantity = quantity_of(letters)
    return quantity if quantity in _NUMBERED and letters[0] != "phase" else None  # "Phase 1" is a conductor


def loose_quantity_of(heading: str) -> str | None:
    """Return the quantity that a column heading states or only hints at, such as "frequency" for "Grid f", or None."""
    if quantity := numbered_quantity_of(heading):
        return quantity
    words = words_of(heading)
    return next((quantity for quantity in _FIRST_WORDS if mentions(words, quantity)), None)


def begins_with(words: Sequence[str], quantity: str) -> bool:
    """Tell whether a heading's first word is a name of the quantity, as in "Time (ms)" or "f_Hz"."""
    return bool(words) and words[0] in _FIRST_WORDS.get(quantity, ())


def is_bare_name(words: Sequence[str], quantity: str) -> bool:
    """Tell whether a heading is a name of the quantity with at most a unit after it."""
    return begins_with(words, quantity) and set(words[1:]) <= {*unit_words(quantity), *_FILLERS}


def mentions(words: Sequence[str], quantity: str) -> bool:
    """Tell whether a column heading's words hint at a quantity, as "Grid f" does at the frequency.

    A hint is used only where no heading of the table states the quantity.
    """
    if _NOT_RECORDED.intersection(words):
        return False
    if quantity == "magnitude":
        return begins_with(words, quantity)
    if quantity == "frequency":
        return not {"f", "mhz", *_KEYWORDS[quantity]}.isdisjoint(words)
    return quantity == "time" and (begins_with(words, quantity) or not _KEYWORDS[quantity].isdisjoint(words))
