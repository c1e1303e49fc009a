"""Where Newton's method starts: all over each face, and then between and beside the roots that it has found."""

from functools import lru_cache
from itertools import product

import numpy as np

from bifatlas.arrays import Array, Matrix, Table, Vector
from bifatlas.continuation.functions import scale_at
from bifatlas.continuation.native.kernels import kernel, routine
from bifatlas.continuation.native.lowering import zeros
from bifatlas.systems.field import Field

_MOST_FACES = 128  # with more, a random choice of them is searched
_STARTS_BY_DIMENSION = np.array([1, 21, 121, 621])  # on a face of 0, 1, 2, and 3 or more states
_WORK, _FEWEST_STARTS, _MOST_STARTS = 2e5, 4, 300  # on a face: a start costs about n², so large models get fewer
_UNIFORM = 4  # one start in so many has equal shares: discretised fields and networks have nearly uniform equilibria
_SCRAMBLE = 1e3  # any large factor makes nearby values of a parameter give unrelated shifts
_BELOW, _ABOVE = 1e-2, 1e2  # how far starts are spread below a state's least scale, and above its typical solutions
_FEW_STATES = 10  # with more, there are fewer starts between two roots
_BETWEEN = np.array([0.45, 0.03, 0.15, 0.85, 0.97])  # of the way between two roots; at 1/2, f' is often singular
_OFFSETS = np.array([2e-3, 8e-3, 0.03, 0.1])  # from a root, in its scale


def all_over(field: Field, effort: float, free: int) -> tuple[Array, Table]:
    """Starting points, with so many free parameters; and the face of each."""
    shares, faces = _pattern(field.vanishing, effort, free)
    # Each value of the parameters has starts of its own, or a root that all share could be missed at every one.
    shares = (shares + _SCRAMBLE * np.sin(_SCRAMBLE * field.axes.share(field.p).sum())) % 1 if field.free else shares
    x = np.where(faces, 0, scattered(field, shares))
    return np.concatenate((x, field.axes.value(shares[:, field.n :])), axis=1) if free else x, faces


def scattered(field: Field, shares: Array, below: float = _BELOW, above: float = _ABOVE) -> Array:
    """States from rows of shares: the even rows among the typical solutions, and the odd ones over the decades."""
    return _scattered(shares, field.core, field.finite, below * field.least, above * field.reach)


@kernel
def _scattered(shares: Matrix, core: Matrix, box: Matrix, least: Vector, most: Vector) -> Matrix:
    x = zeros((len(shares), len(least)))
    for i in range(len(least)):
        low = np.arcsinh(min(max(-most[i], box[0, i]), box[1, i]) / least[i])
        high = np.arcsinh(min(max(most[i], box[0, i]), box[1, i]) / least[i])
        for j in range(len(x)):
            if j % 2:
                x[j, i] = least[i] * np.sinh(low + shares[j, i] * (high - low))
            else:
                x[j, i] = core[0, i] + shares[j, i] * (core[1, i] - core[0, i])
    return x


@lru_cache(maxsize=32)
def _pattern(possible: tuple[bool, ...], effort: float, free: int) -> tuple[Array, Table]:
    """Seeded random points of the unit cube, and the face of each."""
    n, generator = len(possible), np.random.default_rng(0)
    if 2 ** sum(possible) <= _MOST_FACES:
        faces = np.array(list(product(*[[False, True][: 1 + each] for each in possible])))
    else:
        faces = (generator.random((_MOST_FACES, n)) < np.linspace(0, 1, _MOST_FACES)[:, None]) & possible
    most = np.clip(_WORK / n**2 / np.sqrt(len(faces)), _FEWEST_STARTS, _MOST_STARTS)
    counts = np.ceil(effort * np.minimum(_STARTS_BY_DIMENSION.take(n - faces.sum(axis=1), mode="clip"), most))
    faces = np.repeat(faces, counts.astype(int), axis=0)
    shares = generator.random((len(faces), n + free))
    shares[::_UNIFORM, :n] = shares[::_UNIFORM, :1]
    return shares, faces.astype(int)


@routine
def near(roots: Matrix, ruler: Matrix) -> Matrix:
    """Roots cluster, on a scale that may be far below their own size. These starts lie on, between and beside them."""
    count, n = roots.shape
    ways, sides = len(_BETWEEN) if n <= _FEW_STATES else 1, 2 * len(_OFFSETS)
    starts = zeros((count * (1 + sides) + count * (count - 1) // 2 * (ways + 1), n))
    for i in range(n):
        row = count
        for a in range(count):
            starts[a, i] = x = roots[a, i]
            for b in range(a):
                for k in range(ways):
                    starts[row + k, i] = x + _BETWEEN[k] * (roots[b, i] - x)
                starts[row + ways, i], row = np.copysign(np.sqrt(abs(x * roots[b, i])), x), row + ways + 1
            for k in range(len(_OFFSETS)):
                angle = (k + 1.0) * (i + 1.0)
                offset = _OFFSETS[k] * np.cos(angle * angle) * scale_at(ruler, i, x)
                starts[row, i], starts[row + 1, i], row = x + offset, x - offset, row + 2
    return starts


def generator_for(field: Field, stream: int = 0) -> np.random.Generator:
    """Its seed follows the parameters, so that searches along a line do not all start from the same few states."""
    return np.random.default_rng(np.array([float(stream), *field.parameters(field.p).values()]).view(np.uint64))
