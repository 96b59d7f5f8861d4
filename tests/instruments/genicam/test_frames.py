import threading
import time

import numpy as np
import pytest

from instruments.drivers.genicam.pixels import PIXEL_FORMATS
from instruments.drivers.genicam.stream import frames_between
from instruments.errors import InstrumentError, Interrupted, PassingFault
from instruments.roles import Losses
from tests.instruments.genicam.cameras import grab
from tests.instruments.genicam.producer import build_producer


def assert_frames(frames, scene, numbers):
    np.testing.assert_array_equal(frames, [scene + number % 4 for number in numbers])


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize("name", PIXEL_FORMATS)
def test_every_format_arrives_exactly(tmp_path, connect, name, padding):
    bits = int(name[4:6])
    level = int((2**bits - 255) * 0.94)
    producer = build_producer(tmp_path, Width=37, Height=21, Padding=padding, Level=level)
    camera = connect(producer, f"features: {{PixelFormat: {name}}}")
    frames, losses = grab(camera, 2)
    assert camera.describe().bits == bits
    assert np.max(frames) > 0.9 * 2**bits
    assert frames[0].dtype == np.uint16
    assert_frames(frames, producer.scene(), [3, 4])
    assert losses == Losses()


@pytest.mark.parametrize(
    ("name", "packed", "pixels"),
    [
        ("Mono10p", "01 0c b0 ea ff", [0x001, 0x003, 0x2AB, 0x3FF]),
        ("Mono12p", "bc 3a 12 ff 0f 00", [0xABC, 0x123, 0xFFF, 0x000]),
        ("Mono14p", "ff 7f 00 00 00 06 80", [0x3FFF, 0x0001, 0x2000, 0x2001]),
        ("Mono10Packed", "ff 13 80 00 21 01", [0x3FF, 0x201, 0x001, 0x006]),
        ("Mono12Packed", "ab 3c 12 ff 0f 00", [0xABC, 0x123, 0xFFF, 0x000]),
    ],
)
def test_packed_bytes(name, packed, pixels):
    data = np.frombuffer(bytes.fromhex(packed), np.uint8)
    assert PIXEL_FORMATS[name].decode(data, (2, 2)).ravel().tolist() == pixels


def test_format_codes_agree_with_harvesters():
    known = pytest.importorskip("harvesters.util.pfnc").dict_by_names
    ours = {f.name: f.code for f in PIXEL_FORMATS.values() if f.name != "Mono14p"}  # Not in it.
    assert ours == {name: known[name] for name in ours}


@pytest.mark.parametrize("quirk", [{"ImageOffset": 6}, {"BigEndian": 1}, {"Terse": 1}])
def test_buffer_quirks(tmp_path, connect, quirk):
    producer = build_producer(tmp_path, **quirk)
    frames, losses = grab(connect(producer), 3)
    assert_frames(frames, producer.scene(), [3, 4, 5])
    assert losses == Losses()


def test_sixteen_bit_frames_are_not_copied(tmp_path, connect):
    writeable = []
    camera = connect(build_producer(tmp_path, Padding=4), "profile: {metadata_rows: 1}")
    camera.grab(lambda frame: writeable.append(frame.flags.writeable))
    assert writeable == [False]  # Only the producer's buffer is read-only.


def test_no_frame_is_stale_after_an_exposure_change(producer, connect):
    camera = connect(producer)
    for exposure_us in (500, 2000, 125):
        camera.set_integration_time(exposure_us * 1e-6)
        assert_frames(grab(camera, 2)[0], producer.scene(exposure_us), [3, 4])


def test_the_producer_does_send_stale_frames(producer, connect):
    camera = connect(producer, "discard_frames: 0")
    grab(camera, 3)
    camera.set_integration_time(0.002)
    frames, _ = grab(camera, 3)
    assert_frames(frames[:2], producer.scene(1000), [1, 2])
    assert_frames(frames[2:], producer.scene(2000), [3])


@pytest.mark.parametrize("first_id", [1, 65530, 65531, 65532])
@pytest.mark.parametrize(
    ("fault", "losses"),
    [
        ("DropEvery", Losses(dropped=2)),
        ("IncompleteEvery", Losses(incomplete=2)),
        ("ShortEvery", Losses(incomplete=2)),
    ],
)
def test_each_loss_is_counted_once_across_an_id_wrap(tmp_path, connect, first_id, fault, losses):
    producer = build_producer(tmp_path, FirstId=first_id, **{fault: 5})
    frames, counted = grab(connect(producer), 8)
    assert_frames(frames, producer.scene(), [3, 4, 6, 7, 8, 9, 11, 12])
    assert counted == losses


@pytest.mark.parametrize(
    ("earlier", "later", "skipped"),
    [(65535, 1, 0), (65535, 0, 0), (65534, 2, 2), (65535, 65537, 1), (7, 7, 0), (90, 1, 0)],
)
def test_frames_between(earlier, later, skipped):
    assert frames_between(earlier, later) == skipped


def test_overruns_are_counted(tmp_path, connect):
    producer = build_producer(tmp_path, AcquisitionFrameRate=1000)
    overruns = []

    def take(frame):
        if not overruns:
            time.sleep(0.05)
        overruns.append(producer["Overruns"])
        return len(overruns) < 12

    losses = connect(producer, "buffers: 4, discard_frames: 0").grab(take)
    assert 40 <= losses.dropped <= overruns[-1]


def test_a_format_that_differs_from_the_read_back_is_refused(tmp_path, connect):
    producer = build_producer(tmp_path, PixelFormat="Mono16", SentFormat="Mono8")
    with pytest.raises(InstrumentError, match="say 64×48 Mono16, but it sent 64×48 Mono8"):
        grab(connect(producer), 1)
    assert not producer["Streaming"]


def test_a_narrower_format_is_caught_by_size_when_buffers_do_not_name_it(tmp_path, connect):
    producer = build_producer(tmp_path, PixelFormat="Mono16", SentFormat="Mono8", Terse=1)
    with pytest.raises(PassingFault, match="came incomplete"):
        grab(connect(producer, "timeout: 50 ms"), 1)


def test_a_size_that_differs_from_the_read_back_is_refused(producer, connect):
    camera = connect(producer)
    producer["Width"], producer["Height"] = 48, 64
    with pytest.raises(InstrumentError, match="but it sent 48×64"):
        grab(camera, 1)


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        ({"PayloadType": 10}, "", "not plain images"),
        ({}, "profile: {bit_shift: 2}", "would drop bits"),
        ({"Level": 9000}, "bits: 12", "more than 12 bits"),
        ({"Level": 9000}, "bits: 14, swap_bytes: true", "try changing `swap_bytes`"),
    ],
)
def test_frames_that_would_be_misread_are_refused(tmp_path, connect, values, keys, message):
    with pytest.raises(InstrumentError, match=message):
        grab(connect(build_producer(tmp_path, **values), keys), 1)


@pytest.mark.parametrize(
    ("fault", "message"), [("Silent", "TriggerMode"), ("IncompleteEvery", "came incomplete")]
)
def test_waiting_for_a_whole_frame_ends(tmp_path, connect, fault, message):
    producer = build_producer(tmp_path, **{fault: 1})
    with pytest.raises(PassingFault, match=message):
        grab(connect(producer, "timeout: 50 ms"), 1)
    assert not producer["Streaming"]


def test_a_stop_reaches_a_grab_that_gets_no_frames(tmp_path, connect):
    producer = build_producer(tmp_path, Silent=1)
    camera = connect(producer, "timeout: 60 s")
    threading.Timer(0.05, camera.clock.request_stop, (2, "Ctrl-C")).start()
    with pytest.raises(Interrupted):
        grab(camera, 1)
    assert (producer["Streaming"], producer["TLParamsLocked"]) == (0, 0)
