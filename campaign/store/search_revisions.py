"""Which revision of the worst-case search a configuration needs in a test.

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
    """Return the revision of the worst-case search in the release that wrote stores of the given format."""
    return _BY_FORMAT.get(format_version, LATEST)


def additions(kind: Kind | type[Kind], algorithm: str, acquisition: Acquisition) -> dict[str, int]:
    """List what later revisions of the search added for a kind of test, an algorithm and an acquisition.

    Each addition is a phrase, which reports quote, with the number of the revision that added it.
    """
    own_code = algorithm not in BUILT_IN
    has_adc = math.isfinite(acquisition.adc_bits)
    runs_long = own_code and kind.gets_long_runs
    everything = [
        (2, "many random points and phases where rounding makes the error jump", own_code or has_adc),
        (2, "the angles at which code wraps", own_code),
        (2, "a long run at both ends of the frequency range", runs_long),
        (2, "the closer bound on the chance under noise", acquisition.is_noisy),
        (2, "more timings of ramps, steps and other transients", not kind.dwells),
        (3, "every point at its own worst corner of the tolerances", bool(acquisition.tolerances)),
        (3, "a long run near the nominal frequency, and looking for errors that are still growing", runs_long),
    ]
    return {phrase: revision for revision, phrase, applies in everything if applies}


def revision_needed(kind: Kind | type[Kind], algorithm: str, acquisition: Acquisition, release: int = LATEST) -> int:
    """Return the earliest revision of the worst-case search that searches one cell just as revision `release` does.

    Revisions number the versions of the search, and each changed it for some cells only. The cell is given by its kind
    of test, its algorithm and its acquisition.
    """
    revisions = additions(kind, algorithm, acquisition).values()
    return max((revision for revision in revisions if revision <= release), default=1)
