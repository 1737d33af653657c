"""Monte Carlo compliance campaigns for synchrophasor (PMU) algorithms.

The names in ``__all__`` are the public interface. They load on first use, so that the command line starts
without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from campaign.arrays.estimate import estimate
    from campaign.arrays.waveform import waveform
    from campaign.errors import CampaignError
    from campaign.estimators.interface import Algorithm, Estimator, Setup
    from campaign.judge.api import envelope, open_results
    from campaign.judge.summary import summarize
    from campaign.pipeline.api import submit
    from campaign.quantities import Measurements
    from campaign.regression.files import compare
    from campaign.report.figures.plot import plot
    from campaign.spec.load import load_spec

__version__ = "0.4.0"

__all__ = [
    "Algorithm",
    "CampaignError",
    "Estimator",
    "Measurements",
    "Setup",
    "compare",
    "envelope",
    "estimate",
    "load_spec",
    "open_results",
    "plot",
    "submit",
    "summarize",
    "waveform",
]

_MODULES = {
    "Algorithm": "estimators.interface",
    "CampaignError": "errors",
    "Estimator": "estimators.interface",
    "Measurements": "quantities",
    "Setup": "estimators.interface",
    "compare": "regression.files",
    "envelope": "judge.api",
    "estimate": "arrays.estimate",
    "load_spec": "spec.load",
    "open_results": "judge.api",
    "plot": "report.figures.plot",
    "submit": "pipeline.api",
    "summarize": "judge.summary",
    "waveform": "arrays.waveform",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'campaign' has no attribute {name!r}")
    return getattr(import_module(f"campaign.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
