/* ---- Stops: where a switch is thrown ----
 * Every step, abs, min and max is held on one branch for a whole piece, so f stays smooth. Where its
 * level changes sign, the piece is cut short to end there. */
#include "solver.h"

#define LEVEL_SHARE 0.1   /* of the tolerance: how well a level in the states is known */
#define LOOSEST_RTOL 1e-7 /* a looser tolerance would let narrow windows pass */
#define CLEAR 4           /* allowances from 0, at which a thrown switch has settled */
#define CHATTER_SIZE 1e-8 /* of a level's peak: a smaller excursion is no way out of chatter */
#define BLOCKED 1e-11     /* of a level's peak */
#define RETURN_LIMIT 24
#define PROBE_LIMIT 256
#define ZOOM_LIMIT 16 /* each zoom gains four bits */

INLINE double sign_of_side(const solver *s, int k) { return s->stops.side[k] != 0 ? 1 : -1; }

INLINE int is_across(const solver *s, int k, double level) {
    return s->stops.side[k] != 0 ? level < 0 : level >= 0;
}

INLINE const nodal *rounding_of_level(const solver *s, view *v, int k) {
    return &rounding_in(s, v)[s->model->components + k];
}

/* How far a level must be across to count, so that its own error throws no switch. */
static double leeway(const solver *s, view *v, int k) {
    const double rtol = s->model->switch_at[k].is_timed ? 0 : s->tolerance.rtol;
    const double share = LEVEL_SHARE * smaller(rtol, LOOSEST_RTOL) + 4 * DBL_EPSILON;
    const double own = share * lowest(rounding_of_level(s, v, k));
    return s->stops.state[k].allowance + (own <= DBL_MAX ? own : 0)
           + 2 * NODES * DBL_EPSILON * largest(&v->level[k]);
}

/* The first double that is across, after the last time before `high` that is not. */
static double locate(solver *s, int k, double low, double high) {
    nodal *t = &s->probe.now.t;
    const double start = low;
    for (int zoom = 0; zoom < ZOOM_LIMIT && nextafter(low, high) < high; zoom++) {
        int n = LAST;
        for (int m = 0; m < NODES; m++) t->at[m] = high - (high - low) * (LAST - m) / NODES;
        probe_piece(s, s->model->switch_at[k].is_timed);
        while (n > 0 && is_across(s, k, s->probe.level[k].at[n - 1])) n--;
        high = t->at[n];
        if (n > 0) low = t->at[n - 1];
    }
    return low == start && nextafter(low, high) < high ? start : high;
}

/* The first sample that is decidedly across, or NODES. */
static int first_across(const solver *s, view *v, int k, int from) {
    const double sign = sign_of_side(s, k);
    int n = from;
    while (n < NODES && !(sign * v->level[k].at[n] < 0)) n++;
    if (n == NODES) return n;
    for (const double most = leeway(s, v, k); n < NODES; n++)
        if (sign * v->level[k].at[n] < -most) break;
    return n;
}

/* Whether the samples tell all: the level stays clear of 0 between them, or is monotone. */
static int is_plain(const solver *s, view *v, int k) {
    nodal legendre;
    transform(&legendre, s->rule.to_legendre, &v->level[k]);
    const double least = sign_of_side(s, k) * legendre.at[0] - radius(&legendre);
    return !(least < 0) || is_monotone(&legendre) || least >= -leeway(s, v, k);
}

/* The first crossing within the piece, or HUGE_VAL. A window slides along the piece, narrowing until
 * it is plain. A piece that starts a memory has no polynomial worth the name, only its nodes. */
static double first_crossing(solver *s, int k) {
    const int is_timed = s->model->switch_at[k].is_timed;
    const int is_singular = !is_timed && has_memory(&s->history) && s->at.offset == 0;
    const double start = time_of(&s->at), end = s->piece.end;
    double low = start, high = end;
    view *v = &s->nodes;
    for (int probes = 0;; probes++) {
        const int is_narrowest =
            high - low <= NODES * DBL_EPSILON * fabs(high) || probes > PROBE_LIMIT;
        if (is_singular || is_narrowest || is_plain(s, v, k)) {
            /* A level that falls is lowest at the end; one that rises is leaving its last crossing. */
            const int is_leaving = !is_singular && first_across(s, v, k, LAST) == NODES;
            const int n = is_leaving ? NODES : first_across(s, v, k, 0);
            if (n < NODES) return locate(s, k, start, v->now.t.at[n]);
            if (high >= end) return HUGE_VAL;
            const double width = 2 * (high - low);
            low = high;
            high = smaller(low + width, end);
        } else high = low + (high - low) / 2;
        v = &s->probe;
        for (int b = 0; b < SPAN; b++) v->now.t.v[b] = low + (high - low) * s->rule.node.v[b];
        probe_piece(s, is_timed);
    }
}

/* Makes the first crossing in the piece the next stop. Returns whether the piece is too long. */
INTERNAL int find_switch(solver *s, int is_timed) {
    stops *ahead = &s->stops;
    const double end = s->piece.end;
    int is_cut = 0;
    for (int k = 0; k < s->model->switches; k++) {
        if (s->model->switch_at[k].is_timed != is_timed) continue;
        double crossing = first_crossing(s, k);
        /* An event's own time counts, though its level is not yet decidedly across. */
        if (crossing > end && is_timed && can_jump(s->model)
            && is_across(s, k, s->nodes.level[k].at[LAST]))
            crossing = end;
        /* With memory, even the rounding of t/20 before t = 60 would show. */
        if (is_timed) crossing = larger(crossing, nearest_wanted(s, crossing));
        /* In a tie, rising goes first, so that x == 1 holds for an instant. */
        const int yields = ahead->pending >= 0 && ahead->side[k] >= ahead->side[ahead->pending];
        if (crossing > ahead->next || (crossing == ahead->next && yields)) continue;
        ahead->next = crossing;
        ahead->pending = k;
        is_cut |= crossing < end;
    }
    return is_cut;
}

/* After a piece is accepted. */
INTERNAL void settle_switches(solver *s) {
    for (int k = 0; k < s->model->switches; k++) {
        const switch_entry *entry = &s->model->switch_at[k];
        switch_state *own = &s->stops.state[k];
        const double size = largest(&s->nodes.level[k]);
        own->level = (double)NAN;
        if (entry->is_timed || !(size <= DBL_MAX)) continue;
        own->peak = larger(own->peak, size);
        if (size <= CLEAR * own->allowance) continue;
        own->allowance = 0;
        if (entry->is_kink || size > CHATTER_SIZE * own->peak) own->returns = 0;
    }
}

/* The piece ended where its longer forerunner crossed. The time by which it is still short of the
 * crossing, by Newton's method: 0 if it is there, and HUGE_VAL if there is none after all. */
INTERNAL double distance_to_switch(solver *s) {
    const int k = s->stops.pending;
    const nodal *level = &s->nodes.level[k];
    nodal legendre;
    if (s->model->switch_at[k].is_timed || is_across(s, k, level->at[LAST])) return 0;
    if (fabs(level->at[LAST]) <= leeway(s, &s->nodes, k)) return 0;
    transform(&legendre, s->rule.to_legendre, level);
    const double distance = -s->piece.length * level->at[LAST] / slope_at(&legendre, 1);
    if (!(distance >= 0 && distance < 2 * s->piece.length)) return HUGE_VAL;
    return distance > 2 * DBL_EPSILON * fabs(s->piece.end) ? distance : 0;
}

/* The level's error must not throw the switch straight back, so it gets an allowance until it is
 * clear. A kink may lie along the solution, lost in that error, so its allowance keeps growing. */
INTERNAL hamc_status throw_switch(solver *s) {
    const int k = s->stops.pending;
    const switch_entry *entry = &s->model->switch_at[k];
    switch_state *own = &s->stops.state[k + entry->direction]; /* the one that could undo this */
    if (entry->direction) s->stops.count[k - (entry->direction < 0)] += entry->direction;
    else s->stops.side[k] = s->stops.side[k] == 0;
    own->level = 0;
    if (entry->is_timed) return HAMC_OK;
    const double share = smaller(s->tolerance.rtol, LOOSEST_RTOL) + NODES * DBL_EPSILON;
    const double left = fabs(s->nodes.level[k].at[LAST]); /* not 0 if the switch was blocked */
    const double error = larger(share * largest(rounding_of_level(s, &s->nodes, k)),
                                left < BLOCKED * s->stops.state[k].peak ? 2 * left : 0);
    own->allowance = larger(error <= DBL_MAX ? error : 0, 2 * entry->is_kink * own->allowance);
    s->drift.is_in_doubt |= !entry->is_kink; /* an error in its time is not followed */
    if (++own->returns <= RETURN_LIMIT) return HAMC_OK;
    s->report.culprit = k;
    return HAMC_CHATTER;
}

INTERNAL void start_switches(solver *s) {
    for (int k = 0; k < s->model->switches; k++) {
        const switch_state unthrown = {0, 0, 0, (double)NAN};
        s->stops.state[k] = unthrown;
        s->stops.side[k] = s->model->switch_at[k].direction < 0;
        s->stops.count[k] = 0;
    }
}

/* Whether a level may overrule its side. Timed switches may fall together with the one just `thrown`,
 * or depend on it. Others go by their levels only where a jump has moved those. */
static int is_free(solver *s, int k, int thrown, int has_jumped) {
    const switch_state *own = &s->stops.state[k];
    const double level = s->nodes.level[k].at[0], moved = sign_of_side(s, k) * (own->level - level);
    const double rounding = NODES * DBL_EPSILON * rounding_of_level(s, &s->nodes, k)->at[0];
    const int is_clear = level == 0 || fabs(level) > own->allowance;
    if (has_jumped && level != own->level
        && (is_clear || (moved > rounding && !s->model->has_leaps)))
        return 1;
    return s->model->switch_at[k].is_timed && k != thrown && (level != 0 || own->level != 0);
}

/* A remainder has just become 0, though rounding may not let it be. */
static void snap_levels(solver *s) {
    for (int k = 0; k < s->model->switches; k++) {
        const switch_entry *entry = &s->model->switch_at[k];
        const double rounding = 2 * DBL_EPSILON * rounding_of_level(s, &s->nodes, k)->at[0];
        if (entry->is_timed && !entry->direction && fabs(s->nodes.level[k].at[0]) <= rounding)
            fill(&s->nodes.level[k], 0);
    }
}

/* A branch may be undefined just past its switch, so that no piece can cross. Returns a switch whose
 * level has all but vanished, or -1. */
INTERNAL int find_blocked_switch(solver *s) {
    stand_still(s, &s->nodes);
    inspect_view(s, &s->nodes);
    for (int k = 0; k < s->model->switches; k++) {
        const switch_state *own = &s->stops.state[k];
        if (!own->returns && fabs(s->nodes.level[k].at[0]) < BLOCKED * own->peak) return k;
    }
    return -1;
}

/* At the start of a segment, which all of the nodes' view holds. Returns whether any has changed. */
INTERNAL int choose_sides(solver *s, int thrown, int has_jumped) {
    const hamc_model *model = s->model;
    int rounds = 0;
    for (int has_changed = 1; has_changed && rounds <= model->switches; rounds++) {
        has_changed = 0;
        if (rounds) move_view(s, &s->nodes);
        inspect_view(s, &s->nodes);
        if (thrown >= 0 && model->switch_at[thrown].direction && model->events) snap_levels(s);
        for (int k = 0; k < model->switches; k++) {
            const switch_entry *entry = &model->switch_at[k];
            const double level = s->nodes.level[k].at[0];
            if (!is_across(s, k, level) || !is_free(s, k, thrown, has_jumped)) continue;
            if (!entry->direction) s->stops.side[k] = level >= 0;
            else s->stops.count[k - (entry->direction < 0)] = s->nodes.count[entry->count].at[0];
            has_changed = 1;
        }
    }
    for (int k = 0; k < model->switches; k++) {
        switch_state *own = &s->stops.state[k];
        own->level = s->nodes.level[k].at[0];
        /* However slight a bounce, it must arm the event again. A leap's own error must not. */
        if (model->events && !model->has_leaps && !model->switch_at[k].is_kink
            && 2 * fabs(own->level) < own->allowance)
            own->allowance = 2 * fabs(own->level);
    }
    return rounds > 1;
}
