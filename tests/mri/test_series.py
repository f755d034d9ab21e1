"""Frames, echoes, slabs and gradient delays, against the images that the samples were made from."""

from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest

from csrecover import InputError, QualityWarning, reconstruct_mri
from csrecover.mri import pieces
from csrecover.mri.calibration.cuts import shots_of
from csrecover.mri.calibration.delays import without_delays
from csrecover.mri.scan import Scan, checked
from csrecover.recovery import runs


def to_kspace(images):
    shifted = np.fft.ifftshift(images, (-2, -1))
    return np.fft.fftshift(np.fft.fft2(shifted, norm="ortho"), (-2, -1))


def scanned(head, frames, every=4, centre=0):
    """Each frame has every so many columns, starting one further on than the last."""
    kspace = to_kspace(frames[:, None] * head.maps)
    columns = np.arange(kspace.shape[-1])
    is_taken = (columns + np.arange(len(frames))[:, None]) % every == 0
    is_taken |= np.abs(columns - len(columns) // 2 + 0.5) < centre / 2
    return ((kspace + 0.005 * head.noise(kspace.shape)) * is_taken[:, None, None]).astype("c8")


def error(images, frames):
    return np.linalg.norm(np.abs(images) - np.abs(frames)) / np.linalg.norm(frames)


@pytest.fixture
def head(make_head):
    return make_head((32, 32), 3)


def test_interleaved_lines_share_maps_and_keep_their_phase_and_a_flash(head):
    turns = np.exp(0.1j * np.arange(8))
    frames = np.multiply.outer(turns, head.truth)
    frames[5, 20:23, 18:21] += 0.5 * turns[5]
    result = reconstruct_mri(scanned(head, frames, every=2), time_axis=0)
    assert result.success and result.maps.shape == head.maps.shape
    assert error(result.image, frames) < 0.03
    against_first = (result.image * result.image[0].conj()).sum((1, 2))
    assert np.allclose(np.angle(against_first / turns), 0, atol=0.01)
    flash = np.abs(result.image[4:7, 20:23, 18:21]).mean((1, 2)) - head.truth[20:23, 18:21].mean()
    assert np.allclose(flash, [0, 0.5, 0], atol=0.04)


def test_echoes_of_opposite_phase_do_not_cancel(head):
    field = np.linspace(-1, 1, 32)[:, None] + np.pi
    frames = head.truth * np.exp((1j * field - 0.2) * np.arange(4)[:, None, None])
    kspace = np.moveaxis(scanned(head, frames, every=3, centre=8), 0, -1)
    images = reconstruct_mri(kspace, time_axis=-1).image
    miss = np.angle(images[1:] * images[:-1].conj() * np.exp(-1j * field))[:, head.truth > 0]
    assert error(images, frames) < 0.06 and np.abs(miss).mean() < 0.04


@pytest.mark.slow
def test_a_few_golden_spokes_in_each_frame(head):
    angles = np.pi * (5**0.5 - 1) / 2 * np.arange(32).reshape(8, 4, 1, 1)
    points = np.arange(-16, 16, 0.5)[:, None] * np.concatenate([np.cos(angles), np.sin(angles)], -1)
    gains = np.linspace(1, 1.5, 8)
    kspace = np.stack([gain * head.samples(p) for gain, p in zip(gains, points, strict=True)])
    result = reconstruct_mri(kspace + 0.005 * head.noise(kspace.shape), points, time_axis=0)
    assert error(result.image, np.multiply.outer(gains, head.truth)) < 0.13


def test_the_noise_of_a_bolus_is_that_of_its_quiet_frames(make_head):
    head = make_head((24, 24), 1)
    frames = np.multiply.outer([0, 20, 5, 0, 0, 0], head.truth * (1 + head.noise((24, 24)).real))
    result = reconstruct_mri(scanned(head, frames / 100, every=1), time_axis=0)
    assert result.noise == pytest.approx(0.005, rel=0.15)


def test_unrelated_frames_are_parted_and_an_empty_one_is_not(head):
    other = np.roll(head.truth.T * (np.arange(32) % 8 < 4), 5, 0)
    frames = np.stack([head.truth, 2j * head.truth, other, other, 0 * other, head.truth])
    scans = [checked(Scan(kspace)) for kspace in scanned(head, frames, 3, 8)]
    assert shots_of(scans, 0.005) == [slice(0, 2), slice(2, 6)]


@pytest.mark.slow
def test_runs_of_a_long_series_join_without_a_step(command, head, monkeypatch):
    monkeypatch.setattr(runs, "_RUN_FRAMES", 4)
    monkeypatch.setattr(runs, "_RUN_MARGIN", 1)
    frames = np.multiply.outer(np.exp(0.05j * np.arange(8)), head.truth)
    np.save("k.npy", scanned(head, frames, every=2))
    saved = "--save-maps maps.npy --save-phase phase.nii"
    run = command(f"mri k.npy --axes TCYX -o a.npy --prior tv {saved}")
    assert (run.status, run.err) == (0, "")
    images, maps = np.load("a.npy"), np.load("maps.npy")
    assert error(images[:, None] * maps, frames[:, None] * head.maps) < 0.06
    steps = np.angle((images[1:] * images[:-1].conj()).sum((1, 2)))
    assert np.allclose(steps, 0.05, atol=0.02)
    assert np.allclose(
        nibabel.load("phase.nii").get_fdata()[:, :, 0].T, np.angle(images), atol=1e-5
    )
    in_python = reconstruct_mri(np.load("k.npy"), time_axis=0, prior="tv").image
    assert np.allclose(images, in_python, atol=1e-4)
    assert command("mri k.npy --axes TCYX -o b.npy --prior tv --maps maps.npy").status == 0
    assert np.allclose(np.load("b.npy"), images, atol=0.05)


def test_separate_frames_are_what_each_gives_alone(command, head):
    kspace = scanned(head, np.stack([head.truth] * 2), 2, 12)
    np.save("k.npy", kspace)
    assert command("mri k.npy --axes TCYX -o a.npy --prior tv --separate-frames").status == 0
    assert np.allclose(np.load("a.npy")[1], reconstruct_mri(kspace[1], prior="tv").image, atol=1e-4)


@pytest.mark.slow
def test_a_prior_that_knows_no_time_still_shares_the_maps(head):
    frames = np.stack([head.truth, 1j * head.truth])
    images = reconstruct_mri(scanned(head, frames, 2, 12), time_axis=0, prior="wavelet").image
    assert error(images, frames) < 0.08
    assert np.angle(np.vdot(*images)) == pytest.approx(np.pi / 2, abs=0.02)


@pytest.mark.slow
def test_slabs_of_a_volume_agree_with_the_whole(command, make_head, monkeypatch):
    head = make_head((12, 40, 16), 3)
    whole = reconstruct_mri(head.kspace(2, 8), prior="tv").image
    monkeypatch.setattr(pieces, "_MOST_VOXELS", 1000)
    monkeypatch.setattr(pieces, "_THINNEST", 14)
    assert len(pieces.plan_pieces(checked(Scan(head.kspace(2, 8))), 1)) == 3
    np.save("k.npy", head.kspace(2, 8))
    assert command("mri k.npy --axes CZYX -o a.cfl --prior tv --save-maps m.cfl").status == 0
    slabs = np.fromfile("a.cfl", "c8").reshape(16, 40, 12).T
    assert np.linalg.norm(slabs - whole) < 0.05 * np.linalg.norm(whole)
    assert Path("m.hdr").read_text().splitlines()[1].split()[:4] == ["12", "40", "16", "3"]


@pytest.mark.parametrize("bad", ["slice", "frame"])
def test_a_bad_scan_is_named_and_costs_no_other(command, head, bad):
    kspace = np.stack([head.kspace()] * 3)
    kspace[1, 0, 3, 4] = np.nan
    np.save("k.npy", kspace)
    run = command(f"mri k.npy --axes {'S' if bad == 'slice' else 'T'}CYX -o a.npy --prior tv")
    assert run.status == 1 and f"{bad} 2 was left black" in run.err and run.err.count("\n") == 1
    images = np.load("a.npy")
    assert not images[1].any() and head.error(images[2]) < 0.08


def test_a_slice_with_no_centre_costs_no_other_but_all_such_are_refused(command, head):
    np.save("one.npy", np.stack([head.kspace(), head.kspace(centre=0)]))
    run = command("mri one.npy --axes SCYX -o a.npy --prior tv")
    assert "slice 2 was left black, since coil maps" in run.err
    assert head.error(np.load("a.npy")[0]) < 0.08
    np.save("all.npy", np.stack([head.kspace(centre=0)] * 2))
    assert command("mri all.npy --axes SCYX -o b.npy").status == 2 and not Path("b.npy").exists()


def test_bad_series_get_one_line(head):
    frames = np.stack([head.kspace()] * 2)
    with pytest.raises(InputError, match="time_axis"):
        reconstruct_mri(frames, time_axis=4)
    with pytest.raises(InputError, match="one for all frames"):
        reconstruct_mri(frames, head.spokes(), time_axis=0)
    frames[0] = 0
    with pytest.warns(QualityWarning, match="frame 1 of 2 holds only zeros"):
        assert not reconstruct_mri(frames, time_axis=0, prior="tv").image[0].any()


@pytest.mark.parametrize("coils", [1, 3])
@pytest.mark.parametrize("layout", ["spokes", "samples first", "flat"])
@pytest.mark.parametrize("delays", [(0, 0, 0), (0.25, 0.25, 0), (-0.6, 0.3, 0.1)], ids=str)
def test_gradient_delays_are_found_from_the_samples(make_head, coils, layout, delays):
    head = make_head((24, 24), coils)
    nominal, (yy, xx, yx) = head.spokes(9), delays
    directions = nominal[:, :1] / -12
    true = nominal + directions @ [[yy, yx], [yx, xx]]
    if layout == "samples first":
        nominal, true = nominal.swapaxes(0, 1), true.swapaxes(0, 1)
    elif layout == "flat":
        nominal, true = nominal.reshape(-1, 2), true.reshape(-1, 2)
    samples = head.samples(true)
    scan = checked(Scan(samples + 0.005 * head.noise(samples.shape), nominal, (24, 24)))
    (found,), delay = without_delays([scan])
    assert np.abs(found.points - true.reshape(-1, 2)).max() < 0.03
    assert bool(delay) == any(delays)


@pytest.mark.slow
def test_a_delayed_scan_is_as_good_as_a_true_one(head):
    nominal = head.spokes(40)
    errors = [
        head.error(reconstruct_mri(head.samples(points), nominal, (32, 32), prior="tv").image)
        for points in (nominal, nominal + nominal[:, :1] / 32)
    ]
    assert errors[1] < 1.2 * errors[0]


def test_noise_alone_is_given_no_delay(head):
    scan = checked(Scan(head.samples(head.spokes()), head.spokes()))
    assert without_delays([replace(scan, samples=head.noise(scan.samples.shape))])[1] == 0


@pytest.mark.slow
def test_a_simulated_series_can_be_reconstructed_from_its_files(command, head):
    np.save("head.npy", head.truth)
    figures = command("simulate head.npy --frames 4 --spokes 8 --coils 2 --save s --json").figures
    assert figures["psnr"] > figures["input_psnr"] + 5
    files = "s/head.kspace.npy --trajectory s/head.trajectory.npy --axes TCYX"
    assert command(f"mri {files} -o a.npy --prior tv --plot a.html").status == 0
    assert np.load("a.npy").shape == (4, 32, 32)
