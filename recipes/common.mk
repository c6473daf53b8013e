# Shared by the recipes. Every target is written whole or not at all, so `make -j` is safe.

RECIPES := $(dir $(lastword $(MAKEFILE_LIST)))
WFSTFEAT_SHARED ?= $(RECIPES)../../shared
CORPORA ?= $(WFSTFEAT_SHARED)/corpora
OUT ?= out
WFSTFEAT ?= $(firstword $(abspath $(wildcard $(RECIPES)../.venv/bin/wfstfeat)) wfstfeat)

SHELL := bash
.SHELLFLAGS := -e -o pipefail -c
.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.SECONDARY:
.PHONY: all

# $(call percent,REFERENCE,HYPOTHESIS) is a shell command that prints the error rate.
percent = $(WFSTFEAT) score $(1) $(2) | sed -E 's/^WER ([0-9.]+)%.*/\1/'

# $(call row,CELL…) prints a table's row, and $(call header,CELL…) its first two. Cells are words of
# the shell.
row = printf '| %s ' $(1); echo '|'
header = $(call row,$(1)); printf '| --- %.0s' $(1); echo '|'

# The recipe of a table of SYSTEMS, from $(OUT)/SYSTEM/{dev,test}.txt.
word_errors = $$($(call percent,$(DATA)/$(2)/text,$(OUT)/$(1)/$(2).txt))
define word_error_table
@{ $(call header,system 'dev WER %' 'test WER %'); \
  $(foreach name,$(SYSTEMS),$(call row,$(name) $(foreach set,dev test,$(call word_errors,$(name),$(set))));) \
} > $@.tmp
mv $@.tmp $@
cat $@
endef

# $(call error_cells,REFERENCE,HYPOTHESIS) is a row's cells under ERROR_COLUMNS.
ERROR_COLUMNS := 'test WER %' '95% interval' INS DEL SUB
error_cells = $$($(WFSTFEAT) score $(1) $(2) | sed -E \
    's/^WER ([0-9.]+)%.*: ([0-9]+) sub.* ([0-9]+) del.* ([0-9]+) ins[^0-9]*(95% interval (\S+) to ([0-9.]+))?.*/\1 \6–\7 \4 \3 \2/')

# $(call keep,AWK-TEST) fills $(@D) with the utterances of $(<D) whose line of text passes the test.
define keep
mkdir -p $(@D)
awk '$(1)' $(<D)/text > $(@D)/text
for table in wav.scp utt2spk; do \
    awk 'NR == FNR {wanted[$$1]; next} $$1 in wanted' $(@D)/text $(<D)/$$table > $(@D)/$$table; done
endef

# $(call spoken,TEXT,LEXICON) prints the entries of the words that the text has.
spoken = awk 'NR == FNR {for (i = 2; i <= NF; i++) said[toupper($$i)]; next} \
    {word = toupper($$1); sub(/\(.*/, "", word)} word in said' $(1) $(2)

# $(call noise,NAME) is the option of `mix-noise` for that recording.
noise = --noise $(or $(firstword $(wildcard $(CORPORA)/noise/$(1).*)),$(CORPORA)/noise/$(1).wav)

%/etc/an4.dic:
	$(error $* is not AN4: clone github.com/cmusphinx/an4 into a folder, and name it in CORPORA=)

# For the recipes' own scripts: the Python that runs wfstfeat.
PYTHON ?= $(firstword $(wildcard $(dir $(shell command -v $(firstword $(WFSTFEAT))))python) python3)
