"""Laying out a manifest as a Zarr hierarchy: its groups, empty arrays and coordinates."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from campaign.spec.estimator import digest
from campaign.standard.metrics import MAIN_ERRORS, METRICS
from campaign.standard.rules import EDITIONS
from campaign.store.disk.files import PRIVATE, add_checksum, write_files
from campaign.store.format.codec import codecs_of, encoded
from campaign.store.format.coordinates import FLAT_DIMENSIONS, Coordinate, coordinates
from campaign.store.format.manifest import FORMAT_VERSION, ChunkNames, Manifest, StoredGroup
from campaign.store.format.variables import (
    NOT_RECORDED,
    RECORD_DIMENSIONS,
    TRACED_TRIALS,
    Chunk,
    Status,
    record_variables,
)

METADATA = "zarr.json"
MANIFEST = f"{PRIVATE}/manifest.txt"

_FILL = {"float64": "NaN", "float32": "NaN", "string": "", "bool": False}
_TIME_CHUNK = 1024


def shape_of(region: Sequence[slice]) -> list[int]:
    """Return the shape of the part of an array that `region` selects, with a slice for each dimension."""
    return [part.stop - part.start for part in region]


@dataclass(frozen=True)
class ArrayLayout:
    """The shape, chunks, data type and attributes of one Zarr array, and the names of its chunks' files."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    data_type: str
    attributes: dict[str, Any]
    chunk_names: ChunkNames = "default"

    def metadata(self) -> dict[str, Any]:
        """Return the content of the array's `zarr.json`."""
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.data_type,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": {"name": self.chunk_names, "configuration": {"separator": "."}},
            "fill_value": _FILL.get(self.data_type, 0),
            "codecs": codecs_of(self.data_type),
            "attributes": self.attributes,
            "dimension_names": self.dimensions,
        }

    def blank(self, shape: Sequence[int]) -> NDArray[Any]:
        """Make an array of the given shape that holds the fill value: NaN, 0 or empty text.

        The fill value is what is read where nothing was written.
        """
        if self.data_type == "string":
            return np.full(shape, "", object)
        return np.full(shape, np.nan if self.data_type.startswith("float") else 0, self.data_type)

    def encode(self, values: NDArray[Any]) -> bytes:
        """Encode a chunk's values as the bytes of its file. A chunk at the array's edge is padded to full size."""
        whole = self.blank(self.chunks)
        whole[tuple(map(slice, values.shape))] = values
        return encoded(whole)

    def region(self, chunk: Chunk) -> tuple[slice, ...]:
        """Return the slice of the array that a chunk covers along each dimension, cut off at the array's edge."""
        sizes = zip(chunk, self.chunks, self.shape, strict=True)
        return tuple(slice(index * size, min((index + 1) * size, length)) for index, size, length in sizes)

    def file_of(self, chunk: Chunk) -> str:
        """Return the name of a chunk's file within the array's folder, such as "c.0.0.1.0"."""
        position = ".".join(map(str, chunk))
        return f"c.{position}" if self.chunk_names == "default" else position

    def chunk_in(self, file: str) -> Chunk | None:
        """Return the index of the chunk that a file name stands for.

        Returns None if the name is not a chunk's, or if the chunk lies outside the array.
        """
        numbers = file.removeprefix("c.").split(".")
        if len(numbers) != len(self.shape) or not all(map(str.isdecimal, numbers)):
            return None
        chunk = tuple(map(int, numbers))
        inside = all(part.start < part.stop for part in self.region(chunk))
        return chunk if inside and self.file_of(chunk) == file else None

    def chunks_touched(self, region: tuple[range, ...]) -> list[Chunk]:
        """List the indices of the chunks that overlap a region, which has a range for each dimension."""
        indices = []
        for span, size in zip(region, self.chunks, strict=True):
            indices.append(range(span.start // size, math.ceil(span.stop / size)))
        return list(product(*indices))

    @property
    def all_chunks(self) -> list[Chunk]:
        return self.chunks_touched(tuple(map(range, self.shape)))


def data_arrays(group: StoredGroup) -> dict[str, ArrayLayout]:
    """Return the layout of each array of results in a group, by name. Coordinates are not included."""
    arrays = _record_arrays(group) | _trace_arrays(group)
    return {name: replace(layout, chunk_names=group.chunk_names) for name, layout in arrays.items()}


def _record_arrays(group: StoredGroup) -> dict[str, ArrayLayout]:
    """Return the layouts of a group's arrays that have one value per record: each variable, and the status."""
    arrays = {}
    for name, (title, unit) in record_variables(group.kind_type).items():
        attributes: dict[str, Any] = {"long_name": title, "units": unit}
        if name not in group.variables:
            attributes[NOT_RECORDED] = 1
        arrays[name] = ArrayLayout(RECORD_DIMENSIONS, group.shape, group.chunks, "float64", attributes)
    flags = {"flag_masks": [flag.value for flag in Status], "flag_meanings": " ".join(Status.__members__).lower()}
    arrays["status"] = ArrayLayout(RECORD_DIMENSIONS, group.shape, group.chunks, "uint8", flags)
    return arrays


def _trace_arrays(group: StoredGroup) -> dict[str, ArrayLayout]:
    """Return the layouts of a group's arrays of error against time. A group without a time axis has none."""
    if group.time is None:
        return {}
    estimators, acquisitions, points, trials = group.shape
    estimators_per_chunk = group.chunks[0]
    arrays = {}
    for name in MAIN_ERRORS:
        metric = METRICS[name]
        arrays[f"{name}_trace"] = ArrayLayout(
            dimensions=(*FLAT_DIMENSIONS, "time"),
            shape=(estimators, acquisitions, points, group.time.count),
            chunks=(estimators_per_chunk, 1, 2, 4 * _TIME_CHUNK),
            data_type="float64",
            attributes={"long_name": f"worst {metric.title} over the trials", "units": metric.unit},
        )
        arrays[f"{name}_by_trial"] = ArrayLayout(
            dimensions=(*FLAT_DIMENSIONS, "traced_trial", "time"),
            shape=(estimators, acquisitions, points, min(trials, TRACED_TRIALS), group.time.count),
            chunks=(estimators_per_chunk, 1, 2, TRACED_TRIALS, _TIME_CHUNK),
            data_type="float32",
            attributes={"long_name": f"{metric.title} of the first trials", "units": metric.unit},
        )
    return arrays


def group_attributes(manifest: Manifest, group: StoredGroup) -> dict[str, Any]:
    """Return a group's Zarr attributes: which test it is, its settings and limits, and the campaign's conditions."""
    conditions = manifest.model_dump(include={"conditions"}, mode="json")["conditions"]
    identity = {
        "class": group.performance_class,
        "reporting_rate": group.reporting_rate,
        "test": group.name,
        "trials": group.trials,
    }
    kind = {"kind": group.kind_type.spec_name()}
    if group.kind != kind["kind"]:
        kind["compound_kind"] = group.kind
    judged = {"standard": group.standard, "settings": group.settings, "limits": group.limits}
    return {**identity, **kind, **judged, **conditions}


def root_attributes(manifest: Manifest) -> dict[str, Any]:
    """Return the Zarr attributes of a store's root, which describe the whole campaign."""
    file_names_by_hash = {}
    for estimator in manifest.estimators.values():
        for file_name, file_hash in estimator.hashes.items():
            file_names_by_hash[file_hash] = file_name
    return {
        "format_version": FORMAT_VERSION,
        "name": manifest.name,
        "standard": manifest.standard,
        "standard_name": EDITIONS[manifest.standard],
        **manifest.model_dump(include={"conditions"}, mode="json")["conditions"],
        "spec": manifest.spec,
        "search": manifest.search,
        "screen": int(manifest.screen),
        "versions": manifest.versions,
        "source_hashes": file_names_by_hash,
    }


class _CoordinateEncoder:
    """Encodes coordinates as Zarr chunks. It remembers each result, because groups share most of their coordinates."""

    def __init__(self) -> None:
        """Start with an empty cache of encoded chunk files, keyed by a coordinate's type, chunk size and values."""
        self._known: dict[Any, dict[str, bytes]] = {}

    def __call__(self, coordinate: Coordinate) -> tuple[ArrayLayout, dict[str, bytes]]:
        """Return a coordinate's layout as a Zarr array, and the bytes of its chunks by file name."""
        values = coordinate.values
        is_text = values.dtype == object
        # The chunk's size is fixed, so a longer coordinate still reads rightly under the old metadata.
        layout = ArrayLayout(
            dimensions=(coordinate.dimension,),
            shape=values.shape,
            chunks=(2**16 if coordinate.dimension == "trial" else 2**11,),
            data_type="string" if is_text else values.dtype.name,
            attributes={"units": coordinate.unit} if coordinate.unit else {},
        )
        key = (layout.data_type, layout.chunks, tuple(values) if is_text else values.tobytes())
        if key not in self._known:
            self._known[key] = {
                layout.file_of(chunk): layout.encode(values[layout.region(chunk)]) for chunk in layout.all_chunks
            }
        return layout, self._known[key]


def _group_node(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _hierarchy(manifest: Manifest) -> tuple[dict[str, dict[str, Any]], dict[str, bytes]]:
    """Return the Zarr metadata of every group and array below a store's root, and the coordinates' chunk files.

    Both are keyed by their path in the store.
    """
    nodes: dict[str, dict[str, Any]] = {}
    files: dict[str, bytes] = {}
    encode = _CoordinateEncoder()
    for path, group in manifest.groups.items():
        for parent in reversed(Path(path).parents[:-1]):  # the last parent is the root
            nodes[parent.as_posix()] = _group_node({})
        labels = coordinates(manifest, group)
        labels["estimator"] = labels["label"]
        nodes[path] = _group_node(group_attributes(manifest, group))
        for name, coordinate in labels.items():
            layout, chunks = encode(coordinate)
            nodes[f"{path}/{name}"] = layout.metadata()
            files |= {f"{path}/{name}/{chunk}": content for chunk, content in chunks.items()}
        auxiliary = {name: label.dimension for name, label in labels.items() if name != label.dimension}
        for name, layout in data_arrays(group).items():
            attached = [label for label, dimension in auxiliary.items() if dimension in layout.dimensions]
            attributes = layout.attributes | {"coordinates": " ".join(attached)}
            nodes[f"{path}/{name}"] = layout.metadata() | {"attributes": attributes}
    return nodes, files


def commit_layout(root: Path, manifest: Manifest) -> None:
    """Write a store's Zarr metadata, coordinates and manifest, so that a reader sees either the old store or the new.

    Only files that differ from those on disk are written. The change takes effect when the manifest's own file is
    written. The root's metadata then gets a copy of the manifest and of all other metadata, for plain Zarr readers.
    """
    nodes, files = _hierarchy(manifest)
    files |= {f"{path}/{METADATA}": json.dumps(node).encode() for path, node in nodes.items()}
    text = manifest.model_dump_json(by_alias=True)
    record = json.dumps({"format_version": FORMAT_VERSION, "manifest": text})
    root_node = _group_node(root_attributes(manifest) | {"manifest": text})
    root_node["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": nodes}
    # Zarr warns about a folder in a group that is not Zarr, but never looks inside an array.
    about = {"long_name": "holds the store's lock and files", "manifest_sha256": digest(text.encode())}
    private_node = ArrayLayout(dimensions=(), shape=(), chunks=(), data_type="uint8", attributes=about).metadata()
    write_files(root, files, only_changed=True)
    write_files(root, {MANIFEST: add_checksum(record.encode())}, only_changed=True)
    write_files(root, {f"{PRIVATE}/{METADATA}": json.dumps(private_node).encode()}, only_changed=True)
    write_files(root, {METADATA: json.dumps(root_node).encode()}, only_changed=True)


def stored_bytes(manifest: Manifest) -> int:
    """Return the size in bytes that a store's arrays of results have when full, before compression."""
    total = 0
    for group in manifest.groups.values():
        for layout in data_arrays(group).values():
            total += int(np.prod(layout.shape)) * np.dtype(layout.data_type).itemsize
    return total
