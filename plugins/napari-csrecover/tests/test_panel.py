"""The panel in a real viewer. Without a screen, run these under xvfb-run."""

import threading

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers._source import layer_source
from napari.utils.notifications import notification_manager
from napari_csrecover import job, layers
from scipy import ndimage

import csrecover

RNG = np.random.default_rng(0)
CLEAN = 100 + 50 * np.kron(RNG.random((8, 10)), np.ones((12, 12)))
NOISY = CLEAN + RNG.normal(0, 5, CLEAN.shape)


@pytest.fixture
def viewer(make_napari_viewer):
    return make_napari_viewer(show=True)


@pytest.fixture
def panel(viewer):
    _, panel = viewer.window.add_plugin_dock_widget("napari-csrecover", "Restore")
    panel.prior.value = "tv"
    return panel


@pytest.fixture
def press(panel, qtbot):
    def press(button):
        button.native.click()
        qtbot.waitUntil(lambda: panel.restore.enabled, timeout=120_000)

    return press


@pytest.fixture
def notices():
    seen = []
    notification_manager.notification_ready.connect(note := lambda notice: seen.append(notice))
    yield seen
    notification_manager.notification_ready.disconnect(note)


@pytest.fixture
def calls(monkeypatch):
    """Takes the place of `restore`, and keeps what it was given."""
    given = []

    def restore(image, **options):
        given.append({"image": image, "thread": threading.current_thread(), **options})
        return csrecover.Restoration(image + 1, True, 0.5, 0, 0, "", "", np.zeros((1, 2)))

    monkeypatch.setattr(csrecover, "restore", restore)
    return given


def test_the_result_is_the_librarys_and_lies_where_its_source_does(viewer, panel, press):
    source = viewer.add_image(NOISY, scale=(0.2, 0.3), translate=(5, 7), units="um", name="cells")
    panel.strength.value, panel.method.value = 1.5, "cgd_xz"
    press(panel.restore)
    result = viewer.layers["cells restored"]
    expected = csrecover.restore(NOISY, strength=1.5, prior="tv", method="cgd_xz").image
    np.testing.assert_array_equal(result.data, expected)
    np.testing.assert_allclose(result.extent.world, source.extent.world)
    assert result.units == source.units and panel.image.value == source


def test_a_kernel_layer_and_painted_pixels(viewer, panel, press):
    damaged = ndimage.uniform_filter(CLEAN, 5) + RNG.normal(0, 0.3, CLEAN.shape)
    damaged[40:43, 20:80] = 0
    viewer.add_image(damaged, scale=(0.1, 0.1), translate=(1, 2))
    kernel = viewer.add_image(np.ones((5, 5)))
    labels = viewer.add_labels(np.zeros((140, 160), np.uint8), scale=(0.1, 0.1))
    labels.data[50:53, 40:100] = 2
    panel.blur.value, panel.kernel.value, panel.missing.value = "from a layer", kernel, labels
    press(panel.restore)
    blurred = ndimage.uniform_filter(CLEAN, 5)
    assert np.std(viewer.layers[-1].data - CLEAN) < 0.7 * np.std(blurred - CLEAN)


@pytest.mark.parametrize(
    ("choice", "blur"), [("widefield", "widefield:1.4,520"), ("automatic", "auto")]
)
def test_optics_get_micrometres_and_time_is_gone_through(viewer, panel, press, calls, choice, blur):
    viewer.add_image(np.zeros((2, 5, 8, 9)), scale=(3, 200, 65, 65), units=("s", "nm", "nm", "nm"))
    panel.blur.value = choice
    press(panel.restore)
    assert [(call["image"].shape, call["blur"]) for call in calls] == [((5, 8, 9), blur)] * 2
    assert calls[0]["spacing"] == pytest.approx([0.2, 0.065, 0.065])
    assert calls[0]["thread"] is not threading.main_thread()


def test_colours_keep_their_type_and_opacity(viewer, panel, press, calls):
    image = RNG.integers(0, 200, (40, 50, 4), np.uint8)
    viewer.add_image(image, rgb=True)
    press(panel.restore)
    result = viewer.layers[-1]
    assert result.rgb and result.data.dtype == np.uint8 and calls[0]["channel_axis"] == -1
    np.testing.assert_array_equal(result.data, image + np.array([1, 1, 1, 0]))


@pytest.mark.parametrize("multiscale", [False, True])
def test_a_preview_covers_what_is_in_sight(viewer, panel, press, calls, multiscale):
    stack = RNG.random((20, 400, 400))
    data = [stack, stack[:, ::2, ::2]] if multiscale else stack
    source = viewer.add_image(data, scale=(2, 0.5, 0.5), translate=(0, 10, 20))
    viewer.dims.set_current_step(0, 11)
    viewer.scene.camera.center, viewer.scene.camera.zoom = source.data_to_world((11, 300, 100)), 40
    press(panel.preview)
    press(panel.preview)
    (preview,) = viewer.layers[1:]
    z, y, x = np.round(source.world_to_data(preview.data_to_world((0, 0, 0)))).astype(int)
    depth, height, width = preview.data.shape
    assert (z, depth) == (11, 1) and y < 300 < y + height < y + 100 and x < 100 < x + width < 200
    np.testing.assert_array_equal(preview.data[0], stack[z, y : y + height, x : x + width] + 1)
    assert len(calls[0]["image"]) > 1 and preview not in panel.image.choices


def test_progress_shows_and_cancel_leaves_no_layer(viewer, panel, qtbot, notices):
    viewer.add_image(np.tile(NOISY, (300, 1, 1)))
    panel.volumes.value = False
    panel.restore.native.click()
    qtbot.waitUntil(lambda: panel.progress.value > 0, timeout=120_000)
    panel.cancel.native.click()
    qtbot.waitUntil(lambda: panel.restore.enabled, timeout=120_000)
    assert len(viewer.layers) == 1 and not notices


def test_errors_are_notifications(viewer, panel, press, notices):
    press(panel.restore)
    viewer.add_image(np.zeros((4, 20, 20)))
    panel.prior.value = "nonlocal"
    press(panel.restore)
    panel.blur.value = "confocal"
    press(panel.restore)
    assert [str(notice.severity) for notice in notices] == ["error"] * 3
    assert "set the scale" in notices[2].message
    assert "no image" in notices[0].message and "is for 2-D images" in notices[1].message


def test_doubts_are_notifications(viewer, panel, press, notices, monkeypatch):
    restore = csrecover.restore

    def with_useless_prior(image, **options):
        return restore(image, **options | {"prior": lambda image, sigma: 3 * image})

    monkeypatch.setattr(csrecover, "restore", with_useless_prior)
    viewer.add_image(NOISY)
    press(panel.restore)
    assert any("may be poor" in notice.message for notice in notices)


def test_layers_in_different_units_coincide():
    viewer = ViewerModel()
    coarse = viewer.add_image(np.ones((64, 64)), scale=(0.1, 0.1), translate=(1, 2), units="um")
    placing = {"scale": (100, 100), "translate": (1000, 2000), "units": "nm"}
    fine = viewer.add_image(np.ones((64, 64)), **placing)
    marks = np.zeros((64, 64), np.uint8)
    marks[10:20, 30:35] = 1
    labels = viewer.add_labels(marks, **placing)
    np.testing.assert_array_equal(layers.painted(labels, coarse, layers.whole(coarse)), marks)
    viewer.reset_view()
    viewer.scene.camera.zoom *= 4
    assert layers.in_sight(coarse, viewer) == layers.in_sight(fine, viewer) != layers.whole(fine)


def test_pixel_sizes_are_compared_in_one_unit(recwarn):
    viewer = ViewerModel()
    image = viewer.add_image(np.ones((4, 9, 9)), scale=(0.3, 65, 65), units=("pixel", "nm", "nm"))
    assert layers.micrometres(image, 3) == pytest.approx([0.3, 0.065, 0.065])
    for size, is_doubted in (0.065, False), (0.13, True):
        kernel = viewer.add_image(np.ones((3, 3)), scale=(size, size), units="um")
        job.prepare(image, layers.whole(image), True, kernel, None)
        assert any("other pixel sizes" in str(one.message) for one in recwarn) == is_doubted


def test_all_channels_keep_their_blending_and_record_what_was_done(viewer, panel, press, calls):
    sources = viewer.add_image(np.stack([NOISY, 2 * NOISY]), channel_axis=0, name=["a", "b"])
    panel.all_channels.value, panel.strength.value = True, 2
    press(panel.restore)
    result = viewer.layers["b restored"]
    assert len(calls) == 2 and result.blending == "additive" and not sources[1].visible
    assert result.contrast_limits == sources[1].contrast_limits
    record = result.metadata["csrecover"]
    assert (record["settings"]["strength"], record["findings"][0]["noise"]) == (2, 0.5)


def test_deblurring_gets_fresh_contrast_limits(viewer, panel, press, calls):
    viewer.add_image(NOISY, contrast_limits=(0, 110))
    panel.blur.value = "automatic"
    press(panel.restore)
    assert viewer.layers[-1].contrast_limits[1] == pytest.approx(NOISY.max() + 1)


@pytest.mark.parametrize("channel_axis", [None, 0])
def test_the_optics_come_from_the_file(viewer, panel, press, calls, tmp_path, channel_axis):
    sizes = " ".join(f'PhysicalSize{a}="{n}"' for a, n in zip("ZYX", (0.3, 0.1, 0.1), strict=True))
    xml = f"""<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
        <Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.8"/></Instrument>
        <Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" {sizes}
        SizeX="9" SizeY="8" SizeZ="5" SizeC="2" SizeT="1">
        <Channel ID="Channel:0" EmissionWavelength="460" SamplesPerPixel="1"/>
        <Channel ID="Channel:1" EmissionWavelength="670" SamplesPerPixel="1"/>
        <TiffData/></Pixels></Image></OME>"""
    path, pages = tmp_path / "a.ome.tif", np.ones((10, 8, 9), "u2")
    tifffile.imwrite(path, pages, description=xml, metadata=None, photometric="minisblack")
    with layer_source(path=str(path)):
        viewer.add_image(tifffile.imread(path), channel_axis=channel_axis)
    panel.blur.value, panel.all_channels.value = "confocal", True
    assert panel.from_file.visible and not panel.aperture.visible
    press(panel.restore)
    assert [call["blur"] for call in calls] == ["confocal:0.8,460", "confocal:0.8,670"]
    assert calls[1]["spacing"] == [0.3, 0.1, 0.1]
