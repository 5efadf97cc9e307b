import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import harjax
from harjax import HarjaxError
from tests.reading.exports import gt3x, record


@pytest.fixture
def devices(real_data):
    return real_data / "devices"


def test_ax3_equals_omgui(devices):
    (recording,) = harjax.read(devices / "ax3_testfile.cwa")
    export = np.loadtxt(devices / "ax3_testfile_unix_timestamps.csv", delimiter=",")
    assert len(recording) == 17_400
    # OmGui's export lacks sample 22.
    assert_allclose(np.delete(recording.signal, 22, axis=0), export[:, 1:], atol=1e-6)
    assert_allclose(np.delete(recording.time_s, 22), export[:, 0], atol=0.03, rtol=0)


def test_ax6_equals_omgui(devices):
    (recording,) = harjax.read(devices / "ax6_testfile.cwa")
    path = devices / "ax6_testfile_formatted_timestamps.csv"
    (export,) = harjax.read(path)
    assert_allclose(
        recording.signal, np.loadtxt(path, delimiter=",", usecols=range(1, 7)), atol=2e-5
    )
    assert_allclose(export.signal, recording.signal, atol=2e-5)
    assert_allclose(export.time_s, recording.time_s, atol=0.03, rtol=0)
    assert (export.channels, export.units) == (recording.channels, recording.units)


def test_a_damaged_or_cut_cwa_keeps_its_good_blocks(devices, tmp_path):
    content = bytearray((devices / "ax3_testfile.cwa").read_bytes())
    (whole,) = harjax.read(devices / "ax3_testfile.cwa")
    content[1024 + 50 * 512 + 100] ^= 0xFF
    (tmp_path / "a.cwa").write_bytes(content[:-200])
    recordings = harjax.read(tmp_path / "a.cwa")
    assert_array_equal(recordings[0].signal, whole.signal[: 50 * 120])
    assert_array_equal(recordings[1].signal, whole.signal[51 * 120 : -120])
    assert "1 damaged part" in recordings.notes[0]
    assert "cut short" in recordings.notes[1]


@pytest.mark.parametrize(
    ("name", "samples", "rate_hz"),
    [("actigraph_testfile.gt3x", 1768 * 30, 30), ("GENEActiv_testfile.bin", 5031, 85.7)],
)
def test_other_devices_measure_gravity_also_from_inside_an_archive(
    devices, tmp_path, name, samples, rate_hz
):
    recordings = harjax.read(shutil.make_archive(tmp_path / "all", "zip", devices, name))
    signal = np.vstack([each.signal for each in recordings])
    assert (len(signal), round(recordings[0].rate_hz, 1)) == (samples, rate_hz)
    assert np.median(np.linalg.norm(signal, axis=1)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["ActiGraph13.csv", "ActiGraph61.csv"])
def test_epoch_counts_are_refused(devices, name):
    with pytest.raises(HarjaxError, match="counts for each epoch, not raw acceleration"):
        harjax.read(devices / name)


def test_a_device_file_that_decodes_to_nothing_is_refused(read):
    with pytest.raises(HarjaxError, match="no samples"):
        read(gt3x(record(2, 1_600_000_000, b"\0\1")), "link.gt3x")


@pytest.mark.parametrize("content", [b"", b"MD" + bytes(40), b"not a device file"])
def test_a_file_that_is_no_device_file_is_refused(tmp_path, content):
    (tmp_path / "a.cwa").write_bytes(content)
    with pytest.raises(HarjaxError, match=r"a\.cwa: it (cannot be decoded|decodes to no samples)"):
        harjax.read(tmp_path / "a.cwa")
