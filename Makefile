PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --quiet
MODELS ?= sample_inputs/synthetic
OUT ?= out

# Give VOLPARAM=volparam to use an installed command instead of the one in $(VENV).
ifndef VOLPARAM
VOLPARAM := $(BIN)/volparam
INSTALLED := $(VENV)/.product
endif

.PHONY: demo test slow corpus oldest lint regress bench figures scans solids assemblies machined accuracy batch samples pictures clean
.SECONDARY:
.SECONDEXPANSION:

demo: $(VENV)/.product
	$(BIN)/volparam run sample_inputs/synthetic/duck.json -o $(OUT)/demo

# glibc otherwise maps and unmaps every large temporary array, which slows the tests.
test slow corpus: export MALLOC_MMAP_THRESHOLD_ = 33554432
test slow corpus: export MALLOC_TRIM_THRESHOLD_ = 268435456

test: $(VENV)/.tests
	$(BIN)/python -m pytest -n 2 --dist worksteal $(if $(SLOW),-m "not corpus")

slow: $(VENV)/.tests
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "slow and not corpus"

corpus: $(VENV)/.tests
	$(BIN)/python -m pytest -n 2 -m corpus

# The tests in an environment of their own, in which every "name>=bound" of the product is "name==bound".
OLDEST := build/oldest
oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	sed '/^test = /,$$d' pyproject.toml | grep -oE '[a-z-]+(\[[a-z]+\])?>=[0-9.]+' | sed 's/>=/==/' > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --requirement $(OLDEST)/pins.txt --editable ".[test,cad,rhino]"
	NUMBA_CACHE_DIR=$(abspath $(OLDEST))/kernels $(OLDEST)/bin/python -m pytest -n 2 -m "not corpus" $(FLAGS)

lint: $(VENV)/.tests
	$(BIN)/ruff check .
	$(BIN)/mypy

regress: $(VENV)/.product
	$(BIN)/python -m benchmarks.regress --models $(MODELS) $(FLAGS)

bench: $(VENV)/.product
	$(BIN)/python -m benchmarks.speed --models $(MODELS) $(FLAGS)

figures: $(VENV)/.product
	$(BIN)/python -m benchmarks.figures --models $(MODELS) $(FLAGS)

scans: $(VENV)/.product
	$(BIN)/python -m benchmarks.meshes $(FLAGS)

solids: $(VENV)/.product
	$(BIN)/python -m benchmarks.solids $(FLAGS)

assemblies: $(VENV)/.product
	$(BIN)/python -m benchmarks.assemblies $(FLAGS)

machined: $(VENV)/.product
	$(BIN)/python -m benchmarks.machined $(FLAGS)

accuracy: $(VENV)/.product
	$(BIN)/python -m benchmarks.accuracy $(FLAGS)

pictures: $(VENV)/.product
	$(BIN)/python docs/draw_inputs.py
	$(BIN)/python -m docs.draw_figures

samples: $(VENV)/.product
	$(BIN)/python -m sample_inputs.generate

clean:
	rm -rf build dist out .mypy_cache .pytest_cache .ruff_cache

# Not every platform has wheels of Open CASCADE and rhino3dm, and only solids and Rhino's files need them.
$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable ".[plot]"
	-$(INSTALL) --editable ".[cad]"
	-$(INSTALL) --editable ".[rhino]"
	$(BIN)/python -m compileall -q volparam
	touch $@

# Not every platform has wheels of the outside programs; their tests then skip. The tests import little
# of them, so compiling them all would take longer than it saves.
$(VENV)/.tests: $(VENV)/.product
	$(INSTALL) --editable ".[test]"
	-$(INSTALL) --no-compile --editable ".[interop]"
	touch $@

KINDS := json igs iges step stp stpz stpZ brep 3dm xml g2 mesh txt stl obj ply off 3mf glb gltf \
  JSON IGS IGES STEP STP STPZ BREP 3DM XML G2 MESH TXT STL OBJ PLY OFF 3MF GLB GLTF
# A .txt counts only if it holds a GeoPDEs patch.
TEXTS := $(wildcard $(MODELS)/*.txt $(MODELS)/*.TXT)
NOTES := $(if $(TEXTS),$(shell grep -L -E '^PATCH|^. nurbs' $(TEXTS)))
SOURCES := $(filter-out $(NOTES),$(wildcard $(addprefix $(MODELS)/*.,$(KINDS))))
NAMES := $(basename $(notdir $(SOURCES)))

batch: $(NAMES:%=$(OUT)/%/volume.json)
	$(if $(SOURCES),,$(error $(MODELS) holds no model))

source_of = $(filter $(addprefix $(MODELS)/$(1).,$(KINDS)),$(SOURCES))
only = $(if $(word 2,$(1)),$(error $(1) share a name; rename one or use `volparam batch`),$(1))

# A new release makes every model again. make -j shares the cores, so each stage takes one thread.
$(OUT)/%/harmonic.json: $$(call only,$$(call source_of,$$*)) $(wildcard volparam/version.py) | $(INSTALLED)
	$(VOLPARAM) harmonic $< -o $@ --quiet --threads 1 $(HARMONIC_FLAGS)

$(OUT)/%/bijective.json: $(OUT)/%/harmonic.json
	$(VOLPARAM) bijective $< -o $@ --quiet --threads 1 $(BIJECTIVE_FLAGS)

$(OUT)/%/volume.json: $(OUT)/%/bijective.json
	$(VOLPARAM) mips $< -o $@ --quiet --threads 1 $(MIPS_FLAGS)
