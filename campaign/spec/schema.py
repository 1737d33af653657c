"""The keys of a spec, other than those of one algorithm or one kind of test."""

import re
import sys
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, create_model

from campaign.keys import Axis, Keys, NonNegative, NumberOrInfinity, Positive, Whole, choose, one_of
from campaign.plugins.code import DEFAULT_TIME_LIMIT
from campaign.signals.acquisition import ACQUISITION_AXES
from campaign.standard.background import Background
from campaign.standard.rules import EDITIONS

MAX_TRIALS = 10_000_000
MAX_SAMPLING_RATE = 2_000_000
WINDOWS = sys.platform == "win32"

SearchMode = Literal["auto", "all", "off"]


def edition_of(value: Any) -> str:
    """Return the year of the standard's edition that a spec gives by year or by name. Raises ValueError if unknown."""
    text = re.sub(r"\.0$|std|[^a-z0-9]", "", str(value).lower())
    for year, name in EDITIONS.items():
        full_name = re.sub(r"[^a-z0-9]", "", name.lower())
        is_part_of_name = len(text) > 6 and text.removesuffix(year) in full_name
        end_of_number = full_name[-6:-4]  # the two characters before the year tell the editions apart
        if text == year or (is_part_of_name and text.endswith((year, end_of_number))):
            return year
    raise ValueError(f"unknown edition {value!r:.60}; choose from {', '.join(EDITIONS)}")


def _among(*allowed: int) -> AfterValidator:
    """Make a validator that refuses any integer but the allowed ones."""

    def check(value: int) -> int:
        if value not in allowed:
            raise ValueError(f"it must be {' or '.join(map(str, allowed))}, got {value}")
        return value

    return AfterValidator(check)


def _text(value: Any) -> str:
    """Return a name or label as stripped text. Raises ValueError unless it is one line of 1 to 200 characters."""
    text = str(value).strip() if isinstance(value, str | int | float) else ""
    if not 0 < len(text) <= 200 or not text.replace("\xa0", " ").isprintable():
        raise ValueError(f"expected one line of text, up to 200 characters, got {value!r:.60}")
    return text


def windows_objection(name: str) -> str | None:
    """Say why Windows cannot have a folder of this name, in words that follow "Windows". None if it can."""
    if character := re.search(r'[<>:"|?*]', name):
        return f"allows no {character[0]} in a name"
    if device := re.match(r"(?i)(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\.|$)", name):
        return f"keeps {device[1].upper()} for a device"
    return "drops a dot at the end of a name" if name.endswith(".") else None


def _folder_name(name: str) -> str:
    """Return a name unchanged if it can be a folder's name in a store, and otherwise raise ValueError."""
    if re.search(r"[/\\]|^\.|^__|^zarr\.json$", name) or len(name.encode()) > 200:
        raise ValueError(f"{name!r:.60} becomes a folder's name, so keep it short, with no slash or leading . or __")
    if WINDOWS and (objection := windows_objection(name)):
        raise ValueError(f"{name!r:.60} becomes a folder's name, and Windows {objection}; choose another")
    return name


def _in_seconds(time: float) -> float:
    """Return a processing time unchanged, or raise ValueError if it is so large that it must be in milliseconds."""
    if time >= 1:  # over the longest latency that any class allows
        raise ValueError(f"it is in seconds, and under 1; for {time:g} ms write {time / 1000:g}")
    return time


def _search_mode(value: Any) -> str:
    """Read the key `search` as "auto", "all" or "off". Switches such as true and false are accepted too."""
    return choose(value, get_args(SearchMode), {"false": "off", "none": "off", "true": "auto", "on": "auto"})


Text = Annotated[str, BeforeValidator(_text)]
Name = Annotated[Text, AfterValidator(_folder_name)]
Classes = Axis[Annotated[str, one_of("P", "M", protection="P", measurement="M", class_p="P", class_m="M")]]
SamplingRates = Axis[Annotated[Positive, Field(le=MAX_SAMPLING_RATE)]]
TimeLimit = Annotated[Positive, Field(le=1e6)]


class CampaignKeys(Keys):
    """The keys at the top of a spec, which hold for the whole campaign."""

    name: Name | None = None
    """Names the store and the page. Default: the file's stem."""
    standard: Annotated[str, BeforeValidator(edition_of)] = "2018"
    """2011, 2014 or 2018, or the edition's full name."""
    classes: Classes = Field(("P", "M"), alias="class")
    """Performance class: P or M."""
    nominal_frequency: Annotated[Whole, _among(50, 60)] = 50
    """50 or 60 (Hz)."""
    reporting_rate: Axis[Whole] = ()
    """Frames per second, among the standard's. Default: the nominal frequency."""
    sampling_rate: SamplingRates = ()
    """Samples per second. Required, unless each estimator has its own."""
    phases: Annotated[Whole, _among(1, 3)] = 1
    """1, or 3 for a balanced input scored on the positive sequence."""
    trials: Annotated[Whole, Field(ge=1, le=MAX_TRIALS)] = 20
    """Random trials per point."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    """Seeds the phases and the noise."""
    initial_phase: Annotated[str, one_of("random", "zero", **{"0": "zero"})] = "random"
    """random: each tone and modulation starts anywhere in [0, 2 pi). zero: the standard's formulas as written."""
    duration: Positive | None = None
    """Scored seconds per point of the steady and modulation tests. Default: the standard's dwell."""
    processing_time: Annotated[NonNegative, AfterValidator(_in_seconds)] = 0.0
    """Seconds to compute and to send a report, which are added to every estimator's latency."""
    suite: bool = False
    """Run the whole suite beside the named tests. A named test of the same name replaces the suite's."""
    search: Annotated[SearchMode, BeforeValidator(_search_mode)] = "auto"
    """auto: search each configuration that passes the whole suite. all: every cell. off: nothing is compliant."""
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT
    """Seconds that your own code may take for one trial of one point."""


_AXIS_KEYS: dict[str, Any] = {
    name: (Axis[axis.accepts], Field((axis.default,), description=axis.help))  # type: ignore[name-defined]
    for name, axis in ACQUISITION_AXES.items()
}


class AcquisitionKeys(create_model("AxisKeys", __base__=Keys, **_AXIS_KEYS)):  # type: ignore[misc]
    """The keys of a spec's [acquisition] table, which say how the signal is sampled: noise, converter and filter."""

    adc_range: Annotated[Positive, Field(ge=1e-6)] | None = None
    """Full scale in rated peaks, where samples clip. Default: 1.25 with adc_bits, else no clipping."""
    anti_alias: Any = "ideal"
    """ideal drops tones at or over Nyquist; none folds them; {order, cutoff} is a Butterworth filter."""
    channel_delay: Any = None
    """Seconds by which each phase is sampled late, as in {a = 0, b = 52e-6, c = 104e-6}. Fixed and known: no axis."""


class EstimatorKeys(Keys):
    """The keys that every [[estimator]] table may have, whatever its algorithm."""

    label: Text | None = None
    """Its name in reports. Default: made from the algorithm and its keys."""
    classes: Classes = Field((), alias="class")
    """The classes to run it in. Default: the campaign's."""
    sampling_rate: SamplingRates = ()
    """Replaces the campaign's."""
    time_limit: TimeLimit | None = None
    """Replaces the campaign's."""
    files: Axis[str] = ()
    """More files that your own code needs, in or under its folder. Patterns such as "src/*.c" work."""


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class TestKeys(Keys):
    """The keys that every [[test]] table may have, whatever its kind."""

    __test__ = False  # not one of pytest's

    name: Name | None = None
    """Lets one kind appear twice. Default: the kind, followed by what a compound test adds."""
    classes: Classes = Field((), alias="class")
    """The classes to run it in. Default: the campaign's."""
    limits: dict[str, Annotated[NumberOrInfinity, Field(gt=0)]] = Field(default_factory=dict)
    """Replace the standard's, by metric and in its unit, as in {tve = 0.5, fe = 0.002}. inf lifts one."""
    background: Annotated[tuple[Background, ...], BeforeValidator(_as_list)] = ()
    """Harmonics, an interferer or an offset to add, which is beyond the standard. A list makes a test of each."""
