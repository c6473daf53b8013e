# Speaker adaptation, a TDNN, and whichever mix of them wins on dev. The includer gives these:
#
# DATA, LEXICON  the data directories, and the pronunciations
# STREAMS        the systems whose models rescore the lattices of `mmi`
# TDNN, MMI      any options for training `tdnn` and `mmi`
# SAT_WEIGHTS, TDNN_WEIGHTS, MMI_WEIGHTS   the weights of the searches
#
# It also has the rules for $(OUT)/tri/model and for $(OUT)/%/graph

JOBS ?= 1
TDNN_WEIGHTS ?= --weights am=0.12
MMI_WEIGHTS ?= --weights am=0.14
CANDIDATES ?= sat tdnn mmi product streams product-mbr streams-mbr
train = $(WFSTFEAT) train $(1) $(DATA)/train --lexicon $(LEXICON) -j $(JOBS) -o $@

$(OUT)/sat/model: $(OUT)/tri/model
	$(call train,gmm) --aligner $< --adapt

$(OUT)/tdnn/model: $(OUT)/sat/model
	$(call train,tdnn) --aligner $< --adapt $(TDNN)

$(OUT)/mmi/model: $(OUT)/sat/model $(OUT)/tdnn/model $(OUT)/sat/graph
	$(call train,tdnn) --aligner $< --adapt --mmi $(word 2,$^) --dev $(DATA)/dev --graph $(word 3,$^) $(MMI)

$(OUT)/product/model: $(OUT)/mmi/model $(OUT)/sat/model
	$(WFSTFEAT) train combination tdnn=$< sat=$(word 2,$^) --weights tdnn=3,sat=1 -o $@

# $(call first_pass,SYSTEM,OWNER OF THE GRAPH,OPTIONS)
define first_pass
$(OUT)/$(1)/%.lat: $(OUT)/$(1)/model $(OUT)/$(2)/graph
	$(WFSTFEAT) decode --model $$< --graph $$(word 2,$$^) $(DATA)/$$* $(3) -j $(JOBS) --lattices $$@ -o /dev/null
endef
$(eval $(call first_pass,sat,sat,$(SAT_WEIGHTS)))
$(eval $(call first_pass,tdnn,sat,$(TDNN_WEIGHTS)))
$(eval $(call first_pass,mmi,sat,$(MMI_WEIGHTS)))
$(eval $(call first_pass,product,sat,$(TDNN_WEIGHTS)))

# $(call feature_stream,SYSTEM,DETECTORS,OPTIONS) adds an HMM on those detectors to the lattices of `tri`.
define feature_stream
$(OUT)/$(1)/model: $(OUT)/$(2)/model $(OUT)/tri/model
	$$(call train,gmm) --features $$< --aligner $$(word 2,$$^) $(3)

$(OUT)/$(1)/%.lat: $(OUT)/tri/%.lat $(OUT)/$(1)/model
	$(WFSTFEAT) rescore $$< --data $(DATA)/$$* --stream feat=$$(@D)/model -j $(JOBS) --lattices $$@ -o /dev/null
endef

$(OUT)/streams/%.lat: $(OUT)/mmi/%.lat $(STREAMS:%=$(OUT)/%/model)
	$(WFSTFEAT) rescore $< --data $(DATA)/$* $(foreach name,$(STREAMS),--stream $(name)=$(OUT)/$(name)/model) \
	    -j $(JOBS) --lattices $@ -o /dev/null

$(OUT)/%/weights.toml: $(OUT)/%/dev.lat
	$(WFSTFEAT) tune $< --ref $(DATA)/dev/text -o $@

define results
$(OUT)/%/$(1).txt: $(OUT)/%/$(1).lat $(OUT)/%/weights.toml
	$(WFSTFEAT) rescore $$< --weights $$(word 2,$$^) $$(CHOICE) -o $$@

$(OUT)/%-mbr/$(1).txt: $(OUT)/%/$(1).lat $(OUT)/%/weights.toml
	$(WFSTFEAT) rescore $$< --weights $$(word 2,$$^) --mbr -o $$@
endef
$(foreach set,dev test,$(eval $(call results,$(set))))

# Its name. Of equals, it is the later.
$(OUT)/best/winner: $(CANDIDATES:%=$(OUT)/%/dev.txt)
	mkdir -p $(@D)
	{ $(foreach name,$(CANDIDATES),echo $(name) $(call word_errors,$(name),dev);) } \
	    | awk 'NR == 1 || $$2 <= least {least = $$2; name = $$1} END {print name}' > $@

$(OUT)/best/dev.txt $(OUT)/best/test.txt: $(OUT)/best/%: $(OUT)/best/winner $(addprefix $(OUT)/,$(CANDIDATES:=/%))
	cp $(OUT)/$$(cat $<)/$* $@
