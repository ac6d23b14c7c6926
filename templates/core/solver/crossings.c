/* ---- Finding where a level crosses 0 within a step ---- */
#include "switches.h"

#define LEVEL_SHARE 0.1 /* of the tolerance: how well a level in the states is known */
#define PROBE_LIMIT 256 /* enough to narrow a window to rounding, and widen it again, twice */
#define ZOOM_LIMIT 16   /* each zoom gains four bits */

/* A level that starts at 0 has no size of its own yet, and its sign is at first that of an error. */
static double error_near_start(const switches *w, const solution *s, int k, double share) {
    nodal legendre;
    if (w->state[k].peak > 0 || w->state[k].level != 0 || s->model->switch_at[k].is_timed) return 0;
    transform(&legendre, s->rule.to_legendre, &s->nodes.level[k]);
    const double mismatch = has_memory(&s->history) ? 0 : 2 * fabs(at_start(&legendre));
    return share * largest(&s->nodes.level[k]) + mismatch;
}

/* How far a level must be across to count, so that its own error throws no switch. */
static double leeway(const switches *w, const solution *s, view *v, int k) {
    const double rtol = s->model->switch_at[k].is_timed ? 0 : s->tolerance.rtol;
    const double share = LEVEL_SHARE * smaller(rtol, LOOSEST_RTOL) + 4 * DBL_EPSILON;
    const double own = share * lowest(rounding_of_level(v, k)) + error_near_start(w, s, k, share);
    return w->state[k].allowance + (own <= DBL_MAX ? own : 0)
           + 2 * NODES * DBL_EPSILON * largest(&v->level[k]);
}

static const nodal *probe_level(const switches *w, solution *s, int k) {
    move_probe(w->probe, s, s->model->switch_at[k].is_timed);
    inspect_view(&w->probe->view);
    return &w->probe->view.level[k];
}

/* The doubles around the root of the chord from node n - 1 to node n, and then node n. If the level
 * is straight, as t - 20 is, they hold its crossing. Returns 0 if they do not fit between those. */
static int aim_at_root(nodal *t, const nodal *level, int n) {
    const double low = t->at[n - 1], high = t->at[n];
    const double root = low + (high - low) * level->at[n - 1] / (level->at[n - 1] - level->at[n]);
    const double spacing = nextafter(fabs(root), HUGE_VAL) - fabs(root);
    if (!(root - NODES * spacing > low && root + NODES * spacing < high)) return 0;
    for (int m = 0; m < LAST; m++) t->at[m] = root + (m - LAST / 2) * spacing;
    t->at[LAST] = high;
    return 1;
}

/* The first double that is across, after the last time before `high` that is not. */
static double locate(const switches *w, solution *s, int k, double low, double high) {
    nodal *t = &w->probe->view.now.t;
    const double start = low;
    for (int zoom = 0, is_aimed = 0; zoom <= ZOOM_LIMIT && nextafter(low, high) < high; zoom++) {
        int n = LAST;
        for (int m = 0; m < NODES && !is_aimed; m++)
            t->at[m] = high - (high - low) * (LAST - m) / NODES;
        const nodal *level = probe_level(w, s, k);
        while (n > 0 && is_across(w, k, level->at[n - 1])) n--;
        high = t->at[n];
        if (n > 0) low = t->at[n - 1];
        is_aimed =
            zoom == 0 && n > 0 && s->model->switch_at[k].is_timed && aim_at_root(t, level, n);
    }
    return low == start && nextafter(low, high) < high ? start : high;
}

/* The first sample that is decidedly across, or NODES. */
static int first_across(const switches *w, const solution *s, view *v, int k, int from) {
    const double sign = sign_of_side(w, k);
    int n = from;
    while (n < NODES && !(sign * v->level[k].at[n] < 0)) n++;
    if (n == NODES) return n;
    for (const double most = leeway(w, s, v, k); n < NODES; n++)
        if (sign * v->level[k].at[n] < -most) break;
    return n;
}

/* Whether the samples tell all: the level stays clear of 0 between them, or is monotone. */
static int is_plain(const switches *w, const solution *s, view *v, int k) {
    nodal legendre;
    transform(&legendre, s->rule.to_legendre, &v->level[k]);
    const double least = sign_of_side(w, k) * legendre.at[0] - radius(&legendre);
    return !(least < 0) || is_monotone(&legendre) || least >= -leeway(w, s, v, k);
}

/* The first crossing within the step, or HUGE_VAL, as it may be if it is past `latest`. A window slides along the step, narrowing until
 * it is plain. A step that starts a memory has no polynomial worth the name, only its nodes. */
static double first_crossing(const switches *w, solution *s, int k, double latest) {
    const int is_timed = s->model->switch_at[k].is_timed;
    const int is_singular = !is_timed && has_memory(&s->history) && s->at.offset == 0;
    const double start = time_of(&s->at), end = s->step.end;
    double low = start, high = end;
    view *v = &s->nodes;
    for (int probes = 0;; probes++) {
        const int is_narrowest =
            high - low <= NODES * DBL_EPSILON * fabs(high) || probes > PROBE_LIMIT;
        if (is_singular || is_narrowest || is_plain(w, s, v, k)) {
            /* A level that falls is lowest at the end; one that rises is leaving its last crossing. */
            const int is_leaving = !is_singular && first_across(w, s, v, k, LAST) == NODES;
            const int n = is_leaving ? NODES : first_across(w, s, v, k, 0);
            if (n > 0 && n < NODES && v->now.t.at[n - 1] > latest
                && !is_across(w, k, v->level[k].at[n - 1]))
                return HUGE_VAL;
            if (n < NODES) return locate(w, s, k, start, v->now.t.at[n]);
            if (high >= end) return HUGE_VAL;
            const double width = 2 * (high - low);
            low = high;
            high = smaller(low + width, end);
        } else high = low + (high - low) / 2;
        v = &w->probe->view;
        for (int b = 0; b < SPAN; b++) v->now.t.v[b] = low + (high - low) * s->rule.node.v[b];
        probe_level(w, s, k);
    }
}

/* For a level in t that is barely across at the step's end. It may have crossed a few doubles before,
 * as t >= 5 has where the step ends for t > 5. */
static double crossing_at_end(const switches *w, solution *s, int k) {
    const double end = s->step.end, low = larger(end - time_slack(s, end), time_of(&s->at));
    const double time = locate(w, s, k, low, end);
    return time > low ? time : end;
}

INTERNAL int find_crossing(const switches *w, solution *s, stop *next, int is_timed) {
    const double end = s->step.end;
    int is_cut = 0;
    for (int k = 0; k < s->model->switches; k++) {
        if (s->model->switch_at[k].is_timed != is_timed) continue;
        double time = first_crossing(w, s, k, next->time);
        /* An event's own time counts, though its level is not yet decidedly across. */
        if (time > end && is_timed && can_jump(s->model)
            && is_across(w, k, s->nodes.level[k].at[LAST]))
            time = crossing_at_end(w, s, k);
        /* With memory, even the rounding of t/20 before t = 60 would show. */
        if (is_timed) time = larger(time, nearest_wanted(s, time));
        /* In a tie, rising goes first, so that x == 1 holds for an instant. */
        const int yields = next->pending != NO_SWITCH && w->side[k] >= w->side[next->pending];
        if (time > next->time || (time == next->time && yields)) continue;
        next->time = time;
        next->pending = k;
        is_cut |= time < end;
    }
    return is_cut;
}

/* By one iteration of Newton's method. */
INTERNAL double distance_to_crossing(const switches *w, solution *s, int k) {
    const nodal *level = &s->nodes.level[k];
    nodal legendre;
    if (s->model->switch_at[k].is_timed || is_across(w, k, level->at[LAST])) return 0;
    if (fabs(level->at[LAST]) <= leeway(w, s, &s->nodes, k)) return 0;
    transform(&legendre, s->rule.to_legendre, level);
    const double distance = -s->step.length * level->at[LAST] / slope_at(&legendre, 1);
    if (!(distance >= 0 && distance < 2 * s->step.length)) return HUGE_VAL;
    return distance > 2 * DBL_EPSILON * fabs(s->step.end) ? distance : 0;
}
