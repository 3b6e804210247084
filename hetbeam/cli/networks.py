"""The commands that make a network or schedule file: `generate` and `import`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from hetbeam.cli.flags import naming_flags

Output = Annotated[Path, Option("--output", "-o", metavar="FILE", help="The file to write: .json or .yaml.")]
Antennas = Annotated[
    str | None, Option(metavar="N[,N...]", help="Antennas a station: one count, or one for each station.")
]
Transmission = Annotated[str, Option(metavar="KIND", help="coherent or noncoherent.")]
Uncertainty = Annotated[
    float, Option(metavar="SHARE", help="Each user's error radius, as a fraction of its channel's norm.")
]


def register(app: typer.Typer) -> None:
    app.command()(generate)
    app.command("import")(import_)


def generate(
    output: Output,
    stations: Annotated[
        int | None, Option(metavar="L", help="Stations (default 7), or how many to sample from --sites.")
    ] = None,
    users: Annotated[
        int | None,
        Option(metavar="K", help="Users (default 6), or how many to sample from --user-positions."),
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same channel.")] = 0,
    sinr_db: Annotated[float, Option(metavar="DB", help="Every user's target.")] = 15.0,
    noise_dbm: Annotated[float, Option(metavar="DBM", help="Every user's noise power.")] = -143.0,
    antennas: Antennas = None,
    cells: Annotated[int, Option(metavar="N", help="Cells, each of which serves only its own users.")] = 1,
    transmission: Transmission = "coherent",
    uncertainty: Uncertainty = 0.0,
    picos: Annotated[int, Option(metavar="N", help="Pico stations. --stations then counts macros.")] = 0,
    femtos: Annotated[int, Option(metavar="N", help="Femto stations. --stations then counts macros.")] = 0,
    sites: Annotated[
        Path | None,
        Option(metavar="FILE", help="Stations' places, in degrees or metres: CSV, Excel or GeoJSON."),
    ] = None,
    user_positions: Annotated[
        Path | None, Option(metavar="FILE", help="Users' places, as in --sites.")
    ] = None,
    draws: Annotated[
        int | None, Option(metavar="N", help="Make a schedule with N draws of the fading in each period.")
    ] = None,
    periods: Annotated[
        int | None, Option(metavar="N", help="Make a day of N equal periods, with --users in the busiest.")
    ] = None,
    load_curve: Annotated[
        Path | None, Option(metavar="FILE", help="The day's load: a table with the columns hour and load.")
    ] = None,
    wake_wh: Annotated[float, Option(metavar="WH", help="What a station pays to wake.")] = 0.0,
    cyclic: Annotated[bool, Option("--cyclic", help="The last period comes before the first.")] = False,
    fading_seed: Annotated[
        int | None, Option(metavar="N", help="Other fading, with all else as --seed gives it.")
    ] = None,
) -> None:
    """Draw a network or a schedule: the paper's hexagonal scenario, a HetNet, or real sites."""
    from hetbeam import scenarios
    from hetbeam.files.networks import check_network_path, save
    from hetbeam.files.spreadsheets.places import extent
    from hetbeam.files.writing import check_output
    from hetbeam.network import network, schedule

    inputs = [sites, user_positions, load_curve]
    with naming_flags([output, *inputs]):
        check_output(output, inputs)
        check_network_path(output)
        made = scenarios.generate(
            stations,
            users,
            seed=seed,
            sinr_db=sinr_db,
            noise_dbm=noise_dbm,
            antennas=_counts(antennas),
            cells=cells,
            transmission=transmission,
            uncertainty=uncertainty,
            picos=picos,
            femtos=femtos,
            sites=sites,
            user_positions=user_positions,
            draws=draws,
            periods=periods,
            load_curve=load_curve,
            wake_wh=wake_wh,
            cyclic=cyclic,
            fading_seed=fading_seed,
        )
        save(made, output)
    if isinstance(made, schedule.Schedule):
        counts = [len(period.networks[0].user_names) if period.networks else 0 for period in made.periods]
        span = f"{min(counts)} to " * (min(counts) < max(counts))
        print(f"Wrote {output}: {schedule.sizes(made)}, {span}{max(counts)} user{'s' * (max(counts) > 1)}.")
        made = made.periods[counts.index(max(counts))].networks[0]
    else:
        print(f"Wrote {output}: {network.sizes(made)}.")
    for kind, path, positions in (
        ("sites", sites, made.station_positions_m),
        ("users", user_positions, made.user_positions_m),
    ):
        if path is not None and positions is not None:
            print(f"The {kind} span {extent(positions)}.")


def import_(
    channel_file: Annotated[
        Path,
        Argument(metavar="CHANNEL_FILE", help="A .mat, .npy, .npz, .h5, .xlsx, CSV or Octave text file."),
    ],
    output: Output,
    axes: Annotated[
        str | None,
        Option(
            metavar="NAME,...",
            help="Each axis of the array, in order: station, antenna, user, draw, subcarrier, receiver, path "
            "or part. A repeated name merges its axes, and an axis of length 1 may be left out.",
        ),
    ] = None,
    preset: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="A tool's axes and convention: deepmimo, deepmimo-stations, deepmimo-matlab, sionna, "
            "sionna-rt or quadriga.",
        ),
    ] = None,
    convention: Annotated[
        str | None,
        Option(metavar="hHx|Hx", help="hHx (default): a user receives h^H x. Hx (a preset's default): H x."),
    ] = None,
    variable: Annotated[
        str | None,
        Option(metavar="NAME", help="The channel's variable, or several, as H1,H2: a further last axis."),
    ] = None,
    imaginary: Annotated[
        str | None, Option(metavar="NAME|FILE", help="The variable or file with the imaginary part.")
    ] = None,
    values: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="What real entries are: amplitude, power, gain-db or loss-db. By default, what their name "
            "says, or else amplitude.",
        ),
    ] = None,
    scale_db: Annotated[float | None, Option(metavar="DB", help="Add this to every link's gain.")] = None,
    fading: Annotated[
        str | None, Option(metavar="rayleigh", help="Draw a channel with --antennas from real gains.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Of the fading and the samples.")] = 0,
    users: Annotated[
        str | None, Option(metavar="INDICES", help="The users to keep, from 0, such as 0,2,10-19.")
    ] = None,
    stations: Annotated[str | None, Option(metavar="INDICES", help="The stations to keep, likewise.")] = None,
    sample_users: Annotated[
        int | None, Option(metavar="K", help="Keep this many users, at random among those with a channel.")
    ] = None,
    sample_stations: Annotated[
        int | None, Option(metavar="L", help="Keep this many stations, at random.")
    ] = None,
    index: Annotated[int | None, Option(metavar="N", help="The draw to take, from 0.")] = None,
    draws: Annotated[
        str | None,
        Option(
            metavar="all|N",
            help="Make a schedule of all draws, or the first N. With --fading, draw N from one array.",
        ),
    ] = None,
    subcarrier: Annotated[int | None, Option(metavar="N", help="The subcarrier to take, from 0.")] = None,
    receiver: Annotated[int | None, Option(metavar="N", help="The receive antenna to take, from 0.")] = None,
    antennas: Antennas = None,
    sinr_db: Annotated[float | None, Option(metavar="DB", help="Every user's target.")] = None,
    noise_dbm: Annotated[
        float | None, Option(metavar="DBM", help="Every user's noise; 1 W is 30 dBm.")
    ] = None,
    max_power_w: Annotated[
        float | None, Option(metavar="W", help="Radiated power cap (default 19.95).")
    ] = None,
    active_w: Annotated[float | None, Option(metavar="W", help="Draw when awake (default 6.8).")] = None,
    sleep_w: Annotated[float | None, Option(metavar="W", help="Draw when asleep (default 4.3).")] = None,
    efficiency: Annotated[
        float | None, Option(metavar="ETA", help="Of the amplifier (default 0.25).")
    ] = None,
    station_table: Annotated[Path | None, Option(metavar="FILE", help="A row of values a station.")] = None,
    user_table: Annotated[Path | None, Option(metavar="FILE", help="A row of values a user.")] = None,
    transmission: Transmission = "coherent",
    uncertainty: Uncertainty = 0.0,
) -> None:
    """Make a network from channels or gains saved by MATLAB, Octave, numpy, a ray tracer or a spreadsheet."""
    from hetbeam.files.channels.importer import import_channel
    from hetbeam.files.networks import check_network_path, save
    from hetbeam.files.writing import check_output

    inputs = [channel_file, imaginary, station_table, user_table]
    with naming_flags([output, *inputs]):
        check_output(output, inputs)
        check_network_path(output)
        network = import_channel(
            channel_file,
            axes=axes,
            preset=preset,
            convention=convention,
            variable=variable,
            imaginary=imaginary,
            values=values,
            scale_db=scale_db,
            fading=fading,
            seed=seed,
            users=users,
            stations=stations,
            sample_users=sample_users,
            sample_stations=sample_stations,
            index=index,
            draws=draws,
            subcarrier=subcarrier,
            receiver=receiver,
            antennas=_counts(antennas),
            sinr_db=sinr_db,
            noise_dbm=noise_dbm,
            max_power_w=max_power_w,
            active_w=active_w,
            sleep_w=sleep_w,
            efficiency=efficiency,
            station_table=station_table,
            user_table=user_table,
            transmission=transmission,
            uncertainty=uncertainty,
        )
        save(network, output)
    print(f"Wrote {output}.")


def _counts(text: str | None) -> int | list[int] | None:
    from hetbeam.errors import InputError

    if text is None:
        return None
    try:
        counts = [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--antennas is {text!r}: give a whole number, or a list such as 4,2,2.") from None
    return counts[0] if len(counts) == 1 else counts
