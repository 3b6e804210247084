"""Small seeded schedules, and their optimum by enumeration. The truth shares no code with hetbeam."""

from functools import cache
from itertools import product
from math import inf

import numpy as np
from enumeration import Pattern, small_network

from hetbeam import Period, Schedule


@cache
def network(seed, stations, users, **changes):
    return small_network(seed, stations, users, **changes)


def small_schedule(seed=0, draws=(2, 1, 0, 1), stations=3, wake_wh=1.5, cyclic=True, **changes):
    """A period for each entry of `draws`, with its own hours and number of users."""
    rng = np.random.default_rng(seed)
    periods = []
    for t, count in enumerate(draws):
        users = int(rng.integers(1, stations + 1))
        networks = [network(int(rng.integers(12)), stations, users, **changes) for _ in range(count)]
        periods.append(Period(f"t{t}", float(rng.choice([0.5, 1, 2])), networks))
    return Schedule(periods, wake_wh=wake_wh, cyclic=cyclic)


def all_patterns(stations):
    return np.array(list(product((0, 1), repeat=stations)))


@cache
def draw_powers(network, rule=None):
    """The least power of each pattern, with `rule(pattern)` applied as in `enumeration.optimum`."""
    powers = []
    for active in all_patterns(len(network.antennas)):
        pattern = Pattern(network, tuple(active))
        if rule:
            rule(pattern)
        powers.append(pattern.solve())
    return np.array(powers)


def period_energies(schedule, rule=None):
    """Periods × patterns."""
    first = schedule.first_network
    idle = np.where(all_patterns(len(first.antennas)), first.active_w, first.sleep_w).sum(axis=1)
    return np.array(
        [
            period.hours * np.mean([draw_powers(n, rule) for n in period.networks] or [idle], axis=0)
            for period in schedule.periods
        ]
    )


def all_schedules(schedule, rule=None):
    """Every choice of patterns as choices × periods × stations, what wakes in each, and its energy."""
    energies, patterns = period_energies(schedule, rule), all_patterns(len(schedule.station_names))
    choices = np.array(list(product(*(np.flatnonzero(row < inf) for row in energies))), dtype=int)
    choices = choices.reshape(-1, len(energies))
    active = patterns[choices]
    wakes = np.maximum(active - np.roll(active, 1, axis=1), 0)
    if not schedule.cyclic:
        wakes[:, 0] = 0
    running = energies[np.arange(len(energies)), choices].sum(axis=1)
    return active, wakes, running + (wakes @ schedule.wake_wh).sum(axis=1)


def least_energy(schedule, rule=None, allowed=None):
    """`rule` edits each draw. `allowed(active, wakes)` judges one choice, each as periods × stations."""
    active, wakes, energy = all_schedules(schedule, rule)
    for i in np.argsort(energy):
        if allowed is None or allowed(active[i], wakes[i]):
            return float(energy[i])
    return inf


def assert_least(result, best):
    """The result is the optimum within the default gap, and its bound does not pass it."""
    if best == inf:
        assert result.status == "infeasible", (result, result.notes)
        return
    assert result.status == "optimal", (result, best, result.bound, result.notes)
    assert -1e-5 * abs(best) <= result.objective - best <= 1e-4 * abs(best), (result.objective, best)
    assert result.bound <= best + 1e-6 * abs(best), (result.bound, best)
