PYTHON ?= python3
PIP = -m pip install --quiet
SOURCES = pyproject.toml constraints.txt
PYTEST = -m pytest --numprocesses 2 -q
CLIENTS = rl-zoo3==2.9.2 sb3-contrib==2.9.2 torchrl==0.15.0 'minari[create,hdf5]==0.5.4' \
	tianshou==2.1.0 sbx-rl==0.28.0 onnxruntime==1.32.0 onnxscript==0.7.2

.PHONY: benchmark test test-quick lint docs tutorial test-clients test-lowest test-wheel

benchmark: .venv/installed
	@.venv/bin/fluidswitch benchmark

test: .venv-test/installed
	.venv-test/bin/python $(PYTEST)

test-quick: .venv-test/installed
	.venv-test/bin/python $(PYTEST) -m 'not slow'

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

# From scratch, since a build that reuses pages does not repeat their warnings.
docs: .venv-test/installed
	rm -rf build/site
	.venv-test/bin/python -m sphinx --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/index.html"

# Runs the tutorial and stores its outputs, which the site shows.
tutorial: .venv-test/installed
	.venv-test/bin/python docs/site/run_tutorial.py

# A process for each file: importing the RL Zoo patches Gymnasium's TimeLimit, which Minari rejects.
test-clients: .venv-clients/installed
	for file in tests/clients/test_*.py; do .venv-clients/bin/python -m pytest -q $$file || exit 1; done

test-lowest: .venv-lowest/installed
	.venv-lowest/bin/python $(PYTEST)

test-wheel:
	bash .ci/wheel $(PYTHON)

.venv/installed: $(SOURCES)
	$(PYTHON) -m venv .venv
	.venv/bin/python $(PIP) --constraint constraints.txt --editable .
	touch $@

.venv-test/installed: $(SOURCES)
	$(PYTHON) -m venv .venv-test
	.venv-test/bin/python $(PIP) --constraint constraints.txt --editable '.[test,docs]'
	touch $@

# The pins of the tests, torch's too, except that the RL Zoo needs an older python-dateutil,
# and Tianshou an older pandas, filelock and platformdirs.
.venv-clients/installed: $(SOURCES) Makefile
	$(PYTHON) -m venv .venv-clients
	grep -vE '^(python-dateutil|pandas|filelock|platformdirs)==' constraints.txt > .venv-clients/pins.txt
	.venv-clients/bin/python $(PIP) --constraint .venv-clients/pins.txt --editable '.[test]' $(CLIENTS)
	touch $@

# Every lower bound of pyproject.toml becomes a pin.
.venv-lowest/installed: $(SOURCES)
	$(PYTHON) -m venv .venv-lowest
	grep -oE '"[a-z][^" ]*>=[0-9.]+"' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > .venv-lowest/pins.txt
	grep '^torch==' constraints.txt >> .venv-lowest/pins.txt
	.venv-lowest/bin/python $(PIP) --constraint .venv-lowest/pins.txt --editable '.[test]'
	touch $@
