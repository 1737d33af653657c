"""`campaign list` and the manual's reference page. Both are generated from the declarations of the keys."""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass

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
    name: str
    model: type[BaseModel]
    about: str = ""

    @property
    def paragraphs(self) -> list[str]:
        return (self.about or inspect.cleandoc(self.model.__doc__ or "")).split("\n\n")

    def rows(self) -> Iterator[tuple[str, str, str]]:
        """Yield each key's name, default and meaning."""
        for name, field in key_fields(self.model).items():
            default = "required" if field.is_required() else field.default
            if isinstance(default, tuple):
                default = default[0] if len(default) == 1 else default or None
            axis = " Axis." if AXIS in field.metadata and name != "files" else ""
            meaning = " ".join((field.description or "").split()) + axis
            yield name, "" if default is None or field.default_factory else show(default), meaning


def _topics() -> dict[str, list[Topic]]:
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


def _windows() -> str:
    return ", ".join(f"{name}({', '.join(keys)})" if keys else name for name, keys in WINDOWS.items())


def print_listing(name: str | None) -> None:
    console, topics = console_for(), _topics()
    if name:
        known = {topic.name: topic for group in topics.values() for topic in group}
        if (topic := known.get(name) or known.get(plain(name))) is None:
            raise InputError(f"there is no algorithm, test or table {name!r}; {suggest(name, known)}")
        console.print("\n\n".join(p if p[:1].isdigit() else " ".join(p.split()) for p in topic.paragraphs) + "\n")
        table = Table("key", "default", "meaning", box=None, pad_edge=False)
        for row in topic.rows():
            table.add_row(*row)
        console.print(table if table.rows else "It has no keys of its own.")
        return
    for heading, group in topics.items():
        console.print(heading, style="bold")
        table = Table(box=None, show_header=False)
        table.add_column(style="cyan", no_wrap=True)
        for topic in group:
            keys = ", ".join(
                f"{key}={default}" if default not in ("", "required") else key for key, default, _ in topic.rows()
            )
            about = " ".join(topic.paragraphs[0].split())
            table.add_row(topic.name, f"{about}\nKeys: {keys}" if keys else about)
        console.print(table, "")
    console.print("Windows", style="bold")
    console.print(Padding(_windows(), (0, 1)))
    console.print("\nFor the meaning of each key: campaign list NAME")


def _key_table(topic: Topic, first_with: dict[tuple[str, str, str], str]) -> list[str]:
    """Return a topic's keys as Markdown. A row that an earlier topic has, by `first_with`, becomes a link to it."""
    keys_by_topic: dict[str, list[str]] = {}
    for row in topic.rows():
        owner = first_with.setdefault(row, topic.name)
        text = "| `{}` | {} | {} |".format(*row) if owner == topic.name else f"`{row[0]}`"
        keys_by_topic.setdefault(owner, []).append(text)
    own = keys_by_topic.pop(topic.name, None)
    shared = [f"{', '.join(keys)} (see [{owner}](#{owner}))" for owner, keys in keys_by_topic.items()]
    table = ["", "| Key | Default | Meaning |", "|---|---|---|", *own] if own else []
    return table + (["", f"Shared keys: {'; '.join(shared)}."] if shared else [])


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
        for topic in (topic for topic in group if topic.name not in installed()):
            lines += ["", f"### `{topic.name}`", "", "\n\n".join(topic.paragraphs)]
            lines += _key_table(topic, first_with if heading == "Tests" else {})
    how = 'Write a window with parameters as `"kaiser(8)"` or `{name = "kaiser", beta = 8}`. They are SciPy\'s.'
    return "\n".join([*lines, "", "## Windows", "", f"{_windows()}.", "", how, ""])
