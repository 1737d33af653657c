"""Changing the keys of [[estimator]] tables in a spec's text, and nothing else in it."""

import json
import tomllib
from collections.abc import Mapping
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable, Item, Table

from campaign.keys import plain

Changes = Mapping[str, Any]
"""New values by key. None takes a key out."""


def as_toml(value: Any) -> str:
    """Write a value as TOML on one line: a mapping as an inline table, and a whole float as an integer."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value)


def edited(text: str, changes: Mapping[int, Changes]) -> str:
    """Return a spec's text with keys of its [[estimator]] tables changed, and its comments and layout kept.

    `changes` has the new keys of each table, by the table's number from 1. Raises ValueError if the edited text does
    not parse to the intended values.
    """
    text = text if text.endswith("\n") else text + "\n"
    try:
        document = tomlkit.parse(text)
        intended = tomllib.loads(text)
        for number, keys in changes.items():
            _change(_estimator_table(document, number), keys)
            table = _estimator_table(intended, number)
            for key, value in keys.items():
                table[_spelling(table, key)] = value
        result = tomlkit.dumps(document)
    except (TOMLKitError, LookupError) as error:
        raise ValueError(str(error)) from None
    if _comparable(tomllib.loads(result)) != _comparable(intended):
        raise ValueError("its layout cannot be kept")
    return result


def _comparable(value: Any) -> Any:
    """Normalise parsed TOML for comparison: spell each key plainly, and drop keys that hold None or an empty table."""
    if isinstance(value, Mapping):
        return {plain(key): _comparable(item) for key, item in value.items() if item not in (None, {})}
    return [_comparable(item) for item in value] if isinstance(value, list) else value


def _spelling(table: Mapping[str, Any], key: str) -> str:
    """Return a key as the user spelt it in the table, or unchanged if the table does not have it."""
    return next((given for given in table if plain(given) == key), key)


def _estimator_table(document: Mapping[str, Any], number: int) -> Any:
    """Return the [[estimator]] table of a parsed spec that has this number, counted from 1."""
    tables = document[_spelling(document, "estimator")]
    return tables[number - 1] if isinstance(tables, list) else tables


def _change(table: Any, keys: Changes) -> None:
    """Set keys of one [[estimator]] table in place, and delete those whose new value is None.

    New lines go under `algorithm`, because at the table's end they would follow the next table's comments.
    """
    lines: list[str] = []
    for key, value in keys.items():
        name = _spelling(table, key)
        old = table.get(name)
        if isinstance(old, Mapping) and not isinstance(old, InlineTable):
            lines += _change_sub_table(table, name, value or {})
        elif value is None:
            lines += _remove(table, name)
        elif old is None and isinstance(table, Table):
            lines.append(f"{key} = {as_toml(value)}")
        else:
            table[name] = tomlkit.value(as_toml(value))
    if isinstance(table, Table):
        algorithm = table.item(_spelling(table, "algorithm"))
        assert isinstance(algorithm, Item)
        trivia = algorithm.trivia
        trivia.trail += "".join(f"{trivia.indent}{line}\n" for line in lines)


def _change_sub_table(parent: Any, name: str, wanted: Changes) -> list[str]:
    """Make the sub-table `name` of `parent`, such as [estimator.convention], hold exactly the keys in `wanted`.

    Returns the comments of the keys that were deleted. The sub-table is looked up anew for each change: if it is
    written as dotted keys, the object that tomlkit gives for it is no longer valid after a change.
    """
    for key, value in wanted.items():
        spelt = _spelling(parent[name], key)
        if parent[name].get(spelt) != value:
            parent[name][spelt] = tomlkit.value(as_toml(value))
    unwanted = [key for key in parent[name] if plain(key) not in wanted]
    comments = []
    for key in unwanted:
        comments += _remove(parent[name], key)
    return comments


def _remove(table: Any, name: str) -> list[str]:
    """Delete a key from a TOML table, and return a list of its comment, which is empty if it has none."""
    item = table.pop(name, None)
    return [item.trivia.comment] if isinstance(item, Item) and item.trivia.comment else []
