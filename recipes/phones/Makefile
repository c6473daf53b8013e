# Phone recognition with phonological feature streams: the tables of Rose and Momayyez, "Integration
# of multiple feature sets for reducing ambiguity in ASR".
#
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat                 # LibriSpeech
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat CORPUS=timit
#
# leaves $(OUT)/SYSTEM/test.txt for each system, and the tables in $(OUT)/results.md. `make rescoring`
# stops at m-hmm, f-resc and d-resc, which is half the work. The folder must hold one of:
#
# librispeech/{train,dev,test}   any three sets of speakers from openslr.org/12, and
# english/cmudict-en-us.dict     from github.com/cmusphinx/pocketsphinx. The phone references are
#                                librispeech/{dev,test}.phones; `wfstfeat align --phones --format
#                                text` makes such files.
# timit/                         LDC93S1, from the Linguistic Data Consortium.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

CORPUS ?= librispeech
SOURCE := $(CORPORA)/$(CORPUS)
DATA := $(OUT)/data
STATES ?= 2000
DETECTOR_OPTIONS ?= -j2

ifeq ($(CORPUS),timit)
LEXICON := $(DATA)/train/lexicon.txt
REFERENCE = $(DATA)/$(1)/text
MAP := --map timit-39
LABELS := --lexicon $(LEXICON)
else
LEXICON := $(CORPORA)/english/cmudict-en-us.dict
REFERENCE = $(SOURCE)/$(1).phones
MAP :=
LABELS := --aligner $(OUT)/aligner/model --lexicon $(LEXICON)
endif

SETS := train dev test
SIZES := mono1 tri1 tri5
ROWS := ml-mfcc mmi-mfcc ml-feat mmi-feat
RESCORED := m-hmm f-resc d-resc
mono1 := --context mono --mixtures 1
tri1 := --no-word-positions --states $(STATES) --mixtures 1
tri5 := --no-word-positions --states $(STATES) --mixtures 5

.PHONY: rescoring
all: $(OUT)/results.md
rescoring: $(RESCORED:%=$(OUT)/%/test.txt)

$(SOURCE):
	$(error $(SOURCE) is missing: see the top of this Makefile, and name its folder in CORPORA=)

$(DATA)/prepared: | $(SOURCE)
	$(WFSTFEAT) prepare $(CORPUS) $(SOURCE) -o $(DATA)
	touch $@

$(OUT)/aligner/model: $(DATA)/prepared
	$(WFSTFEAT) train gmm $(DATA)/train --lexicon $(LEXICON) -o $@

# Observations are computed once. $(OUT)/KIND/SET is a data directory of cepstra (mfcc), of detector
# posteriors (feat), or of those with the true manner in place of the detected one (ideal).

copy_tables = mkdir -p $(@D); cp $(filter-out %.scp,$(wildcard $(DATA)/$*/*)) $(@D)

$(OUT)/mfcc/%/feats.scp: $(DATA)/prepared
	$(copy_tables)
	awk 'NR == FNR {wanted[$$1]; next} $$1 in wanted' \
	    $(if $(filter train,$*),$(@D)/text,$(call REFERENCE,$*)) $(DATA)/$*/wav.scp > $(@D)/audio.scp
	$(WFSTFEAT) features $(@D)/audio.scp --raw -o $(@D)/feats.ark --scp $@

$(OUT)/detectors/model: $(OUT)/mfcc/train/feats.scp $(filter %/model,$(LABELS))
	mkdir -p $(@D)
	$(WFSTFEAT) train detectors $(<D) $(LABELS) --table king-taylor $(DETECTOR_OPTIONS) -o $@ \
	    > $(@D)/accuracy.txt

$(OUT)/feat/%/feats.scp: $(OUT)/mfcc/%/feats.scp $(OUT)/detectors/model
	$(copy_tables)
	$(WFSTFEAT) detect $(<D) --model $(word 2,$^) -o $(@D)/feats.ark --scp $@

$(OUT)/ideal/%/feats.scp: $(OUT)/mfcc/%/feats.scp $(OUT)/detectors/model
	$(copy_tables)
	$(WFSTFEAT) detect $(<D) --model $(word 2,$^) --ideal manner $(LABELS) -o $(@D)/feats.ark --scp $@

# The language models learn from the pronunciations that the aligner finds.

$(OUT)/lm/phones.txt: $(OUT)/mfcc/train/feats.scp $(OUT)/aligner/model
	$(WFSTFEAT) align $(<D) --model $(word 2,$^) --lexicon $(LEXICON) --phones --format text -o $@

$(OUT)/lm/%-gram.arpa: $(OUT)/lm/phones.txt
	$(WFSTFEAT) lm $< --ids --order $* -o $@

# Table 2. A system is named CRITERION-KIND-SIZE.

part = $(word $(1),$(subst -, ,$(2)))
observations = $(OUT)/$(call part,2,$(1))
graph = $(OUT)/$(patsubst mmi-%,ml-%,$(1))/graph

.SECONDEXPANSION:

$(OUT)/ml-mfcc-%/model: $(OUT)/mfcc/train/feats.scp $(OUT)/aligner/model
	$(WFSTFEAT) train gmm $(<D) --lexicon $(LEXICON) --aligner $(word 2,$^) $($*) -o $@

$(OUT)/ml-feat-%/model: $(OUT)/feat/train/feats.scp $(OUT)/detectors/model
	$(WFSTFEAT) train gmm $(<D) --lexicon $(LEXICON) --features $(word 2,$^) --observe posteriors \
	    $($*) -o $@

$(OUT)/ml-ideal-%/model: $(OUT)/ideal/train/feats.scp $(OUT)/detectors/model
	$(WFSTFEAT) train gmm $(<D) --lexicon $(LEXICON) --features $(word 2,$^) --observe posteriors \
	    $($*) -o $@

$(OUT)/%/graph: $(OUT)/%/model $(OUT)/lm/2-gram.arpa
	$(WFSTFEAT) graph --model $< --phone-lm $(word 2,$^) -o $@

# MMI's rivals come from a weak language model, so that it cannot hide the acoustic confusions,
# and from a low acoustic weight, so that more of them count.
$(OUT)/mmi-%/train.lat: $(OUT)/ml-%/model $(OUT)/lm/1-gram.arpa
	$(WFSTFEAT) graph --model $< --phone-lm $(word 2,$^) -o $(@D)/unigram.graph
	$(WFSTFEAT) decode $(OUT)/$(call part,1,$*)/train --model $< --graph $(@D)/unigram.graph \
	    --weights am=0.07 --beam 7 --lattice-beam 3 --lattices $@ -o $(@D)/train.txt

$(OUT)/mmi-%/model: $(OUT)/ml-%/model $(OUT)/mmi-%/train.lat
	$(WFSTFEAT) train mmi $(OUT)/$(call part,1,$*)/train --model $< --lexicon $(LEXICON) \
	    --rivals $(word 2,$^) -o $@

decode = $(WFSTFEAT) decode $(<D) --model $(word 2,$^) --graph $(word 3,$^) --lattices $@ -o /dev/null

$(OUT)/%/dev.lat: $$(call observations,$$*)/dev/feats.scp $(OUT)/%/model $$(call graph,$$*)
	$(decode)

$(OUT)/%/test.lat: $$(call observations,$$*)/test/feats.scp $(OUT)/%/model $$(call graph,$$*)
	$(decode)

# Table 3, and the oracle experiment of the paper's section 5.

BOTH = $(OUT)/$(1)/dev.lat $(OUT)/$(1)/test.lat
add_stream = $(WFSTFEAT) rescore $< --data $(dir $(word 2,$^)) --stream $(1)=$(word 3,$^) \
    --weights $(word 4,$^) --lattices $@ -o /dev/null

$(call BOTH,m-hmm): $(OUT)/m-hmm/%: $(OUT)/ml-mfcc-tri5/%
	mkdir -p $(@D); ln -f $< $@

$(call BOTH,f-resc): $(OUT)/f-resc/%.lat: $(OUT)/m-hmm/%.lat $(OUT)/feat/%/feats.scp \
        $(OUT)/ml-feat-tri5/model $(OUT)/m-hmm/weights.toml
	$(call add_stream,feat)

$(call BOTH,d-resc): $(OUT)/d-resc/%.lat: $(OUT)/f-resc/%.lat $(OUT)/feat/%/feats.scp \
        $(OUT)/detectors/model $(OUT)/f-resc/weights.toml
	$(call add_stream,det)

$(call BOTH,oracle-manner): $(OUT)/oracle-manner/%.lat: $(OUT)/m-hmm/%.lat $(OUT)/ideal/%/feats.scp \
        $(OUT)/ml-ideal-tri5/model $(OUT)/m-hmm/weights.toml
	$(call add_stream,feat)

# Every system's weights are tuned on dev.

$(OUT)/%/weights.toml: $(OUT)/%/dev.lat
	$(WFSTFEAT) tune $< --ref $(call REFERENCE,dev) $(MAP) -o $@

$(OUT)/%.txt: $(OUT)/%.lat $$(@D)/weights.toml
	$(WFSTFEAT) rescore $< --weights $(word 2,$^) -o $@

$(OUT)/oracle/%.txt: $(OUT)/m-hmm/%.lat
	$(WFSTFEAT) lattice oracle $< --ref $(call REFERENCE,$*) $(MAP) -o $@

errors = $$($(call percent,$(call REFERENCE,$(2)),$(OUT)/$(1)/$(2).txt $(MAP)))
accuracy = $$(awk "BEGIN {printf \"%.2f\", 100 - $(call errors,$(1),test)}")
figures = $(call errors,$(1),dev) $(call errors,$(1),test) $(call accuracy,$(1))
TABLE_2 := $(foreach name,$(ROWS),$(SIZES:%=$(OUT)/$(name)-%/test.txt))
TABLE_3 := $(foreach name,$(RESCORED) oracle oracle-manner,$(OUT)/$(name)/dev.txt $(OUT)/$(name)/test.txt)

$(OUT)/results.md: $(TABLE_3) $(TABLE_2)
	@{ echo '## Phone accuracy on test, %'; echo; $(call header,system $(SIZES)); \
	  $(foreach name,$(ROWS),$(call row,$(name) $(foreach size,$(SIZES),$(call accuracy,$(name)-$(size))));) \
	  echo; echo '## Rescoring'; echo; \
	  $(call header,system 'dev error %' 'test error %' 'test accuracy %'); \
	  $(foreach name,$(RESCORED),$(call row,$(name) $(call figures,$(name)));) \
	  $(call row,'oracle (uses the reference: the best path in m-hmm)' $(call figures,oracle)); \
	  $(call row,'oracle-manner (uses the reference: f-resc with ideal manner)' $(call figures,oracle-manner)); \
	  echo; echo '## Density of the test lattices of m-hmm'; echo; \
	  $(WFSTFEAT) lattice density $(OUT)/m-hmm/test.lat | sed 's/^/    /'; \
	  echo; echo '## Frame accuracy of the detectors on held-out speakers'; echo; \
	  sed 's/^/    /' $(OUT)/detectors/accuracy.txt; } > $@.tmp
	mv $@.tmp $@
	cat $@
