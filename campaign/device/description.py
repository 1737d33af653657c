"""Writing and reading export.json, which describes an export so fully that it can be scored without the spec's file."""

import base64
import json
from pathlib import Path
from typing import Any, Self

from campaign.device.records import Export, ExportLayout
from campaign.errors import InputError
from campaign.signals.acquisition import Acquisition, Conditions
from campaign.spec.resolved import Group, Spec
from campaign.standard.registry import Test, kind_named
from campaign.standard.rules import Rules
from campaign.store.format import manifest

DESCRIPTION = "export.json"
UNFINISHED = "export.unfinished"
"""The description's name until the last record is written."""

_VERSION = 1


class _SavedGroup(manifest.Stored):
    """One test in one class and at one reporting rate, in the form in which export.json holds it."""

    name: str
    rules: Rules
    kind: str
    settings: dict[str, Any]
    trajectory: str
    """A trajectory's table or a custom test's code, in base 64."""
    limits: dict[str, float]
    points: list[dict[str, float]]
    sampling_rates: list[float]

    @classmethod
    def of(cls, group: Group) -> Self:
        """Convert one test of a spec, in one class and at one reporting rate, to the form that export.json holds."""
        kind = group.test.kind
        return cls(
            name=group.test.name,
            rules=group.test.rules,
            kind=kind.name,
            settings=kind.settings(),
            trajectory=base64.b64encode(kind.recorded_table() or b"").decode(),
            limits=dict(group.limits),
            points=[dict(point) for point in group.points],
            sampling_rates=list(group.sampling_rates),
        )

    def group(self) -> Group:
        """Rebuild the spec's group from its saved form. It has no estimators."""
        kind = kind_named(self.kind).model_validate(self.settings).with_table(base64.b64decode(self.trajectory))
        test = Test(self.name, self.rules, kind.resolved(self.rules))
        return Group(test, self.limits, self.points, (), f"the {self.name} test", tuple(self.sampling_rates))


class _Saved(manifest.Stored):
    """The content of export.json: all that is needed to rebuild an export's records and their true values."""

    export_version: int
    method_revision: int
    layout: ExportLayout
    name: str
    standard: str
    trials: int
    conditions: Conditions
    acquisitions: list[Acquisition]
    groups: list[_SavedGroup]
    spec: str


def describe(export: Export) -> str:
    """Return the JSON text that describes an export, for its export.json."""
    spec = export.spec
    return _Saved(
        export_version=_VERSION,
        method_revision=manifest.METHOD_REVISION,
        layout=export.layout,
        name=spec.name,
        standard=spec.standard,
        trials=spec.trials,
        conditions=spec.conditions,
        acquisitions=list(spec.acquisitions),
        groups=[_SavedGroup.of(group) for group in spec.groups],
        spec=spec.text,
    ).model_dump_json()


def read_export(folder: Path) -> Export:
    """Load the export that `campaign export` wrote to a folder. Raises InputError if it is missing or unfinished.

    The spec of the returned export has no estimators, and its worst-case search is off.
    """
    if (folder / UNFINISHED).exists():
        raise InputError(f"{folder}: this export was interrupted, or is still running; run campaign export again")
    if not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder} is not an export, as it has no {DESCRIPTION}; name the --out of campaign export")
    return read_description(folder / DESCRIPTION)


def read_description(path: Path) -> Export:
    """Rebuild an export from its export.json. Raises InputError if that is damaged or from another release."""
    try:
        content = json.loads(path.read_bytes())
        if (content["export_version"], content["method_revision"]) != (_VERSION, manifest.METHOD_REVISION):
            raise InputError(f"{path} is from another release of pmu-campaign; use that release, or export again")
        saved = _Saved.model_validate(content)
        groups = [group.group() for group in saved.groups]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} cannot be read as an export's description; export again to a new folder") from None
    spec = Spec(
        name=saved.name,
        standard=saved.standard,
        trials=saved.trials,
        conditions=saved.conditions,
        acquisitions=saved.acquisitions,
        groups=groups,
        text=saved.spec,
        search="off",
        source=str(path),
    )
    return Export(spec, saved.layout)
