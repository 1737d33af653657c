"""The imports that the fork server makes for workers. None may start a thread, which a fork would not copy."""

import gc
from importlib import import_module

from campaign.cluster.local.fork_server import restore_search_path

_MODULES = (
    "distributed",
    "threadpoolctl",
    "campaign.cluster.worker",
    "campaign.plugins.process.pool",
    "campaign.run.compute",
    "campaign.run.hidden_state",
    "campaign.run.search.compute",
    "campaign.run.search.measure",
    "campaign.store.versions",
)

restore_search_path()
gc.disable()  # imports create many objects and little garbage
try:
    for module in _MODULES:
        import_module(module)
finally:
    gc.freeze()
    gc.enable()
