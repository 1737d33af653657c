"""`campaign list` and the manual's reference page. Both are generated from the declarations of the keys."""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from pydantic import BaseModel
from rich.padding import Padding
from rich.table import Table

from campaign.cli.output import console_for
from campaign.errors import InputError, suggest
from campaign.estimators.kernels.windows import WINDOWS
from campaign.estimators.registry import BUILT_IN
from campaign.keys import AXIS, plain
from campaign.plugins.adapter import Plugin
from campaign.plugins.c.build import Build
from campaign.plugins.convention import Convention, Counts
from campaign.plugins.packages import find_algorithm, installed
from campaign.signals.butterworth import Butterworth
from campaign.signals.channel_delay import ChannelDelay
from campaign.spec.labels import show
from campaign.spec.problems import key_fields
from campaign.spec.schema import AcquisitionKeys, CampaignKeys, EstimatorKeys, TestKeys
from campaign.standard.background import Background
from campaign.standard.registry import KINDS


@dataclass(frozen=True)
class Topic:
    """One entry of `campaign list` and the reference page: a table of a spec, an algorithm or a test, with its keys."""

    name: str
    model: type[BaseModel]
    about: str = ""
    """The description, if it is not the model's docstring."""

    @property
    def paragraphs(self) -> list[str]:
        """The paragraphs of the topic's description."""
        return (self.about or inspect.cleandoc(self.model.__doc__ or "")).split("\n\n")

    def rows(self) -> Iterator[tuple[str, str, str]]:
        """Yield the name, the default and the meaning of each of the topic's keys, as text."""
        for name, field in key_fields(self.model).items():
            default = "required" if field.is_required() else field.default
            if isinstance(default, tuple) and len(default) <= 1:  # an axis with one value, or with none
                default = default[0] if default else None
            default_text = "" if default is None or field.default_factory else show(default)
            meaning = " ".join((field.description or "").split())
            if AXIS in field.metadata and name != "files":
                meaning += " Axis."
            yield name, default_text, meaning


def _topics() -> dict[str, list[Topic]]:
    """Return every table, algorithm and test that `campaign list` describes, by the heading that it comes under."""
    return {
        "Tables of a spec": [
            Topic("spec", CampaignKeys, "Keys at the top of the file."),
            Topic("acquisition", AcquisitionKeys, "The [acquisition] table. The default is ideal."),
            Topic("anti_alias", Butterworth, "A Butterworth filter as the value of anti_alias."),
            Topic("channel_delay", ChannelDelay, "The value of channel_delay, for a converter that scans the phases."),
            Topic("estimator", EstimatorKeys, "Keys of every [[estimator]], beside algorithm and that one's own keys."),
            Topic("test", TestKeys, "Keys of every [[test]], beside kind and that one's own keys."),
            Topic("background", Background),
        ],
        "Algorithms": [
            *(Topic(name, model) for name, model in BUILT_IN.items()),
            *(Topic(name, find_algorithm(name)) for name in installed()),
            Topic("own", Plugin),
            Topic("convention", Convention, "The keys of your own estimator's convention table."),
            Topic("counts", Counts, "The keys of the convention's counts table, for integer outputs."),
            Topic("build", Build, "The keys of the build table of your own C or C++ code."),
        ],
        "Tests": [Topic(name, model) for name, model in KINDS.items()],
    }


def _windows_text() -> str:
    """List the window functions in one line, each with its parameters, as in "hann, kaiser(beta)"."""
    return ", ".join(f"{name}({', '.join(keys)})" if keys else name for name, keys in WINDOWS.items())


def print_listing(name: str | None) -> None:
    """Print the keys of the algorithm, test or table with this name, or with no name an overview of them all."""
    if name:
        _print_topic(_find_topic(name))
    else:
        _print_overview()


def _find_topic(name: str) -> Topic:
    """Return the algorithm, test or table with this name. Raises InputError, with near matches, if there is none."""
    known = {topic.name: topic for topic in chain.from_iterable(_topics().values())}
    topic = known.get(name) or known.get(plain(name))
    if topic is None:
        raise InputError(f"there is no algorithm, test or table {name!r}; {suggest(name, known)}")
    return topic


def _print_topic(topic: Topic) -> None:
    """Print the description of one algorithm, test or table, and the default and meaning of each of its keys."""
    console = console_for()
    paragraphs = []
    for paragraph in topic.paragraphs:
        is_numbered_list = paragraph[:1].isdigit()
        paragraphs.append(paragraph if is_numbered_list else " ".join(paragraph.split()))
    console.print("\n\n".join(paragraphs) + "\n")
    table = Table("key", "default", "meaning", box=None, pad_edge=False)
    for row in topic.rows():
        table.add_row(*row)
    console.print(table if table.rows else "It has no keys of its own.")


def _print_overview() -> None:
    """Print a summary and the keys of every table, algorithm and test, and then the window functions."""
    console = console_for()
    for heading, topics in _topics().items():
        console.print(heading, style="bold")
        table = Table(box=None, show_header=False)
        table.add_column(style="cyan", no_wrap=True)
        for topic in topics:
            keys = ", ".join(
                f"{key}={default}" if default not in ("", "required") else key for key, default, _ in topic.rows()
            )
            about = " ".join(topic.paragraphs[0].split())
            table.add_row(topic.name, f"{about}\nKeys: {keys}" if keys else about)
        console.print(table, "")
    console.print("Windows", style="bold")
    console.print(Padding(_windows_text(), (0, 1)))
    console.print("\nFor the meaning of each key: campaign list NAME")


def _key_table(topic: Topic, first_with: dict[tuple[str, str, str], str]) -> list[str]:
    """Return the Markdown lines of a topic's table of keys. A key that an earlier topic describes becomes a link.

    `first_with` maps each row of (key, default, meaning) to the first topic that has it. New rows are added to it.
    """
    own_rows = []
    shared_by_owner: dict[str, list[str]] = {}
    for row in topic.rows():
        key, default, meaning = row
        owner = first_with.setdefault(row, topic.name)
        if owner == topic.name:
            own_rows.append(f"| `{key}` | {default} | {meaning} |")
        else:
            shared_by_owner.setdefault(owner, []).append(f"`{key}`")
    lines = []
    if own_rows:
        lines += ["", "| Key | Default | Meaning |", "|---|---|---|", *own_rows]
    if shared_by_owner:
        links = [f"{', '.join(keys)} (see [{owner}](#{owner}))" for owner, keys in shared_by_owner.items()]
        lines += ["", f"Shared keys: {'; '.join(links)}."]
    return lines


def reference_page() -> str:
    """Return the text of docs/reference.md."""
    lines = [
        "# Reference: every key",
        "",
        "Made by `make docs` from the keys' declarations; `campaign list NAME` prints the same.",
        "Every key of an algorithm is an axis. A test's axis that is left out takes the standard's sweep.",
    ]
    for heading, group in _topics().items():
        lines += ["", f"## {heading}"]
        first_with: dict[tuple[str, str, str], str] = {}
        for topic in group:
            if topic.name in installed():  # the manual describes only what is built in
                continue
            lines += ["", f"### `{topic.name}`", "", "\n\n".join(topic.paragraphs)]
            lines += _key_table(topic, first_with if heading == "Tests" else {})
    how = 'Write a window with parameters as `"kaiser(8)"` or `{name = "kaiser", beta = 8}`. They are SciPy\'s.'
    return "\n".join([*lines, "", "## Windows", "", f"{_windows_text()}.", "", how, ""])
