# Needs Python 3.11 to 3.14, a C++17 compiler (GCC or Clang) and access to PyPI.

PYTHON ?= python3
WFSTFEAT_SHARED ?= ../shared
BIN := $(CURDIR)/.venv/bin
KALDI_PROGRAMS := $(CURDIR)/.venv/kaldi/bin
KERNELS := $(wildcard cython_ext/*.pyx cython_ext/*.pxi cython_ext/*.h)

.PHONY: demo test quick kaldi lint lint-platforms lint-compilers fuzz sanitize benchmark benchmark-parts clean
.NOTPARALLEL:

# tests/conftest.py puts the slowest files first, so that the workers finish together.
IN_PARALLEL := --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

demo: .venv/built
	$(BIN)/wfstfeat decode examples/synthetic.wav
	$(BIN)/wfstfeat decode examples/synthetic.wav --format ctm

test: .venv/built .venv/with-test .venv/pyctcdecode
	PATH="$$PATH:$(KALDI_PROGRAMS)" $(BIN)/pytest $(IN_PARALLEL)

# Something of every part of the product, in under a minute.
quick: .venv/built .venv/with-test
	$(BIN)/pytest $(IN_PARALLEL) @tests/quick.txt

# Kaldi's own programs, for the tests that compare with them. It needs micromamba.
kaldi:
	PATH="$$PATH:$(KALDI_PROGRAMS)" command -v gmm-latgen-faster > /dev/null || \
	    micromamba create --yes --quiet --prefix $(CURDIR)/.venv/kaldi \
	    --override-channels --channel conda-forge 'kaldi=5.5.1172=cpu*'

# mypy follows the folders' installed names only through a tree that mirrors them.
lint: .venv/built .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint cython_ext/*.pyx cython_ext/*.pxi
	rm -rf build/typed && mkdir -p build/typed && cp -R wfstfeat build/typed/
	cp -R cli data_prep grammars build/typed/wfstfeat/ && cp -R cython_ext build/typed/wfstfeat/_ext
	cd build/typed && $(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy wfstfeat
	cd build/typed && $(BIN)/lint-imports --no-cache ../../pyproject.toml

# This finds what the standard library lacks on the other systems.
lint-platforms: lint
	cd build/typed && for system in darwin win32; do $(BIN)/mypy --platform $$system \
	    --config-file ../../pyproject.toml --cache-dir ../mypy-$$system wfstfeat || exit; done

# The generated C++ under Clang, and under GCC for ARM (Debian's g++-aarch64-linux-gnu).
COMPILERS ?= clang++ aarch64-linux-gnu-g++
HEADERS = $$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')
lint-compilers: .venv/built
	for compiler in $(COMPILERS); do $$compiler -fsyntax-only -std=c++17 -Wall -Werror \
	    -Wno-unused-function -Icython_ext -isystem $(HEADERS) build/cython/cython_ext/*.cpp || exit; done

FUZZ_SECONDS ?= 600
fuzz: .venv/built .venv/with-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.fuzzing $(FUZZ_SECONDS)

# The sanitizer cannot run under a limit on address space, so it is given limits of its own.
CAPS := max_allocation_size_mb=2000:hard_rss_limit_mb=6000

# A checked copy of the package, with the tests beside it. It needs GCC on Linux. Python was not
# built with the sanitizer, whose library must therefore be loaded first.
SANITIZED = cd build/sanitize && PYTHONPATH=$$PWD WFSTFEAT_SHARED=$(abspath $(WFSTFEAT_SHARED)) \
    LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
    ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:malloc_context_size=2:$(CAPS)
SANITIZE ?= pytest $(IN_PARALLEL) -m "not slow and not plain"
sanitize: .venv/built .venv/with-test
	rm -rf build/sanitize
	WFSTFEAT_SANITIZE=1 $(BIN)/pip install --quiet --no-deps --target build/sanitize .
	cp -R tests examples docs pyproject.toml build/sanitize
	$(SANITIZED) $(BIN)/python -m $(SANITIZE)

KALDI := $(WFSTFEAT_SHARED)/reference/kaldi-an4

# Whole processes beside Kaldi's. SYSTEM is a folder of Kaldi's files, or "MODEL GRAPH DATA".
SYSTEM ?= $(KALDI)
benchmark: .venv/built kaldi
	PATH="$$PATH:$(KALDI_PROGRAMS)" $(BIN)/python benchmarks/kaldi_speed.py $(SYSTEM)

benchmark-parts: .venv/built .venv/with-benchmark .venv/pyctcdecode
	$(BIN)/wfstfeat import-kaldi --kaldi-model $(KALDI)/final.mdl --fst $(KALDI)/HCLG.fst \
	    --words $(KALDI)/words.txt --kaldi-phones $(KALDI)/phones.txt -o build/kaldi
	$(BIN)/python benchmarks/gaussians.py build/kaldi.model $(KALDI)/feats.ark
	$(BIN)/python benchmarks/startup.py examples/synthetic.wav

clean:
	rm -rf .venv build dist *.egg-info cython_ext/*.so

.venv/built: pyproject.toml setup.py $(KERNELS)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q wfstfeat cli data_prep grammars
	touch $@

# This peer pins numpy below 2, though it runs on ours, so no extra can list it.
.venv/pyctcdecode: | .venv/built
	$(BIN)/pip install --quiet --no-deps pyctcdecode==0.5.0 pygtrie
	touch $@

# An extra's packages alone: installing the project again would compile the kernels again.
.venv/with-%: pyproject.toml | .venv/built
	$(BIN)/python -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	    print(*project["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@
