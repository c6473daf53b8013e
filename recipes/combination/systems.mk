# The systems of Kirchhoff, Fink and Sagerer, "Conversational speech recognition using acoustic and
# articulatory input", and their Tables 2 to 4. The includer gives these, and $(DATA)/prepared:
#
# DATA         a folder of data directories: train, dev, test, and dev-C and test-C for each of
# CONDITIONS   the suffixes -C. Weights are tuned on the dev set of the same condition.
# REFERENCE    the true words of the set $(1)
# LEXICON, TABLE, LM (a file), LM_OPTION (how `graph` takes it) and TREE_OPTIONS

RULES := product sum max min
SYSTEMS := mfcc af $(RULES) word-level feature-level
SETS := $(foreach set,dev test,$(set) $(CONDITIONS:%=$(set)%))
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

$(RULES:%=$(OUT)/%/model): $(OUT)/%/model: $(OUT)/mfcc/model $(OUT)/af/model
	$(WFSTFEAT) train combination $^ --rule $* -o $@

$(OUT)/feature-level/model: $(OUT)/mfcc/model $(OUT)/mlp/model
	mkdir -p $(@D)
	$(call train,tied-mixture) --tree $< --features $(word 2,$^) --observe joint --select 39 > $(@D)/kept.txt

$(OUT)/lda/model: $(OUT)/mfcc/model $(OUT)/mlp/model
	$(call train,tied-mixture) --tree $< --features $(word 2,$^) --observe joint --lda 39

$(OUT)/graph: $(OUT)/mfcc/model $(LM)
	$(WFSTFEAT) graph --model $< $(LM_OPTION) -o $@

.SECONDEXPANSION:
dev_of = $(patsubst test%,dev%,$(notdir $(1)))

$(OUT)/%.lat: $$(@D)/model $(OUT)/graph $(DATA)/$$(*F)/utt2spk
	$(WFSTFEAT) decode $(DATA)/$(*F) --model $< --graph $(OUT)/graph --lattices $@ -o /dev/null

$(OUT)/%.toml: $(OUT)/%.lat
	$(WFSTFEAT) tune $< --ref $(call REFERENCE,$(*F)) --restarts 1 -o $@

$(OUT)/%.ctm: $(OUT)/%.lat $$(@D)/$$(call dev_of,$$*).toml
	$(WFSTFEAT) rescore $< --weights $(word 2,$^) --format ctm -o $@

# ROVER, by time stamps and confidences.
$(OUT)/word-level/%.toml: $(OUT)/mfcc/%.ctm $(OUT)/af/%.ctm
	$(WFSTFEAT) rover $^ --tune $(call REFERENCE,$*) --save-weights $@ -o /dev/null

$(OUT)/word-level/%.ctm: $(OUT)/mfcc/%.ctm $(OUT)/af/%.ctm $$(@D)/$$(call dev_of,$$*).toml
	$(WFSTFEAT) rover $(filter %.ctm,$^) --weights $(word 3,$^) -o $@

$(OUT)/%.txt: $(OUT)/%.ctm
	awk 'NR == FNR {words[$$1] = words[$$1] " " $$5; next} {print $$1 words[$$1]}' \
	    $< $(DATA)/$(*F)/utt2spk > $@

ROWS := $(SYSTEMS) lda
hypotheses = $(foreach name,$(2),$(OUT)/$(name)/test$(1).txt)
define condition_tables
echo "## test$(1)"; echo; $(call header,system 'dev WER %' $(ERROR_COLUMNS)); \
$(foreach name,$(ROWS),$(call row,$(name) \
    $$($(call percent,$(call REFERENCE,dev$(1)),$(OUT)/$(name)/dev$(1).txt)) \
    $(call error_cells,$(call REFERENCE,test$(1)),$(OUT)/$(name)/test$(1).txt));) \
echo; $(WFSTFEAT) score $(call REFERENCE,test$(1)) $(call hypotheses,$(1),mfcc af product word-level) \
    | grep against | sed -E 's|[^ ]*/([^ /]+)/test[^ ]*\.txt|\1|g; s/^/- /'; echo;
endef

$(OUT)/results.md: $(foreach name,$(ROWS),$(SETS:%=$(OUT)/$(name)/%.txt)) $(NOTES)
	@{ $(call condition_tables,) $(foreach suffix,$(CONDITIONS),$(call condition_tables,$(suffix))) \
	  echo '## Features that the elimination kept'; echo; cat $(OUT)/feature-level/kept.txt $(NOTES); \
	} > $@.tmp
	mv $@.tmp $@
	cat $@
