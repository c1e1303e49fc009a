"""Comparing results field by field, without the help of the file format's schema."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from enum import StrEnum

import networkx as nx
import numpy as np
import shapely

import bifatlas as ba


def assert_same(first, second, partners=None):
    """Every number is the same to the last bit, and objects that one result shares, the other shares too."""
    partners = {} if partners is None else partners
    if is_dataclass(first):
        assert type(first) is type(second)
        if id(first) not in partners:
            partners[id(first)] = second
            for item in fields(first):
                assert_same(getattr(first, item.name), getattr(second, item.name), partners)
        assert partners[id(first)] is second
    elif isinstance(first, ba.Model):
        assert first == second
        assert_same(first.__getstate__(), second.__getstate__())
    elif isinstance(first, nx.Graph):
        assert_same(first.adj, second.adj)
    elif isinstance(first, shapely.Geometry):
        assert shapely.equals_identical(first, second)
    elif isinstance(first, Mapping):
        assert_same(list(first.items()), list(second.items()), partners)
    elif isinstance(first, list | tuple):
        assert isinstance(first, list) == isinstance(second, list)
        for one, other in zip(first, second, strict=True):
            assert_same(one, other, partners)
    elif isinstance(first, np.ndarray | float | complex):
        assert np.shape(first) == np.shape(second)
        assert np.array_equal(first, second, equal_nan=True)
    else:
        assert first == second
        assert isinstance(first, StrEnum) == isinstance(second, StrEnum)
