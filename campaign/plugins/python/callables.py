"""Pickling a Python callable from a notebook or a script, to send it to the workers."""

import hashlib
import inspect
import io
import sys
import types
from typing import Any, NamedTuple

import cloudpickle
from pydantic import BaseModel

from campaign.errors import InputError
from campaign.plugins.python.importing import is_installed


class Pickled(NamedTuple):
    name: str
    content: bytes
    version: str
    """Changes with the code and the values that it uses, but not with the notebook cell that it stood in."""
    keywords: list[str] | None
    keeps_state: bool


def _is_own(module: types.ModuleType | None) -> bool:
    """Tell whether a module is the user's own, which the workers do not have."""
    file = getattr(module, "__file__", None) or ""
    if module is None or module.__name__.partition(".")[0] in ("campaign", "__main__"):
        return False
    return file.endswith(".py") and not is_installed(file)


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles code without its file names and line numbers. The result is for hashing, and does not load."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[types.ModuleType] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return tuple, ((value.co_code, repr(value.co_names), repr(value.co_varnames), value.co_consts),)
        if isinstance(value, types.ModuleType | types.FunctionType | type):
            module = value if isinstance(value, types.ModuleType) else sys.modules.get(value.__module__)
            if module and _is_own(module):
                self.modules.add(module)
            if isinstance(value, type) and (value.__module__ == "__main__" or _is_own(module)):
                return list, (), (value.__name__, value.__bases__, _members(value))
        return super().reducer_override(value)


_CLASS_BOOKKEEPING = (
    "__dict__",
    "__weakref__",
    "__firstlineno__",
    "__slotnames__",
    "_abc_impl",
    "__annotate_func__",
    "__annotations_cache__",
)
_PYDANTIC_BOOKKEEPING = ("__pydantic_", "__signature__", "__class_vars__", "__private_attributes__", "__hash__")


def _members(own_class: type) -> dict[str, Any]:
    """What the user wrote in a class. Of a pydantic model, this leaves out what differs from process to process."""
    members = {name: value for name, value in vars(own_class).items() if name not in _CLASS_BOOKKEEPING}
    if not issubclass(own_class, BaseModel):
        return members
    written = {name: value for name, value in members.items() if not name.startswith(_PYDANTIC_BOOKKEEPING)}
    for name, field in own_class.model_fields.items():
        written[name] = field.annotation, field.default, field.default_factory, field.metadata
    for name, private in own_class.__private_attributes__.items():
        written[name] = private.default, private.default_factory
    decorators = own_class.__pydantic_decorators__
    for name, validator in (decorators.field_validators | decorators.model_validators).items():
        written[f"use of {name}"] = repr(validator.info)
    return written


def pickled(target: Any) -> Pickled:
    """Pickle a callable together with the user's own modules that it refers to."""
    name = getattr(target, "__name__", None) or getattr(getattr(target, "func", type(target)), "__name__", "")
    registered: set[types.ModuleType] = set()
    already = cloudpickle.list_registry_pickle_by_value()
    try:
        while True:
            describer = _Describer(description := io.BytesIO())
            describer.dump(target)
            if not (new := {m for m in describer.modules - registered if m.__name__ not in already}):
                break
            for module in new:
                cloudpickle.register_pickle_by_value(module)
                registered.add(module)
        content = cloudpickle.dumps(target)
    except Exception as error:  # pickling runs the objects' own hooks, which may raise anything
        raise InputError(f"{name} cannot be sent to the workers ({error}); put it in a .py file") from None
    finally:
        for module in registered:
            cloudpickle.unregister_pickle_by_value(module)

    keywords = None
    if inspect.isfunction(target):
        parameters = list(inspect.signature(target).parameters.values())[1:]
        if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters):
            keywords = [parameter.name for parameter in parameters]
    version = hashlib.sha256(description.getvalue()).hexdigest()
    return Pickled(name, content, version, keywords, keeps_state=not inspect.isfunction(target))
