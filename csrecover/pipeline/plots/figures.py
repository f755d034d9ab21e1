"""Figures that commands draw with --plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from csrecover.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from csrecover.engine.step import Vector

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
LONGEST_SIDE = 1600


def check_figure(path: Path, force: bool, may_be_page: bool = False) -> None:
    """Refuse, before the work starts, a figure that could not be saved."""
    from csrecover.files.atomic import check_output

    if path.suffix.lower() not in _FORMATS and not (may_be_page and is_page(path)):
        endings = ".html, " * may_be_page + ".png, .pdf or .svg"
        raise InputError(f"{path}: cannot draw a figure in this format; end it in {endings}")
    check_output(path, force=force)


def is_page(path: Path) -> bool:
    return path.suffix.lower() in (".html", ".htm")


def save_figure(figure: "Figure", path: Path) -> None:
    from csrecover.files.atomic import atomic_file

    with atomic_file(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)


def draw_comparison(
    path: Path,
    pictures: Sequence[tuple[str, "Vector"]],
    histories: Sequence[tuple[str, "Vector"]],
    channel_axis: int | None,
    by_products: Mapping[str, "Vector"] | None = None,
    ringed: "Vector | tuple[()]" = (),
) -> None:
    """Titled pictures on the intensity scale of the last, any by-products, and the convergence.

    The rows and columns in `ringed` are marked in the last picture.
    """
    import numpy as np
    from matplotlib.figure import Figure

    views = [(title, view_of(picture, channel_axis)) for title, picture in pictures]
    limits = [np.nanpercentile(views[-1][1], [0.05, 99.95])] * len(views)
    for title, values in (by_products or {}).items():
        views.append((title, view_of(values, None)))
        limits.append(np.array([0, views[-1][1].max()]))
    count = len(views) + 1
    columns = count if count <= 4 else 3
    rows = -(-count // columns)
    figure = Figure(figsize=(4 * columns, 4.1 * rows), layout="constrained")
    for index, ((title, view), (low, high)) in enumerate(zip(views, limits, strict=True), start=1):
        axes = figure.add_subplot(rows, columns, index)
        axes.set_title(title, parse_math=False)
        if view.ndim == 1:
            axes.plot(view, linewidth=0.8)
        else:
            shown = np.clip((np.nan_to_num(view, nan=low) - low) / ((high - low) or 1), 0, 1)
            axes.imshow(shown, cmap="gray", vmin=0, vmax=1)
            axes.set_axis_off()
            if index == len(pictures) and len(ringed):
                y, x = np.transpose(ringed)
                axes.scatter(x, y, s=70, c="none", edgecolors="orange")
    _draw_convergence(figure.add_subplot(rows, columns, count), histories)
    save_figure(figure, path)


def _draw_convergence(axes: "Axes", histories: Sequence[tuple[str, "Vector"]]) -> None:
    import numpy as np

    if not any(np.size(history) for _, history in histories):
        axes.text(
            0.5, 0.5, "no iterations:\nevery step had a closed form", ha="center", va="center"
        )
        axes.set_axis_off()
        return
    for label, history in histories:
        evaluations, residuals = np.reshape(history, (-1, 2)).T
        # An exact solution has no place on a logarithmic axis.
        floor = 1e-3 * residuals[residuals > 0].min(initial=1.0)
        axes.semilogy(evaluations, np.maximum(residuals, floor), ".-", markersize=3, label=label)
    axes.set(title="convergence, stage by stage", xlabel="evaluations of F", ylabel="residual")
    if len(histories) > 1:
        for text in axes.legend().get_texts():
            text.set_parse_math(False)


def view_of(picture: Any, channel_axis: int | None) -> "Vector":
    """A curve, a grey picture or an RGB one: the middle slice of a stack, thinned if huge."""
    import numpy as np

    colour = False
    if channel_axis is not None:
        picture = np.moveaxis(picture, channel_axis, -1)
        colour = picture.shape[-1] == 3 and picture.ndim > 2
        picture = picture if colour else picture[..., 0]
    while picture.ndim > 2 + colour:
        picture = picture[len(picture) // 2]
    if picture.ndim > 1:
        step = -(-max(picture.shape) // LONGEST_SIDE)
        picture = picture[::step, ::step]
    picture = np.asarray(picture)
    return (np.abs(picture) if np.iscomplexobj(picture) else picture).astype(float)
