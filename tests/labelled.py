"""A synthetic trial whose every label is a given text, such as one that a browser would run."""

import synthetic

import swcre_nb as sw

SCRIPT = "<script>alert(1)</script>"
IMAGE = '"><img src=x onerror=alert(1)>'


def labelled(label):
    "Rows in which every column's name, cluster, period, stratum and level begins with `label`; and how to read them."
    data = synthetic.make((1, 1, 2, 2, 3, 3, 3, 3), strata="ABABABAB", sizes=(5, 9))
    data.loc[synthetic.in_cells(data, (1, 1)), "z"] = 0  # a departure, whose caution names the cluster
    for name in ("cluster", "period", "start", "stratum", "group"):
        data[name] = [f"{label}{value if isinstance(value, str) else int(value)}" for value in data[name]]
    roles = {"cluster": "cluster", "period": "period", "start": "start", "treatment": "z", "strata": "stratum"}
    options = {role: label + name for role, name in (roles | {"outcome": "y"}).items()}
    options |= {"covariates": [label + name for name in ("x", "group", "stratum")]}
    return data.add_prefix(label), options | {"period_order": [f"{label}{k}" for k in range(4)]}


def labelled_trial(label):
    data, options = labelled(label)
    return sw.Trial(data, **options)
