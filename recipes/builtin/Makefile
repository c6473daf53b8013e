# The built-in model: a TDNN for English, from the training sets of LibriSpeech, Common Voice and AN4.
#
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat
#
# leaves its files in $(OUT)/package, and its error rates in $(OUT)/results.md. `make install` copies
# the files into the source tree. The folder holds the corpora of recipes/an4, librispeech, letters
# and noise. It also holds data directories: commonvoice/{train,dev,test}, from the valid-dev set of
# Common Voice 1, and test-clean/{dev,test}, from LibriSpeech's set of that name.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

AN4 := $(CORPORA)/an4
VOICES := $(abspath $(CORPORA)/commonvoice/train)
DATA := $(OUT)/data
PACKAGE := $(OUT)/package
RULES := $(PACKAGE)/english.rules
MODEL := $(PACKAGE)/english.model
FILES := $(MODEL) $(RULES) $(PACKAGE)/phones.arpa $(PACKAGE)/an4.graph
RELEASE := b9c0ea1
JOBS ?= 1

all: $(FILES) $(OUT)/results.md

$(RULES): $(CORPORA)/english/cmudict-en-us.dict
	$(WFSTFEAT) train pronunciations $< -o $@

$(DATA)/%/prepared:
	$(WFSTFEAT) prepare $* $(CORPORA)/$* -o $(@D)
	touch $@

$(DATA)/pooled/wav.scp: $(DATA)/an4/prepared $(DATA)/librispeech/prepared
	mkdir -p $(@D)
	for table in text utt2spk; do \
	    cat $(DATA)/{an4,librispeech}/train/$$table $(VOICES)/$$table > $(@D)/$$table; done
	{ cat $(DATA)/{an4,librispeech}/train/wav.scp; sed -E 's| ([^/])| $(VOICES)/\1|' $(VOICES)/wav.scp; } > $@

# Compressed audio is slow to read, so it is decoded once.
$(DATA)/train/wav.scp: $(DATA)/pooled/wav.scp
	$(WFSTFEAT) mix-noise $(<D) --sample-rate 16000 -j $(JOBS) -o $(@D)

# AN4 is small, but the default graph is for its kind of speech, so it gets two more copies.
COPIES := $(addprefix $(DATA)/,noisy milder an4-noisy an4-narrow)
NOISES := $(foreach name,railway street cafe babble-train,$(call noise,$(name))) --noise pink
$(DATA)/noisy/wav.scp: MIX = $(DATA)/train --snr clean,30,25,20,15,10,5 --reverb 0,0,0,0.2,0.4 \
    --sample-rate 16000,16000,8000
$(DATA)/milder/wav.scp: MIX = $(DATA)/train --seed 3 --snr clean,clean,30,25,20,15,10 \
    --reverb 0,0,0,0,0.2,0.4 --sample-rate 16000,16000,16000,16000,8000
$(DATA)/an4-noisy/wav.scp: MIX = $(DATA)/an4/train --seed 1 --snr 20,15,10,5 --reverb 0,0,0.2,0.4
$(DATA)/an4-narrow/wav.scp: MIX = $(DATA)/an4/train --seed 2 --snr clean,clean,30,20 --sample-rate 8000
$(COPIES:%=%/wav.scp): $(DATA)/train/wav.scp
	$(WFSTFEAT) mix-noise $(MIX) $(NOISES) -j $(JOBS) -o $(@D)

# Users' graphs were built for the states of the first released model, so its tree must be kept. That
# model also gives the first alignments. This file, at the same commit, trained it from a flat start.
$(OUT)/released.model:
	mkdir -p $(@D)
	git -C $(RECIPES) show $(RELEASE):wfstfeat/builtin/english.model > $@

# No mean is subtracted: that of one short word would take much of the word with it.
train = $(WFSTFEAT) train tdnn $(DATA)/train --lexicon $(RULES) --aligner $< --normalize none \
    $(foreach copy,$(1) an4-noisy an4-narrow,--copy $(DATA)/$(copy)) -j $(JOBS) -o $@

$(OUT)/first.model: $(OUT)/released.model $(RULES) $(COPIES:%=%/wav.scp)
	$(call train,noisy) --architecture residual --epochs 2

# The released model aligns accents badly, so the speech is aligned again.
$(OUT)/second.model: $(OUT)/first.model
	$(call train,noisy) --start $< --seed 1 --epochs 9

# A network this small underfits, so its last stage has less noise and less augmentation.
$(MODEL): $(OUT)/second.model
	$(call train,milder) --mmi $< --seed 2 --epochs 12 --augmentation 0.7

$(PACKAGE)/phones.arpa: $(DATA)/librispeech/prepared $(RULES)
	$(WFSTFEAT) lm $(DATA)/librispeech/train --lexicon $(RULES) --order 2 -o $@

$(PACKAGE)/an4.graph: $(MODEL)
	$(WFSTFEAT) graph --model $< --lexicon $(RULES) --lm $(AN4)/etc/an4.lm -o $@

# It is measured with no options but the grammar or the LM.

TASKS := an4 an4-babble an4-padded fsdd librispeech test-clean commonvoice phones
decode = $(WFSTFEAT) decode --model $(MODEL) -j $(JOBS) -o $@
READY := test-clean commonvoice
folder = $(if $(filter $(READY),$(1)),$(CORPORA)/$(1),$(DATA)/$(firstword $(subst -, ,$(1))))
reference = $(if $(filter phones,$(1)),$(CORPORA)/librispeech/$(2).phones,$(call folder,$(1))/$(2)/text)

$(OUT)/an4/%.txt: $(PACKAGE)/an4.graph
	$(decode) --graph $< $(DATA)/an4/$*

$(OUT)/an4-babble/%.txt: $(PACKAGE)/an4.graph
	$(WFSTFEAT) mix-noise $(DATA)/an4/$* $(call noise,babble-test) --snr 10 -o $(DATA)/an4/$*-babble
	$(decode) --graph $< $(DATA)/an4/$*-babble

$(OUT)/an4-padded/%.txt: $(PACKAGE)/an4.graph
	$(PYTHON) $(RECIPES)builtin/pad.py $(DATA)/an4/$* $(DATA)/an4/$*-padded
	$(decode) --graph $< $(DATA)/an4/$*-padded

$(OUT)/digit.jsgf:
	echo 'public <digit> = zero | one | two | three | four | five | six | seven | eight | nine;' > $@

$(OUT)/fsdd/%.txt: $(OUT)/digit.jsgf $(MODEL) $(DATA)/fsdd/prepared
	$(decode) --grammar $< --lexicon $(RULES) $(DATA)/fsdd/$*

$(OUT)/librispeech.graph: $(MODEL)
	$(WFSTFEAT) graph --model $< --lexicon $(RULES) --lm $(CORPORA)/english/novels-20k-pruned.arpa.gz -o $@

$(OUT)/librispeech/%.txt: $(OUT)/librispeech.graph
	$(decode) --graph $< $(DATA)/librispeech/$*

$(foreach set,dev test,$(READY:%=$(OUT)/%/$(set).txt)): $(OUT)/%.txt: $(OUT)/librispeech.graph
	$(decode) --graph $< $(CORPORA)/$*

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
