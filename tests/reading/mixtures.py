"""One set of results, written in a random form with random additions."""

import csv
import dataclasses
import io
import math
from statistics import NormalDist

import numpy as np

LABS = ["PTB", "NIST", "NMIJ", "LNE", "KRISS", "NPL", "INRIM", "NRC", "VSL", "CENAM", "Métas"]
ERROR_HEADINGS = ["u", "uncertainty", "±", "1σ", "Unc."]


@dataclasses.dataclass
class Sheet:
    """Columns of text, with the lines around them, and the results that they stand for.

    `values` are the cells of the first column of numbers.
    """

    labels: list
    x: np.ndarray
    u: np.ndarray
    places: int
    columns: dict = dataclasses.field(default_factory=dict)
    above: list = dataclasses.field(default_factory=list)
    below: list = dataclasses.field(default_factory=list)
    options: dict = dataclasses.field(default_factory=dict)
    values: list = dataclasses.field(default_factory=list)

    def written(self, numbers, more=0):
        return [f"{number:.{self.places + more}f}" for number in numbers]

    def add(self, rng, name, cells):
        """At the end, or just after the labels."""
        columns = list(self.columns.items())
        columns.insert(rng.choice([1, len(columns)]), (name, list(map(str, cells))))
        self.columns = dict(columns)

    def text(self, rng):
        separator, buffer = rng.choice(",;\t"), io.StringIO()
        rows = [list(self.columns), *zip(*self.columns.values(), strict=True)]
        if separator == ";" and rng.random() < 0.5:
            rows[1:] = [[_with_comma(cell) for cell in row] for row in rows[1:]]
            self.options["decimal"] = ","
        csv.writer(buffer, delimiter=separator, lineterminator="\n").writerows(rows)
        return (
            "".join(f"{line}\n" for line in self.above) + buffer.getvalue() + "\n".join(self.below)
        )


def _with_comma(cell):
    return cell.replace(", ", "; ").replace(".", ",") if cell[:1] in "-0123456789" else cell


def results(rng):
    n, places = rng.randint(3, 10), rng.randint(1, 4)
    digits = np.array([rng.randint(12, 95) for _ in range(n)])
    centre, tau = rng.choice([0, 300, 5000, 66743]), rng.choice([0, 0, 30, 90])
    x = np.array([round(rng.gauss(centre, math.hypot(u, tau))) for u in digits])
    sheet = Sheet(rng.sample(LABS, n), x / 10**places, digits / 10**places, places)
    sheet.columns[rng.choice(["lab", "Laboratory", "Study", "Institut", "source"])] = sheet.labels
    return sheet


def _value(rng, sheet):
    name = rng.choice(["value", "Result", "estimate", "x", "Value / mg", "Mean"])
    sheet.columns[name] = sheet.written(sheet.x)


def standard(rng, sheet):
    _value(rng, sheet)
    sheet.columns[rng.choice(ERROR_HEADINGS)] = sheet.written(sheet.u)


def multiple(rng, sheet):
    _value(rng, sheet)
    name, k = rng.choice([("2σ", 2), ("2SE", 2), ("U (k=2)", 2), ("± 3 sigma", 3), ("U_k2", 2)])
    sheet.columns[name] = sheet.written(k * sheet.u)


def factor_by_row(rng, sheet):
    _value(rng, sheet)
    k = np.array([rng.choice([2, 2, 2.2, 2.5]) for _ in sheet.u])
    sheet.columns[rng.choice(["U", "Uncertainty", "expanded unc."])] = sheet.written(k * sheet.u, 1)
    sheet.columns[rng.choice(["k", "coverage factor"])] = [f"{own:g}" for own in k]


def variance(rng, sheet):
    _value(rng, sheet)
    sheet.columns[rng.choice(["vi", "Variance"])] = sheet.written(sheet.u**2, sheet.places)


def in_one_cell(rng, sheet):
    digits = [round(u * 10**sheet.places) for u in sheet.u]
    shape = rng.choice(["{} ± {}", "{}+/-{}", "{0}({2})"])
    cells = zip(sheet.written(sheet.x), sheet.written(sheet.u), digits, strict=True)
    sheet.columns["value"] = [shape.format(*cell) for cell in cells]


def limits(rng, sheet):
    level = rng.choice([90, 95, 99])
    half = NormalDist().inv_cdf(0.5 + level / 200) * sheet.u
    lower, upper = sheet.written(sheet.x - half, 4), sheet.written(sheet.x + half, 4)
    if rng.random() < 0.5:
        _value(rng, sheet)
        names = rng.choice(
            [("L{}", "U{}"), ("lower {}% CI", "upper {}% CI"), ("ci{}_lo", "ci{}_hi")]
        )
        sheet.columns |= {names[0].format(level): lower, names[1].format(level): upper}
    else:
        shape = rng.choice(["{} ({}, {})", "{} [{}; {}]", "{} ({} to {})"])
        cells = zip(sheet.written(sheet.x), lower, upper, strict=True)
        sheet.columns[f"MD ({level}% CI)"] = [shape.format(*cell) for cell in cells]


def parts(rng, sheet):
    first, second = sheet.written(0.6 * sheet.u, 1), sheet.written(0.8 * sheet.u, 1)
    if rng.random() < 0.5:
        _value(rng, sheet)
        names = rng.choice([("stat", "syst"), ("u_A", "u_B"), ("stat. error", "sys. error")])
        sheet.columns |= dict(zip(names, (first, second), strict=True))
    else:
        shape = rng.choice(["{} ± {} ± {}", "{} ± {} (stat) ± {} (syst)"])
        cells = zip(sheet.written(sheet.x), first, second, strict=True)
        sheet.columns["result"] = [shape.format(*cell) for cell in cells]


def mean_sd_count(rng, sheet):
    roots = np.array([rng.randint(2, 6) for _ in sheet.u])
    _value(rng, sheet)
    sheet.columns[rng.choice(["sd", "Std. Dev."])] = sheet.written(sheet.u * roots)
    sheet.columns[rng.choice(["n", "count", "N"])] = [str(root**2) for root in roots]


def replicates(rng, sheet):
    pair = sheet.written(sheet.x - sheet.u), sheet.written(sheet.x + sheet.u)
    pair = list(zip(*(rng.sample(both, 2) for both in zip(*pair, strict=True)), strict=True))
    stem = rng.choice(["rep", "Run ", "x"])
    sheet.columns |= {f"{stem}1": list(pair[0]), f"{stem}2": list(pair[1])}


def last_digits(rng, sheet):
    _value(rng, sheet)
    sheet.columns["u"] = [str(round(u * 10**sheet.places)) for u in sheet.u]
    sheet.options["last_digits"] = True


FORMS = [standard] * 3 + [multiple, factor_by_row, variance, in_one_cell, limits, parts]
FORMS += [mean_sd_count, replicates, last_digits]


def harmless(rng, sheet):
    n, weights = len(sheet.x), sheet.u**-2 / np.sum(sheet.u**-2)
    columns = {
        "year": lambda: rng.randint(1990, 2024),
        "country": lambda: rng.choice(["DE", "US", "JP", "FR"]),
        "method": lambda: rng.choice(["IDMS", "ICP-OES", "NAA"]),
        "comment": lambda: rng.choice(["", "", "new balance", "see report 12"]),
        "temperature": lambda: f"{rng.gauss(20, 0.5):.1f}",
        "accredited": lambda: rng.choice(["yes", "no"]),
        "date": lambda: f"2021-0{rng.randint(1, 9)}-1{rng.randint(0, 9)}",
        "p": lambda: f"{rng.random():.3f}",
        "Seitenzahl": lambda: rng.randint(1, 900),
        "flow": lambda: f"{rng.uniform(0, 50):.2f}",
        "doi": lambda: f"10.1088/0026-{rng.randint(1000, 9999)}",
    }
    kind = rng.choice([*columns, "weight", "title", "comment line", "footnote", "mark", "twice"])
    if kind in columns and kind not in sheet.columns:
        sheet.add(rng, kind, [columns[kind]() for _ in range(n)])
    elif kind == "weight":
        sheet.add(rng, "Weight (%)", [f"{100 * weight:.1f}" for weight in weights])
    elif kind == "title":
        sheet.above.append(rng.choice(["Table 2. Results of the comparison", "Draft B\n"]))
    elif kind == "comment line":
        sheet.above.append("# exported on 3 May")
    elif kind == "footnote":
        sheet.below.append(rng.choice(["Source: the final report", "* late submission"]))
    elif kind == "mark":
        sheet.values[0] = sheet.values[0].rstrip("*") + "*"
    elif kind == "twice":
        sheet.labels[1] = sheet.labels[0]


def _row(sheet, label, x, u):
    """Only for the plain form, before any other addition."""
    for cells, cell in zip(sheet.columns.values(), (label, x, u), strict=True):
        cells.append(cell)


def summary(rng, sheet):
    weights = sheet.u**-2
    label = rng.choice(["Overall", "RE model", "Yhteensä", "Összesen", "all"])
    numbers = np.average(sheet.x, weights=weights), np.sum(weights) ** -0.5
    _row(sheet, label, *sheet.written(numbers, rng.randint(1, 3)))
    return "summary"


def second_measurand(rng, sheet):
    n, shift = len(sheet.x), rng.choice([0, 20, 500]) * np.max(sheet.u)
    for label, x, u in zip(sheet.labels[:n], sheet.x + shift, sheet.u, strict=True):
        _row(sheet, label, *sheet.written([x + rng.gauss(0, u), u * rng.uniform(0.7, 1.4)]))
    sheet.add(rng, rng.choice(["analyte", "Stoff", "item", "aine"]), ["Pb"] * n + ["Cd"] * n)
    return "measurands"


def missing(rng, sheet):
    _row(sheet, "BAM", *rng.choice([("<0.5", ""), ("n.a.", "-"), ("-", "-"), ("1.5", "")]))
    return "BAM"


def expanded_in_words(rng, sheet):
    texts = ["Expanded uncertainties", "Unsicherheiten mit k = 2", "Errors are 2σ", "# k=2"]
    rng.choice([sheet.above, sheet.below]).append(rng.choice(texts + ["Uncertainties at 95 %"]))
    return "says"


def _errors(sheet):
    """The cells of the uncertainties, and their numbers. A cell that has none gives NaN."""
    cells = [own for name, own in sheet.columns.items() if name in ERROR_HEADINGS][0]
    return cells, np.array([float(cell) if cell[-1:].isdigit() else np.nan for cell in cells])


def _rewritten(sheet, cells, numbers, more):
    return [
        old if np.isnan(new) else sheet.written([new], more)[0]
        for old, new in zip(cells, numbers, strict=True)
    ]


def unused_factor(rng, sheet):
    name = rng.choice(["k", "kattavuuskerroin", "factor"])
    sheet.columns = {"u" if own == "1σ" else own: cells for own, cells in sheet.columns.items()}
    cells, u = _errors(sheet)
    sheet.columns[name] = ["2", "2.1", *["2"] * (len(u) - 2)]
    cells[:] = _rewritten(sheet, cells, u * np.array(sheet.columns[name], float), 1)
    return name


def unused_part(rng, sheet):
    """It may stand anywhere, and be 0 in some rows."""
    name = rng.choice(["syst", "u_sys", "theory error", "järjestelmällinen", "Calib"])
    cells, u = _errors(sheet)
    is_zero = np.array([False, *(rng.random() < 0.2 for _ in u[1:])])
    cells[:] = _rewritten(sheet, cells, np.where(is_zero, u, 0.6 * u), 1)
    sheet.add(rng, name, _rewritten(sheet, [""] * len(u), np.where(is_zero, 0 * u, 0.8 * u), 1))
    return name


def disagreement(rng, sheet):
    u = _errors(sheet)[1]
    name, numbers = rng.choice([("U (k=2)", u), ("SE", 2 * u), ("var", 4 * u**2)])
    sheet.add(rng, name, _rewritten(sheet, [""] * len(u), numbers, sheet.places))
    return "disagree"


def flagged(rng, sheet):
    _row(sheet, "BAM", *sheet.written([sheet.x[0] + 60 * np.max(sheet.u), sheet.u[0]]))
    name, yes, no = rng.choice(
        [("in KCRV?", "yes", "no"), ("outlier", 0, 1), ("mukana", 1, 0), ("note", "", "withdrawn")]
    )
    sheet.add(rng, name, [yes] * len(sheet.x) + [no])
    return name


def block_of_rejects(rng, sheet):
    title = rng.choice(["Rejected", "Excluded results", "Outliers"])
    _row(sheet, title, *list(sheet.columns)[1:3])
    _row(sheet, "BAM", *sheet.written([sheet.x[0] + 5 * sheet.u[0], sheet.u[0]]))
    return title


#: Each spoils the plain form, and returns a word that a question about it must hold. Those of
#: different kinds can be applied together, in this order.
KINDS_OF_HARM = [
    [summary, second_measurand, missing, flagged, block_of_rejects],
    [expanded_in_words, unused_factor, unused_part, disagreement],
]
