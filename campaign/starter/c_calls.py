"""The statements that set up a user's C or C++ code, feed it samples and reach its outputs."""

import re
from dataclasses import dataclass, field

from campaign.plugins.c.parse import Declarations, Function, Variable
from campaign.plugins.inputs import phase_inputs
from campaign.starter.guess import FILL_IN
from campaign.starter.names import is_count, is_samples, rate_by_name, role_by_name

_RATES = {
    "sampling_rate": "sampling_rate",
    "nominal_frequency": "nominal_frequency",
    "period": "1 / sampling_rate",
    "angular_frequency": "6.283185307179586 * nominal_frequency",
}
_CLARKE = ("(2 * x[3 * i] - x[3 * i + 1] - x[3 * i + 2]) / 3", "(x[3 * i + 1] - x[3 * i + 2]) / 1.7320508075688772")
UNSIGNED_BITS = 12
"""Of the converter that is assumed for unsigned samples, whose zero lies at half of full scale."""


@dataclass
class Calls:
    """Statements may use x, n, i, sampling_rate and nominal_frequency."""

    known: Declarations
    statics: list[str] = field(default_factory=list)
    setup: list[str] = field(default_factory=list)
    step: list[str] = field(default_factory=list)
    objects: dict[str, str] = field(default_factory=dict)
    """The variable that holds each structure, by its type."""
    outputs: list[tuple[str, Variable]] = field(default_factory=list)
    """Expressions that may be estimates, each with its name and type."""
    buffers: list[Variable] = field(default_factory=list)
    series: list[Variable] = field(default_factory=list)
    """Arrays that the code fills with a value per sample."""
    samples: list[Variable] = field(default_factory=list)
    together: bool = False

    def setup_arguments(self, function: Function) -> str:
        return ", ".join(self._setting(p, function, self.setup) for p in _needed(function))

    def step_arguments(self, function: Function) -> str:
        parameters = _needed(function)
        fed = self._feed([p for p in parameters if not self._is_written(p, function)], any_name=True)
        arguments = []
        for parameter in parameters:
            if parameter.name in fed:
                arguments.append(fed[parameter.name])
            elif self.buffers and parameter.is_integer and not parameter.pointer and is_count(parameter.name):
                arguments.append("n")
            elif parameter.is_number and self._is_written(parameter, function):
                arguments.append(self._output(parameter, function))
            else:
                arguments.append(self._setting(parameter, function, self.step))
        for type_name, name in self.objects.items() if not fed else ():
            self._feed_fields(name, self.known.structures[type_name])
        if not self.samples:
            self.step.append(fill_in(f"give {function.name} its sample, which is x[i]"))
        return ", ".join(arguments)

    def _is_written(self, parameter: Variable, function: Function) -> bool:
        name = re.escape(parameter.name)
        if parameter.constant or not name:
            return False
        stored = re.search(rf"(\* *{name}|\b{name} *\[[^\]]*\]) *=[^=]", function.body or "")
        by_reference = re.search(rf"\b{name} *=[^=]", function.body or "") and role_by_name(parameter.name)
        if not parameter.pointer:
            return bool(by_reference)
        return bool(stored or role_by_name(parameter.name)) and not is_samples(parameter.name)

    def _feed(self, variables: list[Variable], *, any_name: bool) -> dict[str, str]:
        """By name, the value of each variable that takes samples."""
        numbers = [v for v in variables if (v.is_number or _is_vector(v)) and not rate_by_name(v.name)]
        names = [v.name for v in numbers]
        axes = [name for axis in ("alpha", "beta") for name in names if name.lower().endswith(axis)]
        likely = [name for name in names if is_samples(name)] or (names if any_name else [])
        if three := phase_inputs(names):
            values = {name: f"x[3 * i + {k}]" for k, name in enumerate(three)}
        elif len(axes) == 2 and not any(map(is_samples, set(names) - set(axes))):
            values = dict(zip(axes, _CLARKE, strict=True))
        else:
            values = dict.fromkeys(likely[:1], "x[i]")
        self.together = self.together or len(values) > 1
        for variable in numbers:
            if variable.name in values:
                self.samples.append(variable)
                values[variable.name] = self._passed(variable, values[variable.name])
        return values

    def _passed(self, variable: Variable, value: str) -> str:
        offset = f" + {2 ** (UNSIGNED_BITS - 1)}" if is_unsigned(variable) else ""
        name = f"in_{variable.name}"
        if variable.size == "3":
            self.together = True
            phases = ", ".join(f"({variable.type})(x[3 * i + {k}]{offset})" for k in range(3))
            self.step.append(f"{variable.type} {name}[3] = {{{phases}}};")
            return name
        if variable.pointer or _is_vector(variable):
            self.buffers.append(variable._replace(name=name, default=value + offset))
            return name
        return f"({variable.type})({value}{offset})" if variable.is_integer else value

    def _feed_fields(self, name: str, fields: list[Variable]) -> None:
        if not self.samples:
            fed = self._feed([one for one in fields if not one.pointer], any_name=False)
            self.step += [f"{name}.{one} = {value};" for one, value in fed.items()]

    def _output(self, parameter: Variable, function: Function) -> str:
        name, plain = f"out_{parameter.name}", parameter._replace(pointer=False, size="")
        indices = re.findall(rf"\b{re.escape(parameter.name)} *\[([^\]]*)\]", function.body or "")
        if self.buffers and not all(index.isdigit() for index in indices):
            self.series.append(parameter._replace(name=name))
            self.outputs.append((f"{name}[i]", plain))
            return name
        if indices or parameter.size:
            self.statics.append(f"static {parameter.type} {name}[{parameter.size or 16}];")
            return name
        self.statics.append(f"static {parameter.type} {name};")
        self.outputs.append((name, plain))
        return f"&{name}" if parameter.pointer else name

    def _setting(self, parameter: Variable, function: Function, lines: list[str]) -> str:
        if type_name := self.known.structure(parameter.type):
            return ("&" if parameter.pointer else "") + self._object(type_name, parameter, lines)
        if rate := _RATES.get(rate_by_name(parameter.name) or ""):
            return rate
        if lines is self.setup and role_by_name(parameter.name) == "frequency":
            return _RATES["angular_frequency" if re.match("w|omega", parameter.name) else "nominal_frequency"]
        lines.append(fill_in(f"replace the 0 for {parameter.name or parameter.type} in the call of {function.name}"))
        return f"0 /* {parameter.name} */"

    def _object(self, type_name: str, parameter: Variable, lines: list[str]) -> str:
        if type_name in self.objects:
            return self.objects[type_name]
        name = self.objects[type_name] = f"the_{parameter.name or 'state'}"
        self.statics.append(f"static {'struct ' * (type_name in self.known.tags)}{type_name} {name};")
        self.setup.append(f"CLEAR({name});")
        is_settings = lines is self.setup and (parameter.constant or not parameter.pointer)
        for one in self.known.structures[type_name]:
            if (rate := _RATES.get(rate_by_name(one.name) or "")) and one.is_number and not one.pointer:
                self.setup.append(f"{name}.{one.name} = {rate};")
            elif is_settings:
                self.setup.append(fill_in(f"set {name}.{one.name}"))
        return name


def fill_in(task: str) -> str:
    return f'#error "{FILL_IN}: {task}, and delete this line"'


def is_unsigned(variable: Variable) -> bool:
    return variable.is_integer and variable.type.lower().removeprefix("std::").startswith("u")


def _is_vector(variable: Variable) -> bool:
    return "vector<" in variable.type


def _needed(function: Function) -> list[Variable]:
    """Without the trailing parameters that can keep their defaults."""
    parameters = list(function.parameters)
    while parameters and parameters[-1].default and not rate_by_name(parameters[-1].name):
        parameters.pop()
    return parameters
