PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo lint quick test test-oldest docs papers bench generated figures reference

demo: .venv/with-plot
	@mkdir -p out
	@echo "Influenza in a boarding school, as in docs/tutorial.md. R0 and the equilibria:"
	$(BIN)/hamc analyse examples/school.ham
	@echo "The series, with a warning where it stops holding:"
	$(BIN)/hamc series examples/school.ham --order 10 --to 3 --error --plot out/series.png
	@echo "The whole epidemic, at three orders:"
	$(BIN)/hamc solve examples/school.ham --to 14 --step 7 --vary alpha=1,0.9,0.8 --plot out/solve.png
	@echo "A fit to the first eight days, and a forecast:"
	$(BIN)/hamc fit examples/school.ham examples/school.csv --fit beta,gamma --observe I=in_bed \
		--until 8 --loss negbin --show R0 --forecast 6 --plot out/forecast.png
	@echo "All of that in one report:"
	$(BIN)/hamc report examples/school.ham --to 14 --data examples/school.csv --fit beta,gamma \
		--observe I=in_bed --out out/report.html
	@echo "See out/report.html, out/series.png, out/solve.png and out/forecast.png."

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# It keeps the compiled models for the next run, and leaves out the tests that install or export.
quick: lint
	HAMC_TEST_CACHE=build/test-cache $(BIN)/pytest -n auto --ignore tests/export \
		--ignore tests/caching --ignore tests/test_docs.py --ignore tests/sweep/test_cluster.py

test: lint
	$(BIN)/pytest -n auto

# Each `name>=version` of the project, held at that version, in an environment of its own.
# A later pyparsing warns of the calls that the oldest matplotlib makes.
test-oldest:
	$(PYTHON) -m venv --clear build/oldest
	build/oldest/bin/pip install --quiet --editable ".[dev]" "pyparsing<3.3" \
		$$(sed -En '/^\[project\]/,$$s/.*"([^"]+)>=([0-9.]+)".*/\1==\2/p' pyproject.toml)
	build/oldest/bin/pytest -n auto

# A broken link is an error.
docs: .venv/with-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs build/site
	@echo "See build/site/index.html."

papers: .venv/with-plot
	$(BIN)/python examples/papers/reproduce.py out/papers

bench: .venv/with-plot
	$(BIN)/pip install --quiet -r benchmarks/requirements.txt
	$(BIN)/python benchmarks/run.py

generated: .venv/with-plot
	$(BIN)/hamc export examples/sir.ham --out generated/sir
	$(BIN)/hamc export examples/seir.ham --out generated/seir

reference: .venv/with-dev
	cd tests && ../$(BIN)/python -m reference.make

figures: .venv/with-dev
	$(BIN)/python tests/manual.py --figures $$(grep -rl --include='*.md' figures/ README.md docs)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra that has been installed.
.venv/with-%: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
