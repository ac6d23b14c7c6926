"""Records what commit 19b0072 promises. Run it with that release's Python, from this folder."""

import pickle
import runpy
import tarfile
import tempfile
from pathlib import Path

import hamc

HERE, TIMES = Path(__file__).parent, [0.25, 3, 6]
SIR = "S' = -b*S*I\nI' = b*S*I - g*I\nS(0) = 0.9; I(0) = 0.1\nb = 0.5; g = 0.2"
# The numbers that each pickled object must still give.
USES = {
    "scenario": lambda model: model.solve(TIMES, {"gamma": [0.3, 0.1]}).y,
    "kernels": lambda model: model.solve(TIMES).y,
    "solution": lambda found: [*found["ill"], found(1.2, "ill"), *(e.time for e in found.events)],
    "series": lambda series: series(0.1).y,
    "hbar": lambda found: found.joint_squared_residual,
    "terms": lambda terms: [len(terms.latex()) > 0, len(terms["I"])],
    "analysis": lambda found: [len(str(found)) > 0, len(found.equilibria)],
    "sensitivity": lambda found: found["I", "b"],
    "likelihood": lambda likelihood: likelihood([0.3]),
    "fit": lambda fit: [
        fit.params["r"],
        len(fit.summary()) > 0,
        *fit.intervals()["r"],
        *fit.model.solve(TIMES)["x"],
        *fit.forecast(2).t,
    ],
    "forecast": lambda forecast: [*forecast.t, len(forecast.dates), len(forecast.bands)],
}

if __name__ == "__main__":
    import numpy as np

    first = runpy.run_path(str(HERE.parent / "record.py"))
    scenario, sir = hamc.load("scenario.ham"), hamc.parse(SIR)
    growth = hamc.parse("x' = r*x\nx(0) = 10\nr = 0.2")
    fit = growth.fit("cases.csv", "r", {"x": "cases"}, loss="poisson")
    (HERE / "fitted.ham").write_text(fit.model.text)
    objects = {
        "scenario": scenario,
        "kernels": hamc.load("kernels.ham"),
        "solution": scenario.solve(TIMES),
        "series": sir.series(6),
        "hbar": sir.series(3).optimal_hbar(1),
        "terms": sir.terms(2),
        "analysis": sir.analyse(),
        "sensitivity": sir.sensitivity(TIMES, "b"),
        "likelihood": fit.likelihood,
        "fit": fit,
        "forecast": fit.forecast(2),
    }
    for name, value in objects.items():
        (HERE / f"{name}.pickle").write_bytes(pickle.dumps(value))
    record = {
        "calls": first["calls"](),
        "flags": first["flags"](),
        "params": {name: objects[name].params for name in ("scenario", "kernels")},
        "values": {name: np.array(USES[name](x), float).tolist() for name, x in objects.items()},
    }
    (HERE / "promises.json").write_text(first["as_json"](record))
    with tempfile.TemporaryDirectory() as out, tarfile.open("export.tar.xz", "w:xz") as archive:
        scenario.export(out)
        Path(out, "scenario.c").unlink()  # it is large, and a new export replaces it
        for path in sorted(Path(out).iterdir()):
            archive.add(path, path.name)
