"""Putting right what an inventory found damaged."""

import time
from collections.abc import Callable

import numpy as np

from campaign.store.disk.files import PRIVATE, make_folder, rename
from campaign.store.format.findings import findings_file
from campaign.store.format.variables import Status
from campaign.store.inventory import Inventory
from campaign.store.reader import Store
from campaign.store.source import DamagedError
from campaign.store.updates import update_array

Say = Callable[[str], None]


def repair(store: Store, inventory: Inventory, say: Say) -> None:
    """Set damaged chunks aside. The inventory already counts their records as missing."""
    aside = store.root / PRIVATE / "damaged" / time.strftime("%Y%m%d-%H%M%S")

    def set_aside(file: str) -> None:
        make_folder((aside / file).parent)
        rename(store.root / file, aside / file)
        say(f"{store.root / file} is damaged. It is kept in {aside}, and its part is computed again.")

    for path in store.manifest.groups:
        try:
            store.findings(path)
        except DamagedError:
            set_aside(findings_file(path))

    traces = [damage for damage in inventory.damage if "time" in damage.array.layout.dimensions]
    for damage in inventory.damage:
        if damage not in traces:
            set_aside(damage.file)
    # A trace is a maximum over all trials, so those that it has lost must not stay marked done.
    for path, untraced in inventory.untraced.items():
        if not untraced.any():
            continue
        status = store.arrays(path)["status"]
        for chunk in status.stored_chunks():
            region = status.layout.region(chunk)
            old = status.read(region)
            done = (old & Status.DONE.value) > 0
            lost = done & untraced[region[:3]][..., None]
            if lost.any():
                update_array(status, [(tuple(range(s.start, s.stop) for s in region), np.where(lost, 0, old))])
    for damage in traces:
        set_aside(damage.file)
