"""Model-assisted analysis of stepped wedge cluster randomized trials.

The names in `__all__` are the public interface. The submodules hold the steps that the
notebooks teach, and may change between releases.
"""

__version__ = "0.1.0"

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import explore
    from .data.example import example_data, example_trial
    from .data.trial import Trial
    from .errors import TrialError, TrialWarning
    from .planning.design import Design
    from .planning.results import power
    from .reporting.report import report
    from .results.comparison import compare
    from .results.effect import fit
    from .results.exposure import exposure_effects
    from .results.randomization import randomization_test
    from .simulation.population import Population
    from .simulation.study import simulate_study

# Each name is imported on first use, so that `swcre --help` does not wait for pandas.
_HOMES = {
    "Design": "planning.design",
    "Population": "simulation.population",
    "Trial": "data.trial",
    "TrialError": "errors",
    "TrialWarning": "errors",
    "compare": "results.comparison",
    "example_data": "data.example",
    "example_trial": "data.example",
    "explore": "explore",
    "exposure_effects": "results.exposure",
    "fit": "results.effect",
    "power": "planning.results",
    "randomization_test": "results.randomization",
    "report": "reporting.report",
    "simulate_study": "simulation.study",
}

__all__ = [
    "Design",
    "Population",
    "Trial",
    "TrialError",
    "TrialWarning",
    "compare",
    "example_data",
    "example_trial",
    "explore",
    "exposure_effects",
    "fit",
    "power",
    "randomization_test",
    "report",
    "simulate_study",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # type checkers see the imports above, and so can report a misspelt name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = import_module(f".{_HOMES[name]}", __name__)
        globals()[name] = module if name == _HOMES[name] else getattr(module, name)
        return globals()[name]
