// How compiled code reads a back-off n-gram model, whatever file it came from.
//
// Python passes a reader from one extension module to another in a capsule of this name, which owns
// the reader and keeps the model's memory map alive.
#pragma once

#include <cstdint>

#define LM_READER_CAPSULE "wfstfeat.LmReader"

// Costs are negative natural logs. They are exact for whole sentences: a step may pay in advance
// the back-off that every continuation of its history would pay.
struct LmStep {
    float cost;
    int32_t state;
};

// The words that follow a history without backing off. Their costs are those of `step`.
// The words ascend, and may include </s>. The arrays last until the reader's next `successors`.
struct LmSuccessors {
    const int32_t* words;
    const float* costs;
    int32_t count;
};

// One thread uses a reader at a time, without the GIL. A word is an index into the model's
// vocabulary. A state stands for the shortest history that matters, so equal states have equal
// futures. States are not negative, and state 0 is the empty history.
//
// A damaged file never causes a read outside it or an endless loop. It throws std::invalid_argument.
struct LmReader {
    virtual ~LmReader() = default;

    virtual LmStep start() = 0;  // the state after <s>

    // Word -1 is a word outside the model: it pays every back-off, adds no unigram cost, and leads
    // to state 0. A word of the vocabulary that has no unigram may cost infinity.
    virtual LmStep step(int32_t state, int32_t word) = 0;

    virtual float end_cost(int32_t state) = 0;  // of </s>

    // A reader may number histories as it meets them. This frees those numbers, all but state 0.
    virtual void forget() {}

    // Only a model that is stored by history can answer the two calls below, for states above 0.
    virtual bool lists_successors() const { return false; }
    virtual LmSuccessors successors(int32_t) { return {nullptr, nullptr, 0}; }
    virtual LmStep back_off(int32_t) { return {0, 0}; }
};
