"""Runs a Pythran kernel in each of its forms: as plain Python, and in every compiled build."""

import functools
import importlib
import importlib.util

import pytest

from hero_core import is_compiled, load_kernel
from support import ROOT, missing

AVX2_REQUEST = "# also build for avx2"


def kernel_builds(name):
    """The builds that the source of the kernel ``name`` asks for, to parametrize a test with."""
    wide = AVX2_REQUEST in _source(name).read_text(encoding="utf-8")
    return ["interpreted", "portable", *(["avx2"] if wide else [])]


@functools.cache
def kernel_build(name, build):
    """The kernel's module. Keep the input small for ``interpreted``."""
    if build == "interpreted":
        spec = importlib.util.spec_from_file_location(f"{name}_interpreted", _source(name))
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
    module = load_kernel(name) if build == "avx2" else importlib.import_module(name)
    if not is_compiled(module):
        missing(f"{name} is not compiled")
    if build == "avx2" and not module.__name__.endswith("_avx2"):
        pytest.skip("this machine has no AVX2 build that it can run")
    return module


def use_build(monkeypatch, plugin_module, build):
    """Make ``plugin_module`` get this build whenever it calls `load_kernel`."""
    monkeypatch.setattr(plugin_module, "load_kernel", lambda name: kernel_build(name, build))


def _source(name):
    return ROOT.joinpath("plugins", *name.split(".")[1:]).with_suffix(".py")
