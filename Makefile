PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test papers bench generated figures

demo: .venv/with-plot
	@mkdir -p out
	@echo "The papers' table: the series of order 3, with a warning where it stops holding."
	$(BIN)/hamc series examples/sir.ham --order 3 --to 12 --step 1 --error --plot out/series.png
	@echo "The whole epidemic."
	$(BIN)/hamc solve examples/sir.ham --to 100 --step 10 --plot out/solve.png
	@echo "See out/series.png and out/solve.png."

test: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n auto

papers: .venv/with-plot
	$(BIN)/python examples/papers/reproduce.py out/papers

bench: .venv/with-plot
	$(BIN)/pip install --quiet -r benchmarks/requirements.txt
	$(BIN)/python benchmarks/run.py

generated: .venv/with-plot
	$(BIN)/hamc export examples/sir.ham --out generated/sir
	$(BIN)/hamc export examples/seir.ham --out generated/seir

figures: .venv/with-plot
	sed -n '/^# sir.ham/,/^alpha/p' README.md | $(BIN)/hamc series /dev/stdin \
		--order 20 --to 20 --hbar -0.6 --error --plot docs/figures/series.png
	$(BIN)/hamc hbar examples/sir.ham --order 11 --to 1 --compare 5,7 --plot docs/figures/curves.png
	$(BIN)/hamc fit examples/school.ham examples/school.csv --fit beta,gamma --observe I=in_bed \
		--plot docs/figures/fit.png
	$(BIN)/hamc fit examples/school.ham examples/school.csv --fit beta,gamma --observe I=in_bed \
		--until 8 --loss negbin --forecast 6 --plot docs/figures/forecast.png

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra that has been installed.
.venv/with-%: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
