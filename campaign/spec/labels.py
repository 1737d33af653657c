"""Making the short labels by which reports name estimators and acquisitions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from campaign.signals.acquisition import ACQUISITION_AXES, Acquisition
from campaign.spec.estimator import EstimatorSpec


def show(value: Any) -> str:
    """Write a spec key's value as short text, much as a user would type it, such as true, 0.5 or [1,2]."""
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
    """Return an estimator's keys in one dict, with the nested "keywords" for a user's code moved to the top level."""
    flat = dict(parameters)
    keywords = flat.pop("keywords", {})
    return flat | dict(keywords)


def describe(key: str, value: Any) -> str:
    """Write one key of an estimator as a part of its label, such as "10kHz", "4c", "hann" or "order=2"."""
    if key == "sampling_rate":
        return f"{value / 1000:.10g}kHz" if value >= 1000 else f"{value:.10g}Hz"
    if key == "cycles":
        return f"{show(value)}c"
    if key in ("window", "file", "convention"):
        return show(value)
    if key == "build" and isinstance(value, Mapping):
        return _describe_build(value)
    text = show(value)
    if len(text) > 24:
        text = f"{text[:20]}..."
    return f"{key}={text}"


def _describe_build(build: Mapping[str, Any]) -> str:
    """Write C code's compile options for a label: its processor, macros and flags, or else its include folders."""
    words = []
    if "target" in build:
        words.append(build["target"])
    if "clock" in build:
        words.append(f"{build['clock'] / 1e6:.10g}MHz")
    if "cycles_per_instruction" in build:
        words.append(f"cpi={show(build['cycles_per_instruction'])}")
    words += [f"{name}={text}" for name, text in build.get("define", {}).items()]
    words += build.get("flags", ())
    if not words:
        words = [f"-I{folder}" for folder in build.get("include", ())]
    return " ".join(words)


def acquisition_label(acquisition: Acquisition) -> str:
    """Name an acquisition by its noise level and every other axis that is not ideal."""
    shown = {"snr_db": acquisition.snr_db} | acquisition.non_ideal
    return " ".join(ACQUISITION_AXES[name].text(value) for name, value in shown.items())


def with_distinct_labels(estimator_specs: Sequence[EstimatorSpec]) -> list[EstimatorSpec]:
    """Return the estimators with unique labels.

    The first to have a label keeps it. A later one adds the keys in which it differs from the first, or else a number.
    """
    by_label: dict[str, EstimatorSpec] = {}
    for estimator_spec in estimator_specs:
        label = estimator_spec.label
        if label in by_label:
            label = " ".join([label, *_differences(estimator_spec, by_label[label])])
        stem = label
        number = 1
        while label in by_label:
            number += 1
            label = f"{stem} ({number})"
        by_label[label] = estimator_spec if label == estimator_spec.label else replace(estimator_spec, label=label)
    return list(by_label.values())


def _differences(estimator_spec: EstimatorSpec, other: EstimatorSpec) -> list[str]:
    """Describe, as parts of a label, each key of an estimator whose value differs from that of the `other`."""
    keys = flat_parameters(estimator_spec.parameters) | {"sampling_rate": estimator_spec.sampling_rate}
    other_keys = flat_parameters(other.parameters) | {"sampling_rate": other.sampling_rate}
    parts = []
    for key in keys | other_keys:
        if keys.get(key) != other_keys.get(key):
            parts.append(describe(key, keys[key]) if key in keys else f"{key}=default")
    return parts
