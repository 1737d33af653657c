"""Expanding a spec's [[estimator]] tables into estimators."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from campaign.errors import BadKeyError
from campaign.estimators.interface import Algorithm
from campaign.estimators.kernels.windows import WINDOWS
from campaign.estimators.registry import BUILT_IN
from campaign.keys import axis_values, plain
from campaign.plugins.adapter import Plugin
from campaign.plugins.c.build import Build, each_build
from campaign.plugins.code import PICKLE
from campaign.plugins.convention import Convention
from campaign.plugins.files import UserCode
from campaign.plugins.packages import OWN, find_algorithm, installed, package_sources
from campaign.plugins.python.algorithm_classes import complete, is_algorithm_class
from campaign.plugins.registry import language_of
from campaign.plugins.user_code import is_user_code, read_user_code, with_watched_files
from campaign.plugins.watched import fingerprints, mark_of
from campaign.spec.estimator import DEVICE, EstimatorSpec
from campaign.spec.labels import describe, flat_parameters, with_distinct_labels
from campaign.spec.problems import Problems, about, key_fields, missing_key, with_plain_keys
from campaign.spec.schema import CampaignKeys, EstimatorKeys
from campaign.spec.tap_file import tap_files

MAX_ESTIMATORS = 2000

_PLUGIN_KEYS = [key for key in key_fields(Plugin) if key != "build"]
"""The runner's own keys. `build` may instead be a key of the code; see `Language.is_build`."""
_ALGORITHM_ALIASES = {"i_ipdft": "iterative_ipdft", "cstfm": "cs_tfm", "fir_flattop": "fir_flat_top"}


@dataclass(frozen=True)
class ListedEstimator:
    """An estimator, with the classes, table and labelling that the spec gives it."""

    estimator_spec: EstimatorSpec
    classes: Sequence[str]
    table: str
    """Where in the spec the estimator comes from, as in "[[estimator]] 2", for messages."""
    labelled: bool
    """Whether the user gave it a label."""


class _Family(NamedTuple):
    """One algorithm of an [[estimator]] table, before its axes are expanded into single estimators."""

    base: EstimatorSpec
    """What the estimators share. It has no parameters and no sampling rate yet."""
    model: type[BaseModel]
    """The pydantic model that validates the algorithm's keys."""
    axes: dict[str, list[Any]]
    """The values of each key that the table gives."""
    user_code: UserCode | None = None


def read_estimators(
    tables: Sequence[Any], campaign: CampaignKeys, folder: Path, problems: Problems
) -> list[ListedEstimator]:
    """Expand a spec's [[estimator]] tables into one estimator for each combination of the values that they list.

    Files are looked for in `folder`. Errors are noted in `problems`, and the estimators that have them are left out.
    """
    entries: list[ListedEstimator] = []
    for number, table in enumerate(tables, 1):
        where = f"[[estimator]] {number}"
        with problems.within(where):
            reader = _TableReader(table, where, campaign, folder, problems)
            for entry in reader.entries(room=MAX_ESTIMATORS - len(entries)):
                entries.append(replace(entry, estimator_spec=replace(entry.estimator_spec, table=number)))
    if len({entry.estimator_spec.sampling_rate for entry in entries}) > 1:
        entries = [entry if entry.labelled else _with_rate_in_label(entry) for entry in entries]
    return _with_copy_numbers(entries)


def _vector_advice(keys: Mapping[str, Any]) -> str:
    """Write advice on passing a list of numbers to a user's code as one vector, for each key that holds such a list.

    A plain list in a spec is swept, so the code gets one number at a time.
    """
    sentences = []
    for key, value in keys.items():
        is_numbers = isinstance(value, list) and all(isinstance(item, int | float) for item in value)
        if is_numbers and key not in _PLUGIN_KEYS:
            sentences.append(
                f"{key} = {value} is an axis, so the code gets one number at a time; {key} = [{value}] passes a vector."
            )
    return " ".join(sentences)


def _parameters(keys: BaseModel) -> dict[str, Any]:
    """Convert an algorithm's validated keys to the JSON values that a store holds, leaving out a default of None."""
    values: dict[str, Any] = {}
    for name, field in type(keys).model_fields.items():
        if getattr(keys, name) is None and field.default is None:
            continue
        try:
            values |= keys.model_dump(mode="json", include={name}, by_alias=True)
        except ValueError:
            problem = f"{getattr(keys, name)!r:.60} cannot be stored"
            raise BadKeyError(name, f"{problem}; give a number, a text, a switch or a list of those") from None
    return values


def _with_rate_in_label(entry: ListedEstimator) -> ListedEstimator:
    label = f"{entry.estimator_spec.label} {describe('sampling_rate', entry.estimator_spec.sampling_rate)}"
    return replace(entry, estimator_spec=replace(entry.estimator_spec, label=label))


def _with_copy_numbers(entries: Sequence[ListedEstimator]) -> list[ListedEstimator]:
    """Raise the `copy` number of each estimator that would otherwise get the same hash in a store as a different one.

    Two estimators with the same algorithm, keys and sampling rate are still different if their source files differ, or
    if one performance class lists them under two labels.
    """
    by_key: dict[str, list[ListedEstimator]] = {}
    numbered = []
    for entry in entries:
        while any(_must_be_told_apart(entry, twin) for twin in by_key.get(entry.estimator_spec.key, ())):
            entry = replace(entry, estimator_spec=replace(entry.estimator_spec, copy=entry.estimator_spec.copy + 1))
        by_key.setdefault(entry.estimator_spec.key, []).append(entry)
        numbered.append(entry)
    return numbered


def _must_be_told_apart(entry: ListedEstimator, twin: ListedEstimator) -> bool:
    """Tell whether two estimators with equal keys have different source files, or two labels in one class."""
    has_own_label = entry.labelled and entry.estimator_spec.label != twin.estimator_spec.label
    shares_a_class = not set(entry.classes).isdisjoint(twin.classes)
    if has_own_label and shares_a_class:
        return True
    return _source_hashes(entry.estimator_spec) != _source_hashes(twin.estimator_spec)


def _source_hashes(estimator_spec: EstimatorSpec) -> dict[str, str]:
    """Return the hash of each of an estimator's files. For a pickle, whose bytes are unstable, give the version."""
    if PICKLE in estimator_spec.files:
        return estimator_spec.hashes | {PICKLE: estimator_spec.version}
    return estimator_spec.hashes


def of_class(entries: Sequence[ListedEstimator], performance_class: str) -> list[EstimatorSpec]:
    """Return one class's estimators, with distinct labels and without duplicates."""
    chosen: dict[str, EstimatorSpec] = {}
    for entry in entries:
        if performance_class in entry.classes:
            chosen.setdefault(entry.estimator_spec.key, entry.estimator_spec)
    return with_distinct_labels(list(chosen.values()))


def _is_one_list_value(key: str, value: Any, list_keys: Sequence[str]) -> bool:
    """Tell whether a key's value is a list that stands for one value, and not for an axis to sweep.

    That is a flat list for one of `list_keys`, or a window with its parameter, as in ["kaiser", 8].
    """
    if not isinstance(value, list | tuple) or not value:
        return False
    first, *rest = value
    if isinstance(first, list | tuple):
        return False
    if key in list_keys:
        return True
    is_window_with_parameters = key == "window" and bool(WINDOWS.get(str(first)))
    return is_window_with_parameters and bool(rest) and isinstance(rest[0], int | float)


class _TableReader:
    """A reader of one [[estimator]] table, which expands its algorithms, axes and sampling rates into estimators."""

    def __init__(self, table: Any, where: str, campaign: CampaignKeys, folder: Path, problems: Problems) -> None:
        """Start reading one [[estimator]] `table`, and validate the keys that every estimator has, such as `label`.

        `where` names the table in messages. `campaign` holds the keys at the top of the spec, which give defaults.
        Files are looked for in `folder`, and errors are noted in `problems`.
        """
        self._given = with_plain_keys(table)
        """The table's keys, from which those that every estimator has are taken out."""
        self._spelling = {plain(str(key)): str(key) for key in table}
        """Each key as the user wrote it."""
        self._where = where
        self._campaign = campaign
        self._folder = folder
        self._problems = problems
        shared = {key: self._given.pop(key) for key in key_fields(EstimatorKeys) if key in self._given}
        self._keys = problems.validate(EstimatorKeys, shared, where) or EstimatorKeys()

    def entries(self, room: int) -> Iterator[ListedEstimator]:
        """Yield an estimator for each combination of the table's algorithms, key values and sampling rates.

        `room` is the number of estimators that the spec may still add. To exceed it is an error.
        """
        if "algorithm" not in self._given:
            raise missing_key("algorithm", self._given)
        with about("algorithm"):
            algorithms = axis_values(self._given.pop("algorithm"))
        rates = tuple(dict.fromkeys(self._keys.sampling_rate or self._campaign.sampling_rate))
        for algorithm in algorithms:
            with self._problems.within(self._where):
                family = self._algorithm(algorithm)
                axes = family.axes
                count = math.prod(map(len, axes.values())) * max(1, len(rates))
                room -= count
                if room < 0:
                    raise BadKeyError(
                        " x ".join([*axes, "sampling_rate"]),
                        f"{count:,} more estimators exceed the limit of {MAX_ESTIMATORS:,}; use fewer",
                    )
                for values in product(*axes.values()):
                    with self._problems.within(self._where):
                        chosen = dict(zip(axes, values, strict=True))
                        estimator_spec = self._estimator(family, chosen)
                        label = self._label(estimator_spec, axes, several_algorithms=len(algorithms) > 1)
                        yield from self._at_rates(replace(estimator_spec, label=label), rates)
        if not rates:
            raise BadKeyError("sampling_rate", "this key is required; add it at the top of the spec, or here")

    def _at_rates(self, estimator_spec: EstimatorSpec, rates: Sequence[float]) -> Iterator[ListedEstimator]:
        """Yield the estimator at each sampling rate. With several rates, the rate is added to a label from the user."""
        classes = self._keys.classes or self._campaign.classes
        labelled = bool(self._keys.label)
        for rate in rates:
            entry = ListedEstimator(replace(estimator_spec, sampling_rate=rate), classes, self._where, labelled)
            yield _with_rate_in_label(entry) if labelled and len(rates) > 1 else entry

    def _algorithm(self, algorithm: Any) -> _Family:
        """Resolve one value of the key `algorithm`: a class, a user's code, or a built-in or installed name."""
        if isinstance(algorithm, Algorithm):
            name = type(algorithm).__name__
            raise BadKeyError("algorithm", f"pass the class {name} and not an instance; give its fields as keys")
        if is_algorithm_class(algorithm):
            return _Family(base=self._own_class(algorithm), model=algorithm, axes=self._field_axes(algorithm))
        if is_user_code(algorithm):
            return self._plugin(algorithm)
        return self._named_algorithm(str(algorithm))

    def _plugin(self, algorithm: Any) -> _Family:
        """Read the user's function or source file that `algorithm` names, and the axes that the table gives it."""
        user = self._user_code(algorithm)
        code = replace(user.code, time_limit=self._keys.time_limit or self._campaign.time_limit)
        keys = self._user_keys(user)
        base = EstimatorSpec(
            user.name,
            parameters={},
            sampling_rate=0,
            code=code,
            files=user.files,
            version=user.version,
            equal_versions=user.equal_versions,
            vector_advice=_vector_advice(keys),
            watched=fingerprints(user.watched),
        )
        axes = self._axes(keys, list_keys=())
        if "build" in axes and language_of(code).is_build(keys["build"]):
            builds: list[Any] = []
            with about("build"):
                for table in axes["build"]:
                    builds += each_build(with_plain_keys(table))
            axes["build"] = builds
        return _Family(base=base, model=Plugin, axes=axes, user_code=user)

    def _named_algorithm(self, given_name: str) -> _Family:
        """Look up a built-in or installed algorithm by name, with its version and the axes that the table gives it."""
        name = given_name if given_name in installed() else plain(given_name)
        name = _ALGORITHM_ALIASES.get(name, name)
        if name in BUILT_IN and (entry := installed().get(OWN + name)):
            self._problems.notices.append(f"{name} is a package's {entry.value}, and not the built-in method.")
            name = OWN + name
        model = find_algorithm(name)
        package = installed()[name].dist if name in installed() else None
        release = f"{package.name} {package.version}" if package else ""
        version = f"{release} {model.revision(self._campaign.standard)}"
        base = EstimatorSpec(name, parameters={}, sampling_rate=0, version=version.strip())
        if watched := fingerprints(package_sources(name)):
            marked = f"{base.version} {mark_of(watched)}"
            base = replace(base, version=marked, equal_versions=(base.version,), watched=watched)
        return _Family(base=base, model=model, axes=self._field_axes(model))

    def _user_code(self, algorithm: Any) -> UserCode:
        """Read the user's code that `algorithm` names, and prefix its name if a built-in method has the same one.

        The names must differ because the worst-case search examines built-in methods less closely.
        """
        with about("algorithm"):
            user = read_user_code(algorithm, self._folder, self._keys.files)
        return replace(user, name=OWN + user.name) if user.name in (*BUILT_IN, DEVICE) else user

    def _own_class(self, algorithm: type[Algorithm]) -> EstimatorSpec:
        """Check a user's `Algorithm` subclass, and describe it as an estimator with no keys or sampling rate yet."""
        with about("algorithm"):
            complete(algorithm)
        for field in key_fields(algorithm):
            if plain(field) in ("algorithm", *key_fields(EstimatorKeys)):
                problem = f"the field {field} of {algorithm.__name__} has the name of a key that every estimator has"
                raise BadKeyError("algorithm", f"{problem}; rename the field")
        user = self._user_code(algorithm)
        version = f"{user.version} {algorithm.revision(self._campaign.standard)}"
        return EstimatorSpec(user.name, parameters={}, sampling_rate=0, files=user.files, version=version.strip())

    def _field_axes(self, algorithm: type[Algorithm]) -> dict[str, list[Any]]:
        """Return the list of values that the table gives each field of an algorithm, by the field's own spelling."""
        fields = {plain(field): field for field in key_fields(algorithm)}
        given = self._problems.known_keys(self._given, [*fields, *key_fields(EstimatorKeys)], self._where)
        return self._axes({fields[key]: value for key, value in given.items()}, algorithm.list_keys)

    def _user_keys(self, user: UserCode) -> dict[str, Any]:
        """Return the table's keys for a user's code, with each of the code's own inputs spelt as the code spells it.

        If the code's inputs are known, any other key is noted as an error and dropped.
        """
        code_spelling = {plain(name): name for name in user.keywords or ()}
        if "build" in self._given and language_of(user.code).is_build(self._given["build"]):
            code_spelling["build"] = "build"
        if user.keywords is not None:
            known = [*_PLUGIN_KEYS, *code_spelling, *key_fields(EstimatorKeys)]
            self._given = self._problems.known_keys(self._given, known, self._where)
        keys = {}
        for key, value in self._given.items():
            spelt = key if key in _PLUGIN_KEYS else code_spelling.get(key, self._spelling[key])
            keys[spelt] = value
        return keys

    @staticmethod
    def _axes(given: Mapping[str, Any], list_keys: Sequence[str]) -> dict[str, list[Any]]:
        """Expand each key's value into the list of values to sweep. For `list_keys`, a flat list is one value."""
        axes = {}
        for key, value in given.items():
            with about(key):
                axes[key] = [value] if _is_one_list_value(key, value, list_keys) else axis_values(value)
        return axes

    def _estimator(self, family: _Family, chosen: dict[str, Any]) -> EstimatorSpec:
        """Make one estimator of an algorithm, by validating the `chosen` value of each of its keys.

        `family` is the algorithm, with what its estimators share. For a user's code, any key that pmu-campaign does not
        itself define is passed to that code as a keyword argument.
        """
        base = family.base
        code = family.user_code
        if code is None:
            keys = family.model.model_validate(chosen)
            with about("file"):
                files = tap_files(keys, self._folder, self._problems.notices)
            return replace(base, parameters=_parameters(keys), files={**base.files, **files})

        build = Build()
        language = language_of(code.code)
        if "build" in chosen and language.is_build(chosen["build"]):
            base, build = self._built(base, chosen.pop("build"), code)
        keywords = {}
        for key in list(chosen):
            if key not in _PLUGIN_KEYS:
                keywords[key] = language.keyword(key, chosen.pop(key))
        if "convention" in chosen:
            with about("convention"):
                given = with_plain_keys(chosen["convention"])
            chosen["convention"] = self._problems.known_keys(
                given, key_fields(Convention), f"{self._where}: convention"
            )
        parameters = Plugin.model_validate(chosen | {"build": build}).model_dump(exclude_defaults=True)
        return replace(base, parameters=parameters | {"keywords": keywords})

    def _built(self, base: EstimatorSpec, table: Any, user: UserCode) -> tuple[EstimatorSpec, Build]:
        """Validate a C estimator's `build` table, which says how its code is compiled.

        Returns the estimator `base` with the header files that those options bring in, and the validated options.
        """
        with about("build"):
            build = self._problems.validate(Build, with_plain_keys(table), f"{self._where}: build") or Build()
            build.check()
            user, build = language_of(user.code).with_build(user, self._folder, self._keys.files, build)
        assert base.code
        code = replace(user.code, time_limit=base.code.time_limit)
        version = with_watched_files(user).version
        watched = fingerprints(user.watched)
        return replace(base, code=code, files=user.files, version=version, watched=watched), build

    def _label(self, estimator_spec: EstimatorSpec, axes: Mapping[str, list[Any]], several_algorithms: bool) -> str:
        """Make an estimator's label: the user's label and the keys that vary, or else its algorithm and its keys."""
        user_label = self._keys.label
        words = [user_label] if user_label else []
        name = estimator_spec.algorithm
        if name.removeprefix(OWN) in (*BUILT_IN, DEVICE):
            name = name.removeprefix(OWN)
        if name and (several_algorithms or not user_label):
            words.append(name)

        is_host_build = "build" in estimator_spec.parameters and not estimator_spec.processor
        shown_only_if_varied = ("convention", "build") if is_host_build else ("convention",)
        values = flat_parameters(estimator_spec.parameters)
        for key in sorted(axes, key=lambda key: (key != "window", key != "cycles")):  # those two come first
            is_shown = len(axes[key]) > 1 or not (user_label or key in shown_only_if_varied)
            if is_shown and key in values:
                words.append(describe(key, values[key]))
        return " ".join(words)
