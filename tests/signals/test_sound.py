import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile

from csrecover import InputError
from csrecover.files import pieces
from csrecover.files.images import read_image, write_image

KINDS = [
    *[("a.wav", "WAV", depth) for depth in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "DOUBLE")],
    ("a.wav", "WAVEX", "FLOAT"),
    ("a.wav", "RF64", "PCM_24"),
    *[("a.flac", "FLAC", depth) for depth in ("PCM_S8", "PCM_16", "PCM_24")],
]


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("name", "container", "depth"), KINDS)
def test_rate_depth_and_channels_survive(name, container, depth, channels, tmp_path, rng):
    source, copy = tmp_path / name, tmp_path / f"copy.{name}"
    soundfile.write(source, rng.uniform(-1, 1, (101, channels)), 22_050, depth, format=container)
    write_image(copy, read_image(source))
    assert np.array_equal(soundfile.read(copy)[0], soundfile.read(source)[0])
    assert (soundfile.info(copy).subtype, soundfile.info(copy).samplerate) == (depth, 22_050)


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
@pytest.mark.parametrize("is_large", [False, True])
def test_hiss_is_removed_and_tags_stay(name, is_large, command, tones, rng, snr, monkeypatch):
    monkeypatch.setattr(pieces, "LARGE", 1 if is_large else pieces.LARGE)
    clean = 0.3 * np.outer(tones(2000), [1, -0.5])
    with soundfile.SoundFile(name, "w", 8000, 2, "PCM_24") as file:
        file.title = "Three tones"
        file.write(noisy := rng.normal(clean, 0.02))
    done = command("restore", name, "--reference", name)
    assert (done.status, done.err) == (0, "")
    with soundfile.SoundFile(name.replace(".", ".restored.")) as file:
        assert (file.title, file.subtype) == ("Three tones", "PCM_24")
        assert snr(clean, file.read()) > snr(clean, noisy) + 6


@pytest.mark.parametrize("depth", [pytest.param("PCM_U8", marks=pytest.mark.slow), "PCM_24"])
def test_restored_peaks_need_floats(depth, command, tones, snr):
    clean = tones(400)
    soundfile.write("a.wav", clean.clip(-1, 1), 8000, depth)
    assert "clipped again; add --float" in command("restore", "a.wav").err
    assert command("restore", "a.wav", "--float", "-o", "b.wav").err == ""
    assert soundfile.info("b.wav").subtype == "FLOAT"
    assert snr(clean, soundfile.read("b.wav")[0]) > snr(clean, clean.clip(-1, 1)) + 12


@pytest.mark.slow
def test_the_figure_marks_what_was_filled(command, tones):
    from PIL import Image

    soundfile.write("a.wav", 0.3 * tones(600), 8000)
    np.save("mask.npy", abs(np.arange(600) - 300) < 20)
    assert command("restore", "a.wav", "--missing", "mask.npy", "--plot", "a.png").status == 0
    red = np.asarray(Image.open("a.png"))[..., :3] @ [1, -1, -1] > 100
    assert red[: len(red) // 2, : red.shape[1] // 2].any()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:-50], "shorter than its header"),
        (lambda data: data[:20] + struct.pack("<H", 7) + data[22:], "compressed"),
        (lambda data: data[:22] + b"\0\0" + data[24:], "do not agree"),
        (lambda data: data[:30], "no format or no samples"),
    ],
)
def test_a_bad_file_gets_one_line(change, cause, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", np.zeros(100), 8000)
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(InputError, match=cause):
        read_image(path)


def test_numbers_with_no_rate_are_not_sound(command):
    np.save("a.npy", np.zeros(100))
    assert "no sample rate" in command("restore", "a.npy", "-o", "a.wav").err
    assert not Path("a.wav").exists()
