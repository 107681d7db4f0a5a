"""What a column's heading says that it holds."""

import re
import unicodedata
from typing import NamedTuple

_NAMES = {
    "label": "label lab labs laboratory laboratories lablabels name study studyid author "
    "participant institute nmi experiment trial slab labname labid labcode labor "
    "laboratoire laboratorio",
    "value": "value values x xi y yi result results mean estimate measuredvalue measuredvalues "
    "measurement measured val effect effectsize es te wert messwert valeur valor",
    "uncertainty": "u ui ux uc unc uncert uncertainty uncertainties stdunc standarduncertainty "
    "stduncertainty standarduncertainties combineduncertainty combinedstandarduncertainty se sei "
    "sete sem stderr stderror standarderror error err sigma σ dx dy unsicherheit messunsicherheit "
    "incertitude incertidumbre",
    "deviation": "sd std stdev stddev standarddeviation",
    "variance": "vi v var variance samplingvariance",
    "relative": "ur urel relu relunc reluncertainty relativeuncertainty relativeu relativeerror "
    "relativestandarduncertainty relstdunc uncertaintyrelative uncertaintyrel",
    "expanded": "expanded expandeduncertainty expandedunc expandedu uexp uexpanded u95",
    "expanded_relative": "relativeexpandeduncertainty expandedrelativeuncertainty",
    "k": "k coveragefactor kfactor",
    "minus": "minus uncertaintyminus uminus errorminus errminus minuserror errornegative errlow "
    "errorlow lowererror errdown",
    "plus": "plus uncertaintyplus uplus errorplus errplus pluserror errorpositive errhigh "
    "errorhigh uppererror errup",
    "dof": "dof df nu ν veff nueff νeff degreesoffreedom effectivedegreesoffreedom",
    "include": "include included use used inconsensus inkcrv",
    "exclude": "exclude excluded omit",
    "unit": "unit units",
    "size": "n ni samplesize",
    "index": "index no nr number row id unnamed0 year date",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_SYMBOLS = re.compile(r"(?<=^[uU])(_?(?:c|r|rel))?\s*\([A-Za-zα-ω]{1}(?:_?[a-z0-9])?\)")
_FACTOR = re.compile(r"[,;]?\s*\bk\s*=\s*([0-9]+(?:[.,][0-9]+)?)", re.IGNORECASE)
_PARTS = {"%": 1e-2, "percent": 1e-2, "pct": 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9}


class Heading(NamedTuple):
    text: str
    role: str | None
    unit: str | None
    k: float | None


def heading(cell: object) -> Heading:
    """Split a heading such as "U / mg (k = 2)" into its parts."""
    text = "" if cell is None else str(cell).strip()
    rest = unicodedata.normalize("NFKC", text[:200]).replace("−", "-")
    factor = _FACTOR.search(rest)
    rest = _FACTOR.sub("", rest)
    argument = _SYMBOLS.search(rest)
    if argument and not re.match(r"[uU]\w*\s+\(", rest):  # u(x) has an argument; u (g) has a unit.
        rest = _SYMBOLS.sub(r"\1", rest)
    rest = re.sub(r"\(\s*\)|\[\s*\]|\(?\b1 ?(?:σ|sigma)\)?", "", rest).strip()
    parts = re.split(r"\s*[(\[/]|\s+in\s+|[\s_]*(?=%|‰|pp[mb]$|percent$|pct$)", rest, maxsplit=1)
    name, unit = parts[0].strip(), parts[1].strip() if len(parts) > 1 else ""
    if unit.count(")") + unit.count("]") > unit.count("(") + unit.count("["):
        unit = unit[:-1]
    elif unit.startswith("(") and unit.endswith(")") and unit.count("(") == 1:
        unit = unit[1:-1]
    signed = re.sub(r"^-|-$", "minus", name.replace("+", "plus"))
    role = _ROLES.get(re.sub(r"[\W_]", "", signed.lower()))
    if re.fullmatch(r"U_?[ix]?", name) or (role in ("uncertainty", "deviation") and factor):
        role = "expanded"
    elif role == "relative" and (factor or re.fullmatch(r"U_?(r|rel|R|REL)", name)):
        role = "expanded_relative"
    return Heading(text, role, unit.strip() or None, factor and float(factor[1].replace(",", ".")))


def fraction(unit: str | None) -> float | None:
    """What a relative uncertainty in this unit is multiplied by, if it is such a unit."""
    compact = re.sub(r"[\s×x*^]", "", (unit or "").lower())
    if power := re.fullmatch(r"(?:10|1e)(-[0-9]{1,2})", compact):
        return float(f"1e{power[1]}")
    return _PARTS.get(compact)
