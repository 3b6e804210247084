"""Lists of sites as registers and GIS programs write them."""

import gzip
import json
import math

import numpy as np
import openpyxl
import pytest
from channel_files import lines, text_file, workbook
from typer.testing import CliRunner

from hetbeam import InputError, generate, sweep
from hetbeam.cli import application

ANGLES = [((0, 25, 10.5), (79, 58, 30)), ((0, 26, 40), (79, 59, 50)), ((1, 0, 5), (80, 0, 20))]
QUADRANTS = ["NE", "NW", "SE", "SW"]


def decimal(angle, side):
    return (angle[0] + angle[1] / 60 + angle[2] / 3600) * (-1 if side in "SW" else 1)


def degrees(sides="SW"):
    return [(decimal(north, sides[0]), decimal(east, sides[1])) for north, east in ANGLES]


def positions(path):
    return generate(sites=path).station_positions_m


def check(folder, path, sides="SW"):
    plain = text_file(folder, lines([("latitude", "longitude"), *degrees(sides)]), "plain.csv")
    assert positions(path) == pytest.approx(positions(plain), abs=1e-3)


def signed(angle, side):
    return ("-" if side in "SW" else "") + str(angle[0]), *angle[1:]


WORDS = {"N": "North", "S": "south", "E": "EAST", "W": "West"}
FORMS = {  # a header, and the cells of one coordinate
    "lat_degrees,lat_minutes,lat_seconds,lat_direction,long_deg,long_min,long_sec,long_direction": (
        lambda angle, side: (*angle, side)
    ),
    "LatD,LatM,LatS,NS,LonD,LonM,LonS,EW": lambda angle, side: (*angle, f'"{side}"'),
    "COR_NB_DG_LAT,COR_NB_MN_LAT,COR_NB_SC_LAT,COR_CD_NS_LAT,COR_NB_DG_LON,COR_NB_MN_LON,COR_NB_SC_LON,"
    "COR_CD_EW_LON": lambda angle, side: (*angle, side),
    "Lat Hem,Lat Sec,Lat Min,Lat Deg,Lon Hem,Lon Sec,Lon Min,Lon Deg": lambda a, side: (
        WORDS[side],
        *a[::-1],
    ),
    "Latitude,min,sec,dir,Longitude,min,sec,dir": lambda angle, side: (*angle, side.lower()),
    "Latitude (°),Latitude (min),Latitude (sec),Longitude (°),Longitude (min),Longitude (sec)": signed,
    "lat,lat_min,N/S,lon,lon_min,E/W": lambda angle, side: (angle[0], angle[1] + angle[2] / 60, side),
    "GPSLatitude,GPSLatitudeRef,GPSLongitude,GPSLongitudeRef": lambda a, side: (decimal(a, "N"), side),
    "lat,hemisphere,lon,hemisphere": lambda angle, side: (decimal(angle, side), side),
    "latitude,lat_deg,lat_min,lat_sec,longitude,lon_deg,lon_min,lon_sec": lambda a, side: (
        decimal(a, side),
        *a,
    ),
    "lat,lat_min,lat_max,lon,lon_min,lon_max": lambda angle, side: (decimal(angle, side), 1, 2),
    "lat,lat_m,lat_h,lon,lon_m,lon_h": lambda a, side: (f"{a[0]:e}", f"{a[1] + a[2] / 60:.18e}", side),
    "Lat (deg),Lat (min),Lat (sec),Lat (N/S),Lon (deg),Lon (min),Lon (sec),Lon (E/W)": lambda a, s: (*a, s),
    "lat,lat_arcmin,lat_arcsec,lat_card,lon,lon_arcmin,lon_arcsec,lon_card": lambda a, side: (*a, side),
    "site_lat,site_lon": lambda angle, side: (decimal(angle, side),),
    "Latitude (decimal degrees),Longitude (WGS84)": lambda angle, side: (decimal(angle, side),),
    "y_deg,x_deg": lambda angle, side: (decimal(angle, side),),
}


@pytest.mark.parametrize("header", FORMS, ids=range(len(FORMS)))
def test_coordinates_in_several_columns(tmp_path, header):
    for sides in QUADRANTS:
        rows = [(*FORMS[header](north, sides[0]), *FORMS[header](east, sides[1])) for north, east in ANGLES]
        check(tmp_path, text_file(tmp_path, f"{header}\n{lines(rows)}"), sides)


@pytest.mark.parametrize(
    "form",
    [
        "{0}°{1}'{2}\"{3}",
        "{3} {0} {1} {2}",
        "{0}:{1}:{2} {3}",
        "{0}-{1}-{2}{3}",
        "{0}º {1}′ {2}″ {3}",
        "{0}d{1}m{2}s{3}",
    ],
)
def test_coordinates_in_one_cell(tmp_path, form):
    for sides in QUADRANTS:
        rows = [(form.format(*north, sides[0]), form.format(*east, sides[1])) for north, east in ANGLES]
        check(tmp_path, text_file(tmp_path, lines([("lat", "lon"), *rows], ";")), sides)


@pytest.mark.parametrize("header", ["Latitude (°S),Longitude (°W)", "lat_s,long_w", "# lat_south lon_west"])
def test_a_header_may_give_the_hemisphere(tmp_path, header):
    check(tmp_path, text_file(tmp_path, f"{header}\n" + lines(degrees("NE"), "," if "," in header else " ")))


def test_a_sectors_direction_is_no_hemisphere(tmp_path):
    rows = [(*place, side) for place, side in zip(degrees("NE"), "WEW", strict=True)]
    check(tmp_path, text_file(tmp_path, "lat,lon,direction\n" + lines(rows)), "NE")


def collection(points, crs=None, **properties):
    features = [
        {
            "type": "Feature",
            "id": f"n{n}",
            "geometry": {"type": "Point", "coordinates": point},
            "properties": properties,
        }
        for n, point in enumerate(points)
    ]
    document = {"type": "FeatureCollection", "features": features}
    return json.dumps(document | ({"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}))


def test_geojson_points_are_longitude_first(tmp_path):
    points = [[east, north, 30] for north, east in degrees()]
    path = text_file(tmp_path, collection(points, antennas=4, lat=0, tags={"a": 1}), "s.geojson")
    check(tmp_path, path)
    network = generate(sites=path)
    assert (network.station_names, network.antennas.tolist()) == (("n0", "n1", "n2"), [4] * 3)
    check(tmp_path, text_file(tmp_path, json.dumps({"type": "MultiPoint", "coordinates": points})))
    mercator = [
        [6378137 * math.radians(east), 6378137 * math.log(math.tan(math.radians(45 + north / 2)))]
        for north, east in degrees()
    ]
    check(tmp_path, text_file(tmp_path, collection(mercator, "urn:ogc:def:crs:EPSG::3857")))
    utm = [[500_000, 5_500_000], [500_300, 5_500_400]]
    assert positions(text_file(tmp_path, collection(utm, "EPSG:32632"))).tolist() == utm


def test_workbooks_and_packed_lists(tmp_path):
    sites = [["Sites of 2024"], [], ["Lat", "Lon", "Efficiency (%)"], *([*place, 0.4] for place in degrees())]
    users = [["lat", "lon"], degrees()[0]]
    path = workbook(tmp_path, Notes=[["From the register"]], Users=users, Sites=sites)
    book = openpyxl.load_workbook(path)
    for cell in book["Sites"]["C"]:
        cell.number_format = "0%"
    book.save(path)
    check(tmp_path, path)
    network = generate(sites=path, user_positions=path)
    assert network.efficiency.tolist() == [0.4] * 3
    assert network.user_positions_m.tolist() == network.station_positions_m[:1].tolist()
    with pytest.raises(InputError, match="'May', 'June' could each list the stations"):
        generate(sites=workbook(tmp_path, May=sites, June=sites))
    (tmp_path / "s.csv.gz").write_bytes(gzip.compress(lines([("lat", "lon"), *degrees()]).encode()))
    check(tmp_path, tmp_path / "s.csv.gz")


@pytest.mark.parametrize(
    ("text", "said", "unsaid"),
    [
        ("X,Y\n-3.7,40.4\n-2.6,39.9\n", "look like degrees", "x_km"),
        ("POINT_X,POINT_Y\n0,0\n900,300\n", "metres were assumed", "degrees"),
        ("x,y,gps_lat,gps_lon\n0,0,50.1,8.1\n900,300,50.1,8.2\n", "metres were assumed", "degrees"),
        ("x_m,y_m\n-3.7,40.4\n-2.6,39.9\n", "", "assumed"),
    ],
)
def test_an_assumed_unit_is_told(tmp_path, caplog, text, said, unsaid):
    path = text_file(tmp_path, text)
    assert np.array_equal(positions(path), np.loadtxt(path, delimiter=",", skiprows=1)[:, :2])
    told = caplog.text.replace(str(path), "")
    assert said in told and unsaid not in told


def test_a_lost_hemisphere_or_lost_minutes_are_pointed_out(tmp_path, caplog):
    positions(text_file(tmp_path, "lat,lat_dir,lon\n40,N,79\n41,N,80\n"))
    assert "east was assumed" in caplog.text and "degrees are whole" in caplog.text
    positions(text_file(tmp_path, "lat,lat_min,lat_sek,lon,lon_min,lon_sek\n40,5,6,79,5,6\n"))
    assert "'lat_sek' is not used" in caplog.text


def test_the_command_prints_the_area(tmp_path):
    path = text_file(tmp_path, "x_km,y_km\n0,0\n2.5,0.3\n")
    run = CliRunner().invoke(
        application(), ["generate", "--sites", str(path), "-o", str(tmp_path / "n.json")]
    )
    assert "2.5 km from west to east and 300 m from south to north" in run.output


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lat_dir,lon\n-40.1,N,3.5\n", "line 2.*disagree"),
        ("lat,lon,lon_dir\n40.1,3.5,O\n", "as E or W"),
        ("lat,lon,lon_dir\n40.1,3.5,W\n40.2,3.6,\n", "line 3.*as E or W"),
        ("lat,lon\n40.1E,3.5N\n", "as N or S"),
        ("lat,lat_min,lon,lon_min\n40,75,3,5\n", "up to 60"),
        ("lat,lat_min,lon,lon_min\n40,,3,5\n", "minutes are empty"),
        ("lat,lat_min,lon,lon_min\n40,5,3,5\n40.5,7,3,6\n", "line 3.*given twice"),
        ("lat,lat_minuten,lon,lon_minuten\n40,5,3,5\n41,7,3,6\n", "'lat_minuten' is not understood"),
        ("site_lat,gps_lat,lon\n40.1,40.2,3.5\n", "second column"),
        (collection([[500_000, 5_500_000]]), "feature 1: latitude is 5.5e"),
        (collection([[1, 2]], "EPSG:2263"), "EPSG:2263.*WGS 84"),
        (collection([[1, 2], [1, "2"]]), "feature 2 has no valid coordinates"),
        (collection([[1, 2]]).replace('"Point"', '"Polygon"'), "feature 1 is a 'Polygon'"),
        (collection([[1, 2]])[:-5], "not valid JSON"),
        ('[{"lat": 1, "lon": 2}]', "no GeoJSON points"),
    ],
    ids=range(15),
)
def test_doubtful_places_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"h.csv: .*{message}"):
        generate(sites=text_file(tmp_path, text))


def test_a_sweep_tells_of_an_assumed_unit_once(tmp_path, caplog):
    text_file(tmp_path, "x,y\n0,0\n900,300\n", "sites.csv")
    study = {"scenario": {"sites": "sites.csv", "users": 1}, "draws": 3, "methods": ["tree"]}
    summary = sweep(text_file(tmp_path, json.dumps(study), "study.yaml"), output=tmp_path / "out", workers=1)
    assert summary["failed"].sum() == 0 and caplog.text.count("metres were assumed") == 1


def test_a_property_does_not_move_a_point(tmp_path):
    features = [
        {"type": "Feature", "properties": {"N/S": "S"}, "geometry": {"type": "Point", "coordinates": [x, y]}}
        for y, x in degrees("NE")
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    check(tmp_path, text_file(tmp_path, text, "sites.geojson"), "NE")


def test_signs_for_minutes_and_seconds_may_head_columns(tmp_path):
    header = [f"{axis} ({sign})" for axis in ("Lat", "Lon") for sign in ("°", "'", "''")]
    check(tmp_path, text_file(tmp_path, lines([header, *((*a, *b) for a, b in ANGLES)])), "NE")


def test_spaces_in_titles_do_not_shift_the_columns(tmp_path):
    path = text_file(tmp_path, "x (km) y (km) z (m)\n0 0 30\n2 1 25\n")
    assert positions(path).tolist() == [[0, 0], [2000, 1000]]
    with pytest.raises(InputError, match="more words"):
        positions(text_file(tmp_path, "Mast no x y height\n1 0 0 30\n2 900 500 25\n"))
