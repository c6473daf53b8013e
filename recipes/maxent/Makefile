# Derived features and maximum entropy: Tables 1 to 3 of Van Horn, "Rethinking derived acoustic
# features in speech recognition", on isolated digits, and the same on speech that is held out.
#
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat
#
# leaves the tables in $(OUT)/results.md. The folder must hold fsdd/, from
# github.com/Jakobovski/free-spoken-digit-dataset.
#
# A task is a folder with train and test sets. `takes` holds out takes 0 to 4 of every speaker. Each
# of FOLDS holds out two speakers, and tests on the same takes of those.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

DATA := $(OUT)/data
DELTAS := 2 1 L R
FOLDS ?= george-jackson lucas-nicolas theo-yweweler
DIGITS := ZERO ONE TWO THREE FOUR FIVE SIX SEVEN EIGHT NINE
LEXICON := $(OUT)/lexicon

all: $(OUT)/results.md

$(DATA)/%/text: $(DATA)/prepared ;
$(DATA)/prepared:
	$(WFSTFEAT) prepare fsdd $(CORPORA)/fsdd -o $(DATA)
	touch $@

$(OUT)/takes/%/utt2spk: $(DATA)/%/text
	$(call keep,1)

$(FOLDS:%=$(OUT)/%/train/utt2spk): $(OUT)/%/train/utt2spk: $(DATA)/train/text
	$(call keep,!/_($(subst -,|,$*))_/)

$(FOLDS:%=$(OUT)/%/test/utt2spk): $(OUT)/%/test/utt2spk: $(DATA)/test/text
	$(call keep,/_($(subst -,|,$*))_/)

# Whole-word models, as in the paper: each digit has three units of its own, of 3 to 5 states each.
$(LEXICON):
	mkdir -p $(@D)
	for word in $(DIGITS); do echo $$word $$word-a $$word-b $$word-c; done > $@

$(OUT)/digit.jsgf: $(LEXICON)
	awk '{rule = rule (NR > 1 ? " | " : "") $$1} END {print "public <digit> = " rule ";"}' $< > $@

.SECONDEXPANSION:
task = $(OUT)/$(*D)

$(OUT)/%/aligner.model: $(OUT)/%/train/utt2spk $(LEXICON)
	$(WFSTFEAT) train gmm $(<D) --lexicon $(LEXICON) --context mono --mixtures 1 -o $@

$(OUT)/%/hmm.model: $$(task)/aligner.model
	$(WFSTFEAT) train gmm $(task)/train --lexicon $(LEXICON) --tree $< --mixtures 1 --deltas $(*F) -o $@

$(OUT)/%/maxent.model: $(OUT)/%/hmm.model
	$(WFSTFEAT) train maxent $(task)/train --lexicon $(LEXICON) --align $< -o $@

$(OUT)/%/graph: $(OUT)/%/hmm.model $(OUT)/digit.jsgf
	$(WFSTFEAT) graph --model $< --lexicon $(LEXICON) --grammar $(word 2,$^) -o $@

# The beams keep every digit, and `am` and `maxent` score the same alignment of each.
$(OUT)/%/test.lat: $(OUT)/%/maxent.model $(OUT)/%/graph $$(task)/test/utt2spk
	$(WFSTFEAT) decode $(task)/test --model $(@D)/hmm.model --graph $(@D)/graph --beam 1000 \
	    --lattice-beam 1000 --lattices $(@D)/first.lat -o /dev/null
	$(WFSTFEAT) rescore $(@D)/first.lat --data $(task)/test --stream maxent=$< --lattices $@ -o /dev/null

$(OUT)/results.md: $(foreach name,takes $(FOLDS),$(DELTAS:%=$(OUT)/$(name)/%/test.lat))
	{ echo '## Table 1: the effective language model, log10'; echo; \
	  $(WFSTFEAT) effective-lm $(OUT)/takes/train --model $(OUT)/takes/2/hmm.model --lexicon $(LEXICON) \
	      | sed 's/^/    /'; \
	  $(PYTHON) $(RECIPES)maxent/tables.py $(OUT) '$(DELTAS)' '$(FOLDS)'; } > $@.tmp
	mv $@.tmp $@
	cat $@
