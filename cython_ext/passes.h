// The search's records, and its passes over a frame. graph_search.pxi says how they fit together.
//
// Whether an arc passes the beam is close to a coin toss, and a mispredicted branch costs more than
// the arc. So a pass writes every result, and then advances its count by a comparison. Lists need a
// margin past the end.
//
// This file has each pass for one item at a time. Its twin in passes_kernel.h does whole vectors of
// items, with the same result, and leaves the rest to this one.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>

#include "simd.h"

// cells.pxi and graph_search.pxi describe the fields.
union Sequel { float cost; int32_t epsilons; };
struct Cell { int32_t target, unit; float cost; Sequel next; };
struct Link { int32_t source, arc; float cost; int32_t sibling; };
struct Token { int32_t state; float cost; int32_t head, unused; };

struct Pass {
    Cell* cells;
    const float* unit_costs;
    float entry, cutoff, hopeless, best;
    int32_t first_link;
    Link *loops, *steps;
    Token *tokens, *branching;
    int32_t* shortlist;
    ptrdiff_t n_tokens, n_steps, n_branching, n_listed;
};

namespace passes {

using simd::Mask;

constexpr int AHEAD = 32;  // how many items ahead a pass prefetches

// Each pass works on a copy of `pass`, which can live in registers as no pointer to it escapes.
namespace portable {

// Tries an arc, and keeps its token if the next arc could pass.
inline void step(Pass& p, int32_t arc, float cost, int32_t head) {
    const Cell cell = p.cells[arc];
    const float total = cost + cell.cost + p.unit_costs[cell.unit];
    p.steps[p.n_steps] = {head, arc, total, cell.target};
    p.n_steps += total < p.cutoff;
    p.branching[p.n_branching] = {arc + 1, cost, head, 0};
    p.n_branching += cost + cell.next.cost < p.hopeless;
    p.best = std::min(p.best, total);
}

// Tries each token's self-loop and first other arc. Lists the staying states with epsilon arcs.
inline void expand(Pass* pass, const Token* active, ptrdiff_t count) {
    Pass p = *pass;
    for (ptrdiff_t i = 0; i < count; ++i) {
        __builtin_prefetch(p.cells + active[i + AHEAD].state + 1);
        const Token token = active[i];
        const float cost = token.cost < p.entry ? token.cost : HUGE_VALF;
        Cell& own = p.cells[token.state];
        const float total = cost + own.cost + p.unit_costs[own.unit];
        const int32_t place = p.n_tokens;
        const bool stays = total < p.cutoff;
        p.loops[place] = {token.head, token.state, total, -1};
        p.tokens[place] = {token.state, total, p.first_link + place, 0};
        own.target = place;
        p.shortlist[p.n_listed] = token.state;
        p.n_tokens += stays;
        p.n_listed += stays & (own.next.epsilons != 0);
        p.best = std::min(p.best, total);
        step(p, token.state + 1, cost, token.head);
    }
    *pass = p;
}

// Tries the next arc of each branching token. The new list of those may overwrite the old one.
inline void fan_out(Pass* pass, const Token* branching, ptrdiff_t count) {
    Pass p = *pass;
    for (ptrdiff_t i = 0; i < count; ++i)
        step(p, branching[i].state, branching[i].cost, branching[i].head);
    *pass = p;
}

// Keeps the steps under the cutoff, and lists those whose targets are yet to be laid out.
inline void sift(Pass* pass, const Link* steps, ptrdiff_t count) {
    Pass p = *pass;
    for (ptrdiff_t i = 0; i < count; ++i) {
        const Link link = steps[i];
        p.steps[p.n_steps] = link;
        p.shortlist[p.n_listed] = p.n_steps;
        p.n_listed += (link.cost < p.cutoff) & (link.sibling < 0);
        p.n_steps += link.cost < p.cutoff;
    }
    *pass = p;
}

}  // namespace portable

#define KERNEL "passes_kernel.h"
#include "simd_paths.h"

inline void expand(int path, Pass* pass, const Token* active, ptrdiff_t count) {
    void (*const versions[])(Pass*, const Token*, ptrdiff_t) = BY_PATH(expand);
    versions[path](pass, active, count);
}

inline void fan_out(int path, Pass* pass, const Token* branching, ptrdiff_t count) {
    void (*const versions[])(Pass*, const Token*, ptrdiff_t) = BY_PATH(fan_out);
    versions[path](pass, branching, count);
}

inline void sift(int path, Pass* pass, const Link* steps, ptrdiff_t count) {
    void (*const versions[])(Pass*, const Link*, ptrdiff_t) = BY_PATH(sift);
    versions[path](pass, steps, count);
}

// Chains each step to its target's token, which may be new, and lists the new states with epsilon
// arcs. Two steps may share a target, so this pass has no vector twin. It branches, because the
// alternative makes each step's loads wait for the step before.
//
// The token list and the states' places in it are a sparse set, so no place is ever cleared.
inline void merge(Pass* pass) {
    Pass p = *pass;
    for (ptrdiff_t i = 0; i < std::min<ptrdiff_t>(p.n_steps, 2 * AHEAD); ++i)
        __builtin_prefetch(p.cells + p.steps[i].sibling);
    for (ptrdiff_t i = 0; i < p.n_steps; ++i) {
        __builtin_prefetch(p.cells + p.steps[i + 2 * AHEAD].sibling);
        Link& link = p.steps[i];
        const int32_t state = link.sibling, number = p.first_link + i;
        Cell& own = p.cells[state];
        const uint32_t place = own.target;
        if (place < p.n_tokens && p.tokens[place].state == state) {
            Token& token = p.tokens[place];
            link.sibling = token.head;
            token.head = number, token.cost = std::min(token.cost, link.cost);
        } else {
            link.sibling = -1;
            own.target = p.n_tokens;
            p.tokens[p.n_tokens++] = {state, link.cost, number, 0};
            p.shortlist[p.n_listed] = state;
            p.n_listed += own.next.epsilons != 0;
        }
    }
    *pass = p;
}

}  // namespace passes
