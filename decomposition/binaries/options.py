"""The free binaries of a box in groups, with every way to set each group.

Group k holds the binaries that act on user k alone, such as that user's links. Any other binary is a
group by itself. An option is one setting of one group, and an assignment takes one option from each.
"""

from __future__ import annotations

import numpy as np

from hetbeam.decomposition.binaries.problem import BinaryProblem, Box

MAX_GROUP = 8  # binaries, so 256 options. A user's weaker links beyond these are groups by themselves.


class Options:
    """Arrays have a row for each option, in the order of their groups."""

    def __init__(self, problem: BinaryProblem, box: Box) -> None:
        self.problem, self.box = problem, box
        self.users = len(problem.usable)
        free = np.flatnonzero(box.free)
        is_open = problem.open_entries(box)
        self.antennas = np.flatnonzero(is_open.any(axis=0))  # those that may send
        entries = np.arange(is_open.size).reshape(is_open.shape)[:, self.antennas]
        is_open = is_open[:, self.antennas]
        # For each free binary and each of its two values: what it closes and demands beyond the box.
        literals = (2 * free[:, None] + np.arange(2)).ravel()
        closes = problem.closes[literals][:, entries.ravel()].toarray()
        closes = closes.reshape(len(free), 2, *entries.shape) & is_open
        demands = problem.demands[literals].reshape(len(free), 2, self.users)
        acts_on = closes.any(axis=(1, 3)) | (demands > problem.targets(box)).any(axis=1)
        strength = (closes.any(axis=1) * abs(problem.channel[self.antennas].T) ** 2).sum(axis=(1, 2))
        strength[demands.any(axis=(1, 2))] = np.inf
        groups = _groups(acts_on, strength)

        width = max(1, *map(len, groups))
        self.group = np.repeat(np.arange(len(groups)), [2 ** len(members) for members in groups])
        self.binary = np.full((len(groups), width), -1)  # of each group, padded with −1
        self.acts = np.zeros((len(groups), width), dtype=bool)  # whether that binary closes or demands
        settings, listens, targets = [], [], []
        for g, members in enumerate(groups):
            self.binary[g, : len(members)] = free[members]
            self.acts[g, : len(members)] = acts_on[members].any(axis=1)
            setting = np.arange(2 ** len(members))[:, None] >> np.arange(width) & 1
            settings.append(setting.astype(bool))
            if g < self.users:
                values = setting[:, : len(members)]
                listens.append(is_open[g] & ~closes[members, values, g].any(axis=1))
                targets.append(demands[members, values, g].max(axis=1, initial=0.0))
        self.setting = np.concatenate(settings)
        self.listens, self.target = np.concatenate(listens), np.concatenate(targets)  # of users' options

        binding = -box.least(-problem.rules) > problem.limits
        self.room = problem.limits[binding] - problem.rules[binding] @ box.lower
        self.usage = self._sums(problem.rules[binding].T)
        self.cost = self._sums(problem.cost[:, None])[:, 0]
        self.fixed_cost = problem.offset + float(problem.cost @ box.lower)

    def _sums(self, weights: np.ndarray) -> np.ndarray:
        """For each option, the sum of the rows of `weights` whose binaries it sets to 1."""
        parts = np.split(self.setting, self.starts(np.arange(len(self.group)))[1:])
        return np.concatenate([part @ weights[row] for part, row in zip(parts, self.binary, strict=True)])

    def starts(self, alive: np.ndarray) -> np.ndarray:
        """Where each group begins among these options."""
        return np.searchsorted(self.group[alive], np.arange(len(self.binary)))

    def within_rules(self, alive: np.ndarray) -> np.ndarray | None:
        """These options without those that would break a rule, or None if a group has none left."""
        while np.bincount(self.group[alive], minlength=len(self.binary)).all():
            usage = self.usage[alive]
            least = np.minimum.reduceat(usage, self.starts(alive))
            fits = (usage - least[self.group[alive]] <= self.room - least.sum(axis=0)).all(axis=1)
            if fits.all():
                return alive
            alive = alive[fits]
        return None

    def hull(self, alive: np.ndarray) -> Box:
        """The least box that holds these options."""
        setting, starts, real = self.setting[alive], self.starts(alive), self.binary >= 0
        lower, upper = self.box.lower.copy(), self.box.upper.copy()
        lower[self.binary[real]] = np.logical_and.reduceat(setting, starts)[real]
        upper[self.binary[real]] = np.logical_or.reduceat(setting, starts)[real]
        return Box(lower, upper)


def _groups(acts_on: np.ndarray, strength: np.ndarray) -> list[np.ndarray]:
    """One group for each user, and then one for each binary that is left. `acts_on` is binaries × users."""
    order = np.argsort(-strength, kind="stable")
    on_one_user = acts_on.sum(axis=1) == 1
    groups = [order[(own & on_one_user)[order]][:MAX_GROUP] for own in acts_on.T]
    return groups + list(order[~np.isin(order, np.concatenate(groups))][:, None])
