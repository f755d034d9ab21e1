"""The command against a real scheduler and worker processes on the loopback interface."""

import json
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import tifffile

from csrecover.errors import InputError
from csrecover.files.images import read_image, write_image
from csrecover.pipeline.workers import check_shared, workers

distributed = pytest.importorskip("distributed")

# It leaves a trace of each process that runs it. Once the file that "kill-after" names exists, it
# ends the next such process in mid-task.
PLUGIN = """
import contextlib, os, pathlib, numpy, csrecover

def rule(step):
    here = pathlib.Path(__file__).parent
    (here / f"ran-{os.getpid()}").touch()
    with contextlib.suppress(FileNotFoundError):
        if os.path.exists((here / "kill-after").read_text()):
            (here / "kill-after").unlink()
            os.kill(os.getpid(), 9)
    return -step.f

@csrecover.hookimpl
def csrecover_methods():
    return [csrecover.Method("traced", rule)]

def film(exposures, gains: numpy.ndarray):
    A = csrecover.Operator(lambda x: gains * x, lambda y: gains * y, gains.shape)
    return [csrecover.Model(A, one) for one in exposures]

@csrecover.hookimpl
def csrecover_instruments():
    return {"film": film}

@csrecover.hookimpl
def csrecover_formats():
    return {".film": lambda path: numpy.fromfile(path).reshape(-1, 20, 21)}
"""
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
OPTIONS = ["--method", "traced", "--prior", "wavelet", "--noise", "10"]


def with_gaps(image):
    return np.where(np.random.default_rng(0).random(image.shape) < 0.05, np.nan, image)


def figures(run):
    unequal = {"output": None, "seconds": None}
    return [json.loads(line) | unequal for line in run.stdout.splitlines()]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        (folder / "traced_plugin.py").write_text(PLUGIN)
        info = folder / "traced_plugin-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: traced-plugin\nVersion: 1\n")
        (info / "entry_points.txt").write_text("[csrecover]\ntraced = traced_plugin\n")
        path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
        self.with_plugin = os.environ | {"PYTHONPATH": path}

    def connect(self):
        file = str(self.folder / "scheduler.json")
        self.start("scheduler", "--port", "0", "--scheduler-file", file)
        self.client = distributed.Client(scheduler_file=file, timeout=120, set_as_default=False)
        self.address = self.client.scheduler.address

    def start(self, *arguments, env=None):
        home = self.folder / f"home{len(self.processes)}"
        home.mkdir()
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        self.processes.append(
            subprocess.Popen(command, cwd=home, env=env, stderr=subprocess.DEVNULL)
        )
        return self.processes[-1]

    def add_worker(self, plugin=True):
        arguments = ["worker", self.address, "--no-nanny", "--nthreads", "1"]
        worker = self.start(*arguments, env=self.with_plugin if plugin else None)
        self.settle()
        return worker

    def settle(self):
        for _ in range(1200):
            if len(self.client.nthreads()) == sum(p.poll() is None for p in self.processes[1:]):
                return
            time.sleep(0.1)
        pytest.fail("the scheduler does not list the workers that are running")

    def restore(self, folder, *arguments, local=False, name="restore"):
        command = [sys.executable, "-m", "csrecover", name, *arguments, *OPTIONS, "--json"]
        command += [] if local else ["--scheduler", self.address]
        return subprocess.run(
            command, cwd=folder, env=self.with_plugin, capture_output=True, text=True, timeout=300
        )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.connect()
        with cluster.client:
            cluster.add_worker()
            yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_files_and_tiles_equal_the_local_ones_though_a_worker_is_killed(cluster, tmp_path, scene):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in/small.npy", with_gaps(scene(20, 21)[1]))
    tifffile.imwrite(tmp_path / "in/tiled.tif", with_gaps(scene(64, 96)[1]), compression="zlib")
    local = cluster.restore(tmp_path, "in", "--tile", "32", "-o", "local/", local=True)
    assert (local.returncode, local.stderr) == (0, "")
    for trace in cluster.folder.glob("ran-*"):
        trace.unlink()

    both = [cluster.processes[1], cluster.add_worker()]
    (cluster.folder / "kill-after").write_text(str(tmp_path / "remote/small.restored.npy"))
    remote = cluster.restore(tmp_path, "in", "--tile", "32", "-o", "remote/")
    assert (remote.returncode, remote.stderr) == (0, ""), remote.stderr
    assert {worker.poll() for worker in both} == {None, -9}
    ran = {trace.name for trace in cluster.folder.glob("ran-*")}
    assert ran == {f"ran-{worker.pid}" for worker in both}
    results = [
        {f.name: f.read_bytes() for f in (tmp_path / d).iterdir()} for d in ("local", "remote")
    ]
    assert results[0] == results[1]
    assert figures(remote) == figures(local)


@pytest.mark.slow
def test_workers_fill_one_zarr_store(cluster, tmp_path, scene):
    write_image(tmp_path / "a.zarr", scene(40, 60)[1])
    for output, local in ("local.npy", True), ("remote.zarr", False):
        run = cluster.restore(tmp_path, "a.zarr", "--tile", "32", "-o", output, local=local)
        assert (run.returncode, run.stderr) == (0, "")
    stored = read_image(tmp_path / "remote.zarr").data
    np.testing.assert_array_equal(stored, np.load(tmp_path / "local.npy"))


@pytest.mark.slow
def test_workers_run_the_instrument_and_the_reader_of_a_plugin(cluster, tmp_path, scene):
    image, gains = scene(20, 21)[1], 1 + np.indices((20, 21)).sum(0) % 2
    np.save(tmp_path / "gains.npy", gains)
    (1.0 * gains * image).tofile(tmp_path / "one.film")
    (1.0 * gains * np.stack([image, image[::-1]])).tofile(tmp_path / "two.film")
    for output, local in ("local", True), ("remote", False):
        words = ["one.film", "two.film", "--gains", "gains.npy", "-o", output]
        run = cluster.restore(tmp_path, *words, local=local, name="film")
        assert run.returncode == 0, run.stderr
    for name in "one.recovered.tif", "two.recovered.tif":
        assert (tmp_path / "local" / name).read_bytes() == (tmp_path / "remote" / name).read_bytes()
    named = pytest.raises(InputError, match=r'the worker at .* lacks the plugin "absent"')
    with named, workers(None, cluster.address, plugins=["traced-plugin", "absent"]):
        pytest.fail("the cluster was accepted")


def test_a_worker_without_the_plugin_is_named(cluster, tmp_path, scene):
    np.save(tmp_path / "a.npy", scene()[1])
    worker = cluster.add_worker(plugin=False)
    (address,) = [name for name, pid in cluster.client.run(os.getpid).items() if pid == worker.pid]
    run = cluster.restore(tmp_path, "a.npy")
    worker.kill()
    worker.wait()
    cluster.settle()
    assert run.returncode == 2
    (line,) = run.stderr.splitlines()
    assert f'the worker at {address} lacks the method "traced"' in line


def test_a_worker_without_the_prior_is_named(cluster):
    named = pytest.raises(InputError, match=r'the worker at .* lacks the prior "absent"')
    with named, workers(None, cluster.address, priors=["absent"]):
        pytest.fail("the cluster was accepted")


def test_a_path_that_a_worker_cannot_see_is_named(cluster, tmp_path):
    check_shared(cluster.client, [tmp_path])
    with pytest.raises(InputError, match=r"the worker at .* cannot see .*elsewhere"):
        check_shared(cluster.client, [tmp_path / "elsewhere"])


@pytest.mark.parametrize("listening", [True, False])
def test_a_scheduler_that_does_not_answer(restore, scene, monkeypatch, listening):
    monkeypatch.setattr("csrecover.pipeline.workers._CONNECT_SECONDS", 0.5)
    np.save("a.npy", scene()[1])
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        run = restore("a.npy", "--scheduler", address)
    assert run.status == 2
    (line,) = run.err.splitlines()
    assert f"{address} did not answer" in line
