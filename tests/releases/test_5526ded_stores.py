"""Stores of release 5526ded, with each setting and variable that it added.

That release wrote fixtures/5526ded_stores.zip, by running this file in an empty folder. Beside each
store, values.json has what its ``open_results`` gave.
"""

import json
import sys
import warnings
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import wavfile

import pipeline

ARCHIVE = Path(__file__).parent.parent / "fixtures/5526ded_stores.zip"
MODULE = """
import numpy as np
from pipeline.priors import Gaussian
class Level:
    def sample(self, rng, shape): return rng.standard_normal(shape)
    def denoise(self, r, var): return r / (1 + var), np.broadcast_to(var / (1 + var), r.shape)
    def marginal_prior(self): return Gaussian()
def matched(A, y, signal, noise): return A.T @ y
"""
COMMON = "snr=nominal snr_db=10 trials=2 cluster=inline"
STORES = {
    "soft": "m=4 n=2 signal=qam16 noise=impulsive solver=[lmmse,map,search_vamp] soft=true"
    " snr_db=[0,10] draws=10",
    "ofdm": "matrix=ofdm matrix.taps=3 m=16 n=12 signal=psk8 noise=impulsive snr=background"
    " solver=[lmmse,blanking,clipping] draws=2",
    "adc": "-m sensor=adc sensor.bits=1,2 m=4 n=2 signal=bpsk noise=gaussian solver=[bussgang,map]"
    " snr_db=0 draws=5",
    "clip": "sensor=clip sensor.level=0.8 m=24 n=8 rho=0.5 noise=laplace"
    " solver=[bussgang,biht,noise_vamp]",
    "coupled": "m=24 n=8 rho=0.5 noise=[markov,own] noises.markov.weights=[0.8,0.2]"
    " noises.markov.variances=[1,50] noises.markov.memory=0.8"
    " +noises.own._target_=stored_parts.Level solver=[lmmse,memoryless_vamp,own]"
    " +solvers.own={_target_:stored_parts.matched,_partial_:true}",
    "skip": "matrix=file matrix.path=A.npy matrix.shuffle=true signal=qam64 noise=recording"
    " noises.recording.path=w.wav noises.recording.memory=true +noises.recording.max_components=2"
    " solver=lmmse snr_db=[0,70,80] draws=5 until.errors=3 until.skip=true",
}
EXACT = ["lmmse", "map", "bussgang", "own"]  # closed forms, which no later release can improve
SCORES = ["status", "nrmse", "nmse", "ser", "ber", "fer", "gmi", "stopped", "trials_needed"]


def write_inputs():
    """Write the files that the stores have hashes of, from numbers that no machine rounds."""
    Path("stored_parts.py").write_bytes(MODULE.encode())
    sys.modules.pop("stored_parts", None)
    whole = np.arange(1, 1025) ** 3 % 1031 - 515
    np.save("A.npy", whole[:48].reshape(6, 4, 2) / 512)
    loudness = np.where(np.arange(512) % 64 < 16, 32, 1)[:, None]
    wavfile.write("w.wav", 8000, (whole.reshape(512, 2) * loudness).astype(np.int16))


def run(name, *more):
    return pipeline.run([*COMMON.split(), *STORES[name].split(), f"out={name}", *more])


def unpack(name):
    """Put a store and its inputs in the current folder, and open it with no warning."""
    write_inputs()
    with ZipFile(ARCHIVE) as archive:
        archive.extractall(members=[n for n in archive.namelist() if n.startswith(f"{name}/")])
    with warnings.catch_warnings(action="error", category=UserWarning):
        return pipeline.open_results(name)


def contents(results):
    variables = {
        name: {"dims": list(each.dims), "values": each.values.ravel().tolist()}
        for name, each in results.variables.items()
    }
    records = ("settings", "fingerprints", "revisions")
    return variables, {key: json.loads(results.attrs[key]) for key in records}


def slow_but(quick):
    return [n if n == quick else pytest.param(n, marks=pytest.mark.slow) for n in STORES]


@pytest.mark.parametrize("name", STORES)
def test_a_store_opens_whole(name):
    variables, records = contents(unpack(name))
    want_variables, want_records = json.loads(Path(name, "values.json").read_text("utf-8"))
    for key, want in want_variables.items():
        np.testing.assert_equal(variables[key], want, err_msg=key)
    for key, want in want_records.items():
        assert want.items() <= records[key].items(), key


@pytest.mark.usefixtures("svg_only")
@pytest.mark.slow
@pytest.mark.parametrize("name", STORES)
def test_a_store_reports(name, cli):
    old, metric = unpack(name), "gmi" if name == "soft" else "nmse"
    assert cli("status", name)[0] == 0
    assert cli("report", name, "--metric", metric)[0] == 0
    assert list(Path(name, "figures").glob(f"{metric}-*.svg"))
    want = old[metric].mean("trial").to_series().dropna()
    got = pd.read_csv(f"{name}/summary.csv").set_index(want.index.names)[f"{metric}_mean"]
    np.testing.assert_allclose(got[want.index], want, rtol=1e-4)


@pytest.mark.parametrize("name", slow_but("soft"))
def test_a_store_resumes_with_nothing_to_do(name):
    old, again = unpack(name), run(name)
    for key in old.data_vars:  # seconds would differ in any cell that was solved again
        assert again[key].equals(old[key]), key


@pytest.mark.slow
@pytest.mark.parametrize("name", STORES)
def test_a_store_extends_to_what_a_direct_run_gives(name, capsys):
    old = unpack(name)
    wider = ["trials=3", f"snr_db={[*old.snr_db.values.tolist(), 5]}"]
    extended, output = run(name, *wider), capsys.readouterr().out
    direct = run(name, *wider, "out=direct")

    was_solved = old.status.isin([1, 2])
    assert extended.status.isin([1, 2]).sum() > was_solved.sum()
    for key in old.data_vars:
        if "trial" in old[key].dims:
            kept = extended[key].sel(old.coords).where(was_solved)
            assert kept.equals(old[key].where(was_solved)), key

    exact = {"solver": [label for label in EXACT if label in old.solver]}
    for key in set(SCORES) & set(old.data_vars):
        xr.testing.assert_allclose(extended[key].sel(exact), direct[key].sel(exact), 1e-3, 1e-5)

    before, now = (json.loads(each.attrs["revisions"]) for each in (old, direct))
    assert ("by revision" in output) == any(now[key] != before[key] for key in before)


@pytest.mark.slow
def test_the_snrs_that_were_skipped_are_run_on_request():
    old = unpack("skip")
    assert old.stopped.values.ravel().tolist() == [1, 3, 4]
    new = run("skip", "until.skip=false")
    assert new.stopped.values.ravel().tolist() == [1, 3, 3]
    assert (new.ser.sel(snr_db=80) == 0).all()


if __name__ == "__main__":
    write_inputs()
    with ZipFile(ARCHIVE.name, "w", ZIP_DEFLATED) as archive:
        for each in STORES:
            run(each)
            values = json.dumps(contents(pipeline.open_results(each)))
            archive.writestr(f"{each}/values.json", values)
            for path in sorted(Path(each).glob("**/results.zarr/**/*")):
                if path.is_file():
                    archive.write(path)
