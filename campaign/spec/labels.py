"""Labels for estimators and acquisitions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from campaign.signals.acquisition import ACQUISITION_AXES, Acquisition
from campaign.spec.estimator import EstimatorSpec


def show(value: Any) -> str:
    """A key's value, short and as one would type it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, Mapping):
        return ",".join(f"{key}={show(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return f"[{','.join(map(show, value))}]"
    return str(value)


def flat_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten an estimator's keys, merging in those that are passed to a user's code."""
    return {key: value for key, value in parameters.items() if key != "keywords"} | dict(parameters.get("keywords", {}))


def describe(key: str, value: Any) -> str:
    if key == "sampling_rate":
        return f"{value / 1000:.10g}kHz" if value >= 1000 else f"{value:.10g}Hz"
    if key == "cycles":
        return f"{show(value)}c"
    if key in ("window", "file", "convention"):
        return show(value)
    if key == "build" and isinstance(value, Mapping):
        macros = [f"{name}={text}" for name, text in value.get("define", {}).items()]
        folders = [f"-I{folder}" for folder in value.get("include", ())]
        processor = [value["target"]] if "target" in value else []
        processor += [f"{value['clock'] / 1e6:.10g}MHz"] if "clock" in value else []
        processor += [f"cpi={show(value['cycles_per_instruction'])}"] if "cycles_per_instruction" in value else []
        return " ".join([*processor, *macros, *value.get("flags", ())] or folders)
    text = show(value)
    return f"{key}={text if len(text) <= 24 else text[:20] + '...'}"


def acquisition_label(acquisition: Acquisition) -> str:
    """Name an acquisition by its noise level and every other axis that is not ideal."""
    shown = {"snr_db": acquisition.snr_db} | acquisition.non_ideal
    return " ".join(ACQUISITION_AXES[name].text(value) for name, value in shown.items())


def with_distinct_labels(estimator_specs: Sequence[EstimatorSpec]) -> list[EstimatorSpec]:
    """Make labels unique. The first keeps its label, and a later one adds its differing keys, or a number."""
    taken: dict[str, EstimatorSpec] = {}
    for estimator_spec in estimator_specs:
        label = estimator_spec.label
        if first := taken.get(label):
            theirs, ours = (
                flat_parameters(c.parameters) | {"sampling_rate": c.sampling_rate} for c in (first, estimator_spec)
            )
            differing = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
            label = " ".join([label, *(describe(k, ours[k]) if k in ours else f"{k}=default" for k in differing)])
        stem, number = label, 1
        while label in taken:
            number += 1
            label = f"{stem} ({number})"
        taken[label] = estimator_spec if label == estimator_spec.label else replace(estimator_spec, label=label)
    return list(taken.values())
