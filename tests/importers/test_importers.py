import gzip
import re

import numpy as np
import pytest
from support import DATA, real_data

from iotsim.errors import InputError
from iotsim.importers.channel_quality import read_quality
from iotsim.importers.columns.select import TableOptions
from iotsim.importers.logs.traffic_trace import read_uplinks
from iotsim.importers.positions import read_positions

SECOND = 10**9


@pytest.fixture
def load(tmp_path):
    def load(reader, content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, TableOptions("key", **options))

    return load


def saying(*parts):
    return pytest.raises(InputError, match=".*".join(map(re.escape, parts)))


def noted(result, part):
    return any(part in note for note in result.notes)


def seconds(log):
    return (log.times_ns / SECOND).tolist()


# Tables

CLEAN = "id,x,y\nGenève,1250.5,-3\n007,0,0.25\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows": EUROPEAN.replace("\n", "\r\n").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "case and spaces": CLEAN.replace("id,x,y", ' ID , "X" , Y '),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Survey, by site; 2024\nid:,7\n\n" + CLEAN,
    "comment": CLEAN + "# moved, see map\n",
    "repeated header": CLEAN.replace("007", "id,x,y\n007"),
    "thousands": EUROPEAN.replace("1250", "1.250"),
    "aligned": "# " + CLEAN.replace(",", "   "),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(load, form):
    positions = load(read_positions, SAVED_AS[form])
    assert positions.labels == ("Genève", "007")
    assert positions.coordinates.tolist() == [[1250.5, -3], [0, 0.25]]
    assert not positions.degrees
    assert bool(positions.notes) == (form in ("windows", "title", "comment", "repeated header"))


def test_an_ambiguous_number_needs_the_decimal_key(load):
    text = "x;y\n1,234;5\n"
    with saying("line 2", "'1,234'", "ambiguous", 'key.decimal = ","'):
        load(read_positions, text)
    assert load(read_positions, text, decimal=",").coordinates[0, 0] == 1.234
    assert load(read_positions, text, decimal=".").coordinates[0, 0] == 1234


@pytest.mark.parametrize("text", ["x;y\n1,234;0,5\n", "lat;lon\n1,234;5\n", "x,y\n1.234,5\n"])
def test_context_settles_a_number(load, text):
    assert load(read_positions, text).coordinates[0, 0] == 1.234


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, ["is empty"]),
        ("x,y\n", {}, ["no rows"]),
        ("1,2\n3,gateway\n", {}, ["line 1", "header line", "key.columns.x"]),
        ("x,y\n1,5,2,5\n", {}, ["line 2", "4 cells"]),
        ('x,y,note\n1,2,"open\n3,4,\n', {}, ["line 2", "must close"]),
        ('x,y,note\n1,2,"a\nb"\n\nten,4,\n', {}, ["line 5", "'ten'", "not a number"]),
        ("x,y\n#DIV/0!,2\n3,4\n", {}, ["line 2", "not a number"]),
        ("x,y\n1e999,2\n", {}, ["line 2", "too large"]),
        ("x;y\n1,5;0\n2.5;0\n", {}, ["line 2", "one mark"]),
        ("id,x,y\na,1,2\nTotal,1,2\n", {}, ["line 3", "totals"]),
        ("x,easting,y\n1,2,3\n", {}, ["'x' and 'easting'", "key.columns.x"]),
        ("x,y\n1,2\n", {"columns": {"z": "x"}}, ["key.columns.z", "id, x, y, latitude"]),
        ("x,y\n1,2\n", {"columns": {"x": "xx"}}, ["names no column", "x, y"]),
        ("x,y\n1,2\n", {"columns": {"x": "x", "y": "x"}}, ["both the x and the y"]),
        ("x,y\n1,2\n", {"decimal": ";"}, ["key.decimal"]),
        ("x (furlong),y\n1,2\n", {}, ["'furlong'", "m, km"]),
        ("lat,lon\n45,5\n95,5\n", {}, ["line 3", "'95'", "-90 and 90"]),
        ("id,x,y\na,1,2\nb,,\nc,NA,1\n", {}, ["line 3 (b), line 4 (c)"]),
        ("lat,lon\n45,5\n0,0\n", {}, ["GPS", "line 3"]),
        ("x,y,lat,lon\n1,2,3,4\n", {}, ["metres and degrees", 'key.columns.x = ""']),
    ],
)
def test_unusable_positions_are_explained(load, text, options, message):
    with saying(*message):
        load(read_positions, text, **options)


# Positions


@pytest.mark.parametrize(
    ("header", "columns", "metres"),
    [
        ("x_km,y_km", {}, 2000),
        ("Easting [ft],Northing [ft]", {}, 0.6096),
        ("posX (in m),posY (in m)", {}, 2),
        ("across_km,up_km", {"x": "across_km", "y": "UP_KM"}, 2000),
    ],
)
def test_a_unit_in_the_header_is_converted(load, header, columns, metres):
    positions = load(read_positions, f"{header}\n2,2\n", columns=columns)
    assert positions.coordinates.tolist() == [[metres, metres]]
    assert positions.labels is None


def test_degrees_come_as_latitude_then_longitude(load):
    positions = load(read_positions, "x,y,lng,lat\n1,2,-120.5,45\n", columns={"x": ""})
    assert positions.degrees
    assert positions.coordinates.tolist() == [[45, -120.5]]


def test_suspicious_positions_are_noted(load):
    positions = load(read_positions, "id,x,y\na,8.51,47.3\na,8.52,47.4\n#3,8.5,47\n")
    assert positions.labels == ("a", "a", "#3")
    assert all(noted(positions, part) for part in ("degrees", "more than one row", "line 4"))


# Times


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ("2024-01-31T23:59:00", "2024-02-01 00:00:30"),
        ("2024-02-01T00:59:00+01:00", "2024-02-01T00:00:30Z"),
        ("2024/01/31 18:59:00.25 -0500", "2024/02/01 00:00:30.25 UTC"),
        ("31/01/2024 23:59", "01/02/2024 00:00:30"),
        ("31.1.2024 23:59", "1.2.2024 0:00:30"),
        ("1/31/24 11:59 PM", "2/1/24 12:00:30 AM"),
        ("Wed 31 Jan 2024 23:59", "February 1 2024 00:00:30"),
        ("1706745540.123", "1706745630.123"),
        ("1706745540123", "1706745630123"),
        ("1706745540000000000", "1706745630000000000"),
    ],
)
def test_dates_and_unix_times_count_from_the_earliest_row(load, earlier, later):
    assert load(read_uplinks, f"time\n{later}\n{earlier}\n").times_ns.tolist() == [0, 90 * SECOND]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time\n12,5\n3\n", [3, 12.5]),
        ("time_ms\n1500\n", [1.5]),
        ("Time (min)\n2\n", [120]),
        ("time_s\n45314.5\n", [45314.5]),
        ("Time (CET)\n2024-01-01 10:00\n2024-01-01 10:01\n", [0, 60]),
        ("Date,Time\n2024-01-02,00:00:10\n2024-01-01,23:59:50\n", [0, 20]),
    ],
)
def test_forms_of_the_time_column(load, text, expected):
    assert seconds(load(read_uplinks, text)) == expected


@pytest.mark.parametrize(
    ("header", "expected"), [("sent_ms_utc", 45), ("seconds_of_day", 45_000), ("time", 45_000)]
)
def test_a_named_time_column_keeps_its_unit(load, header, expected):
    assert seconds(load(read_uplinks, f"{header}\n45000\n", columns={"time": header})) == [expected]


def test_an_ambiguous_date_needs_the_date_format_key(load):
    text = "time\n01/02/2024 10:00\n02/02/2024 10:00\n"
    with saying("line 2", "ambiguous", 'key.date_format = "%d/%m/%Y %H:%M" for 2024-02-01'):
        load(read_uplinks, text)
    assert seconds(load(read_uplinks, text, date_format="%d/%m/%Y %H:%M")) == [0, 86_400]
    assert seconds(load(read_uplinks, text, date_format="%m/%d/%Y %H:%M")) == [0, 31 * 86_400]
    with saying("line 2", "does not fit"):
        load(read_uplinks, text, date_format="%Y-%m-%d")
    with saying("key.date_format", "strptime"):
        load(read_uplinks, text, date_format="%Q")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n13/01/2024\n01/14/2024\n", ["line 3", "another order"]),
        ("time\n2024-02-30\n", ["line 2", "calendar"]),
        ("time\n2024-02-01 25:00\n", ["line 2", "time of day"]),
        ("time\n2024-02-01 10:00Z\n2024-02-01 11:00\n", ["line 3", "no time zone"]),
        ("time\n1970-01-01 00:00\n2024-02-01 11:00\n", ["line 2", "before it is set"]),
        ("time\n23:59:00\n00:01:00\n", ["no date", '"%H:%M:%S"']),
        ("time\n45314.25\n45315.5\n", ["date written as a number"]),
        ("time\n1.70675E+12\n", ["rounded"]),
        ("time\n1\n-2\n", ["line 3", "negative"]),
        ("time (slots)\n1\n", ["'slots'"]),
        ("timestamp\n4000000000\n52000\n", ["line 2", "line 3", "key.columns.time"]),
        ("time,timestamp\n1,2\n", ["could each be the time", "key.columns.time"]),
        ("date,timestamp\n2024-01-01 10:00,2\n", ["could each be the time"]),
        ("time,device\n1,a\n,b\n", ["line 3", "no time"]),
        ("time,device\n1,a\n2,\n", ["line 3", "no device"]),
        ("time,id\n1,1\n2,2\n", ["key.columns.device"]),
        ("time,direction\n1,up\n2,sideways\n", ["line 3", "'sideways'"]),
        ("time,direction\n1,down\n", ["no uplinks"]),
    ],
)
def test_unusable_logs_are_explained(load, text, message):
    with saying(*message):
        load(read_uplinks, text)


# Uplinks


def test_copies_merge_but_a_counter_that_returns_later_does_not(load):
    text = "time,device,fcnt\n9000,10,1\n6,10,1\n5,10,1\n5,2,1\n7,10,2\n8,2,\n9,2,\n"
    log = load(read_uplinks, text)
    assert seconds(log) == [5, 5, 7, 8, 9, 9000]
    assert log.labels == ("2", "10")
    assert log.devices.tolist() == [0, 1, 1, 0, 0, 1]
    assert noted(log, "7 rows into 6 messages")
    assert len(load(read_uplinks, text, columns={"counter": ""}).times_ns) == 7


def test_a_stuck_counter_does_not_swallow_the_log(load):
    log = load(read_uplinks, "time,fcnt\n0,0\n400,0\n800,0\n1200,0\n1600,0\n")
    assert seconds(log) == [0, 800, 1600]


def test_downlinks_are_left_out_and_counted(load):
    log = load(read_uplinks, "time,direction\n1,Up\n2,downlink\n3,UL\n")
    assert (seconds(log), log.labels, log.devices.tolist()) == ([1, 3], None, [0, 0])
    assert noted(log, "1 downlink row")


# Quality


def test_a_quality_table_gives_ordered_steps_from_time_0(load):
    trace = load(read_quality, "time,channel,quality\n60,10,0.25\n0,10.0,1\n30,9,50%\n0,10,1\n")
    assert trace.labels == ("9", "10")
    assert trace.steps == (((0, 0.5),), ((0, 1), (60 * SECOND, 0.25)))
    assert noted(trace, "1 repeated row")
    assert noted(trace, "no row at time 0")


def test_time_is_optional_and_a_header_may_state_percent(load):
    assert load(read_quality, "Channel;PDR (%)\na;80\nb;1\n").steps == (((0, 0.8),), ((0, 0.01),))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("channel,quality\n1,80\n", ["line 2", "'80'", "between 0 and 1"]),
        ("when,channel,quality\n0,1,1\n5,1,0\n", ["line 3", "line 2", "key.columns.time"]),
        ("channel,quality\n,1\n", ["line 2", "no channel"]),
        ("src,dst,channel,pdr\n1,2,,1\n", ["names no channel"]),
    ],
)
def test_unusable_qualities_are_explained(load, text, message):
    with saying(*message):
        load(read_quality, text)


def k7(*rows):
    body = "".join(f"2020-03-01 10:00:00,{row},100,0\n" for row in rows)
    return '{"channels": [11, 12]}\ndatetime,src,dst,channel,pdr,tx_count,transaction_id\n' + body


@pytest.mark.parametrize(
    ("rows", "qualities", "absent"),
    [
        (["0a-01,0a-02,11,1", "0a-01,0a-02,11,0.5", "0a-02,0a-01,11,0.25", "0a-02,0a-01,12,1"],
         [0.5, 0.5], 1),
        ([",,11,0.75", ",,12,0.25"], [0.75, 0.25], 0),
        (["1,2,,0.5", "1,2,12,1", "1,,12,0.25"], [0.25, 0.5], 1),
        (["1,2,11,1"], [1, 0], 1),
    ],
)  # fmt: skip
def test_k7_averages_over_links_and_counts_absent_ones_as_0(load, rows, qualities, absent):
    trace = load(read_quality, k7(*rows))
    assert trace.labels == ("11", "12")
    assert trace.steps == tuple(((0, quality),) for quality in qualities)
    assert noted(trace, f"{absent} of the")


# Public data


@real_data
def test_the_grenoble_trace():
    trace = read_quality(DATA / "k7" / "grenoble.k7.gz", TableOptions("channels"))
    assert trace.labels == tuple(str(channel) for channel in range(11, 27))
    thousandths = [round(steps[0][1] * 1000) for steps in trace.steps]
    assert thousandths[:8] == [622, 634, 660, 734, 776, 738, 702, 672]
    assert thousandths[8:] == [774, 692, 711, 482, 636, 691, 710, 689]


@real_data
def test_the_zurich_gateways():
    positions = read_positions(DATA / "zurich" / "ttn_gateways.csv", TableOptions("gateways.0"))
    assert positions.degrees
    assert len(set(positions.labels)) == 134
    assert len(np.unique(positions.coordinates, axis=0)) == 117


@real_data
def test_the_campusiot_files():
    folder, options = DATA / "campusiot", TableOptions("devices.0")
    log = read_uplinks(folder / "d1d1e80000000033_refugegouter.csv.gz", options)
    assert len(log.times_ns) == 8373
    assert (np.diff(log.times_ns) >= 0).all()
    assert log.times_ns[-1] // (86_400 * SECOND) == 214
    with saying("4 rows with no position", "line 4", "line 7"):
        read_positions(folder / "endpoints.csv", options)
