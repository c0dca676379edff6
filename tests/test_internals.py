"""Other libraries' private names stand in one module, are reached late, and can each be done without."""

import ast
import ctypes
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import bayescov as bc
from bayescov import internals

PACKAGE = Path(bc.__file__).parent
# Beside any name with an underscore, these are the insides of other libraries.
INSIDE = ("numba.core", "pytensor.link", "xarray.core", "pandas.core", "numpy.core", "scipy.special.cython_special")
FIELDS = {"__pyx_capi__", "compiled_logp_func", *(name for _, name in internals.NAMES.values())} - {"indexing"}


def private_names(source):
    tree, foreign = ast.parse(source), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                path = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                if not path.startswith(("bayescov", "__future__", "os")):
                    foreign.add(alias.asname or alias.name.partition(".")[0])
                    if "._" in path or path.startswith(INSIDE) or alias.name in FIELDS:
                        yield path
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            hidden = node.attr.startswith("_") and not node.attr.endswith("__") and "(" not in ast.unparse(node)
            if node.attr in FIELDS or (hidden and ast.unparse(node).partition(".")[0] in foreign):
                yield node.attr


def test_no_other_module_names_them():
    others = (path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "internals.py")
    assert [(path.name, name) for path in others for name in private_names(path.read_text("utf-8"))] == []


@pytest.mark.parametrize(
    "source",
    [
        "from pymc.distributions.transforms import _default_transform",
        "def f():\n    from xarray.core import indexing",
        "import pymc as pm\npm.distributions.transforms._anything",
        "compiled.compiled_logp_func",
    ],
)
def test_one_is_found_however_it_is_reached(source):
    assert list(private_names(source))


@pytest.mark.parametrize("key", internals.NAMES)
def test_each_is_there_today(key):
    assert internals._found(key) is not None


@pytest.mark.filterwarnings("ignore:.*slower")
@pytest.mark.parametrize("key", internals.NAMES)
def test_a_fit_is_the_same_without_one(key, us_cases, quick_fit, usual, monkeypatch):
    monkeypatch.setitem(internals.NAMES, key, (internals.NAMES[key][0], "renamed"))
    np.testing.assert_allclose(short_fit(quick_fit, us_cases), usual, rtol=1e-6)


def short_fit(quick_fit, cases):
    model = bc.SIHC(priors={"D_H": "Gamma(9, 1, upper=20)"}, fixed={"alpha0": 0.43, "m": 26, "D_C": 5.1})
    return quick_fit(model, cases.between(end="2020-03-28"), draws=5, tune=10, chains=1).idata.posterior["eta"]


@pytest.fixture(scope="module")
def usual(quick_fit, us_cases):
    return short_fit(quick_fit, us_cases)


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(("name", "given"), [("gammainc", (2.0, 1.5)), ("betainc", (2.0, 3.0, 0.4))])
def test_special_functions_are_scipys_either_way(name, given, missing, monkeypatch):
    if missing:
        monkeypatch.setitem(internals.NAMES, "special functions", ("scipy.renamed", "renamed"))
    prototype = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * len(given), ctypes.c_int)
    assert prototype(internals.special_function_address(name, len(given)))(*given, 0) == getattr(special, name)(*given)


def test_a_saved_fit_opens_whole_without_lazy_arrays(us_fit, tmp_path, monkeypatch):
    monkeypatch.setitem(internals.NAMES, "lazy indexing", ("xarray.core", "renamed"))
    us_fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(bc.load(tmp_path / "fit.nc").idata.posterior["I"], us_fit.idata.posterior["I"])


WITHOUT_ANY = """
import importlib, pkgutil
import numpy as np
import bayescov as bc
from bayescov import internals

asked = []
internals._found = asked.append
for module in pkgutil.walk_packages(bc.__path__, "bayescov."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
assert not asked, asked

cases = bc.read_cases("jhu-global", region="US", start="2020-03-13", end="2020-04-05")
model = bc.SIHC(fixed={"alpha0": 0.43, "m": 26, "D_C": 5.1}, priors={"D_H": "Gamma(9, 1, upper=20)"})
assert model.fit(cases, draws=100, tune=200, chains=2, random_seed=1).diagnostics().statistics["r_hat"] < 1.1
built = model.build(cases)
start = built.initial_point()
np.testing.assert_allclose(built.compile_logp(mode="NUMBA")(start), built.compile_logp(mode="FAST_COMPILE")(start))
assert set(asked) >= set(internals.NAMES) - {"lazy indexing"}, asked
"""


@pytest.mark.slow
def test_none_is_reached_on_import_and_a_new_process_fits_without_any():
    done = subprocess.run([sys.executable, "-c", WITHOUT_ANY], capture_output=True, text=True, cwd=PACKAGE.parent)
    assert done.returncode == 0, done.stderr
