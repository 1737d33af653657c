"""A subclass of `Algorithm` that is passed from Python. It travels as a pickle, and runs as a built-in method does."""

import inspect
import io
import pickle
from functools import lru_cache
from typing import Any, TypeGuard

from campaign.errors import InputError
from campaign.estimators.interface import Algorithm


def is_algorithm_class(value: Any) -> TypeGuard[type[Algorithm]]:
    return isinstance(value, type) and issubclass(value, Algorithm)


def complete(algorithm: type[Algorithm]) -> None:
    """Check that a user's subclass of `Algorithm` can run, and finish building its pydantic model.

    The model is built now, while the names in its annotations can still be resolved. Raises InputError if the class has
    no `configure`, or a field that cannot be a spec's key.
    """
    if inspect.isabstract(algorithm):
        raise InputError(
            f"{algorithm.__name__} needs a method configure(self, setup) that returns a campaign.Estimator"
        )
    try:
        algorithm.model_rebuild()
    except (NameError, TypeError, RuntimeError) as error:
        problem = str(error).partition("\n")[0].partition(". ")[0]
        raise InputError(
            f"the fields of {algorithm.__name__} cannot be keys ({problem}); "
            "declare them as numbers, texts, switches or lists of those"
        ) from None


@lru_cache(maxsize=16)
def unpickled_class(name: str, content: bytes) -> type[Algorithm]:
    """Load a user's subclass of `Algorithm` from its pickle, as a new class.

    Raises InputError if it does not load here.
    """
    try:
        algorithm: type[Algorithm] = _Copier(io.BytesIO(content)).load()
    except Exception as error:  # loading imports the modules that the class uses, which may raise anything
        raise InputError(
            f"{name} does not load here ({error!r}); use the Python version and the packages that it was submitted with"
        ) from None
    return algorithm


class _Copier(pickle.Unpickler):
    """An unpickler that always creates classes anew.

    In the process that pickled a class, cloudpickle would give back the original class, and replace its methods with
    copies that have their own global variables. A class in a notebook would then never see a later change of a global
    variable.
    """

    def find_class(self, module: str, name: str) -> Any:
        """Look up a global for the pickle.

        Wrap cloudpickle's class builders so that they ignore the id by which a class is reused.
        """
        original = super().find_class(module, name)
        if name not in ("_make_skeleton_class", "_make_skeleton_enum"):
            return original

        def untracked(*arguments: Any) -> Any:
            *definition, _tracking_id, extra = arguments
            return original(*definition, None, extra)

        return untracked
