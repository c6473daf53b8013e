# The built-in model: a TDNN for English, from the training sets of LibriSpeech and AN4.
#
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat
#
# leaves its files in $(OUT)/package, and its error rates in $(OUT)/results.md. `make install` copies
# the files into the source tree. The folder holds the corpora of recipes/an4, librispeech, letters
# and noise.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

AN4 := $(CORPORA)/an4
DATA := $(OUT)/data
PACKAGE := $(OUT)/package
RULES := $(PACKAGE)/english.rules
MODEL := $(PACKAGE)/english.model
FILES := $(MODEL) $(RULES) $(PACKAGE)/phones.arpa $(PACKAGE)/an4.graph
JOBS ?= 1

all: $(FILES) $(OUT)/results.md

$(RULES): $(CORPORA)/english/cmudict-en-us.dict
	$(WFSTFEAT) train pronunciations $< -o $@

$(DATA)/%/prepared:
	$(WFSTFEAT) prepare $* $(CORPORA)/$* -o $(@D)
	touch $@

$(DATA)/train/wav.scp: $(DATA)/an4/prepared $(DATA)/librispeech/prepared
	mkdir -p $(@D)
	for table in text utt2spk wav.scp; do cat $(DATA)/{an4,librispeech}/train/$$table > $(@D)/$$table; done

# AN4 is a seventh of the speech but has most of the voices, so it gets two more copies.
COPIES := $(addprefix $(DATA)/,noisy narrow an4-noisy an4-narrow)
NOISES := $(foreach name,railway street cafe babble-train,$(call noise,$(name))) --noise pink
NOISY := --snr 25,20,15,10,5 --reverb 0,0,0.2,0.4 --sample-rate 16000,16000,8000
NARROW := --snr clean,clean,30,20 --sample-rate 8000
$(COPIES:%=%/wav.scp): $(DATA)/%/wav.scp: $(DATA)/train/wav.scp
	$(WFSTFEAT) mix-noise $(if $(filter an4-%,$*),$(DATA)/an4/train --seed 1,$(<D)) $(NOISES) \
	    $(if $(filter %noisy,$*),$(NOISY),$(NARROW)) -o $(@D)

# Without word positions, its states suit phone recognition too.
$(OUT)/tri.model: $(DATA)/train/wav.scp $(RULES)
	$(WFSTFEAT) train gmm $(<D) --lexicon $(RULES) --no-word-positions --gaussians 12000 -j $(JOBS) -o $@

# No mean is subtracted: that of one short word would take much of the word with it.
$(MODEL): $(OUT)/tri.model $(COPIES:%=%/wav.scp)
	$(WFSTFEAT) train tdnn $(DATA)/train --lexicon $(RULES) --aligner $< $(COPIES:%=--copy %) \
	    --normalize none --hidden-units 288 --epochs 3 -j $(JOBS) -o $@

$(PACKAGE)/phones.arpa: $(DATA)/librispeech/prepared $(RULES)
	$(WFSTFEAT) lm $(DATA)/librispeech/train --lexicon $(RULES) --order 2 -o $@

$(PACKAGE)/an4.graph: $(MODEL)
	$(WFSTFEAT) graph --model $< --lexicon $(RULES) --lm $(AN4)/etc/an4.lm -o $@

# It is measured with no options but the grammar or the LM.

TASKS := an4 an4-babble fsdd librispeech phones
decode = $(WFSTFEAT) decode --model $(MODEL) -j $(JOBS) -o $@
reference = $(if $(filter phones,$(1)),$(CORPORA)/librispeech/$(2).phones,$(DATA)/$(1:-babble=)/$(2)/text)

$(OUT)/an4/%.txt: $(PACKAGE)/an4.graph
	$(decode) --graph $< $(DATA)/an4/$*

$(OUT)/an4-babble/%.txt: $(PACKAGE)/an4.graph
	$(WFSTFEAT) mix-noise $(DATA)/an4/$* $(call noise,babble-test) --snr 10 -o $(DATA)/an4/$*-babble
	$(decode) --graph $< $(DATA)/an4/$*-babble

$(OUT)/digit.jsgf:
	echo 'public <digit> = zero | one | two | three | four | five | six | seven | eight | nine;' > $@

$(OUT)/fsdd/%.txt: $(OUT)/digit.jsgf $(MODEL) $(DATA)/fsdd/prepared
	$(decode) --grammar $< --lexicon $(RULES) $(DATA)/fsdd/$*

$(OUT)/librispeech.graph: $(MODEL)
	$(WFSTFEAT) graph --model $< --lexicon $(RULES) --lm $(CORPORA)/english/novels-20k-pruned.arpa.gz -o $@

$(OUT)/librispeech/%.txt: $(OUT)/librispeech.graph
	$(decode) --graph $< $(DATA)/librispeech/$*

$(OUT)/phones.graph: $(PACKAGE)/phones.arpa $(MODEL)
	$(WFSTFEAT) graph --model $(MODEL) --phone-lm $< -o $@

$(OUT)/phones/%.txt: $(OUT)/phones.graph
	mkdir -p $(@D)
	awk 'NR == FNR {wanted[$$1]; next} $$1 in wanted' $(call reference,phones,$*) \
	    $(DATA)/librispeech/$*/wav.scp > $(@D)/$*.scp
	$(decode) --graph $< $(@D)/$*.scp

$(OUT)/results.md: $(foreach set,dev test,$(TASKS:%=$(OUT)/%/$(set).txt))
	@{ $(call header,task 'dev errors %' 'test errors %'); $(foreach task,$(TASKS),$(call row,$(task) \
	    $(foreach set,dev test,$$($(call percent,$(call reference,$(task),$(set)),$(OUT)/$(task)/$(set).txt))));) \
	} > $@.tmp
	mv $@.tmp $@
	cat $@

.PHONY: install
install: $(FILES)
	cp $^ $(RECIPES)../wfstfeat/builtin
