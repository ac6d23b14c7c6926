"""Redoes every table and figure of the five papers that docs/papers.md cites.

    python examples/papers/reproduce.py FOLDER

Each paper gets a subfolder, and FOLDER/summary.md sets the results beside the printed values.
The two CSV files beside this script hold the values as the papers print them.
"""

import csv
import sys
import warnings
from pathlib import Path

import numpy as np

import hamc

HERE = Path(__file__).parent
SIR = hamc.load(HERE.parent / "sir.ham")
ORDERS = "alpha1", "alpha2", "alpha3"


def printed(name):
    with (HERE / name).open() as file:
        return list(csv.DictReader(file))


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def write_csv(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def all_orders(alpha):
    return dict.fromkeys(ORDERS, alpha)


def rida_tables(series, last_day, out):
    """Tables 2 to 4 of either paper. Lists the entries that differ in the digits printed."""
    rows, differing = [], []
    for row in printed("rida-tables.csv"):
        if float(row["t"]) > last_day:
            continue
        solution = series(float(row["t"]), params={name: float(row[name]) for name in ORDERS})
        for state in SIR.states:
            found, orders = solution[state][0], [row[name] for name in ORDERS]
            rows.append([*orders, row["t"], state, row[state], found])
            if abs(found - float(row[state])) > 0.6e-4:
                entry = f"{state}({row['t']}) at orders {', '.join(orders)}"
                differing.append([entry, row[state], f"{found:.4f}"])
    write_csv(out / "tables-2-to-4.csv", [*ORDERS, "t", "state", "printed", "hamc"], rows)
    agreeing = f"{len(rows) - len(differing)} of the {len(rows)} entries of Tables 2 to 4 agree.\n"
    return [agreeing] + [table(["Entry", "Printed", "hamc"], differing)] * bool(differing)


def by_order(series, end, hbar=-1.0):
    return {rf"$\alpha = {a}$": series(end, hbar, all_orders(a)) for a in (1, 0.99, 0.95, 0.75)}


def rida_2012(out):
    ham = SIR.series(3)
    (out / "terms.tex").write_text(SIR.terms(2, hbar="each", numbers=True, keep=ORDERS).latex())
    for alpha in (1, 0.95, 0.75):
        hamc.plot.hbar_curves(ham, out / f"figure-1-alpha-{alpha}.png", params=all_orders(alpha))
    compared = {
        r"HAM, order 3, $\hbar = -0.93$": ham(12, -0.93, error=True),
        "ADM, order 5": SIR.series(5, "adm")(12, error=True),
    }
    hamc.plot.solutions(compared, out / "figure-2.png")
    hamc.plot.solutions(by_order(ham, 12, -0.93), out / "figure-3.png")
    t = [1, 6, 12]
    rows = zip(t, ["16.9831", "6.43880", "25.9904"], ham(t)["x"], SIR.solve(t)["x"], strict=True)
    rows = [[day, text, f"{value:.5f}", f"{true:.5f}"] for day, text, value, true in rows]
    return [*rida_tables(ham, 12, out), table(["t", "x printed", "hamc's series", "True"], rows)]


def rida_2015(out):
    ladm = SIR.series(3, "ladm")
    (out / "terms.tex").write_text(SIR.terms(2, "ladm", numbers=True, keep=ORDERS).latex())
    (out / "transforms.tex").write_text(SIR.terms(2, "ladm", transform=True).latex())
    compared = {"L-ADM": ladm(6, error=True), "ADM": SIR.series(3, "adm")(6, error=True)}
    hamc.plot.solutions(compared, out / "figure-1.png")
    hamc.plot.solutions(by_order(ladm, 6), out / "figure-2.png")
    return rida_tables(ladm, 6, out)


AL_SMADI = {  # by order and state: the valid region of Table 2, and the optimal hbar of Table 3
    1: {
        "S": ("-1.4 to 0", -0.0494757),
        "E": ("-1.4 to 0", -0.9734870),
        "I": ("-1.4 to 0", -0.9809824),
        "R": ("-1.3 to -0.3", -0.9669356),
    },
    0.75: {
        "S": ("-1.8 to -0.4", -0.0575899),
        "E": ("-2.8 to -0.8", -1.4314757),
        "I": ("-2 to -0.4", -1.3968149),
        "R": ("-2 to -0.4", -1.4246121),
    },
}


def al_smadi(out):
    model, corrected = hamc.load(HERE / "seir_as_computed.ham"), hamc.load(HERE.parent / "seir.ham")
    (out / "terms.tex").write_text(model.terms(2, operator=1, numbers=True, keep=["mu"]).latex())
    series, choices, values = model.series(6, operator=1), [], []
    for (mu, claims), case in zip(AL_SMADI.items(), "ab", strict=True):
        params = {"mu": mu}
        sums = model.terms(6, operator=1, numbers=True, params=params)
        (out / f"terms-to-order-6{case}.txt").write_text(str(sums))
        curves = {"at": 0.5, "derivative": 1, "params": params}
        hamc.plot.hbar_curves(series, out / f"figures-1-to-4{case}.png", **curves)
        regions = series.valid_region(**curves, flatness=0.1)
        best = series.optimal_hbar(1, params).optimal
        right = corrected.series(6).optimal_hbar(1, params).optimal
        for number, (state, (region, hbar)) in enumerate(claims.items(), 5):
            found = "{:.1f} to {:.1f}".format(*regions[state])
            optima = (f"{h:.7f}" for h in (hbar, best[state], right[state]))
            choices.append([mu, state, region, found, *optima])
            compared = {rf"$\hbar = {h:.7g}$": series(1, h, params) for h in (best[state], -1)}
            hamc.plot.solutions(compared, out / f"figure-{number}{case}.png", show=[state])
            for row in printed("al-smadi-tables.csv"):
                if float(row["mu"]) == mu:
                    call = float(row["t"]), best[state], params
                    value, residual = series(*call)[state][0], series.residual(*call)[state][0]
                    claimed = row[f"residual_{state}"]
                    values.append([mu, state, row["t"], row[state], value, claimed, abs(residual)])
    heads = ["μ", "State", "Region printed", "hamc", "ħ printed", "hamc", "hamc, right model"]
    write_csv(out / "tables-2-and-3.csv", heads, choices)
    value_heads = ["μ", "State", "t", "Value printed", "hamc", "Residual printed", "hamc"]
    write_csv(out / "tables-4-to-7.csv", value_heads, values)
    shown = [[*r[:4], f"{r[4]:.6g}", r[5], f"{r[6]:.3e}"] for r in values if r[2] == "0.5"]
    return [table(heads, choices), table(value_heads, shown)]


def vahdati(out):
    series, rows = SIR.series(11), []
    hamc.plot.hbar_curves(series, out / "figures-1-to-3.png", orders=[5, 7])
    claims = ("x", 7, -1.0053219), ("y", 5, -1.0047109), ("z", 5, -1.0639236)
    for number, (state, order, hbar) in enumerate(claims, 4):
        crossings = np.array(series.crossings(order)[state])
        nearest = crossings[np.abs(crossings - hbar).argmin()]
        rows.append([state, f"{order} and 11", hbar, f"{nearest:.7f}"])
        solution = series(10, hbar, error=True)
        hamc.plot.solutions(solution, out / f"figure-{number}.png", show=[state])
    return [table(["State", "Orders", "ħ printed", "Nearest crossing"], rows)]


def biazar(out):
    (out / "terms.tex").write_text(SIR.terms(2, params=all_orders(1)).latex())
    hbars, rows = (-1, -0.6, -0.4), []
    for order, case in ((10, "a"), (20, "b")):
        series = SIR.series(order)
        hamc.plot.hbar_curves(series, out / f"figure-1{case}.png", at=0.1, derivative=1)
        compared = {rf"$\hbar = {hbar}$": series(16, hbar, error=True) for hbar in hbars}
        hamc.plot.solutions(compared, out / f"figures-2-to-4{case}.png")
        rows.append([order, *(f"{series.reach(atol=0.1, hbar=hbar):.2f}" for hbar in hbars)])
    return [table(["Order", *(f"ħ = {hbar}" for hbar in hbars)], rows)]


def main(folder):
    # The papers go far past the series' reach. The figures mark where.
    warnings.simplefilter("ignore", hamc.ReachWarning)
    blocks = []
    for paper in (rida_2012, rida_2015, al_smadi, vahdati, biazar):
        out = folder / paper.__name__.replace("_", "-")
        out.mkdir(parents=True, exist_ok=True)
        blocks += [f"## {out.name}\n", *paper(out)]
        print(f"wrote {out}", file=sys.stderr)
    (folder / "summary.md").write_text("\n".join(blocks), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/papers"))
