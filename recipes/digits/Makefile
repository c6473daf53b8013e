# Hidden features on strings of digits in babble, after training on clean speech: the lower half of
# Table 1 of Livescu, Glass and Bilmes, "Hidden feature models for speech recognition using dynamic
# Bayesian networks".
#
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat
#
# leaves $(OUT)/data/test/text, $(OUT)/{phones,hidden}/test_SNR.txt and the tables in
# $(OUT)/results.md. Those systems keep the cepstral mean, as Aurora's front end does. The systems in
# $(OUT)/speaker subtract each speaker's mean. The folder must hold fsdd/, from
# github.com/Jakobovski/free-spoken-digit-dataset, and in noise/ babble-train and babble-test.
#
# Every system's weights are tuned for each SNR on dev, whose babble has other talkers than test's.
# The folders a, b and d hold the rescoring of `dense`, the phones' wider lattices, by that model.
# All models have their default sizes, but for the control in $(OUT)/small, whose size won on dev.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

DATA := $(OUT)/data
LEXICON := $(RECIPES)digits/lexicon
SNRS := 10 0 -5
# Training has this many takes of each digit from each speaker, of at most 40.
TAKES ?= 20
# The candidates for `hidden`, as STRUCTURE_PHONE_FEATURE: the last two are the paper's w_p and w_a.
CANDIDATES ?= d_0.15_1 d_0.3_1 d_0.5_1 c_0.3_0 c_0.5_1
# (b) lets a feature lag behind its phone, (a) also lets it take any value, and (d) does neither.
STREAMS := d b a
SETS := $(foreach set,dev test,$(SNRS:%=$(set)_%))

EARLY_TAKE = {split($$1, parts, "_")} parts[3] < 10 + $(TAKES)

all: $(OUT)/results.md

$(OUT)/fsdd/prepared:
	$(WFSTFEAT) prepare fsdd $(CORPORA)/fsdd -o $(@D)
	touch $@

$(OUT)/fsdd/%/text: $(OUT)/fsdd/prepared ;

$(OUT)/words/%/utt2spk: $(OUT)/fsdd/%/text
	$(call keep,$(EARLY_TAKE))

$(DATA)/train/wav.scp $(DATA)/dev/wav.scp $(DATA)/test/wav.scp: $(DATA)/%/wav.scp: $(OUT)/words/%/utt2spk
	$(PYTHON) $(RECIPES)digits/join.py $(<D) $(@D)

$(DATA)/dev_%/wav.scp: $(DATA)/dev/wav.scp
	$(WFSTFEAT) mix-noise $(<D) $(call noise,babble-train) --snr $* -o $(@D)

$(DATA)/test_%/wav.scp: $(DATA)/test/wav.scp
	$(WFSTFEAT) mix-noise $(<D) $(call noise,babble-test) --snr $* -o $(@D)

$(OUT)/digits.jsgf: $(LEXICON)
	mkdir -p $(@D)
	awk '{rule = rule (NR > 1 ? " | " : "") $$1} END {print "public <digits> = (" rule ")+;"}' $< > $@

# $(call decode,SYSTEM,DATA,LATTICES) uses the graph in the folder above the system's.
decode = $(WFSTFEAT) decode $(2) --model $(1)/model --graph $(1)/../graph --lattices $(3) -o /dev/null
field = $(word $(1),$(subst _, ,$(2)))

# $(call systems,FOLDER,GMM-OPTIONS)
define systems
$(1)/phones/model: $(DATA)/train/wav.scp
	$(WFSTFEAT) train gmm $$(<D) --lexicon $(LEXICON) --context mono $(2) -o $$@

$(1)/graph: $(1)/phones/model $(OUT)/digits.jsgf
	$(WFSTFEAT) graph --model $$< --lexicon $(LEXICON) --grammar $(OUT)/digits.jsgf -o $$@

$(foreach name,a b c d,$(1)/$(name)/model): $(1)/%/model: $(1)/phones/model
	$(WFSTFEAT) train hidden $(DATA)/train --lexicon $(LEXICON) --aligner $$< --structure $$* -o $$@

$(CANDIDATES:%=$(1)/%/model): $(1)/%/model: $(1)/phones/model $(1)/$$$$(call field,1,$$$$*)/model
	$(WFSTFEAT) train phone-edge $$^ --weights phone=$$(call field,2,$$*),feature=$$(call field,3,$$*) -o $$@

# Lines of an error rate on dev and its candidate, with the best first.
$(1)/hidden/dev_%.ranks: $(foreach name,$(CANDIDATES),$(1)/$(name)/dev_%.txt)
	mkdir -p $$(@D)
	for name in $(CANDIDATES); do \
	    echo $$$$($$(call percent,$(DATA)/dev/text,$(1)/$$$$name/dev_$$*.txt)) $$$$name; done | LC_ALL=C sort -n > $$@

$(1)/hidden/test_%.txt: $(1)/hidden/dev_%.ranks $(DATA)/test_%/wav.scp
	read -r _ best < $$<; \
	$$(call decode,$(1)/$$$$best,$(DATA)/test_$$*,$$(@:.txt=.lat)); \
	$(WFSTFEAT) rescore $$(@:.txt=.lat) --weights $(1)/$$$$best/dev_$$*.toml -o $$@

# A stream can only choose among the paths of a lattice, so these lie around the tuned weights.
$(SETS:%=$(1)/dense/%.lat): $(1)/dense/%.lat: $(1)/phones/$$$$(subst test,dev,$$$$*).toml $(DATA)/%/wav.scp
	$$(call decode,$(1)/phones,$(DATA)/$$*,$$@) --weights $$< --beam 16 --lattice-beam 10

$(foreach name,$(STREAMS),$(SETS:%=$(1)/$(name)/%.lat)): %.lat: $(1)/dense/$$$$(@F) $$$$(@D)/model
	$(WFSTFEAT) rescore $$< --data $(DATA)/$$(*F) --stream hidden=$$(@D)/model --lattices $$@ -o /dev/null
endef

.SECONDEXPANSION:
$(eval $(call systems,$(OUT),--normalize none))
$(eval $(call systems,$(OUT)/speaker,--normalize speaker))
$(eval $(call systems,$(OUT)/small,--normalize none --gaussians 300))

$(OUT)/%.lat: $$(@D)/model $$(dir $$(@D))graph $(DATA)/$$(*F)/wav.scp
	$(call decode,$(@D),$(DATA)/$(*F),$@)

$(OUT)/%.toml: $(OUT)/%.lat
	$(WFSTFEAT) tune $< --ref $(DATA)/dev --restarts 1 -o $@

$(OUT)/%.txt: $(OUT)/%.lat $$(@D)/$$(subst test,dev,$$(*F)).toml
	$(WFSTFEAT) rescore $< --weights $(word 2,$^) -o $@

# The same two systems, both with the default weights of their searches.
$(OUT)/untuned/%.txt: $(OUT)/%.txt
	$(WFSTFEAT) rescore $(<:.txt=.lat) -o $@

figures = $(WFSTFEAT) score $(DATA)/test/text $(1)/test_$(3).txt $(2)/test_$(3).txt | \
    awk '/^WER/ {wer[++n] = $$2 + 0} / against / {sub(/.*interval /, ""); gsub(/[),]/, ""); \
        printf "%.2f %.2f %.1f %s…%s", wer[1], wer[2], 100 - 100 * wer[2] / wer[1], $$1, $$3}'
# $(call table,FOLDER-OF-PHONES,FOLDER-OF-HIDDEN,TITLE)
table = echo '\#\# $(3)'; echo; \
    $(call header,SNR 'best on dev' 'phones: WER %' 'with features' '% fewer errors' '95% interval of the change'); \
    $(foreach snr,$(SNRS),$(call row,$(snr) $$(awk 'NR == 1 {print $$2}' $(2:/untuned=)/hidden/dev_$(snr).ranks) \
        $$($(call figures,$(1)/phones,$(2)/hidden,$(snr))));) echo;

# The stream's share of the acoustic weight.
share = awk '{weight[$$1] = $$3} END {printf "%.2f", weight["hidden"] / (weight["hidden"] + weight["am"])}' $(1)
# $(call stream_table,FOLDER,TITLE)
stream_table = echo '\#\# $(2)'; echo; \
    $(call header,SNR model 'its share' 'phones: WER %' rescored '% fewer errors' '95% interval of the change'); \
    $(foreach snr,$(SNRS),$(foreach name,$(STREAMS),$(call row,$(snr) $(name) \
        $$($(call share,$(1)/$(name)/dev_$(snr).toml)) $$($(call figures,$(1)/dense,$(1)/$(name),$(snr))));)) echo;

SYSTEMS := phones hidden untuned/phones untuned/hidden small/phones speaker/phones speaker/hidden \
    $(foreach name,dense $(STREAMS),$(name) speaker/$(name))
$(OUT)/results.md: $(foreach name,$(SYSTEMS),$(SNRS:%=$(OUT)/$(name)/test_%.txt))
	@{ $(call table,$(OUT),$(OUT),With the cepstral mean kept) \
	  $(call table,$(OUT)/untuned,$(OUT)/untuned,The same with default weights on both sides) \
	  $(call table,$(OUT)/small,$(OUT),The same against phones with 300 Gaussians) \
	  $(call table,$(OUT)/speaker,$(OUT)/speaker,With speaker means subtracted) \
	  $(call stream_table,$(OUT),Rescoring with the cepstral mean kept) \
	  $(call stream_table,$(OUT)/speaker,Rescoring with speaker means subtracted) } > $@.tmp
	mv $@.tmp $@
	cat $@
