"""Random convex edits, each stated twice: for Pyomo, and for `enumeration.Pattern`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from enumeration import small_network
from kernel_cases import gaussian

import hetbeam


class Edit(NamedTuple):
    extend: Callable
    truth: Callable


def random_network(rng):
    """Four unequal stations and two or three users, in one cell or two."""
    users, antennas = rng.integers(2, 4), rng.integers(1, 4, 4)
    gain = np.repeat(10 ** rng.uniform(-0.3, 0.4, (4, users)), antennas, axis=0)
    cells = {"station_cells": list("abab"), "user_cells": list("aba")[:users]} if rng.random() < 0.3 else {}
    return hetbeam.Network(
        1e-7 * gain * gaussian(rng, antennas.sum(), users),
        antennas=antennas,
        sinr_db=rng.uniform(-2, 2 if cells else 7, users),
        noise_dbm=small_network().noise_dbm[0],
        max_power_w=rng.uniform(0.5, 5, 4),
        active_w=rng.uniform(4.3, 8, 4),
        sleep_w=4.3,
        efficiency=rng.uniform(0.2, 0.5, 4),
        **cells,
    )


class Case:
    """A network and its unedited plan, by which the edits are sized to bind, and at times to be too tight."""

    def __init__(self, rng, network, tightest=0.45):
        self.tightest = tightest
        self.rng, self.network, self.names = rng, network, network.station_names
        self.plain = hetbeam.solve(network, explain=False)
        self.beams = self.plain.beams if self.plain.beams is not None else 0.3 + 0 * network.channel
        self.radiated = np.bincount(network.station_of_antenna, (abs(self.beams) ** 2).sum(axis=1))
        self.total, self.busiest = self.radiated.sum(), int(self.radiated.argmax())

    def below(self, value):
        return float(value * self.rng.uniform(self.tightest, 0.95))

    def other_than(self, l):
        return int(self.rng.choice([i for i in range(len(self.names)) if i != l]))


def weighted(weights, variable):
    return sum(float(weight) * x for weight, x in zip(weights, variable.values(), strict=True))


def squares(m, antennas, users):
    return sum(m.beam_re[a, u] ** 2 + m.beam_im[a, u] ** 2 for a in antennas for u in users)


def rows(name, expressions, truth):
    def extend(m, _):
        m.add_component(name, pyo.ConstraintList())
        for expression in expressions(m):
            m.component(name).add(expression)

    return Edit(extend, truth)


def budget(case):
    limit = case.below(case.total)
    return rows(
        "budget", lambda m: [sum(m.radiated.values()) <= limit], lambda p: p.at_most(p.radiated.sum(0), limit)
    )


def mixed_row(case):
    on_power, on_active = (
        case.rng.random(len(case.names)),
        case.rng.normal(0, 0.15 * case.total, len(case.names)),
    )
    limit = case.below(on_power @ case.radiated) + 0.1 * case.total
    return rows(
        "mixed",
        lambda m: [weighted(on_power, m.radiated) + weighted(on_active, m.active) <= limit],
        lambda p: p.at_most(on_power @ p.radiated, limit - on_active @ p.active),
    )


def antenna_caps(case):
    limit = case.below((abs(case.beams) ** 2).sum(axis=1).max())
    return rows(
        "antenna",
        lambda m: [squares(m, [a], m.users) <= limit for a in m.antennas],
        lambda p: [p.norm_at_most(row, limit**0.5) for row in p.beams],
    )


def receiver(case, name="receiver", gain=None):
    """Without a given gain, its limit falls while a certain station is awake."""
    drop = 0.3 if gain is None else 0.0
    g = gaussian(case.rng, len(case.beams)) if gain is None else gain
    limit, l = case.below(np.linalg.norm(g.conj() @ case.beams)) / 2, case.other_than(case.busiest)

    def expressions(m):
        heard = 0
        for u in m.users:
            re, im = (np.array([part[a, u] for a in m.antennas]) for part in (m.beam_re, m.beam_im))
            heard += (g.real @ re + g.imag @ im) ** 2 + (g.real @ im - g.imag @ re) ** 2
        return [pyo.sqrt(heard) <= limit * (1 - drop * m.active[case.names[l]])]

    def truth(p):
        p.norm_at_most(np.einsum("n,nkv->kv", g.conj(), p.beams), limit * (1 - drop * p.active[l]))

    return rows(name, expressions, truth)


def waking_hurts(case):
    """A neighbour that wakes silences the busiest station, or nearly."""
    l, other = case.busiest, case.other_than(case.busiest)
    s, t, left = case.names[l], case.names[other], case.rng.choice([0, 0.2]) * case.radiated[l]
    return rows(
        "neighbour",
        lambda m: [m.radiated[s] <= left + 10 * (1 - m.active[t]), m.active[t] >= m.active[case.names[0]]],
        lambda p: [
            p.at_most(p.radiated[l], left + 10 * (1 - p.active[other])),
            p.at_most(p.active[0], p.active[other]),
        ],
    )


def forced_signal(case):
    """An awake station must send something, however little it helps."""
    l, least = case.other_than(case.busiest), 0.4 * case.total**0.5
    k = int(case.network.may_serve[l].argmax())
    first, s, u = case.network.antennas[:l].sum(), case.names[l], case.network.user_names[k]
    return rows(
        "pilot",
        lambda m: [m.beam_im[s, 0, u] >= least * m.active[s]],
        lambda p: p.at_most(least * p.active[l], p.beams[first, k].imag),
    )


def one_user(case):
    limit = case.below((abs(case.beams[:, 0]) ** 2).sum())
    return rows(
        "one_user",
        lambda m: [squares(m, m.antennas, ["u0"]) <= limit],
        lambda p: p.norm_at_most(p.beams[:, 0], limit**0.5),
    )


def budget_through_a_variable(case):
    limit = case.below(case.total)

    def extend(m, _):
        m.spare = pyo.Var(within=pyo.NonNegativeReals)
        m.account = pyo.Constraint(expr=sum(m.radiated.values()) + m.spare == limit)

    return Edit(extend, lambda p: p.at_most(p.radiated.sum(0), limit))


def solar(case):
    """Each station pays for what it draws beyond its harvest. Some can buy only so much."""
    harvest = case.rng.choice([0, 5, 7.5, 12], len(case.names))
    price, most = (
        case.rng.uniform(0.3, 2),
        case.rng.choice([20, 20, 20, 3], len(case.names)) + (harvest < 5) * 4,
    )

    def extend(m, network):
        m.bought = pyo.Var(m.stations, bounds=lambda m, s: (0, float(most[case.names.index(s)])))
        m.balance = pyo.ConstraintList()
        for s, free in zip(m.stations, harvest.tolist(), strict=True):
            waking = (m.active_power[s] - m.sleep_power[s]) * m.active[s]
            m.balance.add(m.radiated[s] / m.efficiency[s] + m.sleep_power[s] + waking - m.bought[s] <= free)
        m.power.expr += price * sum(m.bought.values())

    def truth(p):
        for drawn, free, limit in zip(p.drawn, harvest, most, strict=True):
            bought = p.variable(0)
            p.at_most(drawn - bought, free)
            p.at_most(bought, limit)
            p.cost = p.cost + price * bought

    return Edit(extend, truth)


def squared_powers(case):
    weight = case.rng.uniform(1, 8) / case.total**2

    def extend(m, _):
        m.power.expr += weight * sum(p**2 for p in m.radiated.values())

    def truth(p):
        p.squares_at_most(p.radiated, t := p.variable())
        p.cost = p.cost + weight * t

    return Edit(extend, truth)


def peak(case):
    weight = case.rng.uniform(1, 6) / case.total

    def extend(m, _):
        m.peak = pyo.Var()
        m.below_peak = pyo.Constraint(m.stations, rule=lambda m, s: m.radiated[s] <= m.peak)
        m.power.expr += weight * m.peak

    def truth(p):
        t = p.variable()
        for power in p.radiated:
            p.at_most(power, t)
        p.cost = p.cost + weight * t

    return Edit(extend, truth)


def free_power(case):
    """The busiest station's amplifier costs nothing, and its waking even earns something."""
    l = case.busiest
    s = case.names[l]

    def extend(m, _):
        m.power.expr += -m.radiated[s] / m.efficiency[s] - 4 * m.active[s]

    def truth(p):
        p.cost = p.cost - p.radiated[l] / case.network.efficiency[l] - 4 * p.active[l] * p.one

    return Edit(extend, truth)


def cost_on_the_beams(case):
    l, weight = case.busiest, case.rng.uniform(1, 8) / case.total

    def extend(m, _):
        m.power.expr += weight * squares(m, [a for a in m.antennas if a[0] == case.names[l]], m.users)

    def truth(p):
        p.squares_at_most(p.beams[case.network.station_of_antenna == l], t := p.variable())
        p.cost = p.cost + weight * t

    return Edit(extend, truth)


KINDS = {
    "a budget": budget,
    "a mixed row": mixed_row,
    "antenna caps": antenna_caps,
    "a receiver": receiver,
    "a limit in sums": lambda case: receiver(case, "sums", np.ones(len(case.beams), complex)),
    "waking hurts": waking_hurts,
    "a forced signal": forced_signal,
    "one user's power": one_user,
    "a budget through a variable": budget_through_a_variable,
    "solar": solar,
    "squared powers": squared_powers,
    "a peak": peak,
    "free power": free_power,
    "a cost on the beams": cost_on_the_beams,
}
