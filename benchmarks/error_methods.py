"""The precision and the cost of each method of standard errors, in the experiment `errors_all`.

Usage: python benchmarks/error_methods.py
"""

from manual import write_table

import emcompare

METHODS = {
    "louis": "subtracts the missing information from the complete information",
    "res": "differentiates the score, by Richardson extrapolation",
    "rem": "differentiates the EM map, by Richardson extrapolation",
    "ifs_variance": "takes central differences of the score",
    "fdm": "takes forward differences of the EM map",
    "sem": "takes differences along an EM sequence (option `epsilon`)",
    "hessian": "takes second differences of ℓ, by Richardson extrapolation",
    "empirical": "inverts the outer product of the cases' scores",
    "sandwich": "multiplies that outer product by V on both sides",
    "bootstrap": "refits resampled cases (options `replicates` and `seed`)",
}


def span(values, form):
    known = sorted(each for each in values if each is not None)
    return " to ".join(dict.fromkeys(format(each, form) for each in known[:1] + known[-1:]))


def main():
    records = [each for case in emcompare.run("errors_all").cases for each in case.standard_errors]
    rows = []
    for method, description in METHODS.items():
        own = [each for each in records if each.method == method]
        digits = "the reference" if method == "louis" else span([each.pre for each in own], ".1f")
        rows.append((f"`{method}`", description, digits, span([each.passes for each in own], ",")))
    write_table("standard-errors.md", "methods", ["Method", "What it does", "PRE", "Passes"], rows)


if __name__ == "__main__":
    main()
