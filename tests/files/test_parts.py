"""The parts of a complex number never become more users or stations."""

import io

import numpy as np
import pandas as pd
import pytest
from channel_files import AXES, MATRIX, H, lines, read, saved, text_file, workbook

from hetbeam import InputError

SIZE, RADIANS = abs(MATRIX), np.angle(MATRIX)
PARTS = [
    *((*names, MATRIX.real, MATRIX.imag) for names in (("I", "Q"), ("re", "im"), ("Real", "Imag"))),
    ("inphase", "quadrature", MATRIX.real, MATRIX.imag),
    ("mag", "phase", SIZE, RADIANS),
    ("abs", "angle", SIZE, np.degrees(RADIANS) % 360),
    ("Amplitude", "Phase (deg)", SIZE, np.degrees(RADIANS)),
    ("mag_dB", "phase_rad", 20 * np.log10(SIZE), RADIANS + 4 * np.pi),
    ("pathloss_db", "phase_deg", -20 * np.log10(SIZE), np.degrees(RADIANS)),
    ("power", "phase", SIZE**2, RADIANS),
]


def stacked(source, **options):
    return read(source, **({"axes": "antenna,user", "antennas": 2} | options)).channel


def savetxt(*blocks, **options):
    text = io.StringIO()
    for header, matrix in blocks:
        np.savetxt(text, matrix, header=header, **options)
        text.write("" if header else "\n")
    return text.getvalue()


@pytest.mark.parametrize(("first", "second", "a", "b"), PARTS, ids=[part[0] for part in PARTS])
def test_parts_are_joined_however_they_are_laid_out(tmp_path, first, second, a, b):
    interleaved = np.stack([a, b], axis=2).reshape(8, 6)
    suffixed = [f"u{user}_{part}" for user in range(3) for part in (first, second)]
    prefixed = [f"{part} {user}" for part in (second, first) for user in range(3)]
    by_row = [[f"a{n} {part}", *own[n]] for n in range(8) for part, own in ((first, a), (second, b))]
    links = [(n, user, b[n, user], a[n, user]) for n, user in np.ndindex(8, 3)]
    long = [(n, u, part, own[n, u]) for part, own in ((second, b), (first, a)) for n, u in np.ndindex(8, 3)]
    texts = [
        lines([suffixed, *interleaved]),
        lines([prefixed, *np.hstack([b, a])], ";"),
        lines([["Ann", "", "Bob", "", "Cy", ""], [first, second] * 3, *interleaved]),
        pd.DataFrame(interleaved, columns=suffixed).to_csv(),
        savetxt((",".join(suffixed), interleaved)),
        lines(by_row),
        lines([["ant", "ue", second, first], *links]),
        savetxt((f"ant,ue,{second},{first}", np.array(links)), delimiter=","),
        lines([["antenna", "user", "part", "value"], *long]),
        savetxt((f"{second} of H", b), (f"{first} of H", a)),
    ]
    sources = [text_file(tmp_path, text, f"{number}.txt") for number, text in enumerate(texts)]
    sources.append(saved(tmp_path, "plain.npz", **{f"H_{first}": a, f"H_{second}": b}))
    sources.append(workbook(tmp_path, **{first: a, "Notes": [["Measured in May"]], second: b}))
    for source in sources:
        assert np.allclose(stacked(source), MATRIX, rtol=1e-12), source.name


def test_decibels_and_degrees_alone_ask_for_the_sign(tmp_path):
    rows = [(n, u, 20 * np.log10(SIZE[n, u]), np.degrees(RADIANS[n, u])) for n, u in np.ndindex(8, 3)]
    path = text_file(tmp_path, "antenna,user,dB,deg\n" + lines(rows))
    with pytest.raises(InputError, match="values="):
        stacked(path)
    assert np.allclose(stacked(path, values="gain-db"), MATRIX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,u0_I,u0_Q\n.5,1,2\n.7,3,4\n", "not all the names"),
        ("u0,u0_imag\n.5,1\n.7,3\n", "not all the names"),
        ("a,a_phase,b,b_phase\n.5,1,2,3\n.7,3,4,5\n", "not all the names"),
        ("a_mag,a_phase_deg,b_mag,b_phase_rad\n.5,1,2,3\n.7,3,4,5\n", "different units"),
        ("antenna,user,h,phase\n0,0,1,2\n1,0,3,4\n", "no partner"),
        (savetxt(("", MATRIX.real), ("", MATRIX.imag)), "2 matrices.*part"),
        (savetxt(("New slice", MATRIX.real), ("New slice", MATRIX.imag)), "2 matrices.*part"),
        (savetxt(("H", MATRIX), ("distances", SIZE)), "2 matrices"),
        (savetxt(("real", MATRIX.real), ("imag", MATRIX.imag[1:])), "differ in their rows"),
        (savetxt(("H", MATRIX), ("noise", np.ones(3))), "another matrix"),
        (
            savetxt(("First", MATRIX.real), ("Second", MATRIX.imag), comments=""),
            "begin it with #",
        ),
        (lines((*link, H[link].real, H[link].imag) for link in np.ndindex(H.shape)), "list of links"),
        ("antenna,user,re,im\n0,0,1,\n1,0,3,\n", "line 2, column 4 is empty"),
        ("antenna,user,r,theta,pathloss_db\n0,0,90,1,100\n1,0,70,2,95\n", "variable="),
        ("antenna,user,h\n0,Ann,1\n1,Ann,1\n0,Bob,1\n", "antenna 1, user 'Bob'.*missing"),
        ("i,j,value\n1,1,100\n1,2,120\n2,1,90\n2,2,95\n", "list of links"),
    ],
    ids=range(16),
)
def test_what_may_be_parts_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        stacked(text_file(tmp_path, text))


def test_a_third_axis_runs_over_a_files_matrices(tmp_path):
    path = text_file(tmp_path, savetxt(("", MATRIX.real), ("", MATRIX.imag)))
    assert np.array_equal(stacked(path, axes="part,antenna,user"), MATRIX)
    assert np.array_equal(stacked(path, axes="draw,antenna,user", index=1), MATRIX.imag)
    path = text_file(tmp_path, savetxt(*(("New slice", H[:, :, s].T) for s in range(4))))
    assert np.array_equal(stacked(path, axes="station,user,antenna"), MATRIX)


def test_stations_below_one_another_are_still_one_channel(tmp_path, caplog):
    named = savetxt(*((f"station {s}", H[:, :, s].real) for s in range(4)))
    assert np.array_equal(stacked(text_file(tmp_path, named)), MATRIX.real)
    assert np.array_equal(stacked(text_file(tmp_path, lines(MATRIX.real).replace("\n", "\n\n"))), MATRIX.real)
    parts = savetxt(
        *((f"BS {s} {part}", getattr(H[:, :, s], part)) for s in range(4) for part in ("real", "imag"))
    )
    assert np.array_equal(stacked(text_file(tmp_path, parts)), MATRIX)
    assert "matrices" not in caplog.text
    assert np.array_equal(
        stacked(text_file(tmp_path, savetxt(*(("", H[:, :, s]) for s in range(4))))), MATRIX
    )
    assert "4 matrices" in caplog.text


@pytest.mark.parametrize(
    "names", ["A,B,C,I,Q,R", "Phase 2,Wang,Kim,Ali,Uma,Sam", "Port,Terminal,Site,Mall,Park,Zoo"]
)
def test_names_that_only_resemble_parts_stay_users(tmp_path, names):
    path = text_file(tmp_path, f"{names}\n" + lines(np.tile(MATRIX.real, 2)))
    assert read(path, axes="antenna,user", antennas=2).user_names == tuple(names.split(","))


@pytest.mark.parametrize(
    "header",
    ["ant,ue,bs", "Antenna Index,User ID,station_id", "tx_ant,rx,tx", "port,UE #,gNB", "element,ms,cell_id"],
)
def test_the_usual_names_of_link_columns(tmp_path, header):
    rows = [(*(index + 1 for index in link), H[link].real, H[link].imag) for link in np.ndindex(H.shape)]
    assert np.array_equal(read(text_file(tmp_path, f"{header},re,im\n" + lines(rows[::-1]))).channel, MATRIX)


def test_a_list_of_links_may_spread_one_axis_over_columns(tmp_path):
    by_user = [(s, n, *H[n, :, s]) for s in range(4) for n in range(2)]
    network = read(text_file(tmp_path, "bs,ant,Ann,Bob,Cy\n" + lines(by_user)))
    assert np.array_equal(network.channel, MATRIX) and network.user_names == ("Ann", "Bob", "Cy")
    by_antenna = [(s, u, *H[:, u, s].real, *H[:, u, s].imag) for s in range(4) for u in range(3)]
    path = text_file(tmp_path, "bs,ue,h0_re,h1_re,h0_im,h1_im\n" + lines(by_antenna))
    assert np.array_equal(read(path, axes=AXES).channel, MATRIX)


def test_a_list_may_number_antennas_through_the_network_and_carry_remarks(tmp_path):
    rows = [
        (n // 2, n, u, h.real, h.imag, abs(h), np.angle(h), n + u) for (n, u), h in np.ndenumerate(MATRIX)
    ]
    network = read(text_file(tmp_path, "bs,antenna,user,re,im,abs,phase,sample\n" + lines(rows)))
    assert np.array_equal(network.channel, MATRIX) and network.antennas.tolist() == [2] * 4
