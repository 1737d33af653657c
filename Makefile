PYTHON ?= python3
BIN := .venv/bin
PRODUCT := .venv/.product
READY := .venv/.ready
LOWEST := .venv/lowest

# The tests start hundreds of processes, and without a cache each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo test test-slow test-lowest lint docs site validation bench bench-search bench-faults bench-target bench-design bench-firmware soak

setup: $(READY)

# Both environments live in this folder. With --jobs, two calls of venv would race to create it.
.venv:
	mkdir $@

$(PRODUCT): pyproject.toml | .venv
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(READY): $(PRODUCT)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: $(PRODUCT)
	$(BIN)/campaign submit specs/quick.toml --refresh
	$(BIN)/campaign dashboard results/quick.zarr

test: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal -m slow

# A small campaign on the lowest versions that pyproject.toml allows.
test-lowest: | .venv
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/constraints.txt .
	$(LOWEST)/bin/campaign submit .ci/lowest.toml --out $(LOWEST)/s.zarr --workers 1 --require-pass
	$(LOWEST)/bin/python -m zipfile --create $(LOWEST)/s.zip $(LOWEST)/s.zarr
	$(LOWEST)/bin/campaign status $(LOWEST)/s.zip
	$(LOWEST)/bin/campaign report $(LOWEST)/s.zarr --out $(LOWEST)/report.csv --require-pass
	$(LOWEST)/bin/campaign dashboard $(LOWEST)/s.zarr --out $(LOWEST)/index.html
	$(LOWEST)/bin/campaign replay $(LOWEST)/s.zarr --out $(LOWEST)/replay.png --out $(LOWEST)/replay.mat
	$(LOWEST)/bin/campaign export .ci/lowest.toml --out $(LOWEST)/waves --format comtrade --joined --trials 1
	$(LOWEST)/bin/campaign estimate .ci/lowest.toml $(LOWEST)/waves/*.cfg --out $(LOWEST)/estimates.png

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python -c 'from campaign.cli.actions.list import reference_page; print(reference_page(), end="")' > docs/reference.md

site: $(READY)
	$(BIN)/mkdocs build

validation: $(READY)
	$(BIN)/python -m validation

bench: $(READY)
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.cpu_time
	$(BIN)/python -m benchmarks.release
	$(BIN)/python -m benchmarks.intake
	$(BIN)/python -m benchmarks.adapters
	$(BIN)/python -m benchmarks.window_function
	$(BIN)/python -m benchmarks.anti_alias
	$(BIN)/python -m benchmarks.merge
	$(BIN)/python -m benchmarks.tolerances

bench-search: $(READY)
	$(BIN)/python -m benchmarks.search
	$(BIN)/python -m benchmarks.corners
	$(BIN)/python -m benchmarks.chance
	$(BIN)/python -m benchmarks.screen
	$(BIN)/python -m benchmarks.search_cluster

bench-faults: $(READY)
	$(BIN)/python -m benchmarks.faults

bench-target: $(READY)
	$(BIN)/python -m benchmarks.target

bench-design: $(READY)
	$(BIN)/python -m benchmarks.design
	$(BIN)/python -m benchmarks.design_speed

bench-firmware: $(READY)
	$(BIN)/python -m benchmarks.firmware

soak: $(READY)
	$(BIN)/python -m benchmarks.soak
