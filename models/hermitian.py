"""Complex matrices of Pyomo expressions, and the constraint that one is positive semidefinite."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.expression import Expression

from hetbeam.errors import InputError


class Matrix:
    """A complex matrix whose real and imaginary parts hold numbers or Pyomo expressions."""

    __array_ufunc__ = None  # so that `array @ matrix` comes here

    def __init__(self, re: Any, im: Any = 0) -> None:
        self.re = np.atleast_2d(np.array(re, dtype=object))
        self.im = np.broadcast_to(np.array(im, dtype=object), self.re.shape)

    @staticmethod
    def of(value: Any) -> Matrix:
        """A numpy array, or a real scalar or expression, as a Matrix."""
        if isinstance(value, Matrix):
            return value
        if isinstance(value, np.ndarray):
            return Matrix(value.real, value.imag)
        return Matrix(_cell(value))

    @staticmethod
    def blocks(rows: list[list[Matrix]]) -> Matrix:
        re = np.block([[part.re for part in row] for row in rows])
        return Matrix(re, np.block([[part.im for part in row] for row in rows]))

    @property
    def H(self) -> Matrix:
        return Matrix(self.re.T, -self.im.T)

    def __add__(self, other: Any) -> Matrix:
        other = Matrix.of(other)
        if other.re.shape != self.re.shape:
            raise ValueError(f"cannot add matrices of shapes {self.re.shape} and {other.re.shape}")
        return Matrix(self.re + other.re, self.im + other.im)

    def __radd__(self, other: Any) -> Matrix:
        return self if isinstance(other, int) and other == 0 else self + other  # `sum` starts from 0

    def __sub__(self, other: Any) -> Matrix:
        return self if isinstance(other, int) and other == 0 else self + Matrix.of(other) * -1

    def __mul__(self, scalar: Any) -> Matrix:
        times = np.frompyfunc(lambda entry: 0 if _is_zero(entry) else entry * scalar, 1, 1)
        return Matrix(times(self.re), times(self.im))

    def __truediv__(self, scalar: Any) -> Matrix:
        return self * (1 / scalar)

    def __matmul__(self, other: Any) -> Matrix:
        other = Matrix.of(other)
        return Matrix(self.re @ other.re - self.im @ other.im, self.re @ other.im + self.im @ other.re)

    def __rmatmul__(self, other: Any) -> Matrix:
        return Matrix.of(other) @ self


@declare_custom_block(name="HermitianPSD", new_ctype=True)
class HermitianPSDData(BlockData):
    """The constraint M ⪰ 0. The Hermitian matrix M is given by its upper triangle.

    It has a component type of its own, so that a Pyomo writer which cannot take it says so.
    """

    def set_matrix(self, matrix: Matrix) -> None:
        self.order = len(matrix.re)
        for part in (matrix.re, matrix.im):
            zero = np.vectorize(_is_zero, otypes=[bool])(part)
            if zero.shape != (self.order, self.order) or np.tril(~zero & zero.T).any():
                raise InputError(
                    f"'{self.name}' must be a square Hermitian matrix: fill in its upper triangle."
                )
        upper = [(i, j) for i in range(self.order) for j in range(i, self.order)]
        re = {at: matrix.re[at] for at in upper if not _is_zero(matrix.re[at])}
        im = {at: matrix.im[at] for at in upper if at[0] != at[1] and not _is_zero(matrix.im[at])}
        self.re = Expression(list(re), initialize=re)
        self.im = Expression(list(im), initialize=im)


HermitianPSD: Any = globals()["HermitianPSD"]  # the decorator above defines it
HermitianPSD.__doc__ = HermitianPSDData.__doc__


def psd_constraint(model: Any, *index: Any) -> Callable[[Callable[..., Matrix]], None]:
    """Like `@model.Constraint(...)`, for a rule that returns a Matrix which must be ⪰ 0."""

    def declare(rule: Callable[..., Matrix]) -> None:
        component = HermitianPSD(*index)
        model.add_component(rule.__name__, component)
        for key, data in component.items():
            arguments = () if not index else key if isinstance(key, tuple) else (key,)
            data.set_matrix(rule(model, *arguments))

    return declare


def _cell(value: Any) -> np.ndarray:
    cell = np.empty((1, 1), dtype=object)
    cell[0, 0] = value
    return cell


def _is_zero(entry: Any) -> bool:
    return isinstance(entry, Real) and entry == 0
