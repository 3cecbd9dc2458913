PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
SOURCES := noma_gym baselines agents experiments

.PHONY: install demo test lint results

install: $(READY)

$(READY): setup.cfg pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --constraint constraints.txt --editable ".[train,multiagent,cluster,dev]"
	touch $@

demo: $(READY)
	run=runs/demo-$$(date +%Y%m%d-%H%M%S) && \
	$(BIN)/noma-gym train --env NomaLpwa-v0 --nodes 100 --steps 40000 --seed 0 --out $$run && \
	$(BIN)/noma-gym benchmark --nodes 100 --nodes 4000 --networks 20 --out $$run/results.csv \
		--policy random --policy paper-fast --policy interleave \
		--policy $$run/untrained --policy $$run --policy ppo --policy ppo-assign

# mypy and import-linter follow links, but not the package_dir mapping of an editable install.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf .mirror && mkdir -p .mirror/noma_gym
	cd .mirror/noma_gym && ln -s ../../noma_gym/* $(addprefix ../../,$(filter-out noma_gym,$(SOURCES))) .
	cd .mirror && ../$(BIN)/mypy --config-file ../setup.cfg --cache-dir ../.mypy_cache -p noma_gym
	cd .mirror && ../$(BIN)/lint-imports --no-cache ../setup.cfg

test: lint
	$(BIN)/pytest --numprocesses 2

# Every table and figure of docs/results.md. It takes hours; run it again to go on.
results: $(READY)
	for study in results results-dynamic; do \
		$(BIN)/noma-gym sweep $$study --out runs/$$study && \
		$(BIN)/noma-gym report runs/$$study --overwrite || exit 1; \
	done
