PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
READY_TO_TRAIN := .venv/.installed-train
EXTRAS := train,multiagent,cluster,plugins,dev,docs
MANUAL := $(BIN)/python -m docs.tools
DATA := docs/results/data
SWEPT := $(patsubst experiments/configs/%.toml,$(DATA)/%.csv.gz,$(wildcard experiments/configs/results*.toml))

.PHONY: install demo check test test-lowest lint docs api results

install: $(READY)

$(READY): setup.cfg pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --constraint constraints.txt --editable ".[$(EXTRAS)]"
	touch $@ $(READY_TO_TRAIN)

$(READY_TO_TRAIN): setup.cfg pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --constraint constraints.txt --editable ".[train]"
	touch $@

demo: $(READY_TO_TRAIN)
	run=runs/demo-$$(date +%Y%m%d-%H%M%S) && \
	$(BIN)/noma-gym train --config alone --seed 0 --out $$run && \
	$(BIN)/noma-gym benchmark --nodes 100 --nodes 4000 --out $$run/results.csv \
		--policy untrained=$$run/untrained --policy paper-fast --policy yours=$$run --policy greedy

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p noma_gym -p docs.tools -p docs.site
	$(BIN)/lint-imports --no-cache

# The manual as a site, in build/site. A broken link or anchor fails it.
docs: $(READY)
	$(BIN)/python -m docs.site build

# The list of names in docs/api.md, from the docstrings.
api: $(READY)
	$(BIN)/python -m docs.site api

check: lint
	$(BIN)/pytest --numprocesses 2 -m "not slow"

test: lint docs
	$(BIN)/pytest --numprocesses 2

# The same tests on the lowest version that setup.cfg allows of each library that users install.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	sed -nE '/^dev =/q; s/^ +([a-z0-9-]+)>=([0-9.]+).*/\1==\2/p' setup.cfg > .venv-lowest/floors.txt
	.venv-lowest/bin/pip install --constraint .venv-lowest/floors.txt --editable ".[$(EXTRAS)]"
	.venv-lowest/bin/pytest --numprocesses 2

# Every table and picture of the manual, from the results in $(DATA). A file that is missing there is
# measured first, which takes up to hours; run it again to go on.
results: $(SWEPT) $(DATA)/paper.csv.gz $(DATA)/speed.csv | $(READY)
	$(MANUAL) write
	$(BIN)/noma-gym allocate docs/uplinks.json --model packets --plot docs/images/plan.png \
		--overwrite > /dev/null

$(SWEPT): $(DATA)/%.csv.gz: | $(READY)
	$(BIN)/noma-gym sweep $* --out runs/$*
	$(MANUAL) keep runs/$* $@

$(DATA)/paper.csv.gz: | $(READY)
	$(BIN)/noma-gym reproduce --out runs/paper --overwrite
	$(MANUAL) keep runs/paper/results.csv $@

$(DATA)/speed.csv: | $(READY)
	$(BIN)/noma-gym speed --training --out $@
