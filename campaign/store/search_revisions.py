"""Which revision of the search a cell needs.

A release that searches some cells differently raises the revision of those cells alone. A store keeps what an earlier
revision found, and its next submit searches these cells again.
"""

import math

from campaign.estimators.registry import BUILT_IN
from campaign.signals.acquisition import Acquisition
from campaign.standard.kind import Kind

LATEST = 3
_BY_FORMAT = {1: 1, 2: 1, 3: 2}


def revision_of_format(format_version: int) -> int:
    """Return the revision of the search in the release that wrote stores of this format."""
    return _BY_FORMAT.get(format_version, LATEST)


def additions(kind: Kind | type[Kind], algorithm: str, acquisition: Acquisition) -> dict[str, int]:
    """List what the search has come to try in this cell, with the revision that added it. Reports quote the phrases."""
    own_code, converter = algorithm not in BUILT_IN, math.isfinite(acquisition.adc_bits)
    runs_long = own_code and kind.gets_long_runs
    everything = [
        (2, "many random points and phases where rounding makes the error jump", own_code or converter),
        (2, "the angles at which code wraps", own_code),
        (2, "a long run at both ends of the frequency range", runs_long),
        (2, "the closer bound on the chance under noise", acquisition.is_noisy),
        (2, "more timings of ramps, steps and other transients", not kind.dwells),
        (3, "every point at its own worst corner of the tolerances", bool(acquisition.tolerances)),
        (3, "a long run near the nominal frequency, and looking for errors that are still growing", runs_long),
    ]
    return {phrase: revision for revision, phrase, applies in everything if applies}


def revision_needed(kind: Kind | type[Kind], algorithm: str, acquisition: Acquisition, release: int = LATEST) -> int:
    """Return the earliest revision that searches this cell as the revision `release` does."""
    return max((added for added in additions(kind, algorithm, acquisition).values() if added <= release), default=1)
