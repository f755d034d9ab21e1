import struct
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import soundfile

from csrecover import InputError, QualityWarning, restore_file
from csrecover.files import pieces
from csrecover.files.images import loaded, read_image, write_image
from csrecover.files.sound.containers import flac_blocks, replace_flac_blocks
from csrecover.imaging.image_files import ImageFiles
from csrecover.imaging.options import RestoreOptions

pytestmark = pytest.mark.filterwarnings("error::csrecover.errors.QualityWarning")

KINDS = [
    *[("a.wav", "WAV", depth) for depth in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "DOUBLE")],
    ("a.wav", "WAVEX", "FLOAT"),
    ("a.wav", "RF64", "PCM_24"),
    *[("a.flac", "FLAC", depth) for depth in ("PCM_S8", "PCM_16", "PCM_24")],
    *[("a.aiff", "AIFF", depth) for depth in ("PCM_S8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")],
]


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("name", "container", "depth"), KINDS)
def test_rate_depth_and_channels_survive(name, container, depth, channels, tmp_path, rng):
    source, copy = tmp_path / name, tmp_path / f"copy.{name}"
    soundfile.write(source, rng.uniform(-1, 1, (101, channels)), 22_050, depth, format=container)
    write_image(copy, read_image(source))
    assert np.array_equal(soundfile.read(copy)[0], soundfile.read(source)[0])
    assert (soundfile.info(copy).subtype, soundfile.info(copy).samplerate) == (depth, 22_050)


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.aiff"])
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
        (lambda data: data[:20] + struct.pack("<H", 0x161) + data[22:], "compressed"),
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


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.ogg", {}),
        ("a.opus", {"format": "OGG", "subtype": "OPUS"}),
        ("a.mp3", {}),
        ("a.wav", {"subtype": "ULAW"}),
        ("a.wav", {"subtype": "IMA_ADPCM"}),
        ("a.wav", {"endian": "BIG"}),
        ("a.aifc", {"format": "AIFF", "subtype": "ALAW"}),
    ],
)
def test_what_libsndfile_decodes_is_stored_without_loss(name, options, command, tones):
    with soundfile.SoundFile(name, "w", 8000, 2, **options) as file:
        file.title = "Three tones"
        file.write(0.3 * np.outer(tones(3000), [1, -0.5]))
    result = restore_file(name, noise=0).output
    assert result.name == ("a.restored.aifc" if name == "a.aifc" else "a.restored.wav")
    assert np.allclose(soundfile.read(result)[0], soundfile.read(name)[0], atol=1e-7)
    with soundfile.SoundFile(result) as file:
        assert (file.title, file.samplerate) == ("Three tones", 8000)


def test_a_folder_may_hold_one_take_in_two_formats(command, tones):
    for name in "a.wav", "a.ogg":
        soundfile.write(name, 0.3 * tones(600), 8000)
    assert command("restore", ".", "--noise", 0, "-o", "out", "--workers", 1).status == 0
    assert {path.name for path in Path("out").iterdir()} == {"a.restored.wav", "a.restored.ogg.wav"}


def test_a_second_stream_in_an_ogg_file_is_not_dropped_in_silence(tmp_path, rng):
    for name in "a.ogg", "b.ogg":
        soundfile.write(tmp_path / name, rng.uniform(-0.5, 0.5, 60_000), 44_100)
    path = tmp_path / "both.ogg"
    path.write_bytes((tmp_path / "a.ogg").read_bytes() + (tmp_path / "b.ogg").read_bytes())
    with pytest.warns(QualityWarning, match="bytes unread"):
        assert len(read_image(path).data) == 60_000


def test_an_mp3_file_need_not_state_its_length(tmp_path, rng):
    """Its first frames are the largest, so a guess from them falls short."""
    samples = np.r_[rng.uniform(-0.5, 0.5, 10_000), np.zeros(90_000)]
    soundfile.write(path := tmp_path / "a.mp3", samples, 44_100)
    content = path.read_bytes()
    path.write_bytes(content[content.index(b"\xff\xfb", 200) :])
    assert len(samples) <= len(read_image(path).data) < len(samples) + 3 * 1152


def with_size(content, size):
    return content[:40] + struct.pack("<I", size) + content[44:]


@pytest.mark.parametrize(
    ("change", "length", "said"),
    [
        *[(lambda data, n=n: with_size(data, n), 100, "") for n in (0, 0x7FFFF000, 2**32 - 1)],
        (lambda data: with_size(data, 80), 100, "longer than its header"),
        (lambda data: data[:-51], 74, "shorter than its header"),
        (lambda data: data + b"TAG" + b"x" * 125, 100, ""),
        (lambda data: data + bytes(300), 100, ""),
        (lambda data: data + b"note" + struct.pack("<I", 3) + b"abc", 100, ""),
    ],
)
def test_every_sample_of_a_wav_file_is_read(change, length, said, tmp_path, rng):
    samples = rng.integers(-9000, 9000, 100, np.int16)
    soundfile.write(path := tmp_path / "a.wav", samples, 8000)
    path.write_bytes(change(path.read_bytes()))
    with pytest.warns(QualityWarning, match=said) if said else nullcontext():
        assert np.array_equal(read_image(path).data, samples[:length])


def test_a_flac_stream_need_not_state_its_length(tmp_path, rng):
    samples = rng.integers(-9000, 9000, 70_000, np.int16)
    soundfile.write(path := tmp_path / "a.flac", samples, 8000)
    content = path.read_bytes()
    path.write_bytes(content[:22] + bytes(4 + 16) + content[42:])
    assert np.array_equal(read_image(path).data, samples)


def test_speakers_pass_between_wav_and_flac_and_pictures_stay(tmp_path, rng):
    a, b, c, d = (tmp_path / name for name in ("a.wav", "b.flac", "c.flac", "d.wav"))
    soundfile.write(a, rng.uniform(-1, 1, (50, 3)), 8000, format="WAVEX")
    a.write_bytes(with_size(a.read_bytes(), 0x0B))  # where an extensible format has its mask
    write_image(b, read_image(a))
    assert b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK=0x000B" in b.read_bytes()
    write_image(d, read_image(b))
    assert d.read_bytes()[20:60] == a.read_bytes()[20:60]
    with b.open("rb+") as file:
        replace_flac_blocks(file, blocks := [*flac_blocks(file), (b"\2", b"appl")])
    write_image(c, read_image(b))
    with c.open("rb") as file:
        assert flac_blocks(file) == blocks
    assert np.array_equal(soundfile.read(c)[0], soundfile.read(a)[0])
    with pytest.warns(QualityWarning, match="write .flac to keep"):
        write_image(d, read_image(b))


def test_b_format_stays_b_format(tmp_path, rng):
    soundfile.write(a := tmp_path / "a.wav", rng.uniform(-1, 1, (50, 4)), 8000, format="WAVEX")
    content, b_format = a.read_bytes(), bytes.fromhex("010000002107d3118644c8c1ca000000")
    a.write_bytes(content[:44] + b_format + content[60:])
    write_image(tmp_path / "b.wav", read_image(a))
    assert (tmp_path / "b.wav").read_bytes()[44:60] == b_format
    with pytest.warns(QualityWarning, match="ambisonic"):
        write_image(tmp_path / "b.flac", read_image(a))


@pytest.fixture
def take(command, rng):
    """Writes take.wav, and its first quarter second at another depth as noise.flac."""
    samples = rng.integers(-9000, 9000, (4000, 2), np.int16)
    soundfile.write("take.wav", samples, 8000)
    soundfile.write("noise.flac", samples[:2000], 8000, "PCM_24")
    return samples


def samples_given(source, noise_sample):
    recording = ImageFiles.asked(noise_sample=noise_sample).open(source, Path("out.npy"))
    works = (part.work for part in recording.staged(loaded).parts())
    return [one for work in works for one in work.args if isinstance(one, RestoreOptions)]


@pytest.mark.parametrize("given", ["0:0.25", ":-0.25", slice(0.25), "noise.flac", None])
def test_a_noise_sample_is_in_seconds_and_in_the_units_of_the_sound(given, take):
    (options,) = samples_given("take.wav", given or take[:2000])
    assert np.array_equal(options.noise_sample, take[:2000].T)
    assert options.rate == 8000


def test_the_noise_sample_of_a_table_is_in_rows_and_goes_column_by_column(take):
    table = np.c_[take[:, 0], np.arange(4000), take[:, 1]]
    for name, rows in ("a.csv", table), ("noise.csv", table[100:300]):
        np.savetxt(name, rows, "%d", ",", header="left,time,right", comments="")
    for given in "100:300", "noise.csv":
        found = [options.noise_sample for options in samples_given("a.csv", given)]
        assert np.array_equal(np.concatenate(found), take[100:300].T)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("0:2000", "has 0.5 seconds"),
        ("0.3:0.1", "no stretch"),
        ("room.wav", "no such file"),
        ("slow.wav", "at 4000 Hz"),
        ("three.wav", "3 channels"),
    ],
)
def test_a_bad_noise_sample_gets_one_line(given, cause, take, command):
    soundfile.write("slow.wav", take, 4000)
    soundfile.write("three.wav", take[:, [0, 1, 1]], 8000)
    done = command("restore", "take.wav", "--noise-sample", given)
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert cause in done.err
    assert not Path("take.restored.wav").exists()
