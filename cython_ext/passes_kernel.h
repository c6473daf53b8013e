// The twins of the passes in passes.h, for one vector path of simd.h.

enum { TARGET_FIELD, UNIT, ARC_COST, NEXT };  // the fields of a cell
enum { STATE, COST, HEAD };                   // and of a token

INLINE int append(void* records, Mask kept, Ints a, Ints b, Ints c, Ints d) {
    store_records(records, packed(kept, a), packed(kept, b), packed(kept, c), packed(kept, d));
    return __builtin_popcount(kept);
}

INLINE int append(int32_t* list, Mask kept, Ints values) {
    const Ints front = packed(kept, values);
    std::memcpy(list, &front, sizeof front);
    return __builtin_popcount(kept);
}

INLINE Floats with_arc(const Pass& p, Floats cost, const Ints* cell) {
    return cost + (Floats)cell[ARC_COST] + gather(p.unit_costs, cell[UNIT]);
}

INLINE Floats step(Pass& p, Ints arc, Floats cost, Ints head, const Ints* cell) {
    const Floats total = with_arc(p, cost, cell);
    const Mask passes = under(total, p.cutoff), more = under(cost + (Floats)cell[NEXT], p.hopeless);
    p.n_steps += append(p.steps + p.n_steps, passes, head, arc, (Ints)total, cell[TARGET_FIELD]);
    const Ints next_arcs = packed(more, arc + 1), costs = packed(more, (Ints)cost);
    store_records(p.branching + p.n_branching, next_arcs, costs, packed(more, head), Ints{});
    p.n_branching += __builtin_popcount(more);
    return total;
}

static TARGET void expand(Pass* pass, const Token* group, ptrdiff_t count) {
    Pass p = *pass;
    Floats best = Floats{} + p.best;
    for (; count >= LANES; group += LANES, count -= LANES) {
        Ints token[4], cells[8];
        for (int i = 0; i < LANES; ++i) __builtin_prefetch(p.cells + group[AHEAD + i].state + 1);
        gather_records(p.cells, &group->state, cells);
        load_records(group, token);
        Floats cost = (Floats)token[COST];
        cost = cost < p.entry ? cost : Floats{} + HUGE_VALF;
        const Floats total = with_arc(p, cost, cells);
        const Mask stays = under(total, p.cutoff);
        const Ints states = packed(stays, token[STATE]), totals = packed(stays, (Ints)total);
        const Ints places = lane_numbers() + (int32_t)p.n_tokens;
        store_records(p.loops + p.n_tokens, packed(stays, token[HEAD]), states, totals, Ints{} - 1);
        store_records(p.tokens + p.n_tokens, states, totals, places + p.first_link, Ints{});
        for (int i = 0; i < LANES; ++i)
            p.cells[group[i].state].target = p.n_tokens + __builtin_popcount(stays & ((1 << i) - 1));
        p.n_tokens += __builtin_popcount(stays);
        p.n_listed += append(p.shortlist + p.n_listed, stays & nonzero(cells[NEXT]), token[STATE]);
        const Floats stepped = step(p, token[STATE] + 1, cost, token[HEAD], cells + 4);
        best = lesser(best, lesser(total, stepped));
    }
    p.best = least(best);
    *pass = p;
    portable::expand(pass, group, count);
}

static TARGET void fan_out(Pass* pass, const Token* group, ptrdiff_t count) {
    Pass p = *pass;
    Floats best = Floats{} + p.best;
    for (; count >= LANES; group += LANES, count -= LANES) {
        Ints token[4], cell[4];
        for (int i = 0; i < LANES; ++i) __builtin_prefetch(p.cells + group[AHEAD + i].state);
        gather_records(p.cells, &group->state, cell);
        load_records(group, token);
        best = lesser(best, step(p, token[STATE], (Floats)token[COST], token[HEAD], cell));
    }
    p.best = least(best);
    *pass = p;
    portable::fan_out(pass, group, count);
}

static TARGET void sift(Pass* pass, const Link* group, ptrdiff_t count) {
    Pass p = *pass;
    for (; count >= LANES; group += LANES, count -= LANES) {
        Ints link[4];
        load_records(group, link);
        const Mask kept = under((Floats)link[2], p.cutoff);
        const Mask filled = (1u << __builtin_popcount(kept)) - 1;
        const Mask unseen = nonzero(packed(kept, link[3]) >> 31) & filled;
        p.n_listed += append(p.shortlist + p.n_listed, unseen, lane_numbers() + (int32_t)p.n_steps);
        p.n_steps += append(p.steps + p.n_steps, kept, link[0], link[1], link[2], link[3]);
    }
    *pass = p;
    portable::sift(pass, group, count);
}
