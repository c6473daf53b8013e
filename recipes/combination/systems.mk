# The systems of Kirchhoff, Fink and Sagerer, "Conversational speech recognition using acoustic and
# articulatory input", and their Tables 2 to 4. The includer gives these, and $(DATA)/prepared:
#
# DATA         a folder of data directories: train, dev, test, and dev-C and test-C for each of
# CONDITIONS   the suffixes -C. Weights are tuned on the dev set of the same condition.
# REFERENCE    the true words of the set $(1)
# LEXICON, TABLE, LM (a file), LM_OPTION (how `graph` takes it) and TREE_OPTIONS
#
# Every system is tuned on dev in two rounds, because lattices hold only the paths that are near the
# best under the search's weights. The first round also chooses each rule's shares. The second round
# and test are decoded with the first round's weights.

RULES := product sum max min
# The MFCC system's share in a rule, in percent. The paper has 50.
SHARES ?= 35 50 65 80
SYSTEMS ?= mfcc af $(RULES) word-level feature-level lda
SETS := $(foreach set,dev test,$(set) $(CONDITIONS:%=$(set)%))
candidates = $(if $(filter $(1),$(RULES)),$(SHARES:%=$(1)-%),$(1))
train = $(WFSTFEAT) train $(1) $(DATA)/train --lexicon $(LEXICON) -o $@

all: $(OUT)/results.md

$(DATA)/dev/utt2spk $(DATA)/test/utt2spk: $(DATA)/prepared ;

$(OUT)/aligner/model: $(DATA)/prepared
	$(call train,gmm)

$(OUT)/mlp/model: $(OUT)/aligner/model $(filter $(OUT)/%,$(TABLE))
	$(call train,detectors) --aligner $< --table $(TABLE) --architecture mlp

$(OUT)/mfcc/model: $(OUT)/aligner/model
	$(call train,tied-mixture) --aligner $< $(TREE_OPTIONS)

$(OUT)/af/model: $(OUT)/mfcc/model $(OUT)/mlp/model
	$(call train,tied-mixture) --tree $< --features $(word 2,$^) --gaussians 324

rule_of = $(firstword $(subst -, ,$(1)))
share_of = $(lastword $(subst -, ,$(1)))
$(foreach rule,$(RULES),$(SHARES:%=$(OUT)/$(rule)-%/model)): $(OUT)/%/model: $(OUT)/mfcc/model $(OUT)/af/model
	$(WFSTFEAT) train combination mfcc=$< af=$(word 2,$^) --rule $(call rule_of,$*) \
	    --weights mfcc=$(call share_of,$*),af=$$((100 - $(call share_of,$*))) -o $@

$(OUT)/feature-level/model: $(OUT)/mfcc/model $(OUT)/mlp/model
	mkdir -p $(@D)
	$(call train,tied-mixture) --tree $< --features $(word 2,$^) --observe joint --select 39 > $(@D)/kept.txt

$(OUT)/lda/model: $(OUT)/mfcc/model $(OUT)/mlp/model
	$(call train,tied-mixture) --tree $< --features $(word 2,$^) --observe joint --lda 39

$(OUT)/graph: $(OUT)/mfcc/model $(LM)
	$(WFSTFEAT) graph --model $< $(LM_OPTION) -o $@

.SECONDEXPANSION:
dev_of = $(patsubst test%,dev%,$(notdir $(1)))

# The first round. It leaves the weights in a .first.toml, and their errors in the target.
$(OUT)/%.first.json: $$(@D)/model $(OUT)/graph $(DATA)/$$(*F)/utt2spk
	$(WFSTFEAT) decode $(DATA)/$(*F) --model $< --graph $(OUT)/graph --lattices $(@:.json=.lat) -o /dev/null
	$(WFSTFEAT) tune $(@:.json=.lat) --ref $(call REFERENCE,$(*F)) --restarts 1 -o $(@:.json=.toml) --json > $@

# Lines of the errors in the first round and their candidate, with the best first.
$(OUT)/%.ranks: $$(foreach name,$$(call candidates,$$(*D)),$(OUT)/$$(name)/$$(*F).first.json)
	mkdir -p $(@D)
	for name in $(call candidates,$(*D)); do \
	    sed -nE "s/.*\"errors\": ([0-9]+).*/\1 $$name/p" $(OUT)/$$name/$(*F).first.json; \
	done | LC_ALL=C sort -n > $@

$(OUT)/%.lat: $$(@D)/$$(call dev_of,$$*).ranks $(DATA)/$$(*F)/utt2spk
	read -r _ best < $<; \
	$(WFSTFEAT) decode $(DATA)/$(*F) --model $(OUT)/$$best/model --graph $(OUT)/graph \
	    --weights $(OUT)/$$best/$(call dev_of,$*).first.toml --lattices $@ -o /dev/null

$(OUT)/%.toml: $(OUT)/%.lat
	$(WFSTFEAT) tune $< --ref $(call REFERENCE,$(*F)) --restarts 1 -o $@

$(OUT)/%.ctm: $(OUT)/%.lat $$(@D)/$$(call dev_of,$$*).toml
	$(WFSTFEAT) rescore $< --weights $(word 2,$^) --format ctm -o $@

# ROVER, by time stamps, confidences and the language model. It tunes the systems' shares itself.
rover = $(WFSTFEAT) rover mfcc=$< af=$(word 2,$^) --lm $(LM)

$(OUT)/word-level/%.toml: $(OUT)/mfcc/%.ctm $(OUT)/af/%.ctm
	$(rover) --tune $(call REFERENCE,$*) --save-weights $@ -o /dev/null

$(OUT)/word-level/%.ctm: $(OUT)/mfcc/%.ctm $(OUT)/af/%.ctm $$(@D)/$$(call dev_of,$$*).toml
	$(rover) --weights $(word 3,$^) -o $@

$(OUT)/%.txt: $(OUT)/%.ctm
	awk 'NR == FNR {words[$$1] = words[$$1] " " $$5; next} {print $$1 words[$$1]}' \
	    $< $(DATA)/$(*F)/utt2spk > $@

table = $(PYTHON) $(RECIPES)combination/table.py $(OUT) '$(1)' \
    $(call REFERENCE,dev$(1)) $(call REFERENCE,test$(1)) $(SYSTEMS);

$(OUT)/results.md: $(foreach name,$(SYSTEMS),$(SETS:%=$(OUT)/$(name)/%.txt)) $(NOTES)
	@{ $(call table,) $(foreach suffix,$(CONDITIONS),$(call table,$(suffix))) \
	  $(if $(filter feature-level,$(SYSTEMS)),echo '## Features that the elimination kept'; echo; \
	      cat $(OUT)/feature-level/kept.txt;) \
	  cat /dev/null $(NOTES); \
	} > $@.tmp
	mv $@.tmp $@
	cat $@
