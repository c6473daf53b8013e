# The comparison of recipes/combination, in German, with features derived from an IPA lexicon.
#
#     make -j2 CORPORA=folder OUT=out WFSTFEAT=wfstfeat
#
# leaves $(OUT)/SYSTEM/test.txt for each system, and the tables in $(OUT)/results.md. The folder must
# hold german/: metadata.csv (`id|text`) and its audio, such as those of
# github.com/rhasspy/dataset-voice-kerstin, and lexicon.txt, with each word's phones in IPA.

include $(dir $(lastword $(MAKEFILE_LIST)))../common.mk

SOURCE := $(CORPORA)/german
DATA := $(OUT)/data
LEXICON := $(SOURCE)/lexicon.txt
TABLE := $(OUT)/german.table
LM := $(OUT)/bigram.arpa
LM_OPTION := --lexicon $(LEXICON) --lm $(LM)
REFERENCE = $(DATA)/$(1)/text
NOTES := $(OUT)/lm.md

include $(RECIPES)combination/systems.mk

$(DATA)/prepared:
	$(WFSTFEAT) prepare list $(SOURCE) -o $(DATA)
	touch $@

$(TABLE): $(LEXICON)
	$(WFSTFEAT) table $< --values kirchhoff -o $@

# So little text lacks too many words, so all those of the lexicon are added. Compounds stay whole.
$(LM): $(DATA)/prepared
	$(WFSTFEAT) lm $(DATA)/train --order 2 --vocabulary $(LEXICON) -o $@

$(NOTES): $(LM)
	@{ echo; echo '## The bigram on test: with the words of the lexicon, and without'; echo; \
	  $(WFSTFEAT) lm $< --perplexity $(DATA)/test; echo; \
	  $(WFSTFEAT) lm $(DATA)/train --order 2 --perplexity $(DATA)/test; } | sed 's/^[a-z]/    &/' > $@
