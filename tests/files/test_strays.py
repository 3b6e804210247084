"""Numbers beside a channel in text never become more users or stations."""

import numpy as np
import pandas as pd
import pytest
from channel_files import MATRIX, lines, read, saved, text_file

from hetbeam import InputError

LOSS_DB = np.array([[105.5, 128.25, 117], [131, 110.5, 121]])
AMPLITUDE = 10 ** (-LOSS_DB / 20)
LOSSES = {"axes": "station,user", "values": "loss-db"}
STACKED = {"axes": "antenna,user", "antennas": 2}
UES = ["UE1", "UE2", "UE3"]


def links(header, stations=(0, 1), users=(0, 1, 2), entries=LOSS_DB):
    return header + lines((stations[s], users[u], entries[s, u]) for s, u in np.ndindex(2, 3))


@pytest.mark.parametrize(
    "text",
    [
        *(
            pd.DataFrame(LOSS_DB, [101, 205], UES).rename_axis(corner).to_csv()
            for corner in ("Site ID", "bs", "BS/UE", "PCI", "Mast_id")
        ),
        '"V1","V2","V3"\n"1",105.5,128.25,117\n"2",131,110.5,121\n',
        '"V1" "V2" "V3"\n"1" 105.5 128.25 117\n"2" 131 110.5 121\n',
    ],
)
def test_numbers_that_name_rows_are_no_user(tmp_path, text):
    assert np.allclose(read(text_file(tmp_path, text), **LOSSES).channel, AMPLITUDE, atol=0)


@pytest.mark.parametrize("header", ["Terminal,Harbour,Mall", "UE,UE.1,UE.2", "x,y,z", "Power St,Mall,Zoo"])
def test_whole_losses_under_odd_names_are_kept(tmp_path, header):
    path = text_file(tmp_path, f"{header}\n105,128,117\n131,110,121\n")
    assert read(path, **LOSSES).channel.shape == (2, 3)


@pytest.mark.parametrize(
    "text",
    [
        links("enb,imsi,pathloss_db\n", (7, 9), (901, 902, 905)),
        links("pci,rnti,pathloss_db\n", (7, 9), (901, 902, 905)),
        links("bs,ue,pathloss\n,,dB\n"),
        *(links(f"bs,ue,{name}\n", entries=AMPLITUDE**2) for name in ("|h|^2", "abs_h_squared", "mag²")),
    ],
)
def test_lists_of_links_are_read_as_their_headers_say(tmp_path, text):
    assert np.allclose(read(text_file(tmp_path, text)).channel, AMPLITUDE, atol=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ue,x,y,north,south\n0,5,3,105,131\n1,15,9,128,110\n", "column 'x'"),
        ("Distance (m),north,south\n250,105,131\n410,128,110\n", r"column 'Distance \(m\)'"),
        ("speed,pl_bs1_db,pl_bs2_db\n3,105,131\n50,128,110\n", "column 'speed'"),
        (links("", ("north", "south"), (11, 12, 15)), "list of links"),
        (links("bs,handset,value\n", (7, 9), (11, 12, 15)), "list of links"),
        ("1,105.5,128\n2,131,110.5\n", "row numbers"),
        ("3 2\n" + lines(LOSS_DB.T / 1e9, " "), "size"),
    ],
)
def test_other_numbers_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(text_file(tmp_path, text), **LOSSES)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (",105,117\n131,110,121\n", "taken as a header"),
        ("BS1,BS2,BS3\n" + lines(LOSS_DB), "each row is a user"),
        ("UE1,105,117\nUE2,110,121\n", "each row is a user"),
        ("# real and imaginary parts, interleaved\n" + lines(LOSS_DB.T), "imaginary parts"),
    ],
)
def test_a_doubtful_reading_is_pointed_out(tmp_path, caplog, text, warning):
    read(text_file(tmp_path, lines([UES, *LOSS_DB])), **LOSSES, noise_dbm=-94)
    assert not caplog.text
    read(text_file(tmp_path, text), **LOSSES)
    assert warning in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        lines(([f"{z.real:.9e} {z.imag:+.9e}i" for z in row] for row in MATRIX), "  "),
        "Real part,,\n" + lines(MATRIX.real) + ",,\nImaginary part,,\n" + lines(MATRIX.imag),
        "H_im =\n\n" + lines(MATRIX.imag, " ") + "\nH_re =\n\n" + lines(MATRIX.real, " "),
        lines([[f"{ue} {part}" for ue in UES for part in ("Realteil", "Imaginärteil")], *MATRIX.view(float)]),
    ],
)
def test_parts_in_text_are_joined(tmp_path, text):
    assert np.allclose(read(text_file(tmp_path, text), **STACKED).channel, MATRIX)


def test_an_imaginary_entry_among_others_stays_apart(tmp_path):
    assert np.array_equal(read(text_file(tmp_path, "1 1i\n1 -1i\n"), **STACKED).channel, [[1, 1j], [1, -1j]])


@pytest.mark.parametrize("variable", [None, "Hmag,Hphase", "Hphase,Hmag", "G_im,G_re", "G_re,G_im"])
def test_named_parts_are_joined_by_name_under_an_axis_of_parts(tmp_path, variable):
    arrays = {"Hmag": abs(MATRIX), "Hphase": np.angle(MATRIX)}
    arrays |= {"G_re": MATRIX.real, "G_im": MATRIX.imag} if variable else {}
    path = saved(tmp_path, "v7.mat", **arrays)
    assert np.allclose(read(path, axes="antenna,user,part", antennas=2, variable=variable).channel, MATRIX)
    with pytest.raises(InputError, match="2 axes"):
        read(path, axes="antenna,user,station", variable=variable)


def test_a_received_power_has_its_phase(tmp_path):
    rows = [(*at, 30 + 20 * np.log10(abs(z)), np.angle(z, deg=True)) for at, z in np.ndenumerate(MATRIX)]
    path = text_file(tmp_path, "ant,ue,power_dbm,phase_deg\n" + lines(rows))
    assert np.allclose(read(path, antennas=2, values="gain-db", scale_db=-30).channel, MATRIX)
