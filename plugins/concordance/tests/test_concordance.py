import os
import shutil
import subprocess

import numpy as np
import pytest

import screenkit
from screenkit.testing import assert_matches_reference, parametrize_with_checks


@parametrize_with_checks(["concordance"])
def test_contract(check):
    check()


def slow_concordance(X, delta, z):
    pairs = [
        np.sign(z[i] - z[k])
        for i in np.flatnonzero(delta)
        for k in range(len(X))
        if X[k] > X[i] or (X[k] == X[i] and not delta[k])
    ]
    return abs(np.mean(pairs)) / 2 if pairs else 0.0


def test_matches_slow_version():
    assert_matches_reference("concordance", slow_concordance)


@pytest.mark.skipif(not shutil.which("Rscript") and not os.environ.get("CI"), reason="R is not installed")
def test_agrees_with_r(tmp_path):
    random = np.random.default_rng(0)
    Z = np.round(random.normal(size=(200, 4)) * [1, 2, 10, 1000])
    X, delta = np.ceil(5 * random.exponential(np.exp(-Z[:, 0] / 2))), random.random(200) < 0.7
    np.savetxt(tmp_path / "data.txt", np.column_stack([X, delta, Z]))
    script = """
        library(survival); d <- read.table("data.txt")
        for (z in d[-(1:2)]) cat(sprintf("%.15g\\n", concordance(Surv(d$V1, d$V2) ~ z, reverse = TRUE)$concordance))
    """
    (tmp_path / "check.R").write_text(script)
    printed = subprocess.run(["Rscript", "check.R"], cwd=tmp_path, capture_output=True, text=True, check=True)
    ours = screenkit.rank(X, delta, Z, "concordance").details["c"]
    np.testing.assert_allclose(ours, np.array(printed.stdout.split(), float), rtol=1e-12)
