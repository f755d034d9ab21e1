import os
import sys
import textwrap
import warnings

import pytest

from csrecover.benchmark.suites import registry as suites
from csrecover.cli import registry as commands
from csrecover.cli.app import main
from csrecover.files import formats
from csrecover.methods import plugins, registry
from csrecover.recovery.priors import registry as priors


def forget_plugins():
    plugins.installed.cache_clear()
    for module in (registry, suites, priors, formats, commands):
        module.registered.cache_clear()


@pytest.fixture
def install(tmp_path, tmp_path_factory, monkeypatch):
    """Lay a one-module plugin out as pip would, for this process and its children."""
    site, modules = tmp_path / "site", []
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))

    def install(name, source):
        info = site / f"{name}-1.0.dist-info"
        info.mkdir(parents=True, exist_ok=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[csrecover]\n{name} = {name}\n")
        code = "import csrecover\n" + textwrap.dedent(source)
        (site / f"{name}.py").write_text(code, encoding="utf-8")
        monkeypatch.syspath_prepend(site)
        monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
        modules.append(name)
        sys.modules.pop(name, None)
        forget_plugins()

    yield install
    for name in modules:
        sys.modules.pop(name, None)
    forget_plugins()


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the command in this process; gives its exit status, stdout and stderr."""

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["csrecover", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as caught:
            main()
        return caught.value.code, *capsys.readouterr()

    return command
