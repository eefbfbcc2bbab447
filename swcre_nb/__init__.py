"""Model-assisted analysis of stepped wedge cluster randomized trials.

The names in `__all__` are the public interface. The submodules hold the steps that the
notebooks teach, and may change between releases.
"""

__version__ = "0.2.0"

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import explore
    from .analysis.comparison import compare
    from .analysis.complier_effect import complier_effect
    from .analysis.effect import fit
    from .analysis.exposure_curve import exposure_effects
    from .analysis.mixed_model import mixed_model
    from .analysis.pooling import pool
    from .analysis.randomization_test import randomization_test
    from .analysis.subgroups import subgroup_effects
    from .analysis.tipping_point import tipping_point
    from .core.correlation import Correlation
    from .errors import TrialError, TrialWarning
    from .planning.designs import Design
    from .planning.power import power
    from .planning.randomize import randomize
    from .reporting.analysis_plan import AnalysisPlan
    from .reporting.report import report
    from .simulation.population import Population
    from .simulation.study import simulate_study
    from .trial.trial import Trial, example_data, example_trial

# glibc hands freed memory back to the system until a block this large has been freed once. Without that, every
# chunk of a simulation or a re-randomization asks for its arrays afresh, and 10,000 re-randomizations of the example
# trial take about twice as long.
bytes(2**24)

# Each name is imported on first use, so that `swcre --help` does not wait for pandas.
_HOMES = {
    "AnalysisPlan": "reporting.analysis_plan",
    "Correlation": "core.correlation",
    "Design": "planning.designs",
    "Population": "simulation.population",
    "Trial": "trial.trial",
    "TrialError": "errors",
    "TrialWarning": "errors",
    "compare": "analysis.comparison",
    "complier_effect": "analysis.complier_effect",
    "example_data": "trial.trial",
    "example_trial": "trial.trial",
    "explore": "explore",
    "exposure_effects": "analysis.exposure_curve",
    "fit": "analysis.effect",
    "mixed_model": "analysis.mixed_model",
    "pool": "analysis.pooling",
    "power": "planning.power",
    "randomization_test": "analysis.randomization_test",
    "randomize": "planning.randomize",
    "report": "reporting.report",
    "simulate_study": "simulation.study",
    "subgroup_effects": "analysis.subgroups",
    "tipping_point": "analysis.tipping_point",
}

__all__ = [
    "AnalysisPlan",
    "Correlation",
    "Design",
    "Population",
    "Trial",
    "TrialError",
    "TrialWarning",
    "compare",
    "complier_effect",
    "example_data",
    "example_trial",
    "explore",
    "exposure_effects",
    "fit",
    "mixed_model",
    "pool",
    "power",
    "randomization_test",
    "randomize",
    "report",
    "simulate_study",
    "subgroup_effects",
    "tipping_point",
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
