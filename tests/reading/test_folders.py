"""Several files as one dataset: paths, intervals, sensors, apps' exports and archives."""

import io
import json
import tarfile
import zipfile

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import harjax
from harjax import HarjaxError
from harjax.reading import limits
from tests.datasets import archives
from tests.generated import person_frame
from tests.reading import exports

UNIX_S = 1_711_375_559


def write(path, columns, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pl.DataFrame(columns).write_csv(path, **options)


def ramp(rate_hz, titles="xyz", seconds=4, start_s=0.0, gain=1.0):
    """Times, and axes that are 1, 2 and 3 times the time."""
    time_s = start_s + np.arange(seconds * rate_hz) / rate_hz
    return time_s, {title: gain * k * time_s for k, title in enumerate(titles, start=1)}


def simple(**more):
    time_s, axes = ramp(10)
    return {"time": time_s, **axes, **more}


def names(recording):
    return np.array([*recording.classes, ""])[recording.labels].tolist()


@pytest.mark.parametrize("spellings", [("Walk", "walk ", "walk"), ("1", "1.0", "01")])
def test_spellings_of_one_label_are_one_class(tmp_path, spellings):
    for index, label in enumerate(spellings):
        write(tmp_path / f"{index}.csv", simple(label=label, subject=["P1", "p1 ", "p2"][index]))
    recordings = harjax.read(tmp_path)
    assert {each.classes for each in recordings} == {(spellings[-1].lstrip("0"),)}
    assert [each.person for each in recordings] == ["p1", "p1", "p2"]
    assert "are read as one class" in recordings.notes[0]


def test_all_files_share_one_order_of_classes_and_labels_can_be_mapped(tmp_path):
    write(tmp_path / "a.csv", simple(label=["walk"] * 20 + ["jog"] * 10 + ["sit"] * 10))
    write(tmp_path / "b.csv", simple(label=["sit"] * 20 + ["walk"] * 20))
    first, second = harjax.read(tmp_path)
    assert first.classes == second.classes == ("jog", "sit", "walk")
    assert (second.labels[0], second.labels[-1]) == (1, 2)
    mapped = harjax.read(tmp_path, labels={"Walk": "move", "jog": "move", "sit": None, "fly": "x"})
    assert names(mapped[0]) == ["move"] * 30 + [""] * 10
    assert "fly" in mapped.notes[0]


def test_person_and_label_from_the_path(tmp_path):
    for name in ("s01/walk_1.csv", "s02/sit_down_1.csv", "people.csv"):
        write(tmp_path / name, simple())
    recordings = harjax.read(tmp_path, pattern="s{person}/{label}_?.csv")
    assert [(each.person, names(each)[0]) for each in recordings] == [
        ("1", "walk"),
        ("2", "sit_down"),
    ]
    assert "people.csv" in recordings.notes[0]
    with pytest.raises(HarjaxError, match="no file that matches"):
        harjax.read(tmp_path, pattern="{person}.tsv")
    with pytest.raises(HarjaxError, match="Did you mean person"):
        harjax.read(tmp_path, pattern="{persn}.csv")


def test_people_and_trials_in_one_file_are_kept_apart(tmp_path):
    rows = {"user": ["a", "b"] * 20, "trial": [1] * 20 + [2] * 20, "x": np.arange(40)}
    write(tmp_path / "all.csv", rows)
    recordings = harjax.read(tmp_path, rate_hz=10)
    assert [(r.person, r.signal[0, 0], len(r)) for r in recordings] == [
        *(("a", 0, 10), ("b", 1, 10), ("a", 20, 10), ("b", 21, 10))
    ]
    assert [each.person for each in harjax.read(tmp_path, rate_hz=10, people=["b"])] == ["b", "b"]


@pytest.mark.parametrize(
    "write_time",
    [
        lambda s: s,
        lambda s: UNIX_S + s,
        lambda s: round(1000 * (UNIX_S + s)),
        lambda s: str(np.datetime64(round(1000 * (UNIX_S + s)), "ms")),
        lambda s: str(np.datetime64(round(1000 * (UNIX_S + s)), "ms"))[11:],
    ],
)
def test_labels_from_intervals(tmp_path, write_time):
    for person in "ab":
        write(tmp_path / f"{person}.csv", simple() | {"time": UNIX_S + np.arange(40) / 10})
    starts, ends = ([write_time(s) for s in edge] for edge in ([0.5, 2.0, 0.0], [2.0, 3.0, 1.0]))
    rows = {"File": ["a.csv", "a", "b"], "Start time": starts, "End time": ends}
    write(tmp_path / "log.csv", rows | {"activity": ["u", "v", "v"], "subject": [1, 1, 2]})
    a, b = harjax.read(tmp_path, intervals=tmp_path / "log.csv")
    assert names(a) == [""] * 5 + ["u"] * 15 + ["v"] * 10 + [""] * 10
    assert (names(b), a.person, b.person) == (["v"] * 10 + [""] * 30, "1", "2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end,label\n0,2,u\n1,3,v\n", "lines 2 and 3.*two labels"),
        ("start,end,label\n0,2,u\n3,1,v\n", "line 3.*ends before it starts"),
        ("start,bis,label\n0,2,u\n", "no column for end"),
    ],
)
def test_wrong_intervals_are_refused(tmp_path, text, message):
    write(tmp_path / "a.csv", simple())
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(HarjaxError, match=message):
        harjax.read(tmp_path, intervals=tmp_path / "log.csv")


def test_sensors_at_different_rates_are_joined_on_time(tmp_path):
    time_s, axes = ramp(100, seconds=10)
    write(tmp_path / "p1_acc.csv", {"time": time_s, **axes})
    time_s, axes = ramp(30, seconds=8, start_s=2, gain=-1)
    lost = (time_s > 5) & (time_s < 7)
    gyro = pl.DataFrame({"time (ms)": time_s * 1000, **axes, "label": "u"}).filter(~lost)
    write(tmp_path / "p1_gyro.csv", gyro)
    first, second = harjax.read(tmp_path)
    assert first.channels == ("acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z")
    assert_allclose([first.span_s, second.span_s], [(2, 5), (7, 10)], atol=0.04)
    assert_allclose(first.signal[5:-5, 3:], -first.signal[5:-5, :3], atol=1e-4)
    assert (first.rate_hz, set(names(first))) == (100, {"u"})


def test_devices_named_in_the_pattern_are_joined_or_refused(tmp_path):
    write(tmp_path / "7" / "hip.csv", simple())
    write(tmp_path / "7" / "wrist.csv", simple())
    (recording,) = harjax.read(tmp_path, pattern="{person}/{sensor}.csv")
    assert (recording.channels[::3], recording.person) == (("hip_x", "wrist_x"), "7")
    write(tmp_path / "7" / "wrist.csv", simple() | {"time": 100 + np.arange(40) / 10})
    with pytest.raises(HarjaxError, match="do not overlap"):
        harjax.read(tmp_path, pattern="{person}/{sensor}.csv")


def test_sensor_logger(tmp_path):
    for sensor, gain in {
        "Accelerometer": 1,
        "Gravity": 10,
        "Gyroscope": -1,
        "Orientation": 7,
    }.items():
        time_s, axes = ramp(50, gain=gain)
        clock = {"time": UNIX_S * 10**9 + np.arange(200) * 20_000_000, "seconds_elapsed": time_s}
        write(tmp_path / f"{sensor}.csv", clock | dict(reversed(axes.items())))
    (tmp_path / "Metadata.csv").write_text("version,device name\n2,phone\n")
    (tmp_path / "Annotation.csv").touch()
    (recording,) = harjax.read(tmp_path)
    assert recording.channels == ("acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z")
    assert recording.units == ("m/s^2",) * 3 + ("rad/s",) * 3
    assert_allclose(recording.signal[50], [11, 22, 33, -1, -2, -3], rtol=1e-4)
    assert harjax.read(tmp_path / "Accelerometer.csv")[0].channels[0] == "linear_acc_x"


def test_phyphox(tmp_path):
    titles = {
        "Accelerometer": [f"Acceleration {axis} (m/s^2)" for axis in "xyz"]
        + ["Absolute acceleration (m/s^2)"],
        "Gyroscope": [f"{axis} (rad/s)" for axis in "XYZ"],
        "Location": ["Latitude (°)"],
    }
    for sensor, columns in titles.items():
        time_s, axes = ramp(50, columns)
        frame = pl.DataFrame({"Time (s)": time_s, **axes})
        text = frame.write_csv(float_scientific=True, quote_style="non_numeric", separator=";")
        (tmp_path / f"{sensor}.csv").write_text(text.replace(".", ",").replace("e-", "E-"))
    write(tmp_path / "meta" / "device.csv", {"property": ["version"], "value": ["1.1"]})
    (recording,) = harjax.read(tmp_path, channels=["acc_z", "gyro_y"])
    assert (recording.units, recording.rate_hz) == (("m/s^2", "rad/s"), 50)
    assert_allclose(recording.signal[50], [3, 2], rtol=1e-5)
    assert len(harjax.read(tmp_path)[0].channels) == 6


def test_metawear(tmp_path):
    for sensor, rate_hz, unit in [("Accelerometer", 12.5, "g"), ("Gyroscope", 25, "deg/s")]:
        time_s, axes = ramp(rate_hz, [f"{axis}-axis ({unit})" for axis in "xyz"])
        epoch = (1000 * (UNIX_S + time_s)).round().astype(int)
        local = (epoch + 3_600_000).astype("datetime64[ms]").astype(str)
        clock = {"epoch (ms)": epoch, "time (01:00)": local, "elapsed (s)": time_s}
        name = f"A_MetaWear_2024-03-25T15.05.59.000_C42732BE255C_{sensor}_{rate_hz:.3f}Hz_1.4.4.csv"
        write(tmp_path / name, clock | axes)
    (recording,) = harjax.read(tmp_path)
    assert (recording.start_s, recording.rate_hz, recording.channels[2:4]) == (
        UNIX_S,
        25,
        ("acc_z", "gyro_x"),
    )
    assert recording.units == ("g",) * 3 + ("deg/s",) * 3
    assert_allclose(recording.signal[25], [1, 2, 3, 1, 2, 3], rtol=1e-4)


def test_actilife_raw_export(tmp_path):
    banner = (
        "--- Data File Created By ActiGraph GT3X+ ActiLife v6.13.3 Firmware v1.9.2 date format "
        "d/MM/yyyy at 30 Hz  Filter Normal ---\nSerial Number: X\nStart Time 14:05:59\n"
        "Start Date 25/03/2024\nEpoch Period (hh:mm:ss) 00:00:00\n-----\n"
    )
    rows = "Accelerometer X,Accelerometer Y,Accelerometer Z\n" + "0.1,0.2,-1\n" * 90
    (tmp_path / "raw.csv").write_text(banner + rows)
    (recording,) = harjax.read(tmp_path)
    assert (len(recording), recording.rate_hz, recording.start_s) == (90, 30, UNIX_S)
    assert recording.units == ("g", "g", "g")


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_nested_archives_are_read_and_their_names_write_nothing(tmp_path):
    text = pl.DataFrame(simple()).write_csv().encode()
    inner = zipped({"../../up.csv": text, f"{tmp_path}/abs.csv": text, "__MACOSX/._up.csv": b"\0"})
    (tmp_path / "a" / "b").mkdir(parents=True)
    with tarfile.open(tmp_path / "a/b/all.tar.gz", "w:gz") as tar:
        member, link = tarfile.TarInfo("../inner.zip"), tarfile.TarInfo("link.csv")
        member.size, link.type, link.linkname = (
            len(inner),
            tarfile.SYMTYPE,
            str(tmp_path / "secret"),
        )
        tar.addfile(member, io.BytesIO(inner))
        tar.addfile(link)
    before = set(tmp_path.rglob("*"))
    recordings = harjax.read(tmp_path / "a/b/all.tar.gz")
    assert [len(each) for each in recordings] == [40, 40]
    assert set(tmp_path.rglob("*")) == before


def test_damaged_and_oversized_archives_are_refused(tmp_path, monkeypatch):
    content = zipped({"a.csv": "0,1\n" * 1000})
    (tmp_path / "a.zip").write_bytes(content[:-30])
    with pytest.raises(HarjaxError, match=r"a\.zip: it cannot be unpacked"):
        harjax.read(tmp_path)
    for _ in range(5):
        content = zipped({"a.zip": content})
    (tmp_path / "a.zip").write_bytes(content)
    with pytest.raises(HarjaxError, match="levels of archives"):
        harjax.read(tmp_path)
    monkeypatch.setitem(limits.LIMITS, "unpacked bytes", (100, "Less."))
    with pytest.raises(HarjaxError, match="100 unpacked bytes"):
        harjax.read(tmp_path)


def test_inspect_reports_what_was_read_and_assumed(tmp_path, cli):
    time_ms = np.r_[0:2000:100, 5000:7000:100]
    write(tmp_path / "a.csv", simple(label=["u"] * 30 + [None] * 10, user=4) | {"time": time_ms})
    facts = json.loads(cli("inspect", tmp_path / "a.csv", "--json", "data.unit=g").out)
    assert (facts["samples"], facts["rate_hz"], facts["people"]) == (40, 10, ["4"])
    assert (facts["channels"], facts["units"]) == (["x", "y", "z"], ["g", "g", "g"])
    assert (facts["labels"], facts["unlabelled"]) == ({"u": 30}, 10)
    assert_array_equal([[gap["start"], gap["length_s"]] for gap in facts["gaps"]], [[2, 3]])
    assert "time was taken to be in ms" in cli("inspect", tmp_path).out
    assert "no such file" in cli("inspect", tmp_path / "b.csv", status=2).err


def test_inspect_shows_the_unit_that_training_will_infer(tmp_path, cli):
    frame = person_frame("a").with_columns(pl.col("^acc_.$") * 9.81, emg=pl.col("acc_x") ** 2)
    frame.write_csv(tmp_path / "a.csv")
    assert "acc_z (m/s^2, inferred), emg (unit unknown)" in cli("inspect", tmp_path).out
    assert "inferred" not in cli("inspect", tmp_path, "data.unit=m/s^2").out


@pytest.mark.parametrize(
    ("suffix", "pattern"), [(".zip", ".zip"), (".zip", ".zip/*.csv"), ("", "/"), ("", "/*")]
)
def test_a_pattern_names_the_exports_of_different_apps(tmp_path, cli, suffix, pattern):
    titles = '"Time (s)",' + ",".join(f'"{{0}} {axis} ({{1}})"' for axis in "xyz") + "\n"
    phyphox = {
        "Accelerometer.csv": titles.format("Acceleration", "m/s^2")
        + exports.lines(exports.TIME_S, exports.ACC),
        "Gyroscope.csv": titles.format("Gyroscope", "rad/s")
        + exports.lines(exports.TIME_S, exports.GYRO),
    }
    apps = {
        "a/walk": exports.sensor_logger("android", TotalAcceleration=exports.ACC),
        "b/sit": phyphox,
    }
    for name, files in apps.items():
        own = (
            {name + suffix: archives.zipped(files)}
            if suffix
            else {f"{name}/{k}": v for k, v in files.items()}
        )
        archives.unpack(own, tmp_path)
    pattern = "{person}/{label}" + pattern
    found = harjax.read(tmp_path, pattern=pattern)
    assert [(r.person, r.classes[r.labels[0]], len(r.channels)) for r in found] == [
        ("a", "walk", 6),
        ("b", "sit", 6),
    ]
    facts = json.loads(cli("inspect", tmp_path, f"data.pattern={pattern}", "--json").out)
    assert len(facts["channels"]) == 6
    assert not any("same channels" in note for note in facts["notes"])


def test_the_extras_of_many_exports_are_counted_and_not_listed(tmp_path):
    files = exports.sensor_logger("android", TotalAcceleration=exports.ACC)
    archives.unpack({f"{k}.zip": archives.zipped(files) for k in range(4)}, tmp_path)
    notes = " ".join(harjax.read(tmp_path).notes)
    assert "4 x Annotation.csv, 4 x Metadata.csv, 4 x Orientation.csv" in notes
