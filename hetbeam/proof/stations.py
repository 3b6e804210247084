"""The stations' own part of a Lagrangian, minimised in closed form.

Once every other row is priced, station l is left with  priceₗ·‖Wₗ‖² − gₗ·‖Wₗ‖  over ‖Wₗ‖² ≤ Pₗaₗ.
Its least value is a multiple of aₗ, which is why a cut is linear in the pattern.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from hetbeam.problem.forms import Beams, Covariances, NoBeams
from hetbeam.problem.radio import Radio
from hetbeam.problem.restriction import NO_SWITCH
from hetbeam.proof.certificates import SUM_ERROR, UNLIMITED, Cuts

EIGENVALUE_ERROR = 1e-14  # of the largest eigenvalue


@dataclass(frozen=True)
class Lagrangian:
    """cost·x + t·slope·x, and a constant. Each scale t ≥ 0 gives one cut."""

    y: np.ndarray  # the multiplier of every row
    cost: np.ndarray  # the objective's, or 0 for a feasibility cut
    slope: np.ndarray  # −y·A over the priced rows
    sizes: np.ndarray  # |y|·|A|: what the slope's round-off is relative to

    def rates(self, columns: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Scales × columns."""
        return self.cost[columns] + np.outer(t, self.slope[columns])


def station_minimum(g: np.ndarray, price: np.ndarray, cap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least price·r² − g·r over 0 ≤ r ≤ √cap, and that r. Here r = ‖Wₗ‖."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        free = np.where(price > 0, g / (2 * price), np.where((g > 0) | (price < 0), inf, 0.0))
        r = np.minimum(free, np.sqrt(cap))
        return np.where(np.isinf(r), -inf, (price * r - g) * r), r


class Stations:
    """The stations that keep their own rows: `capped` ones within `cap`, and the others without a limit."""

    def __init__(self, radio: Radio, capped: np.ndarray, cap: np.ndarray, unused: np.ndarray) -> None:
        self.radio, self.capped, self.cap, self.unused = radio, capped, cap, unused
        self.places = np.arange(len(cap))  # `active` comes first in a pattern

    def add_minima(self, cuts: Cuts, g: np.ndarray, price: np.ndarray, paper: bool = False) -> Cuts:
        """Add each station's least value. `g` and `price` are cuts × stations.

        With `paper`, an awake station's coefficient is −μP, and a sleeping one's is its limit as μ → ∞.
        """
        least, r = station_minimum(g, price, self.cap)
        constant = np.where(self.capped, 0.0, least)  # a station without its cap transmits asleep or awake
        if paper:
            awake = cuts.centres[:, self.places] > 0.5
            constant = np.where(self.capped & awake, -g * r / 2, constant)
            least = np.where(awake, least - constant, -UNLIMITED)
        return cuts.plus(constant.sum(axis=1), self.places, np.where(self.capped, least, 0.0)).finite()

    def scales(self, lagrangian: Lagrangian, t: np.ndarray, awake: np.ndarray) -> np.ndarray:
        """The scales at which to make cuts, given the usual ones."""
        return t

    def add_to(
        self, cuts: Cuts, lagrangian: Lagrangian, t: np.ndarray, switches: np.ndarray, paper: bool
    ) -> Cuts:
        """Add the least value of the Lagrangian's terms in the beams and in `radiated`."""
        radio, columns = self.radio, self.radio.form.columns
        price = lagrangian.rates(radio.form.radiated, t) * radio.metered
        live = ~self.unused[columns] & radio.metered[radio.station_of_column]
        rates = abs(lagrangian.rates(columns, t)) + SUM_ERROR * np.outer(t, lagrangian.sizes[columns])
        by_station = radio.station_of_column[:, None] == self.places
        squares = rates**2 * live

        def g_squared(chosen: np.ndarray) -> np.ndarray:
            """gₗ is the norm of the rates on station l's beam weights."""
            return squares[:, chosen] @ by_station[chosen]

        base = g_squared(switches == NO_SWITCH)
        before = station_minimum(np.sqrt(base), price, self.cap)[0]
        # A switch gains what its weights would gain alone. The minimum is convex in g², so those add safely.
        places = np.unique(switches[switches != NO_SWITCH])
        gains = np.zeros((len(t), len(places)))
        for i, switch in enumerate(places):
            held = switches == switch
            at = np.unique(radio.station_of_column[held])
            after = station_minimum(np.sqrt((base + g_squared(held))[:, at]), price[:, at], self.cap[at])[0]
            gains[:, i] = (after - before[:, at]).sum(axis=1)
        cuts = cuts.plus(0.0, places, np.maximum(gains, -UNLIMITED))
        return self.add_minima(cuts, np.sqrt(base), price, paper)


class CovarianceStations(Stations):
    """The terms in the covariances are Σₖ trace(GₖXₖ), and Xₖ ⪰ 0.

    A charge d on each station's trace with Gₖ + diag(d) ⪰ 0 bounds them by −Σ dₗpₗ, which lowers the price.
    """

    def scales(self, lagrangian: Lagrangian, t: np.ndarray, awake: np.ndarray) -> np.ndarray:
        form, cost = self.radio.form, lagrangian.cost
        if cost[form.columns].any() or not cost.any():
            return np.ones(1)  # the charges are found at t = 1, and scale only if G does
        # The t at which a station's charge equals its price avoids paying its whole cap for a small error.
        net_charge = self._charges(lagrangian, awake) - lagrangian.slope[form.radiated]
        with np.errstate(divide="ignore"):
            even = cost[form.radiated] / net_charge * (1 - EIGENVALUE_ERROR)
        return np.r_[t, even[np.isfinite(even) & (even > 0)]]

    def add_to(
        self, cuts: Cuts, lagrangian: Lagrangian, t: np.ndarray, switches: np.ndarray, paper: bool
    ) -> Cuts:
        charge = self._charges(lagrangian, cuts.centres[0, self.places] > 0.5)
        unknown = np.isinf(charge)
        cuts = cuts.plus(0.0, self.places[unknown], np.full((len(t), unknown.sum()), -UNLIMITED))
        price = lagrangian.rates(self.radio.form.radiated, t) * self.radio.metered
        price = np.where(unknown, 0, price - np.outer(t, charge))
        return self.add_minima(cuts, np.zeros_like(price), price)

    def _charges(self, lagrangian: Lagrangian, awake: np.ndarray) -> np.ndarray:
        """An SDP says nothing of a sleeping station that could join its beams, so that station's d is inf."""
        radio, form = self.radio, self.radio.form
        assert isinstance(form, Covariances)
        owner = radio.network.station_of_antenna
        if radio.network.transmission == "noncoherent":  # each station has blocks of its own
            known, charge = np.ones(len(awake), dtype=bool), np.zeros(len(awake))
        else:
            known = awake | ~self.capped
            charge = lagrangian.y[[radio.standard["radiation"][l].rows.start for l in range(len(awake))]]
        G = form.gradients(lagrangian.cost + lagrangian.slope)
        deficit = np.zeros(len(awake))
        for k, antennas in form.blocks(radio.usable & known[owner][:, None]):
            values = np.linalg.eigvalsh(G[k][np.ix_(antennas, antennas)] + np.diag(charge[owner[antennas]]))
            np.maximum.at(deficit, owner[antennas], EIGENVALUE_ERROR * abs(values).max() - values[0])
        return np.where(known, charge + deficit, inf)


STATIONS_OF = {NoBeams: Stations, Beams: Stations, Covariances: CovarianceStations}
