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
    """A user's Python callable as a pickle for the workers, with its name, its version and the keys that it takes."""

    name: str
    content: bytes
    version: str
    """A hash that changes with the code and the values that it uses, but not with its place in a notebook."""
    keywords: list[str] | None
    """The names of its parameters after the samples, or None if they are unknown."""
    keeps_state: bool


def _is_own(module: types.ModuleType | None) -> bool:
    """Tell whether a module is the user's own, which the workers do not have."""
    file = getattr(module, "__file__", None) or ""
    if module is None or module.__name__.partition(".")[0] in ("campaign", "__main__"):
        return False
    return file.endswith(".py") and not is_installed(file)


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler whose output is only for hashing: it leaves out file names and line numbers, and does not load.

    It also collects, in `modules`, the user's own modules that the pickled object refers to.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[types.ModuleType] = set()

    def reducer_override(self, value: Any) -> Any:
        """Reduce a code object or a user's class to what affects its behaviour, and note the user's modules."""
        if isinstance(value, types.CodeType):
            return tuple, ((value.co_code, repr(value.co_names), repr(value.co_varnames), value.co_consts),)
        if isinstance(value, types.ModuleType | types.FunctionType | type):
            module = value if isinstance(value, types.ModuleType) else sys.modules.get(value.__module__)
            if module and _is_own(module):
                self.modules.add(module)
            if isinstance(value, type) and (value.__module__ == "__main__" or _is_own(module)):
                return list, (), (value.__name__, value.__bases__, _class_members(value))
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


def _class_members(own_class: type) -> dict[str, Any]:
    """Return the attributes that the user wrote in a class, by name, for hashing.

    Python's and pydantic's own bookkeeping is left out, since it differs from process to process.
    """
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
    # A partial goes by its function's name, and any other object by its class's.
    name = getattr(target, "__name__", None) or getattr(getattr(target, "func", type(target)), "__name__", "")
    registered: set[types.ModuleType] = set()
    registered_before = cloudpickle.list_registry_pickle_by_value()
    try:
        while True:  # a module that is pickled by value may refer to further ones
            description = io.BytesIO()
            describer = _Describer(description)
            describer.dump(target)
            new_modules = {
                module for module in describer.modules - registered if module.__name__ not in registered_before
            }
            if not new_modules:
                break
            for module in new_modules:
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
