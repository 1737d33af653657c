"""What a tree's attributes say, as typed objects.

The attributes carry these facts, because they stay with the results when a user selects from a tree, or saves it and
opens it again. So they are parsed here, when a tree is handed in to be judged. Judging and reports read the result.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel

from campaign.errors import InputError
from campaign.plugins.c.target.processor import Processor
from campaign.signals.acquisition import Acquisition, Conditions
from campaign.spec.schema import SearchMode
from campaign.standard.kind import Kind
from campaign.standard.registry import kind_named
from campaign.standard.rules import EDITIONS, Limits, Rules
from campaign.store.format.findings import parse_findings
from campaign.store.format.manifest import Loss, conditions_from
from campaign.store.format.variables import NOT_RECORDED
from campaign.store.outdated import UpdatedFinding, brought_up_to_date
from campaign.tree.saving import decoded_attributes, with_decoded_attributes
from campaign.tree.unlisted import Unlisted

_STATED_CONDITIONS = ("phases", "initial_phase", "anti_alias", "adc_range", "channel_delay")


class EstimatorCode(BaseModel):
    """The provenance of one estimator's code: its algorithm, language, file hashes and compilers."""

    labels: dict[str, str]
    """Its label in each class."""
    algorithm: str
    language: str
    """The name of its plug-in language. Empty if it is no plug-in."""
    hashes: dict[str, str]
    """The SHA-256 of each of its files, by name."""
    version: str
    """What its numbers depend on besides those files."""
    compilers: list[str]


class CampaignFacts(BaseModel):
    """The facts about a whole campaign, such as its spec, seed and versions, from the root of its results tree."""

    name: str
    standard: str
    standard_name: str
    run_as: str = ""
    """The editions under which some tests ran, if they are judged by another."""
    spec: str
    seed: int
    screen: bool = False
    """Whether the latest submit had --screen, which stops testing a configuration once it has failed."""
    versions: list[dict[str, str]]
    worker_versions: list[dict[str, str]] = []
    source_hashes: dict[str, str]
    """The name of each of the user's files, by its SHA-256."""
    computed_on: list[str] = []
    """The days of the store's `History`."""
    computed_by: list[str] = []
    """The releases of the store's `History`."""
    estimator_code: list[EstimatorCode] = []


class DeviceResults(BaseModel):
    """What a device was scored on in one test, and what was wrong with its reports there."""

    acquisitions: list[Acquisition]
    trials: int
    losses: list[Loss]
    remarks: list[str]
    distrusted: bool


class Asked(BaseModel):
    """The estimators, acquisitions and trials that the latest spec asks for in one test, and the devices scored in it.

    It refers to labels and values, not to positions, so it stays valid after a selection from the results.
    """

    labels: list[str]
    acquisitions: list[Acquisition]
    trials: int
    devices: dict[str, DeviceResults] = {}


@dataclass(frozen=True, kw_only=True)
class GroupFacts:
    """The facts about one test's results, such as its rules, limits and settings, from its dataset's attributes."""

    name: str
    kind: type[Kind]
    rules: Rules
    settings: Mapping[str, Any]
    limits: Limits
    not_comparable: Sequence[str]
    """The metrics that were measured under the conditions of an edition other than that of `rules`."""
    not_recorded: Sequence[str]
    """The variables that the store has no values of. None of them counts as missing."""
    conditions: Conditions
    stated_conditions: Mapping[str, Any]
    """The conditions that make a test easier or harder, as a summary's column `settings` gives them."""
    listed_axes: set[str]
    """The acquisition axes that the attributes name. A tree that an earlier release saved lacks those added since."""
    estimator_keys: Sequence[str]
    """The names of the coordinates that describe an estimator, such as label, algorithm and cycles."""
    stored_trials: int
    """The number of trials in the store, whatever has been selected."""
    asked: Asked
    search: SearchMode
    """The search that the latest spec asks for. It is "off" in a test that has no findings."""
    unlisted: Unlisted | None
    """The gaps and the stored failures that count for this test, if there are any."""
    selected_axes: Sequence[str]
    """The test's axes that were narrowed to one value, and kept their dimension."""
    hidden_kinds: Mapping[str, Sequence[str]]
    """By label, the kinds of test in its class and rate that were run, and that filters hide wholly or in part."""
    outdated_latency: Sequence[str]
    """The labels of the estimators whose latency the next submit corrects."""
    processors: Mapping[str, Processor]
    """By label, the target of each estimator that has one."""

    @cached_property
    def as_run(self) -> Kind:
        """The test with its settings as they ran."""
        return self.kind.model_validate(self.settings)


def is_test(results: xr.DataTree | xr.Dataset) -> bool:
    """Tell whether a node or a dataset holds one test's results, and is not a parent such as the tree's root."""
    return "kind" in results.attrs


def tests_in(results: xr.DataTree | xr.Dataset) -> list[xr.Dataset]:
    """Return the dataset of each test in a results tree, or in any part of one, in the spec's order."""
    if not isinstance(results, xr.DataTree | xr.Dataset):
        raise InputError(f"expected the tree that open_results gives, or a group of it; got {type(results).__name__}")
    datasets = [node.to_dataset() for node in results.subtree] if isinstance(results, xr.DataTree) else [results]
    return [with_decoded_attributes(dataset) for dataset in datasets if is_test(dataset)]


def is_campaign(tree: xr.DataTree) -> bool:
    """Tell whether a node is the root of a campaign's tree, and not a part that was taken from it."""
    return "name" in tree.attrs and "standard" in tree.attrs


def campaign_facts(tree: xr.DataTree) -> CampaignFacts:
    """Parse the attributes of a results tree's root into typed facts about the campaign."""
    return CampaignFacts.model_validate(decoded_attributes(tree.attrs))


def _kind_in(attrs: Mapping[str, Any]) -> type[Kind]:
    """Return the kind of test that a dataset's attributes name. A compound kind comes before the plain one."""
    return kind_named(attrs.get("compound_kind", attrs["kind"]))


def group_facts(test: xr.Dataset) -> GroupFacts:
    """Parse the attributes of one test's dataset into typed facts, with defaults for those that are absent."""
    attrs = decoded_attributes(test.attrs)
    unlisted = attrs.get("unlisted")
    return GroupFacts(
        name=attrs["test"],
        kind=_kind_in(attrs),
        rules=Rules(attrs["standard"], attrs["class"], attrs["nominal_frequency"], attrs["reporting_rate"]),
        settings=attrs["settings"],
        limits=attrs["limits"],
        not_comparable=attrs.get("not_comparable", ()),
        not_recorded=[str(name) for name, variable in test.variables.items() if NOT_RECORDED in variable.attrs],
        conditions=conditions_from(attrs),
        stated_conditions={name: attrs.get(name) for name in _STATED_CONDITIONS},
        listed_axes={name for acquisition in attrs["latest"]["acquisitions"] for name in acquisition},
        estimator_keys=attrs["estimator_keys"],
        stored_trials=attrs["trials"],
        asked=Asked.model_validate(attrs["latest"]),
        search=attrs.get("search", "off"),
        unlisted=Unlisted.model_validate_json(unlisted) if unlisted else None,
        selected_axes=attrs.get("selected_axes", ()),
        hidden_kinds=attrs.get("hidden_kinds", {}),
        outdated_latency=attrs.get("outdated_latency", ()),
        processors={label: Processor(**keys) for label, keys in attrs.get("processors", {}).items()},
    )


def findings_in(test: xr.Dataset) -> list[UpdatedFinding]:
    """Return the findings of the worst-case search from a test's dataset, or [] if it has none.

    They are parsed apart from the test's other facts, because they can be very large.
    """
    if "findings" not in test.attrs:
        return []
    labels, algorithms = np.broadcast_arrays(test.variables["label"].values, test.variables["algorithm"].values)
    by_label = dict(zip(labels.flat, algorithms.flat, strict=True))
    return brought_up_to_date(parse_findings(test.attrs["findings"]), _kind_in(test.attrs), by_label)


def attribute_of(test: xr.Dataset, name: str) -> Any:
    """Return an attribute of a test's dataset by a name that a user gave, such as reporting_rate, or None."""
    return test.attrs.get(name)


def with_unlisted(test: xr.Dataset, unlisted: Unlisted) -> xr.Dataset:
    """Return a test's dataset with an attribute for results that count although the spec does not list their points.

    These are the ranges between the spec's points that are to be searched, and failures stored under earlier specs.
    """
    return test.assign_attrs(unlisted=unlisted.model_dump_json())


def with_selected_axis(test: xr.Dataset, axis: str) -> xr.Dataset:
    """Return a test's dataset with a note in its attributes that `axis` was narrowed to one value."""
    return test.assign_attrs(selected_axes=[*test.attrs.get("selected_axes", ()), axis])


def with_hidden_kinds(test: xr.Dataset, by_label: Mapping[str, Sequence[str]]) -> xr.Dataset:
    """Return a test's dataset with a note of the kinds of test that filters hide, by estimator label.

    A report then does not say that those were never run.
    """
    return test.assign_attrs(hidden_kinds=by_label)


def only_the_grid(test: xr.Dataset) -> xr.Dataset:
    """Return a test's dataset without search findings or results from outside the spec, to judge its grid alone."""
    kept = {name: value for name, value in test.attrs.items() if name not in ("findings", "unlisted")}
    return test.drop_attrs(deep=False).assign_attrs(kept)


def with_limits(test: xr.Dataset, edition: str, limits: Limits, not_comparable: Sequence[str]) -> xr.Dataset:
    """Return a test's dataset with the limits of another edition of the standard than the one that it ran under.

    `not_comparable` lists the metrics that the new edition measures under other conditions.
    """
    return with_decoded_attributes(test).assign_attrs(standard=edition, limits=limits, not_comparable=not_comparable)


def root_of(tree: xr.DataTree) -> xr.Dataset:
    """Return an empty dataset with a tree's root attributes, to be the root of a new tree of the same campaign."""
    return xr.Dataset(attrs=tree.attrs)


def with_edition(root: xr.Dataset, edition: str, *, run_as: Sequence[str]) -> xr.Dataset:
    """Return a tree's root with a note that its tests are judged by `edition`, but ran under the editions `run_as`."""
    return root.assign_attrs(standard=edition, standard_name=EDITIONS[edition], run_as=" and ".join(run_as))
