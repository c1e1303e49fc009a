"""Vector fields in disguise: normal forms with extra directions, after random changes of coordinates and of scale."""

import numpy as np
import symengine as se

from bifatlas.systems.compiler.jets import Jets

X = se.symbols("x0:8")


def local(field, point=None):
    """(A, forms) of a field in X, at a point or else at the origin."""
    jets = Jets(field, X[: len(field)], [])
    point = np.zeros(len(field)) if point is None else np.array(point, float)
    return jets.linearise(point)[1], lambda order: jets.form(order, point)


def disguise(field, seed, rates=(), decades=0, order=3):
    """(A, forms, M) of the field in y = M x + O(x²), with one more state for each of `rates`."""
    rng = np.random.default_rng(seed)
    field = [*field, *(rate * X[len(field) + k] + X[0] ** 2 for k, rate in enumerate(rates))]
    n = len(field)
    # A shear x_i -> x_i + φ(the others) has a polynomial inverse, so the new field is exact.
    for i in rng.permutation(n)[:3] if n > 1 else []:
        a, b, c = (X[j] for j in rng.choice([j for j in range(n) if j != i], 3))
        shear = rng.uniform(-1, 1) * a * b + rng.uniform(-1, 1) * a * b * c
        field = [se.sympify(f).subs({X[i]: X[i] + shear}) for f in field]
        field[i] -= sum(shear.diff(X[j]) * field[j] for j in range(n) if j != i)
        field = [truncate(f, order) for f in field]
    A, forms = local(field)
    rotation, other = (np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
    mixing, units = rotation * rng.uniform(0.5, 2, n) @ other, 10 ** rng.uniform(-decades, decades, n)
    T, inverse = mixing * units, np.linalg.inv(mixing) / units[:, None]

    def transformed(k):
        form, tensor = forms(k), np.zeros((n,) * (k + 1))
        tensor[tuple(form.indices)] = form.values
        for _ in range(k):
            tensor = np.tensordot(tensor, T, (1, 0))
        tensor = np.tensordot(inverse, tensor, 1)
        return type(form)(np.indices(tensor.shape).reshape(k + 1, -1), tensor.ravel(), (n, n))

    return inverse @ A @ T, transformed, inverse


def truncate(polynomial, order):
    def degree(term):
        return sum(int(power) for base, power in term.as_powers_dict().items() if base.is_Symbol)

    expanded = se.expand(polynomial)
    return se.Add(*(term for term in (expanded.args if expanded.is_Add else [expanded]) if degree(term) <= order))
