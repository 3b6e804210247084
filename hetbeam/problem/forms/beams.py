"""The form of `models/misocp.py`: a vector for each user."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hetbeam.conic.expressions import evaluate
from hetbeam.conic.program import Program
from hetbeam.conic.reduction import Substitution
from hetbeam.conic.terms import NotConic, Parser
from hetbeam.network import physics
from hetbeam.network.network import Network
from hetbeam.problem.forms.base import SAME_CHANNEL, Equation, Form, StandardRows, antennas_of
from hetbeam.problem.operating_point import OperatingPoint


class Beams(Form):
    def __init__(self, block: Any, network: Network) -> None:
        super().__init__(block, network)
        keys = [(*antenna, u) for antenna in antennas_of(network) for u in network.user_names]
        self.re = self._take(block, "beam_re", keys).reshape(network.channel.shape)
        self.im = self._take(block, "beam_im", keys).reshape(network.channel.shape)
        self.columns = self.amplitudes = np.append(self.re, self.im)
        self.antenna, self.user = np.divmod(np.arange(2 * len(keys)) % len(keys), len(network.user_names))
        self.partner = self.antenna

    def beams(self, x: np.ndarray) -> np.ndarray:
        return x[self.re] + 1j * x[self.im]

    def fill(self, x: np.ndarray, beams: np.ndarray) -> None:
        x[self.re], x[self.im] = beams.real, beams.imag

    def usable(self, pinned: np.ndarray) -> np.ndarray:
        return ~(pinned[self.re] & pinned[self.im])

    def equations(self, x: np.ndarray, capped: Collection[int]) -> Iterator[Equation]:
        network, W, a, p = self.network, self.beams(x), x[self.active], x[self.radiated]
        for l, power in enumerate(physics.radiated_w(network, W)):
            slacks = [p[l] - power]
            if l in capped:  # beside the cap, the perspective form says the same
                slacks.append(p[l] * a[l] - power)
            yield Equation("radiation", l, ("rotated",), slacks)
        heard = network.channel.conj().T @ W
        own = heard.diagonal()
        interference = (abs(heard - np.diag(own)) ** 2).sum(axis=1)
        margins = own.real / np.sqrt(network.sinr_target) - np.sqrt(interference + network.noise_w)
        for k, (margin, turned) in enumerate(zip(margins.tolist(), own.imag.tolist(), strict=True)):
            yield Equation("sinr", k, ("soc", "nonneg"), [margin])
            yield Equation("phase", k, ("zero",), [turned, -turned])

    def stated_channel(self, block: Any, program: Program) -> np.ndarray | None:
        """Read it from each `heard_re[u, u]`, and check that all the `heard` expressions agree with it."""
        users, known = self.network.user_names, self.network.channel
        parse = Parser(lambda variable: program.column_of[id(variable)]).parse
        x = np.random.default_rng(0).normal(size=len(program.cost))

        def heard(name: str) -> np.ndarray:
            def value(u: str, v: str) -> float:
                return evaluate(getattr(block, name)[u, v], lambda w: x[program.column_of[id(w)]])

            return np.array([[value(u, v) for v in users] for u in users])

        try:
            channel = np.zeros_like(known)
            for k, user in enumerate(users):
                weights, linear = np.zeros(len(x)), parse(block.heard_re[user, user]).linear
                weights[list(linear)] = list(linear.values())
                channel[:, k] = self.beams(weights)[:, k]
            tolerance = SAME_CHANNEL * np.linalg.norm(channel, axis=0)
            if (abs(channel - known) <= tolerance).all():
                return None
            error = heard("heard_re") + 1j * heard("heard_im") - channel.conj().T @ self.beams(x)
        except (ArithmeticError, AttributeError, KeyError, NotConic, TypeError, ValueError):
            return None  # an edit made them something else
        return channel if (abs(error) <= len(channel) * tolerance[:, None]).all() else None

    def set_units(self, units: np.ndarray, point: OperatingPoint) -> None:
        super().set_units(units, point)
        units[self.columns] = np.sqrt(point.power[self.user])

    def conditioned(self, plain: Substitution, point: OperatingPoint, rows: StandardRows) -> Substitution:
        frames = {cone: point.disturbance[k] ** -0.5 for k, cone in rows["sinr"].items()}
        return replace(plain, frames=frames)

    def candidates(self, x: np.ndarray, seed: int) -> tuple[Iterator[np.ndarray], list[int] | None]:
        return iter([self.beams(x)]), None

    def target_price(self, user: int, dual: np.ndarray, x: np.ndarray, beams: np.ndarray) -> float:
        signal = np.vdot(self.network.channel[:, user], beams[:, user]).real
        return float(dual[0] * signal / np.sqrt(self.network.sinr_target[user]) / 2)


class BeamsWithoutRows(Beams):
    """An edit uses the beams' variables, but the standard rows on them were never built."""

    has_beams = False

    def equations(self, x: np.ndarray, capped: Collection[int]) -> Iterator[Equation]:
        return iter(())
