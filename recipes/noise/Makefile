# Hidden-feature models in noise: Tables 1 and 2 and Figure 2 of Livescu, Glass and Bilmes, "Hidden
# feature models for speech recognition using dynamic Bayesian networks".
#
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat
#
# leaves $(OUT)/TRAINING/SYSTEM/test_SNR.txt, the tables in $(OUT)/results.md and, with matplotlib,
# $(OUT)/weights.svg. The folder must hold an4/, from github.com/cmusphinx/an4, and in noise/ these
# recordings: railway, street, cafe, babble-train and babble-test.
#
# Weights are tuned for each SNR on dev in railway noise, and tested in babble.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

AN4 := $(CORPORA)/an4
LEXICON := $(AN4)/etc/an4.dic
DATA := $(OUT)/data
SNRS := clean 10 0 -5
SHARES := 0 0.2 0.4 0.6 0.8
TRAININGS := clean multi
EDGES := clean/d multi/d multi/c
STREAMS := multi/a multi/b

all: $(OUT)/results.md plot

$(DATA)/prepared: $(LEXICON)
	$(WFSTFEAT) prepare an4 $(AN4) -o $(DATA)
	touch $@

$(DATA)/train_multi/wav.scp: $(DATA)/prepared
	$(WFSTFEAT) mix-noise $(DATA)/train $(foreach name,railway street cafe babble-train,$(call noise,$(name))) \
	    --snr clean,20,15,10,5 -o $(@D)

$(DATA)/%_clean/wav.scp: $(DATA)/prepared
	mkdir -p $(@D); cp $(DATA)/$*/* $(@D)

$(DATA)/dev_%/wav.scp: $(DATA)/prepared
	$(WFSTFEAT) mix-noise $(DATA)/dev $(call noise,railway) --snr $* -o $(@D)

$(DATA)/test_%/wav.scp: $(DATA)/prepared
	$(WFSTFEAT) mix-noise $(DATA)/test $(call noise,babble-test) --snr $* -o $(@D)

# The baseline has monophones, as in the paper. A folder like d-0.4 joins it to model (d), with w_p 0.4.

$(OUT)/%/phones/model: $(DATA)/train_%/wav.scp
	$(WFSTFEAT) train gmm $(<D) --lexicon $(LEXICON) --context mono -o $@

$(OUT)/%/graph: $(OUT)/%/phones/model
	$(WFSTFEAT) graph --model $< --lexicon $(LEXICON) --lm $(AN4)/etc/an4.lm -o $@

define training
$(foreach name,a b c d,$(OUT)/$(1)/$(name)/model): $(OUT)/$(1)/%/model: $(OUT)/$(1)/phones/model
	$(WFSTFEAT) train hidden $(DATA)/train_$(1) --lexicon $(LEXICON) --aligner $$< --structure $$* -o $$@
endef

define edge
$(OUT)/$(1)-%/model: $(OUT)/$(dir $(1))phones/model $(OUT)/$(1)/model
	$(WFSTFEAT) train phone-edge $$^ --weights phone=$$* -o $$@

# Lines of w_p and the error rate on dev. The baseline is w_p 1.
$(OUT)/$(1)+phones/dev_%.curve: $(foreach share,$(SHARES),$(OUT)/$(1)-$(share)/dev_%.txt) $(OUT)/$(dir $(1))phones/dev_%.txt
	mkdir -p $$(@D)
	paste <(printf '%s\n' $(SHARES) 1) <(for words in $$^; do $$(call percent,$(DATA)/dev/text,$$$$words); done) > $$@

$(OUT)/$(1)+phones/test_%.txt: $(OUT)/$(1)+phones/dev_%.curve $(DATA)/test_%/wav.scp
	best=$(OUT)/$(1)-$$(call best_share,$$<); \
	$(WFSTFEAT) decode $(DATA)/test_$$* --model $$$$best/model --graph $(OUT)/$(dir $(1))graph \
	    --lattices $$(@:.txt=.lat) -o /dev/null; \
	$(WFSTFEAT) rescore $$(@:.txt=.lat) --weights $$$$best/dev_$$*.toml -o $$@
endef
best_share = $$(awk '$$1 < 1 && (NR == 1 || $$2 <= least) {least = $$2; share = $$1} END {print share}' $(1))

# Models (a) and (b) rescore the baseline's best word sequences, under its tuned weights.
define stream
$(foreach set,dev test,$(SNRS:%=$(OUT)/$(1)/$(set)_%.lat)): $(OUT)/$(1)/%.lat: $(OUT)/$(dir $(1))phones/%.lat \
        $(OUT)/$(dir $(1))phones/$$$$(subst test,dev,$$$$*).toml $(OUT)/$(1)/model
	$(WFSTFEAT) rescore $$< --weights $$(word 2,$$^) --data $(DATA)/$$* --stream hidden=$$(@D)/model \
	    --lattices $$@ -o /dev/null
endef

.SECONDEXPANSION:
$(foreach name,$(TRAININGS),$(eval $(call training,$(name))))
$(foreach name,$(EDGES),$(eval $(call edge,$(name))))
$(foreach name,$(STREAMS),$(eval $(call stream,$(name))))

$(OUT)/%.lat: $$(@D)/model $$(dir $$(@D))graph $(DATA)/$$(*F)/wav.scp
	$(WFSTFEAT) decode $(DATA)/$(*F) --model $< --graph $(word 2,$^) --lattices $@ -o /dev/null

$(OUT)/%.toml: $(OUT)/%.lat
	$(WFSTFEAT) tune $< --ref $(DATA)/dev --restarts 1 -o $@

$(OUT)/%.txt: $(OUT)/%.lat $$(@D)/$$(subst test,dev,$$(*F)).toml
	$(WFSTFEAT) rescore $< --weights $(word 2,$^) -o $@

SYSTEMS := $(TRAININGS:%=%/phones) $(EDGES:%=%+phones) $(STREAMS)
figures = $(WFSTFEAT) score $(DATA)/test/text $(OUT)/$(dir $(1))phones/test_$(2).txt $(OUT)/$(1)/test_$(2).txt | \
    awk '/^WER/ {wer[++n] = $$2 + 0} / against / {sub(/.*interval /, ""); gsub(/[),]/, ""); \
        printf "%.2f %.2f %.1f %s…%s", wer[1], wer[2], 100 - 100 * wer[2] / wer[1], $$1, $$3}'
table = echo '\#\# $(1)'; echo; \
    $(call header,SNR w_p 'phones: WER %' 'with features' '% fewer errors' '95% interval of the change'); \
    $(foreach snr,$(SNRS),$(call row,$(snr) \
        $(if $(filter %+phones,$(1)),$(call best_share,$(OUT)/$(1)/dev_$(snr).curve),tuned) \
        $$($(call figures,$(1),$(snr))));) echo;

$(OUT)/results.md: $(foreach name,$(SYSTEMS),$(SNRS:%=$(OUT)/$(name)/test_%.txt))
	@{ $(foreach name,$(EDGES:%=%+phones) $(STREAMS),$(call table,$(name))) \
	  echo '## What model (c) learned'; echo; $(WFSTFEAT) info $(OUT)/multi/c/model | sed 's/^/    /'; } > $@.tmp
	mv $@.tmp $@
	cat $@

.PHONY: plot
plot: $(foreach name,$(TRAININGS),$(SNRS:%=$(OUT)/$(name)/d+phones/dev_%.curve))
	if $(PYTHON) -c 'import matplotlib'; then $(PYTHON) $(RECIPES)noise/plot.py $(OUT)/weights.svg $^; \
	else echo 'There is no plot; install matplotlib, and run `make plot`.'; fi
