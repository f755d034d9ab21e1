"""Describes the public surface of the csrecover that is installed.

Run as a script with a release on the path, it fills the folder that is named after that release.
"""

import inspect
import json
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import typer

import csrecover
from csrecover.cli.app import app

COMMANDS = {
    "restore": "restore a.npy --prior tv --reference a.npy",
    "restore, a batch": "restore a.npy absent.npy --prior tv",
    "recover": "recover A.npy b.npy",
    "simulate": "simulate --sample 0.02",
    "simulate, an image": "simulate a.npy --prior tv",
    "methods": "methods mls",
    "mri": "mri k.npy --prior tv",
    "ct": "ct sinogram.npy --centre 8 --prior tv",
}


def parameters(function):
    """The name, kind and default of each; a default that is no plain value is given by its type."""

    def plain(default):
        is_plain = isinstance(default, str | int | float | None)
        return repr(default) if is_plain else type(default).__name__

    return [
        [one.name, one.kind.name, None if one.default is one.empty else plain(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def names():
    public = {name: getattr(csrecover, name) for name in csrecover.__all__}
    testing = vars(public.pop("testing")).items()
    public |= {
        f"testing.{name}": value
        for name, value in testing
        if name[0] != "_" and getattr(value, "__module__", "") == "csrecover.testing"
    }
    described = {}
    for name, value in public.items():
        is_made = inspect.isfunction(value) or hasattr(value, "__dataclass_fields__")
        own = vars(value) if inspect.isclass(value) else {}
        described[name] = {
            "module": getattr(value, "__module__", None),
            "parameters": parameters(value) if is_made else [],
            "members": sorted(member for member in own if member[0] != "_"),
        }
    return described


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(
            flag
            for one in command.params
            for flag in one.opts + one.secondary_opts
            if flag[0] == "-"
        )
        for name, command in commands.items()
    }


def write_inputs():
    rng = np.random.default_rng(0)
    np.save("a.npy", rng.normal(100, 5, (16, 16)))
    np.save("A.npy", np.eye(6))
    np.save("b.npy", np.eye(6)[0])
    bump = np.exp(-((np.arange(16) - 8) ** 2) / 8)
    np.save("k.npy", np.outer(bump, bump)[None] * 1j)
    np.save("sinogram.npy", np.outer(bump, np.ones(12)))


def keys_of(lines):
    return [sorted(json.loads(line)) for line in lines.splitlines()]


if __name__ == "__main__":
    import os

    here = Path(sys.argv[1]).resolve()
    os.chdir(tempfile.mkdtemp())
    write_inputs()

    def run(line):
        command = [sys.executable, "-m", "csrecover", *line.split()]
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout

    keys = {name: keys_of(run(f"{line} --json")) for name, line in COMMANDS.items()}
    surface = {"names": names(), "flags": flags(), "keys": keys}
    (here / "surface.json").write_text(json.dumps(surface, separators=(",", ":")) + "\n")
    objects = {
        "Restoration": csrecover.restore(np.eye(4), noise=0.1, prior="tv"),
        "Recovery": csrecover.recover(np.eye(3), [3, 0, 0], weight=1),
        "Result": csrecover.solve(np.sinh, np.ones(2)),
        "Method": csrecover.get_method("cgd_xz"),
        "default": csrecover.get_method(),
        "Box": csrecover.Box(0, 1),
        "MriReconstruction": csrecover.reconstruct_mri(np.load("k.npy"), prior="tv"),
        "CtReconstruction": csrecover.reconstruct_ct(np.load("sinogram.npy"), centre=8, prior="tv"),
        "FileResult": csrecover.restore_file("a.npy", "c.npy", prior="tv"),
    }
    (here / "objects.pickle").write_bytes(pickle.dumps(objects))
    run("benchmark hu2014 --method mls --out report")
    rows = Path("report/runs.csv").read_text().splitlines(keepends=True)
    (here / "runs.csv").write_text("".join(rows[:7]))
