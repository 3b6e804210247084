"""Joint association and power control, after Qian, Zhang, Wu and Chen (2013): the paper's JBAPC."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from hetbeam.decomposition.milp import solve_milp
from hetbeam.decomposition.search import Search
from hetbeam.errors import Refusal
from hetbeam.network import physics
from hetbeam.proof.verification import Plan, verified

MOST_BOOST = 1e6  # over the power that noise alone calls for: more would leak through a solver's binaries
ATTEMPTS = 10  # associations that may fail verification


def association(search: Search) -> None:
    """Each user has one serving station and a matched-filter beam. A MILP chooses the stations and powers.

    Its columns are `active`, a binary for each link, and each link's power as a boost over what noise needs.
    """
    search.options()
    search.roles = ("master",)
    run, network, problem = search.run, search.network, search.problem
    if obstacle := problem.shortcuts.standard_obstacle:
        raise Refusal(f'association cannot take this model: {obstacle}. Use method="auto".')
    rules, (price, wake_cost) = search.rules, search.prices()
    h, owner = network.channel / np.sqrt(network.noise_w), network.station_of_antenna
    gain = np.add.reduceat(abs(h) ** 2, np.unique(owner, return_index=True)[1])
    usable = np.logical_or.reduceat(problem.radio.usable, np.unique(owner, return_index=True)[1])
    in_reach = gain * network.max_power_w[:, None] >= network.sinr_target
    station, user = np.nonzero(usable & in_reach & problem.radio.served)
    least_w = network.sinr_target[user] / gain[station, user]
    beams = sparse.csc_array(
        h[:, user] * (owner[:, None] == station) * np.sqrt(least_w / gain[station, user])
    )

    of_station = sparse.csr_array(np.arange(len(price))[:, None] == station, dtype=float)
    of_user = (np.flatnonzero(problem.radio.served)[:, None] == user).astype(float)
    margin = np.where(of_user, 1.0, -(abs(h[:, problem.radio.served].conj().T @ beams) ** 2))
    share = least_w / network.max_power_w[station]
    most, each = np.minimum(1 / share, MOST_BOOST), sparse.eye_array(len(user))
    rows: list[tuple[list[Any], Any]] = [
        ([None, None, margin], -1),  # each user meets their target
        ([None, of_user, None], -1),  # through at least one link
        ([None, -of_user, None], 1),  # and at most one
        ([of_station.T, -each, None], 0),  # whose station is awake
        ([None, each * most, -each], 0),  # an unchosen link is silent
        ([None, -each, each], 0),
        ([sparse.eye_array(len(price)), None, -of_station * share], 0),  # the caps
        ([rules.A, None, None], rules.b),
    ]
    blocks = [[None if part is None else sparse.csr_array(part) for part in parts] for parts, _ in rows]
    A = sparse.block_array(blocks, format="csr")
    heights = [next(part.shape[0] for part in parts if part is not None) for parts in blocks]
    b = np.concatenate([np.broadcast_to(row[1], size) for row, size in zip(rows, heights, strict=True)])
    cost = np.r_[wake_cost, np.zeros(len(user)), price[station] * least_w]
    cost /= abs(cost).max() or 1
    lower, upper = np.r_[rules.lower, np.zeros(2 * len(user))], np.r_[rules.upper, np.ones(len(user)), most]

    for _ in range(ATTEMPTS):
        search.begin_iteration()
        x = solve_milp(run, cost, A, b, lower, upper, len(price) + len(user))
        if x is None:
            run.record()
            break
        awake, chosen, _ = np.split(x > 0.5, [len(price), len(price) + len(user)])
        matched = np.zeros(h.shape, dtype=complex)
        matched[:, user[chosen]] = beams[:, chosen].toarray()
        run.ledger.offer(_plan(search, awake, matched))
        run.record(awake)
        if run.ledger.plan:
            return
        exclusion = np.r_[0 * price, -1.0 * chosen, 0 * most]
        A, b = sparse.vstack([A, exclusion[None]], format="csr"), np.r_[b, chosen.sum() - 1]
    if not run.at_limit():
        run.note("No way was found to serve each user from one station with a matched filter.")


def _plan(search: Search, awake: np.ndarray, matched: np.ndarray) -> Plan | None:
    """The MILP's powers are too rough to verify, so solve for them exactly."""
    problem = search.problem
    beams = physics.fit_powers(search.network, matched, problem.radio.served)
    found = None if beams is None else verified(problem, problem.point(awake), beams)
    return found if isinstance(found, Plan) else None
