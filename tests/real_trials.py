"""How each real trial is read, in Python and on the command line, and the results it must give."""

import pandas as pd

CALLS = {
    "dots99": (
        "dots99_uganda.csv",
        dict(
            cluster="facility",
            period="month",
            start="block",
            transition=1,
            outcome="treated_successfully",
            covariates=["age", "sex", "hiv", "disease_class", "retreatment"],
        ),
    ),
    "hhn": (
        "HHN_smoking_screened_c.xlsx",
        dict(
            cluster="site_id",
            period="quarter",
            treatment="phase",
            treated_value=[1, 2],
            sequence="cohort",
            outcome="smoking_screened_num",
            denominator="smoking_screened_denom",
        ),
    ),
    "cict": (
        "cict.csv",
        dict(
            cluster="zip",
            period="week",
            treatment="condition",
            treated_value="Automated CICT",
            strata="svi",
            outcome="completeness",
            size="cases",
        ),
    ),
}


def command_line(folder, name):
    "The arguments of `swcre analyze` that say what the Python call says."
    file, options = CALLS[name]
    words = [str(folder / file)]
    for option, value in options.items():
        words += [f"--{option.replace('_', '-')}", *map(str, value if isinstance(value, list) else [value])]
    return words


def expected_results(folder, name):
    "One trial's reference results, by estimand and model."
    table = pd.read_csv(folder / "expected.csv")
    return table[table.trial == name].set_index(["estimand", "model"])
