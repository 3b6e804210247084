"""What the name of a column or variable says about its numbers."""

from __future__ import annotations

import re
from collections.abc import Iterable

VALUES = ("amplitude", "power", "gain-db", "loss-db")
UNCLEAR = "unclear"  # no amplitudes, but the name does not say which of the others

_LONGEST = 100  # characters of a name that are looked at
_CARTESIAN = (
    ("real|re|r", "imaginary|imagin(?:ä|ae)r|imag|img|im|i"),
    ("in[-_ ]?phase|i", "quadrature|quad|q"),
)
# Beside a gain or a loss, an "angle" is a direction of arrival, so only "phase" pairs with those.
_POLAR = (
    (
        "magnitude|amplitude|modulus|ampl|amp|mag|abs|mod|rho|^r$",
        "phase|angle|argument|theta|arg|ang|pha|phi|ph",
    ),
    ("(path|power|channel)?(gain|loss|power)|pl|db", "phase"),
    ("db", "degrees|deg|radians|rad"),
)
_UNITS = {"db", "dbm", "deg", "degree", "degrees", "rad", "radian", "radians", "lin", "linear", "in"}
_SECOND_PARTS = {"imaginary", "imag", "im", "quadrature", "q", "phase", "angle", "arg", "deg", "rad"}
_RECEIVED = {"dbm", "dbw", "rsrp", "rssi", "rss"}  # these include the transmit power
_IN_WATTS = {"w", "mw", "watt", "watts", "rx", "received"}  # as does a power with one of these words


def words(name: str) -> list[str]:
    """`gainOverNoisedB` and `Gain over noise (dB)` have the same words."""
    spaced = re.sub(r"dB([mW]?)(?![a-z])", lambda unit: f" {unit[0].lower()} ", name[:_LONGEST])
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", spaced.replace("°", " deg "))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def stated_values(name: str) -> str | None:
    """One of `VALUES` or `UNCLEAR`, or None if the name says nothing."""
    own = {word for word in words(name) if not word.isdigit()}
    text = "".join(words(name))
    is_loss = bool(re.search("loss(?!less)|attenuation", text) or own & {"pl", "mcl", "fspl", "pldb"})
    is_gain = bool(re.search("gain|beta|mag|amp|abs|power", text) or own & {"g", "h", "pg", "lsf"})
    if own & _RECEIVED:
        return UNCLEAR
    if "db" in own or re.search("(loss|gain|pl|mag|power|beta|noise)db", text):
        if is_loss and "gain" not in text:
            return "loss-db"
        return "gain-db" if is_gain and not is_loss else UNCLEAR
    if is_loss:  # `H_with_pathloss` is a channel
        return None if own & {"h", "channel"} else UNCLEAR
    if own & {"power", "pow", "pwr", "powergain"} and not re.search("norm|unit", text):
        return UNCLEAR if own & _IN_WATTS else "power"
    if re.search(r"(\^|\*\*) ?2|²", name) or own & {"squared", "sq", "sqr"}:
        return "power"
    return "amplitude" if own & {"amplitude", "amp", "magnitude", "mag", "abs"} else None


def stated_angle_unit(name: str) -> str | None:
    text = " ".join(words(name))
    if re.search(r"deg(rees?)?\b", text):
        return "degrees"
    return "radians" if re.search(r"rad(ians?)?\b", text) else None


def names_a_second_part(name: str) -> bool:
    """Whether the name has a word for an imaginary part or a phase."""
    return not _SECOND_PARTS.isdisjoint(words(name))


def cartesian_pairs(names: Iterable[str]) -> dict[str, str]:
    """Names of real parts, with their imaginary parts': H_re and H_im, Hr and Hi, I and Q."""
    names = list(names)
    pairs: dict[str, str] = {}
    for first, second in _CARTESIAN:
        taken = {*pairs, *pairs.values()}
        free = {name: name for name in names if name not in taken}
        pairs |= _differing_by(first, second, free)
    return pairs


def polar_pairs(names: Iterable[str]) -> dict[str, str]:
    """Names of magnitudes, with their phases': H_abs and H_angle, `Gain (dB)` and `Phase (deg)`."""
    split = {name: words(name) for name in names}
    whole = {name: "".join(own) for name, own in split.items()}
    bare = {name: "".join(word for word in own if word not in _UNITS) for name, own in split.items()}
    pairs: dict[str, str] = {}
    for spellings in (whole, bare):
        for first, second in _POLAR:
            pairs |= _differing_by(first, second, spellings)
    return pairs


def part_pairs(names: Iterable[str]) -> dict[str, str]:
    """The names that pair up as the two parts of complex numbers, in either form, in the order given."""
    names = list(names)
    pairs = cartesian_pairs(names)
    taken = {*pairs, *pairs.values()}
    pairs |= polar_pairs(name for name in names if name not in taken)
    return {name: pairs[name] for name in names if name in pairs}


def _differing_by(first: str, second: str, spellings: dict[str, str]) -> dict[str, str]:
    """The names whose spellings are alike but that one has a `first` word where the other has a `second`."""

    def by_remainder(pattern: str) -> dict[tuple[str, str], str]:
        anywhere = re.compile(f"(?=({pattern}))", re.IGNORECASE)
        return {
            (spelling[: match.start()], spelling[match.end(1) :]): name
            for name, spelling in spellings.items()
            for match in anywhere.finditer(spelling[:_LONGEST])
        }

    seconds = by_remainder(second)
    firsts = by_remainder(first) if seconds else {}
    return {name: seconds[rest] for rest, name in firsts.items() if rest in seconds}
