"""Finding how to call the code: its form, window, phases, the layout and unit of its samples, and its outputs.

A "call" here is one way of calling the code. Ways other than the spec's are tried, with the fewest changes first.
One replaces the best so far only if it makes more of the phasor, the frequency and the ROCOF right. Once the
estimates follow the signal under some call, its form and its way of passing the phases are kept, because another
choice could only make poor code look better.

A "passing" is a probe that has one way of passing the samples, but whose outputs have not been examined yet.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

from campaign.check import outputs, proof
from campaign.check.accuracy import CLEARLY_BETTER, GOOD_ENOUGH, share_of_limits
from campaign.check.front_end import USUAL_BITS, as_firmware, block_shapes
from campaign.check.probe import CodeMistake, Probe, differing, scored_errors
from campaign.check.roles import FoundCall, with_roles
from campaign.plugins.code import EstimatorError
from campaign.plugins.outputs import SKIPPED
from campaign.plugins.wire import FORMS
from campaign.quantities import Codes
from campaign.signals.acquisition import Acquisition, Conditions

_USUAL_CYCLES = 4
_SHORTEST_WINDOW = 8
_LONGEST_WINDOW = 20_000
_WHOLE_CYCLES = (1, 2, 3, 6, 8, 10)
_POWERS_OF_TWO = (512, 256, 128, 64, 32, 1024)
_VOLTS = {50.0: (230.0, 120.0), 60.0: (120.0, 230.0)}
"""The usual rated voltages (V RMS) at each nominal frequency, the likeliest first."""
_OTHER_VOLTS = (57.7, 1000.0, 20_000.0)
_SAME = (1e-6, 1e-6, 1e-3)
"""The differences of phasor (p.u.), frequency (Hz) and ROCOF (Hz/s) within which two estimates count as equal."""


def find_call(probe: Probe, given: FoundCall | None) -> FoundCall | None:
    """Search for a better way to call the user's code than the spec's. Return None if none is found.

    `probe` runs the code as the spec says. `given` is the result of examining that, or None if the code fails with it.
    """
    best = _CallSearch(probe, given).run()
    return with_differences(probe, best) if best else None


def with_differences(probe: Probe, call: FoundCall) -> FoundCall:
    """Return `call`, a way of calling the code, with a mistake added for each key in which it differs from `probe`.

    `probe` calls the code as the spec says. An example of such a key is `form`.
    """
    return call._replace(mistakes=[*_differences(probe, call), *call.mistakes])


def follows_the_signal(call: FoundCall) -> bool:
    """Tell whether the code's phasor, or its frequency if it gives no phasor, follows the signal, however poorly."""
    scored = scored_errors(call.fit.probe)
    try:
        failing = proof.not_followed(call.fit.probe)
    except EstimatorError:
        return False
    # A frequency alone shows less: three samples of one phase pass for three phases well enough to give one.
    if "tve" in scored:
        return "tve" not in failing
    return "fe" in scored and "fe" not in failing


class _CallSearch:
    """A search through the ways of passing samples to a user's code, for the one with the most outputs right."""

    def __init__(self, probe: Probe, given: FoundCall | None) -> None:
        """Start from the spec's way of calling the code. `probe` runs it, and `given` is the result of examining it."""
        self._probe = probe
        self._given = given
        """The spec's own call, or None if the code does not run with it."""
        self._best: FoundCall | None = None
        self._most_right = len(given.fit.right) if given else -1
        """The number of right quantities that a call must exceed to become the best."""
        self._settled_passing: Probe | None = None
        """The first probe whose estimates follow the signal. Only its form and its phases are tried after it."""

    def run(self) -> FoundCall | None:
        """Return the best way to call the code, or None if none is better than the spec's own."""
        given = self._given
        if given and outputs.has_misplaced_output(given.fit.probe):
            self._most_right = -1
        elif given and given.fit.is_sound:  # at most an output has been overlooked
            if len(given.fit.right) < 3 and not self._probe.convention.returns:
                self._consider(self._probe, with_roles(self._probe, has_rival=True))
            return self._best
        elif given and follows_the_signal(given):
            self._settled_passing = self._probe
        self._try_passings_then_scales()
        return self._best

    def _try_passings_then_scales(self) -> None:
        """Try each way of passing the samples, until the code's phasor and frequency are right with one.

        If they are right with none, try each way again with the samples in volts and in a converter's integer codes.
        """
        has_given = self._given is not None
        unsound = []
        for number, passing in enumerate(_ways_of_passing(self._probe, self._may_try)):
            if not self._may_try(passing):
                continue
            call = with_roles(passing, has_rival=has_given and self._most_right >= 0)
            was_tried_as_firmware = has_given and number == 0
            if not was_tried_as_firmware and (call or not has_given or not passing.failure()):
                call = as_firmware(passing, call)
            if self._consider(passing, call):
                return
            if passing.convention.scale == 1 and not (call and call.fit.is_sound):
                unsound.append((passing, call.probe if call else passing))
        for passing, as_called in unsound:
            is_worth_trying = self._may_try(passing) and _may_depend_on_scale(as_called)
            if is_worth_trying and self._consider(passing, _at_the_best_scale(passing, has_rival=has_given)):
                return

    def _may_try(self, passing: Probe) -> bool:
        """Tell whether a way of passing the samples is still worth trying.

        Every way is, until the estimates follow the signal under one. After that, a way must have the same form as that
        one, and must pass the phases in the same manner (singly or together).
        """
        settled = self._settled_passing
        if settled is None:
            return True
        return passing.form == settled.form and passing.convention.phases == settled.convention.phases

    def _consider(self, passing: Probe, call: FoundCall | None) -> bool:
        """Keep a way of calling the code if it is the best so far, and return whether the search is over.

        `passing` says how the samples are passed. `call` is the result of examining that, or None if the code fails.
        """
        if call is None:
            return False
        follows = call.fit.is_sound or follows_the_signal(call)
        if follows and self._settled_passing is None:
            self._settled_passing = passing
            self._most_right = -1  # however much was right in a call that does not follow
        may_replace = follows or not self._given or passing.form == self._probe.form
        if may_replace and (len(call.fit.right) > self._most_right or call.is_a_choice):
            self._best = call
            self._most_right = len(call.fit.right)
        return bool(self._best and (self._best.fit.is_sound or self._best.is_a_choice))


def _ways_of_passing(probe: Probe, may_try: Callable[[Probe], bool]) -> Iterator[Probe]:
    """Yield a probe for each way of passing the samples: each form, phases singly or together, and rows or columns.

    If the code raises an error on a window, other window lengths are yielded too. The block form, which feeds the code
    consecutive pieces of the signal, comes early if the spec uses it. Otherwise it comes last, and only if the function
    `may_try` accepts it.
    """
    given = probe.convention
    # If the code fails as it is, the window comes late: a series for a whole record also passes as a window's columns.
    forms = ["record", "reports", "window", "sample"]
    if not probe.failure():
        forms.insert(0, probe.form)
    layouts = [given.samples]
    if probe.language.has_rows_and_columns:
        layouts += ["column", "row"]
    phase_modes = [given.phases, "each", "together"]

    windows = []
    refused_windows = []
    for phases, form, layout in product(dict.fromkeys(phase_modes), dict.fromkeys(forms), dict.fromkeys(layouts)):
        passing = replace(probe, phases=3) if phases == "together" else probe
        if form != probe.form:
            passing = passing.in_form(form, _USUAL_CYCLES if form == "window" else None)
        passing = passing.with_convention(phases=phases, samples=layout)
        yield passing
        if form == "block":
            yield from block_shapes(passing.in_form("window", _USUAL_CYCLES))
        elif form == "window":
            windows.append(passing)
            failure = passing.failure()
            if failure and failure.about != "outputs":
                yield from _with_lengths(passing, _likely_lengths(passing, failure))
                if failure.cause == "error":
                    refused_windows.append(passing)
    for passing in refused_windows:
        yield from _with_lengths(passing, _usual_lengths(passing))
    for passing in windows:
        if may_try(passing.in_form("block")):
            yield from block_shapes(passing)


def _with_lengths(probe: Probe, lengths: list[int]) -> Iterator[Probe]:
    """Yield the probe with each window length (in samples), except repeats, implausible lengths and its own."""
    for length in dict.fromkeys(lengths):
        if _SHORTEST_WINDOW <= length <= _LONGEST_WINDOW and length != probe.window_length:
            yield probe.with_keys(cycles=None, length=length)


def _likely_lengths(probe: Probe, failure: EstimatorError) -> list[int]:
    """List window lengths to try after a failure: the present one made even, and the sizes in the code's error."""
    length = probe.window_length
    return [length - length % 2, *failure.details.sizes]


def _usual_lengths(probe: Probe) -> list[int]:
    """List the window lengths that code is most often written for: whole cycles, one sample more, and powers of two."""
    per_cycle = probe.estimator_spec.sampling_rate / probe.rules.nominal_frequency
    lengths = []
    for cycles in _WHOLE_CYCLES:
        length = round(cycles * per_cycle)
        lengths += [length, length + 1]
    return [*lengths, *_POWERS_OF_TWO]


def _scales(probe: Probe) -> list[Probe]:
    """List probes that pass the samples in volts, at each usual rated voltage, and in a converter's integer codes.

    The codes come first if the spec has a converter, and otherwise last.
    """
    in_codes = _in_codes(probe, "codes", USUAL_BITS[0])
    in_volts = [probe.with_convention(scale=volts) for volts in (*_VOLTS[probe.rules.nominal_frequency], *_OTHER_VOLTS)]
    return [in_codes, *in_volts] if probe.converter else [*in_volts, in_codes]


def _in_codes(probe: Probe, scale: Codes, bits: int) -> Probe:
    """Return a probe that passes the samples as the integer codes of an analogue-to-digital converter.

    `scale` says whether they are signed. The converter is the spec's, or one with `bits` bits if the spec has none.
    """
    converter = probe.converter or Conditions().converter(Acquisition(adc_bits=bits))
    return replace(probe, converter=converter).with_convention(scale=scale)


def _may_depend_on_scale(probe: Probe) -> bool:
    """Tell whether the code's results, or the way it fails, may change with its samples in volts or codes, not p.u."""
    scales = _scales(probe)
    if failure := probe.failure():
        if failure.about == "outputs":
            return outputs.are_readable(probe)
        unsigned = _in_codes(probe, "unsigned_codes", min(USUAL_BITS))
        a_few_scales = [*scales[:2], scales[-1], unsigned]
        return any(str(scaled.failure()) != str(failure) for scaled in a_few_scales)
    in_volts = scales[1] if probe.converter else scales[0]
    return bool(
        in_volts.failure() or differing(probe.tone(deviation=0).estimates, in_volts.tone(deviation=0).estimates, _SAME)
    )


def _at_the_best_scale(probe: Probe, *, has_rival: bool) -> FoundCall | None:
    """Try the samples in volts and in converter codes, and return the first way of calling that makes the code right.

    A scale is passed over if its errors are clearly larger than those at another. Returns None if no scale works.
    `has_rival` says that the code already runs when called in another way, so that very poor results can be dropped
    early.
    """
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
    """Try the samples as unsigned codes of fewer than 16 bits, and return the first way of calling that works, or None.

    `has_rival` says that the code already runs when called in another way, so that very poor results can be dropped
    early.
    """
    for bits in USUAL_BITS[1:]:
        unsigned = _in_codes(probe, "unsigned_codes", bits)
        call = as_firmware(unsigned, with_roles(unsigned, has_rival=has_rival))
        if call and call.fit.is_sound:
            return call
    return None


def _differences(given: Probe, call: FoundCall) -> Iterator[CodeMistake]:
    """Yield a mistake for each key in which `call`, the way of calling that was found, differs from `given`.

    `given` calls the code as the spec says. Each mistake is marked as fixed, since the suggested keys correct it.
    """
    found = call.probe
    if not any(mistake.kind == "window" for mistake in call.mistakes):
        yield from _other_form_or_window(given, found)
    old = given.convention
    new = found.convention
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
    """Yield a mistake, marked as fixed, if `found` has another form, block length or window length than `given`."""
    if found.form != given.form:
        yield CodeMistake(f'the code needs form = "{found.form}"', FORMS[found.form], fixed=True)
    elif found.form == "block" and found.block_length != given.block_length:
        seen = f"the code is written for {found.block_length} samples, and gets {given.block_length}"
        yield CodeMistake("blocks of the wrong length", seen, fixed=True)
    elif found.form == "window" and found.window_length != given.window_length:
        length = found.window_length
        name = "window one sample too long" if length + 1 == given.window_length else "window of the wrong length"
        yield CodeMistake(name, f"the code is written for {length} samples, and gets {given.window_length}", fixed=True)
