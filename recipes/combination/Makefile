# MFCCs and articulatory features, combined by state, by word and by feature.
#
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat                      # AN4's words
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat CORPUS=librispeech   # its phones
#
# leaves $(OUT)/SYSTEM/test.txt for each system, and the tables in $(OUT)/results.md. For AN4 the
# folder must hold an4/, from github.com/cmusphinx/an4, and in noise/ babble-train and babble-test,
# any two recordings of babble. Training is on clean speech. For LibriSpeech, see recipes/phones.
#
# The condition -noisy pools pink noise and babble at 20 and 10 dB. CONDITIONS='-pink -babble' tests
# each noise alone, at 10 dB.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

CORPUS ?= an4
SOURCE := $(CORPORA)/$(CORPUS)
DATA := $(OUT)/data
TABLE := kirchhoff

ifeq ($(CORPUS),an4)
CONDITIONS ?= -noisy
LEXICON := $(SOURCE)/etc/an4.dic
LM := $(SOURCE)/etc/an4.lm
LM_OPTION := --lexicon $(LEXICON) --lm $(LM)
REFERENCE = $(DATA)/$(1)/text
else
LEXICON := $(CORPORA)/english/cmudict-en-us.dict
LM := $(OUT)/bigram.arpa
LM_OPTION := --phone-lm $(LM)
REFERENCE = $(SOURCE)/$(1).phones
TREE_OPTIONS := --no-word-positions
endif

include $(RECIPES)combination/systems.mk

ifeq ($(CORPUS),an4)
$(DATA)/prepared: $(LEXICON)
	$(WFSTFEAT) prepare an4 $(SOURCE) -o $(DATA)
	touch $@
else
# Opus is slow to read, so cepstra are stored. Only utterances with a phone reference are decoded.
$(DATA)/prepared:
	$(WFSTFEAT) prepare $(CORPUS) $(SOURCE) -o $(OUT)/audio
	for set in train dev test; do \
	    from=$(OUT)/audio/$$set; to=$(DATA)/$$set; mkdir -p $$to; \
	    wanted=$$(test $$set = train && echo $$from/text || echo $(call REFERENCE,$$set)); \
	    for table in text utt2spk wav.scp; do \
	        awk 'NR == FNR {wanted[$$1]; next} $$1 in wanted' $$wanted $$from/$$table > $$to/$$table; \
	    done; \
	    $(WFSTFEAT) features $$to --raw -j2 -o $$to/feats.ark --scp $$to/feats.scp; rm $$to/wav.scp; \
	done
	touch $@

$(LM): $(OUT)/aligner/model
	$(WFSTFEAT) align $(DATA)/train --model $< --lexicon $(LEXICON) --phones --format text \
	    | $(WFSTFEAT) lm - --ids --order 2 -o $@
endif

# Each copy of an utterance draws a noise and an SNR. Dev's babble has other talkers than test's.
$(DATA)/dev-noisy/utt2spk: POOL = $(call noise,babble-train) --copies 2
$(DATA)/test-noisy/utt2spk: POOL = $(call noise,babble-test) --copies 4 --seed 1
$(DATA)/%-noisy/utt2spk: $(DATA)/prepared
	$(WFSTFEAT) mix-noise $(DATA)/$* --noise pink $(POOL) --snr 20,10 -o $(@D)

$(DATA)/%-pink/utt2spk: $(DATA)/prepared
	$(WFSTFEAT) mix-noise $(DATA)/$* --noise pink --snr 10 -o $(@D)

$(DATA)/%-babble/utt2spk: $(DATA)/prepared
	$(WFSTFEAT) mix-noise $(DATA)/$* --noise $(CORPORA)/noise/babble-test.flac --snr 10 -o $(@D)
