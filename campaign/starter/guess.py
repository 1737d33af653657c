"""What was read from a user's code, in any language."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from campaign.plugins.outputs import COMPLEX_ROLES, POLAR_ROLES
from campaign.plugins.wire import Form
from campaign.starter.names import role_by_name, units_by_name

FILL_IN = "FILL IN"
"""Marks each place that only the user can complete."""


@dataclass
class Guess:
    algorithm: str
    form: Form = "window"
    together: bool = False
    convention: dict[str, str | list[str]] = field(default_factory=dict)
    length: int | None = None
    """Of the window, where the code fixes it."""
    sampling_rate: float | None = None
    nominal_frequency: float | None = None
    adc_bits: int | None = None
    files: list[str] = field(default_factory=list)
    include: list[str] = field(default_factory=list)
    defines: list[str] = field(default_factory=list)
    """Macros that the code uses and nothing defines."""
    needed_keys: list[str] = field(default_factory=list)
    """Inputs that have no value."""
    optional_keys: dict[str, float] = field(default_factory=dict)
    unknown_returns: bool = False
    wrappers: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    def note_constant(self, meaning: str | None, value: float) -> None:
        """A rate that the code fixes, which the spec must then have too."""
        if meaning == "period" and value > 0:
            meaning, value = "sampling_rate", round(1 / value, 3)
        if meaning == "sampling_rate" and 200 <= value <= 1e6:
            self.sampling_rate = self.sampling_rate or value
        if meaning == "nominal_frequency" and value in (50, 60):
            self.nominal_frequency = self.nominal_frequency or value

    def note_outputs(self, names: Sequence[str]) -> None:
        """Set `returns` and the units from what the outputs are called, in order. An empty name tells nothing."""
        roles = [role_by_name(name) for name in names]
        for usual in (COMPLEX_ROLES, POLAR_ROLES):
            if len(usual) == len(roles) and all(role in (None, own) for role, own in zip(roles, usual, strict=True)):
                returns = list(usual)
                break
        else:
            returns = self._scored(roles)
            if not ({"phasor", "frequency", "rocof"} & set(returns) or {"magnitude", "angle"} <= set(returns)):
                self.remarks.append("No output seems to be a frequency, a phasor, or a magnitude with its angle.")
                self.unknown_returns = True
                return
            self.convention["returns"] = returns
        for name, role in zip(names, returns, strict=True):
            self.convention |= units_by_name(name, role)
        if skipped := [name for name, role in zip(names, returns, strict=True) if role == "_" and name]:
            self.remarks.append(f"These outputs are not scored: {', '.join(skipped)}. To score one, edit returns.")

    def _scored(self, roles: Sequence[str | None]) -> list[str]:
        """A role counts once or once per phase, and the phasor in one way only."""
        returns: list[str] = []
        for role in roles:
            repeated = role in returns and not (self.together and roles.count(role) == 3)
            spare = role in ("magnitude", "angle") and "phasor" in roles
            untimed = role == "time" and self.form != "reports"
            returns.append("_" if role is None or repeated or spare or untimed else role)
        return returns
