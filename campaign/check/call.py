"""Finding how to call the code: its form, window, phases, the shape and unit of its samples, and its outputs.

Other calls than the spec's are tried, with the fewest changes first. One counts only if more quantities are then right.
Once a call follows the signal, its form and its phases stand: another could only make poor code look better.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

from campaign.check import outputs, proof
from campaign.check.accuracy import CLEARLY_BETTER, GOOD_ENOUGH, share_of_limits
from campaign.check.front_end import USUAL_BITS, as_firmware, block_shapes
from campaign.check.probe import CodeMistake, Probe, differing
from campaign.check.roles import FoundCall, with_roles
from campaign.plugins.code import EstimatorError
from campaign.plugins.outputs import SKIPPED
from campaign.plugins.wire import FORMS
from campaign.quantities import Codes
from campaign.signals.acquisition import Acquisition, Conditions

_USUAL_CYCLES = 4
_SHORTEST_WINDOW, _LONGEST_WINDOW = 8, 20_000
_WHOLE_CYCLES = (1, 2, 3, 6, 8, 10)
_POWERS_OF_TWO = (512, 256, 128, 64, 32, 1024)
_VOLTS = {50.0: (230.0, 120.0), 60.0: (120.0, 230.0)}
_OTHER_VOLTS = (57.7, 1000.0, 20_000.0)
_SAME = (1e-6, 1e-6, 1e-3)


def find_call(probe: Probe, given: FoundCall | None) -> FoundCall | None:
    """Find a better call than `given`, which is the probe's own, or None if the code does not run so."""
    best = _CallSearch(probe, given).run()
    return with_differences(probe, best) if best else None


def with_differences(probe: Probe, call: FoundCall) -> FoundCall:
    """Add to a call a mistake for each of its keys that differs from the probe's."""
    return call._replace(mistakes=[*_differences(probe, call), *call.mistakes])


def follows_the_signal(call: FoundCall) -> bool:
    """Tell whether the phasor or the frequency follows the signal, however poorly."""
    phasor, frequency, _ = call.fit.probe.tone(0).estimates
    given = {error for error, values in (("tve", phasor), ("fe", frequency)) if values is not None}
    try:
        failing = proof.not_followed(call.fit.probe).keys()
    except EstimatorError:
        return False
    # A frequency alone shows less: three samples of one phase pass for three phases well enough to give one.
    return "tve" not in failing if "tve" in given else "fe" in given - failing


class _CallSearch:
    def __init__(self, probe: Probe, given: FoundCall | None) -> None:
        self._probe, self._given = probe, given
        self._best: FoundCall | None = None
        self._most_right = len(given.fit.right) if given else -1
        self._standing: Probe | None = None
        """The first shape whose call follows the signal."""

    def run(self) -> FoundCall | None:
        given = self._given
        if given and outputs.has_misplaced_output(given.fit.probe):
            self._most_right = -1
        elif given and given.fit.is_sound:  # at most an output has been overlooked
            if len(given.fit.right) < 3 and not self._probe.convention.returns:
                self._consider(self._probe, with_roles(self._probe, has_rival=True))
            return self._best
        elif given and follows_the_signal(given):
            self._standing = self._probe

        unsound = []
        for number, shape in enumerate(_shapes(self._probe, self._is_open)):
            if self._is_open(shape):
                call = with_roles(shape, has_rival=self._most_right >= 0 and given is not None)
                is_given = given is not None and number == 0  # which has been tried as firmware already
                if not is_given and (call or given is None or not shape.failure()):
                    call = as_firmware(shape, call)
                if self._consider(shape, call):
                    return self._best
                if shape.convention.scale == 1 and not (call and call.fit.is_sound):
                    unsound.append((shape, call.probe if call else shape))
        for shape, running in unsound:
            is_worth_trying = self._is_open(shape) and _may_depend_on_scale(running)
            if is_worth_trying and self._consider(shape, _at_the_best_scale(shape, has_rival=given is not None)):
                break
        return self._best

    def _is_open(self, shape: Probe) -> bool:
        standing = self._standing
        return not standing or (shape.form, shape.convention.phases) == (standing.form, standing.convention.phases)

    def _consider(self, shape: Probe, call: FoundCall | None) -> bool:
        """Keep a call if it is the best so far, and return whether the search is over."""
        if call is None:
            return False
        stands = call.fit.is_sound or follows_the_signal(call)
        if stands and self._standing is None:
            self._standing = shape
            self._most_right = -1  # however much was right in a call that does not follow
        may_replace = stands or not self._given or shape.form == self._probe.form
        if may_replace and (len(call.fit.right) > self._most_right or call.is_a_choice):
            self._best, self._most_right = call, len(call.fit.right)
        return bool(self._best and (self._best.fit.is_sound or self._best.is_a_choice))


def _shapes(probe: Probe, is_open: Callable[[Probe], bool]) -> Iterator[Probe]:
    """Yield the probe with each form, number of phases and shape of the samples.

    If the code fails as it is, the window comes late: a series for a whole record also passes as a window's columns.
    Blocks come last unless the spec has them, and then only if `is_open` says that they are worth looking for.
    """
    given = probe.convention
    forms = dict.fromkeys([*([] if probe.failure() else [probe.form]), "record", "reports", "window", "sample"])
    rows = dict.fromkeys((given.samples, *(("column", "row") if probe.language.has_rows_and_columns else ())))
    refusing, windows = [], []
    for phases, form, samples in product(dict.fromkeys((given.phases, "each", "together")), forms, rows):
        shape = replace(probe, phases=3) if phases == "together" else probe
        if form != probe.form:
            shape = shape.in_form(form, _USUAL_CYCLES if form == "window" else None)
        shape = shape.with_convention(phases=phases, samples=samples)
        yield shape
        if form == "block":
            yield from block_shapes(shape.in_form("window", _USUAL_CYCLES))
        elif form == "window":
            windows.append(shape)
        if form == "window" and (failure := shape.failure()) and failure.about != "outputs":
            yield from _with_lengths(shape, _likely_lengths(shape, failure))
            refusing += [shape] if failure.cause == "error" else []
    for shape in refusing:
        yield from _with_lengths(shape, _usual_lengths(shape))
    for shape in windows:
        if is_open(shape.in_form("block")):
            yield from block_shapes(shape)


def _with_lengths(probe: Probe, lengths: list[int]) -> Iterator[Probe]:
    for length in dict.fromkeys(lengths):
        if _SHORTEST_WINDOW <= length <= _LONGEST_WINDOW and length != probe.window_length:
            yield probe.with_keys(cycles=None, length=length)


def _likely_lengths(probe: Probe, failure: EstimatorError) -> list[int]:
    """List other lengths for a window that fails: whole cycles, and those that the code's error names."""
    length = probe.window_length
    return [length - length % 2, *failure.details.sizes]


def _usual_lengths(probe: Probe) -> list[int]:
    """List the lengths that code which refuses a window without saying why is most often written for."""
    per_cycle = probe.estimator_spec.sampling_rate / probe.rules.nominal_frequency
    return [*(round(cycles * per_cycle) + odd for cycles in _WHOLE_CYCLES for odd in (0, 1)), *_POWERS_OF_TWO]


def _scales(probe: Probe) -> list[Probe]:
    """Return the probe with its samples in volts and in codes. Codes come first if the spec has a converter."""
    in_codes = _in_codes(probe, "codes", USUAL_BITS[0])
    in_volts = [probe.with_convention(scale=volts) for volts in (*_VOLTS[probe.rules.nominal_frequency], *_OTHER_VOLTS)]
    return [in_codes, *in_volts] if probe.converter else [*in_volts, in_codes]


def _in_codes(probe: Probe, scale: Codes, bits: int) -> Probe:
    """Give the code the codes of the spec's converter, or if it has none, of one with these bits."""
    converter = probe.converter or Conditions().converter(Acquisition(adc_bits=bits))
    return replace(probe, converter=converter).with_convention(scale=scale)


def _may_depend_on_scale(probe: Probe) -> bool:
    first, second, *_, last = _scales(probe)
    if failure := probe.failure():
        if failure.about == "outputs":
            return outputs.are_readable(probe)
        unsigned = _in_codes(probe, "unsigned_codes", min(USUAL_BITS))
        return any(str(other.failure()) != str(failure) for other in (first, second, last, unsigned))
    in_volts = second if probe.converter else first
    return bool(in_volts.failure() or differing(probe.tone(0).estimates, in_volts.tone(0).estimates, _SAME))


def _at_the_best_scale(probe: Probe, *, has_rival: bool) -> FoundCall | None:
    """Return the first scale at which the code is sound, unless its errors are clearly larger than at another."""
    sound: list[tuple[FoundCall, float]] = []
    for scaled in _scales(probe):
        call = as_firmware(scaled, with_roles(scaled, has_rival=has_rival))
        if call and call.fit.is_sound:
            share = share_of_limits(call.fit.probe)
            sound.append((call, share))
            if share < GOOD_ENOUGH:
                break
    if not sound:
        return None if probe.converter else _with_another_converter(probe, has_rival=has_rival)
    acceptable = max(GOOD_ENOUGH, CLEARLY_BETTER * min(share for _, share in sound))
    return next(call for call, share in sound if share <= acceptable)


def _with_another_converter(probe: Probe, *, has_rival: bool) -> FoundCall | None:
    for bits in USUAL_BITS[1:]:
        unsigned = _in_codes(probe, "unsigned_codes", bits)
        call = as_firmware(unsigned, with_roles(unsigned, has_rival=has_rival))
        if call and call.fit.is_sound:
            return call
    return None


def _differences(given: Probe, call: FoundCall) -> Iterator[CodeMistake]:
    """Name each key of the call that had to change."""
    found = call.probe
    if not any(mistake.kind == "window" for mistake in call.mistakes):
        yield from _other_form_or_window(given, found)
    old, new = given.convention, found.convention
    if new.samples != old.samples:
        yield CodeMistake(f"the code takes the samples as a {new.samples}", "it does not work otherwise", fixed=True)
    if new.phases != old.phases:
        how = "three phases at once" if new.phases == "together" else "one phase at a time"
        yield CodeMistake(f"the code takes {how}", "it does not work otherwise", fixed=True)
    if new.scale != old.scale and new.scale == "unsigned_codes":
        yield CodeMistake("the code takes unsigned codes", "it is right with zero volts at mid-scale", fixed=True)
    elif new.scale != old.scale and new.scale == "codes":
        yield CodeMistake("the code takes a converter's codes", "it does not work in p.u.", fixed=True)
    elif new.scale != old.scale:
        seen = f"it is right with {new.scale:g} V RMS as 1 p.u."
        yield CodeMistake("the code takes volts", seen, "set your own rated value", fixed=True)
    if new.returns != old.returns:
        roles = ["one that is not scored" if role == SKIPPED else role for role in new.returns]
        seen = f"it returns only the {roles[0]}" if len(roles) == 1 else f"they are {', '.join(roles)}"
        name = "the outputs are not as the spec says" if old.returns else "the outputs are not the usual three"
        yield CodeMistake(name, seen, fixed=True)
    if new.delay != old.delay and found.form == "reports" and new.delay:
        seen = f"each is {abs(new.delay):g} samples {'before' if new.delay > 0 else 'after'} a report's instant"
        yield CodeMistake("the time tags are all shifted", seen, fixed=True)


def _other_form_or_window(given: Probe, found: Probe) -> Iterator[CodeMistake]:
    if found.form != given.form:
        yield CodeMistake(f'the code needs form = "{found.form}"', FORMS[found.form], fixed=True)
    elif found.form == "block" and (length := found.block_length) != given.block_length:
        seen = f"the code is written for {length} samples, and gets {given.block_length}"
        yield CodeMistake("blocks of the wrong length", seen, fixed=True)
    elif found.form == "window" and (length := found.window_length) != given.window_length:
        name = "window one sample too long" if length + 1 == given.window_length else "window of the wrong length"
        yield CodeMistake(name, f"the code is written for {length} samples, and gets {given.window_length}", fixed=True)
