"""Loads the best build of a Pythran kernel that this processor can run."""

import functools
import importlib
import importlib.util
import warnings
from types import ModuleType
from typing import Any

from numpy._core import _multiarray_umath  # type: ignore[attr-defined,unused-ignore]


class SlowKernelWarning(RuntimeWarning):
    """A kernel was not compiled. Its results are the same, but it is hundreds of times slower."""


@functools.cache
def load_kernel(name: str) -> Any:
    """The module ``name``: its AVX2 build if there is one and it can run here, else the portable one."""
    features = getattr(_multiarray_umath, "__cpu_features__", {})
    # The build also uses BMI2, which came to processors together with AVX2 and FMA3.
    wide = all(features.get(feature) for feature in ("AVX2", "FMA3", "POPCNT"))
    module = importlib.import_module(
        f"{name}_avx2" if wide and importlib.util.find_spec(f"{name}_avx2") else name
    )
    if not is_compiled(module):
        warnings.warn(
            f"{name} is not compiled, so it runs hundreds of times slower. "
            "Install a C++ compiler, then reinstall hero-monitor.",
            SlowKernelWarning,
            stacklevel=2,
        )
    return module


def is_compiled(kernel: ModuleType) -> bool:
    return hasattr(kernel, "__pythran__")
