/* ---- Throwing the switches ---- */
#include "switches.h"

#define CLEAR 4           /* allowances from 0, at which a thrown switch has settled */
#define CHATTER_SIZE 1e-8 /* of a level's peak: a smaller excursion is no way out of chatter */
#define BLOCKED 1e-11     /* of a level's peak: about how near the shortest steps come to a root */
#define RETURN_LIMIT 24   /* a kink's allowance doubles each time, so it has grown 1e7 times */
#define TIED 4            /* errors of a level, since it and the stop each have one, either way */
#define WELL_TIMED 1e-4   /* of the segment: a level that only creeps towards 0 ties with nothing */

INTERNAL void lay_out_switches(switches *w, const hamc_model *model, arena *memory) {
    TAKE(memory, w->side, model->switches);
    TAKE(memory, w->count, model->switches);
    TAKE(memory, w->state, model->switches);
}

INTERNAL void start_switches(switches *w, const hamc_model *model) {
    for (int k = 0; k < model->switches; k++) {
        const switch_state unthrown = {.level = (double)NAN, .pinned_by = NO_EVENT};
        w->state[k] = unthrown;
        w->side[k] = model->switch_at[k].direction < 0;
        w->count[k] = 0;
    }
}

/* From the last two nodes. */
static double slope_of_level(solution *s, int k) {
    const double change = s->nodes.level[k].at[LAST] - s->nodes.level[k].at[LAST - 1];
    const double rounding = NODES * DBL_EPSILON * rounding_of_level(&s->nodes, k)->at[LAST];
    const double gap = s->step.length * (1 - s->rule.node.at[LAST - 1]);
    return fabs(change) > rounding ? change / gap : (double)NAN;
}

INTERNAL void settle_switches(switches *w, solution *s) {
    for (int k = 0; k < s->model->switches; k++) {
        const switch_entry *entry = &s->model->switch_at[k];
        switch_state *own = &w->state[k];
        const double size = largest(&s->nodes.level[k]);
        own->level = (double)NAN;
        own->is_put_back = 0;
        if (entry->is_timed || !(size <= DBL_MAX)) continue;
        const double slope = s->model->events ? slope_of_level(s, k) : 0;
        if (slope == slope) own->slope = slope; /* a minute step shows none */
        own->peak = larger(own->peak, size);
        if (size <= CLEAR * own->allowance) continue;
        own->allowance = 0;
        if (entry->is_kink || size > CHATTER_SIZE * own->peak) own->returns = 0;
    }
}

/* A branch may be undefined just past its switch, so that no step can cross. */
INTERNAL int find_blocked_switch(const switches *w, solution *s) {
    stand_still(&s->nodes, w->probe->delays, s);
    inspect_view(&s->nodes);
    for (int k = 0; k < s->model->switches; k++) {
        const switch_state *own = &w->state[k];
        if (!own->returns && fabs(s->nodes.level[k].at[0]) < BLOCKED * own->peak) return k;
    }
    return NO_SWITCH;
}

INLINE double level_tolerance(const solution *s) {
    return smaller(s->tolerance.rtol, LOOSEST_RTOL) + NODES * DBL_EPSILON;
}

/* How far the time of a crossing may be off, if the probe stands near it. */
static double error_of_time(const switches *w, const solution *s, int k) {
    const double rounding = rounding_of_level(&w->probe->view, k)->at[0];
    const double error = level_tolerance(s) * rounding + NODES * DBL_EPSILON * w->state[k].peak;
    return TIED * error / fabs(w->state[k].slope);
}

/* An event may take another level away just before it crosses, where only their errors put one
 * before the other, as with I > 500 and I/N > 0.05. So such levels cross together. */
static int is_tied(const switches *w, const solution *s, int k, int pending) {
    const view *here = &w->probe->view;
    const double slope = w->state[k].slope, most = WELL_TIMED * s->at.offset;
    if (!(sign_of_side(w, k) * slope < 0)) return 0;
    double error = error_of_time(w, s, k) + time_slack(s, time_of(&s->at));
    if (pending != NO_SWITCH && error_of_time(w, s, pending) <= most)
        error += error_of_time(w, s, pending);
    return error <= most && -here->level[k].at[0] / slope <= error;
}

/* The level's error must not throw the switch straight back, so it gets an allowance until it is
 * clear. A kink may lie along the solution, lost in that error, so its allowance keeps growing. */
static void allow_for_error(switch_state *own, solution *s, int k, double short_by) {
    const double error = level_tolerance(s) * largest(rounding_of_level(&s->nodes, k));
    const double least = larger(error <= DBL_MAX ? error : 0, 2 * short_by);
    own->allowance = larger(least, 2 * s->model->switch_at[k].is_kink * own->allowance);
    own->returns++;
}

INTERNAL int mark_crossings(switches *w, solution *s, int pending) {
    const hamc_model *model = s->model;
    view *here = &w->probe->view;
    int restless = NO_SWITCH;
    if (model->events && model->switches) {
        stand_still(here, w->probe->delays, s);
        inspect_view(here);
    }
    for (int k = 0; k < model->switches; k++) {
        const int crosses = k == pending || (model->events && is_tied(w, s, k, pending));
        w->state[k].crosses = !crosses ? STAYING : w->side[k] != 0 ? FALLING_ACROSS : RISING_ACROSS;
        if (!crosses || model->switch_at[k].is_timed) continue;
        switch_state *back = &w->state[k + model->switch_at[k].direction]; /* it could undo this */
        const double left = fabs(k == pending ? s->nodes.level[k].at[LAST] : here->level[k].at[0]);
        allow_for_error(back, s, k, k != pending || left < BLOCKED * w->state[k].peak ? left : 0);
        if (back->returns > RETURN_LIMIT) restless = k;
    }
    for (int k = 0; k < model->switches; k++) w->state[k].slope = 0;
    return restless;
}

INTERNAL int has_crossing(const switches *w, const hamc_model *model, crossing way) {
    for (int k = 0; k < model->switches; k++)
        if (w->state[k].crosses == way) return 1;
    return 0;
}

INTERNAL void throw_switches(switches *w, const hamc_model *model, crossing way) {
    for (int k = 0; k < model->switches; k++) {
        const int direction = model->switch_at[k].direction;
        if (w->state[k].crosses != way) continue;
        if (direction) w->count[k - (direction < 0)] += direction;
        else w->side[k] = way == RISING_ACROSS;
        w->state[k + direction].level = 0;
        w->state[k].is_put_back = 0;
    }
}

INTERNAL void put_switches_back(switches *w, const hamc_model *model) {
    for (int k = 0; k < model->switches; k++) {
        switch_state *own = &w->state[k];
        if (!own->is_put_back || own->crosses == STAYING) continue;
        w->side[k] = own->crosses == FALLING_ACROSS;
        own->crosses = STAYING;
    }
}

/* Whether a level may overrule its side. Timed switches may fall together with the one just `thrown`,
 * or depend on it. Others go by their levels only where a jump has moved those. */
static int is_free(const switches *w, solution *s, int k, int thrown, int has_jumped) {
    const switch_state *own = &w->state[k];
    const double level = s->nodes.level[k].at[0], moved = sign_of_side(w, k) * (own->level - level);
    const double rounding = NODES * DBL_EPSILON * rounding_of_level(&s->nodes, k)->at[0];
    const int is_clear = level == 0 || fabs(level) > own->allowance;
    if (own->is_put_back && fabs(level) <= own->allowance + rounding) return 0;
    if (has_jumped && level != own->level
        && (is_clear || (moved > rounding && !s->model->has_leaps)))
        return 1;
    return s->model->switch_at[k].is_timed && k != thrown && (level != 0 || own->level != 0);
}

/* A remainder has just become 0, though rounding may not let it be. */
static void snap_levels(solution *s) {
    for (int k = 0; k < s->model->switches; k++) {
        const switch_entry *entry = &s->model->switch_at[k];
        const double rounding = 2 * DBL_EPSILON * rounding_of_level(&s->nodes, k)->at[0];
        if (entry->is_timed && !entry->direction && fabs(s->nodes.level[k].at[0]) <= rounding)
            fill(&s->nodes.level[k], 0);
    }
}

INTERNAL int choose_sides(switches *w, solution *s, int thrown, int has_jumped) {
    const hamc_model *model = s->model;
    int rounds = 0;
    for (int has_changed = 1; has_changed && rounds <= model->switches; rounds++) {
        has_changed = 0;
        if (rounds) move_view(&s->nodes);
        inspect_view(&s->nodes);
        if (thrown != NO_SWITCH && model->switch_at[thrown].direction && model->events)
            snap_levels(s);
        for (int k = 0; k < model->switches; k++) {
            const switch_entry *entry = &model->switch_at[k];
            const double level = s->nodes.level[k].at[0];
            if (!is_across(w, k, level) || !is_free(w, s, k, thrown, has_jumped)) continue;
            if (!entry->direction) w->side[k] = level >= 0;
            else w->count[k - (entry->direction < 0)] = s->nodes.count[entry->count].at[0];
            has_changed = 1;
        }
    }
    for (int k = 0; k < model->switches; k++) {
        switch_state *own = &w->state[k];
        own->level = s->nodes.level[k].at[0];
        /* However slight a bounce, it must arm the event again. A leap's own error must not. */
        if (model->events && !model->has_leaps && !model->switch_at[k].is_kink
            && 2 * fabs(own->level) < own->allowance)
            own->allowance = 2 * fabs(own->level);
    }
    return rounds > 1;
}
