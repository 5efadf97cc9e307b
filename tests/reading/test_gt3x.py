import struct
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import harjax
from harjax import HarjaxError
from tests.reading.exports import UNIX_S, gt3x, record, twelve_bits

RATE_HZ = 25  # Odd, so that a packed second ends in a spare nibble.
COUNTS = np.random.default_rng(0).integers(-2048, 2048, (12, RATE_HZ, 3))
SCALE_341 = record(21, UNIX_S - 60, struct.pack("<HHI", 0, 55, 0x09_55_40_00))


def seconds(kind=26, which=range(12)):
    encode = twelve_bits if kind == 0 else lambda counts: counts.astype("<i2").tobytes()
    return [record(kind, UNIX_S + second, encode(COUNTS[second])) for second in which]


def event(second, code):
    return record(3, UNIX_S + second, bytes([code]))


@pytest.fixture
def decode(read):
    def run(records, **info):
        return read(gt3x(b"".join(records), rate_hz=RATE_HZ, **info), "in.gt3x")

    return run


def by_second(recordings):
    """The counts at a scale of 256, by the second since the start."""
    return {
        round(each.start_s - UNIX_S) + second: np.rint(256 * own).tolist()
        for each in recordings
        for second, own in enumerate(each.signal.reshape(-1, RATE_HZ, 3))
    }


def recorded(which):
    return {second: COUNTS[second].tolist() for second in which}


@pytest.mark.parametrize("kind", [0, 26])
def test_both_kinds_of_record_with_padding_between(decode, kind):
    recordings = decode([each + bytes(3) for each in seconds(kind)])
    assert (by_second(recordings), recordings.notes) == (recorded(range(12)), [])


def test_the_oldest_files_are_one_run_of_samples(decode):
    samples = COUNTS.reshape(-1, 3)[:-1]
    (recording,) = decode([twelve_bits(samples)], member="activity.bin", Serial_Number="NEO1")
    assert (recording.start_s, recording.rate_hz) == (UNIX_S, RATE_HZ)
    assert_allclose(recording.signal, samples / 341, rtol=1e-6)


@pytest.mark.parametrize(
    ("first", "info", "scale"),
    [
        ([SCALE_341], {"Acceleration_Scale": 256}, 341),
        ([], {"Acceleration_Scale": "512,0"}, 512),
        ([], {"Serial_Number": "CLE1"}, 341),
        ([], {"Serial_Number": "MOS1"}, 256),
    ],
)
def test_the_scale_is_the_record_s_or_the_header_s_or_the_serial_s(decode, first, info, scale):
    assert_allclose(
        decode(first + seconds(), **info)[0].signal * scale, np.vstack(COUNTS), atol=1e-3
    )


def test_one_firmware_has_its_axes_turned(decode):
    x, y, z = np.vstack(COUNTS).T
    (recording,) = decode(seconds(0), Serial_Number="MOS1", Firmware="1.6.0")
    assert_array_equal(recording.signal * 256, np.c_[y, -x, z])


@pytest.mark.parametrize("marks", [(8, 9), (8,), (9,)])
def test_idle_sleep_is_stillness_and_the_cable_is_a_gap(decode, marks):
    pause = [event({8: 3, 9: 6}[code], code) for code in marks]
    plugged_in = record(26, UNIX_S + 8, b"Z")
    recordings = decode(
        [*seconds(26, [0, 1]), *pause, *seconds(26, [6, 7]), plugged_in, *seconds(26, [11])]
    )
    still = {second: [COUNTS[1, -1].tolist()] * RATE_HZ for second in range(2, 6)}
    assert by_second(recordings) == recorded([0, 1, 6, 7, 11]) | still
    assert not any("damaged" in note for note in recordings.notes)


def test_sleep_at_the_end_lasts_to_the_last_sample_time_but_not_for_years(decode):
    def until(second):
        return {"Last_Sample_Time": 621_355_968 * 10**9 + (UNIX_S + second) * 10**7}

    assert len(decode([*seconds(), event(12, 8)], **until(20))[0]) == 20 * RATE_HZ
    recordings = decode([*seconds(), event(12, 8)], **until(10**8))
    assert len(recordings[0]) == 12 * RATE_HZ
    assert "stay a gap" in recordings.notes[0]


@pytest.mark.parametrize("second", [0, 5, 11])
@pytest.mark.parametrize("byte", [0, 1, 4, 6, 7, 40, -1])
def test_a_damaged_byte_costs_its_own_second(read, second, byte):
    content = bytearray(gt3x(b"".join(records := seconds()), rate_hz=RATE_HZ))
    content[content.index(records[second]) + byte % len(records[0])] ^= 0x15
    recordings = read(bytes(content), "in.gt3x")
    assert by_second(recordings) == recorded(set(range(12)) - {second})
    assert "1 damaged second(s)" in recordings.notes[0]


def test_stray_bytes_and_a_cut_cost_no_whole_second(decode):
    records = seconds()
    records[3] += b"\x1e\x1a stray \x1e"
    recordings = decode([*records[:-1], records[-1][:50]])
    assert by_second(recordings) == recorded(range(11))
    assert "1 damaged second(s)" in recordings.notes[0]


def test_records_across_the_edges_of_blocks(decode, monkeypatch):
    monkeypatch.setattr("harjax.reading.formats.gt3x._BLOCK_BYTES", 50_001)
    payloads = [COUNTS[second % 12].astype("<i2").tobytes() for second in range(3000)]
    recordings = decode([record(26, UNIX_S + s, own) for s, own in enumerate(payloads)])
    assert_array_equal(recordings[0].signal * 256, np.tile(np.vstack(COUNTS), (250, 1)))
    assert not recordings.notes


def mutated(content, random):
    content = bytearray(content)
    for _ in range(random.integers(1, 6)):
        at, size = random.integers(len(content) + 1), random.choice([1, 1, 2, 4, 200])
        new = random.choice([random.bytes(size), b"", b"\xff" * size, b"\x1e" * size, b"9" * size])
        content[at : at + size * random.integers(2)] = new
    return bytes(content)


def test_any_bytes_give_a_small_recording_or_a_clear_error(read):
    """The zip is damaged, or its members are, or whole records say absurd things."""
    random, outcomes = np.random.default_rng(0), []
    records = [
        SCALE_341,
        *seconds(0, range(4)),
        event(4, 8),
        event(8, 9),
        *seconds(26, range(8, 12)),
    ]
    log = b"".join(records)
    for trial in range(600):
        info = {"rate_hz": RATE_HZ, "member": ["log.bin", "activity.bin"][trial % 5 == 0]}
        if trial % 3 == 0:
            content = mutated(
                gt3x(log, **info, compression=zipfile.ZIP_DEFLATED * (trial % 2)), random
            )
        elif trial % 3 == 1:
            key = random.choice(
                ["Sample_Rate", "Start_Date", "Last_Sample_Time", "Acceleration_Scale"]
            )
            value = random.choice(
                ["", "0", "-1", "nan", "1e308", "9" * 18, "6" * 18, RATE_HZ, "1024"]
            )
            content = gt3x(mutated(log, random), **info, **{key: value})
        else:
            times = random.choice([0, 2**32 - 1, UNIX_S, UNIX_S + 30, UNIX_S + 10**7], 3).tolist()
            payloads = [
                (3, b"\x08"),
                (3, b"\x09"),
                (26, b"Z"),
                (26, bytes(150)),
                (21, b"\0\0\x37\0" + random.bytes(4)),
            ]
            odd = [
                record(payloads[k][0], t, payloads[k][1])
                for k, t in zip(random.integers(5, size=3), times, strict=True)
            ]
            content = gt3x(b"".join(random.permutation(np.array(records + odd, object))), **info)
        outcomes.append(0)
        with suppress(HarjaxError):
            outcomes[-1] = sum(map(len, read(content, "in.gt3x")))
    assert 200 < np.count_nonzero(outcomes) < 580
    assert max(outcomes) < 10_000


@pytest.mark.parametrize(("name", "export"), [("link", "link.csv.gz"), ("neo", "neo.csv")])
def test_real_files_equal_actilife_s_exports(real_data, name, export):
    recordings = harjax.read(real_data / "devices" / f"{name}.gt3x")
    rows = np.loadtxt(real_data / "devices" / export, delimiter=",", skiprows=11)
    assert_allclose(np.vstack([r.signal for r in recordings]), rows[rows.any(axis=1)], atol=1e-3)
    exported = harjax.read(real_data / "devices" / export)
    assert_allclose([r.span_s for r in recordings], [r.span_s for r in exported], rtol=0, atol=1e-3)
