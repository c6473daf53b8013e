# AN4: spelled letters, numbers and commands, recorded at Carnegie Mellon University.
#
# Get the corpus with `git clone https://github.com/cmusphinx/an4`, into a folder of corpora. Then:
#
#     make -j2 CORPORA=that/folder OUT=out WFSTFEAT=wfstfeat
#
# leaves $(OUT)/SYSTEM/test.txt for each system, and a table in $(OUT)/results.md.
# `make builtin` copies `tri` into the package.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

AN4 := $(CORPORA)/an4
LEXICON := $(AN4)/etc/an4.dic
DATA := $(OUT)/data
SYSTEMS := mono tri f-resc

all: $(OUT)/results.md

$(DATA)/prepared: $(LEXICON)
	$(WFSTFEAT) prepare an4 $(AN4) -o $(DATA)
	touch $@

$(OUT)/mono/model: $(DATA)/prepared
	$(WFSTFEAT) train gmm $(DATA)/train --lexicon $(LEXICON) --context mono -o $@

$(OUT)/tri/model: $(OUT)/mono/model
	$(WFSTFEAT) train gmm $(DATA)/train --lexicon $(LEXICON) --align $< -o $@

$(OUT)/%/graph: $(OUT)/%/model
	$(WFSTFEAT) graph --model $< --lexicon $(LEXICON) --lm $(AN4)/etc/an4.lm -o $@

$(OUT)/%/dev.txt: $(OUT)/%/graph
	$(WFSTFEAT) decode --model $(@D)/model --graph $< $(DATA)/dev -o $@

$(OUT)/%/test.txt: $(OUT)/%/graph
	$(WFSTFEAT) decode --model $(@D)/model --graph $< $(DATA)/test -o $@

# f-resc rescores the lattices of `tri` with an HMM over phonological features.

$(OUT)/detectors/model: $(OUT)/tri/model
	$(WFSTFEAT) train detectors $(DATA)/train --align $< --lexicon $(LEXICON) -o $@

$(OUT)/f-resc/model: $(OUT)/detectors/model
	$(WFSTFEAT) train gmm $(DATA)/train --lexicon $(LEXICON) --features $< -o $@

$(OUT)/tri/%.lat: $(OUT)/tri/graph
	$(WFSTFEAT) decode --model $(@D)/model --graph $< $(DATA)/$* --lattices $@ -o /dev/null

$(OUT)/f-resc/%.lat: $(OUT)/tri/%.lat $(OUT)/f-resc/model
	$(WFSTFEAT) rescore $< --data $(DATA)/$* --stream feat=$(@D)/model --lattices $@ -o /dev/null

$(OUT)/f-resc/weights.toml: $(OUT)/f-resc/dev.lat
	$(WFSTFEAT) tune $< --ref $(DATA)/dev/text -o $@

$(OUT)/f-resc/dev.txt $(OUT)/f-resc/test.txt: %.txt: %.lat $(OUT)/f-resc/weights.toml
	$(WFSTFEAT) rescore $< --weights $(@D)/weights.toml -o $@

$(OUT)/results.md: $(SYSTEMS:%=$(OUT)/%/dev.txt) $(SYSTEMS:%=$(OUT)/%/test.txt)
	$(word_error_table)

.PHONY: builtin
builtin: $(OUT)/tri/graph
	cp $(OUT)/tri/model $(RECIPES)../wfstfeat/builtin/an4.model
	cp $(OUT)/tri/graph $(RECIPES)../wfstfeat/builtin/an4.graph
