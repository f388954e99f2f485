"""The cache of compiled kernels, from fresh processes."""

import os
import shutil
import sys

import pytest

from service.stats.compiled.cache import cache_folder

LOAD = """
from service.kernels import load_kernels
from service.stats.compiled.cache import is_writable
from service.stats.compiled.jit import KERNELS
load_kernels()
print(is_writable(), sum(len(kernel.stats.cache_misses) for kernel in KERNELS))
"""


def output_of(process):
    assert process.wait(600) == 0, process.output()
    return process.output().strip()


def test_a_read_only_cache_is_used(kernels, processes):
    if os.geteuid() == 0 and not shutil.which("setpriv"):
        pytest.skip("Root can write anywhere, and setpriv is not there to stop it.")
    bound_by_permissions = ("setpriv", "--bounding-set", "-dac_override") if os.geteuid() == 0 else ()
    copy = shutil.copytree(cache_folder(), processes.folder / "cache" / cache_folder().name)
    copy.chmod(0o555)
    process = processes.start(*bound_by_permissions, sys.executable, "-c", LOAD, MIDCOURSE_CACHE_DIR=copy.parent)

    assert output_of(process) == "False 0"


def test_a_cache_that_is_complete_for_one_processor_is_not_for_another(kernels, processes):
    (processes.folder / cache_folder().name).mkdir()
    (processes.folder / cache_folder().name / "complete").touch()
    ask = (sys.executable, "-c", "from service.kernels import is_compiled; print(is_compiled())")

    assert output_of(processes.start(*ask, MIDCOURSE_CACHE_DIR=processes.folder)) == "True"
    assert output_of(processes.start(*ask, MIDCOURSE_CACHE_DIR=processes.folder, NUMBA_CPU_NAME="generic")) == "False"
