# LibriSpeech: read English, with a vocabulary of 20,000 words.
#
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat
#
# leaves $(OUT)/SYSTEM/test.txt for each system, and a table in $(OUT)/results.md. The folder holds:
#
# librispeech/{train,dev,test}        any three sets of speakers from openslr.org/12
# english/cmudict-en-us.dict          from github.com/cmusphinx/pocketsphinx
# english/novels.txt.xz               English text, with a sentence on each line
# english/novels-20k-pruned.arpa.gz   a small trigram of it; `wfstfeat lm novels.txt.xz --max-words
#                                     20000 --prune 1e-7` makes a like one
#
# The lexicon is in lower case and the rest is in upper case, which needs no conversion.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

SOURCE := $(CORPORA)/librispeech
LEXICON := $(CORPORA)/english/cmudict-en-us.dict
TEXT := $(CORPORA)/english/novels.txt.xz
LM := $(CORPORA)/english/novels-20k-pruned.arpa.gz
DATA := $(OUT)/data
STREAMS := sat tdnn
# `product` is left out: on dev it is no better than streams, and its search is slower.
CANDIDATES ?= sat tdnn mmi streams streams-mbr
TDNN := --architecture residual --epochs 5
MMI := --epochs 6
SAT_WEIGHTS := --weights am=0.063,words=0.9
TDNN_WEIGHTS := --weights am=0.1
MMI_WEIGHTS := --weights am=0.115

include $(RECIPES)best.mk

SYSTEMS := tri tri-tuned f-resc f-resc-paper p-resc tri-biglm tri-direct $(CANDIDATES) best best-biglm

all: $(OUT)/results.md

$(SOURCE) $(LEXICON) $(TEXT) $(LM):
	$(error $@ is missing: see the top of this Makefile, and name its folder in CORPORA=)

$(DATA)/prepared: | $(SOURCE)
	$(WFSTFEAT) prepare librispeech $(SOURCE) -o $(DATA)
	touch $@

$(OUT)/tri/model: $(DATA)/prepared | $(LEXICON)
	$(WFSTFEAT) train gmm $(DATA)/train --lexicon $(LEXICON) -j $(JOBS) -o $@

# These options, and --mbr below, were chosen on dev.
$(OUT)/%/graph: $(OUT)/%/model | $(LM)
	$(WFSTFEAT) graph --model $< --lexicon $(LEXICON) --lm $(LM) --silence-probability 0.15 \
	    --weights am=0.08,words=0.8 -o $@

$(eval $(call first_pass,tri,tri,--lattice-beam 8))

# Rescoring with articulatory features. These four systems share the lattices of `tri`, and take the
# best path with weights that are tuned on dev:
#
# tri-tuned      has no more than those lattices
# f-resc         adds an HMM over the feature detectors' log posteriors
# f-resc-paper   adds the paper's HMM, over principal components of the posteriors
# p-resc         is the control: f-resc with the same network trained on phones in place of features

$(OUT)/tri-tuned/%.lat: $(OUT)/tri/%.lat
	mkdir -p $(@D); ln -f $< $@

$(OUT)/phones.table: | $(LEXICON)
	mkdir -p $(@D)
	awk 'BEGIN {print "phone identity"; print "sil sil"} \
	    {for (i = 2; i <= NF; i++) if (!seen[$$i]++) print $$i, $$i}' $(LEXICON) > $@

$(OUT)/detectors/model: $(OUT)/tri/model
	$(call train,detectors) --aligner $<

$(OUT)/phone-detectors/model: $(OUT)/tri/model $(OUT)/phones.table
	$(call train,detectors) --aligner $< --table $(word 2,$^)

$(eval $(call feature_stream,f-resc,detectors))
$(eval $(call feature_stream,f-resc-paper,detectors,--observe posteriors))
$(eval $(call feature_stream,p-resc,phone-detectors))

# The biglm systems replace the LM column of the lattices with an unpruned 4-gram. It keeps every
# word: one that it lacked would cost as little as <unk>. It also has the lexicon's other words.

$(OUT)/big.ngram: | $(TEXT) $(LEXICON)
	$(WFSTFEAT) lm $(TEXT) --order 4 --vocabulary $(LEXICON) --compile -o $@

$(OUT)/tri-biglm/%.lat: $(OUT)/tri/%.lat $(OUT)/big.ngram
	$(WFSTFEAT) rescore $< --stream lm=$(OUT)/big.ngram -j $(JOBS) --lattices $@ -o /dev/null

$(OUT)/best-biglm/%.lat: $(OUT)/best/%.txt $(OUT)/big.ngram
	$(WFSTFEAT) rescore $(OUT)/$$(sed s/-mbr// $(OUT)/best/winner)/$*.lat --stream lm=$(OUT)/big.ngram \
	    -j $(JOBS) --lattices $@ -o /dev/null

# tri-direct composes the same 4-gram during the first pass, so it needs no graph, and can recognise
# all the 4-gram's words. Rules that are learned from the lexicon pronounce those that it lacks.

$(OUT)/pronunciations: | $(LEXICON)
	$(WFSTFEAT) train pronunciations $(LEXICON) -o $@

$(OUT)/tri-direct/%.lat: $(OUT)/tri/model $(OUT)/big.ngram $(OUT)/pronunciations
	$(WFSTFEAT) decode --model $< --lm $(OUT)/big.ngram --lexicon $(LEXICON) \
	    --pronunciations $(OUT)/pronunciations --silence-probability 0.15 \
	    --weights am=0.075,words=0.3 --max-active 2400 $(DATA)/$* -j $(JOBS) --lattices $@ -o /dev/null

# `tune` aims at the best path. With --mbr, the weights of this search make fewer errors on dev.
$(OUT)/tri-direct/dev.txt $(OUT)/tri-direct/test.txt: $(OUT)/%.txt: $(OUT)/%.lat
	$(WFSTFEAT) rescore $< --mbr -o $@

$(foreach name,tri tri-biglm best-biglm,$(OUT)/$(name)/%.txt): private CHOICE := --mbr

$(OUT)/results.md: $(SYSTEMS:%=$(OUT)/%/dev.txt) $(SYSTEMS:%=$(OUT)/%/test.txt)
	$(word_error_table)
