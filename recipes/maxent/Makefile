# Derived features and maximum entropy: Tables 1 to 3 of Van Horn, "Rethinking derived acoustic
# features in speech recognition", on isolated digits, and the same on speech that is held out.
#
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat
#
# leaves the tables in $(OUT)/results.md. The folder must hold fsdd/, from
# github.com/Jakobovski/free-spoken-digit-dataset, and an4/, from github.com/cmusphinx/an4.
#
# A task is a folder with train, dev and test sets. `takes` holds out takes 0 to 9 of every speaker.
# Each of FOLDS holds out two speakers, and uses the same takes of those. Six speakers' digits leave
# too few errors to compare, so `letters` is like the paper's task: those that AN4's speakers spell.
# Dev serves to choose the HMM's share, where the two models are interpolated.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

DATA := $(OUT)/data
DELTAS := 2 1 L R
FOLDS ?= george-jackson lucas-nicolas theo-yweweler
AN4 := $(CORPORA)/an4

all: $(OUT)/results.md

$(DATA)/%/text: $(DATA)/prepared ;
$(DATA)/prepared:
	$(WFSTFEAT) prepare fsdd $(CORPORA)/fsdd -o $(DATA)
	touch $@

$(OUT)/takes/%/utt2spk: $(DATA)/%/text
	$(call keep,1)

$(FOLDS:%=$(OUT)/%/train/utt2spk): $(OUT)/%/train/utt2spk: $(DATA)/train/text
	$(call keep,!/_($(subst -,|,$*))_/)

$(FOLDS:%=$(OUT)/%/dev/utt2spk): $(OUT)/%/dev/utt2spk: $(DATA)/dev/text
	$(call keep,/_($(subst -,|,$*))_/)

$(FOLDS:%=$(OUT)/%/test/utt2spk): $(OUT)/%/test/utt2spk: $(DATA)/test/text
	$(call keep,/_($(subst -,|,$*))_/)

$(OUT)/an4/model: $(AN4)/etc/an4.dic
	$(WFSTFEAT) prepare an4 $(AN4) -o $(@D)
	$(WFSTFEAT) train gmm $(@D)/train --lexicon $< --context mono -o $@

$(OUT)/letters/%/utt2spk: $(OUT)/an4/model
	mkdir -p $(@D); cp $(<D)/$*/wav.scp $(@D)
	$(WFSTFEAT) align $(<D)/$* --model $< --lexicon $(AN4)/etc/an4.dic | awk -v to=$(@D) ' \
	    NR == FNR {speaker[$$1] = $$2; next} \
	    $$5 ~ /^[A-Z]$$/ && $$4 >= 0.16 {id = $$1 "-" FNR; print id, speaker[$$1] > to "/utt2spk"; \
	        print id, $$5 > to "/text"; print id, $$1, $$3, $$3 + $$4 + 0.015 > to "/segments"}' \
	    $(<D)/$*/utt2spk -

# Whole-word models, as in the paper: each word has three units of its own, of 3 to 5 states each.
$(OUT)/%/lexicon: $(OUT)/%/train/utt2spk
	awk '{print $$2, $$2 "-a", $$2 "-b", $$2 "-c"}' $(<D)/text | sort -u > $@

$(OUT)/%/word.jsgf: $(OUT)/%/lexicon
	awk '{rule = rule (NR > 1 ? " | " : "") $$1} END {print "public <word> = " rule ";"}' $< > $@

.SECONDEXPANSION:
task = $(OUT)/$(*D)

$(OUT)/%/hmm.model: $(OUT)/%/lexicon
	$(WFSTFEAT) train gmm $(@D)/train --lexicon $< --context mono --mixtures 1 -o $@

$(OUT)/%/graph: $(OUT)/%/hmm.model $(OUT)/%/word.jsgf
	$(WFSTFEAT) graph --model $< --lexicon $(@D)/lexicon --grammar $(word 2,$^) -o $@

# As in the paper, one set of alignments trains both models under every definition of derivatives.
$(OUT)/%/maxent.model: $$(task)/hmm.model
	$(WFSTFEAT) train maxent $(task)/train --lexicon $(task)/lexicon --aligner $< --deltas $(*F) -o $@

# The search uses the HMM within the model. Its beams keep every word.
define rescored
$(WFSTFEAT) decode $(dir $(word 3,$^)) --model $< --graph $(task)/graph --beam 1000 --lattice-beam 1000 \
    --lattices $@.first -o /dev/null
$(WFSTFEAT) rescore $@.first --data $(dir $(word 3,$^)) --stream maxent=$< --lattices $@ -o /dev/null
rm $@.first
endef

$(OUT)/%/dev.lat: $(OUT)/%/maxent.model $$(task)/graph $$(task)/dev/utt2spk
	$(rescored)

$(OUT)/%/test.lat: $(OUT)/%/maxent.model $$(task)/graph $$(task)/test/utt2spk
	$(rescored)

$(OUT)/results.md: $(foreach name,takes letters $(FOLDS),$(foreach set,dev test,$(DELTAS:%=$(OUT)/$(name)/%/$(set).lat)))
	{ echo '## Table 1: the effective language model, log10'; echo; \
	  $(WFSTFEAT) effective-lm $(OUT)/takes/train --model $(OUT)/takes/hmm.model --lexicon $(OUT)/takes/lexicon \
	      | sed 's/^/    /'; \
	  $(PYTHON) $(RECIPES)maxent/tables.py $(OUT) '$(DELTAS)' '$(FOLDS)'; } > $@.tmp
	mv $@.tmp $@
	cat $@
