"""The words of headings. They are compared in lower case, without accents or punctuation.

A word that is missing here costs a question or a note, never a silent guess: see `checks`.
"""

import re
import unicodedata


def by_word(groups: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in groups.items() for word in words.split()}


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


#: Whole headings, with their spaces removed, for the roles that state no uncertainty.
ROLE_NAMES = by_word(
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
MEANINGS = by_word(
    {
        "error": "error errors err errs",
        "uncertainty": "unc uncert uncertainty uncertainties uncertainity pm margin moe "
        "unsicherheit unsicherheiten messunsicherheit fehler incertitude incertitudes erreur "
        "incertidumbre incertezza incerteza errore erro onzekerheid meetonzekerheid niepewnosc "
        "неопределенность погрешность 不确定度 不確かさ 误差 誤差 불확도",
        "symbol": "u ui ux sigma σ dx dy δx δy",
        "se": "se sei sete sem stderr stderror stdunc standardfehler standardunsicherheit "
        "标准不确定度 標準不確かさ 표준불확도",
        "sd": "sd sds sdi std stdev stddev standardabweichung",
        "rsd": "rsd cv",
        "variance": "vi var variance variances varianz varianza",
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
VAGUE_ALONE = word_set(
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
    r"^v( i)?$": "variance",
    r"cil|cilb|cilo": "ci lower",
    r"ciu|ciub|cihi": "ci upper",
}

#: Columns of numbers that are common beside results, and say nothing of their uncertainty.
ASIDES = word_set(
    "year date time day month age temperature temp t pressure humidity rh latitude longitude "
    "altitude weight weights w wi p pvalue pval z zscore zeta en score statistic rank order "
    "id code page volume issue round run rep replicate repeat batch serial session n events dose "
    "duration d doe deviation residual recovery min max median lod loq mass dilution "
    "quality cost price reference ref jahr datum σpt sdpa"
)
#: The standard deviation for proficiency assessment. In physics, σ_pt is a momentum's uncertainty.
SIGMA_PT = word_set("sigmapt σpt sigmaptrel σptrel relativesigmapt")
MEANS = word_set("mean average avg mittelwert moyenne media")
#: Headings of a column that says what was measured.
MEASURANDS = word_set(
    "analyte analytes measurand measurands nuclide radionuclide element compound quantity "
    "isotope substance observable analyt isotop messgrosse mesurande analito"
)
#: Headings of the columns that place a result in a comparison of artefacts.
KEYS = {
    "laboratory": word_set(
        "lab labs laboratory laboratories participant institute nmi labname labid labcode labor "
        "laboratoire laboratorio"
    ),
    "artefact": word_set(
        "artefact artifact artefacts artifacts artefactid artifactid travellingstandard "
        "travelingstandard transferstandard artefakt etalon"
    ),
    "loop": word_set("loop loops petal"),
    "date": word_set(
        "date time day year datetime meandate measurementdate dateofmeasurement mjd datum fecha"
    ),
}
#: Words for the occasion or the manner of a measurement, which leaves the measurand as it is.
OCCASIONS = word_set(
    "run rep replicate repeat repetition year date day session method technique instrument "
    "operator no nr number attempt measurement bottle aliquot jahr datum methode"
)
#: Words that make a heading that of a name or a number, as in "participant code".
IDENTIFIERS = word_set("id ids esid code no nr num number name index idx row obs record entry")
#: Words of the headings of numbered replicates, as in "run 1".
REPLICATES = OCCASIONS | word_set("x y value result reading trial messung mesure determination det")
#: Words that tell blocks of rows apart, but leave the measurand as it is.
CONTINUATIONS = word_set("table page part continued cont contd round batch sheet file block of")
#: Words that say whether the results share a part of their uncertainty.
SHARED = word_set("corr cor correlated correl common shared coherent global korreliert gemeinsam")
INDEPENDENT = word_set("uncorr uncor uncorrelated indep independent random unkorreliert not non")
#: Words in the heading of a yes-or-no column that chooses results.
INCLUDING = word_set(
    "kcrv crv consensus include included inclusion incl use used usable valid validity accept "
    "accepted keep kept select selected eligible retained contributes contributing ok good "
    "verwendet gultig retenu inclus incluido"
)
EXCLUDING = word_set(
    "exclude excluded exclusion excl omit omitted outlier outliers reject rejected drop dropped "
    "discard discarded ignore ignored skip withdrawn superseded retracted invalid bad ausreisser "
    "ausgeschlossen exclu excluido"
)
#: With these, either answer may be the one that counts, or the column may mean something else.
CHOICES = word_set("flag flagged mask weight average avg mean pooled reference ref fit active")
#: Whole headings of columns that would change the values or tie them together.
SHIFTS = word_set(
    "correction corrections corr korrektur offset exponent correlation rho covariance cov"
)
MULTIPLIERS = word_set("multiplier factor scale scalefactor correctionfactor")

#: What stands for degrees of freedom where an uncertainty is exactly known.
EXACT_DOF = word_set("inf +inf infinity infinite ∞ large na n/a nan -")

YES = word_set("1 true t yes y x in ja oui si sí wahr ✓ ✔")
NO = word_set("0 false f no n out nein non falsch ✗ ✘")


def words(text: str) -> list[str]:
    """Split at punctuation, at digits and where lower case meets upper."""
    text = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text))
    return re.findall(r"[^\W\d_]+|\d+", text.casefold())
