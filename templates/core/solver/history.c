/* ---- Keeping the past ---- */
#include "history.h"

INTERNAL void lay_out_trace(trace *of, const nodal *legendre, int components, arena *memory) {
    of->legendre = legendre;
    TAKE(memory, of->last_legendre, components);
    TAKE(memory, of->mode, components);
}

INTERNAL void lay_out_history(history *past, const time_step *p, int components, arena *memory) {
    past->components = components;
    TAKE(memory, past->order, padded(components));
    TAKE(memory, past->mode_scale, padded(components));
    TAKE(memory, past->scale, components);
    TAKE(memory, past->alike, components);
    TAKE(memory, past->kernel_of, components);
    TAKE(memory, past->kernels, components);
    lay_out_trace(&past->own, p->f_legendre, components, memory);
    TAKE(memory, past->on_ladder, 1);
    TAKE(memory, past->off_ladder, 1);
}

INTERNAL void assign_kernels(history *past, const radau_rule *rule) {
    int distinct = 0;
    past->lowest_order = 1;
    for (int i = past->components; i < padded(past->components); i++) past->order[i] = 1;
    for (int i = 0; i < past->components; i++) {
        const double order = past->order[i];
        int index = 0;
        while (index < distinct && past->kernels[index].order != order) index++;
        distinct += index == distinct;
        kernel *k = past->kernel_of[i] = &past->kernels[index];
        if (index == past->kernels_made || k->order != order) {
            past->kernels_made += index == past->kernels_made;
            make_kernel(k, rule, order);
        }
        past->lowest_order = smaller(past->lowest_order, order);
    }
    for (int i = past->components - 1; i >= 0; i--) {
        const int has_twin = i + 1 < past->components && past->order[i + 1] == past->order[i];
        past->alike[i] = has_twin ? past->alike[i + 1] + 1 : 1;
    }
    if (has_memory(past) && !past->has_ladder) {
        tabulate_decay(past->on_ladder, rule, ladder(LOWEST_RUNG), RUNGS);
        tabulate_moments(past->on_ladder, ladder(LOWEST_RUNG), RUNGS);
        past->has_ladder = 1;
    }
}

INTERNAL void raise_to_orders(const history *past, double *out, double x, int is_complement) {
    const double log_x = has_memory(past) ? log(x) : 0;
    const vec whole = splat(is_complement ? 1 : x);
    for (int i = 0; i < past->components; i += LANES) {
        const vec order = vec_load(past->order + i), power = is_complement ? 1.0 - order : order;
        vec_store(out + i, has_memory(past)
                               ? vec_select(WHERE(order == 1.0), whole, vec_exp(log_x * power))
                               : whole);
    }
}

/* Lowers the window's foot to suit the time `end`. */
static void slide_window(history *past, double end) {
    const int foot = past->lowest_mode;
    int binary_exponent;
    frexp(end, &binary_exponent);
    if (!past->modes) past->lowest_mode = SLOW_RUNG - 2 * binary_exponent;
    for (; past->lowest_mode + 2 * binary_exponent > SLOW_RUNG; past->lowest_mode -= GROUP) {
        past->modes = past->modes + GROUP < MODES ? past->modes + GROUP : MODES;
        for (trace *of = &past->own; of; of = of->next)
            for (int i = 0; i < past->components; i++)
                if (past->order[i] < 1) slide_modes(of->mode[i], past->modes - GROUP);
    }
    if (past->lowest_mode == foot && past->modes) return;
    raise_to_orders(past, past->mode_scale, ladder(past->lowest_mode), 1);
    for (int i = 0; i < past->components; i++) past->mode_scale[i] *= past->scale[i];
}

/* Makes the fast modes anew, from the last step. */
static void widen_window(history *past) {
    for (; past->modes < past->needed; past->modes += LANES) {
        vec moments[NODES];
        find_moments(moments, ladder(past->lowest_mode + past->modes) * past->last_length);
        for (trace *of = &past->own; of; of = of->next)
            for (int i = 0; i < past->components; i++) {
                vec sum = splat(0);
                if (past->order[i] == 1) continue;
                for (int j = 0; j < NODES; j++) sum += moments[j] * of->last_legendre[i].at[j];
                vec_store(of->mode[i] + past->modes, past->last_length * sum);
            }
    }
}

INLINE int place_on_ladder(const history *past, const time_step *p) {
    return past->lowest_mode + (int)p->rung - LOWEST_RUNG;
}

INTERNAL void recall_trace(const history *past, const trace *of, nodal *sum) {
    for (int first = 0, i = 0; past->modes && first < past->components; first = ++i) {
        while (i < past->components && past->order[i] < 1) i++;
        add_modes(sum + first, past->mode_scale + first, past->kernel_of + first, of->mode + first,
                  i - first, past->decay, past->needed);
    }
}

INTERNAL int recall_past(history *past, const radau_rule *rule, const component_state *components,
                         double now, time_step *next) {
    past->decay = past->off_ladder->decay;
    if (has_memory(past)) {
        slide_window(past, now + next->length);
        const int rungs = FAST_RUNG - past->lowest_mode - (int)floor(next->rung);
        past->needed = (rungs + GROUP) / GROUP * GROUP;
        if (past->needed > MODES) return 0;
    }
    if (past->modes) {
        widen_window(past);
        if (next->is_last)
            tabulate_decay(past->off_ladder, rule, ladder(past->lowest_mode) * next->length,
                           past->needed);
        else past->decay = past->on_ladder->decay + place_on_ladder(past, next);
    }
    for (int i = 0; i < past->components; i++) {
        kernel *k = past->kernel_of[i];
        if (k->order == 1 || !past->modes) {
            fill(&next->past[i],
                 components[i].value - (next->leap[i] ? next->leap[i] * components[i].rate : 0));
            continue;
        }
        if (k->weights < past->needed) extend_weights(k, past->needed);
        fill(&next->past[i], components[i].initial);
    }
    recall_trace(past, &past->own, next->past);
    return 1;
}

INTERNAL void remember_step(history *past, const time_step *done) {
    const mode_table *table = done->is_last ? past->off_ladder : past->on_ladder;
    const int from = done->is_last ? 0 : place_on_ladder(past, done);
    if (done->is_last)
        tabulate_moments(past->off_ladder, ladder(past->lowest_mode) * done->length, past->needed);
    for (trace *of = &past->own; of; of = of->next)
        for (int first = 0, i = 0; first < past->components; first = ++i) {
            for (; i < past->components && past->order[i] < 1; i++) {
                if (!past->modes) memset(of->mode[i], 0, (size_t)past->needed * sizeof(double));
                of->last_legendre[i] = of->legendre[i];
            }
            advance_modes(of->mode + first, of->legendre + first, i - first, done->length, table,
                          from, past->needed);
        }
    past->modes = past->needed;
    past->last_length = done->length;
}
