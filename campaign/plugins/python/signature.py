"""Turning a user's Python function, class or method into one function of the samples, in the process that runs it."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from campaign.plugins.code import EstimatorError
from campaign.plugins.inputs import USUAL_METHODS, CodeParameter, Input, bind, unbound_problem
from campaign.plugins.python.importing import forget_own_packages, import_target, reimport_target
from campaign.plugins.wire import Binding, Call

METHODS = ("__call__", *USUAL_METHODS)
"""The methods that are looked for, in this order, if the spec names only a class."""

_ALGORITHM = "campaign.estimators.interface", "Algorithm"
"""That class by name, since importing it would slow the start of every user's process."""
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_STARRED = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


class PythonEntry(NamedTuple):
    """A user's loaded Python code: a way to get a fresh function for each trial, and what each of its inputs gets."""

    start_trial: Callable[[], Callable[..., Any]]
    """Returns the function to call, with its state fresh."""
    inputs: Sequence[Input]
    """The function's inputs, in order."""
    binding: Binding


class _Arguments(NamedTuple):
    """The arguments for one call of a user's Python function or constructor, split into positional and keyword ones."""

    positional: list[Input]
    keywords: dict[str, Any]
    names: set[str]
    """The names of all inputs that get a value."""
    binding: Binding


def entry_of(call: Call) -> PythonEntry:
    """Load a user's Python code, and work out its arguments.

    If the code has been found to keep state from one trial to the next, each trial loads it again.
    """
    entry = _load_entry(call)
    if call.code.hidden_state == "reload":
        return entry._replace(start_trial=lambda: _load_entry(call).start_trial())
    return entry


def _load_entry(call: Call) -> PythonEntry:
    """Import the user's function, class or method afresh, and choose a value for each of its parameters.

    A function whose signature is unknown, or begins with *args, gets the samples and, unless it takes one at a time,
    the sampling rate and the nominal frequency.
    """
    forget_own_packages(call.code)
    target, owner = import_target(call.code)
    if inspect.isclass(target):
        return _entry_of_class(target, _default_method(target, call), call)
    name = call.code.function.split(".")[-1]
    if inspect.isclass(owner) and inspect.isfunction(inspect.getattr_static(owner, name)):  # a method that takes self
        return _entry_of_class(owner, name, call)

    parameters = _parameters(target)
    if parameters is None or (parameters and parameters[0].kind is inspect.Parameter.VAR_POSITIONAL):
        rates = () if call.form == "sample" else (call.sampling_rate, call.nominal_frequency)
        inputs = [Input("samples"), *(Input("constant", rate) for rate in rates)]
        shown = Binding(", ".join(["the samples", *(f"{rate:g}" for rate in rates)]))
        arguments = _Arguments(positional=inputs, keywords=call.keywords, names=set(), binding=shown)
    else:
        arguments = _bind_arguments(parameters, call, first_three=call.form in ("window", "block", "record"))
        _check_all_taken(call, arguments.names)

    def start_trial() -> Callable[..., Any]:
        # A function of one sample or block can only work by keeping state, in its globals or its closure.
        needs_reimport = call.gets_a_stream and call.code.hidden_state not in ("reload", "restart")
        function = reimport_target(call.code) if needs_reimport else target
        return _with_keywords(function, arguments.keywords)

    return PythonEntry(start_trial, arguments.positional, arguments.binding.of(call.code.function))


def _default_method(target: type, call: Call) -> str:
    """Name the method to call on a user's class when the spec names none: the first of `METHODS` that the class has.

    Raises EstimatorError if it has none of them.
    """
    members: list[str] = []
    for base in target.__mro__[:-1]:  # all but object
        members += vars(base)
    for name in METHODS:
        if name in members:
            return name
    if _ALGORITHM in ((base.__module__, base.__name__) for base in target.__mro__):
        raise EstimatorError(
            f"{target.__name__} is a subclass of campaign.Algorithm, which a spec cannot name by its file or module; "
            f'pass it from Python, as in estimators=[{{"algorithm": {target.__name__}}}], or give it an entry point'
        )
    public = [name for name in members if name[0] != "_" and callable(getattr(target, name))]
    example = f"{call.code.source}:{target.__name__}.{public[-1] if public else 'step'}"
    raise EstimatorError(
        f'the class {target.__name__} needs a method __call__(self, x); or name one, as in "{example}"'
    )


def _entry_of_class(target: type, method: str, call: Call) -> PythonEntry:
    """Choose the arguments of a user's class and of its `method`, and arrange for each trial to get a new instance."""
    for_constructor = _bind_arguments(_parameters(target) or [], call, samples=False)
    takes_self = inspect.isfunction(inspect.getattr_static(target, method))
    parameters = _parameters(getattr(target, method))
    if parameters is None:
        for_method = _Arguments(positional=[Input("samples")], keywords={}, names=set(), binding=Binding("the samples"))
    else:
        for_method = _bind_arguments(parameters[1:] if takes_self else parameters, call)
    _check_all_taken(call, for_constructor.names | for_method.names)

    def start_trial() -> Callable[..., Any]:
        instance = target(*(given.value for given in for_constructor.positional), **for_constructor.keywords)
        return _with_keywords(getattr(instance, method), for_method.keywords)

    binding = for_method.binding.of(method, constructor=for_constructor.binding.of(target.__name__))
    return PythonEntry(start_trial, for_method.positional, binding)


def _with_keywords(function: Callable[..., Any], keywords: dict[str, Any]) -> Callable[..., Any]:
    return partial(function, **keywords) if keywords else function


def _parameters(function: Any) -> list[inspect.Parameter] | None:
    """List a callable's parameters, or return None if Python cannot tell its signature."""
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled code may have no signature
        return None


def _bind_arguments(
    signature: Sequence[inspect.Parameter], call: Call, *, samples: bool = True, first_three: bool = False
) -> _Arguments:
    """Choose a value for each parameter of a Python signature, and whether to pass it by position or by keyword.

    `samples` is false for a constructor, which gets no samples. `first_three` says that the first three positions are
    expected to mean f(x, sampling_rate, nominal_frequency). Raises EstimatorError if a required parameter gets no
    value.
    """
    named = [p for p in signature if p.kind not in _STARRED]
    parameters = [
        CodeParameter(p.name, required=p.default is p.empty, positional=p.kind in _POSITIONAL, default=_default(p))
        for p in named
    ]
    starred = {p.kind for p in signature} & set(_STARRED)
    if inspect.Parameter.VAR_POSITIONAL in starred and (first_three or (samples and not named)):
        # *args takes those of the usual arguments that no named parameter does.
        usual = ["*x", "*rate", "*nominal"] if first_three else ["*x"]
        positional_count = sum(p.positional for p in parameters)
        parameters += map(CodeParameter, usual[positional_count:])
    bound, binding = bind(parameters, call, samples=samples, first_three=first_three)
    if problem := unbound_problem(parameters, bound, call, samples=samples):
        raise EstimatorError(problem)

    # Only what varies must go by position. A decorator may pass on no more than the usual three that way.
    positional = [p.name for p in parameters if p.positional]
    only_positional = {p.name for p in named if p.kind is p.POSITIONAL_ONLY}
    only_positional.update(name for name in positional if name.startswith("*"))
    by_position = []
    for position, name in enumerate(positional):
        if name in bound and (position < 3 or bound[name].kind != "constant" or name in only_positional):
            by_position = positional[: position + 1]
    defaults = {p.name: Input("constant", p.default) for p in named}
    keywords = {name: given.value for name, given in bound.items() if name not in by_position}
    if inspect.Parameter.VAR_KEYWORD in starred:
        keywords |= {name: value for name, value in call.keywords.items() if name not in bound}
    inputs = [bound.get(name) or defaults[name] for name in by_position]
    return _Arguments(inputs, keywords, {*bound, *keywords}, binding)


def _default(parameter: inspect.Parameter) -> Any:
    return None if parameter.default is parameter.empty else parameter.default


def _check_all_taken(call: Call, taken: set[str]) -> None:
    """Raise EstimatorError if the spec gives the code a key that is not among the parameter names in `taken`."""
    if not_taken := call.keywords.keys() - taken:
        raise EstimatorError(f"{call.name} takes no {min(not_taken)}; check that key in the spec")
