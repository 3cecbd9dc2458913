PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
EXTRAS := train,multiagent,cluster,dev

.PHONY: install demo test test-lowest lint results

install: $(READY)

$(READY): setup.cfg pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --constraint constraints.txt --editable ".[$(EXTRAS)]"
	touch $@

demo: $(READY)
	run=runs/demo-$$(date +%Y%m%d-%H%M%S) && \
	$(BIN)/noma-gym train --env NomaLpwa-v0 --nodes 100 --steps 40000 --seed 0 --out $$run && \
	$(BIN)/noma-gym benchmark --nodes 100 --nodes 4000 --networks 20 --out $$run/results.csv \
		--policy random --policy paper-fast --policy interleave \
		--policy $$run/untrained --policy $$run --policy ppo --policy ppo-assign

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p noma_gym
	$(BIN)/lint-imports --no-cache

test: lint
	$(BIN)/pytest --numprocesses 2

# The same tests on the lowest version that setup.cfg allows of each library that users install.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	sed -nE '/^dev =/q; s/^ +([a-z0-9-]+)>=([0-9.]+).*/\1==\2/p' setup.cfg > .venv-lowest/floors.txt
	.venv-lowest/bin/pip install --constraint .venv-lowest/floors.txt --editable ".[$(EXTRAS)]"
	.venv-lowest/bin/pytest --numprocesses 2

# Every table and figure of docs/results.md. It takes hours; run it again to go on.
results: $(READY)
	for study in results results-dynamic results-sequential results-settings results-packets; do \
		$(BIN)/noma-gym sweep $$study --out runs/$$study && \
		$(BIN)/noma-gym report runs/$$study --overwrite || exit 1; \
	done
