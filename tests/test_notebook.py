"""Runs examples/tour.ipynb in a kernel of this Python, and reads what its cells show."""

import base64
import tempfile

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

from manual import missing_line
from oracles import ROOT


def test_the_tour():
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "store it without outputs"
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        # With no folder of kernels, Jupyter runs this Python. With IPC, no port can be taken.
        own = KernelSpecManager(kernel_dirs=[])
        kernel = AsyncKernelManager(kernel_spec_manager=own, transport="ipc", ip=f"{folder}/k")
        client = NotebookClient(notebook, km=kernel, timeout=None, startup_timeout=600)
        client.execute(cwd=ROOT / "examples", cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    assert printed == "The series of order 20 holds up to day 4.3.\n"  # and no warning

    shown = [output.data for output in outputs if "data" in output]
    figures = [base64.b64decode(data["image/png"]) for data in shown if "image/png" in data]
    assert [figure[1:4] for figure in figures] == [b"PNG", b"PNG"]
    formulas = [data["text/latex"] for data in shown if "image/png" not in data]
    expected = [
        r"D^{\alpha} R &= \gamma I",
        r"\mathcal{R}_0 = \frac{\beta}{\gamma} = 3",
        r"{R}_{1}(t) &= \frac{\gamma t^{\alpha}}{\Gamma",
        "6 & 494.93 & -647.21",
        r"\beta & 1.625 ... \gamma & 0.436 ... R_{0} & 3.73",
        "9 & I & 175.8 ... 14 & I & 28.4",
    ]
    for line, formula in zip(expected, formulas, strict=True):
        assert missing_line(line, formula) is None, formula
