"""Expanding a spec's [[estimator]] tables into estimators."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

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
    labelled: bool


def read_estimators(
    tables: Sequence[Any], campaign: CampaignKeys, folder: Path, problems: Problems
) -> list[ListedEstimator]:
    entries: list[ListedEstimator] = []
    for number, table in enumerate(tables, 1):
        where = f"[[estimator]] {number}"
        with problems.within(where):
            for entry in _Table(table, where, campaign, folder, problems).entries(MAX_ESTIMATORS - len(entries)):
                entries.append(replace(entry, estimator_spec=replace(entry.estimator_spec, table=number)))
    if len({entry.estimator_spec.sampling_rate for entry in entries}) > 1:
        entries = [entry if entry.labelled else _with_rate(entry) for entry in entries]
    return _told_apart(entries)


def _vector_advice(keys: Mapping[str, Any]) -> str:
    return " ".join(
        f"{key} = {value} is an axis, so the code gets one number at a time; {key} = [{value}] passes a vector."
        for key, value in keys.items()
        if key not in _PLUGIN_KEYS and isinstance(value, list) and all(isinstance(v, int | float) for v in value)
    )


def _parameters(keys: BaseModel) -> dict[str, Any]:
    """An algorithm's keys as a store holds them. None is left out where it is the default."""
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


def _with_rate(entry: ListedEstimator) -> ListedEstimator:
    label = f"{entry.estimator_spec.label} {describe('sampling_rate', entry.estimator_spec.sampling_rate)}"
    return replace(entry, estimator_spec=replace(entry.estimator_spec, label=label))


def _told_apart(entries: Sequence[ListedEstimator]) -> list[ListedEstimator]:
    """Give equal keys different `copy` numbers if the code differs, or one class has them under two labels."""
    by_key: dict[str, list[ListedEstimator]] = {}
    apart = []
    for entry in entries:
        while any(_clash(entry, twin) for twin in by_key.get(entry.estimator_spec.key, ())):
            entry = replace(entry, estimator_spec=replace(entry.estimator_spec, copy=entry.estimator_spec.copy + 1))
        by_key.setdefault(entry.estimator_spec.key, []).append(entry)
        apart.append(entry)
    return apart


def _clash(entry: ListedEstimator, twin: ListedEstimator) -> bool:
    ours, theirs = entry.estimator_spec, twin.estimator_spec
    relabelled = entry.labelled and ours.label != theirs.label and not set(entry.classes).isdisjoint(twin.classes)
    return relabelled or _source(ours) != _source(theirs)


def _source(estimator_spec: EstimatorSpec) -> dict[str, str]:
    """The hash of each file. A pickle's bytes are unstable, so the version stands for them."""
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


class _Table:
    def __init__(self, table: Any, where: str, campaign: CampaignKeys, folder: Path, problems: Problems) -> None:
        self._given, self._where, self._campaign = with_plain_keys(table), where, campaign
        self._spelling = {plain(str(key)): str(key) for key in table}
        self._folder, self._problems = folder, problems
        shared = {key: self._given.pop(key) for key in key_fields(EstimatorKeys) if key in self._given}
        self._keys = problems.validate(EstimatorKeys, shared, where) or EstimatorKeys()

    def entries(self, room: int) -> Iterator[ListedEstimator]:
        if "algorithm" not in self._given:
            raise missing_key("algorithm", self._given)
        with about("algorithm"):
            algorithms = axis_values(self._given.pop("algorithm"))
        rates = tuple(dict.fromkeys(self._keys.sampling_rate or self._campaign.sampling_rate))
        for algorithm in algorithms:
            with self._problems.within(self._where):
                base, model, axes, code = self._algorithm(algorithm)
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
                        estimator_spec = self._estimator(base, model, chosen, code)
                        label = self._label(estimator_spec, axes, several_algorithms=len(algorithms) > 1)
                        yield from self._at_rates(replace(estimator_spec, label=label), rates)
        if not rates:
            raise BadKeyError("sampling_rate", "this key is required; add it at the top of the spec, or here")

    def _at_rates(self, estimator_spec: EstimatorSpec, rates: Sequence[float]) -> Iterator[ListedEstimator]:
        classes, labelled = self._keys.classes or self._campaign.classes, bool(self._keys.label)
        for rate in rates:
            entry = ListedEstimator(replace(estimator_spec, sampling_rate=rate), classes, self._where, labelled)
            yield _with_rate(entry) if labelled and len(rates) > 1 else entry

    def _algorithm(
        self, algorithm: Any
    ) -> tuple[EstimatorSpec, type[BaseModel], dict[str, list[Any]], UserCode | None]:
        """Return what an algorithm's estimators share, the model of its keys, its axes, and any user's code."""
        shared = list(key_fields(EstimatorKeys))
        if isinstance(algorithm, Algorithm):
            name = type(algorithm).__name__
            raise BadKeyError("algorithm", f"pass the class {name} and not an instance; give its fields as keys")
        if is_algorithm_class(algorithm):
            return self._own_class(algorithm), algorithm, self._field_axes(algorithm), None
        if is_user_code(algorithm):
            user = self._user_code(algorithm)
            code = replace(user.code, time_limit=self._keys.time_limit or self._campaign.time_limit)
            base = EstimatorSpec(
                user.name, {}, 0, code=code, files=user.files, version=user.version, equal_versions=user.equal_versions
            )
            keys = self._user_keys(user, shared)
            base = replace(base, vector_advice=_vector_advice(keys), watched=fingerprints(user.watched))
            axes = self._axes(keys, ())
            if "build" in axes and language_of(code).is_build(keys["build"]):
                with about("build"):
                    axes["build"] = [one for table in axes["build"] for one in each_build(with_plain_keys(table))]
            return base, Plugin, axes, user
        name = str(algorithm) if str(algorithm) in installed() else plain(str(algorithm))
        name = _ALGORITHM_ALIASES.get(name, name)
        if name in BUILT_IN and (entry := installed().get(OWN + name)):
            self._problems.notices.append(f"{name} is a package's {entry.value}, and not the built-in method.")
            name = OWN + name
        model = find_algorithm(name)
        package = installed()[name].dist if name in installed() else None
        release = f"{package.name} {package.version}" if package else ""
        version = f"{release} {model.revision(self._campaign.standard)}"
        base = EstimatorSpec(name, {}, 0, version=version.strip())
        if watched := fingerprints(package_sources(name)):
            marked = f"{base.version} {mark_of(watched)}"
            base = replace(base, version=marked, equal_versions=(base.version,), watched=watched)
        return base, model, self._field_axes(model), None

    def _user_code(self, algorithm: Any) -> UserCode:
        """Read a user's code. It never has a built-in method's name, since those are searched less closely."""
        with about("algorithm"):
            user = read_user_code(algorithm, self._folder, self._keys.files)
        return replace(user, name=OWN + user.name) if user.name in (*BUILT_IN, DEVICE) else user

    def _own_class(self, algorithm: type[Algorithm]) -> EstimatorSpec:
        """What the estimators of a class that is passed from Python share."""
        with about("algorithm"):
            complete(algorithm)
        for field in key_fields(algorithm):
            if plain(field) in ("algorithm", *key_fields(EstimatorKeys)):
                problem = f"the field {field} of {algorithm.__name__} has the name of a key that every estimator has"
                raise BadKeyError("algorithm", f"{problem}; rename the field")
        user = self._user_code(algorithm)
        version = f"{user.version} {algorithm.revision(self._campaign.standard)}"
        return EstimatorSpec(user.name, {}, 0, files=user.files, version=version.strip())

    def _field_axes(self, algorithm: type[Algorithm]) -> dict[str, list[Any]]:
        """The table's values for an algorithm's fields, under the names that the class gives them."""
        fields = {plain(field): field for field in key_fields(algorithm)}
        given = self._problems.known_keys(self._given, [*fields, *key_fields(EstimatorKeys)], self._where)
        return self._axes({fields[key]: value for key, value in given.items()}, algorithm.list_keys)

    def _user_keys(self, user: UserCode, shared: Sequence[str]) -> dict[str, Any]:
        """The table, with the code's own keys spelt as the code spells them."""
        own = {plain(name): name for name in user.keywords or ()}
        if "build" in self._given and language_of(user.code).is_build(self._given["build"]):
            own["build"] = "build"
        if user.keywords is not None:
            self._given = self._problems.known_keys(self._given, [*_PLUGIN_KEYS, *own, *shared], self._where)
        return {
            key if key in _PLUGIN_KEYS else own.get(key, self._spelling[key]): value
            for key, value in self._given.items()
        }

    @staticmethod
    def _axes(given: Mapping[str, Any], list_keys: Sequence[str]) -> dict[str, list[Any]]:
        axes = {}
        for key, value in given.items():
            with about(key):
                listed = isinstance(value, list | tuple) and len(value) > 0
                flat = listed and not isinstance(value[0], list | tuple)
                window_pair = key == "window" and flat and WINDOWS.get(str(value[0])) and len(value) > 1
                single = (flat and key in list_keys) or (window_pair and isinstance(value[1], int | float))
                axes[key] = [value] if single else axis_values(value)
        return axes

    def _estimator(
        self, base: EstimatorSpec, model: type[BaseModel], chosen: dict[str, Any], code: UserCode | None
    ) -> EstimatorSpec:
        if code is None:
            keys = model.model_validate(chosen)
            with about("file"):
                files = tap_files(keys, self._folder, self._problems.notices)
            return replace(base, parameters=_parameters(keys), files={**base.files, **files})

        build, language = Build(), language_of(code.code)
        if "build" in chosen and language.is_build(chosen["build"]):
            base, build = self._built(base, chosen.pop("build"), code)
        keywords = {key: language.keyword(key, chosen.pop(key)) for key in list(chosen) if key not in _PLUGIN_KEYS}
        if "convention" in chosen:
            with about("convention"):
                given = with_plain_keys(chosen["convention"])
            chosen["convention"] = self._problems.known_keys(
                given, key_fields(Convention), f"{self._where}: convention"
            )
        parameters = Plugin.model_validate(chosen | {"build": build}).model_dump(exclude_defaults=True)
        return replace(base, parameters=parameters | {"keywords": keywords})

    def _built(self, base: EstimatorSpec, table: Any, user: UserCode) -> tuple[EstimatorSpec, Build]:
        """Apply a `build` table, which adds the headers of its include folders."""
        with about("build"):
            build = self._problems.validate(Build, with_plain_keys(table), f"{self._where}: build") or Build()
            build.check()
            user, build = language_of(user.code).with_build(user, self._folder, self._keys.files, build)
        assert base.code
        code = replace(user.code, time_limit=base.code.time_limit)
        version, watched = with_watched_files(user).version, fingerprints(user.watched)
        return replace(base, code=code, files=user.files, version=version, watched=watched), build

    def _label(self, estimator_spec: EstimatorSpec, axes: Mapping[str, list[Any]], several_algorithms: bool) -> str:
        """Join the given label and the keys that vary, or else the algorithm's name and all the keys given."""
        values, given = flat_parameters(estimator_spec.parameters), self._keys.label
        order = sorted(axes, key=lambda key: (key != "window", key != "cycles"))
        is_host_build = "build" in estimator_spec.parameters and not estimator_spec.processor
        tables = ("convention", "build") if is_host_build else ("convention",)
        shown = [key for key in order if len(axes[key]) > 1 or not (given or key in tables)]
        name = estimator_spec.algorithm
        if name.removeprefix(OWN) in (*BUILT_IN, DEVICE):
            name = name.removeprefix(OWN)
        words = [given, name if several_algorithms or not given else None]
        return " ".join([*filter(None, words), *(describe(key, values[key]) for key in shown if key in values)])
