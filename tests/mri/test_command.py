from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import savemat
from scipy.ndimage import gaussian_filter

from csrecover import reconstruct_mri


def write_cfl(name, array):
    Path(f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    array.astype(np.complex64).ravel("F").tofile(f"{name}.cfl")


def read_cfl(name):
    sizes = Path(f"{name}.hdr").read_text().splitlines()[1].split()
    return np.fromfile(f"{name}.cfl", np.complex64).reshape(list(map(int, sizes)), order="F")


@pytest.mark.parametrize("flat", [0, 2])
def test_bart_slices_keep_their_dimensions(command, head, flat):
    one = np.expand_dims(np.moveaxis(head.kspace(), 0, -1), flat)
    write_cfl("k", np.stack([one, 2 * one], -1).reshape(*one.shape, *[1] * 9, 2))
    write_cfl("maps", np.expand_dims(np.moveaxis(head.maps, 0, -1), flat))
    run = command("mri k --maps maps --prior tv --plot figure.png")
    assert (run.status, run.err) == (0, "")
    image = read_cfl("k.reconstructed")
    assert image.shape == (*one.shape[:3], *[1] * 10, 2, 1, 1)
    expected = reconstruct_mri(head.kspace(), maps=head.maps, prior="tv").image
    assert np.allclose(image.squeeze(), np.stack([expected, 2 * expected], -1), atol=1e-3)
    assert Path("figure.png").stat().st_size


def test_bart_spokes(command, make_head):
    head = make_head((32, 32))
    spokes = head.spokes()
    write_cfl("k", head.samples(spokes).T[None])
    write_cfl("t", np.pad(spokes, [(0, 0), (0, 0), (0, 1)]).T)
    assert command("mri k.cfl --trajectory t.cfl -o image.npy --prior tv").status == 0
    assert head.error(np.load("image.npy")) < 0.12


@pytest.mark.slow
def test_fastmri_slices_are_cropped_and_compared_with_zero_filling(command, head):
    truth = np.stack([head.truth, 3 * head.truth])[:, 8:40, 5:37].astype(np.float32)
    with h5py.File("scan.h5", "w") as file:
        file["kspace"] = np.stack([head.kspace(1), 3 * head.kspace(1)])
        file["mask"] = head.kspace().any((0, 1))
        file["reconstruction_rss"] = truth
    np.save("truth.npy", truth)
    figures = command("mri scan.h5 -o a.tif --reference truth.npy --json --plot a.html").figures
    assert figures["psnr"] > figures["input_psnr"] + 10
    assert figures["missing"] == pytest.approx(1 - head.kspace().any((0, 1)).mean())
    assert np.abs(tifffile.imread("a.tif") - truth).mean() < 0.03


@pytest.mark.parametrize("axes", ["YXCZ", "ZCYX", "CSXY"])
def test_axes_name_any_order(command, head, axes):
    stack = np.stack([head.kspace(), 0 * head.kspace()])
    savemat(
        "scan.mat", {"data": stack.transpose(["SCYX".index(a) for a in axes.replace("Z", "S")])}
    )
    run = command(f"mri scan.mat --axes {axes} --prior tv")
    image = np.load("scan.reconstructed.npy")
    assert head.error(image[0]) < 0.06 and not image[1].any()
    assert "only zeros" in run.err


def test_details_are_counted_in_python_and_in_the_json(command, make_head):
    head = make_head((64, 64), 2)
    head.truth = gaussian_filter(head.truth, 1)
    head.truth[20:45:8, 24:41:8] += 0.25
    np.save("scan.npy", head.kspace(1, noise=0.05))
    found = reconstruct_mri(np.load("scan.npy")).details
    assert 0 < found == command("mri scan.npy --json").figures["details"]
    assert not reconstruct_mri(np.load("scan.npy"), keep_details=False).details


@pytest.mark.parametrize(("slices", "written"), [(10**6, 0), (9, 0), (400_000, 1)])
def test_slices_that_were_never_written_are_refused(command, slices, written):
    with h5py.File("scan.h5", "w") as file:
        shape = slices, 2, 16, 16
        file.create_dataset("kspace", shape, "c8", chunks=(1, *shape[1:]))[:written] = 1
    run = command("mri scan.h5")
    assert run.status == 2 and "never written" in run.err and run.err.count("\n") == 1


def test_a_png_says_how_it_was_scaled(command, head):
    np.save("scan.npy", 1e-5 * head.kspace())
    figures = command("mri scan.npy -o head.png --prior tv --json").figures
    assert head.error(np.asarray(Image.open("head.png")) / figures["scale"] / 1e-5) < 0.06


def test_a_folder_carries_on_past_a_bad_file(command, head):
    np.save("bad.npy", np.nan * head.kspace())
    np.save("good.npy", head.kspace())
    run = command("mri . --prior tv")
    assert run.status == 1 and "NaN" in run.out + run.err
    assert [path.name for path in Path().glob("*.reconstructed.*")] == ["good.reconstructed.npy"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("stack.npy", "--axes"),
        ("stack.npy --axes CYX", "does not fit"),
        ("stack.npy --axes SCYX -o out.png", "cannot hold"),
        ("bare.npy", "give maps"),
        ("bare.npy --maps stack.npy", "maps have shape"),
        ("bare.npy --shape big", "--shape"),
        ("photo.png", "not raw data"),
        ("echoes.cfl", "bart slice"),
    ],
)
def test_bad_input_gets_one_line(command, head, line, message):
    np.save("stack.npy", np.stack([head.kspace()[:3]] * 2))
    np.save("bare.npy", head.kspace(centre=0))
    Image.new("L", (40, 40)).save("photo.png")
    write_cfl("echoes", np.ones((8, 8, 1, 2, 1, 2, 2)))
    before = set(Path().iterdir())
    run = command(f"mri {line}")
    assert run.status == 2 and message in run.err and run.err.count("\n") == 1
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize("how", ["--coils 4 --sample 0.4", "--spokes 20"])
@pytest.mark.slow
def test_what_is_simulated_can_be_reconstructed(command, head, how):
    np.save("head.npy", head.truth)
    figures = command(f"simulate head.npy {how} --save scan --json").figures
    assert figures["psnr"] > figures["input_psnr"] + 3
    spokes = "--trajectory scan/head.trajectory.npy --shape 48,42" * ("spokes" in how)
    again = command(f"mri scan/head.kspace.npy {spokes} --reference head.npy --json").figures
    assert again["psnr"] == pytest.approx(figures["psnr"], abs=0.01)
