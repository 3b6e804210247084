"""Admission and link models, spelt as different people would, and their optimum by enumeration."""

from dataclasses import dataclass
from itertools import product
from math import inf

import numpy as np
import pyomo.environ as pyo
from enumeration import Best, Pattern

from hetbeam import Network

ADMISSION_SPELLINGS = ["big M", "rejected", "slack", "own signal", "scaled noise"]
LINK_SPELLINGS = ["square", "norm", "box", "antenna", "unlinked", "link power", "perspective"]


def admission(model, spelling, big_m=100.0):
    """Rewrite `sinr`. Returns an expression for each user that is 1 if they must be served."""
    model.x = pyo.Var(model.users, within=pyo.Binary)
    served = {u: 1 - model.x[u] if spelling == "rejected" else model.x[u] for u in model.users}
    model.rows = pyo.ConstraintList()
    if spelling == "slack":
        model.slack = pyo.Var(model.users, within=pyo.NonNegativeReals)
    for u in model.users:
        target, noise, own = model.sinr_target[u], model.noise_power[u], model.heard_re[u, u]
        heard = sum(model.heard_re[u, v] ** 2 + model.heard_im[u, v] ** 2 for v in model.users if v != u)
        signal, relief = own / pyo.sqrt(target), big_m * pyo.sqrt(noise) * (1 - served[u])
        if spelling == "slack":
            model.rows.add(model.slack[u] <= relief)
            relief = model.slack[u]
        if spelling == "own signal":
            heard, signal = heard + own**2 + model.heard_im[u, u] ** 2, pyo.sqrt(1 + 1 / target) * own
        if spelling == "scaled noise":
            model.sinr[u].deactivate()
            model.rows.add(
                signal / pyo.sqrt(noise) + big_m * (1 - served[u]) >= pyo.sqrt(heard / noise + served[u] ** 2)
            )
        else:
            model.sinr[u].set_value(pyo.sqrt(heard + noise) <= signal + relief)
    return served


def links(model, spelling):
    """Returns an expression for each station and user that is 1 if the link may carry a beam."""
    model.z = pyo.Var(model.stations, model.users, within=pyo.Binary)
    model.link_rows = rows = pyo.ConstraintList()
    if spelling in ("link power", "perspective"):
        model.t = pyo.Var(model.stations, model.users)
    is_open = {}
    for s, u in model.z:
        is_open[s, u] = z = 1 - model.z[s, u] if spelling == "unlinked" else model.z[s, u]
        pairs = [(model.beam_re[a, u], model.beam_im[a, u]) for a in model.antennas if a[0] == s]
        power, cap = sum(re**2 + im**2 for re, im in pairs), model.max_power[s]
        if spelling == "norm":
            rows.add(pyo.sqrt(power) <= pyo.sqrt(cap) * z)
        elif spelling == "box":
            for part, sign in product(np.ravel(pairs), (1, -1)):
                rows.add(sign * part <= pyo.sqrt(cap) * z)
        elif spelling == "antenna":
            for re, im in pairs:
                rows.add(re**2 + im**2 <= cap * z)
        elif spelling == "link power":
            rows.add(power <= model.t[s, u])
            rows.add(model.t[s, u] <= cap * z)
        elif spelling == "perspective":
            model.t[s, u].bounds = (0, pyo.value(cap))
            rows.add(power <= model.t[s, u] * z)
        else:
            rows.add(power <= cap * z)
    return is_open


@dataclass
class Edit:
    """Any mixture of the two. What is None is left out."""

    price: np.ndarray | None = None  # of leaving each user unserved
    least_served: int = 0
    link_cost: np.ndarray | None = None  # stations × users
    most_users: int = 99  # of a station
    budget_w: float | None = None  # on all radiated power
    surcharge: float | None = None  # for each W that a station radiates above 0.2, through new variables
    admission_spelling: str = "big M"
    link_spelling: str = "square"

    def __call__(self, model, network):
        if self.price is not None:
            served = admission(model, self.admission_spelling).values()
            model.power.expr += sum(p * (1 - x) for p, x in zip(self.price.tolist(), served, strict=True))
            model.enough = pyo.Constraint(expr=sum(served) >= self.least_served)
        if self.link_cost is not None:
            z = links(model, self.link_spelling)
            model.power.expr += sum(
                c * x for c, x in zip(self.link_cost.ravel().tolist(), z.values(), strict=True)
            )
            model.load_limit = pyo.Constraint(
                model.stations, rule=lambda m, s: sum(z[s, u] for u in m.users) <= self.most_users
            )
        if self.budget_w is not None:
            model.budget = pyo.Constraint(expr=sum(model.radiated.values()) <= self.budget_w)
        if self.surcharge is not None:
            model.above = pyo.Var(model.stations, within=pyo.NonNegativeReals)
            model.peak = pyo.Constraint(model.stations, rule=lambda m, s: m.above[s] >= m.radiated[s] - 0.2)
            model.power.expr += self.surcharge * sum(model.above.values())

    def optimum(self, network):
        """Link costs must not be negative, so that only awake stations and served users need have links."""
        best = Best(inf, [])
        for fixed, awake, served, is_open in sorted(self._choices(network), key=lambda choice: choice[0]):
            if fixed >= best.objective:
                break
            amplifiers = 0.0
            if served.any():
                pattern = Pattern(only(network, served), awake, is_open)
                pattern.cost = (pattern.radiated / network.efficiency[:, None]).sum(axis=0)
                if self.budget_w is not None:
                    pattern.at_most(pattern.radiated.sum(axis=0), self.budget_w)
                for radiated in pattern.radiated if self.surcharge else ():
                    pattern.at_most(radiated - 0.2 * pattern.one, above := pattern.variable(0))
                    pattern.cost = pattern.cost + self.surcharge * above
                amplifiers = pattern.solve()
            best = min(best, Best(fixed + amplifiers, list(np.array(network.station_names)[awake])))
        return best

    def _choices(self, network):
        stations, users = len(network.antennas), len(network.user_names)
        for awake, served in product(settings(stations), settings(users)):
            if served.sum() < (users if self.price is None else self.least_served):
                continue
            fixed = np.where(awake, network.active_w, network.sleep_w).sum()
            fixed += 0 if self.price is None else self.price @ ~served
            if self.link_cost is None:
                yield fixed, awake, served, True
                continue
            allowed = [row for row in settings(served.sum()) if row.sum() <= self.most_users]
            for rows in product(*(allowed if a else allowed[:1] for a in awake)):
                is_open = np.array(rows)
                if is_open.any(axis=0).all():
                    yield fixed + (self.link_cost[:, served] * is_open).sum(), awake, served, is_open


def settings(count):
    return [np.array(values, dtype=bool) for values in product((0, 1), repeat=count)]


def only(network, users):
    """The network with these users alone."""
    kept = {
        name: getattr(network, name)
        for name in ("antennas", "max_power_w", "active_w", "sleep_w", "efficiency")
    }
    kept |= {"transmission": network.transmission, "error_radius": network.error_radius[users]}
    if network.station_cells:
        kept |= {
            "station_cells": network.station_cells,
            "user_cells": np.array(network.user_cells)[users].tolist(),
        }
    return Network(
        network.channel[:, users], sinr_db=network.sinr_db[users], noise_dbm=network.noise_dbm[users], **kept
    )
