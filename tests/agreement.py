"""What it means for two results to agree."""

import numpy as np
import pytest

INFERENCE = ["estimate", "std_error", "df", "conf_low", "conf_high", "p_value"]
EFFECT = [*INFERENCE, "control_mean", "treated_mean"]


def close(expected, rel=1e-8):
    return pytest.approx(expected, rel=rel, abs=1e-11)


def assert_agree(result, expected, names=EFFECT, rel=1e-8, note=""):
    "The named attributes are equal but for rounding. NaN equals nothing, itself included."
    found, wanted = ({name: float(getattr(source, name)) for name in names} for source in (result, expected))
    assert found == close(wanted, rel), note


def assert_close(found, expected):
    np.testing.assert_allclose(np.asarray(found, float), expected, rtol=1e-8, atol=1e-11, equal_nan=False)
