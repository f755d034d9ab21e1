"""One self-contained HTML page that compares an array before and after."""

from importlib import resources
from pathlib import Path

import jinja2

from csrecover.engine.step import Vector
from csrecover.files.atomic import atomic_file
from csrecover.pipeline.page_views import views_of


def write_page(
    path: str | Path, before: Vector, after: Vector, channel_axis: int | None, title: str
) -> None:
    """The arrays have one to three spatial axes, and `after` may be an enlargement of `before`.

    Complex values are shown by their magnitude, and three channels of an image as RGB.
    """
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source), autoescape=True, trim_blocks=True
    )
    page = environment.get_template("page.html.jinja").render(
        title=title, views=views_of(before, after, channel_axis)
    )
    with atomic_file(path) as file:
        # A file's name may hold bytes that are no characters.
        file.write(page.encode("utf-8", errors="replace"))


def _source(name: str) -> str:
    return (resources.files(__package__) / name).read_text("utf-8")
