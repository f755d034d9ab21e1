"""Makes screenshot.png: `xvfb-run -a -s "-screen 0 1400x900x24" python screenshot.py`."""

from pathlib import Path

import napari
import numpy as np
from qtpy.QtTest import QTest
from skimage import data

clean = data.immunohistochemistry()
noisy = (clean + np.random.default_rng(0).normal(0, 25, clean.shape)).clip(0, 255).astype(np.uint8)
viewer = napari.Viewer()
viewer.window.resize(1200, 720)
viewer.add_image(noisy, name="glands")
_, panel = viewer.window.add_plugin_dock_widget("napari-csrecover", "Restore")

camera = viewer.scene.camera
camera.center, camera.zoom = (220, 250), 5
QTest.qWait(1000)
panel.preview.native.click()
while not panel.preview.enabled:
    QTest.qWait(100)
# Step back, so that the preview is seen among its noisy surroundings.
camera.zoom = 3
QTest.qWait(1000)
viewer.screenshot(str(Path(__file__).with_name("screenshot.png")), canvas_only=False, flash=False)
viewer.close()
