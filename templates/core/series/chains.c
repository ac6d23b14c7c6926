/* ---- The order in which a series is summed: nested Horner's rule ---- */
#include "series.h"

static void order_chains(series *w) {
    int *size = w->scratch, *vacancy = w->scratch + w->chains;
    for (int n = 0; n < w->chains; n++) size[n] = 1;
    for (int n = w->chains - 1; n > 0; n--) size[w->chain[n].parent] += size[n];
    for (int n = 0; n < w->chains; n++) {
        const int place = n ? vacancy[w->chain[n].parent] : 0;
        if (n) vacancy[w->chain[n].parent] += size[n];
        vacancy[n] = place + 1;
        w->visit[place] = n;
    }
}

/* Sorts the terms into chains, and gives equal powers of successive levels one slot. */
INTERNAL void chain_terms(series *w) {
    term *terms = w->set.terms;
    const int count = w->set.count;
    int *owner = w->scratch, *is_head = w->scratch + count, slots = 0;
    for (int k = 0; k < count; k++) {
        if (k && is_repeat(&w->set, &terms[terms[k].parent]))
            terms[k].parent = terms[terms[k].parent].parent;
        is_head[k] = terms[k].via != main_generator(w);
        owner[k] = 0;
    }
    /* A chain starts from another's first term, and a term has one successor in its chain. */
    for (int k = count - 1; k > 0; k--) {
        if (is_repeat(&w->set, &terms[k])) continue;
        if (!is_head[k] && owner[terms[k].parent]++) is_head[k] = 1;
        if (is_head[k]) is_head[terms[k].parent] = 1;
    }
    w->chains = 0;
    for (int k = 0; k < count; k++) {
        if (is_repeat(&w->set, &terms[k])) continue;
        const int parent = k ? owner[terms[k].parent] : 0;
        const chain fresh = {0, 0, parent, terms[k].via};
        owner[k] = is_head[k] ? w->chains++ : parent;
        if (is_head[k]) w->chain[owner[k]] = fresh;
        terms[k].slot = w->chain[owner[k]].length++;
    }
    for (int n = 0; n < w->chains; slots += w->chain[n++].length) w->chain[n].first = slots;
    for (int k = 0; k < count; k++) {
        if (is_repeat(&w->set, &terms[k])) terms[k].slot = terms[terms[k].parent].slot;
        else terms[k].slot += w->chain[owner[k]].first;
    }
    order_chains(w);
}

INLINE int is_zero(vec x) { return LANE(x, 0) == 0 && !any(WHERE(x != 0.0)); }

/* Lists the runs that state i needs, children first and the root last. */
static void list_runs(series *w, int i, const vec *values) {
    horner_run *const first = w->runs + i * w->chains, *run = first;
    int *has_child = w->scratch, *has_parked = w->scratch + w->chains;
    for (int n = 0; n < w->chains; n++) has_child[n] = has_parked[n] = 0;
    for (int place = w->chains - 1; place >= 0; place--) {
        const int n = w->visit[place];
        const chain *x = &w->chain[n];
        int length = x->length;
        while (length > 1 && is_zero(values[x->first + length - 1])) length--;
        if (n && !has_child[n] && length == 1 && is_zero(values[x->first])) continue;
        if (run != first && !has_child[n]) /* another branch begins */
            run[-1].parks = has_parked[w->chain[run[-1].chain].parent]++ ? JOINS_PARKED : IS_PARKED;
        const horner_run next = {x->first, length, n, has_parked[n] != 0, IS_CARRIED};
        *run++ = next;
        if (n) has_child[x->parent] = w->is_live[x->via] = 1;
    }
}

/* Also finds the generators that must be computed. */
INTERNAL void list_all_runs(series *w) {
    for (int g = 0; g < w->set.generators; g++) w->is_live[g] = g == main_generator(w);
    for (int i = 0; i < w->unknowns; i++) list_runs(w, i, w->values + i * w->set.count);
    w->needs_log = 0;
    for (int g = 0; g < w->set.generators; g++)
        w->needs_log |= w->is_live[g] && w->set.generator[g].value != 1;
}
