"""A regional comparison, linked to a parent whose reference value stays fixed."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, assert_printed, differences

import jaxconsensus as jc

CASE = pd.read_csv(ROOT / "tests" / "comparisons" / "cases" / "regional_link.csv")
#: The parent drifts. S is the regional pilot, who also joins a second loop; X is excluded.
LOOPS = pd.DataFrame(
    {
        "lab": [*"PABPQ", *"SPQRS", *"STX"],
        "artefact": ["key"] * 5 + ["one"] * 5 + ["two"] * 3,
        "time": np.arange(13.0),
        "value": np.repeat([20, 8, 3], [5, 5, 3]) + np.sin(np.arange(13) ** 2),
        "u": 0.2 + np.arange(13) % 4 / 10,
    }
)
SETTINGS = {"drift": ["key", "one"], "laboratory_correlation": 0.6, "exclude": "X"}


def test_the_worked_example():
    linked = jc.link(CASE, parent="parent", laboratory_correlation=0.8)
    assert_printed([linked.artefacts[k][0] for k in ("value", "uncertainty")], "20.3294 0.0744")
    assert_printed(linked.unilateral["difference"][5:], "0.1844 -0.4956 0.8344")
    assert_printed(linked.unilateral["uncertainty"][5:], "0.2706 0.2432 0.3650")
    pairs = linked.bilateral["uncertainty"].reshape(8, 8)
    assert pairs[5, 6] == pytest.approx(np.hypot(0.25, 0.22))


@pytest.mark.parametrize("more", [{}, {"dark": "reml"}, {"weights": "equal", "link_only": "Q"}])
def test_the_parent_stays_as_it_was(more):
    linked = jc.link(LOOPS, parent="key", **SETTINGS, **more)
    alone = jc.link(LOOPS[:5], laboratory_correlation=0.6, **more)
    for name in ("value", "uncertainty", "drift", "drift_uncertainty"):
        assert linked.artefacts[name][0] == pytest.approx(alone.artefacts[name][0], rel=1e-9)
    for name in ("difference", "expanded", "weight"):
        np.testing.assert_allclose(linked.unilateral[name][:4], alone.unilateral[name], atol=1e-9)


def test_drift_and_a_second_loop_against_a_direct_minimisation():
    from scipy.optimize import least_squares

    def degrees(values):
        return jc.link(LOOPS.assign(value=values), parent="key", **SETTINGS).unilateral

    lab, artefact, t, x, u = (LOOPS[name].to_numpy() for name in LOOPS)
    covariance = np.outer(u, u) * (0.6 * np.equal.outer(lab, lab) + 0.4 * np.eye(13))
    key = jc.link(LOOPS[:5], laboratory_correlation=0.6, reference_date=0).artefacts.rows()[0]
    root = np.linalg.cholesky(covariance)

    def whitened(p):
        lines = [key["value"] + key["drift"] * t, p[0] + p[1] * t, p[2] + 0 * t]
        fitted = np.select([artefact == name for name in ("key", "one", "two")], lines)
        return np.linalg.solve(
            root, x - fitted - np.equal.outer(lab, np.array([*"SRTX"], "O")) @ p[3:]
        )

    found = degrees(x)
    np.testing.assert_allclose(
        found["difference"][4:], least_squares(whitened, np.zeros(7)).x[3:], atol=1e-6
    )
    gains = differences(lambda values: degrees(values)["difference"], x, 0.01)
    np.testing.assert_allclose(found["uncertainty"] ** 2, np.diag(gains @ covariance @ gains.T))


@pytest.mark.parametrize(
    ("parent", "message"), [("kye", "did you mean 'key'"), (["key", "one", "two"], "none is left")]
)
def test_a_bad_parent(parent, message):
    with pytest.raises(ValueError, match=message):
        jc.link(LOOPS, parent=parent, **SETTINGS)
