# AN4: spelled letters, numbers and commands, recorded at Carnegie Mellon University.
#
# Get the corpus with `git clone https://github.com/cmusphinx/an4`, into a folder of corpora. Then:
#
#     make -j2 CORPORA=that/folder OUT=out WFSTFEAT=wfstfeat
#
# leaves $(OUT)/SYSTEM/test.txt for each system, and a table in $(OUT)/results.md.
# `make noisy` also trains for noise, and needs the recordings of recipes/noise.
# `make encoder` trains detectors on wav2vec2, and needs the extra `neural`.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

AN4 := $(CORPORA)/an4
LEXICON := $(AN4)/etc/an4.dic
DATA := $(OUT)/data
STREAMS := sat f-resc

include $(RECIPES)best.mk

SYSTEMS := mono tri tri-tuned f-resc $(CANDIDATES) best

all: $(OUT)/results.md

$(DATA)/prepared: $(LEXICON)
	$(WFSTFEAT) prepare an4 $(AN4) -o $(DATA)
	touch $@

$(OUT)/mono/model: $(DATA)/prepared
	$(WFSTFEAT) train gmm $(DATA)/train --lexicon $(LEXICON) --context mono -o $@

$(OUT)/tri/model: $(OUT)/mono/model
	$(WFSTFEAT) train gmm $(DATA)/train --lexicon $(LEXICON) --aligner $< -o $@

$(OUT)/%/graph: $(OUT)/%/model
	$(WFSTFEAT) graph --model $< --lexicon $(LEXICON) --lm $(AN4)/etc/an4.lm -o $@

# These two keep the default weights.
$(foreach name,mono tri,$(OUT)/$(name)/dev.txt $(OUT)/$(name)/test.txt): $(OUT)/%.txt: $(OUT)/%.lat
	$(WFSTFEAT) rescore $< -o $@

$(foreach name,mono tri,$(eval $(call first_pass,$(name),$(name))))

# f-resc rescores the lattices of `tri` with an HMM over phonological features. Its weights are tuned
# on dev, so its baseline is tri-tuned.

$(OUT)/tri-tuned/%.lat: $(OUT)/tri/%.lat
	mkdir -p $(@D); ln -f $< $@

$(OUT)/detectors/model: $(OUT)/tri/model
	$(call train,detectors) --aligner $<

$(eval $(call feature_stream,f-resc,detectors))

$(OUT)/results.md: $(SYSTEMS:%=$(OUT)/%/dev.txt) $(SYSTEMS:%=$(OUT)/%/test.txt)
	$(word_error_table)

# e-resc is f-resc with detectors on a pretrained encoder.

ENCODER ?= hf:facebook/wav2vec2-base-960h

$(OUT)/encoder-detectors/model: $(OUT)/tri/model
	$(call train,detectors) --aligner $< --encoder $(ENCODER)

$(eval $(call feature_stream,e-resc,encoder-detectors))

.PHONY: encoder
encoder: $(OUT)/encoder.md
$(OUT)/encoder.md: private SYSTEMS := tri-tuned f-resc e-resc
$(OUT)/encoder.md: $(foreach name,tri-tuned f-resc e-resc,$(OUT)/$(name)/dev.txt $(OUT)/$(name)/test.txt)
	$(word_error_table)

# `multi` is `tdnn` with copies of the training set in noise. The test's babble has other talkers.

CONDITIONS := babble-train_15 babble-train_10 babble-train_5 cafe_10 street_10
NOISY := sat tdnn multi

$(CONDITIONS:%=$(DATA)/train_%/wav.scp): $(DATA)/train_%/wav.scp: $(DATA)/prepared
	$(WFSTFEAT) mix-noise $(DATA)/train $(call noise,$(firstword $(subst _, ,$*))) \
	    --snr $(lastword $(subst _, ,$*)) --seed $(lastword $(subst _, ,$*)) -o $(@D)

$(DATA)/%-babble/wav.scp: $(DATA)/prepared
	$(WFSTFEAT) mix-noise $(DATA)/$* $(call noise,babble-test) --snr 10 -o $(@D)

$(OUT)/multi/model: $(OUT)/sat/model $(CONDITIONS:%=$(DATA)/train_%/wav.scp)
	$(call train,tdnn) --aligner $< --adapt $(CONDITIONS:%=--copy $(DATA)/train_%)

define in_babble
$(OUT)/$(1)-babble/%.lat: $(OUT)/$(1)/model $(OUT)/sat/graph $(DATA)/%-babble/wav.scp
	$(WFSTFEAT) decode --model $$< --graph $$(word 2,$$^) $(DATA)/$$*-babble \
	    $(if $(filter-out sat,$(1)),$(TDNN_WEIGHTS)) -j $(JOBS) --lattices $$@ -o /dev/null
endef
$(foreach name,$(NOISY),$(eval $(call in_babble,$(name))))
$(eval $(call first_pass,multi,sat,$(TDNN_WEIGHTS)))

.PHONY: noisy
noisy: $(OUT)/noisy.md
$(OUT)/noisy.md: private SYSTEMS := multi $(NOISY:=-babble)
$(OUT)/noisy.md: $(foreach name,multi $(NOISY:=-babble),$(OUT)/$(name)/dev.txt $(OUT)/$(name)/test.txt)
	$(word_error_table)
