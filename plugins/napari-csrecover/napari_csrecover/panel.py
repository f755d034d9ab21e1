"""The panel: its fields, and the running of a job off the interface's thread."""

from functools import partial
from threading import Event
from typing import Any

import napari
import numpy as np
from magicgui import widgets
from napari.layers import Image, Labels
from napari.utils import notifications
from qtpy.QtCore import QCoreApplication, QObject, Signal
from superqt.utils import create_worker

import csrecover
from napari_csrecover import layers
from napari_csrecover.job import OPTICS, prepare


class _Cancelled(Exception):
    """Raised from `progress`, which ends the restoration."""


class _Relay(QObject):
    """Carries progress from the worker's thread to the interface's."""

    progressed = Signal(int)


class RestorePanel(widgets.Container):
    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        self._viewer, self._cancelled, self._relay = viewer, Event(), _Relay()
        self._preview: Image | None = None
        self.image = widgets.ComboBox(label="image", choices=partial(self._choices, Image))
        self.volumes = widgets.CheckBox(
            value=True, text="the last three axes are a volume", tooltip="Untick for a time series"
        )
        self.blur = widgets.ComboBox(
            label="blur", choices=["none", "automatic", *OPTICS, "from a layer"]
        )
        self.kernel = widgets.ComboBox(label="kernel", choices=partial(self._choices, Image))
        self.aperture = widgets.FloatSpinBox(label="NA", value=1.4, min=0.05, max=1.7, step=0.05)
        self.wavelength = widgets.SpinBox(label="emission, nm", value=520, min=200, max=2000)
        self.missing = widgets.ComboBox(
            label="missing pixels",
            choices=partial(self._choices, Labels),
            nullable=True,
            tooltip="A labels layer, painted over the pixels to fill in",
        )
        self.strength = widgets.FloatSpinBox(
            label="strength", value=1.0, min=0.1, max=10, step=0.1, tooltip="More is smoother"
        )
        self.prior = widgets.ComboBox(label="prior", choices=csrecover.prior_names())
        self.method = widgets.ComboBox(
            label="method", choices=csrecover.method_names(), value=csrecover.get_method().name
        )
        self.nonnegative = widgets.CheckBox(text="keep at or above zero")
        self.preview = widgets.PushButton(text="Preview", tooltip="Restore only what is in sight")
        self.restore = widgets.PushButton(text="Restore")
        self.cancel = widgets.PushButton(text="Cancel", enabled=False)
        self.progress = widgets.ProgressBar(label="progress", value=0, max=100)
        buttons = widgets.Container(
            widgets=[self.preview, self.restore, self.cancel], layout="horizontal", labels=False
        )
        buttons.margins = 0, 0, 0, 0
        damage = self.blur, self.kernel, self.aperture, self.wavelength, self.missing
        model = self.strength, self.prior, self.method, self.nonnegative
        super().__init__(
            widgets=[self.image, self.volumes, *damage, *model, buttons, self.progress]
        )
        self._connect()
        if viewer.layers.selection.active in self.image.choices:
            self.image.value = viewer.layers.selection.active
        self._show_relevant()

    def _connect(self) -> None:
        changes = self._viewer.layers.events
        for event in changes.inserted, changes.removed:
            event.connect(self.reset_choices)
        self.image.changed.connect(self._show_relevant)
        self.blur.changed.connect(self._show_relevant)
        self.preview.clicked.connect(lambda: self._start(is_preview=True))
        self.restore.clicked.connect(lambda: self._start(is_preview=False))
        self._relay.progressed.connect(self.progress.native.setValue)
        # napari would otherwise wait for the run before it quits.
        ends = self.cancel.clicked, self.native.destroyed, QCoreApplication.instance().aboutToQuit
        for end in ends:
            end.connect(lambda *_, cancelled=self._cancelled: cancelled.set())

    def _choices(self, kind: type, _: object) -> list[tuple[str, Any]]:
        found = [layer for layer in self._viewer.layers if isinstance(layer, kind)]
        return [(layer.name, layer) for layer in found if layer != self._preview]

    def _show_relevant(self) -> None:
        self.volumes.visible = self.image.value is not None and self.image.value.ndim > 2
        self.kernel.visible = self.blur.value == "from a layer"
        self.aperture.visible = self.wavelength.visible = self.blur.value in OPTICS

    def _chosen_blur(self) -> Image | str | None:
        choice = self.blur.value
        if choice in OPTICS:
            return f"{choice}:{self.aperture.value:g},{self.wavelength.value}"
        return {"none": None, "automatic": "auto", "from a layer": self.kernel.value}[choice]

    def _start(self, is_preview: bool) -> None:
        layer = self.image.value
        try:
            if layer is None:
                raise csrecover.InputError("there is no image to restore; open one first")
            region = layers.in_sight(layer, self._viewer) if is_preview else layers.whole(layer)
            job = prepare(
                layer,
                region,
                self.volumes.value,
                self._chosen_blur(),
                self.missing.value,
                strength=self.strength.value,
                prior=self.prior.value,
                method=self.method.value,
                nonnegative=self.nonnegative.value,
            )
        except csrecover.InputError as error:
            _fail(error)
            return
        name = f"{layer.name} {'preview' if is_preview else 'restored'}"
        show = partial(self._show, is_preview, name=name, **layers.appearance(layer, region))
        self._cancelled.clear()
        self._set_running(True)
        # superqt's worker, since napari's wrapper of it raises a TypeError when a run fails.
        slots = {"returned": show, "errored": _fail, "warned": _warn, "finished": self._finish}
        create_worker(job.run, self._report, _connect=slots, _start_thread=True)

    def _report(self, share: float) -> None:
        if self._cancelled.is_set():
            raise _Cancelled
        self._relay.progressed.emit(round(share * self.progress.native.maximum()))

    def _show(self, is_preview: bool, result: np.ndarray, **appearance: Any) -> None:
        if self._cancelled.is_set():
            return
        if self._preview in self._viewer.layers:
            self._viewer.layers.remove(self._preview)
        layer = Image(result, **appearance)
        self._preview = layer if is_preview else None
        self._viewer.add_layer(layer)

    def _finish(self) -> None:
        self._set_running(False)

    def _set_running(self, running: bool) -> None:
        self.preview.enabled = self.restore.enabled = not running
        self.cancel.enabled = running
        self.progress.value = 0


def _fail(error: Exception) -> None:
    if isinstance(error, csrecover.InputError):
        notifications.show_error(str(error))
    elif not isinstance(error, _Cancelled):
        notice = notifications.Notification.from_exception(error)
        notifications.notification_manager.dispatch(notice)


def _warn(shown: tuple) -> None:
    """`shown` holds the arguments of `warnings.showwarning`."""
    if isinstance(shown[0], UserWarning):
        notifications.show_warning(str(shown[0]))
