import math
import os
import subprocess
import sys

import pytest

from evrecon.jit import fast_kernel, kernel

PROGRAM = """
from evrecon.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), len(double.signatures))
"""


@pytest.mark.parametrize("decorator", [kernel, fast_kernel])
def test_nan_and_division_by_zero_follow_ieee(decorator):
    namespace = {"math": math}  # Without a file there is no cache for the two to share.
    exec("def ratio(a, b): return a / b, math.isnan(a / b)", namespace)
    ratio = decorator(namespace["ratio"])
    assert ratio(1.0, 0.0) == (math.inf, False)
    assert ratio(0.0, 0.0)[1]


def test_a_cached_kernel_loads_without_the_compiler(tmp_path):
    (tmp_path / "program.py").write_text(
        PROGRAM + "import sys; print('numba.np.arraymath' in sys.modules)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "0"}
    for compiles in (b"True", b"False"):
        output = subprocess.check_output([sys.executable, tmp_path / "program.py"], env=environment)
        assert output.split() == [b"42", b"1", compiles]


@pytest.mark.parametrize("writable", [True, False])
def test_kernels_run_whether_or_not_a_cache_can_be_written(tmp_path, writable):
    (tmp_path / "program.py").write_text(PROGRAM)
    for blocked in ("__pycache__", "home"):  # A file in a folder's place stops even root.
        (tmp_path / blocked).touch()
    home = str(tmp_path / "home")
    environment = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_DISABLE_JIT": "0"}
    environment["NUMBA_CACHE_DIR"] = str(tmp_path / "cache") if writable else home
    output = subprocess.check_output([sys.executable, tmp_path / "program.py"], env=environment)
    assert output.split() == [b"42", b"1"]
    assert any(tmp_path.rglob("*.nbi")) == writable
