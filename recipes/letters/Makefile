# Hybrids on phonetic features: the systems of Windheuser, Bimbot and Haffner, "A probabilistic
# framework for word recognition using phonetic features".
#
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat
#
# leaves $(OUT)/SYSTEM/test.txt for AN4's spelled letters, whose test speakers are new, and
# $(OUT)/fsdd/SYSTEM/test.txt for isolated digits, with a model for each speaker as in the paper. The
# tables are in $(OUT)/results.md. The folder must hold an4/, from github.com/cmusphinx/an4, and
# fsdd/, from github.com/Jakobovski/free-spoken-digit-dataset. `make letters` needs only AN4.
#
# A system like `all` has the paper's network and features. One like `deep-all` has our shared
# network, and two more features, which mark the first and the last third of a phone.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

AN4 := $(CORPORA)/an4
SPEAKERS ?= george jackson lucas nicolas theo yweweler
HYBRIDS := all reduced groups minimal chain learned
SYSTEMS := gmm $(HYBRIDS)
DEEP := $(HYBRIDS:%=deep-%)
reduced := --without vowel,central-vowel,consonant,vocalic-consonant,voiced

all: $(OUT)/results.md

.PHONY: letters
letters: $(OUT)/letters.md

$(OUT)/an4-data/%/text: $(OUT)/an4-data/prepared ;
$(OUT)/an4-data/prepared: $(AN4)/etc/an4.dic
	$(WFSTFEAT) prepare an4 $(AN4) -o $(@D)
	touch $@

$(OUT)/fsdd/data/%/text: $(OUT)/fsdd/data/prepared ;
$(OUT)/fsdd/data/prepared:
	$(WFSTFEAT) prepare fsdd $(CORPORA)/fsdd -o $(@D)
	touch $@

$(OUT)/data/%/utt2spk: $(OUT)/an4-data/%/text
	$(call keep,/^[^ ]+( [A-Z])+$$/)

$(OUT)/grammar.jsgf:
	mkdir -p $(@D); cp $(RECIPES)../grammars/letters.jsgf $@

# Without these features B E and B pass through the same values, and differ only in length.
$(OUT)/edges.table: $(RECIPES)../grammars/windheuser.table
	mkdir -p $(@D)
	awk '/^phone/ {print $$0, "onset offset"; next} /^[a-z]/ {print $$0, (/\+/ ? "+>->- ->->+" : "- -")}' $< > $@

# $(call task,FOLDER) gives the rules of the Gaussians there. It needs data/ and grammar.jsgf.
# The lexicon's first A is the article. With it, the model of AH would learn the letter's EY.
define task
$(1)/lexicon: $(1)/data/train/utt2spk $(AN4)/etc/an4.dic
	$$(call spoken,$(1)/data/train/text,$(AN4)/etc/an4.dic) | sed '/^A\s/d; s/^A(2)/A/' > $$@

$(1)/gmm/model: $(1)/lexicon
	$(WFSTFEAT) train gmm $(1)/data/train --lexicon $$< --context mono -o $$@

$(call decoding,$(1),gmm,gmm)
endef

# $(call hybrids,FOLDER,PREFIX,DETECTOR-OPTIONS)
define hybrids
$(1)/$(2)tdnn/model: $(1)/lexicon $(1)/gmm/model $(filter %.table,$(3))
	$(WFSTFEAT) train detectors $(1)/data/train --lexicon $$< --aligner $(1)/gmm/model $(3) -o $$@

$(HYBRIDS:%=$(1)/$(2)%/model): $(1)/$(2)%/model: $(1)/lexicon $(1)/$(2)tdnn/model
	$(WFSTFEAT) train hybrid $(1)/data/train --lexicon $$< --aligner $(1)/gmm/model \
	    --features $(1)/$(2)tdnn/model --variant $$* $$($$*) -o $$@

$(call decoding,$(1),$(2)tdnn,$(HYBRIDS:%=$(2)%))
endef

# $(call decoding,FOLDER,MODEL,SYSTEMS): the systems share a graph with that model's transitions.
define decoding
$(1)/$(2)/graph: $(1)/$(2)/model $(1)/grammar.jsgf
	$(WFSTFEAT) graph --model $$< --lexicon $(1)/lexicon --grammar $(1)/grammar.jsgf -o $$@

$(foreach name,$(3),$(1)/$(name)/dev.lat $(1)/$(name)/test.lat): %.lat: $$$$(@D)/model \
        $(1)/$(2)/graph $(1)/data/$$$$(*F)/utt2spk
	$(WFSTFEAT) decode $(1)/data/$$(*F) --model $$< --graph $$(word 2,$$^) --beam 30 --lattices $$@ \
	    -o /dev/null
endef

define speaker
$(OUT)/fsdd/$(1)/data/%/utt2spk: $(OUT)/fsdd/data/%/text
	$$(call keep,/_$(1)_/)

$(OUT)/fsdd/$(1)/grammar.jsgf:
	mkdir -p $$(@D)
	echo 'public <digit> = zero | one | two | three | four | five | six | seven | eight | nine;' > $$@
endef

.SECONDEXPANSION:
TASKS := $(OUT) $(SPEAKERS:%=$(OUT)/fsdd/%)
$(foreach name,$(SPEAKERS),$(eval $(call speaker,$(name))))
$(foreach folder,$(TASKS),$(eval $(call task,$(folder))))
$(foreach folder,$(TASKS),$(eval $(call hybrids,$(folder),,--table windheuser --architecture small)))
$(eval $(call hybrids,$(OUT),deep-,--table $(OUT)/edges.table))

$(OUT)/%/weights.toml: $(OUT)/%/dev.lat
	$(WFSTFEAT) tune $< --ref $(OUT)/data/dev -o $@

results = $(foreach name,$(SYSTEMS) $(2),$(1)/$(name)/dev.txt $(1)/$(name)/test.txt)

$(call results,$(OUT),$(DEEP)): %.txt: %.lat $$(@D)/weights.toml
	$(WFSTFEAT) rescore $< --weights $(word 2,$^) -o $@

# With one word to an utterance, there is no weight to tune.
$(call results,$(OUT)/fsdd): $(OUT)/fsdd/%.txt: $(foreach name,$(SPEAKERS),$(OUT)/fsdd/$(name)/%.lat)
	mkdir -p $(@D)
	for lattices in $^; do $(WFSTFEAT) rescore $$lattices; done > $@

# A Gaussian has 39 means, 39 variances and a weight.
parameters = $$($(WFSTFEAT) info $(1) | awk '/^parameters/ {print $$2} /^gaussians/ {print 79 * $$2}')
table = $(call header,system parameters 'dev WER %' $(ERROR_COLUMNS)); \
    $(foreach name,$(SYSTEMS) $(3),$(call row,$(name) $(call parameters,$(2)/$(name)/model) \
        $$($(call percent,$(1)/data/dev/text,$(1)/$(name)/dev.txt)) \
        $(call error_cells,$(1)/data/test/text,$(1)/$(name)/test.txt));)

$(OUT)/letters.md: $(call results,$(OUT),$(DEEP))
	@{ echo "## AN4's letters, from new speakers"; echo; $(call table,$(OUT),$(OUT),$(DEEP)) } > $@.tmp
	mv $@.tmp $@
	cat $@

$(OUT)/results.md: $(OUT)/letters.md $(call results,$(OUT)/fsdd)
	@{ cat $<; echo; echo "## FSDD, with a model for each speaker"; echo; \
	  $(call table,$(OUT)/fsdd,$(OUT)/fsdd/$(firstword $(SPEAKERS))) } > $@.tmp
	mv $@.tmp $@
	cat $@
