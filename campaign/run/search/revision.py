"""Which revision of the search a cell needs.

A release that searches some cells differently raises the revision of those cells alone. A store keeps what an earlier
revision found, and its next submit searches these cells again.
"""

import math

from campaign.estimators.registry import BUILT_IN
from campaign.signals.acquisition import Acquisition
from campaign.standard.kind import Kind


def added_in_revision_2(kind: Kind | type[Kind], algorithm: str, acquisition: Acquisition) -> list[str]:
    """List what the search now tries in this cell, and revision 1 did not. The report quotes these phrases."""
    own_code, converter = algorithm not in BUILT_IN, math.isfinite(acquisition.adc_bits)
    applies = {
        "many random points and phases where rounding makes the error jump": own_code or converter,
        "the angles at which code wraps": own_code,
        "a long run at both ends of the frequency range": own_code and kind.name == "frequency",
        "the closer bound on the chance under noise": acquisition.is_noisy,
        "more timings of ramps, steps and other transients": not kind.dwells,
    }
    return [addition for addition, it_applies in applies.items() if it_applies]


def revision_needed(kind: Kind | type[Kind], algorithm: str, acquisition: Acquisition) -> int:
    """Return the earliest revision that searches this cell as this release does."""
    return 2 if added_in_revision_2(kind, algorithm, acquisition) else 1
