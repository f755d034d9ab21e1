"""No run changes its input, or takes away the folder that the user is in."""

from pathlib import Path

import pytest

from csrecover import InputError
from csrecover.files.atomic import OWN_FOLDER, atomic_folder, check_output
from csrecover.files.images import write_image

TV = ["--prior", "tv", "--noise", "1"]


@pytest.fixture
def store(command, rng):
    """A store with an image of its own inside, as labels are kept."""
    for name in "a.zarr", "inner.zarr":
        write_image(name, rng.normal(100, 1, (16, 16)))
    Path("a.zarr/labels").mkdir()
    Path("inner.zarr").rename("a.zarr/labels/cells")
    before = set(Path("a.zarr").rglob("*"))
    yield
    assert set(Path("a.zarr").rglob("*")) == before


@pytest.mark.parametrize(("part", "label"), [("0", "0"), ("labels/cells", "labels_cells")])
def test_the_result_of_a_part_lies_beside_the_store(command, store, part, label):
    assert command("restore", f"a.zarr/{part}", *TV).status == 0
    assert Path(f"a.{label}.restored.zarr").is_dir()


@pytest.mark.parametrize("output", ["-o a.zarr/b.tif", "-o a.zarr/new/", "--plot a.zarr/b.png"])
@pytest.mark.parametrize("source", ["a.zarr", "a.zarr/labels/cells"])
def test_nothing_is_written_inside_the_store(command, store, source, output):
    done = command("restore", source, *output.split(), *TV)
    assert done.status == 2 and "inside the input" in done.err


@pytest.mark.parametrize("source", ["direct", "folder", "folder/ser", "through", "linked/ser"])
def test_an_input_that_is_reached_through_a_link_is_not_replaced(tmp_path, source):
    for name in "out/raw", "folder":
        (tmp_path / name).mkdir(parents=True)
    for name in f"out/{OWN_FOLDER}", "out/raw/ser", "elsewhere":
        (tmp_path / name).touch()
    links = {"direct": "out/raw/ser", "folder/ser": "../out/raw/ser", "linked": "out/raw"}
    for name, target in {**links, "through": "out/hop", "out/hop": "../elsewhere"}.items():
        (tmp_path / name).symlink_to(target)
    check_output(tmp_path / "out", force=True, inputs=[tmp_path / "elsewhere"])
    with pytest.raises(InputError, match="holds an input"):
        check_output(tmp_path / "out", force=True, inputs=[tmp_path / source])


def test_the_current_folder_is_filled_and_never_removed(tmp_path, monkeypatch):
    (tmp_path / "out").mkdir()
    monkeypatch.chdir(tmp_path / "out")
    for name in "first", "second":
        with atomic_folder(Path()) as folder:
            (folder / OWN_FOLDER).touch()
            (folder / name).mkdir()
        assert {path.name for path in Path().iterdir()} == {OWN_FOLDER, name}
        assert [path.name for path in tmp_path.iterdir()] == ["out"]
    monkeypatch.chdir("second")
    with pytest.raises(InputError, match="holds the current folder"):
        check_output("..", force=True, is_folder=True)
