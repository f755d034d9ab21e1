"""The panel: its fields, and the running of a job off the interface's thread."""

from collections.abc import Sequence
from functools import partial
from threading import Event
from typing import Any

import napari
from magicgui import widgets
from napari.layers import Image, Labels
from napari.utils import notifications
from qtpy.QtCore import QCoreApplication, QObject, Signal
from superqt.utils import create_worker

import csrecover
from napari_csrecover import layers
from napari_csrecover.job import OPTICS, Job, prepare
from napari_csrecover.optics import Optics, stated_optics


class _Cancelled(Exception):
    """Raised from `progress`, which ends the restoration."""


class _Relay(QObject):
    """Carries progress from the worker's thread to the interface's."""

    progressed = Signal(int)


class RestorePanel(widgets.Container):
    def __init__(self, viewer: "napari.viewer.Viewer") -> None:
        self._viewer, self._cancelled, self._relay = viewer, Event(), _Relay()
        self._previews: list[Image] = []
        self.image = widgets.ComboBox(label="image", choices=partial(self._choices, Image))
        self.all_channels = widgets.CheckBox(
            text="all channels", tooltip="Every layer of the same size, place and file"
        )
        self.volumes = widgets.CheckBox(
            value=True, text="the last three axes are a volume", tooltip="Untick for a time series"
        )
        self.blur = widgets.ComboBox(
            label="blur", choices=["none", "automatic", *OPTICS, "from a layer"]
        )
        self.kernel = widgets.ComboBox(label="kernel", choices=partial(self._choices, Image))
        self.from_file = widgets.CheckBox(value=True, text="optics from the file")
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
        damage = (
            self.blur,
            self.kernel,
            self.from_file,
            self.aperture,
            self.wavelength,
            self.missing,
        )
        model = self.strength, self.prior, self.method, self.nonnegative
        super().__init__(
            widgets=[
                self.image,
                self.all_channels,
                self.volumes,
                *damage,
                *model,
                buttons,
                self.progress,
            ]
        )
        self._connect()
        if viewer.layers.selection.active in self.image.choices:
            self.image.value = viewer.layers.selection.active
        self._show_relevant()

    def _connect(self) -> None:
        changes = self._viewer.layers.events
        for event in changes.inserted, changes.removed:
            event.connect(self.reset_choices)
            event.connect(self._show_relevant)
        for field in self.image, self.blur, self.from_file:
            field.changed.connect(self._show_relevant)
        self.preview.clicked.connect(lambda: self._start(is_preview=True))
        self.restore.clicked.connect(lambda: self._start(is_preview=False))
        self._relay.progressed.connect(self.progress.native.setValue)
        # napari would otherwise wait for the run before it quits.
        ends = self.cancel.clicked, self.native.destroyed, QCoreApplication.instance().aboutToQuit
        for end in ends:
            end.connect(lambda *_, cancelled=self._cancelled: cancelled.set())

    def _choices(self, kind: type, _: object) -> list[tuple[str, Any]]:
        found = [layer for layer in self._viewer.layers if isinstance(layer, kind)]
        return [(layer.name, layer) for layer in found if layer not in self._previews]

    def _show_relevant(self) -> None:
        layer, has_optics = self.image.value, self.blur.value in OPTICS
        self.all_channels.visible = layer is not None and len(self._channels(layer)) > 1
        self.volumes.visible = layer is not None and layer.ndim > 2
        self.kernel.visible = self.blur.value == "from a layer"
        is_stated = has_optics and layer is not None and self._stated_optics(layer) is not None
        self.from_file.visible = is_stated
        is_asked = has_optics and not (is_stated and self.from_file.value)
        self.aperture.visible = self.wavelength.visible = is_asked

    def _channels(self, layer: Image) -> list[Image]:
        return layers.channels_with(layer, self._viewer)

    def _stated_optics(self, layer: Image) -> Optics | None:
        return stated_optics(layer, self._channels(layer))

    def _prepare(self, layer: Image, is_preview: bool) -> tuple[Job, dict[str, Any]]:
        """The job, and the arguments of the layer that will hold its result."""
        region = layers.in_sight(layer, self._viewer) if is_preview else layers.whole(layer)
        choice, optics = self.blur.value, None
        named = {"none": None, "automatic": "auto", "from a layer": self.kernel.value}
        blur = named.get(choice, choice)
        if choice in OPTICS:
            optics = self._stated_optics(layer) if self.from_file.value else None
            optics = optics or Optics(self.aperture.value, (self.wavelength.value,))
        fields = "strength", "prior", "method", "nonnegative"
        options = {name: getattr(self, name).value for name in fields}
        job = prepare(
            layer, region, self.volumes.value, blur, self.missing.value, optics, **options
        )
        settings = job.options | {
            "blur": " ".join(optics.blurs(choice)) if optics else getattr(blur, "name", blur),
            "missing": getattr(self.missing.value, "name", None),
        }
        record = {"version": csrecover.__version__, "source": layer.name, "settings": settings}
        look = layers.appearance(layer, region) | {
            "name": f"{layer.name} {'preview' if is_preview else 'restored'}",
            "metadata": {"csrecover": record},
        }
        if blur is not None:  # Deblurring gathers light into peaks, above the old limits.
            del look["contrast_limits"]
        return job, look

    def _start(self, is_preview: bool) -> None:
        layer = self.image.value
        try:
            if layer is None:
                raise csrecover.InputError("there is no image to restore; open one first")
            sources = self._channels(layer) if self.all_channels.value else [layer]
            jobs, looks = zip(*(self._prepare(one, is_preview) for one in sources), strict=True)
        except csrecover.InputError as error:
            _fail(error)
            return
        is_typed = not (self.from_file.value and all(map(self._stated_optics, sources)))
        if self.blur.value in OPTICS and len(sources) > 1 and is_typed:
            notifications.show_warning(
                f"{self.wavelength.value} nm is taken for several channels; restore them one by "
                "one to give each its own wavelength"
            )
        show = partial(self._show, is_preview, sources, looks)
        self._cancelled.clear()
        self._set_running(True)
        # superqt's worker, since napari's wrapper of it raises a TypeError when a run fails.
        slots = {"returned": show, "errored": _fail, "warned": _warn, "finished": self._finish}
        create_worker(self._run, jobs, _connect=slots, _start_thread=True)

    def _run(self, jobs: Sequence[Job]) -> list[Any]:
        return [
            job.run(lambda share, done=done: self._report((done + share) / len(jobs)))
            for done, job in enumerate(jobs)
        ]

    def _report(self, share: float) -> None:
        if self._cancelled.is_set():
            raise _Cancelled
        self._relay.progressed.emit(round(share * self.progress.native.maximum()))

    def _show(
        self,
        is_preview: bool,
        sources: Sequence[Image],
        looks: Sequence[dict[str, Any]],
        results: list[Any],
    ) -> None:
        if self._cancelled.is_set():
            return
        for old in self._previews:
            if old in self._viewer.layers:
                self._viewer.layers.remove(old)
        added = []
        for look, (pixels, findings) in zip(looks, results, strict=True):
            look["metadata"]["csrecover"]["findings"] = findings
            added.append(Image(pixels, **look))
        # A source that is added to its result would put the noise back on the screen.
        if is_preview:
            added[0].blending = "translucent_no_depth"
        else:
            for source in sources:
                source.visible &= source.blending not in ("additive", "minimum")
        self._previews = added if is_preview else []
        for layer in added:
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
