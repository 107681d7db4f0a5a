"""The words of headings. They are compared in lower case, without accents or punctuation.

A word that is missing here costs a question or a note, never a silent guess: see `checks`.
"""

import re
import unicodedata


def _by_word(groups: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in groups.items() for word in words.split()}


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


#: Whole headings, with their spaces removed, for the roles that state no uncertainty.
ROLE_NAMES = _by_word(
    {
        "label": "label lab labs laboratory laboratories lablabels name study studyid author "
        "participant institute nmi experiment trial slab labname labid labcode labor "
        "laboratoire laboratorio",
        "value": "value values x xi y yi result results mean estimate measuredvalue measuredvalues "
        "measurement measured val effect effectsize es te wert messwert valeur valor "
        "значение результат 测量值 結果 结果 測定値 측정값",
        "k": "k coveragefactor kfactor coveragefactork kvalue covfactor kcoverage coveragek kp "
        "erweiterungsfaktor facteurdelargissement factordecobertura expansionfactor",
        "level": "level conflevel confidencelevel levelofconfidence cilevel coverage confidence "
        "coverageprobability",
        "dof": "dof df nu ν veff nueff νeff degreesoffreedom effectivedegreesoffreedom "
        "freiheitsgrad freiheitsgrade ddl ndf",
        "include": "include included use used inconsensus inkcrv",
        "exclude": "exclude excluded omit",
        "unit": "unit units einheit unite unidad",
        "count": "n ni samplesize count nobs nrep nreps reps replicates repeats nreplicates "
        "numberofreplicates noofreplicates numberofmeasurements numberofobservations nmeas "
        "nsamples size anzahl",
        "index": "index no nr number row id unnamed0 year date",
        "o_minus_e": "oe ominuse observedexpected observedminusexpected",
    }
)

#: Single words. A heading's role follows from all of its words together.
MEANINGS = _by_word(
    {
        "error": "error errors err errs",
        "uncertainty": "unc uncert uncertainty uncertainties uncertainity pm margin moe "
        "unsicherheit unsicherheiten messunsicherheit fehler incertitude incertitudes erreur "
        "incertidumbre incertezza incerteza errore erro onzekerheid meetonzekerheid niepewnosc "
        "неопределенность погрешность 不确定度 不確かさ 误差 誤差 불확도",
        "symbol": "u ui ux sigma σ dx dy δx δy",
        "se": "se sei sete sem stderr stderror stdunc standardfehler standardunsicherheit "
        "标准不确定度 標準不確かさ 표준불확도",
        "sd": "sd sdi std stdev stddev standardabweichung",
        "rsd": "rsd cv",
        "variance": "vi var variance varianz varianza",
        "standard": "standard",
        "total": "total tot combined comb overall uc utot gesamt totale",
        "relative": "relative rel fractional frac relatif relativa",
        "expanded": "expanded exp extended erweitert erweiterte elargie expandida estesa "
        "расширенная 扩展不确定度 拡張不確かさ 확장불확도",
        "statistical": "stat stats statistical typea statistisch statistischer statistique",
        "systematic": "sys syst systematic systematics typeb lumi systematisch systematischer "
        "systematique sistematico",
        "minus": "minus negative neg down dn",
        "plus": "plus positive pos up",
        "lower": "lower low lo lb ll lcl lci lwr left start begin untere inferieure inferior",
        "upper": "upper high hi ub ul ucl uci upr right end obere superieure superior",
        "interval": "ci cis cl cri ki ic conf confint confidence credible konfidenzintervall",
        "ratio": "or rr hr irr aor ahr arr oddsratio riskratio hazardratio",
        "log": "log ln logor logrr loghr lnor lnrr lnhr lor",
        "value": "value values val x y result results mean estimate est effect es md smd wmd rd "
        "difference diff beta coef coefficient average avg mittelwert ergebnis moyenne resultat "
        "resultado",
        "filler": "of the in on and at i abs absolute reported stated quoted measurement measured "
        "sampling robust adjusted adj limit limits bound bounds interval intervals level bar bars "
        "half width halfwidth grenze type",
        "digits": "lastdigits",
    }
)

#: These mean other things when they stand alone: Cl is chlorine, and Ki a constant.
VAGUE_ALONE = _set(
    "cl ki ic conf exp pm margin start end begin left right up down pos neg positive negative "
    "extended"
)

#: Phrases that count as one word, and whole headings that count as several.
PHRASES = {
    r"(standard deviation|sd|std|stdev) of (the )?mean|(standard|std) err(or)?s?": "se",
    r"(standard|std|st) dev(iation)?s?|ecart type": "sd",
    r"std unc(ert|ertainty)?|incertitude type": "standard uncertainty",
    r"odds ratios?|(risk|hazard|rate|prevalence) ratios?|relative risks?": "oddsratio",
    r"theo(ry|retical)? (err(or)?|unc(ertainty)?)": "syst error",
    r"type a|^u a$|^ua$": "u typea",
    r"type b|^u b$|^ub(?= )": "u typeb",
    r"(last|final|least significant) (digits?|places?|figures?)": "lastdigits",
    r"^u c$": "uc",
    r"^(u ?r|urel|relu)$": "u rel",
    r"^(uexp|uexpanded|expandedu)$": "u expanded",
    r"^v$": "variance",
}

#: Columns of numbers that are common beside results, and say nothing of their uncertainty.
ASIDES = _set(
    "year date time day month age temperature temp t pressure humidity rh latitude longitude "
    "altitude weight weights w wi p pvalue pval z zscore zeta en score statistic rank order "
    "id code page volume issue round run rep replicate repeat batch serial session n events dose "
    "duration d doe deviation residual recovery min max median lod loq mass dilution "
    "quality cost price reference ref jahr datum"
)
MEANS = _set("mean average avg mittelwert moyenne media")
#: Headings of a column that says what was measured.
MEASURANDS = _set(
    "analyte analytes measurand measurands nuclide radionuclide element compound quantity "
    "isotope substance observable analyt isotop messgrosse mesurande analito"
)
#: Headings of the columns that place a result in a comparison of artefacts.
KEYS = {
    "laboratory": _set(
        "lab labs laboratory laboratories participant institute nmi labname labid labcode labor "
        "laboratoire laboratorio"
    ),
    "artefact": _set(
        "artefact artifact artefacts artifacts artefactid artifactid travellingstandard "
        "travelingstandard transferstandard artefakt etalon"
    ),
    "loop": _set("loop loops petal"),
    "date": _set(
        "date time day year datetime meandate measurementdate dateofmeasurement mjd datum fecha"
    ),
}
#: Words for the occasion or the manner of a measurement, which leaves the measurand as it is.
OCCASIONS = _set(
    "run rep replicate repeat repetition year date day session method technique instrument "
    "operator no nr number attempt measurement bottle aliquot jahr datum methode"
)
#: Words in the heading of a yes-or-no column that chooses results.
CHOICES = _set(
    "kcrv crv consensus include included inclusion incl use used usable valid validity accept "
    "accepted keep kept select selected eligible retained contributes contributing ok good "
    "exclude excluded exclusion excl omit omitted outlier outliers reject rejected drop dropped "
    "discard discarded ignore ignored skip withdrawn superseded retracted invalid bad flag "
    "flagged mask weight average avg mean pooled reference ref fit active verwendet ausreisser "
    "ausgeschlossen gultig retenu inclus exclu incluido excluido"
)
#: Whole headings of columns that would change the values or tie them together.
SHIFTS = _set(
    "correction corrections corr korrektur offset exponent correlation rho covariance cov"
)
MULTIPLIERS = _set("multiplier factor scale scalefactor correctionfactor")

#: What stands for degrees of freedom where an uncertainty is exactly known.
EXACT_DOF = _set("inf +inf infinity infinite ∞ large na n/a nan -")

YES = _set("1 true t yes y x in ja oui si sí wahr ✓ ✔")
NO = _set("0 false f no n out nein non falsch ✗ ✘")


def words(text: str) -> list[str]:
    """Split at punctuation, at digits and where lower case meets upper."""
    text = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text))
    return re.findall(r"[^\W\d_]+|\d+", text.casefold())
