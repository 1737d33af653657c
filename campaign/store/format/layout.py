"""A manifest as a Zarr hierarchy: groups, empty arrays and coordinates."""

import json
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
from campaign.store.format.coordinates import Coordinate, coordinates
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
    return [part.stop - part.start for part in region]


@dataclass(frozen=True)
class ArrayLayout:
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    data_type: str
    attributes: dict[str, Any]
    chunk_names: ChunkNames = "default"

    def metadata(self) -> dict[str, Any]:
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
        """Make an array of the fill value, which is read where nothing was written."""
        if self.data_type == "string":
            return np.full(shape, "", object)
        return np.full(shape, np.nan if self.data_type.startswith("float") else 0, self.data_type)

    def encode(self, values: NDArray[Any]) -> bytes:
        """Encode a chunk's file. One at the array's edge is padded."""
        whole = self.blank(self.chunks)
        whole[tuple(map(slice, values.shape))] = values
        return encoded(whole)

    def region(self, chunk: Chunk) -> tuple[slice, ...]:
        sizes = zip(chunk, self.chunks, self.shape, strict=True)
        return tuple(slice(k * size, min((k + 1) * size, length)) for k, size, length in sizes)

    def file_of(self, chunk: Chunk) -> str:
        position = ".".join(map(str, chunk))
        return f"c.{position}" if self.chunk_names == "default" else position

    def chunk_in(self, file: str) -> Chunk | None:
        """Parse a chunk's file name. Return None for any other name, or a chunk outside the shape."""
        numbers = file.removeprefix("c.").split(".")
        if len(numbers) != len(self.shape) or not all(map(str.isdecimal, numbers)):
            return None
        chunk = tuple(map(int, numbers))
        inside = all(part.start < part.stop for part in self.region(chunk))
        return chunk if inside and self.file_of(chunk) == file else None

    def chunks_touched(self, region: tuple[range, ...]) -> list[Chunk]:
        """List the chunks that a region touches."""
        sizes = zip(region, self.chunks, strict=True)
        return list(product(*(range(span.start // size, -(-span.stop // size)) for span, size in sizes)))

    @property
    def all_chunks(self) -> list[Chunk]:
        return self.chunks_touched(tuple(map(range, self.shape)))


def data_arrays(group: StoredGroup) -> dict[str, ArrayLayout]:
    arrays = _record_arrays(group) | _trace_arrays(group)
    return {name: replace(layout, chunk_names=group.chunk_names) for name, layout in arrays.items()}


def _record_arrays(group: StoredGroup) -> dict[str, ArrayLayout]:
    arrays = {}
    for name, (title, unit) in record_variables(group.kind_type).items():
        attributes = {"long_name": title, "units": unit} | ({} if name in group.variables else {NOT_RECORDED: 1})
        arrays[name] = ArrayLayout(RECORD_DIMENSIONS, group.shape, group.chunks, "float64", attributes)
    flags = {"flag_masks": [flag.value for flag in Status], "flag_meanings": " ".join(Status.__members__).lower()}
    arrays["status"] = ArrayLayout(RECORD_DIMENSIONS, group.shape, group.chunks, "uint8", flags)
    return arrays


def _trace_arrays(group: StoredGroup) -> dict[str, ArrayLayout]:
    if group.time is None:
        return {}
    arrays = {}
    for name in MAIN_ERRORS:
        title, unit = METRICS[name].title, METRICS[name].unit
        cells, cell_chunks = RECORD_DIMENSIONS[:3], (group.chunks[0], 1, 2)
        arrays[f"{name}_trace"] = ArrayLayout(
            (*cells, "time"),
            (*group.shape[:3], group.time.count),
            (*cell_chunks, 4 * _TIME_CHUNK),
            "float64",
            {"long_name": f"worst {title} over the trials", "units": unit},
        )
        arrays[f"{name}_by_trial"] = ArrayLayout(
            (*cells, "traced_trial", "time"),
            (*group.shape[:3], min(group.trials, TRACED_TRIALS), group.time.count),
            (*cell_chunks, TRACED_TRIALS, _TIME_CHUNK),
            "float32",
            {"long_name": f"{title} of the first trials", "units": unit},
        )
    return arrays


def group_attributes(manifest: Manifest, group: StoredGroup) -> dict[str, Any]:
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
    hashes = {value: name for e in manifest.estimators.values() for name, value in e.hashes.items()}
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
        "source_hashes": hashes,
    }


class _Encoder:
    """Coordinates as Zarr chunks. Groups share most of theirs, so each is encoded once."""

    def __init__(self) -> None:
        self._known: dict[Any, dict[str, bytes]] = {}

    def __call__(self, coordinate: Coordinate) -> tuple[ArrayLayout, dict[str, bytes]]:
        values, text = coordinate.values, coordinate.values.dtype == object
        # The chunk's size is fixed, so a longer coordinate still reads rightly under the old metadata.
        layout = ArrayLayout(
            (coordinate.dimension,),
            values.shape,
            (2**16 if coordinate.dimension == "trial" else 2**11,),
            "string" if text else values.dtype.name,
            {"units": coordinate.unit} if coordinate.unit else {},
        )
        key = (layout.data_type, layout.chunks, tuple(values) if text else values.tobytes())
        if key not in self._known:
            self._known[key] = {layout.file_of(c): layout.encode(values[layout.region(c)]) for c in layout.all_chunks}
        return layout, self._known[key]


def _group_node(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def commit_layout(root: Path, manifest: Manifest) -> None:
    """Write what differs from the files on disk, so that a reader sees the old store or the new.

    The manifest's own file is the commit. The root repeats it, with all other metadata consolidated for plain Zarr.
    """
    nodes: dict[str, dict[str, Any]] = {}
    files: dict[str, bytes] = {}
    encode = _Encoder()
    for path, group in manifest.groups.items():
        for parent in Path(path).parents[-2::-1]:
            nodes[parent.as_posix()] = _group_node({})
        labels = coordinates(manifest, group)
        labels["estimator"] = labels["label"]
        nodes[path] = _group_node(group_attributes(manifest, group))
        for name, coordinate in labels.items():
            layout, chunks = encode(coordinate)
            nodes[f"{path}/{name}"] = layout.metadata()
            files |= {f"{path}/{name}/{chunk}": content for chunk, content in chunks.items()}
        for name, layout in data_arrays(group).items():
            own = [key for key, c in labels.items() if c.dimension in layout.dimensions and key != c.dimension]
            nodes[f"{path}/{name}"] = layout.metadata() | {
                "attributes": layout.attributes | {"coordinates": " ".join(own)}
            }

    files |= {f"{path}/{METADATA}": json.dumps(node).encode() for path, node in nodes.items()}
    text = manifest.model_dump_json(by_alias=True)
    record = json.dumps({"format_version": FORMAT_VERSION, "manifest": text})
    top = _group_node(root_attributes(manifest) | {"manifest": text})
    top["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": nodes}
    # Zarr warns about a folder in a group that is not Zarr, but never looks inside an array.
    about = {"long_name": "holds the store's lock and files", "manifest_sha256": digest(text.encode())}
    private = ArrayLayout((), (), (), "uint8", about).metadata()
    write_files(root, files, only_changed=True)
    write_files(root, {MANIFEST: add_checksum(record.encode())}, only_changed=True)
    for name, node in ((f"{PRIVATE}/{METADATA}", private), (METADATA, top)):
        write_files(root, {name: json.dumps(node).encode()}, only_changed=True)


def stored_bytes(manifest: Manifest) -> int:
    """The size of a full store's arrays, before compression."""
    arrays = [layout for group in manifest.groups.values() for layout in data_arrays(group).values()]
    return sum(int(np.prod(layout.shape)) * np.dtype(layout.data_type).itemsize for layout in arrays)
