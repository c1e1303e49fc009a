import numpy as np
import pytest
import symengine as se
from disguises import X, disguise, local
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import fsolve

from bifatlas.continuation.bifurcations.kinds import BIFURCATIONS
from bifatlas.continuation.local import normal_forms
from bifatlas.continuation.local.homological import Reduction, mode
from bifatlas.continuation.local.normal_forms import first_lyapunov, second_lyapunov
from bifatlas.systems.compiler.jets import Jets

x, y, z, w = X[:4]
quick = settings(max_examples=8, deadline=None, derandomize=True, database=None)
sizes = st.floats(0.3, 3)
signed = st.builds(lambda size, sign: size * sign, sizes, st.sampled_from([-1, 1]))
disguises = st.fixed_dictionaries(
    {"seed": st.integers(0, 10**6), "rates": st.sampled_from([(), (-1.3,), (-40.0, 0.7)]), "decades": st.integers(0, 5)}
)


def rotation(u, v, growth, frequency):
    return [growth * u - frequency * v, frequency * u + growth * v]


def stretch(M, k=0):
    """r² / |w|² in the plane of states k and k + 1, where w is the coordinate along the disguised unit eigenvector."""
    return 4 / np.sum(M[:, k : k + 2] ** 2)


@quick
@given(signed, disguises)
def test_fold_and_cusp(c, how):
    A, forms, M = disguise([c * x**2], **how)
    q = M[:, 0]
    assert normal_forms.fold(A, forms) == approx(
        {"a": c * np.sign(q[np.argmax(abs(q))]) / np.linalg.norm(q)}, abs=0, rel=1e-6
    )
    A, forms, M = disguise([c * x**3], **how)
    assert normal_forms.cusp(A, forms)["c"] * (M[:, 0] @ M[:, 0]) == approx(c)


@quick
@given(signed, sizes, disguises)
def test_hopf(c, omega, how):
    A, forms, M = disguise(rotation(x, y, c * (x**2 + y**2), omega + x**2 + y**2), **how)
    found = normal_forms.hopf(A, forms)
    assert (found["omega"], found["l1"] / stretch(M)) == approx((omega, c / omega))
    assert Reduction(A, forms, [mode(A, 1j * omega)])[2, 1].g[0].real / stretch(M) == approx(c)


@quick
@given(signed, sizes, disguises)
def test_generalised_hopf(c, omega, how):
    A, forms, M = disguise(rotation(x, y, c * (x**2 + y**2) ** 2, omega + x**2 + y**2), order=5, **how)
    found = normal_forms.generalised_hopf(A, forms, omega)
    assert found["l1"] == 0
    assert found["l2"] / stretch(M) ** 2 == approx(c / omega)


@quick
@given(signed, signed, disguises)
def test_bogdanov_takens(a, b, how):
    A, forms, M = disguise([y, a * x**2 + b * x * y], **how)
    q = M[:, 0]
    length = np.linalg.norm(q) * np.sign(q[np.argmax(abs(q))])
    found = normal_forms.bogdanov_takens(A, forms)
    assert (found["a"] * length, found["b"] * length) == approx((a, b), rel=1e-5)


@quick
@given(signed, signed, signed, signed, sizes, disguises)
def test_zero_hopf(b, c, d, e, omega, how):
    field = [b * x**2 + c * (y**2 + z**2), *rotation(y, z, d * x + e * x**2, omega + x)]
    A, forms, M = disguise([(1 + 0.4 * x) * f for f in field], **how)  # E0 survives a change of time too
    found = normal_forms.zero_hopf(A, forms)
    found["E0"] *= M[:, 0] @ M[:, 0]
    assert found == approx({"omega": omega, "s": np.sign(b * c), "theta": d / b, "E0": e})


@quick
@given(signed, signed, signed, signed, disguises, st.sampled_from([None, 1.0, 2.3]))
def test_hopf_hopf(p11, p12, p21, p22, how, omega):
    r, s = x**2 + y**2, z**2 + w**2
    A, forms, M = disguise(rotation(x, y, p11 * r + p12 * s, 2.3) + rotation(z, w, p21 * r + p22 * s, 1 + r), **how)
    found = normal_forms.hopf_hopf(A, forms, omega)
    assert [found[key] for key in ("omega1", "omega2", "theta", "delta")] == approx([2.3, 1, p12 / p22, p21 / p11])
    assert (found["p11"] / stretch(M), found["p22"] / stretch(M, 2)) == approx((p11, p22))
    assert np.sign(found["p11*p22"]) == np.sign(p11 * p22)


@pytest.mark.parametrize(
    "field, guess, omega, l1",
    [
        (
            [((1 - x) * (x - 0.05) * (z + x**2) - y) * x, (x - (z + x**2) / 2) * y],
            [0.6, 0.3, 0.86],
            0.25091801,
            -13.278434,
        ),
        ([((1 - x) * (x - 0.005) * (0.01 + x) - y) * x, (x - z) * y], [0.66, 0.15, 0.66], 0.31523850, -5.1863277),
        (
            [x * (1 - x) * (x - 0.1941645675902603) * (se.sqrt(x) + 0.25) - se.sqrt(x) * y, (z * se.sqrt(x) - 5) * y],
            [0.7, 0.14, 6],
            0.64343202,
            -2.3742325,
        ),
    ],
)
def test_predator_prey_hopf_points(field, guess, omega, l1):
    jets = Jets(field, [x, y, z], [])  # the parameter z is among the unknowns, as on a branch
    point = fsolve(lambda u: [*jets.linearise(u)[0], np.trace(jets.linearise(u)[1])], guess, xtol=1e-12)
    found = normal_forms.hopf(jets.linearise(point)[1][:, :2], lambda k: jets.form(k, point))
    assert found == approx({"omega": omega, "l1": l1}, rel=1e-7)


@quick
@given(sizes, sizes, sizes, sizes)
def test_a_centre_has_no_lyapunov_coefficients(a, b, c, d):
    A, forms = local([x * (a - b * y), y * (d * x - c)], [c / d, a / b])
    assert first_lyapunov(A, forms, np.sqrt(a * c)) == second_lyapunov(A, forms, np.sqrt(a * c)) == 0


def test_a_linear_system_has_none_either():
    assert normal_forms.generalised_hopf(*local([-2 * y, 2 * x, x - z])) == approx(
        {"omega": 2, "l1": 0, "l2": 0}, abs=0, rel=1e-14
    )


def test_a_stiff_direction_changes_nothing():
    """z follows x² at once, so this is x' = -y - x³, y' = x, whose amplitude obeys r' = -3r³/8."""
    assert first_lyapunov(*local([-y - x * z, x, 3e9 * (x**2 - z)]), 1.0) == approx(-3 / 4)


@pytest.mark.parametrize(
    "field, omega",
    [([-y + x * z, x, x**2], 1.0), ([y, x**2], 0.0), ([y, x + x**2], 1.0), ([-y + x**2.5, x], 1.0), ([x**0.5, x], 1.0)],
)
def test_what_does_not_exist_is_nan(field, omega):
    assert np.isnan(first_lyapunov(*local(field), omega))
    assert np.isnan(second_lyapunov(*local(field), omega))


@pytest.mark.parametrize("kind", ["LP", "CP", "H", "GH", "BT", "ZH", "HH"])
@pytest.mark.parametrize("n", [1, 2, 4])
def test_no_kind_raises_on_a_degenerate_point(kind, n):
    found = BIFURCATIONS[kind].normal_form(*local([v**2 for v in X[:n]]))
    assert found and all(type(value) is float for value in found.values())


def test_high_orders_are_asked_for_only_when_needed():
    A, forms = local([-y + x**2, x + x**2])
    asked = set()
    normal_forms.hopf(A, lambda k: asked.add(k) or forms(k))
    assert asked == {2, 3}
