"""Good duals of the robust SDP, for a small part of the cost of solving it.

For fixed distributions of the errors, uplink-downlink duality gives the least power that meets the targets
on average, from K unknowns. An adversary then moves the errors to where they most hurt the resulting beams,
and the two take turns. That is only a guess: `checked` says what it proves.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from math import inf

import numpy as np

from hetbeam.kernel.robust.problem import Duals, RobustProblem, adjoint, checked

COLD_PASSES = 4  # from no uplink powers, the nominal ones are near after these
FIRST_MEAN = 0.7  # the length of the first mean error. The rest of the radius is spread around it.
STEP, DECAY = 2.0, 0.1  # step n has the length STEP/(1 + DECAY·n), in radii: within 1 % after six
MOST_TURNS = 30
SETTLED = 3e-4  # a turn that changes the value by less than this share of it has little more to find
PATIENCE = 30  # turns: it goes on while so many more like the last would reach the cutoff
MARGIN = 1.001  # it aims this far above the cutoff, so that the checked bound is not just short of it


@dataclass(frozen=True)
class Screened:
    bound: float  # valid; inf if the pattern is infeasible
    duals: Duals | None = None  # feasible ones that prove it, unless a user is deaf
    guess: Duals | None = None  # to start the SDP from, unless the bound reached the cutoff
    beams: np.ndarray | None = None  # antennas × users: nearly robust, once their powers are fitted


def screen(problem: RobustProblem, cutoff: float = inf, uplink: np.ndarray | None = None) -> Screened:
    """Try to prove that the cost reaches `cutoff`. `uplink` is a guess at the nominal uplink powers."""
    if problem.has_deaf_user:
        return Screened(inf)
    enough = min(cutoff, problem.most)
    antennas, users = problem.channel.shape
    alone = problem.target / ((abs(problem.channel.T) ** 2 * problem.usable) @ (1 / problem.price))
    guess = Duals(alone, np.zeros((users, antennas, 1), dtype=complex), np.zeros(len(problem.rows.limit)))
    best, last, beams = -inf, 0.0, None
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):  # `checked` takes whatever comes
        adversary = Adversary(problem, MARGIN * enough, uplink)
        for _ in range(MOST_TURNS):
            adversary.turn()
            value = adversary.value
            if adversary.is_beyond:
                bound, duals = checked(problem, adversary.duals)
                if bound >= cutoff:
                    return Screened(bound, duals)
                continue
            change, last = abs(value - last), value
            if value > best or adversary.turns <= 2:  # the first values are too high: the filters lag
                best, guess, beams = value, adversary.duals, adversary.beams
            if change < SETTLED * value and value + PATIENCE * change < enough:
                break
    return Screened(*checked(problem, guess), guess, beams)


class Adversary:
    """Each error is a mean and one direction of spread: at the optimum it hardly ever has more.

    Powers that would prove more than `enough` are of no use, so the uplink never goes above that.
    """

    def __init__(self, problem: RobustProblem, enough: float, uplink: np.ndarray | None = None) -> None:
        antennas, users = problem.channel.shape
        self.problem, self.enough, self.turns = problem, enough, 0
        self.signs = np.diag(problem.beta) - 1  # row k weighs the beams as user k's target does
        self.may_use = problem.usable @ problem.in_block.T
        self.uplink = np.zeros(users) if uplink is None else uplink
        self.errors = np.zeros((users, antennas, 2), dtype=complex)
        self.row_prices = np.zeros(len(problem.rows.limit))
        self.cost = problem.cost_matrix(self.row_prices)
        for _ in range(COLD_PASSES if uplink is None else 1):
            self._respond()

    @property
    def duals(self) -> Duals:
        return Duals(self.uplink, self.errors, self.row_prices)

    @property
    def value(self) -> float:
        """An estimate of what the duals prove."""
        return float(self.uplink.sum() - self.row_prices @ self.problem.rows.limit)

    @property
    def beams(self) -> np.ndarray:
        """Antennas × users. They meet the targets on average, unless `is_beyond`."""
        return self.directions * np.sqrt(self.powers)

    def turn(self) -> None:
        """It raises LinAlgError where the channels are too nearly dependent."""
        if not (self.is_beyond and self.turns):  # or else these errors may do, once the filters settle
            self._move_errors()
            self._price_rows()
            self.turns += 1
        self._respond()

    def _respond(self) -> None:
        """The best receive filter for each user, and then the powers that meet the targets with them."""
        problem, each = self.problem, np.arange(len(self.uplink))
        B = self.duals.channels(problem)
        side_by_side = B.swapaxes(0, 1).reshape(len(self.cost), -1)
        received = (side_by_side * self.uplink.repeat(2)) @ adjoint(side_by_side)
        filters = np.linalg.inv(self.cost + received * problem.same_block) @ B
        # Within one block, the filter is the best mixture of those for the mean and for the spread.
        gains, mixtures = np.linalg.eigh((adjoint(B)[:, None] * problem.in_block[:, None]) @ filters[:, None])
        block = np.where(self.may_use, gains[:, :, -1], -1).argmax(axis=1)
        V = ((filters @ mixtures[each, block, :, -1:])[:, :, 0] * problem.in_block[block]).T
        self.directions = V = V / np.sqrt((V.conj() * (self.cost @ V)).real.sum(axis=0))
        self.heard = adjoint(V) @ B  # user × beam × 2

        margins = self.signs * (abs(self.heard) ** 2).sum(axis=2)
        try:
            inverse = np.linalg.inv(margins)
        except np.linalg.LinAlgError:  # the targets are exactly at the edge of what any power can do
            inverse = np.zeros_like(margins)
        self.powers, self.uplink = inverse.sum(axis=1), inverse.sum(axis=0)
        ceiling = self.enough + self.row_prices @ problem.rows.limit
        self.is_beyond = not (self.uplink.min() > 0 and self.uplink.sum() < ceiling)
        if self.is_beyond:
            self.powers = self.uplink = ceiling * _fairest(margins.T, ceiling)

    def _move_errors(self) -> None:
        """A step down the slope of each user's margin, which shortens as the turns go by."""
        downhill = -self.directions @ (self.heard * (self.signs * self.powers)[:, :, None])
        if self.turns:
            self.errors = _unit(self.errors + STEP / (1 + DECAY * self.turns) * _unit(downhill))
            return
        # A spread of 0 has no slope, so start it along the strongest direction of the other users' beams.
        beams = self.beams
        strongest = np.linalg.eigh(beams @ adjoint(beams))[1][:, -1]
        spread = beams @ ((adjoint(beams) @ strongest)[:, None] * (self.signs < 0))
        spread = np.sqrt(1 - FIRST_MEAN**2) * _unit(spread.T[:, :, None])
        self.errors = np.concatenate([FIRST_MEAN * _unit(downhill[:, :, :1]), spread], axis=2)

    def _price_rows(self) -> None:
        """Raise the price of each row that the beams break, and lower the others'."""
        rows = self.problem.rows
        use = rows.loads(self.beams) / rows.limit
        if self.is_beyond or not (self.row_prices.any() or (use > 1).any()):
            return
        size = rows.loads(np.eye(len(self.cost)))
        base = self.problem.price.max() / np.where(size > 0, size, 1)
        self.row_prices = ((self.row_prices + base) * np.sqrt(use) - base).clip(0)
        self.cost = self.problem.cost_matrix(self.row_prices)


def _fairest(margins: np.ndarray, total: float) -> np.ndarray:
    """The shares of `total` that give every user the same fraction of their target: a Perron vector."""
    own = margins.diagonal()
    values, vectors = np.linalg.eig((np.diag(own) - margins + 1 / total) / own[:, None])
    shares = abs(vectors[:, values.real.argmax()])
    return shares / shares.sum()


def _unit(errors: np.ndarray) -> np.ndarray:
    lengths = np.sqrt((abs(errors) ** 2).sum(axis=(1, 2), keepdims=True))
    return errors / np.where(lengths > 0, lengths, 1)
