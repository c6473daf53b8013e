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
