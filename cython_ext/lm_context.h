// A language model's reader for text that is not a whole sentence.
#pragma once

#include <utility>
#include <vector>

#include "language_model.h"

// Starts after some given words, and may end without </s>. `inner` must outlive it, and must not
// pay back-offs in advance, because the text may stop before they are due.
class ContextReader final : public LmReader {
public:
    ContextReader(LmReader* inner, bool begins_sentence, std::vector<int32_t> history, bool ends)
        : inner_(inner), begins_sentence_(begins_sentence), ends_sentence_(ends),
          history_(std::move(history)) {}

    LmStep start() override {
        int32_t state = begins_sentence_ ? inner_->start().state : 0;
        for (int32_t word : history_) state = inner_->step(state, word).state;
        return {0, state};
    }
    LmStep step(int32_t state, int32_t word) override { return inner_->step(state, word); }
    float end_cost(int32_t state) override { return ends_sentence_ ? inner_->end_cost(state) : 0; }
    void forget() override { inner_->forget(); }

private:
    LmReader* inner_;
    bool begins_sentence_, ends_sentence_;
    std::vector<int32_t> history_;
};
