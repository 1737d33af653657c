"""Collecting all of a spec's errors, each with its table, its key and how to correct it."""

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
    """Return the pydantic field of each key that a user may write for a model, by the key's name in a spec."""
    internal = model.internal_keys if issubclass(model, Keys) else ()
    return {field.alias or name: field for name, field in model.model_fields.items() if name not in internal}


def with_plain_keys(table: Any) -> dict[str, Any]:
    """Return a spec's table with its keys in their plain spelling: lower case, with underscores.

    Raises ValueError if it is no table, or if two keys become the same.
    """
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table of keys, got {table!r:.60}")
    tidy: dict[str, Any] = {}
    for key, value in table.items():
        plain_key = plain(str(key))
        if plain_key in tidy:
            raise ValueError(f"{key}: this key is given twice; keep one")
        tidy[plain_key] = value
    return tidy


def missing_key(key: str, table: Iterable[str]) -> BadKeyError:
    """Build the error for a required key that a table lacks. If a key of the table looks like a typo of it, say so."""
    if close := get_close_matches(key, list(table), n=1):
        return BadKeyError(close[0], f"unknown key; did you mean {key}?")
    return BadKeyError(key, "this key is required; add it (campaign list shows the choices)")


class Problems:
    """A collector of the errors and notices in one spec, so that the user sees them all at once."""

    def __init__(self, source: str, homes: Mapping[str, str] | None = None) -> None:
        """Start with no problems. `source` names the spec in messages.

        `homes` says in words where each key belongs, for the message about a key that is in the wrong table.
        """
        self.source = source
        self._homes = homes or {}
        self._messages: dict[str, None] = {}
        """The messages, as an ordered set."""
        self.notices: list[str] = []
        """Things worth knowing that do not stop a run."""

    def add(self, where: str, problem: str) -> None:
        """Note an error, unless it is noted already. `where` names its table, and is empty for the top of the spec."""
        self._messages[f"{where}: {problem}" if where else problem] = None

    @contextmanager
    def within(self, where: str) -> Iterator[None]:
        """Catch an error in the user's input inside a `with` block, note it under the table `where`, and carry on."""
        try:
            yield
        except ValidationError as error:
            for detail in error.errors():
                self.add(where, _describe(detail))
        except (InputError, ValueError) as error:
            self.add(where, str(error))

    def known_keys(self, table: Mapping[str, Any], known: Iterable[str], where: str) -> dict[str, Any]:
        """Return a table without the keys that are not `known`, and note each of those as an error."""
        names = list(known)
        for key in table:
            if key not in names:
                way_out = f"it belongs {self._homes[key]}" if key in self._homes else suggest(key, names)
                self.add(where, f"{key}: unknown key; {way_out}")
        return {key: value for key, value in table.items() if key in names}

    def validate(self, model: type[Model], table: Mapping[str, Any], where: str) -> Model | None:
        """Validate a spec's table as a pydantic model, and return the instance, or None if a required key is unusable.

        A wrong key is noted as an error and left at its default, so that checking can go on.
        """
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
        """Raise one InputError that lists the errors noted so far, if there are any."""
        messages = list(self._messages)
        if len(messages) == 1:
            raise InputError(f"{self.source}: {messages[0]}")
        if messages:
            shown = messages[:_MOST_SHOWN]
            if len(messages) > _MOST_SHOWN:
                shown.append("and more")
            raise InputError("\n- ".join([f"{self.source} has {len(messages)} problems:", *shown]))


@contextmanager
def about(key: str) -> Iterator[None]:
    """Turn an InputError or ValueError inside a `with` block into a BadKeyError that names the spec's `key`.

    An error that names its key already passes through.
    """
    try:
        yield
    except (BadKeyError, ValidationError):
        raise
    except (InputError, ValueError) as error:
        raise BadKeyError(key, str(error)) from None


def _describe(detail: ErrorDetails) -> str:
    """Turn one of pydantic's validation errors into a message for the user, as "key: problem"."""
    key = ".".join(part for part in detail["loc"] if isinstance(part, str))
    if detail["type"] == "missing":
        problem = "this key is required; add it"
    elif detail["type"] == "value_error":
        problem = str(detail["ctx"]["error"])
    else:
        problem = f"{detail['msg'].replace('Input should', 'it must', 1)}, got {detail['input']!r:.60}"
    return f"{key}: {problem}" if key else problem
