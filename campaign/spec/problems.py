"""Collecting all of a spec's errors, each with its table, its key and the way out."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from campaign.errors import BadKeyError, InputError, suggest
from campaign.keys import Keys, plain

Model = TypeVar("Model", bound=BaseModel)

_MOST_SHOWN = 30


def key_fields(model: type[BaseModel]) -> dict[str, Any]:
    """The keys that a user may write, with their declarations."""
    internal = model.internal_keys if issubclass(model, Keys) else ()
    return {field.alias or name: field for name, field in model.model_fields.items() if name not in internal}


def with_plain_keys(table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table of keys, got {table!r:.60}")
    tidy: dict[str, Any] = {}
    for key, value in table.items():
        if plain(str(key)) in tidy:
            raise ValueError(f"{key}: this key is given twice; keep one")
        tidy[plain(str(key))] = value
    return tidy


def missing_key(key: str, table: Iterable[str]) -> BadKeyError:
    if close := get_close_matches(key, list(table), n=1):
        return BadKeyError(close[0], f"unknown key; did you mean {key}?")
    return BadKeyError(key, "this key is required; add it (campaign list shows the choices)")


class Problems:
    def __init__(self, source: str, homes: Mapping[str, str] | None = None) -> None:
        """`homes` says where a key belongs, for one that turns up in another table."""
        self.source, self._homes = source, homes or {}
        self._found: dict[str, None] = {}
        self.notices: list[str] = []
        """Things worth knowing that do not stop a run."""

    def add(self, where: str, problem: str) -> None:
        self._found[f"{where}: {problem}" if where else problem] = None

    @contextmanager
    def within(self, where: str) -> Iterator[None]:
        """Note an error in this block, and go on after the block."""
        try:
            yield
        except ValidationError as error:
            for detail in error.errors():
                self.add(where, _describe(detail))
        except (InputError, ValueError) as error:
            self.add(where, str(error))

    def known_keys(self, table: Mapping[str, Any], known: Iterable[str], where: str) -> dict[str, Any]:
        """The table without its unknown keys, each of which is noted."""
        names = list(known)
        for key in table:
            if key not in names:
                way_out = f"it belongs {self._homes[key]}" if key in self._homes else suggest(key, names)
                self.add(where, f"{key}: unknown key; {way_out}")
        return {key: value for key, value in table.items() if key in names}

    def validate(self, model: type[Model], table: Mapping[str, Any], where: str) -> Model | None:
        """The table as `model`. Wrong keys are noted and left at their defaults, so that checking can go on."""
        given = self.known_keys(table, key_fields(model), where)
        try:
            return model.model_validate(given)
        except ValidationError as error:
            for detail in error.errors():
                self.add(where, _describe(detail))
                key = str(detail["loc"][0]) if detail["loc"] else ""
                given.pop(key, None)
        try:
            return model.model_validate(given)
        except ValidationError:  # a required key is missing or was wrong, which is noted already
            return None

    def raise_if_any(self) -> None:
        found = list(self._found)
        if len(found) == 1:
            raise InputError(f"{self.source}: {found[0]}")
        if found:
            shown = found[:_MOST_SHOWN]
            if len(found) > _MOST_SHOWN:
                shown.append("and more")
            raise InputError("\n- ".join([f"{self.source} has {len(found)} problems:", *shown]))


@contextmanager
def about(key: str) -> Iterator[None]:
    """Name the key in an error that does not know it."""
    try:
        yield
    except (BadKeyError, ValidationError):
        raise
    except (InputError, ValueError) as error:
        raise BadKeyError(key, str(error)) from None


def _describe(detail: ErrorDetails) -> str:
    key = ".".join(part for part in detail["loc"] if isinstance(part, str))
    if detail["type"] == "missing":
        problem = "this key is required; add it"
    elif detail["type"] == "value_error":
        problem = str(detail["ctx"]["error"])
    else:
        problem = f"{detail['msg'].replace('Input should', 'it must', 1)}, got {detail['input']!r:.60}"
    return f"{key}: {problem}" if key else problem
