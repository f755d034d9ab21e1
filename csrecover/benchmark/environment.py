"""The software and the machine that a run was made on, as a paper should state them."""

import os
import platform
import re
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from csrecover.methods.plugins import BUILT_IN
from csrecover.methods.registry import package_of


@cache
def versions(method: str) -> str:
    packages = dict.fromkeys([BUILT_IN, package_of(method), "numpy", "scipy"])
    parts = [f"{package} {metadata.version(package)}" for package in packages]
    machine = f"{platform.system()} {platform.machine()}"
    processor = f"{_processor()}, {os.cpu_count()} logical cores"
    return "; ".join([*parts, f"Python {platform.python_version()}", machine, processor])


@cache
def _processor() -> str:
    """On Linux and macOS, `platform.processor` gives only the architecture."""
    with suppress(OSError, subprocess.SubprocessError):
        if platform.system() == "Darwin":
            asked = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.check_output(asked, text=True).strip()
        if found := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.M):
            return " ".join(found[1].split())
    return platform.processor() or "an unnamed processor"
